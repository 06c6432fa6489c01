"""The paired difference between two studies."""

from collections.abc import Sequence
from typing import Unpack

from gpu_narp.analyses.common import INDICES, PairedRuns, RunOptions, Simulated, Table, indices_of
from gpu_narp.formats import StudyLike, as_study
from gpu_narp.results.estimate import UNITS, Estimate, Record
from gpu_narp.results.records import with_pool
from gpu_narp.study.fields import Array, fold


class Change(Record):
    before: Estimate
    after: Estimate
    difference: Estimate  # after - before
    effectiveness: Estimate | None  # (before - after) / before; None if there was no loss before


def changes(before: Array, after: Array, names: Sequence[str]) -> dict[str, Change]:
    """From [year, index]."""
    columns = {name: (before[:, INDICES.index(name)], after[:, INDICES.index(name)]) for name in names}
    return {
        name: Change(
            before=Estimate.of(old, UNITS[name]),
            after=Estimate.of(new, UNITS[name]),
            difference=Estimate.of(new - old, UNITS[name]),
            effectiveness=Estimate.of_ratio(old - new, old) if old.any() else None,
        )
        for name, (old, new) in columns.items()
    }


class Comparison(Simulated):
    pool: dict[str, Change]
    areas: dict[str, dict[str, Change]]

    def tables(self) -> dict[str, Table]:
        rows = [
            (name, index, change.before.unit, *(value for _, value in change))
            for name, by_index in with_pool(self.areas, self.pool)
            for index, change in by_index.items()
        ]
        return {"compare": [("area", "index", "unit", *Change.model_fields), *rows]}


def compare(before: StudyLike, after: StudyLike, **options: Unpack[RunOptions]) -> Comparison:
    """How each index changes from one study to another. Both run on the seed of the first."""
    old, new = as_study(before), as_study(after)
    runs = PairedRuns(old, **options)
    first, second, names = runs.base.annual, runs.run(new).annual, indices_of(old, new)
    column = {fold(area.name): at for at, area in enumerate(new.areas)}
    areas = {
        area.name: changes(first[:, at], second[:, column[fold(area.name)]], names)
        for at, area in enumerate(old.areas)
        if fold(area.name) in column
    }
    unmatched = len(old.areas) + len(new.areas) - 2 * len(areas)
    notes = [f"{unmatched} area(s) are in only one of the studies, and count only in the pool."] if unmatched else []
    return Comparison(**runs.header, notes=notes, pool=changes(first[:, -1], second[:, -1], names), areas=areas)

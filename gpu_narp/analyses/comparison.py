"""The paired difference between two studies."""

from collections.abc import Sequence
from typing import Unpack

from gpu_narp.analyses.common import PairedRuns, Simulated, Table, indices_of
from gpu_narp.analyses.options import RunOptions, shows_run_options
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.indices import HEADLINES, INDICES
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.places import with_pool
from gpu_narp.study.fields import Array, fold


class Change(Record):
    """How an index differs between two studies."""

    before: Estimate
    """In the first."""
    after: Estimate
    """In the second."""
    difference: Estimate
    """After less before, with the error of the paired years."""
    effectiveness: Estimate | None
    """(before - after) / before. None if there was no loss before."""


def changes(before: Array, after: Array, names: Sequence[str]) -> dict[str, Change]:
    """From [year, index]."""
    columns = {name: (before[:, HEADLINES.index(name)], after[:, HEADLINES.index(name)]) for name in names}
    return {
        name: Change(
            before=Estimate.of(old, INDICES[name].unit),
            after=Estimate.of(new, INDICES[name].unit),
            difference=Estimate.of(new - old, INDICES[name].unit),
            effectiveness=Estimate.of_ratio(old - new, old) if old.any() else None,
        )
        for name, (old, new) in columns.items()
    }


class Comparison(Simulated):
    """What `compare` returns."""

    pool: dict[str, Change]
    """By index."""
    areas: dict[str, dict[str, Change]]
    """For each area that both studies have, by index."""

    def tables(self) -> dict[str, Table]:
        """A row for each place and index."""
        rows = [
            (name, index, change.before.unit, *(value for _, value in change))
            for name, by_index in with_pool(self.areas, self.pool)
            for index, change in by_index.items()
        ]
        return {"compare": [("area", "index", "unit", *Change.model_fields), *rows]}


@shows_run_options
def compare(before: StudyLike, after: StudyLike, **options: Unpack[RunOptions]) -> Comparison:
    """How each index changes from one study to another.

    Both run on the random numbers of the first. Those follow names, so keep the names of all that is unchanged.

    Args:
        before: a `Study`, or what `load_study` takes.
        after: the changed study.

    Returns:
        For the pool and each area, a `Change` for each index.

    Raises:
        InputError: for a bad study or option.

    >>> from gpu_narp import load_study
    >>> study = load_study("five-area")
    >>> compare(study, study.with_load(scale=1.05), years=100).pool["eue"].difference.mean > 0
    True
    """
    old, new = load_study(before), load_study(after)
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

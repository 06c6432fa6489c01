"""The paired difference between two studies."""

from collections.abc import Sequence
from typing import Unpack

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, indices_of, judged_accumulator
from gpu_narp.analyses.common.variants import with_fixed_weeks
from gpu_narp.formats import StudyLike
from gpu_narp.prepare.maintenance.by_area import with_stores_as_units
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.places import with_pool
from gpu_narp.results.verdict_table import VerdictRow
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import Study
from gpu_narp.study.fields import fold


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


def changes(
    before: Accumulator, after: Accumulator, names: Sequence[str], places: tuple[int, int] = (-1, -1)
) -> dict[str, Change]:
    """Of the pool, or of an area whose number in each run is given."""

    def change(name: str) -> Change:
        old, new = before.sample(name, places[0]), after.sample(name, places[1])
        unit = before.plan.calendar.period.unit(name)
        return Change(
            before=old.as_index(unit),
            after=new.as_index(after.plan.calendar.period.unit(name)),
            difference=(new - old).estimate(unit),
            effectiveness=(old - new).over(old) if old.mean else None,
        )

    return {name: change(name) for name in names}


def _units_that_keep_their_weeks(old: Study, new: Study) -> set[str]:
    """Those whose automatic maintenance is planned alike in both, in an area with the same load and open weeks."""
    if old.settings.coordination != new.settings.coordination:
        return set()
    same_areas = {area.name for area in set(old.areas) & set(new.areas)}

    def plans(study: Study) -> set[tuple[object, ...]]:
        units = with_stores_as_units(study).units
        planned = [unit for unit in units if any(not outage.start_week for outage in unit.maintenance)]
        return {(unit.name, unit.area, unit.plant, unit.maintenance) for unit in planned if unit.area in same_areas}

    return {str(name) for name, *_ in plans(old) & plans(new)}


class Comparison(Simulated):
    """What `compare` returns."""

    command, title = "compare", "Comparison of two studies"
    coverage = AS_A_RUN

    pool: dict[str, Change]
    """By index."""
    areas: dict[str, dict[str, Change]]
    """For each area that both studies have, by index."""
    verdicts_before: list[VerdictRow] = []  # noqa: RUF012 (pydantic copies defaults)
    """The first study's verdict on each of its criteria. Empty unless it spans whole years."""
    verdicts_after: list[VerdictRow] = []  # noqa: RUF012
    """The second's."""

    def tables(self) -> dict[str, Table]:
        """A row for each place and index."""
        rows = [
            (name, index, change.before.unit, *(value for _, value in change))
            for name, by_index in with_pool(self.areas, self.pool)
            for index, change in by_index.items()
        ]
        return {"compare": [("area", "index", "unit", *Change.model_fields), *rows]}


@simulates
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
    old, new = study_asked_for(before, options), study_asked_for(after, options)
    runs, names, notes = PairedRuns(old, 2, new_accumulator=judged_accumulator, **options), indices_of(old, new), []
    if kept := _units_that_keep_their_weeks(old, new):
        new = with_fixed_weeks(new, runs.base.plan.maintenance, kept)
        notes.append(f"{len(kept):,} unit(s) keep the first study's maintenance weeks. Run alone, the second may not.")
    changed = runs.extend(judged_accumulator(new, runs.seed))
    number_of = {fold(area.name): at for at, area in enumerate(new.areas)}
    areas = {
        area.name: changes(runs.base, changed, names, (at, number_of[fold(area.name)]))
        for at, area in enumerate(old.areas)
        if fold(area.name) in number_of
    }
    if unmatched := len(old.areas) + len(new.areas) - 2 * len(areas):
        notes.append(f"{unmatched} area(s) are in only one of the studies, and count only in the pool.")
    if old.period.per != new.period.per:
        notes.append(f"The studies differ in length: {old.period.hours:,g} and {new.period.hours:,g} hours.")
    first, second = (summarise(run, runs.seed).verdict_rows() for run in (runs.base, changed))
    return Comparison(
        **runs.header,
        notes=notes + [f"After the change: {row.sentence}" for row in second],
        pool=changes(runs.base, changed, names),
        areas=areas,
        verdicts_before=first,
        verdicts_after=second,
    )

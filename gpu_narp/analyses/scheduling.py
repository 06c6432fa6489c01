"""The maintenance schedule, and what coordinating it gains."""

from collections.abc import Sequence
from typing import Unpack

from gpu_narp.analyses.common import Answer, PairedRuns, RunOptions, Simulated, Table, indices_of, named
from gpu_narp.analyses.comparison import Change, changes
from gpu_narp.formats import StudyLike, as_study
from gpu_narp.formats.draft import as_input_error
from gpu_narp.prepare.coordination import plan_maintenance
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.overview import overview
from gpu_narp.results.records import Overview
from gpu_narp.results.summary import Summary
from gpu_narp.results.tables import maintenance_rows
from gpu_narp.results.tally import Tally
from gpu_narp.study import Coordination


class MaintenanceSchedule(Answer):
    study: Overview

    def tables(self) -> dict[str, Table]:
        weeks = [
            (name, week, peak, out, round(peak + effective, 1), peak + out)
            for name, area in self.study.areas.items()
            for week, (peak, out, effective) in enumerate(
                zip(area.weekly_peak_mw, area.weekly_maintenance_mw, area.weekly_effective_maintenance_mw, strict=True),
                1,
            )
        ]
        header = ("area", "week", "peak_mw", "on_maintenance_mw", "peak_plus_effective_mw", "peak_plus_capacity_mw")
        return {"maintenance_schedule": list(maintenance_rows(self.study)), "weekly_load": [header, *weeks]}


def maintenance_schedule(study: StudyLike) -> MaintenanceSchedule:
    """When each unit is on maintenance, and each area's weekly load before and after. Nothing is simulated."""
    base = as_study(study)
    summary = overview(base, plan_maintenance(base))
    return MaintenanceSchedule(study=summary, notes=[] if summary.maintenance else ["No unit has planned maintenance."])


class WorstWeek(Record):
    week: int
    hlole: Estimate

    @classmethod
    def of(cls, tally: Tally) -> "WorstWeek":
        week, hlole = max(enumerate(Summary(tally).risk().hlole_by_week, 1), key=lambda pair: pair[1].mean)
        return cls(week=week, hlole=hlole)


class CoordinatedMaintenance(MaintenanceSchedule, Simulated):
    pool: dict[str, Change]  # from area-by-area scheduling to coordinated
    worst_week_before: WorstWeek
    worst_week: WorstWeek

    def tables(self) -> dict[str, Table]:
        gains = [
            (index, change.before.unit, change.before, change.after, change.difference)
            for index, change in self.pool.items()
        ]
        worst = (("area by area", self.worst_week_before), ("coordinated", self.worst_week))
        return {
            "coordination": [("index", "unit", "area_by_area", "coordinated", "difference"), *gains],
            "worst_week": [("schedule", "week", "hlole"), *((name, each.week, each.hlole) for name, each in worst)],
            **super().tables(),
        }


def coordinate_maintenance(
    study: StudyLike,
    *,
    apart: Sequence[Sequence[str]] = (),
    max_weekly_hlole: float | None = None,
    **options: Unpack[RunOptions],
) -> CoordinatedMaintenance:
    """Schedule all areas together, and compare with area-by-area scheduling. Adds to the study's own coordination."""
    base = as_study(study)
    own = base.settings.coordination or Coordination()
    groups = [[named(name, base.units, "unit").name for name in group] for group in apart]
    with as_input_error(Coordination, "max_weekly_hlole"):
        wanted = own.replace(
            apart=[*own.apart, *groups],
            max_weekly_hlole=own.max_weekly_hlole if max_weekly_hlole is None else max_weekly_hlole,
        )
    runs = PairedRuns(base.with_settings(coordination=None), **options)
    after = runs.run(base.with_settings(coordination=wanted))
    worst, notes = WorstWeek.of(after), []
    if wanted.max_weekly_hlole is not None:
        verdict = "keeps to" if worst.hlole.mean <= wanted.max_weekly_hlole else "does not keep to"
        notes.append(
            f"The worst week, {worst.week} with {worst.hlole}, {verdict} the cap of {wanted.max_weekly_hlole:g} h."
        )
    return CoordinatedMaintenance(
        **runs.header,
        notes=notes,
        study=overview(after.study, after.plan.maintenance),
        pool=changes(runs.base.annual[:, -1], after.annual[:, -1], indices_of(base)),
        worst_week_before=WorstWeek.of(runs.base),
        worst_week=worst,
    )

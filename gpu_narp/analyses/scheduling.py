"""The maintenance schedule, and what coordinating it gains."""

from collections.abc import Sequence
from typing import Unpack

from gpu_narp.analyses.common.answer import Answer, Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN, Coverage
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, indices_of
from gpu_narp.analyses.common.variants import named
from gpu_narp.analyses.comparison import Change, changes
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.formats.draft import as_input_error
from gpu_narp.prepare.maintenance.coordination import plan_maintenance
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.overview import overview
from gpu_narp.results.records import Overview
from gpu_narp.results.tables import maintenance_rows
from gpu_narp.simulation.progress import counted
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import Summary
from gpu_narp.study import Coordination

COVERAGE = Coverage(
    models="unit_outages maintenance inflow hydro_plants peak_hours_only",
    leaves_out={
        """forecast_uncertainty load_variation operating_reserve unit_causes tie_causes ties tie_outages derated_ties
        deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing contracts ownership
        stores cyclic_levels varying_floors demand_response payback call_limits""": (
            "Each area's weekly load is its own forecast peak, so it does not allow for {}."
        )
    },
)


class MaintenanceSchedule(Answer):
    """What `maintenance_schedule` returns."""

    command, title = "maintenance", "Maintenance"
    coverage = COVERAGE

    study: Overview
    """Its `maintenance` is the schedule, and its `areas` have the weekly load."""

    def tables(self) -> dict[str, Table]:
        """The outages, each area's weekly load, and its net load if that is what was levelled."""
        weeks = [
            (name, week, peak, out, round(peak + effective, 1), peak + out)
            for name, area in self.study.areas.items()
            for week, (peak, out, effective) in enumerate(
                zip(area.weekly_peak_mw, area.weekly_maintenance_mw, area.weekly_effective_maintenance_mw, strict=True),
                1,
            )
        ]
        header = ("area", "week", "peak_mw", "on_maintenance_mw", "peak_plus_effective_mw", "peak_plus_capacity_mw")
        tables: dict[str, Table] = {
            "maintenance_schedule": list(maintenance_rows(self.study)),
            "weekly_load": [header, *weeks],
        }
        net_weeks = [
            (name, week, peak, round(peak + effective, 1))
            for name, area in self.study.areas.items()
            if area.weekly_net_peak_mw and area.weekly_net_peak_mw != area.weekly_peak_mw
            for week, (peak, effective) in enumerate(
                zip(area.weekly_net_peak_mw, area.weekly_effective_maintenance_mw, strict=True), 1
            )
        ]
        if net_weeks:
            tables["weekly_net_load"] = [("area", "week", "net_peak_mw", "net_peak_plus_effective_mw"), *net_weeks]
        return tables


def maintenance_schedule(
    study: StudyLike, *, target_year: int | None = None, progress: bool = False
) -> MaintenanceSchedule:
    """When each unit is on maintenance, and each area's weekly load before and after. Nothing is simulated.

    Args:
        study: a `Study`, or what `load_study` takes.
        target_year: study the fleet and the load of this year.
        progress: say on a terminal that it is at work.

    Returns:
        The schedule, in weeks counted from 1.

    Raises:
        InputError: for a bad study, or an outage that fits nowhere.
    """
    base = study_to_assess(study, target_year)
    (summary,) = (overview(each, plan_maintenance(each)) for each in counted([base], "schedule", progress))
    notes = [] if summary.maintenance else ["No unit has planned maintenance."]
    return MaintenanceSchedule(study=summary, notes=notes, period_hours=base.period.hours).noting_omissions(base)


class WorstWeek(Record):
    """The week in which the pool loses load most."""

    week: int
    """Counted from 1."""
    hlole: Estimate
    """Its hours with a loss."""

    @classmethod
    def of(cls, accumulator: Accumulator) -> "WorstWeek":
        """That of a run."""
        week, hlole = max(enumerate(Summary(accumulator).risk().hlole_by_week, 1), key=lambda pair: pair[1].mean)
        return cls(week=week, hlole=hlole)


class CoordinatedMaintenance(MaintenanceSchedule, Simulated):
    """What `coordinate_maintenance` returns."""

    coverage = AS_A_RUN

    pool: dict[str, Change]
    """By index, the change from scheduling area by area."""
    worst_week_before: WorstWeek
    """Area by area."""
    worst_week: WorstWeek
    """Coordinated."""

    def tables(self) -> dict[str, Table]:
        """The gains and the worst weeks, and then the schedule."""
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


@simulates
def coordinate_maintenance(
    study: StudyLike,
    *,
    apart: Sequence[Sequence[str]] = (),
    max_weekly_hlole: float | None = None,
    neighbours_apart_mw: float | None = None,
    **options: Unpack[RunOptions],
) -> CoordinatedMaintenance:
    """Schedule all areas together, and compare that with scheduling area by area.

    Args:
        study: a `Study`, or what `load_study` takes.
        apart: groups of units that may not share a week, beside the study's own.
        max_weekly_hlole: a cap on the worst week, in hours. By default the study's.
        neighbours_apart_mw: areas that share a tie never have units this large out together. By default the study's.

    Returns:
        The schedule, the change in each index, and the worst weeks.

    Raises:
        InputError: for a bad study or option, or units that cannot be kept apart.
    """
    base = study_asked_for(study, options)
    own = base.settings.coordination or Coordination()
    if any(isinstance(group, str) for group in apart):
        raise refusal("this takes groups of names", 'Give them like [["A", "B"]]', field="apart")
    groups = [[named(name, base.units, "unit").name for name in group] for group in apart]
    wanted = own.replace(apart=[*own.apart, *groups])
    for field, value in {"max_weekly_hlole": max_weekly_hlole, "neighbours_apart_mw": neighbours_apart_mw}.items():
        with as_input_error(field):
            wanted = wanted if value is None else wanted.replace(**{field: value})
    runs = PairedRuns(base.with_settings(coordination=None), 2, **options)
    after = runs.run(base.with_settings(coordination=wanted))
    worst, notes = WorstWeek.of(after), []
    if wanted.max_weekly_hlole is not None:
        verdict = "keeps to" if worst.hlole.mean <= wanted.max_weekly_hlole else "does not keep to"
        notes.append(
            f"The worst week, {worst.week} with {worst.hlole}, {verdict} the cap of {wanted.max_weekly_hlole:g} h."
        )
    if wanted.neighbours_apart_mw is not None:
        notes.append(
            f"No two areas that share a tie have units of {wanted.neighbours_apart_mw:g} MW or more out in one week."
        )
    return CoordinatedMaintenance(
        **runs.header,
        notes=notes,
        study=overview(after.study, after.plan.maintenance),
        pool=changes(runs.base, after, indices_of(base)),
        worst_week_before=WorstWeek.of(runs.base),
        worst_week=worst,
    )

"""A summary of a study: what its areas hold, and when their units are on maintenance."""

from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from typing import Any

import numpy as np

from gpu_narp.mapped_memory import release_series
from gpu_narp.model.constants import UNLIMITED_KW
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance import by_area
from gpu_narp.prepare.net_load import net_load_kw
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.records import (
    AreaSummary,
    FlowLimitSummary,
    KindSummary,
    Outage,
    Overview,
    TieSummary,
    reserve_pct,
)
from gpu_narp.study import Area, DemandResponse, FlowLimit, HydroPlant, Store, Study, Tie, Unit
from gpu_narp.study.fields import WEEKS, Array, Series
from gpu_narp.study.grid import median_peak_mw
from gpu_narp.study.hydro import LONGEST_PERIOD_HOURS
from gpu_narp.study.kinds import installed_mw, shown_kind
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.outages import Failing
from gpu_narp.study.resolved import resolved
from gpu_narp.study.shared_series import ScaledSeries


def pool_peak_mw(study: Study) -> float:
    """The highest load of all areas together."""
    return max(float(np.max(sum(area.load_mw for area in study.areas))), 0.0)


def median_peak_of(study: Study, areas: Sequence[Area]) -> float:
    """The 50/50 peak of some areas together."""
    return median_peak_mw(sum(area.load_mw for area in areas), study.settings.weather_weights)


def installed_ratings_mw(study: Study, areas: Container[str], units: Sequence[Unit]) -> list[float]:
    """Of these units of some areas, and of their hydro plants. A minimum flow counts in its turbine."""
    turbines = {plant.name: float(np.max(plant.turbine_mw)) for plant in study.hydro_plants if plant.area in areas}
    return [*(unit.installed_mw for unit in units if unit.name not in turbines), *turbines.values()]


def at_net_peak(study: Study, areas: Sequence[Area], units: Sequence[Unit], calendar: Calendar) -> tuple[float, float]:
    """The capacity and the load of some areas, in MW, when their net load is highest. No unit counts as out."""
    time = net_load_kw(areas, units, calendar, {}).argmax()
    weather_year, step = divmod(int(time), calendar.steps)

    def then(series: Series) -> float:
        if not isinstance(series, np.ndarray):
            return series
        return float(series[step] if series.ndim == 1 else series[weather_year, step])

    season, names = calendar.season_of_week[calendar.week[step]], {area.name for area in areas}

    def rating_of(unit: Unit) -> float:
        if scaled := unit.scaled_capacity:
            return scaled.factor * then(scaled.profile)
        if unit.seasonal_capacity_mw:
            return float(unit.seasonal_capacity_mw[season])
        return 0.0 if unit.capacity_mw is None else then(unit.capacity_mw)

    ratings: list[Series] = list(map(rating_of, units))
    ratings += [store.max_output_mw for store in study.stores if store.area in names]
    ratings += [plant.spare_mw for plant in study.hydro_plants if plant.area in names]
    ratings += [response.power_mw for response in study.demand_response if response.area in names]
    return sum(map(then, ratings)), sum(then(area.load_mw) for area in areas)


def _repair_hours(part: Failing, step_hours: float) -> float:
    if part.repair_probability is not None:
        return step_hours / max(float(np.mean(part.repair_probability)), 1e-9)
    return part.mttr_hours or 0.0


def _memory_hours(part: Store | HydroPlant | DemandResponse) -> float:
    """How long a call on it leaves the system weaker."""
    if isinstance(part, HydroPlant):
        return LONGEST_PERIOD_HOURS[part.budget_period]
    if isinstance(part, DemandResponse):
        if part.payback_hours is None:
            return 0.0 if part.energy_mwh is None and part.hours_per_year is None else np.inf
        return float(np.max(part.payback_hours))
    filling_mw = np.mean(part.discharge_mw if part.charge_mw is None else part.charge_mw) + np.mean(part.inflow_mw)
    return float(np.max(part.energy_mwh) / max(filling_mw, 1e-9))


def _failing_parts(study: Study) -> list[Failing]:
    parts: list[Failing] = [*study.units, *study.ties, *study.energy_limited, *study.common_causes]
    return [part for part in parts if part.is_random]


def is_random(study: Study) -> bool:
    """Whether two simulated years with the same weather can differ."""
    return bool(_failing_parts(study)) or any(area.load_variation_pct for area in study.areas)


def cluster_days(study: Study, calendar: Calendar) -> float:
    """A day, and as long again as the longest mean repair and the slowest refill of a store. At most the period."""
    if not is_random(study):
        return 0.0
    repair = max((_repair_hours(part, calendar.step_hours) for part in _failing_parts(study)), default=0.0)
    refill = max(map(_memory_hours, study.energy_limited), default=0.0)
    return min(calendar.days_per_step + (repair + refill) / 24, float(calendar.day[-1] + calendar.days_per_step))


def _area(
    study: Study, area: Area, units: list[Unit], maintained: list[Unit], calendar: Calendar, schedule: by_area.Schedule
) -> AreaSummary:
    """`maintained` also has the units that stand in for stores."""
    effective = by_area.effective_capacities(maintained)
    planned = [(unit, by_area.weeks_out(schedule[unit.name])) for unit in maintained if unit.name in schedule]
    ratings = installed_ratings_mw(study, [area.name], units)
    installed, median_mw = sum(ratings), median_peak_of(study, [area])
    out_mw = sum((unit.highest_mw * out for unit, out in planned), np.zeros(WEEKS))
    effective_out_mw = sum((effective[unit.name] * out for unit, out in planned), np.zeros(WEEKS))
    return AreaSummary(
        peak_mw=area.peak_mw,
        installed_mw=installed,
        storage_mw=sum(float(np.max(store.discharge_mw)) for store in study.stores if store.area == area.name),
        units=len(ratings),
        reserve_pct=reserve_pct(installed, area.peak_mw),
        median_peak_mw=median_mw,
        median_reserve_pct=reserve_pct(installed, median_mw),
        net_peak_reserve_pct=reserve_pct(*at_net_peak(study, [area], units, calendar)),
        weekly_peak_mw=calendar.weekly_peaks(area.load_mw).round(3).tolist(),
        weekly_maintenance_mw=out_mw.round(3).tolist(),
        weekly_effective_maintenance_mw=effective_out_mw.round(3).tolist(),
        weekly_net_peak_mw=by_area.weekly_net_peaks(study, area, units, calendar).round(3).tolist()
        if planned
        else None,
    )


def _tie(tie: Tie, binding_hours: Array) -> TieSummary:
    forward, reverse = (None if kw >= UNLIMITED_KW else float(kw) / 1000 for kw in limits_kw(tie_states(tie)[0]))
    return TieSummary(
        from_area=tie.from_area,
        to_area=tie.to_area,
        forward_mw=forward,
        reverse_mw=reverse,
        binding_hours=tuple(binding_hours.tolist()),
        loss_pct=tie.loss_pct,
    )


def _flow_limit(limit: FlowLimit, binding_hours: float) -> FlowLimitSummary:
    highest_mw = float(np.max(limit.limit_mw))
    return FlowLimitSummary(limit_mw=highest_mw if highest_mw < MAX_MW else None, binding_hours=binding_hours)


def _kind(parts: Sequence[Unit | Store | HydroPlant | DemandResponse], mean_of: Callable[[Unit], float]) -> KindSummary:
    stores = [part for part in parts if isinstance(part, Store)]
    varying = [part for part in parts if isinstance(part, Unit) and part.has_capacity_series]
    varying_mw = sum(unit.installed_mw for unit in varying)
    return KindSummary(
        count=len(parts),
        installed_mw=sum(map(installed_mw, parts)),
        energy_mwh=sum(float(np.max(store.energy_mwh)) for store in stores) if stores else None,
        capacity_factor_pct=100 * sum(map(mean_of, varying)) / varying_mw if varying_mw else None,
    )


def fleet_by_kind(study: Study) -> dict[str, KindSummary]:
    """Largest first."""
    parts_of, means = defaultdict[str, list[Any]](list), dict[int, float]()
    for part in (*(unit.canonical() for unit in study.units), *study.energy_limited):
        parts_of[shown_kind(part)].append(part)

    def mean_of(unit: Unit) -> float:
        """A profile that thousands of units share is averaged once."""
        scaled = unit.scaled_capacity or ScaledSeries(1.0, np.asarray(unit.capacity_mw))
        if id(scaled.profile) not in means:
            by_weather = np.atleast_2d(scaled.profile).mean(axis=1)
            weights = study.settings.weather_weights if len(by_weather) > 1 else None
            means[id(scaled.profile)] = float(np.average(by_weather, weights=weights))
            release_series()
        return scaled.factor * means[id(scaled.profile)]

    kinds = {kind: _kind(parts, mean_of) for kind, parts in parts_of.items()}
    return dict(sorted(kinds.items(), key=lambda pair: -pair[1].installed_mw))


def overview(study: Study, schedule: by_area.Schedule, binding_hours: Array | None = None) -> Overview:
    """The summary. `binding_hours` is [tie and then flow limit, direction], if there has been a run."""
    fleet, study = fleet_by_kind(study), resolved(study)
    scheduled = by_area.with_stores_as_units(study)
    calendar, units, maintained = Calendar.of(study), by_area.units_by_area(study), by_area.units_by_area(scheduled)
    binding = np.zeros((len(study.ties) + len(study.flow_limits), 2)) if binding_hours is None else binding_hours
    of_ties, of_limits = binding[: len(study.ties)], binding[len(study.ties) :, 0].tolist()
    return Overview(
        title=study.title,
        steps=calendar.steps,
        weather_years=calendar.weather_years,
        pool_peak_mw=pool_peak_mw(study),
        pool_median_peak_mw=median_peak_of(study, study.areas),
        pool_net_peak_reserve_pct=reserve_pct(*at_net_peak(study, study.areas, study.units, calendar)),
        has_storage=bool(study.energy_limited),
        has_durations=any(part.has_durations for part in _failing_parts(study)),
        cluster_days=cluster_days(study, calendar),
        settings=study.settings.model_dump(mode="json"),
        areas={
            area.name: _area(study, area, units[area.name], maintained[area.name], calendar, schedule)
            for area in study.areas
        },
        ties={tie.name: _tie(tie, hours) for tie, hours in zip(study.ties, of_ties, strict=True)},
        flow_limits={
            limit.name: _flow_limit(limit, hours) for limit, hours in zip(study.flow_limits, of_limits, strict=True)
        },
        fleet=fleet,
        maintenance=[
            Outage(
                unit=unit.name,
                area=unit.area,
                capacity_mw=unit.highest_mw,
                first_week=outage.start + 1,
                last_week=outage.start + outage.weeks,
                is_fixed=outage.is_fixed,
            )
            for unit in scheduled.units
            for outage in sorted(schedule.get(unit.name, ()))
        ],
    )

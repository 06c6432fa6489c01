"""Stores, hydro plants and demand response in one form: a state of charge that is drawn down in a shortfall."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from gpu_narp.model import Rating, Stores
from gpu_narp.model.constants import DURATION_TICKS, NOTHING_STORED, Rest
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance.by_area import Schedule, schedule_name, weeks_out
from gpu_narp.prepare.network import add_two_state
from gpu_narp.prepare.sequential import SequentialList
from gpu_narp.prepare.sources import is_drawn
from gpu_narp.prepare.streams import Components, DistinctRows, integers
from gpu_narp.study import DemandResponse, HydroPlant, Settings, Store, Study
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.hydro import Periods
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.outages import Failing
from gpu_narp.study.storage_order import EnergyLimited, stores_in_order

ENDLESS_ENERGY = 1e12  # MW x steps
LONG_STORE_HOURS = 24  # beyond which a store is tried before the others are rated. The choice changes no result.


class Rated(NamedTuple):
    """The ratings of one store, hydro plant or demand response. `Stores` explains them."""

    discharge_mw: Series
    energy: Series
    minimum_energy: Series = 0.0
    charge_mw: Series = 0.0
    charge_efficiency: Series = 1.0
    discharge_efficiency: Series = 1.0
    carryover: Series = 1.0
    inflow_mw: Series = 0.0
    injection_mw: Series = MAX_MW
    intake_mw: Series = MAX_MW
    payback_steps: Series = np.inf
    budget: Series = np.inf
    period: Series = 0.0
    steps_left: Series = np.inf
    initial_level: float = 0.0
    max_calls: float = np.inf
    max_call_steps: float = np.inf
    rest_steps: float = 0.0
    max_year_steps: float = np.inf


def _given(value: Series | None, default: Series) -> Series:
    return default if value is None else value


def _rate_store(store: Store, calendar: Calendar, schedule: Schedule) -> Rated:
    works = ~weeks_out(schedule[schedule_name(store)])[calendar.week] if store.maintenance else 1.0
    return Rated(
        discharge_mw=store.discharge_mw,
        charge_mw=_given(store.charge_mw, store.discharge_mw),
        energy=store.energy_mwh / calendar.step_hours,
        minimum_energy=store.minimum_level * store.energy_mwh / calendar.step_hours,
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        carryover=store.carryover,
        inflow_mw=store.inflow_mw,
        injection_mw=_given(store.grid_injection_mw, MAX_MW) * works,
        intake_mw=_given(store.intake_mw, MAX_MW) * works,
        initial_level=1.0 if isinstance(store.initial_level, str) else store.initial_level,  # the cycle starts full
    )


def _rate_plant(plant: HydroPlant, calendar: Calendar, settings: Settings) -> Rated:
    """Its minimum flow is a unit. The rest is a store that never runs dry, with a budget for each period."""
    periods = Periods.of(plant.budget_period, settings, calendar.steps)
    spare_mwh = plant.spare_energy_mwh(settings, (calendar.weather_years, calendar.steps))
    return Rated(
        discharge_mw=plant.spare_mw,
        energy=ENDLESS_ENERGY,
        initial_level=1.0,
        budget=np.maximum(spare_mwh, 0) / calendar.step_hours,
        period=periods.of_step.astype(float),
        steps_left=periods.steps_left.astype(float),
    )


def _rate_response(response: DemandResponse, calendar: Calendar) -> Rated:
    def whole_steps(hours: Series | None) -> Series:
        return np.floor(_given(hours, np.inf) / calendar.step_hours + 1e-9)

    return Rated(
        discharge_mw=response.power_mw,
        charge_mw=0.0 if response.payback_hours is None else _given(response.payback_mw, response.power_mw),
        energy=ENDLESS_ENERGY if response.energy_mwh is None else response.energy_mwh / calendar.step_hours,
        charge_efficiency=response.payback_efficiency,
        discharge_efficiency=response.borrow_efficiency,
        carryover=1 + response.interest,
        payback_steps=whole_steps(response.payback_hours),
        budget=_given(response.daily_energy_mwh, np.inf) * calendar.days_per_step / calendar.step_hours,
        period=0.0 if response.daily_energy_mwh is None else calendar.day.astype(float),
        max_calls=float(_given(response.calls_per_year, np.inf)),
        max_call_steps=float(whole_steps(response.hours_per_call)),
        rest_steps=float(np.ceil(response.rest_hours / calendar.step_hours - 1e-9)),
        max_year_steps=float(whole_steps(response.hours_per_year)),
    )


def _has_call_limits(rated: Rated) -> bool:
    limits = (rated.budget, rated.max_calls, rated.max_call_steps, rated.max_year_steps)
    return any(np.isfinite(limit).any() for limit in limits)


def _varies(series: Series) -> bool:
    return isinstance(series, np.ndarray) and series.min() != series.max()


def _top_up_mw(energy: Series, carryover: Series, charge_efficiency: Series) -> Series:
    """What a full store must take to stay full, with a little more for rounding."""
    return energy * (1 - carryover) / charge_efficiency * (1 + 1e-9)


def _must_repay(rated: Rated) -> bool:
    return bool(np.isfinite(rated.payback_steps).any())


def _can_fill(rated: Rated) -> bool:
    return bool(np.any(rated.intake_mw) and (np.any(rated.charge_mw) or np.any(rated.inflow_mw)))


def _rest(part: EnergyLimited, rated: Rated) -> Rest:
    keeps_soc = np.all(rated.carryover == 1) and not _varies(rated.energy)
    if keeps_soc and not _can_fill(rated) and not _must_repay(rated):
        return Rest.ALWAYS
    if keeps_soc or isinstance(part, DemandResponse):
        return Rest.WHEN_FULL
    leak = (rated.energy, rated.carryover, rated.charge_efficiency)
    fails_unannounced = np.any(part.unavailability) and not part.has_durations
    if fails_unannounced or any(map(_varies, leak)):
        return Rest.NEVER
    keeps_up = np.all(_top_up_mw(*leak) <= np.minimum(rated.charge_mw, rated.intake_mw))
    return Rest.WHEN_TOPPED_UP if keeps_up else Rest.NEVER


def top_up_kw(stores: Stores, area_count: int) -> Array:
    """[area]: what it takes to keep the leaking stores full that rest while they are."""
    topped_up = np.flatnonzero(stores.rest == Rest.WHEN_TOPPED_UP)
    leak = (stores.energy, stores.carryover, stores.charge_efficiency)
    power_mw = np.asarray(_top_up_mw(*(rating.value[topped_up] for rating in leak)))
    return np.ceil(1000 * np.bincount(stores.area[topped_up], power_mw, area_count)).astype(np.int64)


class RatingBook:
    """The ratings that vary in time, each stored once."""

    def __init__(self, calendar: Calendar) -> None:
        self.rows = DistinctRows(calendar, np.float64)

    def _row(self, series: Series) -> int:
        return self.rows.add(series) if _varies(series) else -1

    def rating(self, by_store: Iterable[Series]) -> Rating:
        """One rating of every store."""
        series = list(by_store)
        return Rating(np.array([np.ravel(each)[0] for each in series], float), integers(list(map(self._row, series))))


def _tier(part: EnergyLimited) -> int:
    """Its priority, except that demand response of priority 0 still follows the stores of the default priority."""
    return 2 * part.priority + (isinstance(part, DemandResponse) and part.priority == 0)


def _fails_with_its_flow(part: EnergyLimited) -> bool:
    """With durations, a plant and its minimum flow fail together because their random numbers follow one name."""
    return isinstance(part, HydroPlant) and is_drawn(part)


def _full_steps(rated: Rated) -> Series:
    usable = (rated.energy - rated.minimum_energy) * rated.discharge_efficiency
    return usable / np.maximum(rated.discharge_mw, NOTHING_STORED)


def _may_refill(parts: list[EnergyLimited], rated: list[Rated], margin_steps: float) -> bool:
    """Whether any store can ever last so much longer than another. A hydro plant may need no margin."""
    shortest, longest = np.full(len(parts), np.inf), np.full(len(parts), -np.inf)
    for at, (part, own) in enumerate(zip(parts, rated, strict=True)):
        if _can_fill(own):
            shortest[at] = 0.0 if isinstance(part, DemandResponse) else np.min(_full_steps(own))
        if not isinstance(part, DemandResponse) and np.any(own.discharge_mw):
            longest[at] = np.inf if isinstance(part, HydroPlant) else np.max(_full_steps(own))
    if margin_steps == np.inf:
        return False
    return any(np.any(np.delete(shortest, at) < own - margin_steps) for at, own in enumerate(longest))


def _long_stores(parts: list[EnergyLimited], rated: list[Rated], calendar: Calendar) -> tuple[Array, Array]:
    """`Stores.long_stores` and `short_duration`."""
    tier = integers(list(map(_tier, parts)))
    is_first = tier == tier.min(initial=np.iinfo(np.int64).max)
    # Those that are out of power for a time give nothing then, however long they would last.
    full_steps = np.array([np.max(_full_steps(own) * (np.asarray(own.discharge_mw) > 0)) for own in rated])
    is_demand = np.array([isinstance(part, DemandResponse) for part in parts], bool)
    is_long = is_first & ~is_demand & (full_steps * calendar.step_hours > LONG_STORE_HOURS)
    short_steps = full_steps[is_first & ~is_long].max(initial=0.0)
    return np.flatnonzero(is_long), np.array([short_steps * (1 + 1e-9) * DURATION_TICKS + 1])


def prepare_stores(
    study: Study, schedule: Schedule, source_of: Mapping[str, int], components: Components, sequential: SequentialList
) -> Stores:
    """Adds them to `components`. `source_of` gives the source of each unit, by name."""
    parts, calendar = stores_in_order(study), components.calendar
    number_of = {area.name: number for number, area in enumerate(study.areas)}
    area, rated = integers([number_of[part.area] for part in parts]), []
    source = integers([source_of.get(part.name, -1) if _fails_with_its_flow(part) else -1 for part in parts])
    for part, own_source in zip(parts, source, strict=True):
        # A plant has the random numbers of the unit that is its minimum flow.
        stream = "unit" if isinstance(part, HydroPlant) else type(part).__name__
        failing = part if own_source < 0 else Failing(name=part.name)
        add_two_state(f"{stream}/{part.name}", failing, components, sequential)
        if isinstance(part, Store):
            rated.append(_rate_store(part, calendar, schedule))
        elif isinstance(part, HydroPlant):
            rated.append(_rate_plant(part, calendar, study.settings))
        else:
            rated.append(_rate_response(part, calendar))
    rest, by_area = integers(list(map(_rest, parts, rated))), np.argsort(area, kind="stable")
    is_demand = np.array([isinstance(part, DemandResponse) for part in parts], bool)
    with_inflow = np.flatnonzero([np.any(each.inflow_mw) for each in rated])
    margin_steps = study.settings.refill_margin_hours / calendar.step_hours
    long_stores, short_duration = _long_stores(parts, rated, calendar)
    book = RatingBook(components.calendar)
    return Stores(
        count=len(parts),
        area=area,
        area_start=area[by_area].searchsorted(np.arange(len(study.areas) + 1)),
        by_area=by_area,
        is_demand=is_demand,
        tier=integers(list(map(_tier, parts))),
        source=source,
        has_demand=bool(is_demand.any()),
        holds_reserve=any(np.any(study.areas[own].held_back_mw) for own in np.unique(area[~is_demand])),
        has_call_limits=any(map(_has_call_limits, rated)),
        max_calls=np.array([each.max_calls for each in rated], float),
        max_call_steps=np.array([each.max_call_steps for each in rated], float),
        rest_steps=np.array([each.rest_steps for each in rated], float),
        max_year_steps=np.array([each.max_year_steps for each in rated], float),
        must_repay=np.array(list(map(_must_repay, rated)), bool),
        inflow_count=len(with_inflow),
        with_inflow=with_inflow,
        long_count=len(long_stores),
        long_stores=long_stores,
        short_duration=short_duration,
        may_refill=_may_refill(parts, rated, margin_steps),
        refill_margin=np.where(is_demand, np.inf, np.rint(margin_steps * DURATION_TICKS)),
        initial_level=np.tile(np.array([each.initial_level for each in rated], float), (calendar.weather_years, 1)),
        rest=rest,
        some_are_topped_up=bool((rest == Rest.WHEN_TOPPED_UP).any()),
        discharge_mw=book.rating(each.discharge_mw for each in rated),
        charge_mw=book.rating(each.charge_mw for each in rated),
        energy=book.rating(each.energy for each in rated),
        minimum_energy=book.rating(each.minimum_energy for each in rated),
        charge_efficiency=book.rating(each.charge_efficiency for each in rated),
        discharge_efficiency=book.rating(each.discharge_efficiency for each in rated),
        carryover=book.rating(each.carryover for each in rated),
        inflow_mw=book.rating(each.inflow_mw for each in rated),
        injection_mw=book.rating(each.injection_mw for each in rated),
        intake_mw=book.rating(each.intake_mw for each in rated),
        payback_steps=book.rating(each.payback_steps for each in rated),
        budget=book.rating(each.budget for each in rated),
        period=book.rating(each.period for each in rated),
        steps_left=book.rating(each.steps_left for each in rated),
        series=book.rows.array(),
    )

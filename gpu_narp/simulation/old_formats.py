"""Which of the rules that have been corrected since a checkpoint was saved could change its study's years.

A rule is named unless the study shows that it makes no difference, so that old years are never mixed with new ones.
"""

from collections.abc import Iterator

import numpy as np

from gpu_narp.prepare import Plan
from gpu_narp.prepare.expected_output import expected_water_mw
from gpu_narp.prepare.maintenance.by_area import STORE_PREFIX, Schedule, schedule_by_area, with_stores_as_units
from gpu_narp.prepare.plan import peak_times
from gpu_narp.study import DemandResponse, HydroPlant, Study, Unit
from gpu_narp.study.fields import fold
from gpu_narp.study.hydro import LONGEST_PERIOD_HOURS, Periods
from gpu_narp.study.resolved import resolved
from gpu_narp.study.storage_order import stores_in_order

LAST_VERSION_WITH_OLD_STORAGE = 4


def _since_first_release(study: Study, plan: Plan) -> Iterator[str]:
    gross_peaks = peak_times(study.with_settings(peak_hour="gross"), plan.calendar, plan.maintenance)
    if (plan.model.is_peak != gross_peaks).any():
        yield "the peak hour is that of net load"
    if plan.calendar.weather_years > 1:
        yield "weather years are taken in turn"
    if plan.sets_debt_apart:
        yield "unpaid debt is counted apart from other shed"


def _ties_are_settled_alike(study: Study, plan: Plan) -> bool:
    """Names used to settle ties between stores."""
    by_name = sorted(
        study.energy_limited,
        key=lambda part: (isinstance(part, DemandResponse), fold(part.name), isinstance(part, HydroPlant)),
    )
    has_varying_power = len(by_name) > 1 and (plan.model.stores.discharge_mw.row >= 0).any()
    return list(map(id, by_name)) == list(map(id, stores_in_order(study))) and not has_varying_power


def _budgets_are_alike(study: Study, plan: Plan) -> bool:
    """A study of up to a month used to have the whole energy of each month that it touched, and none had more."""
    share = Periods.of("month", study.settings, plan.calendar.steps).share
    is_short = plan.calendar.period.hours <= LONGEST_PERIOD_HOURS["month"]
    return bool((share == 1).all() if is_short else (share <= 1).all())


def _of_storage(study: Study, plan: Plan) -> Iterator[str]:
    stores = plan.model.stores
    if stores.inflow_count:
        yield "inflow counts as generation"
    if stores.may_refill:
        yield "long stores refill short ones"
    if stores.count and len(study.areas) > 1:
        yield "the cause of a loss, contracts and the network count what stores can give"
    if not _ties_are_settled_alike(study, plan):
        yield "ratings settle ties between stores, and not names"
    if stores.holds_reserve:
        yield "stores and hydro plants hold operating reserve"
    if (np.isfinite(stores.max_call_steps) & (stores.rest_steps != 1)).any():
        yield "demand response rests for an hour, and not for a step"
    if study.hydro_plants and not _budgets_are_alike(study, plan):
        yield "a month that is partly covered has that part of its water"
    if (stores.source >= 0).any():
        yield "a hydro plant's outages are drawn like a unit's"


def gross_load_schedule(study: Study, plan: Plan) -> Schedule:
    """The schedule of each area by itself as it used to be: it levelled gross load, and names settled its ties."""

    def without_profile(unit: Unit) -> Unit:
        plant = None if unit.name.startswith(STORE_PREFIX) else unit.plant
        return unit.model_copy(update={"capacity_mw": unit.installed_mw, "plant": plant})

    study = with_stores_as_units(resolved(study))
    changes = {"units": tuple(map(without_profile, study.units)), "stores": (), "hydro_plants": ()}
    return schedule_by_area(study.model_copy(update=changes), plan.calendar)


def _schedule_is_alike(study: Study, plan: Plan) -> bool:
    if all(outage.is_fixed for outages in plan.maintenance.values() for outage in outages):
        return True
    if study.settings.coordination is not None:  # its search weighs the water too, and goes through stores in order
        has_water = expected_water_mw(study, {area.name for area in study.areas}, plan.calendar).any()
        if has_water or sum(bool(store.maintenance) for store in study.stores) > 1:
            return False
    return gross_load_schedule(study, plan) == schedule_by_area(with_stores_as_units(resolved(study)), plan.calendar)


def corrected_rules(study: Study, plan: Plan, format_version: int, has_first_rules: bool) -> list[str]:
    """In words, as they now are. Without any, the checkpoint's years are those that this release gives."""
    if format_version > LAST_VERSION_WITH_OLD_STORAGE:
        return []
    rules = [*(_since_first_release(study, plan) if has_first_rules else ()), *_of_storage(study, plan)]
    return rules if _schedule_is_alike(study, plan) else [*rules, "maintenance levels net load"]

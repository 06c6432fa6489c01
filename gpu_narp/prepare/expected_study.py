"""A study with nothing left to chance: each unit gives its expected capacity, and all else is in service."""

from typing import TypeVar

import numpy as np

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.expected_output import expected_share, outage_rate
from gpu_narp.prepare.maintenance.by_area import Schedule, schedule_name
from gpu_narp.prepare.sources import rating_kw
from gpu_narp.study import PlannedOutage, Store, Study, Tie, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.outages import Failing
from gpu_narp.study.resolved import resolved

F = TypeVar("F", bound=Failing)


def _in_service(part: F) -> F:
    """Outages that are certain stay."""
    no_outages = dict.fromkeys(Failing.model_fields.keys() - {"name"})
    return part.model_copy(update=no_outages) if part.is_random else part


def _tie_in_service(tie: Tie) -> Tie:
    likeliest = sorted(tie.states, key=lambda state: -state.probability)[:1]
    return _in_service(tie).model_copy(update={"states": tuple(state.replace(probability=1) for state in likeliest)})


def _store_in_service(store: Store, schedule: Schedule) -> Store:
    scheduled = schedule.get(schedule_name(store), ())
    outages = tuple(PlannedOutage(weeks=outage.weeks, start_week=outage.start + 1) for outage in scheduled)
    return _in_service(store).model_copy(update={"maintenance": outages})


def _expected_units(study: Study, calendar: Calendar, schedule: Schedule) -> list[Unit]:
    """An area's units become one, apart from those that another area owns or a tie depends on."""
    watched = {name for rule in study.deratings for name in rule.units}
    plants = {each.name for each in study.hydro_plants}
    units, pooled_mw = [], {area.name: np.zeros(calendar.times) for area in study.areas}

    def firm(name: str, area: str, capacity_mw: Array, owners_pct: dict[str, float] | None = None) -> Unit:
        return Unit(name=name, area=area, capacity_mw=capacity_mw.reshape(-1, calendar.steps), owners_pct=owners_pct)

    for unit in study.units:
        capacity_mw = rating_kw(unit, calendar, schedule) / 1000 * np.maximum(expected_share(unit, calendar), 0)
        for cause in study.common_causes:
            if unit.name in cause.units:
                capacity_mw *= 1 - outage_rate(cause, calendar) * cause.derating_pct / 100
        if unit.owners_pct or unit.name in watched or unit.name in plants:
            units.append(firm(unit.name, unit.area, capacity_mw, unit.owners_pct))
        else:
            pooled_mw[unit.area] += capacity_mw
    return units + [firm(f"<units of {area}>", area, capacity_mw) for area, capacity_mw in pooled_mw.items()]


def expected_study(study: Study, schedule: Schedule) -> Study:
    """It keeps the maintenance of `schedule`, and has the forecast load with no error."""
    study, calendar = resolved(study), Calendar.of(study)
    certain_load = {"forecast_uncertainty_pct": 0.0, "load_variation_pct": 0.0}
    parts = {
        "areas": tuple(area.model_copy(update=certain_load) for area in study.areas),
        "units": tuple(_expected_units(study, calendar, schedule)),
        "ties": tuple(map(_tie_in_service, study.ties)),
        "stores": tuple(_store_in_service(store, schedule) for store in study.stores),
        "hydro_plants": tuple(map(_in_service, study.hydro_plants)),
        "demand_response": tuple(map(_in_service, study.demand_response)),
        "common_causes": (),
        "settings": study.settings.replace(coordination=None),
    }
    return study.model_copy(update=parts)

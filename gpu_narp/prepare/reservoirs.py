"""Stores and demand response in one form: a level that is drawn down in a shortfall and filled again later."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.study import DemandResponse, Store, Study
from gpu_narp.study.fields import Array, Series, fold
from gpu_narp.study.limits import MOST_MW


@dataclass(frozen=True)
class Ratings:
    """Each is [reservoir, time], or has one column if it is constant. Energy is in MW x steps."""

    discharge_mw: Array
    charge_mw: Array
    energy: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    carryover: Array  # of the level of a store, and of the debt of demand response
    inflow_mw: Array
    injection_mw: Array
    intake_mw: Array
    payback_steps: Array  # infinite where nothing is owed

    def at(self, time: Array) -> "Ratings":
        return replace(self, **{name: rows[:, time] for name, rows in vars(self).items() if rows.shape[1] > 1})


@dataclass(frozen=True)
class Reservoirs:
    area: Array
    is_demand: Array
    initial_fraction: Array
    ratings: Ratings

    def __len__(self) -> int:
        return len(self.area)


def reservoir_parts(study: Study) -> list[Store | DemandResponse]:
    """In order of name, which settles ties in priority whatever the order of the input."""
    parts: list[Store | DemandResponse] = [*study.stores, *study.demand_response]
    return sorted(parts, key=lambda part: (isinstance(part, DemandResponse), fold(part.name)))


def _given(value: Series | None, default: Series) -> Series:
    return default if value is None else value


def _ratings(part: Store | DemandResponse, load_mw: dict[str, Series], step_hours: float) -> dict[str, Any]:
    if isinstance(part, Store):
        return {
            "discharge_mw": part.discharge_mw,
            "charge_mw": _given(part.charge_mw, part.discharge_mw),
            "energy": part.energy_mwh / step_hours,
            "charge_efficiency": part.charge_efficiency,
            "discharge_efficiency": part.discharge_efficiency,
            "carryover": part.carryover,
            "inflow_mw": part.inflow_mw,
            "injection_mw": _given(part.grid_injection_mw, MOST_MW),
            "intake_mw": _given(part.intake_mw, MOST_MW),
            "payback_steps": np.inf,
        }
    return {
        "discharge_mw": part.power_mw,
        "charge_mw": 0.0 if part.payback_hours is None else _given(part.payback_mw, part.power_mw),
        "energy": part.energy_mwh / step_hours,
        "charge_efficiency": part.payback_efficiency,
        "discharge_efficiency": part.borrow_efficiency,
        "carryover": 1 + part.interest,
        "inflow_mw": 0.0,
        "injection_mw": load_mw[part.area],
        "intake_mw": MOST_MW,
        "payback_steps": np.floor(_given(part.payback_hours, np.inf) / step_hours + 1e-9),
    }


def prepare_reservoirs(study: Study, calendar: Calendar) -> Reservoirs:
    parts = reservoir_parts(study)
    load_mw = {area.name: area.load_mw for area in study.areas}
    rated = [_ratings(part, load_mw, calendar.step_hours) for part in parts]

    def rows(name: str) -> Array:
        if all(np.ndim(ratings[name]) == 0 for ratings in rated):
            return np.array([ratings[name] for ratings in rated], float).reshape(-1, 1)
        return np.array([calendar.spread(ratings[name]) for ratings in rated], float)

    return Reservoirs(
        area=np.array([list(load_mw).index(part.area) for part in parts], np.int64),
        is_demand=np.array([isinstance(part, DemandResponse) for part in parts], bool),
        initial_fraction=np.array([getattr(part, "initial_level", 1.0) for part in parts]),
        ratings=Ratings(**{field.name: rows(field.name) for field in fields(Ratings)}),
    )

"""The ratings of a study's stores, hydro plants and demand response, as the linear program takes them.

They are read from the study itself, and not from the arrays that the engines use.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_narp.prepare import Plan
from gpu_narp.prepare.maintenance.by_area import schedule_name, weeks_out
from gpu_narp.study import DemandResponse, HydroPlant, Store, Study
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.hydro import Periods
from gpu_narp.study.storage_order import stores_in_order


class Ratings(NamedTuple):
    """Of one resource, or [step, resource] of all. A debt is energy below zero. Power is in MW, and energy in MWh."""

    discharge: Series
    charge: Series = 0.0
    inflow: Series = 0.0
    injection: Series = np.inf  # of inflow and discharge together
    intake: Series = np.inf  # of inflow and charge together
    charge_efficiency: Series = 1.0
    discharge_efficiency: Series = 1.0
    carryover: Series = 1.0
    min_energy: Series = -np.inf
    max_energy: Series = 0.0
    floor: Series = -np.inf  # below which it does not discharge
    budget: Series = np.inf  # what it may give in the step's period
    period: Series = 0.0


def _given(value: Series | None, default: Series) -> Series:
    return default if value is None else value


def _of_store(store: Store, plan: Plan) -> Ratings:
    is_serviced = weeks_out(plan.maintenance.get(schedule_name(store), ()))[plan.calendar.week]
    return Ratings(
        discharge=store.discharge_mw,
        charge=_given(store.charge_mw, store.discharge_mw),
        inflow=store.inflow_mw,
        injection=np.where(is_serviced, 0, _given(store.grid_injection_mw, np.inf)),
        intake=np.where(is_serviced, 0, _given(store.intake_mw, np.inf)),
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        carryover=store.carryover,
        min_energy=0.0,
        max_energy=store.energy_mwh,
        floor=store.minimum_level * store.energy_mwh,
    )


def _of_plant(plant: HydroPlant, study: Study, plan: Plan) -> Ratings:
    """Its minimum flow is among the units."""
    steps = plan.calendar.steps
    return Ratings(
        discharge=plant.spare_mw,
        budget=np.maximum(plant.spare_energy_mwh(study.settings, (plan.calendar.weather_years, steps)), 0),
        period=Periods.of(plant.budget_period, study.settings, steps).of_step,
    )


def _of_response(response: DemandResponse, plan: Plan) -> Ratings:
    """With no deadline, interest matters only where it brings a debt that must be repaid to its limit."""
    repays = response.payback_hours is not None
    growth = 1 + response.interest
    return Ratings(
        discharge=response.power_mw,
        charge=_given(response.payback_mw, response.power_mw) if repays else 0.0,
        charge_efficiency=response.payback_efficiency,
        discharge_efficiency=response.borrow_efficiency,
        carryover=growth if repays and response.energy_mwh is not None else np.minimum(growth, 1),
        min_energy=-_given(response.energy_mwh, np.inf),
        budget=_given(response.daily_energy_mwh, np.inf) * plan.calendar.days_per_step,
        period=plan.calendar.day,
    )


@dataclass(frozen=True)
class StorageYear:
    """All the resources in one weather year. Flags and numbers are by resource, and the rest is [step, resource]."""

    rated: Ratings
    area: Array
    is_demand: Array
    must_repay: Array
    initial_energy: Array

    @classmethod
    def of(cls, study: Study, plan: Plan, weather_year: int) -> "StorageYear":
        """The resources are in the order of the rows of their outages."""
        parts, calendar = stores_in_order(study), plan.calendar
        by_field = np.zeros((len(Ratings._fields), calendar.steps, len(parts)))
        for number, part in enumerate(parts):
            if isinstance(part, Store):
                own = _of_store(part, plan)
            else:
                own = _of_plant(part, study, plan) if isinstance(part, HydroPlant) else _of_response(part, plan)
            for rows, series in zip(by_field, own, strict=True):
                rows[:, number] = np.broadcast_to(series, (calendar.weather_years, calendar.steps))[weather_year]
        rated, area_number = Ratings(*by_field), {area.name: number for number, area in enumerate(study.areas)}
        return cls(
            rated=rated,
            area=np.array([area_number[part.area] for part in parts], np.int64),
            is_demand=np.array([isinstance(part, DemandResponse) for part in parts], bool),
            must_repay=np.array([getattr(part, "payback_hours", None) is not None for part in parts], bool),
            # That of a cyclic store is found by the run.
            initial_energy=plan.model.stores.initial_level[weather_year] * np.asarray(rated.max_energy)[0],
        )

    @property
    def has_energy_limit(self) -> Array:
        """Whether the energy that it holds, or owes, limits it."""
        return np.asarray(np.isfinite(self.rated.min_energy).all(axis=0))

    @cached_property
    def min_energy(self) -> Array:
        """The least that each can hold after a step. It gets below its floor only by starting there, or by leaking."""
        lowest, floor = np.array(self.rated.min_energy), np.asarray(self.rated.floor)
        floored = np.flatnonzero((floor > 0).any(axis=0))
        carryover, energy = np.asarray(self.rated.carryover)[:, floored], self.initial_energy[floored]
        for step in range(len(lowest) if len(floored) else 0):
            lowest[step, floored] = energy = np.minimum(energy * carryover[step], floor[step, floored])
        return lowest

    @cached_property
    def forgiven_debt(self) -> Array:
        """Load that was dropped by agreement is not held against a limit that falls."""
        is_limited = self.is_demand & ~self.must_repay & self.has_energy_limit
        min_energy = np.where(is_limited, self.rated.min_energy, 0)
        return np.asarray(np.maximum(np.diff(min_energy, axis=0, prepend=min_energy[:1]), 0))

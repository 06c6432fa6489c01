"""What serves load: generating units, stores and demand response."""

from typing import Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.fields import (
    EfficiencySeries,
    Fraction,
    FractionSeries,
    HoursSeries,
    InterestSeries,
    Megawatts,
    Name,
    Part,
    Percent,
    PowerSeries,
    Week,
    invalid,
    sums_to,
)
from gpu_narp.study.outages import Failing


class PlannedOutage(Part):
    """Whole weeks of maintenance. Without a start week the scheduler places it."""

    weeks: Week
    start_week: Week | None = None


class Unit(Failing):
    """A generating unit. Give `capacity_mw` (a number or a series) or four `seasonal_capacity_mw`."""

    area: Name
    capacity_mw: PowerSeries | None = None
    seasonal_capacity_mw: tuple[Megawatts, Megawatts, Megawatts, Megawatts] | None = None
    derated_rate: Fraction = 0.0
    derating_pct: Percent = 0.0
    plant: Name | None = None
    maintenance: tuple[PlannedOutage, ...] = ()
    owners_pct: dict[Name, Percent] | None = None

    @property
    def installed_mw(self) -> float:
        if isinstance(self.capacity_mw, np.ndarray):
            return float(self.capacity_mw.max())
        return max(self.seasonal_capacity_mw or (self.capacity_mw or 0.0,))

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if (self.capacity_mw is None) == (self.seasonal_capacity_mw is None):
            raise invalid("a unit has one capacity, or four seasonal ones", "Give one or the other", "capacity_mw")
        if self.derated_rate and (total := float(np.max(self.unavailability)) + self.derated_rate) > 1 + 1e-12:
            raise invalid(
                f"the outage rate and the derated rate (FOR + DFOR) add up to {total:.6g}, above 1",
                "Lower one of them",
                "derated_rate",
            )
        if self.derated_rate and self.has_durations and np.ndim(self.unavailability):
            raise invalid(
                "a derated state cannot be combined with outage durations whose rates vary in time",
                "Use constant rates, or model the derated part as a unit of its own",
                "derated_rate",
            )
        if len(self.maintenance) > 2:
            raise invalid("a unit has at most two planned outages", "Merge some of them", "maintenance")
        if self.owners_pct is not None and not sums_to(self.owners_pct.values(), 100):
            total = sum(self.owners_pct.values())
            raise invalid(f"the shares add up to {total:.6g}%", "Make them sum to 100", "owners_pct")
        return self


class Store(Failing):
    """A battery, pumped plant or reservoir. It charges at `discharge_mw` unless `charge_mw` is given."""

    area: Name
    discharge_mw: PowerSeries
    energy_mwh: PowerSeries
    charge_mw: PowerSeries | None = None
    charge_efficiency: EfficiencySeries = 1.0
    discharge_efficiency: EfficiencySeries = 1.0
    carryover: FractionSeries = 1.0
    initial_level: Fraction = 1.0
    inflow_mw: PowerSeries = 0.0
    grid_injection_mw: PowerSeries | None = None
    intake_mw: PowerSeries | None = None  # on inflow and charging together


class DemandResponse(Failing):
    """Load that can be dropped. With `payback_hours` it is borrowed, and counts as shed unless repaid in time."""

    area: Name
    power_mw: PowerSeries
    energy_mwh: PowerSeries
    payback_hours: HoursSeries | None = None
    payback_mw: PowerSeries | None = None
    borrow_efficiency: EfficiencySeries = 1.0
    payback_efficiency: EfficiencySeries = 1.0
    interest: InterestSeries = 0.0

"""Hydro plants, which have so much water for each day, week, month or year."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import (
    AreaName,
    Array,
    Count,
    EnergySeries,
    MegawattHours,
    PowerSeries,
    Series,
    invalid,
    one_of,
)
from gpu_narp.study.outages import Resource
from gpu_narp.study.settings import SECONDS_PER_DAY, Settings

MONTHS = 12
LONGEST_PERIOD_HOURS = {"day": 24, "week": 7 * 24, "month": 31 * 24, "year": 366 * 24}
CALENDAR_UNITS = {"month": "datetime64[M]", "year": "datetime64[Y]"}

BudgetPeriod = Annotated[Literal["day", "week", "month", "year"], one_of(*LONGEST_PERIOD_HOURS), Kind(Form.NAME)]


class Periods(NamedTuple):
    """The budget periods that the steps of a year fall in."""

    of_step: Array  # [step] its period, from 0
    first_step: Array  # [period]
    steps: Array  # [period]
    share: Array  # [period] of its energy that the study has

    @classmethod
    def of(cls, period: str, settings: Settings, step_count: int) -> "Periods":
        """Days and weeks count from the first step. Months and years are those of the calendar."""
        if period in CALENDAR_UNITS:
            number = settings.moments(step_count).astype(CALENDAR_UNITS[period])
            length_seconds = ((number + 1).astype("datetime64[s]") - number.astype("datetime64[s]")).astype(np.int64)
        else:
            length_seconds = np.full(step_count, LONGEST_PERIOD_HOURS[period] // 24 * SECONDS_PER_DAY)
            number = np.arange(step_count) * settings.step_seconds // length_seconds
        _, first_step, of_step, steps = np.unique(number, return_index=True, return_inverse=True, return_counts=True)
        share = steps * settings.step_seconds / length_seconds[first_step]
        lies_in_one_period = len(steps) == 1
        return cls(of_step, first_step, steps, np.maximum(share, 1) if lies_in_one_period else share)

    @property
    def steps_left(self) -> Array:
        """[step]: those of its period from this one on."""
        return np.asarray((self.first_step + self.steps)[self.of_step] - np.arange(len(self.of_step)))


class Water(NamedTuple):
    """A plant's energy in each budget period. Arrays are [weather year, period], in MWh."""

    periods: Periods
    whole_mwh: Array  # of the period, however much of it the study covers
    minimum_flow_mwh: Array  # in the steps that the study covers

    @property
    def spare_mwh(self) -> Array:
        """What the minimum flow leaves of the study's share. Below zero if the flow needs more than that."""
        return np.asarray(self.whole_mwh * self.periods.share - self.minimum_flow_mwh)


class HydroPlant(Resource):
    """It always gives its minimum flow. The rest of its water serves load that would be shed, and refills stores.

    >>> HydroPlant(name="Dam", area="North", turbine_mw=200, minimum_mw=20, energy_mwh=30_000).minimum_mw
    20.0
    """

    area: AreaName
    """Where it stands."""
    turbine_mw: PowerSeries
    """The most that it gives."""
    minimum_mw: PowerSeries = 0.0
    """What it must give in every step. That water counts against the budget, even during an outage."""
    energy_mwh: EnergySeries | None = None
    """The energy of each budget period. Of a series, the value in the period's first step counts."""
    monthly_energy_mwh: tuple[MegawattHours, ...] | None = None
    """The energy of each of the twelve months from January, in place of `energy_mwh`."""
    budget_period: BudgetPeriod = "month"
    """The time that a budget is for: `day`, `week`, `month` or `year`. Water that is left at its end is lost."""
    priority: Count = 0
    """Lower numbers are called first."""

    def water(self, settings: Settings, shape: tuple[int, int]) -> Water:
        """Its budgets in a study of so many weather years and steps."""
        periods = Periods.of(self.budget_period, settings, shape[1])
        if self.monthly_energy_mwh is not None:
            month = settings.moments(shape[1])[periods.first_step].astype("datetime64[M]").astype(np.int64) % MONTHS
            whole_mwh = np.tile(np.array(self.monthly_energy_mwh)[month], (shape[0], 1))
        else:
            whole_mwh = np.broadcast_to(np.asarray(self.energy_mwh), shape)[:, periods.first_step]
        summed_flow_mw = np.add.reduceat(np.broadcast_to(self.minimum_mw, shape), periods.first_step, axis=1)
        return Water(periods, whole_mwh, summed_flow_mw * settings.step_minutes / 60)

    def spare_energy_mwh(self, settings: Settings, shape: tuple[int, int]) -> Array:
        """[weather year, step]: what the minimum flow leaves of the budget of the step's period."""
        water = self.water(settings, shape)
        return np.asarray(water.spare_mwh[:, water.periods.of_step])

    @property
    def spare_mw(self) -> Series:
        """What the turbine can give beyond the minimum flow."""
        return self.turbine_mw - self.minimum_mw

    @model_validator(mode="after")
    def _check_plant(self) -> Self:
        if (self.energy_mwh is None) == (self.monthly_energy_mwh is None):
            raise invalid("a plant has one energy for all periods, or twelve", "Give one or the other", "energy_mwh")
        if self.monthly_energy_mwh is not None and len(self.monthly_energy_mwh) != MONTHS:
            cause = f"there are {len(self.monthly_energy_mwh)} monthly energies"
            raise invalid(cause, "Give twelve, from January", "monthly_energy_mwh")
        if self.monthly_energy_mwh is not None and self.budget_period != "month":
            cause = f"the twelve energies are for months, and not for a {self.budget_period}"
            raise invalid(cause, "Give energy_mwh instead, as a number or a series", "budget_period")
        return self

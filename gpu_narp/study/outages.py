"""How a unit, store or tie fails: independently in each step, or with outages that have a duration."""

from typing import Annotated, Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import (
    Duration,
    FractionSeries,
    Name,
    Percent,
    Series,
    TieNames,
    UnitNames,
    Year,
    bounded,
    invalid,
)
from gpu_narp.study.part import Part

DATES = ("in_service_year", "retirement_year")
WeibullShape = Annotated[float, bounded(0.3, 20, "a Weibull shape from 0.3 to 20"), Kind(Form.NUMBER)]


def rates_agree(given: Series, implied: Series) -> bool:
    """Published rates are rounded, so allow 2% of the rate or half a unit in the third decimal."""
    return bool(np.all(np.abs(given - implied) <= np.maximum(0.0005, 0.02 * np.asarray(implied))))


class Failing(Part):
    """A part that can fail. With no outage field it never does."""

    name: Name
    """Unique among its kind. Random numbers follow it."""
    forced_outage_rate: FractionSeries | None = None
    """The chance of being wholly out (FOR). Alone, it gives outages that are independent in each step."""
    mttf_hours: Duration | None = None
    """The mean time to failure. It needs `mttr_hours`."""
    mttr_hours: Duration | None = None
    """The mean time to repair. With `mttf_hours`, a rate or a tie's states, it gives outages a duration."""
    failure_probability: FractionSeries | None = None
    """The chance of failing in a step, in place of the mean times."""
    repair_probability: FractionSeries | None = None
    """The chance of being repaired in a step. It goes with `failure_probability`."""
    weibull_shape: WeibullShape | None = None
    """Gives the time to failure a Weibull distribution of this shape. Without it the time is exponential."""

    @property
    def has_durations(self) -> bool:
        """Whether its outages last from step to step."""
        return self.mttr_hours is not None or self.failure_probability is not None

    @property
    def is_random(self) -> bool:
        """Whether its state is ever left to chance."""
        rate = self.unavailability
        if isinstance(rate, np.ndarray):
            return bool(rate.any() if self.has_durations else ((rate > 0) & (rate < 1)).any())
        return 0 < rate < 1

    @property
    def unavailability(self) -> Series:
        """The stationary probability of a full outage."""
        if self.forced_outage_rate is not None:
            return self.forced_outage_rate
        return self._implied_unavailability()

    def _implied_unavailability(self) -> Series:
        if self.failure_probability is not None and self.repair_probability is not None:
            return self.failure_probability / np.maximum(self.failure_probability + self.repair_probability, 1e-300)
        if self.mttf_hours is not None and self.mttr_hours is not None:
            return self.mttr_hours / (self.mttf_hours + self.mttr_hours)
        return 0.0

    def _has_state_probabilities(self) -> bool:
        return self.forced_outage_rate is not None

    @model_validator(mode="after")
    def _check_outage_model(self) -> Self:
        by_step = self.failure_probability is not None
        if by_step != (self.repair_probability is not None):
            missing = "repair_probability" if by_step else "failure_probability"
            raise invalid("failure and repair probabilities go together", "Give both or neither", missing)
        if by_step and (self.mttf_hours or self.mttr_hours):
            raise invalid("there are both mean times and probabilities per step", "Keep one pair", "mttr_hours")
        if self.mttf_hours and not self.mttr_hours:
            raise invalid("a time to failure needs a time to repair", "Give mttr_hours too", "mttr_hours")
        if self.mttr_hours and not self.mttf_hours and not self._has_state_probabilities():
            raise invalid("a time to repair alone gives no rate", "Give mttf_hours or forced_outage_rate", "mttf_hours")
        if self.weibull_shape and (not self.mttr_hours or np.ndim(self.unavailability)):
            raise invalid(
                "a Weibull shape needs constant mean times", "Give mttf_hours and mttr_hours", "weibull_shape"
            )
        if self.forced_outage_rate is not None and (by_step or self.mttf_hours):
            implied = self._implied_unavailability()
            if not rates_agree(self.forced_outage_rate, implied):
                raise invalid(
                    f"{np.mean(self.forced_outage_rate):.4g} contradicts the failure and repair times (MTTF and MTTR), "
                    f"which give {np.mean(implied):.4g}",
                    "Make them agree, or leave the rate out",
                    "forced_outage_rate",
                )
        return self


class Resource(Failing):
    """A part that can be accredited."""

    kind: Name | None = None
    """Such as gas or solar. Accreditation gives totals by it, and it changes no result."""
    in_service_year: Year | None = None
    """The first target year that has it. Without it, every year up to its retirement does."""
    retirement_year: Year | None = None
    """The first target year without it."""

    def is_in_service(self, year: int) -> bool:
        """Whether a target year has it."""
        return (self.in_service_year or year) <= year < (self.retirement_year or year + 1)

    @model_validator(mode="after")
    def _check_years(self) -> Self:
        if self.in_service_year and not self.is_in_service(self.in_service_year):
            cause = f"{self.retirement_year} is not after the in_service_year, {self.in_service_year}"
            raise invalid(cause, "Give the first year without it", "retirement_year")
        return self


class CommonCause(Failing):
    """An event that derates some units and ties together, on top of their own outages. It must have a duration.

    >>> CommonCause(name="Pipeline", units=["Gas 1", "Gas 2"], mttf_hours=990, mttr_hours=10).unavailability
    0.01
    """

    units: UnitNames = ()
    """The units that it derates."""
    ties: TieNames = ()
    """The ties whose limits it lowers."""
    derating_pct: Percent = 100.0
    """The share that each loses of what it would have had. At 100 a tie is open."""

    @model_validator(mode="after")
    def _check_cause(self) -> Self:
        if not self.units and not self.ties:
            raise invalid("the cause names no unit and no tie", "Name at least one", "units")
        if not self.has_durations:
            remedy = "Give outages_per_year and duration_hours, or mttr_hours with mttf_hours or a rate"
            raise invalid("a common cause needs a rate and a duration", remedy, "mttr_hours")
        return self

"""Areas and what joins them: ties, interfaces and contracts."""

from typing import Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.fields import (
    WEEKS,
    Admittance,
    Day,
    Degrees,
    Fraction,
    Megawatts,
    Name,
    Part,
    Percent,
    PowerSeries,
    Reactance,
    Week,
    invalid,
    sums_to,
)
from gpu_narp.study.outages import Failing, rates_agree

MOST_TIE_STATES = 64
BASE_MVA = 100.0  # of admittances and reactances. It matters only beside a phase shift.


class Area(Part):
    """A place with load. `load_mw` is a number, a value per step, or one row of those per weather year."""

    name: Name
    load_mw: PowerSeries = 0.0
    forecast_uncertainty_pct: Percent = 0.0
    load_variation_pct: Percent = 0.0
    net_flow_limit_mw: Megawatts | None = None
    maintenance_window: tuple[Week, Week] = (1, WEEKS)
    forbidden_weeks: tuple[Week, Week] | None = None
    gives_help: bool = True

    @property
    def peak_mw(self) -> float:
        return float(np.max(self.load_mw))

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        for field in ("maintenance_window", "forbidden_weeks"):
            first, last = getattr(self, field) or (1, 1)
            if first > last:
                raise invalid(f"the period ends in week {last}, before its start in week {first}", "Swap them", field)
        return self


class TieState(Part):
    """One state of a tie. No admittance means transport, and no limit means unlimited."""

    probability: Fraction
    admittance: Admittance | None = None
    forward_mw: Megawatts | None = None
    reverse_mw: Megawatts | None = None

    @property
    def is_open(self) -> bool:
        return self.admittance == 0 or (self.forward_mw == 0 and not self.reverse_mw)


def _check_ends(from_area: str, to_area: str, what: str) -> None:
    if from_area == to_area:
        raise invalid(f"the {what} runs from '{from_area}' to itself", "Name two different areas", "to_area")


class Tie(Failing):
    """A link between two areas: in service or out, or in one of its `states`. Reverse defaults to forward."""

    from_area: Name
    to_area: Name
    admittance: Admittance | None = None
    forward_mw: PowerSeries | None = None
    reverse_mw: PowerSeries | None = None
    states: tuple[TieState, ...] = ()
    reactance: Reactance | None = None  # in place of an admittance. Its sign counts, and 0 makes a coupler.
    phase_shift_deg: Degrees = 0.0  # is taken off the angle across the tie

    @property
    def is_transport(self) -> bool:
        if self.states:
            return any(state.admittance is None and not state.is_open for state in self.states)
        return self.admittance is None and self.reactance is None

    def _has_state_probabilities(self) -> bool:
        return bool(self.states) or self.forced_outage_rate is not None

    @model_validator(mode="after")
    def _check_tie(self) -> Self:
        _check_ends(self.from_area, self.to_area, "tie")
        if self.admittance is not None and self.reactance is not None:
            raise invalid("the tie has both an admittance and a reactance", "Keep one of them", "reactance")
        if self.phase_shift_deg and (self.is_transport or self.reactance == 0):
            cause = "a phase shift needs an impedance to act on"
            raise invalid(cause, "Give an admittance, or a reactance other than 0", "phase_shift_deg")
        if not self.states:
            return self
        for field in ("admittance", "reactance", "forward_mw", "reverse_mw", "forced_outage_rate"):
            if getattr(self, field) is not None:
                raise invalid(f"a tie with states takes no {field} of its own", "Put it in each state", field)
        if len(self.states) > MOST_TIE_STATES:
            raise invalid(f"there are more than {MOST_TIE_STATES} states", "Merge similar states", "states")
        chances = [state.probability for state in self.states]
        if not sums_to(chances, 1):
            raise invalid(f"the state probabilities add up to {sum(chances):.6g}", "Make them sum to 1", "states")
        if self.is_transport and any(state.admittance and not state.is_open for state in self.states):
            raise invalid("only some states have an admittance", "Give one in every state or in none", "states")
        if self.mttf_hours or self.failure_probability is not None:
            implied = self._implied_unavailability()
            out = sum(state.probability for state in self.states if state.is_open)
            if not (rates_agree(out, implied) or rates_agree(1 - max(chances), implied)):
                raise invalid(
                    f"the state probabilities contradict the mean times, which give {np.mean(implied):.4g}",
                    "Make them agree, or give mttr_hours alone",
                    "mttf_hours",
                )
        return self


class TieDerating(Part):
    """Factors on a tie's limits while all the named units give nothing."""

    tie: Name
    units: tuple[Name, ...]
    forward_factor: Fraction
    reverse_factor: Fraction

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if not self.units:
            raise invalid("the derating names no unit", "Name at least one", "units")
        return self


class Interface(Part):
    """A limit on the summed flow of some ties. Forward is the direction of the first."""

    name: Name
    ties: tuple[Name, ...]
    forward_mw: PowerSeries | None = None
    reverse_mw: PowerSeries | None = None

    @model_validator(mode="after")
    def _check_ties(self) -> Self:
        if not self.ties or len(set(self.ties)) < len(self.ties):
            raise invalid("an interface needs ties, each named once", "List its ties", "ties")
        return self


class Contract(Part):
    """A firm transfer on the days from `first_day` to `last_day` (by default the whole year)."""

    from_area: Name
    to_area: Name
    power_mw: Megawatts
    first_day: Day = 1
    last_day: Day | None = None

    @model_validator(mode="after")
    def _check_contract(self) -> Self:
        _check_ends(self.from_area, self.to_area, "contract")
        if self.last_day is not None and self.last_day < self.first_day:
            raise invalid(f"day {self.last_day} is before the first day, {self.first_day}", "Swap them", "last_day")
        return self

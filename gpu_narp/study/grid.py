"""Areas and what joins them: ties and contracts."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from gpu_narp.study.fields import (
    WEEKS,
    Admittance,
    AreaName,
    Array,
    CelsiusSeries,
    Day,
    Degrees,
    Fraction,
    GrowthPercent,
    Limit,
    LimitSeries,
    LoadSeries,
    LossPercent,
    Megawatts,
    Name,
    Percent,
    PowerSeries,
    Reactance,
    Series,
    TieName,
    UnitNames,
    Week,
    Year,
    invalid,
    sums_to,
)
from gpu_narp.study.outages import Resource, rates_agree
from gpu_narp.study.part import Part
from gpu_narp.study.shared_series import SeriesField

GROWTH = ("load_growth_pct", "peaks_by_year")
MAX_TIE_STATES = 64
BASE_MVA = 100.0  # of admittances and reactances. It matters only beside a phase shift.


def median_peak_mw(load_mw: Series, weather_weights: Sequence[float] | None = None) -> float:
    """The 50/50 peak: the median of the weather years' peaks, each with its weight.

    >>> median_peak_mw(np.array([[900.0], [1200.0], [1000.0]])), median_peak_mw(np.array([[900.0], [1000.0]]))
    (1000.0, 950.0)
    """
    peaks = np.atleast_2d(load_mw).max(axis=1)
    weights = (
        np.array(weather_weights) if weather_weights and len(weather_weights) == len(peaks) else np.ones(len(peaks))
    )
    order = peaks.argsort()
    cumulative = np.cumsum(weights[order]) / weights.sum()
    # Where exactly half the weight lies below a gap, the median is in the middle of that gap.
    either_side = cumulative.searchsorted([0.5 - 1e-9, 0.5 + 1e-9])
    return max(float(peaks[order][either_side].mean()), 0.0)


def scaled_to_peak(load_mw: Array, own_peak_mw: float, peak_mw: float) -> Array:
    """The same shape with another peak. A load of zeros stays so."""
    return load_mw if own_peak_mw in (0, peak_mw) else load_mw * (peak_mw / own_peak_mw)


class Area(Part):
    """A place with load: a zone, or a bus.

    >>> Area(name="North", load_mw=[80, 120, 100]).peak_mw
    120.0
    """

    name: Name
    """Unique among the areas."""
    load_mw: LoadSeries = 0.0
    """A number, a value for each step, or one row of those for each weather year. Below 0 it is firm supply."""
    forecast_uncertainty_pct: Percent = 0.0
    """The standard deviation of the load forecast (LFU)."""
    load_variation_pct: Percent = 0.0
    """The load of each step is drawn evenly within this much either way."""
    net_flow_limit_mw: Limit | None = None
    """The most that the area imports or exports over all its ties. Without it there is no limit."""
    maintenance_window: tuple[Week, Week] = (1, WEEKS)
    """The first and last week in which automatic maintenance may fall. It may cross the new year."""
    forbidden_weeks: tuple[Week, Week] | None = None
    """The first and last week of a period with no automatic maintenance. It may cross the new year."""
    gives_help: bool = True
    """If false, the area keeps its surplus. It still takes help, passes power on and honours contracts."""
    operating_reserve_mw: PowerSeries = 0.0
    """What it holds back even while it sheds load: on its units, and then on its hydro plants and stores."""
    operating_reserve_pct: Percent = 0.0
    """More that it holds back, as a share of each step's forecast load."""
    temperature_c: CelsiusSeries | None = None
    """What the outage curves of its units go by."""
    load_growth_pct: GrowthPercent | None = None
    """For a target year, the load grows by this much each year from the setting `base_year`."""
    peaks_by_year: dict[Year, Megawatts] | None = None
    """For a target year, the load is scaled to that year's peak, by `peak_basis`."""

    @property
    def held_back_mw(self) -> Series:
        """Its whole operating reserve."""
        if not self.operating_reserve_pct:
            return self.operating_reserve_mw
        return self.operating_reserve_mw + np.maximum(self.load_mw, 0) * self.operating_reserve_pct / 100

    @property
    def peak_mw(self) -> float:
        """The highest load of any step, in any weather year."""
        return max(float(np.max(self.load_mw)), 0.0)


Area.load_mw = SeriesField("load_mw")  # type: ignore[assignment]


class TieState(Part):
    """One state of a tie, such as one circuit of two."""

    probability: Fraction
    """The chance of this state. Those of a tie add up to 1."""
    admittance: Admittance | None = None
    """Only its size counts, and 0 opens the tie. Without it the tie is a transport tie."""
    forward_mw: Limit | None = None
    """The most that flows from `from_area` to `to_area`. Without it there is no limit."""
    reverse_mw: Limit | None = None
    """The most that flows back. Without it, the same as forward."""

    @property
    def is_open(self) -> bool:
        """Whether the tie carries nothing in this state."""
        return self.admittance == 0 or (self.forward_mw == 0 and not self.reverse_mw)


def _check_ends(from_area: str, to_area: str, what: str) -> None:
    if from_area == to_area:
        raise invalid(f"the {what} runs from '{from_area}' to itself", "Name two different areas", "to_area")


class Tie(Resource):
    """A link between two areas: in service or out, or in one of its `states`.

    >>> Tie(name="Cable", from_area="North", to_area="South", forward_mw=500).is_transport
    True
    """

    from_area: AreaName
    """Where forward flow starts."""
    to_area: AreaName
    """Where forward flow ends."""
    admittance: Admittance | None = None
    """Flow is this times the angle difference. Only its size counts. With no reactance either, any flow is allowed."""
    forward_mw: LimitSeries | None = None
    """The most that flows from `from_area` to `to_area`. Without it there is no limit."""
    reverse_mw: LimitSeries | None = None
    """The most that flows back. Without it, the same as forward."""
    states: tuple[TieState, ...] = ()
    """Up to 64 states, in place of the tie's own admittance, limits and outage rate."""
    reactance: Reactance | None = None
    """In place of an admittance. Its sign counts, and 0 makes a coupler."""
    phase_shift_deg: Degrees = 0.0
    """Taken off the angle across the tie. Admittances and reactances must then be on a base of 100 MVA."""
    normally_open: bool = False
    """If true, it carries nothing. Only `restoration` may close it."""
    loss_pct: LossPercent = 0.0
    """The share of the power sent that does not arrive, in either direction. The limits apply to what is sent."""

    @property
    def is_transport(self) -> bool:
        """Whether it carries any flow within its limits, as HVDC does."""
        if self.states:
            return any(state.admittance is None and not state.is_open for state in self.states)
        return self.admittance is None and self.reactance is None

    @property
    def is_random(self) -> bool:
        """Whether its state is ever left to chance."""
        if self.normally_open:
            return False
        return sum(state.probability > 0 for state in self.states) > 1 if self.states else super().is_random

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
        if len(self.states) > MAX_TIE_STATES:
            raise invalid(f"there are more than {MAX_TIE_STATES} states", "Merge similar states", "states")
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

    tie: TieName
    """The tie whose limits fall."""
    units: UnitNames
    """The rule applies while all of these are out or on maintenance."""
    forward_factor: Fraction
    """Multiplies the forward limit."""
    reverse_factor: Fraction
    """Multiplies the reverse limit."""

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        if not self.units:
            raise invalid("the derating names no unit", "Name at least one", "units")
        return self


class Contract(Part):
    """A firm transfer between two areas. Contracts add up, and play no part under loss sharing."""

    from_area: AreaName
    """The exporter, which delivers even if that leaves it short."""
    to_area: AreaName
    """The importer, which takes only what it lacks."""
    power_mw: Megawatts
    """The amount."""
    first_day: Day = 1
    """The first day on which it holds."""
    last_day: Day | None = None
    """The last day on which it holds. Before `first_day`, it crosses the new year. Without it, the year's last."""

    @model_validator(mode="after")
    def _check_contract(self) -> Self:
        _check_ends(self.from_area, self.to_area, "contract")
        return self

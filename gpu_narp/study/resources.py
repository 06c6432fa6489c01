"""What serves load: generating units, stores and demand response."""

from collections.abc import Generator
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, field_serializer, model_validator

from gpu_narp.study.fields import (
    MAX_PROFILE_SHARE,
    AreaName,
    Count,
    Duration,
    EfficiencySeries,
    EnergySeries,
    Fraction,
    FractionSeries,
    Hours,
    HoursSeries,
    InitialLevel,
    InterestSeries,
    Megawatts,
    Name,
    Percent,
    PowerSeries,
    ProfileSeries,
    Series,
    Week,
    invalid,
    sums_to,
)
from gpu_narp.study.outages import Resource
from gpu_narp.study.part import Part
from gpu_narp.study.shared_series import ScaledSeries, SeriesField


class PlannedOutage(Part):
    """Whole weeks of maintenance."""

    weeks: Week
    """How long it lasts."""
    start_week: Week | None = None
    """Its first week. Without it the scheduler places the outage."""


def _at_most_two(outages: tuple[PlannedOutage, ...]) -> tuple[PlannedOutage, ...]:
    if len(outages) > 2:
        raise invalid("there can be at most two planned outages", "Merge some of them")
    return outages


Maintenance = Annotated[tuple[PlannedOutage, ...], AfterValidator(_at_most_two)]


def profile_applied(size_mw: float, profile: Series, nameplate_mw: float | None = None) -> dict[str, Any]:
    """The fields of a unit that gives these shares of its size. The size is its nameplate, unless one is given."""
    # Anything else is multiplied out at once, so that it is refused as usual, or keeps its labels.
    can_share = type(profile) is np.ndarray and not profile.flags.writeable and size_mw >= 0 and profile.min() >= 0
    capacity_mw = ScaledSeries(size_mw, np.asarray(profile)) if can_share else size_mw * profile
    if nameplate_mw is None and size_mw * np.max(profile) != size_mw:
        nameplate_mw = size_mw
    return {"capacity_mw": capacity_mw, "capacity_profile": None, "nameplate_mw": nameplate_mw}


class Unit(Resource):
    """A generating unit.

    >>> Unit(name="Coal 1", area="North", capacity_mw=400, mttf_hours=950, mttr_hours=50).unavailability
    0.05
    >>> sun = Unit(name="Sun", area="North", capacity_mw=100, capacity_profile=[0.0, 0.5, 0.2])
    >>> sun.installed_mw, sun.highest_mw
    (100.0, 50.0)
    """

    area: AreaName
    """Where it stands."""
    capacity_mw: PowerSeries | None = None
    """What it gives when whole. Give this or the seasonal capacities."""
    seasonal_capacity_mw: tuple[Megawatts, Megawatts, Megawatts, Megawatts] | None = None
    """What it gives when whole in each season. The setting `season_end_weeks` divides the year."""
    derated_rate: Fraction = 0.0
    """The chance of being partly out (DFOR)."""
    derating_pct: Percent = 0.0
    """The share of its capacity that is then lost (DER)."""
    plant: Name | None = None
    """The scheduler keeps the maintenance of a plant's units apart. Without it the unit is a plant of its own."""
    maintenance: Maintenance = ()
    """Up to two planned outages."""
    owners_pct: dict[AreaName, Percent] | None = None
    """The percentage that each area owns. Without it the unit belongs to the area where it stands."""
    outage_curve: Name | None = None
    """In place of a rate: the curve that gives it from the area's temperature. `mttr_hours` may go with it."""
    capacity_profile: ProfileSeries | None = None
    """A series that multiplies `capacity_mw`, as for wind or sun. `capacity_mw` is then its nameplate."""
    nameplate_mw: Megawatts | None = None
    """Its installed capacity, if that is not its highest capacity. Reserve margins and credits go by it."""

    @property
    def is_random(self) -> bool:
        """Whether its state is ever left to chance."""
        return super().is_random or 0 < self.derated_rate < 1 or self.outage_curve is not None

    def _has_state_probabilities(self) -> bool:
        return self.forced_outage_rate is not None or self.outage_curve is not None

    @property
    def scaled_capacity(self) -> ScaledSeries | None:
        """The size and the shared profile from which `capacity_mw` is worked out when it is read, if it is so kept."""
        stored = self.__dict__["capacity_mw"]
        return stored if isinstance(stored, ScaledSeries) else None

    @property
    def has_capacity_series(self) -> bool:
        """Whether `capacity_mw` is an array. Asking this multiplies nothing out."""
        return isinstance(self.__dict__["capacity_mw"], np.ndarray | ScaledSeries)

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        for name, value in super().__iter__():
            yield name, self.capacity_mw if name == "capacity_mw" else value

    @field_serializer("capacity_mw")
    def _dump_capacity(self, _: Any) -> Any:
        return self.capacity_mw

    @property
    def highest_mw(self) -> float:
        """Its highest capacity in any step or season."""
        if self.capacity_profile is not None:
            return self.canonical().highest_mw
        if scaled := self.scaled_capacity:
            return scaled.highest
        if isinstance(self.capacity_mw, np.ndarray):
            return float(self.capacity_mw.max())
        return max(self.seasonal_capacity_mw or (self.capacity_mw or 0.0,))

    @property
    def installed_mw(self) -> float:
        """Its nameplate, or if that is not known, its highest capacity."""
        unit = self.canonical()
        return unit.highest_mw if unit.nameplate_mw is None else unit.nameplate_mw

    def canonical(self) -> Self:
        """With its profile multiplied out, so that `capacity_mw` is what it gives. Files are read into this form."""
        if self.capacity_profile is None:
            return self
        assert isinstance(self.capacity_mw, float)
        return self.model_copy(update=profile_applied(self.capacity_mw, self.capacity_profile, self.nameplate_mw))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. A new capacity drops the old nameplate, unless that is given too."""
        if changes.keys() & {"capacity_mw", "seasonal_capacity_mw"}:
            changes.setdefault("nameplate_mw", None)
        return super().replace(**changes)

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        if (self.__dict__["capacity_mw"] is None) == (self.seasonal_capacity_mw is None):
            raise invalid("a unit has one capacity, or four seasonal ones", "Give one or the other", "capacity_mw")
        if self.capacity_profile is not None and not isinstance(self.capacity_mw, float):
            raise invalid("a profile multiplies one capacity", "Give capacity_mw as a number", "capacity_profile")
        if self.nameplate_mw is not None and self.highest_mw > MAX_PROFILE_SHARE * self.nameplate_mw * (1 + 1e-9):
            cause = f"the capacity reaches {self.highest_mw:,.6g} MW, far above the nameplate"
            raise invalid(cause, "Give both in MW, or leave the nameplate out", "nameplate_mw")
        for field in ("forced_outage_rate", "mttf_hours", "failure_probability", "weibull_shape"):
            if self.outage_curve and getattr(self, field) is not None:
                raise invalid("the outage curve gives this unit's rate", "Leave this empty, or the curve", field)
        if self.derated_rate and (total := float(np.max(self.unavailability)) + self.derated_rate) > 1 + 1e-12:
            raise invalid(
                f"the outage rate and the derated rate (FOR + DFOR) add up to {total:.6g}, above 1",
                "Lower one of them",
                "derated_rate",
            )
        if self.derated_rate and self.has_durations and (np.ndim(self.unavailability) or self.outage_curve):
            raise invalid(
                "a derated state cannot be combined with outage durations whose rates vary in time",
                "Use constant rates, or model the derated part as a unit of its own",
                "derated_rate",
            )
        if self.owners_pct is not None and not sums_to(self.owners_pct.values(), 100):
            total = sum(self.owners_pct.values())
            raise invalid(f"the shares add up to {total:.6g}%", "Make them sum to 100", "owners_pct")
        return self


Unit.capacity_mw = SeriesField("capacity_mw")  # type: ignore[assignment]


class Store(Resource):
    """A battery, pumped plant or reservoir.

    >>> battery = Store(name="Battery", area="North", discharge_mw=100, energy_mwh=400, charge_efficiency=0.85)
    >>> battery.replace(energy_mwh=800).energy_mwh
    800.0
    """

    area: AreaName
    """Where it stands."""
    discharge_mw: PowerSeries
    """The most that it gives from stored energy."""
    energy_mwh: EnergySeries
    """The most that it holds."""
    charge_mw: PowerSeries | None = None
    """The most that it takes from the grid. Without it, the same as `discharge_mw`."""
    charge_efficiency: EfficiencySeries = 1.0
    """The share of what it takes in that is stored."""
    discharge_efficiency: EfficiencySeries = 1.0
    """The share of the energy drawn from store that reaches the grid."""
    carryover: FractionSeries = 1.0
    """The share of its energy that it keeps from one step to the next."""
    initial_level: InitialLevel = 1.0
    """How full it is at the start of each year. `cyclic` gives the level to which the weather year returns."""
    inflow_mw: PowerSeries = 0.0
    """What arrives from a river or its own panels. It counts as generation, and what nothing takes is spilt."""
    grid_injection_mw: PowerSeries | None = None
    """The most that it gives to the grid, from inflow and discharge together. Without it there is no limit."""
    intake_mw: PowerSeries | None = None
    """The most that it stores, from inflow and the grid together. Without it there is no limit."""
    maintenance: Maintenance = ()
    """Up to two planned outages, in which it neither gives nor takes."""
    minimum_level: FractionSeries = 0.0
    """The share of `energy_mwh` below which it does not discharge."""
    priority: Count = 0
    """Lower numbers are discharged first."""

    @property
    def max_output_mw(self) -> Series:
        """What it can give to the grid in each step, from its inflow and its stored energy together."""
        output = self.discharge_mw + self.inflow_mw
        return output if self.grid_injection_mw is None else np.minimum(output, self.grid_injection_mw)


class DemandResponse(Resource):
    """Load that can be dropped, or borrowed and repaid. By default it is called after storage."""

    area: AreaName
    """Whose load it is."""
    power_mw: PowerSeries
    """The most load that it drops in a step."""
    energy_mwh: EnergySeries | None = None
    """The most that it owes at a time, or with no payback, that it drops in a year. Without it there is no limit."""
    payback_hours: HoursSeries | None = None
    """What is still owed this long after the first borrowing counts as shed. Without it nothing is repaid."""
    payback_mw: PowerSeries | None = None
    """The most that it repays in a step. Without it, the same as `power_mw`."""
    borrow_efficiency: EfficiencySeries = 1.0
    """The load dropped for each MWh of debt."""
    payback_efficiency: EfficiencySeries = 1.0
    """The debt repaid for each MWh taken from the grid."""
    interest: InterestSeries = 0.0
    """The share by which the debt grows in each step."""
    priority: Count = 1
    """Lower numbers are called first. At 0 it still comes after the stores and hydro plants of priority 0."""
    daily_energy_mwh: EnergySeries | None = None
    """The most load that it drops in a day. Without it there is no limit."""
    calls_per_year: Count | None = None
    """The most calls in a simulated year. A call is a run of steps in which it drops load."""
    hours_per_call: Duration | None = None
    """The longest call. Without it there is no limit."""
    rest_hours: Hours = 1.0
    """How long it rests after a call of that length. It is rounded up to whole steps."""
    hours_per_year: Hours | None = None
    """The most hours of calls in a simulated year. Without it there is no limit."""

"""How a study is simulated, when it stops, and what it reports."""

from calendar import monthrange
from datetime import datetime
from typing import Annotated, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, PlainSerializer, model_validator

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import (
    Array,
    Duration,
    Fraction,
    Megawatts,
    Name,
    Positive,
    Week,
    Year,
    bounded,
    invalid,
    one_of,
    sums_to,
)
from gpu_narp.study.limits import MAX_YEARS
from gpu_narp.study.part import Part
from gpu_narp.study.seasons import Season, Seasons, usual_seasons

MINUTES_PER_DAY = 1440
SECONDS_PER_DAY = 86_400
COMMON_YEAR = datetime(2001, 1, 1)
STAND_IN_YEAR, STAND_IN_LEAP_YEAR = 1901, 1904  # of dates that have no year
NARP_LEVELS = ((2.5, 0.0668), (1.0, 0.2417), (0.0, 0.383), (-1.0, 0.2417), (-2.5, 0.0668))

TestedIndex = Literal["hlole", "eue", "lole", "loss_days", "peak_shed"]
YearCount = Annotated[
    int, bounded(1, MAX_YEARS, f"a number of years from 1 to {MAX_YEARS:,}"), Kind(Form.NUMBER, "years")
]
Minutes = Annotated[
    int | float,
    bounded(1 / 60, 10**6, "a number of minutes, such as 60"),
    AfterValidator(lambda minutes: int(minutes) if minutes == int(minutes) else minutes),
    Kind(Form.NUMBER, "minutes"),
]


def _check_margin(hours: float) -> float:
    if not hours >= 0:
        raise invalid(f"{hours:g} is not a margin", "Give 0 hours or more, or inf to turn refilling off")
    return hours


MarginHours = Annotated[
    float,
    AfterValidator(_check_margin),
    PlainSerializer(lambda hours: "inf" if hours == np.inf else hours, when_used="json"),  # JSON has no infinity
    Kind(Form.NUMBER, "h"),
]


def on_leap_day(moments: Array) -> Array:
    """Whether each moment is on 29 February."""
    months = moments.astype("datetime64[M]")
    return np.asarray((months.astype(np.int64) % 12 == 1) & (moments - months >= np.timedelta64(28, "D")))


def _without_leap_days(moments: Array) -> Array:
    """From each 29 February on, all are a day later."""
    while (is_leap_day := on_leap_day(moments)).any():
        moments = moments + np.logical_or.accumulate(is_leap_day).astype("m8[D]")
    return moments


class ForecastLevel(Part):
    """One outcome of the load forecast. Load is multiplied by 1 + z x the area's uncertainty."""

    z: Annotated[float, bounded(-10, 10, "a number of standard deviations from -10 to 10")]
    """Standard deviations above the forecast."""
    weight: Fraction
    """The chance of this outcome."""


class Convergence(Part):
    """When a run stops, if it is not told how many years to simulate."""

    index: Annotated[TestedIndex, one_of(*get_args(TestedIndex))] = "hlole"
    """The index that is tested."""
    area: Name | None = None
    """The area whose index is tested. Without it, the pool."""
    weighted: bool = True
    """If false, the level with no forecast error is tested, and not the mean over the levels."""
    tolerance: Annotated[float, bounded(0, 1, "a fraction above 0, such as 0.025", above=True)] = 0.025
    """The run stops once the standard error is below this share of the mean."""
    max_years: YearCount = 100_000
    """The run stops here in any case."""


class Reporting(Part):
    """What a run keeps and writes. In brackets are NARP's names."""

    eue_histogram_max_mwh: Annotated[Positive, Kind(Form.NUMBER, "MWh")] = 1000.0
    """The bins of the distribution of EUE are a twentieth of this (MAXE)."""
    lole_criterion_days: Annotated[Positive, Kind(Form.NUMBER, "d/yr")] = 0.1
    """The criterion that the system is judged by."""
    criterion_index: Annotated[Literal["lole", "loss_days"], one_of("lole", "loss_days")] | None = None
    """The index that is judged: `lole` or `loss_days`. Without it, whichever suits the system."""
    value_of_lost_load: Annotated[Positive, Kind(Form.NUMBER, "per MWh")] | None = None
    """In any currency. With it, results give the expected cost."""
    echo_input: bool = True
    """List the input in output.txt (D)."""
    print_maintenance: bool = True
    """Chart the maintenance in output.txt (M)."""
    each_year: bool = False
    """Keep each year's results, in memory that grows with the years (IJ)."""
    log_solved_hours: bool = False
    """Keep states, flows and shed of the first 10,000 hours that lose load, which is slower (II)."""
    keep_checkpoint: bool = True
    """Keep the checkpoint of a finished run, so that the run can be extended (IR)."""
    checkpoint_years: YearCount = 1
    """The fewest years between checkpoints (IN)."""


class Criteria(Part):
    """Limits that the pool and each area are judged by, beside that on days with a loss."""

    hlole_hours: Annotated[Positive, Kind(Form.NUMBER, "h/yr")] | None = None
    """The most HLOLE."""
    eue_ppm: Annotated[Positive, Kind(Form.NUMBER, "ppm")] | None = None
    """The most EUE, as a share of demand."""
    long_event_hours: Duration | None = None
    """An event that lasts longer than this is long."""
    long_event_share: Fraction | None = None
    """The largest share of years that may have a long event."""
    deep_event_mw: Megawatts | None = None
    """An event that sheds more than this in some step is deep."""
    deep_event_share: Fraction | None = None
    """The largest share of years that may have a deep event."""

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        for pair in (("long_event_hours", "long_event_share"), ("deep_event_mw", "deep_event_share")):
            if len(missing := [field for field in pair if getattr(self, field) is None]) == 1:
                raise invalid(f"{' and '.join(pair)} go together", "Give both or neither", missing[0])
        return self


class Coordination(Part):
    """Schedules the maintenance of all areas together."""

    apart: tuple[tuple[Name, ...], ...] = ()
    """Groups of units that never share a week of maintenance."""
    max_weekly_hlole: Duration | None = None
    """A cap on the HLOLE of the worst week."""
    neighbours_apart_mw: Megawatts | None = None
    """No two areas that share a tie have units of this size or more on maintenance in the same week."""


class Settings(Part):
    """How a study is simulated.

    >>> Settings(loss_sharing=True, convergence=Convergence(index="eue")).convergence.tolerance
    0.025
    """

    seed: Annotated[int, bounded(0, 2**64 - 1, "a whole number of 0 or more")] = 1
    """The same seed gives the same results."""
    loss_sharing: bool = False
    """If true, areas share a shortfall in proportion to load. If false, they help only from their surplus."""
    season_end_weeks: tuple[Week, Week, Week] = (13, 26, 39)
    """The last week of each of the first three seasons by which units are rated."""
    daily_draws: bool = False
    """Draw outages that have no duration once a day (NARP's FREQ = 24)."""
    peak_hours_only: bool = False
    """Look only at the peak hour of each day (NARP's STEP = 24)."""
    peak_hour: Annotated[Literal["net", "gross"], one_of("net", "gross")] = "net"
    """A day's peak hour is that of the load less expected output (`net`), or of the load itself (`gross`)."""
    step_minutes: Minutes = 60
    """The length of a step, which divides a day or is whole days. Timestamps set it."""
    start: datetime | None = None
    """When the first step begins. Timestamps set it. Without either, 1 January."""
    skips_leap_day: bool = False
    """If true, the steps go from 28 February to 1 March in a leap year too. Timestamps set it."""
    forecast_levels: tuple[ForecastLevel, ...] | None = None
    """The outcomes of the load forecast, each with its `z` and `weight`. Without them, NARP's five."""
    weather_weights: tuple[Fraction, ...] | None = None
    """The chance of each weather year. Without them, all are equally likely."""
    weather_names: tuple[Name, ...] | None = None
    """What reports call the weather years. Their labels or dates set it."""
    reduce_variance: bool = False
    """Use control variates, for the same precision from fewer years."""
    refill_margin_hours: MarginHours = 24.0
    """A store refills another if it would last this much longer than the other does when full. `inf` turns that off."""
    peak_basis: Annotated[Literal["highest", "median"], one_of("highest", "median")] = "highest"
    """With weather years, `peak_mw` in a table of areas is the `highest` annual peak, or the `median` (50/50) one."""
    base_year: Year | None = None
    """The year that the load is for. Growth is compounded from it."""
    target_year: Year | None = None
    """The year whose fleet and load are studied. `--target-year` sets it."""
    seasons: Seasons = ()
    """The seasons of the results. Without them, winter is December to February, and so on."""
    convergence: Convergence = Convergence()
    """When a run stops."""
    reporting: Reporting = Reporting()
    """What a run keeps and writes."""
    criteria: Criteria = Criteria()
    """Further limits to judge by."""
    coordination: Coordination | None = None
    """With it, the maintenance of all areas is scheduled together."""

    @property
    def step_seconds(self) -> int:
        """The length of a step."""
        return round(60 * self.step_minutes)

    @property
    def reported_seasons(self) -> tuple[Season, ...]:
        """Its own, or else the usual four."""
        return self.seasons or usual_seasons()

    def moments(self, steps: int, year: int | None = None) -> Array:
        """When each step begins, to the second: from `start`, or from its day in another `year`."""
        start, offsets = (self.start or COMMON_YEAR).replace(tzinfo=None), np.arange(steps) * self.step_seconds
        moments = np.datetime64(start, "s") + offsets.astype("m8[s]")
        if self.skips_leap_day:
            moments = _without_leap_days(moments)
        if year is None or year == start.year:
            return np.asarray(moments)
        # Weather years have the same days, so one has a leap day only if they all do.
        has_leap_day = on_leap_day(moments).any() or steps * self.step_seconds >= 366 * SECONDS_PER_DAY
        own_start = start.replace(year=year, day=min(start.day, monthrange(year, start.month)[1]))
        moments = np.datetime64(own_start, "s") + offsets.astype("m8[s]")
        return np.asarray(moments) if has_leap_day else _without_leap_days(moments)

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if list(self.season_end_weeks) != sorted(self.season_end_weeks):
            raise invalid("the seasons are out of order", "Give rising weeks, such as 13, 26, 39", "season_end_weeks")
        seconds = self.step_seconds
        if abs(seconds - 60 * self.step_minutes) > 1e-6 or (SECONDS_PER_DAY % seconds and seconds % SECONDS_PER_DAY):
            raise invalid("steps do not fit a day", "Use a divisor or a multiple of 1,440 minutes", "step_minutes")
        if self.forecast_levels is not None:
            if not sums_to((level.weight for level in self.forecast_levels), 1):
                raise invalid("the weights do not add up", "Make them sum to 1", "forecast_levels")
            if len({level.z for level in self.forecast_levels}) < len(self.forecast_levels):
                raise invalid("two levels have the same z", "Merge them", "forecast_levels")
        if self.weather_weights is not None and not sums_to(self.weather_weights, 1):
            raise invalid("the weights do not add up", "Make them sum to 1", "weather_weights")
        return self

"""How a study is simulated, when it stops, and what it reports."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import model_validator

from gpu_narp.study.fields import Fraction, Name, Part, Positive, Week, bounded, invalid, sums_to
from gpu_narp.study.limits import MOST_YEARS

MINUTES_PER_DAY = 1440

Years = Annotated[int, bounded(1, MOST_YEARS, f"a number of years from 1 to {MOST_YEARS:,}")]


class ForecastLevel(Part):
    """Load at `z` standard deviations from the forecast, with the weight of that outcome."""

    z: Annotated[float, bounded(-10, 10, "a number of standard deviations from -10 to 10")]
    weight: Fraction


NARP_LEVELS = ((2.5, 0.0668), (1.0, 0.2417), (0.0, 0.383), (-1.0, 0.2417), (-2.5, 0.0668))


class Convergence(Part):
    """Stop once the standard error of `index` (of `area`, else the pool) is below `tolerance` times its mean."""

    index: Literal["hlole", "eue", "lole", "peak_shed"] = "hlole"
    area: Name | None = None
    weighted: bool = True
    tolerance: Annotated[float, bounded(0, 1, "a fraction above 0, such as 0.025", above=True)] = 0.025
    max_years: Years = 100_000


class Reporting(Part):
    eue_histogram_max_mwh: Positive = 1000.0
    lole_criterion_days: Positive = 0.1
    echo_input: bool = True
    print_maintenance: bool = True
    each_year: bool = False
    log_solved_hours: bool = False
    keep_checkpoint: bool = True
    checkpoint_years: Years = 1


class Coordination(Part):
    """Schedule all areas' maintenance together. The units of each `apart` group never share a week."""

    apart: tuple[tuple[Name, ...], ...] = ()
    max_weekly_hlole: Positive | None = None


class Settings(Part):
    seed: Annotated[int, bounded(0, 2**64 - 1, "a whole number of 0 or more")] = 1
    loss_sharing: bool = False
    season_end_weeks: tuple[Week, Week, Week] = (13, 26, 39)
    daily_draws: bool = False
    peak_hours_only: bool = False
    step_minutes: Annotated[int, bounded(1, 10**6, "a number of minutes, such as 60")] = 60
    start: datetime | None = None
    forecast_levels: tuple[ForecastLevel, ...] | None = None
    weather_weights: tuple[Fraction, ...] | None = None
    convergence: Convergence = Convergence()
    reporting: Reporting = Reporting()
    coordination: Coordination | None = None

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if list(self.season_end_weeks) != sorted(self.season_end_weeks):
            raise invalid("the seasons are out of order", "Give rising weeks, such as 13, 26, 39", "season_end_weeks")
        if MINUTES_PER_DAY % self.step_minutes and self.step_minutes % MINUTES_PER_DAY:
            raise invalid("steps do not fit a day", "Use a divisor or a multiple of 1,440 minutes", "step_minutes")
        if self.forecast_levels is not None:
            if not sums_to((level.weight for level in self.forecast_levels), 1):
                raise invalid("the weights do not add up", "Make them sum to 1", "forecast_levels")
            if len({level.z for level in self.forecast_levels}) < len(self.forecast_levels):
                raise invalid("two levels have the same z", "Merge them", "forecast_levels")
        if self.weather_weights is not None and not sums_to(self.weather_weights, 1):
            raise invalid("the weights do not add up", "Make them sum to 1", "weather_weights")
        return self

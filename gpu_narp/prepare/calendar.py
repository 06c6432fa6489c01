"""Where each time step falls in the year, and series laid out over all weather years."""

from dataclasses import dataclass

import numpy as np

from gpu_narp.indices import Period
from gpu_narp.study import Season, Study
from gpu_narp.study.fields import WEEKS, Array, Series
from gpu_narp.study.settings import SECONDS_PER_DAY


def kilowatts(megawatts: Series) -> Array:
    """Power in whole kW."""
    return np.rint(np.multiply(megawatts, 1000.0)).astype(np.int64)


@dataclass(frozen=True)
class Calendar:
    """The steps of a year. A *time* counts the steps of all weather years, one after another."""

    weather_years: int
    steps: int
    step_seconds: int
    day: Array  # of each step, from 0
    week: Array  # of each step, from 0; the last runs to the end of the year
    month_hour: Array  # of each step: 24 x month + hour of day, both from 0
    season_of_week: Array

    @classmethod
    def of(cls, study: Study) -> "Calendar":
        """The calendar of a study."""
        (weather_years, steps), settings = study.shape, study.settings
        seconds = np.arange(steps) * settings.step_seconds
        moment = settings.moments(steps)
        month, hour = (moment.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
        day = seconds // SECONDS_PER_DAY
        week, season = np.minimum(day // 7, WEEKS - 1), np.searchsorted(settings.season_end_weeks, np.arange(WEEKS) + 1)
        return cls(weather_years, steps, settings.step_seconds, day, week, month % 12 * 24 + hour % 24, season)

    @property
    def times(self) -> int:
        """The steps of all weather years."""
        return self.weather_years * self.steps

    @property
    def period(self) -> Period:
        """The time that one simulated year stands for."""
        return Period(self.steps * self.step_seconds / 3600)

    @property
    def step_hours(self) -> float:
        """The length of a step."""
        return self.step_seconds / 3600

    @property
    def steps_per_day(self) -> int:
        """1 if a step is longer than a day."""
        return max(1, SECONDS_PER_DAY // self.step_seconds)

    @property
    def days_per_step(self) -> int:
        """1 if a step is shorter than a day."""
        return max(1, self.step_seconds // SECONDS_PER_DAY)

    @property
    def month(self) -> Array:
        """Of each step, from 0."""
        return np.asarray(self.month_hour // 24)

    def is_in(self, season: Season) -> Array:
        """Whether each step is in a season."""
        return np.isin(self.month + 1, season.months)

    def spread(self, series: Series) -> Array:
        """A value for every time."""
        return self.by_weather(series).ravel()

    @property
    def week_start(self) -> Array:
        """The first step of each week, and then the end of the year."""
        return self.week.searchsorted(np.arange(WEEKS + 1))

    def by_weather(self, series: Series) -> Array:
        """[weather year, step], as a view."""
        return np.broadcast_to(series, (self.weather_years, self.steps))

    def weekly_peaks(self, series: Series) -> Array:
        """[week]: the highest value in any weather year."""
        peaks = np.zeros(WEEKS)
        np.maximum.at(peaks, self.week, np.broadcast_to(np.atleast_2d(series).max(axis=0), self.steps))
        return peaks

    def daily_peaks(self, pool_load: Array) -> Array:
        """Marks the first time of each day at which the pool's load is highest."""
        padding = -self.steps % self.steps_per_day
        days = np.pad(pool_load.reshape(-1, self.steps), ((0, 0), (0, padding)), constant_values=pool_load.min() - 1)
        days = days.reshape(self.weather_years, -1, self.steps_per_day)
        marked = np.arange(self.steps_per_day) == days.argmax(axis=2)[..., None]
        return np.asarray(marked.reshape(self.weather_years, -1)[:, : self.steps].ravel())

"""Where each time step falls in the year, and series laid out over all weather years."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS, Array, Series
from gpu_narp.study.settings import MINUTES_PER_DAY

COMMON_YEAR = datetime(2001, 1, 1)


def kilowatts(megawatts: Series) -> Array:
    return np.rint(np.multiply(megawatts, 1000.0)).astype(np.int64)


@dataclass(frozen=True)
class Calendar:
    weather_years: int
    steps: int
    step_minutes: int
    season_end_weeks: tuple[int, int, int]
    start: datetime

    @classmethod
    def of(cls, study: Study) -> "Calendar":
        settings = study.settings
        start = (settings.start or COMMON_YEAR).replace(tzinfo=None)
        return cls(*study.shape, settings.step_minutes, settings.season_end_weeks, start)

    @property
    def times(self) -> int:
        return self.weather_years * self.steps

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def steps_per_day(self) -> int:
        return max(1, MINUTES_PER_DAY // self.step_minutes)

    @property
    def days_per_step(self) -> int:
        return max(1, self.step_minutes // MINUTES_PER_DAY)

    @cached_property
    def day(self) -> Array:
        """The day of each step, from 0."""
        return np.arange(self.steps) * self.step_minutes // MINUTES_PER_DAY

    @cached_property
    def week(self) -> Array:
        """The week of each step, from 0. The last week runs to the end of the year."""
        return np.asarray(np.minimum(self.day // 7, WEEKS - 1))

    @cached_property
    def season_of_week(self) -> Array:
        return np.searchsorted(self.season_end_weeks, np.arange(1, WEEKS + 1))

    @cached_property
    def month_hour(self) -> Array:
        """24 x month + hour of day of each step, both from 0."""
        moment = np.datetime64(self.start, "m") + np.arange(self.steps) * np.timedelta64(self.step_minutes, "m")
        month, hour = (moment.astype(f"datetime64[{unit}]").astype(np.int64) for unit in "Mh")
        return np.asarray(month % 12 * 24 + hour % 24)

    def spread(self, series: Series) -> Array:
        """A value for every time."""
        return np.broadcast_to(series, (self.weather_years, self.steps)).ravel()

    def weekly_peaks(self, series: Series) -> Array:
        peaks = np.zeros(WEEKS)
        np.maximum.at(peaks, self.week, self.spread(series).reshape(-1, self.steps).max(axis=0))
        return peaks

    def daily_peaks(self, pool_load: Array) -> Array:
        """Marks the first time of each day at which the pool's load is highest."""
        padding = -self.steps % self.steps_per_day
        days = np.pad(pool_load.reshape(-1, self.steps), ((0, 0), (0, padding)), constant_values=-1)
        days = days.reshape(self.weather_years, -1, self.steps_per_day)
        marked = np.arange(self.steps_per_day) == days.argmax(axis=2)[..., None]
        return np.asarray(marked.reshape(self.weather_years, -1)[:, : self.steps].ravel())

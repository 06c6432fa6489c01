"""Everything that a worker needs to simulate any year of a study."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_narp.model import Model
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance.by_area import Schedule
from gpu_narp.study import Study
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import NARP_LEVELS


@dataclass(frozen=True)
class Levels:
    """Forecast levels, highest load first. One of them has no error, if need be with no weight."""

    z: Array
    weight: Array
    factor: Array  # [level, area]

    @classmethod
    def of(cls, study: Study) -> "Levels":
        """The levels of a study. There is only one if no area's load is uncertain."""
        spread = np.array([area.forecast_uncertainty_pct / 100 for area in study.areas])
        own = [(level.z, level.weight) for level in study.settings.forecast_levels or ()]
        weight_of = {0.0: 0.0} | dict(own or NARP_LEVELS) if spread.any() else {0.0: 1.0}
        z, weight = np.array(sorted(weight_of.items(), reverse=True)).T
        return cls(z, weight / weight.sum(), np.maximum(1 + np.outer(z, spread), 0))

    @property
    def no_error(self) -> int:
        """The number of the level with z = 0."""
        return int(np.flatnonzero(self.z == 0)[0])


def weather_weights(study: Study, calendar: Calendar) -> Array:
    """[weather year]: its chance."""
    weights = np.array(study.settings.weather_weights or [1.0] * calendar.weather_years)
    return np.asarray(weights / weights.sum())


@dataclass(frozen=True)
class Plan:
    """The model, with what the host needs beside it."""

    model: Model
    calendar: Calendar
    levels: Levels
    maintenance: Schedule
    weather_weights: Array
    source_units: list[list[str]]  # the names of the units of each source
    logs_hours: bool
    sets_debt_apart: bool  # unpaid debt is summed apart from the shed
    solves_by_cvxpy: bool = False  # every hour that loses load, or that no screen clears
    audited_hours: int = 0  # of each kind to keep for the audit
    traces_stores: bool = False  # engines tell of every change of a store
    lossless_years: Array | None = None  # [year] those that are known to lose nothing, and need not be followed
    counted_steps: Array | None = None  # [step] those of a season, if only its losses count
    recorders: tuple[Any, ...] = ()  # each a `statistics.recorders.Recorder`, which a later layer defines

    def time_offsets(self, first_year: int, count: int) -> Array:
        """The first time of the weather year of each simulated year. They take their turns."""
        return np.arange(first_year, first_year + count) % len(self.weather_weights) * self.calendar.steps

    def demand_mwh(self) -> Array:
        """Expected yearly demand, [level, area]."""
        by_weather = self.model.areas.load_kw.reshape(self.model.areas.count, -1, self.calendar.steps).sum(axis=2)
        return np.asarray(self.levels.factor * (by_weather @ self.weather_weights) * self.calendar.step_hours / 1000)

"""The units of a replayed year by kind: what they have in some steps, and what they usually have."""

from collections import defaultdict
from collections.abc import Container
from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.replaying.year import Year
from gpu_narp.model import Array
from gpu_narp.model.constants import MILLION
from gpu_narp.prepare.sources import unspread_rating_kw
from gpu_narp.sampling.components import Clock, source_capacity
from gpu_narp.study import Unit
from gpu_narp.study.kinds import shown_kind


class Output(NamedTuple):
    """Of some units with a profile, in MW, before any outage."""

    then: float
    normal: float  # in those months and hours of the day, over all weather years


class Supply:
    """Of some consecutive steps."""

    def __init__(self, year: Year, steps: Array) -> None:
        self.year, self.steps, self.calendar = year, steps, year.plan.calendar
        self.units, self.weather = year.study.units, year.number % self.calendar.weather_years
        plants = {plant.name: plant for plant in year.study.hydro_plants}
        self.kinds = [shown_kind(plants.get(unit.name, unit)) for unit in self.units]
        self.rating_mw = np.reshape([self._rating_mw(unit) for unit in self.units], (-1, len(steps)))

    def _rating_mw(self, unit: Unit) -> Array:
        rating_kw = unspread_rating_kw(unit, self.calendar, self.year.plan.maintenance)
        return np.asarray(self.calendar.by_weather(rating_kw)[self.weather, self.steps] / 1000)

    def _available_mw(self) -> Array:
        """[unit, step]. Units that are drawn from one table share its outage in proportion to their ratings."""
        model, number_of = self.year.model, {unit.name: at for at, unit in enumerate(self.units)}
        available_mw, sequential = self.rating_mw.copy(), self.year.sequential_units
        for chain, first, end, severity in self.year.unit_outages(self.steps):
            available_mw[number_of[sequential[chain].name], (self.steps >= first) & (self.steps < end)] *= (
                1 - severity / MILLION
            )
        clock = Clock.of(model, self.year.batch.years, self.steps)
        of_sources = source_capacity(model, self.year.batch.years, np.arange(model.sources.count), clock) / 1000
        for names, total_mw in zip(self.year.plan.source_units, of_sources, strict=True):
            own = [number_of[name] for name in names]
            available_mw[own] *= total_mw / np.maximum(available_mw[own].sum(axis=0), 1e-12)
        return available_mw

    def by_area_and_kind(self) -> dict[str, dict[str, list[float]]]:
        """The available capacity in each step."""
        totals = defaultdict[str, dict[str, Array]](dict)
        for unit, kind, own_mw in zip(self.units, self.kinds, self._available_mw(), strict=True):
            totals[unit.area][kind] = totals[unit.area].get(kind, 0) + own_mw
        return {area: {kind: own.round(3).tolist() for kind, own in kinds.items()} for area, kinds in totals.items()}

    def usually_out_mw(self, areas: Container[str]) -> float:
        """What the ratings of these steps lose at each unit's mean rates of the year, common causes included."""
        kept = defaultdict[str, float](lambda: 1.0)
        for cause in self.year.study.common_causes:
            for name in cause.units:
                kept[name] *= 1 - float(np.mean(cause.unavailability)) * cause.derating_pct / 100
        total_mw = 0.0
        for unit, rating_mw in zip(self.units, self.rating_mw.mean(axis=1).tolist(), strict=True):
            if unit.area in areas:
                works = 1 - float(np.mean(unit.unavailability)) - unit.derated_rate * unit.derating_pct / 100
                total_mw += rating_mw * (1 - works * kept[unit.name])
        return total_mw

    def outputs(self, areas: Container[str]) -> dict[str, Output]:
        """Of each kind that has a profile there."""
        month_hour, found = self.calendar.month_hour, dict[str, Output]()
        alike = np.bincount(month_hour[self.steps], minlength=month_hour.max() + 1) / len(self.steps)
        weight = (alike / np.maximum(np.bincount(month_hour), 1))[month_hour]
        for unit, kind in zip(self.units, self.kinds, strict=True):
            if unit.area in areas and unit.has_capacity_series:
                capacity_mw, earlier = (
                    self.calendar.by_weather(np.asarray(unit.capacity_mw)),
                    found.get(kind, Output(0, 0)),
                )
                then, normal = (
                    capacity_mw[self.weather, self.steps].mean(),
                    self.year.plan.weather_weights @ capacity_mw @ weight,
                )
                found[kind] = Output(earlier.then + float(then), earlier.normal + float(normal))
        return found

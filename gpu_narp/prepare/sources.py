"""Units, pooled into as few random sources of capacity as the study allows."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.model import MILLION, UNLIMITED_KW
from cpu_fallback.source_draws import highest_header
from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.capacity_tables import Block, derated_ppm, split_fleet
from gpu_narp.prepare.maintenance import Schedule, weeks_out
from gpu_narp.prepare.streams import Components, integers, starts_of
from gpu_narp.prepare.walkers import Walkers
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import Array, fold


def weekly_rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """For a unit whose capacity is no series."""
    seasons = kilowatts(np.array(unit.seasonal_capacity_mw or [unit.installed_mw] * 4))
    return np.asarray(seasons[calendar.season_of_week] * ~weeks_out(schedule.get(unit.name, ())))


def rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """A unit's rating at every time."""
    if isinstance(unit.capacity_mw, np.ndarray):
        return calendar.spread(kilowatts(unit.capacity_mw) * ~weeks_out(schedule.get(unit.name, ()))[calendar.week])
    return calendar.spread(weekly_rating_kw(unit, calendar, schedule)[calendar.week])


def can_fail(unit: Unit) -> bool:
    return bool(unit.derated_rate or np.any(unit.unavailability))


@dataclass
class Source:
    units: list[Unit]
    rating_kw: Array  # at every time
    table_of: Array | None  # None if its outages have durations
    profile: int = -1

    @property
    def likely_loss_kw(self) -> float:
        """Two standard deviations above the mean outage."""
        blocks = [Block.of(unit, round(unit.installed_mw * 1000)) for unit in self.units]
        losses = [(block.rating_kw - size, chance) for block in blocks for size, chance in block.states]
        return float(sum(loss * p for loss, p in losses) + 2 * sum(loss**2 * p for loss, p in losses) ** 0.5) + 1e-9


class Sources:
    def __init__(self, study: Study, schedule: Schedule, components: Components, walkers: Walkers) -> None:
        self.study, self.schedule, self.components, self.walkers = study, schedule, components, walkers
        self.calendar = components.calendar
        self.shared = {
            unit.name: shares
            for unit in study.units
            if not study.settings.loss_sharing and (shares := _shares_elsewhere(unit))
        }
        self._watched = self.shared.keys() | {name for rule in study.deratings for name in rule.units}
        self.firm_kw = np.zeros((len(study.areas), self.calendar.times), np.int64)
        units_of = defaultdict(list)
        for unit in sorted(study.units, key=lambda unit: fold(unit.name)):
            units_of[unit.area].append(unit)
        self.by_area = [self._pool(number, area.name, units_of[area.name]) for number, area in enumerate(study.areas)]
        self.all = [source for sources in self.by_area for source in sources]
        self.number_of = {unit.name: number for number, source in enumerate(self.all) for unit in source.units}

    def _pool(self, number: int, area: str, units: list[Unit]) -> list[Source]:
        sources, walked, tabled = [], [], {}
        for unit in units:
            varies = isinstance(unit.capacity_mw, np.ndarray) or np.ndim(unit.unavailability) > 0
            if unit.name in self._watched:
                sources.append(self._walked(f"unit/{unit.name}", [unit]) if unit.has_durations else self._single(unit))
            elif not can_fail(unit):
                self.firm_kw[number] += rating_kw(unit, self.calendar, self.schedule)
            elif unit.has_durations:
                walked.append(unit)
            elif varies:
                sources.append(self._single(unit))
            else:
                tabled[unit.name] = unit
        seasons_of = {
            name: [Block.of(unit, round(mw * 1000)) for mw in unit.seasonal_capacity_mw or [unit.installed_mw]]
            for name, unit in tabled.items()
        }
        for index, names in enumerate(split_fleet(seasons_of)):
            sources.append(self._fleet(f"fleet/{index}/{area}", [tabled[name] for name in names]))
        return sources + ([self._walked(f"walked/{area}", walked)] if walked else [])

    def _fleet(self, name: str, units: list[Unit]) -> Source:
        by_week = np.array([weekly_rating_kw(unit, self.calendar, self.schedule) for unit in units]).T
        distinct: dict[bytes, int] = {}
        for ratings in by_week:
            if ratings.tobytes() not in distinct:
                blocks = [Block.of(unit, int(kw)) for unit, kw in zip(units, ratings, strict=True) if kw]
                distinct[ratings.tobytes()] = self.components.tables.of_fleet(blocks)
        table_of = self.calendar.spread(
            integers([distinct[ratings.tobytes()] for ratings in by_week])[self.calendar.week]
        )
        self.components.add_drawn(name, table_of)
        return Source(units, self.calendar.spread(by_week.sum(axis=1)[self.calendar.week]), table_of)

    def _single(self, unit: Unit) -> Source:
        tables = self.components.tables
        table_of = self.components.tables_by_rate(
            unit.unavailability, lambda rate: tables.of_fleet([Block.of(unit, MILLION, rate)])
        )
        self.components.add_drawn(f"unit/{unit.name}", table_of)
        rating = rating_kw(unit, self.calendar, self.schedule)
        return Source([unit], rating, table_of, self.components.profiles.add(rating))

    def _walked(self, name: str, units: list[Unit]) -> Source:
        channel = self.components.add_channel(name)
        total = np.zeros(self.calendar.times, np.int64)
        for unit in units:
            rating = rating_kw(unit, self.calendar, self.schedule)
            losses = [(MILLION, unit.unavailability), (MILLION - derated_ppm(unit), unit.derated_rate)]
            self.walkers.add(f"unit/{unit.name}", unit, channel, losses, rating)
            total += rating
        return Source(units, total, None, self.components.profiles.add(total))

    def _trigger(self, source: Source, allowance_kw: Array, searched: Array) -> Array:
        if source.table_of is None:
            return np.where(searched, allowance_kw, UNLIMITED_KW)
        needed = np.maximum(source.rating_kw - allowance_kw, 0)
        if source.profile >= 0:
            needed = -(-needed * MILLION // np.maximum(source.rating_kw, 1))
        return np.asarray(self.components.tables.draws_below(source.table_of, needed) * searched)

    def triggers(self, highest_load_kw: Array, is_evaluated: Array) -> dict[str, Any]:
        """Share each area's slack among its sources: it is short only if one of them loses more than its share."""
        slack = self.firm_kw - highest_load_kw
        for number, sources in enumerate(self.by_area):
            slack[number] += sum(source.rating_kw for source in sources)
        always_short = (slack < 0).any(axis=0) & is_evaluated
        rows = []
        for sources, spare in zip(self.by_area, np.maximum(slack, 0), strict=True):
            weights = [source.likely_loss_kw for source in sources] if len(sources) > 1 else [1.0] * len(sources)
            for source, weight in zip(sources, weights, strict=True):
                allowance = (spare * (weight / sum(weights))).astype(np.int64)
                rows.append(self._trigger(source, allowance, is_evaluated & ~always_short))
        trigger = integers(rows, self.calendar.times)
        return {
            "always_short": always_short,
            "trigger": trigger,
            "trigger_header": highest_header(trigger),
        }

    def fields(self) -> dict[str, Any]:
        area_number = {area.name: number for number, area in enumerate(self.study.areas)}
        shares = [sorted(self.shared.get(source.units[0].name, {}).items()) for source in self.all]
        return {
            "source_count": len(self.all),
            "firm_kw": self.firm_kw,
            "source_start": starts_of(self.by_area),
            "source_area": integers([area_number[source.units[0].area] for source in self.all]),
            "source_profile": integers([source.profile for source in self.all]),
            "share_start": starts_of(shares),
            "share_area": integers([area_number[area] for owners in shares for area, _ in owners]),
            "share_fraction": np.array([fraction for owners in shares for _, fraction in owners], float),
        }


def _shares_elsewhere(unit: Unit) -> dict[str, float]:
    owners = unit.owners_pct or {}
    return {area: pct / sum(owners.values()) for area, pct in owners.items() if pct and area != unit.area}

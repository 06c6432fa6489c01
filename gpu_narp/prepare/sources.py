"""Units, pooled into as few random sources of capacity as the study allows."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import HEADROOM_BITS, MILLION, WIDEST_PACK
from gpu_narp.model.groups import Sources
from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.capacity_tables import Block, derated_ppm, split_fleet
from gpu_narp.prepare.causes import exposures
from gpu_narp.prepare.maintenance.by_area import Schedule, weeks_out
from gpu_narp.prepare.sequential import ChainRating, SequentialList
from gpu_narp.prepare.streams import Components, integers, starts_of
from gpu_narp.sampling.source_draws import HEADROOM
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.outages import Failing
from gpu_narp.study.shared_series import ScaledSeries


def has_series(unit: Unit) -> bool:
    """Whether its capacity or its outage rate can change within a day."""
    return unit.has_capacity_series or isinstance(unit.unavailability, np.ndarray)


def weekly_rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """For a unit whose capacity is no series."""
    seasons = kilowatts(np.array(unit.seasonal_capacity_mw or [unit.highest_mw] * 4))
    return np.asarray(seasons[calendar.season_of_week] * ~weeks_out(schedule.get(unit.name, ())))


def unspread_rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """A unit's rating in each step, and in each weather year if it has those."""
    if isinstance(capacity_mw := unit.capacity_mw, np.ndarray):
        outages = schedule.get(unit.name)
        return kilowatts(capacity_mw) * ~weeks_out(outages)[calendar.week] if outages else kilowatts(capacity_mw)
    return np.asarray(weekly_rating_kw(unit, calendar, schedule)[calendar.week])


def rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """A unit's rating at every time."""
    return calendar.spread(unspread_rating_kw(unit, calendar, schedule))


def total_rating_kw(units: Iterable[Unit], calendar: Calendar, schedule: Schedule) -> Array:
    """As `unspread_rating_kw`, of some units together."""
    total, constant_kw = np.zeros(calendar.steps, np.int64), 0
    for unit in units:
        if _is_constant(unit, schedule):
            constant_kw += round(unit.highest_mw * 1000)
        else:
            total = total + unspread_rating_kw(unit, calendar, schedule)
    return total + constant_kw


def _is_constant(unit: Unit, schedule: Schedule) -> bool:
    return not (unit.has_capacity_series or unit.seasonal_capacity_mw or schedule.get(unit.name))


def window_width(area_count: int) -> int:
    """The columns of a window of outages."""
    return ceil_div(area_count + 1, WIDEST_PACK) * WIDEST_PACK


def can_fail(unit: Unit) -> bool:
    """Whether a unit is ever out or derated by chance."""
    rate = unit.unavailability
    return bool(unit.derated_rate or (rate.any() if isinstance(rate, np.ndarray) else rate))


def is_drawn(part: Failing) -> bool:
    """Whether it has outages, and those have no duration."""
    return bool(np.any(part.unavailability)) and not part.has_durations


@dataclass
class Source:
    """Units of one area that one draw, or one channel, stands for."""

    units: list[Unit]
    table_of: Array | None  # as a series; None if its outages have durations
    profile: int = -1
    size_mw: float = 0.0  # of a unit whose profile may be shared

    @property
    def likely_loss_kw(self) -> float:
        """Two standard deviations above the mean outage."""
        blocks = [Block.of(unit, round(unit.highest_mw * 1000)) for unit in self.units]
        losses = [(block.rating_kw - size, chance) for block in blocks for size, chance in block.states]
        return float(sum(loss * p for loss, p in losses) + 2 * sum(loss**2 * p for loss, p in losses) ** 0.5) + 1e-9


def _fleets(unit_of: dict[str, Unit]) -> list[list[Unit]]:
    seasons_of = {
        name: [Block.of(unit, round(mw * 1000)) for mw in unit.seasonal_capacity_mw or [unit.highest_mw]]
        for name, unit in unit_of.items()
    }
    return [[unit_of[name] for name in names] for names in split_fleet(seasons_of)]


class Fleet:
    """The units of a study as sources, added to `components` and `sequential`."""

    def __init__(self, study: Study, schedule: Schedule, components: Components, sequential: SequentialList) -> None:
        self.study, self.schedule, self.components, self.sequential = study, schedule, components, sequential
        self.calendar = components.calendar
        self.shared = {
            unit.name: shares
            for unit in study.units
            if not study.settings.loss_sharing and (shares := _shares_elsewhere(unit))
        }
        self._watched = self.shared.keys() | {name for rule in study.deratings for name in rule.units}
        # A hydro plant's turbine takes its state from the draw of its minimum flow.
        self._watched |= {plant.name for plant in study.hydro_plants if is_drawn(plant)}
        self._exposures = exposures(study, "units")
        units_of = defaultdict(list)
        for unit in sorted(study.units, key=lambda unit: fold(unit.name)):
            units_of[unit.area].append(unit)
        self._firm_units: list[list[Unit]] = [[] for _ in study.areas]
        self.by_area = [self._pool(number, area.name, units_of[area.name]) for number, area in enumerate(study.areas)]
        self.all = [source for sources in self.by_area for source in sources]
        self.number_of = {unit.name: number for number, source in enumerate(self.all) for unit in source.units}

    def _pool(self, number: int, area: str, units: list[Unit]) -> list[Source]:
        sources, sequential = [], []
        tabled: dict[tuple[int, ...], dict[str, Unit]] = defaultdict(dict)  # by the causes that they are exposed to
        for unit in units:
            causes = self._exposures[unit.name]
            if unit.name in self._watched or (causes and unit.has_durations):
                sources.append(
                    self._sequential(f"unit/{unit.name}", [unit], number) if unit.has_durations else self._single(unit)
                )
            elif not causes and not can_fail(unit):
                self._firm_units[number].append(unit)
            elif unit.has_durations:
                sequential.append(unit)
            elif has_series(unit):
                sources.append(self._single(unit))
            else:
                tabled[causes][unit.name] = unit
        fleets = [fleet for causes in sorted(tabled) for fleet in _fleets(tabled[causes])]
        sources += [self._fleet(f"fleet/{index}/{area}", fleet) for index, fleet in enumerate(fleets)]
        return sources + ([self._sequential(f"walked/{area}", sequential, number)] if sequential else [])

    def _fleet(self, name: str, units: list[Unit]) -> Source:
        by_week = np.array([weekly_rating_kw(unit, self.calendar, self.schedule) for unit in units]).T
        distinct: dict[bytes, int] = {}
        for ratings in by_week:
            if ratings.tobytes() not in distinct:
                blocks = [Block.of(unit, int(kw)) for unit, kw in zip(units, ratings, strict=True) if kw]
                distinct[ratings.tobytes()] = self.components.tables.of_fleet(blocks)
        table_of_week = integers([distinct[ratings.tobytes()] for ratings in by_week])
        table_of = table_of_week[self.calendar.week]
        self.components.add_drawn(name, table_of)
        return Source(units, table_of)

    def _single(self, unit: Unit) -> Source:
        tables = self.components.tables
        table_of = self.components.tables_by_rate(
            unit.unavailability, lambda rate: tables.of_fleet([Block.of(unit, MILLION, rate)])
        )
        self.components.add_drawn(f"unit/{unit.name}", table_of)
        if (scaled := unit.scaled_capacity) and scaled.factor:
            return Source([unit], table_of, self.components.share_row(scaled.profile), scaled.factor)
        return Source([unit], table_of, self.components.profiles.add(self.rating_kw([unit])))

    def _chain_rating(self, unit: Unit) -> ChainRating:
        if _is_constant(unit, self.schedule):
            return ChainRating((round(unit.highest_mw * 1000) / 1000,))
        if not unit.has_capacity_series:
            return ChainRating(tuple((weekly_rating_kw(unit, self.calendar, self.schedule) / 1000).tolist()))
        scaled = unit.scaled_capacity or ScaledSeries(1.0, np.asarray(unit.capacity_mw))
        size_mw = scaled.factor * ~weeks_out(self.schedule.get(unit.name, ()))
        return ChainRating(tuple(size_mw.tolist()), self.components.share_row(scaled.profile))

    def _sequential(self, name: str, units: list[Unit], area: int) -> Source:
        channel = self.components.add_channel(name)
        for unit in units:
            losses = [(MILLION, unit.unavailability), (MILLION - derated_ppm(unit), unit.derated_rate)]
            self.sequential.add(f"unit/{unit.name}", unit, channel, losses, self._chain_rating(unit), area)
        return Source(units, None, self.components.profiles.add(self.rating_kw(units)))

    def rating_kw(self, units: Iterable[Unit]) -> Array:
        """Of some units together, as a series."""
        return total_rating_kw(units, self.calendar, self.schedule)

    def undrawn_kw(self, area: int) -> Array:
        """As a series: the units that never fail and the sequential sources with nothing out."""
        sequential = [unit for source in self.by_area[area] if source.table_of is None for unit in source.units]
        return self.rating_kw(self._firm_units[area] + sequential)

    def _weeks_out(self, source: Source) -> int:
        outages = self.schedule.get(source.units[0].name) if source.size_mw else None
        return sum(1 << week for week in np.flatnonzero(weeks_out(outages)).tolist()) if outages else 0

    def finish(self, triggers: dict[str, Array]) -> Sources:
        """The sources, with the triggers that were worked out for them."""
        area_number = {area.name: number for number, area in enumerate(self.study.areas)}
        drawn = np.flatnonzero([source.table_of is not None for source in self.all])
        shares = [sorted(self.shared.get(source.units[0].name, {}).items()) for source in self.all]
        return Sources(
            count=len(self.all),
            start=starts_of(self.by_area),
            area=integers([area_number[source.units[0].area] for source in self.all]),
            profile=integers([source.profile for source in self.all]),
            size_mw=np.array([source.size_mw for source in self.all], float),
            weeks_out=np.array(list(map(self._weeks_out, self.all)), np.uint64),
            drawn_count=len(drawn),
            drawn=drawn,
            headroom=np.floor(HEADROOM * 2**HEADROOM_BITS).astype(np.int32),
            share_start=starts_of(shares),
            share_area=integers([area_number[owner] for owners in shares for owner, _ in owners]),
            share_fraction=np.array([fraction for owners in shares for _, fraction in owners], float),
            **triggers,
        )


def _shares_elsewhere(unit: Unit) -> dict[str, float]:
    owners = unit.owners_pct or {}
    return {area: pct / sum(owners.values()) for area, pct in owners.items() if pct and area != unit.area}

"""Units, pooled into as few random sources of capacity as the study allows."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import ALLOWANCE_STEPS, HEADROOM_BITS, MARK_BITS, MILLION, UNLIMITED_KW, WIDEST_PACK
from gpu_narp.model.groups import Sources
from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.capacity_tables import Block, derated_ppm, split_fleet
from gpu_narp.prepare.causes import exposures
from gpu_narp.prepare.maintenance.by_area import Schedule, weeks_out
from gpu_narp.prepare.sequential import SequentialList
from gpu_narp.prepare.streams import Components, DistinctRows, integers, starts_of
from gpu_narp.sampling.source_draws import HEADROOM, highest_header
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


def rating_kw(unit: Unit, calendar: Calendar, schedule: Schedule) -> Array:
    """A unit's rating at every time."""
    if isinstance(capacity_mw := unit.capacity_mw, np.ndarray):
        return calendar.spread(kilowatts(capacity_mw) * ~weeks_out(schedule.get(unit.name, ()))[calendar.week])
    return calendar.spread(weekly_rating_kw(unit, calendar, schedule)[calendar.week])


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
    rating: Array | ScaledSeries  # at every time: in kW, or as a size in MW and a profile that others may share
    table_of: Array | None  # None if its outages have durations
    profile: int = -1

    @property
    def size_mw(self) -> float:
        """0 unless its profile may be shared."""
        return self.rating.factor if isinstance(self.rating, ScaledSeries) else 0.0

    @property
    def rating_kw(self) -> Array:
        """At every time."""
        return kilowatts(np.asarray(self.rating)) if isinstance(self.rating, ScaledSeries) else self.rating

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
        self._output_shares = DistinctRows(self.calendar.times, np.float64)
        self._shared_rows: dict[int, tuple[Array, int]] = {}  # by the id of a profile: it at every time, and its row
        beside_units_kw = (
            -kilowatts(np.minimum(area.load_mw, 0)) - kilowatts(area.held_back_mw) for area in study.areas
        )
        self.firm_kw = np.array(list(map(self.calendar.spread, beside_units_kw)))
        units_of = defaultdict(list)
        for unit in sorted(study.units, key=lambda unit: fold(unit.name)):
            units_of[unit.area].append(unit)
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
                self.firm_kw[number] += rating_kw(unit, self.calendar, self.schedule)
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
        table_of = self.calendar.spread(table_of_week[self.calendar.week])
        self.components.add_drawn(name, table_of)
        return Source(units, self.calendar.spread(by_week.sum(axis=1)[self.calendar.week]), table_of)

    def _single(self, unit: Unit) -> Source:
        tables = self.components.tables
        table_of = self.components.tables_by_rate(
            unit.unavailability, lambda rate: tables.of_fleet([Block.of(unit, MILLION, rate)])
        )
        self.components.add_drawn(f"unit/{unit.name}", table_of)
        if (scaled := unit.scaled_capacity) and scaled.factor and not self.schedule.get(unit.name):
            if id(scaled.profile) not in self._shared_rows:
                shares = self.calendar.spread(scaled.profile)
                self._shared_rows[id(scaled.profile)] = shares, self._output_shares.add(shares)
            shares, row = self._shared_rows[id(scaled.profile)]
            return Source([unit], ScaledSeries(scaled.factor, shares), table_of, row)
        rating = rating_kw(unit, self.calendar, self.schedule)
        return Source([unit], rating, table_of, self.components.profiles.add(rating))

    def _sequential(self, name: str, units: list[Unit], area: int) -> Source:
        channel = self.components.add_channel(name)
        total, constant_kw = np.zeros(self.calendar.times, np.int64), 0
        for unit in units:
            if isinstance(unit.capacity_mw, float) and not self.schedule.get(unit.name):
                rating = np.array([round(unit.capacity_mw * 1000)])
                constant_kw += int(rating[0])
            else:
                rating = rating_kw(unit, self.calendar, self.schedule)
                total += rating
            losses = [(MILLION, unit.unavailability), (MILLION - derated_ppm(unit), unit.derated_rate)]
            self.sequential.add(f"unit/{unit.name}", unit, channel, losses, rating, area)
        total += constant_kw
        return Source(units, total, None, self.components.profiles.add(total))

    def undrawn_kw(self) -> Array:
        """[area, time]: firm capacity, and the sequential sources with nothing out."""
        capacity = self.firm_kw.copy()
        for area, sources in enumerate(self.by_area):
            capacity[area] += sum(source.rating_kw for source in sources if source.table_of is None)
        return capacity

    def _trigger(self, source: Source, allowance_kw: Array, searched: Array) -> Array:
        if source.table_of is None:
            return np.where(searched, allowance_kw, UNLIMITED_KW)
        whole_kw = source.rating_kw
        needed = np.maximum(whole_kw - allowance_kw, 0)
        if source.profile >= 0:
            needed = ceil_div(needed * MILLION, np.maximum(whole_kw, 1))
        return np.asarray(self.components.tables.draws_below(source.table_of, needed) * searched)

    def _trigger_rows(self) -> Array:
        """A row for each of many units that share a profile would take the memory that sharing it saves."""
        has_row = np.array([not source.size_mw or len(own) == 1 for own in self.by_area for source in own], bool)
        return np.where(has_row, np.cumsum(has_row) - 1, -1)

    def _triggers(self, slack_kw: Array, searched: Array) -> Iterator[Array]:
        """Share each area's slack among its sources: it is short only if one of them loses more than its share."""
        for sources, slack in zip(self.by_area, slack_kw, strict=True):
            weights = [source.likely_loss_kw for source in sources] if len(sources) > 1 else [1.0] * len(sources)
            spare_kw, total_weight = np.maximum(slack, 0), sum(weights)
            for source, weight in zip(sources, weights, strict=True):
                yield self._trigger(source, (spare_kw * (weight / total_weight)).astype(np.int64), searched)

    def _allowance(self, trigger: Array, row: Array, area: Array, is_sequential: Array) -> Array:
        shape = window_width(len(self.by_area)), self.calendar.times if is_sequential.any() else 0
        allowance = np.zeros(shape, np.int64)
        allowance[len(self.by_area) :] = UNLIMITED_KW  # ties that are out make no area short
        for source in np.flatnonzero(is_sequential):
            most_kw = UNLIMITED_KW // len(self.by_area[area[source]])
            allowance[area[source]] += np.minimum(trigger[row[source]], most_kw)
        by_group = allowance.reshape(len(allowance) // WIDEST_PACK, WIDEST_PACK, shape[1])
        return np.ascontiguousarray(by_group.transpose(0, 2, 1))

    def _min_allowance(self, allowance: Array) -> Array:
        by_weather = allowance.reshape(-1, self.calendar.steps, WIDEST_PACK)
        return np.asarray(np.minimum.reduceat(by_weather, np.arange(0, self.calendar.steps, ALLOWANCE_STEPS), axis=1))

    def finish(self, highest_load_kw: Array, is_evaluated: Array) -> Sources:
        """`highest_load_kw` is [area, time]: the most that an area can need in a step that is to be passed over."""
        slack = self.firm_kw - highest_load_kw
        for number, sources in enumerate(self.by_area):
            slack[number] += sum(source.rating_kw for source in sources)
        always_short = (slack < 0).any(axis=0) & is_evaluated
        trigger_row, steps = self._trigger_rows(), self.calendar.steps
        trigger = np.empty((trigger_row.max(initial=-1) + 1, self.calendar.times), np.int64)
        highest_trigger = np.empty((len(self.all), steps), np.int64)
        for source, own in enumerate(self._triggers(slack, is_evaluated & ~always_short)):
            highest_trigger[source] = own.reshape(-1, steps).max(axis=0)
            if trigger_row[source] >= 0:
                trigger[trigger_row[source]] = own

        area_number = {area.name: number for number, area in enumerate(self.study.areas)}
        area = integers([area_number[source.units[0].area] for source in self.all])
        is_sequential = np.array([source.table_of is None for source in self.all], bool)
        allowance = self._allowance(trigger, trigger_row, area, is_sequential)
        drawn = np.flatnonzero(~is_sequential)
        header = np.zeros((len(self.all), ceil_div(steps, MARK_BITS) * MARK_BITS), np.uint16)
        for source in drawn.tolist():
            header[source, :steps] = highest_header(highest_trigger[source])
        shares = [sorted(self.shared.get(source.units[0].name, {}).items()) for source in self.all]
        return Sources(
            count=len(self.all),
            start=starts_of(self.by_area),
            area=area,
            profile=integers([source.profile for source in self.all]),
            size_mw=np.array([source.size_mw for source in self.all], float),
            output_share=self._output_shares.array(),
            drawn_count=len(drawn),
            drawn=drawn,
            headroom=np.floor(HEADROOM * 2**HEADROOM_BITS).astype(np.int32),
            trigger=trigger,
            trigger_row=trigger_row,
            highest_trigger=trigger if np.array_equal(trigger, highest_trigger) else highest_trigger,
            trigger_header=header,
            allowance_kw=allowance,
            min_allowance_kw=self._min_allowance(allowance),
            always_short=always_short,
            always_short_marks=_as_marks(always_short.reshape(-1, self.calendar.steps)),
            share_start=starts_of(shares),
            share_area=integers([area_number[owner] for owners in shares for owner, _ in owners]),
            share_fraction=np.array([fraction for owners in shares for _, fraction in owners], float),
        )


def _as_marks(flags: Array) -> Array:
    """[row, step] as words of bits, the first step in the lowest."""
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % MARK_BITS)))
    return np.packbits(padded, axis=1, bitorder="little").view("<u8")


def _shares_elsewhere(unit: Unit) -> dict[str, float]:
    owners = unit.owners_pct or {}
    return {area: pct / sum(owners.values()) for area, pct in owners.items() if pct and area != unit.area}

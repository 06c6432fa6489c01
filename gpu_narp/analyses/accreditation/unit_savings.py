"""What a MW more of each unit saves: the dual of its area in each step, as far as the unit is available then."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch.schedule_changes import jointly_owned
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array
from gpu_narp.model.constants import MILLION
from gpu_narp.prepare import Plan
from gpu_narp.prepare.capacity_tables import Block, convolve
from gpu_narp.prepare.maintenance.by_area import weeks_out
from gpu_narp.prepare.sources import weekly_rating_kw
from gpu_narp.sampling.components import Clock, causes_lasting, kept_ppm, own_capacity, profile_ratings_kw, tables_of
from gpu_narp.study import Study, Unit

MAX_KEPT_ENTRIES = 20_000_000  # of the tables of pooled units' chances


def _without_each(kinds: list[Block], others: tuple[Array, Array]) -> Iterator[tuple[Array, Array]]:
    """For each of some units, the table of all the rest. Halving takes n log n convolutions, and never subtracts."""
    if len(kinds) == 1:
        yield others
        return
    first, second = kinds[: len(kinds) // 2], kinds[len(kinds) // 2 :]
    yield from _without_each(first, convolve(second, others=others))
    yield from _without_each(second, convolve(first, others=others))


def shares_given_capacity(blocks: Sequence[Block]) -> tuple[Array, dict[Block, Array]]:
    """Each capacity that some independent units can give, and the mean share of its rating that each then gives."""
    capacity, chance = convolve(blocks)
    kinds, repeats = sorted(set(blocks)), list(blocks)
    for kind in kinds:
        repeats.remove(kind)
    shares = {}
    for kind, (rest_kw, rest_chance) in zip(kinds, _without_each(kinds, convolve(repeats)), strict=True):
        given = np.zeros(len(capacity))
        for size, probability in kind.states:
            at = np.minimum(capacity.searchsorted(rest_kw + size), len(capacity) - 1)
            given += np.bincount(at, probability * rest_chance * size / kind.rating_kw, len(capacity))
        shares[kind] = np.minimum(given / chance, 1)
    return capacity, shares


def _usual_share(unit: Unit) -> float:
    return float(1 - np.mean(unit.unavailability) - unit.derated_rate * unit.derating_pct / 100)


class Shape(NamedTuple):
    """What units have in common if a MW of each is worth the same while they work."""

    dual_column: int  # its area, or after the areas its own, if it is jointly owned
    exposed_source: int  # whose common causes they share, or -1
    weekly: bytes  # the share of the rating in each week
    profile_of: int  # the unit whose series of capacity it is, or -1


class UnitSavings:
    """Of the units of a resolved study."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.units, self.calendar, self.schedule = study.units, plan.calendar, plan.maintenance
        model, number_of = plan.model, {unit.name: number for number, unit in enumerate(study.units)}
        self.of_source = [[number_of[name] for name in names] for names in plan.source_units]
        exposed = {unit: source for source in model.causes.source.tolist() for unit in self.of_source[source]}
        area_of, shapes = {area.name: number for number, area in enumerate(study.areas)}, dict[Shape, int]()
        owned = enumerate(jointly_owned(model).tolist(), len(study.areas))
        own_column = {self.of_source[source][0]: column for column, source in owned}
        self.shape_of = np.zeros(len(study.units), np.int64)
        for number, unit in enumerate(study.units):
            has_profile = unit.has_capacity_series and unit.highest_mw > 0
            own_profile = number if has_profile else -1
            dual_column = own_column.get(number, area_of[unit.area])
            shape = Shape(dual_column, exposed.get(number, -1), self._weekly(unit), own_profile)
            self.shape_of[number] = shapes.setdefault(shape, len(shapes))
        self.shapes = list(shapes)
        sequential = np.flatnonzero(model.outages.table_row[: model.sources.count] < 0)
        self.unit_of_chain = np.array([unit for source in sequential for unit in self.of_source[source]], np.int64)
        self._tables: dict[int, tuple[Array, dict[Block, Array]]] = {}

    def _weekly(self, unit: Unit) -> bytes:
        works = ~weeks_out(self.schedule.get(unit.name, ()))
        if unit.seasonal_capacity_mw is None or not unit.highest_mw:
            return (works * 1.0).tobytes()
        seasonal_mw = np.array(unit.seasonal_capacity_mw)[self.calendar.season_of_week]
        return bytes((works * seasonal_mw / unit.highest_mw).data)

    def _worth_by_shape(self, batch: NumpyBatch, clock: Clock, dual: Array) -> Array:
        """[shape, step]: what a MW of rating saves while the unit itself works."""
        worth, week = dual.T[[shape.dual_column for shape in self.shapes]], self.calendar.week[clock.step]
        lasts = causes_lasting(batch.model, batch.years, clock)
        for row, shape in zip(worth, self.shapes, strict=True):
            if (weekly := np.frombuffer(shape.weekly)).min() < 1:
                row *= weekly[week]
            if shape.profile_of >= 0:
                unit = self.units[shape.profile_of]
                row *= np.take(np.asarray(unit.capacity_mw), clock.time, mode="wrap") / unit.highest_mw
            if shape.exposed_source >= 0:
                row *= kept_ppm(batch.model, shape.exposed_source, lasts) / MILLION
        return np.asarray(worth)

    def _pooled_shares(self, table: int, units: list[Unit], week: int, capacity_kw: Array) -> Iterator[Array | float]:
        blocks = [Block.of(unit, int(weekly_rating_kw(unit, self.calendar, self.schedule)[week])) for unit in units]
        if table not in self._tables and any(block.rating_kw for block in blocks):
            if sum(len(capacity) * len(shares) for capacity, shares in self._tables.values()) > MAX_KEPT_ENTRIES:
                self._tables.clear()
            self._tables[table] = shares_given_capacity([block for block in blocks if block.rating_kw])
        for unit, block in zip(units, blocks, strict=True):
            if block.rating_kw:
                capacity, shares = self._tables[table]
                yield shares[block][capacity.searchsorted(capacity_kw)]
            else:
                yield _usual_share(unit)

    def _drawn_shares(self, batch: NumpyBatch, clock: Clock, source: int) -> Array:
        """[unit of the source, step]: the share of its rating that it gives, or is expected to in its table's draw."""
        model, units = batch.model, [self.units[unit] for unit in self.of_source[source]]
        (capacity_kw,) = own_capacity(model, batch.years, np.array([source]), clock)
        shares = np.full((len(units), len(capacity_kw)), _usual_share(units[0]))
        if model.sources.profile[source] >= 0:
            (rating_kw,) = profile_ratings_kw(model, np.array([source]), clock.time)
            return np.asarray(np.divide(capacity_kw, rating_kw, out=shares, where=rating_kw > 0))
        table_of = np.broadcast_to(tables_of(model, np.array([source]), clock)[0], capacity_kw.shape)
        week = self.calendar.week[clock.step]
        for own in (np.flatnonzero(week == each) for each in np.unique(week)):
            found = self._pooled_shares(int(table_of[own[0]]), units, int(week[own[0]]), capacity_kw[own])
            for row, share in zip(shares, found, strict=True):
                row[own] = share
        return shares

    def __call__(self, batch: NumpyBatch, hours: Array, dual: Array) -> Array:
        """[year of the batch, unit], from rising hours of the batch and their duals, [hour, dual column]."""
        model, years = batch.model, len(batch.years.time_offset)
        clock = Clock.of(model, batch.years, hours)
        worth = self._worth_by_shape(batch, clock, dual)
        cumulative = np.hstack([np.zeros((len(worth), 1)), np.cumsum(worth, axis=1)])
        saved = np.diff(cumulative[:, hours.searchsorted(np.arange(years + 1) * model.step_count)], axis=1).T[
            :, self.shape_of
        ]
        for sojourns in batch.sojourns:
            first = hours.searchsorted(model.index.hour(sojourns.year, sojourns.first))
            end = hours.searchsorted(model.index.hour(sojourns.year, sojourns.end))
            own = np.flatnonzero((end > first) & (sojourns.chain < len(self.unit_of_chain)))
            unit = self.unit_of_chain[sojourns.chain[own]]
            missed = cumulative[self.shape_of[unit], end[own]] - cumulative[self.shape_of[unit], first[own]]
            np.subtract.at(saved, (sojourns.year[own], unit), missed * sojourns.severity[own] / MILLION)
        for source in model.sources.drawn.tolist():
            shape = self.shapes[self.shape_of[self.of_source[source][0]]]
            if len(valued := np.flatnonzero(dual[:, shape.dual_column])):
                shares = self._drawn_shares(batch, Clock(*(column[valued] for column in clock)), source)
                for unit, share in zip(self.of_source[source], shares, strict=True):
                    saved[:, unit] = np.bincount(clock.year[valued], share * worth[self.shape_of[unit], valued], years)
        return np.asarray(saved)

"""The state of sources, ties and stores in chosen hours."""

from typing import NamedTuple

import numpy as np

from cpu_fallback.model import DRAW_BITS, GUIDE_WIDTH, MILLION, Array, Model, Years
from cpu_fallback.philox import HALF, draw, fine_bits


class Clock(NamedTuple):
    """Where some hours lie."""

    year: Array  # of the batch
    step: Array
    time: Array
    draw: Array

    @classmethod
    def of(cls, model: Model, years: Years, hours: Array) -> "Clock":
        year = hours // model.step_count
        step = hours - year * model.step_count
        time = step if model.time_count == model.step_count else years.time_offset[year] + step
        return cls(year, step, time, step if model.steps_per_draw == 1 else step // model.steps_per_draw)

    def pick(self, which: Array) -> "Clock":
        return Clock(*(part[which] for part in self))


def _tables(model: Model, component: Array, time: Array) -> Array:
    if model.table_width == 1:
        return np.asarray(model.table_of[model.table_row[component], 0])
    return np.asarray(model.table_of.take(model.table_row[component] * model.time_count + time))


def _look_up(model: Model, years: Years, component: Array, clock: Clock, coarse: Array, exact: bool) -> Array:
    """Table values. The coarse byte alone gives the lowest value that it allows, and usually the only one."""
    cell = _tables(model, component, clock.time) * GUIDE_WIDTH + coarse
    entry = model.table_guide.take(cell)
    if exact:
        doubt = np.flatnonzero(entry != model.table_guide.ravel()[1:].take(cell))
        row, column = np.divmod(doubt, entry.shape[-1]) if entry.ndim == 2 else (doubt, doubt)
        table, byte = np.divmod(cell.take(doubt), GUIDE_WIDTH)
        fine = fine_bits(model, component.take(row), years.first + clock.year[column], clock.draw[column])
        entry.put(doubt, model.table_key.searchsorted(table << DRAW_BITS | byte << 32 | fine, side="right"))
    return np.asarray(model.table_value.take(entry))


def _amount_out(model: Model, years: Years, component: Array, clock: Clock) -> Array:
    key = (model.channel[component] * len(years.time_offset) + clock.year) * model.step_count + clock.step
    return np.asarray(years.history.amount[years.history.key.searchsorted(key, side="right") - 1])


def _by_kind(model: Model, component: Array, clock: Clock) -> list[tuple[bool, Array | slice, Array, Clock]]:
    """Split a request into drawn components and walked ones. A column of components means every hour for each."""
    is_drawn = (model.table_row[component] >= 0).ravel()
    if is_drawn.all() or not is_drawn.any():
        return [(bool(is_drawn.all()), slice(None), component, clock)]
    return [
        (drawn, which, component[which], clock if component.ndim == 2 else clock.pick(which))
        for drawn, which in ((True, is_drawn), (False, ~is_drawn))
    ]


def source_capacity(model: Model, years: Years, sources: Array, clock: Clock, exact: bool = True) -> Array:
    """Available kW of each source, or a lower bound on it."""
    capacity = np.empty(np.broadcast_shapes(sources.shape, clock.step.shape), np.int64)
    for drawn, which, source, when in _by_kind(model, sources, clock):
        profile = model.source_profile[source]
        rating = model.profile_kw.take(np.maximum(profile, 0) * model.time_count + when.time) if (profile >= 0).any() else 0
        if drawn:
            _, year_count, width = years.coarse.shape
            row = (np.cumsum(model.table_row >= 0) - 1)[source]
            coarse = years.coarse.take(row * (year_count * width) + (when.year * width + when.draw))
            value = _look_up(model, years, source, when, coarse, exact)
            capacity[which] = np.where(profile >= 0, value * rating // MILLION, value) if np.ndim(rating) else value
        else:
            capacity[which] = rating - _amount_out(model, years, source, when)
    return capacity


def _coarse_bytes(model: Model, years: Years, component: Array, clock: Clock) -> Array:
    """One draw holds the bytes of eight consecutive steps, so neighbouring hours share it."""
    year, octet = years.first + clock.year, clock.draw >> 3
    if component.ndim == 1:
        words = draw(model.stream_key, component, year, octet)
        return np.asarray(words.view(np.uint8).take(np.arange(0, 8 * len(words), 8) + (clock.draw & 7)))
    is_new = np.ones(len(octet), bool)
    is_new[1:] = (octet[1:] != octet[:-1]) | (year[1:] != year[:-1])
    words = draw(model.stream_key, component, year[is_new], octet[is_new])
    return np.asarray(words.view(np.uint8).take(8 * (np.cumsum(is_new) - 1) + (clock.draw & 7), axis=1))


def component_state(model: Model, years: Years, components: Array, clock: Clock) -> Array:
    """The state number of ties or stores; 0 is the normal state."""
    state = np.empty(np.broadcast_shapes(components.shape, clock.step.shape), np.int64)
    for drawn, which, component, when in _by_kind(model, components, clock):
        if drawn:
            state[which] = _look_up(model, years, component, when, _coarse_bytes(model, years, component, when), True)
        else:
            state[which] = _amount_out(model, years, component, when)
    return state


def area_capacity(model: Model, by_source: Array, clock: Clock) -> Array:
    capacity = model.firm_kw.take(clock.time, axis=1)
    count = np.diff(model.source_start)
    if (count == 1).all():
        capacity += by_source
        return np.asarray(capacity)
    for rank in range(count.max()):
        areas = np.flatnonzero(count > rank)
        capacity[areas] += by_source[model.source_start[areas] + rank]
    return np.asarray(capacity)


def area_load(model: Model, years: Years, clock: Clock) -> Array:
    load = model.load_kw.take(clock.time, axis=1)
    varied = np.flatnonzero(model.load_variation)
    if len(varied):
        uniform = (draw(model.load_key, varied[:, None], years.first + clock.year, clock.draw) >> HALF) / 2.0**31 - 1.0
        load[varied] = np.rint(load[varied] * (1.0 + model.load_variation[varied, None] * uniform))
    return np.asarray(load)

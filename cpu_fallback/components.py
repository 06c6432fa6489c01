"""The state of sources, ties and stores in chosen hours."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from cpu_fallback.model import DRAW_BITS, GUIDE_WIDTH, MILLION, Array, Model, Years
from cpu_fallback.philox import HALF, draw, fine_bits

Rows: TypeAlias = Callable[[Array], Array]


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


def _tables(model: Model, components: Array, clock: Clock) -> Array:
    """[component, hour], or one column if no table changes during the year."""
    rows = model.table_row[components, None]
    return np.asarray(model.table_of[rows, 0] if model.table_width == 1 else model.table_of[rows, clock.time])


def _refine(model: Model, years: Years, components: Array, clock: Clock, doubt: Array, cell: Array) -> Array:
    """Table values where the coarse byte is not enough. `doubt` are flat places in a [component, hour] matrix."""
    row = doubt // len(clock.step)
    column, table = doubt - row * len(clock.step), cell // GUIDE_WIDTH
    stream = components[row] if len(components) > 1 else components
    key = fine_bits(model, stream, years.first + clock.year[column], clock.draw[column])
    key |= table << DRAW_BITS | (cell - table * GUIDE_WIDTH) << 32
    return np.asarray(model.table_value[model.table_key.searchsorted(key, side="right")])


def _amount_out(model: Model, years: Years, components: Array, clock: Clock) -> Array:
    key = model.channel[components, None] * (len(years.time_offset) * model.step_count)
    key = key + (clock.year * model.step_count + clock.step)
    return np.asarray(years.history.amount[years.history.key.searchsorted(key, side="right") - 1])


def _by_kind(model: Model, components: Array, clock: Clock, drawn: Rows, walked: Rows) -> Array:
    """A row for each component, from the function for its kind."""
    is_drawn = model.table_row[components] >= 0
    if len(components) and (is_drawn == is_drawn[0]).all():
        return (drawn if is_drawn[0] else walked)(components)
    rows = np.empty((len(components), len(clock.step)), np.int64)
    if len(components):
        rows[is_drawn], rows[~is_drawn] = drawn(components[is_drawn]), walked(components[~is_drawn])
    return rows


def source_capacity(model: Model, years: Years, sources: Array, clock: Clock, exact: bool = True) -> Array:
    """Available kW, [source, hour], or a lower bound on it."""

    def rating(sources: Array) -> Array:
        return np.asarray(model.profile_kw.take(model.source_profile[sources, None] * model.time_count + clock.time))

    def drawn(sources: Array) -> Array:
        at = clock.year * years.coarse.shape[2] + clock.draw
        coarse = np.array([years.coarse[row].take(at) for row in model.coarse_row[sources]])
        cell = _tables(model, sources, clock) * GUIDE_WIDTH + coarse
        value: Array = model.guide_value.take(cell)  # the lowest that the byte allows, and usually the only one
        if exact:
            doubt = model.guide_is_open.take(cell).ravel().nonzero()[0]
            value.put(doubt, _refine(model, years, sources, clock, doubt, cell.take(doubt)))
        scaled = np.flatnonzero(model.source_profile[sources] >= 0)
        if len(scaled):
            value[scaled] = value[scaled] * rating(sources[scaled]) // MILLION
        return value

    return _by_kind(
        model, sources, clock, drawn, lambda sources: rating(sources) - _amount_out(model, years, sources, clock)
    )


def _coarse_bytes(model: Model, years: Years, components: Array, clock: Clock) -> Array:
    """One draw holds the bytes of eight consecutive steps, so neighbouring hours share it."""
    year, octet = years.first + clock.year, clock.draw >> 3
    is_new = np.ones(len(octet), bool)
    is_new[1:] = (octet[1:] != octet[:-1]) | (year[1:] != year[:-1])
    new = is_new.nonzero()[0]
    words = draw(model.stream_key, components[:, None], year[new], octet[new])
    return np.asarray(words.view(np.uint8).take(8 * np.cumsum(is_new) - 8 + (clock.draw & 7), axis=1))


def component_state(model: Model, years: Years, components: Array, clock: Clock) -> Array:
    """The state numbers of ties or stores, [component, hour]; 0 is the normal state."""

    def drawn(components: Array) -> Array:
        table, coarse = _tables(model, components, clock), _coarse_bytes(model, years, components, clock)
        odd = (coarse <= model.last_odd_byte[table]).ravel().nonzero()[0]
        cell = table.take(odd // len(clock.step) if table.shape[1] == 1 else odd) * GUIDE_WIDTH + coarse.take(odd)
        doubt = model.guide_is_open.take(cell).nonzero()[0]
        state = np.zeros(coarse.shape, np.uint8)
        state.put(odd, model.guide_value.take(cell))
        state.put(odd[doubt], _refine(model, years, components, clock, odd[doubt], cell[doubt]))
        return state

    return _by_kind(model, components, clock, drawn, lambda components: _amount_out(model, years, components, clock))


def area_capacity(model: Model, by_source: Array, clock: Clock) -> Array:
    capacity: Array = model.firm_kw.take(clock.time, axis=1)
    for area, available in zip(model.source_area.tolist(), by_source, strict=True):
        capacity[area] += available
    return capacity


def area_load(model: Model, years: Years, clock: Clock, areas: slice = slice(None)) -> Array:
    load: Array = model.load_kw[areas].take(clock.time, axis=1)
    spread = model.load_variation[areas]
    if spread.any():
        varied = np.flatnonzero(spread)
        bits = draw(model.load_key[areas], varied[:, None], years.first + clock.year, clock.draw) >> HALF
        load[varied] = np.rint(load[varied] * (1.0 + spread[varied, None] * (bits / 2.0**31 - 1.0)))
    return load

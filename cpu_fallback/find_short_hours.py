"""Find the hours in which some area may be short, without working out any capacity."""

import numpy as np

from cpu_fallback.components import Clock
from cpu_fallback.model import Array, Model, Years, expand
from cpu_fallback.philox import fine_bits

CACHE_BYTES = 2**18


def _by_year(model: Model, years: Years, by_time: Array, part: slice) -> Array:
    by_weather = by_time.reshape(-1, model.step_count)
    return by_weather if len(by_weather) == 1 else by_weather[years.time_offset[part] // model.step_count]


def _low_bytes(model: Model, years: Years, row: int, source: int) -> Array:
    """The hours whose coarse byte does not rule out a draw below the trigger."""
    found = []
    years_per_block = max(1, CACHE_BYTES // model.step_count)
    for first in range(0, len(years.time_offset), years_per_block):
        part = slice(first, first + years_per_block)
        coarse = years.coarse[row, part]
        if model.steps_per_draw > 1:
            coarse = coarse.repeat(model.steps_per_draw, axis=1)
        low = coarse[:, : model.step_count] <= _by_year(model, years, model.trigger_byte[source], part)
        found.append(low.ravel().nonzero()[0] + first * model.step_count)
    return np.concatenate(found)


def _drawn_below_trigger(model: Model, years: Years, row: int, source: int) -> Array:
    hours = _low_bytes(model, years, row, source)
    clock = Clock.of(model, years, hours)
    coarse = years.coarse[row].take(clock.year * years.coarse.shape[2] + clock.draw)
    room = model.trigger[source][clock.time] - (coarse.astype(np.int64) << 32)
    below = room > 0
    doubt = np.flatnonzero(below & (room < 2**32))
    below[doubt] = fine_bits(model, source, years.first + clock.year[doubt], clock.draw[doubt]) < room[doubt]
    return np.asarray(hours[below])


def _outages_above_trigger(model: Model, years: Years, source: int) -> Array:
    key, amount = years.history
    span = len(years.time_offset) * model.step_count
    origin = model.channel[source] * span
    first, last = key.searchsorted([origin, origin + span])
    deep = first + np.flatnonzero(amount[first : min(last, len(key) - 1)] > model.trigger[source].min())
    change, hours = expand(key[deep] - origin, key[deep + 1] - key[deep])
    return np.asarray(hours[amount[deep][change] > model.trigger[source][Clock.of(model, years, hours).time]])


def find_short_hours(model: Model, years: Years) -> Array:
    """Rising hours of the batch that include every one with a short area."""
    marked = np.empty((len(years.time_offset), model.step_count), bool)
    marked[:] = _by_year(model, years, model.always_short, slice(None))
    flat = marked.ravel()
    if not np.array_equal(model.always_short, model.is_evaluated):
        is_drawn = model.table_row[: model.source_count] >= 0
        for row, source in enumerate(np.flatnonzero(is_drawn)):
            flat[_drawn_below_trigger(model, years, row, int(source))] = True
        for source in np.flatnonzero(~is_drawn):
            flat[_outages_above_trigger(model, years, int(source))] = True
    return flat.nonzero()[0]

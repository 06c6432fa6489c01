"""Find the hours in which some area may be short, without working out any capacity."""

import numpy as np

from cpu_fallback.components import Clock
from cpu_fallback.model import Array, Model, Years, expand
from cpu_fallback.philox import coarse_blocks, fine_bits


def _by_year(model: Model, years: Years, by_weather: Array, part: slice) -> Array:
    return by_weather if len(by_weather) == 1 else by_weather[years.time_offset[part] // model.step_count]


def _few_true(flags: Array) -> Array:
    """Like `flatnonzero`, but looks at eight flags at a time."""
    words = flags.ravel().view(np.uint64)
    found = words.astype(bool).nonzero()[0]
    within = words[found].view(bool).nonzero()[0]
    return np.asarray(found[within >> 3] << 3 | within & 7)


def _drawn_below_trigger(model: Model, years: Years, source: int) -> Array:
    width = years.coarse.shape[2] * model.steps_per_draw  # whole blocks of draws, so a little more than a year
    highest = np.zeros((model.time_count // model.step_count, width), np.uint8)
    highest[:, : model.step_count] = model.trigger_byte[source].reshape(len(highest), -1)
    found, low_bytes = [np.zeros(0, np.int64)], [np.zeros(0, np.uint8)]
    is_searched = model.trigger[source].any()
    for part, coarse in coarse_blocks(model, source, years.first, len(years.time_offset)):
        years.coarse[model.coarse_row[source], part] = coarse
        if is_searched:
            by_step = coarse.repeat(model.steps_per_draw, axis=1) if model.steps_per_draw > 1 else coarse
            low = _few_true(by_step <= _by_year(model, years, highest, part))
            found.append(low + part.start * width)
            low_bytes.append(by_step.take(low))
    place = np.concatenate(found)
    year = place // width
    in_year = (place - year * width < model.step_count).nonzero()[0]
    hours = (place - year * (width - model.step_count))[in_year]
    clock = Clock.of(model, years, hours)
    room = model.trigger[source][clock.time] - (np.concatenate(low_bytes)[in_year].astype(np.int64) << 32)
    doubt = np.flatnonzero((room > 0) & (room < 2**32))
    room[doubt] -= fine_bits(model, source, years.first + clock.year[doubt], clock.draw[doubt])
    return np.asarray(hours[np.flatnonzero(room > 0)])


def _outages_above_trigger(model: Model, years: Years, source: int) -> Array:
    key, amount = years.history
    span = len(years.time_offset) * model.step_count
    origin = model.channel[source] * span
    first, last = key.searchsorted([origin, origin + span])
    deep = first + np.flatnonzero(amount[first : min(last, len(key) - 1)] > model.trigger[source].min())
    change, hours = expand(key[deep] - origin, key[deep + 1] - key[deep])
    return np.asarray(hours[amount[deep][change] > model.trigger[source][Clock.of(model, years, hours).time]])


def find_short_hours(model: Model, years: Years) -> list[Array]:
    """For each area, the rising hours of the batch in which outages may make it short. Fills `years.coarse`."""
    suspects = []
    for first, last in zip(model.source_start[:-1].tolist(), model.source_start[1:].tolist(), strict=True):
        found = [
            (_drawn_below_trigger if model.table_row[source] >= 0 else _outages_above_trigger)(model, years, source)
            for source in range(first, last)
        ]
        suspects.append(found[0] if len(found) == 1 else merged(found))
    return suspects


def merged(groups: list[Array]) -> Array:
    hours = np.sort(np.concatenate([np.zeros(0, np.int64), *groups]))
    return np.asarray(hours[np.diff(hours, prepend=-1) > 0])


def all_hours(model: Model, years: Years, suspects: list[Array]) -> Array:
    """The suspects, and the hours in which an area may be short with nothing on outage."""
    if not model.always_short.any():
        return merged(suspects)
    marked = np.empty((len(years.time_offset), model.step_count), bool)
    marked[:] = _by_year(model, years, model.always_short.reshape(-1, model.step_count), slice(None))
    for hours in suspects:
        marked.put(hours, True)
    return marked.ravel().nonzero()[0]

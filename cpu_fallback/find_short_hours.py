"""Find the hours in which some area may be short, without working out any capacity."""

from typing import NamedTuple

import numpy as np

from gpu_narp.model import Array, Model, expand
from gpu_narp.model.constants import CELL_YEARS, DRAW_BITS, WIDEST_PACK
from gpu_narp.sampling.batch import YearDraws
from gpu_narp.sampling.components import Clock
from gpu_narp.sampling.philox import draw
from gpu_narp.sampling.source_draws import as_draw, headroom, own_share

STRETCH = 64


class Suspects(NamedTuple):
    """The hours in which outages may make an area short, and the draws in them if the area has just one source."""

    hours: Array
    draws: Array | None = None


def _drawn_below_trigger(model: Model, years: YearDraws, source: int) -> Suspects:
    """Each step narrows the search: cells by header, cells by their lowest draw, years by byte, years by draw."""
    trigger = model.sources.highest_trigger[source]
    highest = model.sources.trigger_header[source, : model.step_count]
    if not trigger.any():
        return Suspects(np.zeros(0, np.int64))
    headers = years.headers[source]
    by_step = headers.repeat(model.steps_per_draw, axis=1) if model.steps_per_draw > 1 else headers
    place = (by_step[:, : model.step_count] <= highest).ravel().nonzero()[0]
    cell = place // model.step_count
    step = place - cell * model.step_count
    header, cell = by_step[cell, step], cell + years.first // CELL_YEARS
    draw_number = step // model.steps_per_draw
    room = headroom(model, source, cell, draw_number, header)
    gate = 256.0 + 1e-6 - (256.0 - trigger[step] / 2.0 ** (DRAW_BITS - 8)) / room
    low = (gate > 0).nonzero()[0]
    cell, step, draw_number, header, room = (values[low] for values in (cell, step, draw_number, header, room))

    words = draw(model.outages.stream_key, source, 2 * cell + np.arange(2)[:, None], draw_number)
    coarse = words.T.copy().view(np.uint8)
    may_be_low = coarse <= np.minimum(gate[low], 255).astype(np.uint8)[:, None]
    may_be_low.put(np.arange(0, coarse.size, CELL_YEARS) + (header & 15), False)
    other = may_be_low.ravel().nonzero()[0]
    owner = other >> 4
    other_year = cell[owner] * CELL_YEARS + (other & 15)
    other_room = room[owner] * own_share(model, source, other_year, draw_number[owner], coarse.take(other))

    year = np.concatenate([cell * CELL_YEARS + (header & 15), other_year]) - years.first
    step, draws = np.concatenate([step, step[owner]]), as_draw(np.concatenate([room, other_room]))
    time = step if model.time_count == model.step_count else years.time_offset.take(year, mode="clip") + step
    row = model.sources.trigger_row[source]
    own_trigger = model.sources.trigger[row][time] if row >= 0 else trigger[step] * model.is_evaluated[time]
    hit = ((draws < own_trigger) & (year >= 0) & (year < len(years.time_offset))).nonzero()[0]
    return Suspects(model.index.hour(year[hit], step[hit]), draws[hit])


def _outages_above_trigger(model: Model, years: YearDraws, source: int) -> Array:
    key, amount = years.history
    area = model.sources.area[source]
    sequential_count = (model.outages.table_row[slice(*model.sources.start[area : area + 2])] < 0).sum()
    trigger = model.sources.allowance_kw[area // WIDEST_PACK, :, area % WIDEST_PACK] // sequential_count
    span = len(years.time_offset) * model.step_count
    origin = model.outages.channel[source] * span
    first, last = key.searchsorted([origin, origin + span])
    deep = first + np.flatnonzero(amount[first : min(last, len(key) - 1)] > trigger.min())
    start, length = key[deep] - origin, key[deep + 1] - key[deep]
    # Most deep outages fall in weeks of low load: compare each with the lowest trigger of the stretch that it lies in.
    lowest = np.minimum.reduceat(trigger, np.arange(0, model.time_count, STRETCH))
    lowest = np.minimum(lowest, np.append(lowest[1:], lowest[-1]))
    matters = (length > STRETCH) | (amount[deep] > lowest[Clock.of(model, years, start).time // STRETCH])
    deep = deep[matters]
    change, hours = expand(start[matters], length[matters])
    return np.asarray(hours[amount[deep][change] > trigger[Clock.of(model, years, hours).time]])


def find_short_hours(model: Model, years: YearDraws) -> list[Suspects]:
    """The suspects of each area."""
    suspects = []
    for first, last in zip(model.sources.start[:-1].tolist(), model.sources.start[1:].tolist(), strict=True):
        found = [
            _drawn_below_trigger(model, years, source)
            if model.outages.table_row[source] >= 0
            else Suspects(_outages_above_trigger(model, years, source))
            for source in range(first, last)
        ]
        suspects.append(found[0] if len(found) == 1 else Suspects(merged([each.hours for each in found])))
    return suspects


def merged(groups: list[Array]) -> Array:
    """The hours of several groups, rising, and each once."""
    hours = np.sort(np.concatenate([np.zeros(0, np.int64), *groups]))
    return np.asarray(hours[np.diff(hours, prepend=-1) > 0])


def _hours_of_causes(model: Model, years: YearDraws) -> Array:
    """The evaluated hours in which a common cause lasts, once for each cause. Causes have the last channels."""
    key, amount = years.history
    span = len(years.time_offset) * model.step_count
    first = key.searchsorted(model.outages.channel[model.causes.first_component] * span)
    sojourns = first + np.flatnonzero(amount[first:-1])
    hours = expand(key[sojourns], key[sojourns + 1] - key[sojourns])[1] % span
    return np.asarray(hours[model.is_evaluated[Clock.of(model, years, hours).time]])


def all_hours(model: Model, years: YearDraws, suspects: list[Array]) -> Array:
    """The suspects, and the hours in which an area may be short with none of its own units on outage."""
    if model.causes.count:
        suspects = [*suspects, _hours_of_causes(model, years)]
    if not model.sources.always_short.any():
        return merged(suspects)
    # Step by step rather than year by year, because the years of a step share draws.
    weather_year = years.time_offset // model.step_count
    marked = model.sources.always_short.reshape(-1, model.step_count).T.take(weather_year, axis=1)
    for hours in suspects:
        year, step = model.index.split_hour(hours)
        marked[step, year] = True
    every_hour = model.index.hour(np.arange(len(years.time_offset)), np.arange(model.step_count)[:, None])
    return np.asarray(every_hour[marked])


def suspected_hours(model: Model, years: YearDraws, suspects: list[Suspects]) -> Array:
    """All the hours in which any area may be short."""
    return all_hours(model, years, [each.hours for each in suspects])

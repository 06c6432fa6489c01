"""Outages with duration: each walker alternates between spells in service and spells out."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_narp.model import Array, Model, expand
from gpu_narp.model.constants import DRAW_BITS, FINE, MILLION, SEVERITY, Spell
from gpu_narp.sampling.batch import History
from gpu_narp.sampling.philox import HALF, LOW, draw

CACHE_WALKS = 24_000


class Spells(NamedTuple):
    """Outages, each from its `first` step until before its `end`."""

    walker: Array
    year: Array  # of the batch
    first: Array
    end: Array
    severity: Array  # parts per million of a unit's rating, or a state number


def exponential(model: Model, bits: Array) -> Array:
    """-ln((bits + 1/2) / 2**32) times 2**32, in integers so that every machine agrees."""
    odd = 2 * bits.view(np.int64) + 1
    shift = 1023 + 32 - (odd.astype(np.float64).view(np.int64) >> 52)
    mantissa = (odd << shift) - 2**32
    point, rest = mantissa >> 20, mantissa & (2**20 - 1)
    upper = model.walkers.log_table[point]
    return np.asarray(
        shift * model.walkers.log_table[0] + upper - ((upper - model.walkers.log_table[1:][point]) * rest >> 20)
    )


def _spell_length(model: Model, hazard: Array, time: Array, bits: Array) -> Array:
    """Steps until the hazard met after `time` passes an exponential draw."""
    wanted = exponential(model, bits)
    # Both are far below 2**53, so this is the integer quotient, and much faster.
    length = (wanted / np.maximum(hazard, 1)).astype(np.int64) + 1
    if len(hazard) and hazard.min() <= 0:
        length[hazard == 0] = model.step_count
        tabled = np.flatnonzero(hazard < 0)
        cumulative = model.walkers.cumulative_hazard.ravel()
        start = (-1 - hazard[tabled]) * (model.time_count + 1) + time[tabled]
        length[tabled] = cumulative.searchsorted(cumulative[start] + wanted[tabled], side="right") - start
    return np.asarray(length)


def _spells(model: Model, first_year: int, time_offset: Array, walker: Array, year: Array) -> tuple[Array, ...]:
    """Every outage of the walkers in their years, as walker, year, cycle number, first step and end step."""
    chance = (draw(model.walkers.key, walker, first_year + year, FINE) >> HALF).view(np.int64)
    starts_out = chance < model.walkers.starts_out[walker, time_offset[year] // model.step_count]
    hazards, follows_time = model.walkers.hazard.T.copy(), len(model.walkers.cumulative_hazard) > 0
    step = np.zeros_like(walker)
    spells = []
    cycle = 0
    while len(walker):
        bits = draw(model.walkers.key, walker, first_year + year, cycle)
        time = np.where(model.walkers.ages[walker], 0, time_offset[year] + step) if follows_time else step
        in_service = _spell_length(
            model, hazards[Spell.FAILURE if cycle else Spell.FIRST_FAILURE][walker], time, bits >> HALF
        )
        step = step + (in_service if cycle else in_service * ~starts_out)
        fails = (step < model.step_count).nonzero()[0]
        walker, year, step = walker[fails], year[fails], step[fails]
        time = time_offset[year] + step if follows_time else step
        end = np.minimum(
            step + _spell_length(model, hazards[Spell.REPAIR][walker], time, bits[fails] & LOW), model.step_count
        )
        spells.append((walker, year, np.full(len(walker), cycle), step, end))
        step = end
        cycle += 1
    return tuple(np.concatenate(column) for column in zip(*spells, strict=True))


def _severity(model: Model, walker: Array, year: Array, cycle: Array) -> Array:
    table = model.walkers.severity[walker]
    entry = model.tables.guide[:, 0][table]
    varied = np.flatnonzero(entry != model.tables.guide[:, -1][table])
    bits = draw(model.walkers.key, walker[varied], year[varied], cycle[varied] | SEVERITY) >> np.uint64(64 - DRAW_BITS)
    entry[varied] = model.tables.key.searchsorted(table[varied] << DRAW_BITS | bits.view(np.int64), side="right")
    return np.asarray(model.tables.value[entry])


def _changes(model: Model, time_offset: Array, spells: Spells) -> History:
    walker, year, first, end, severity = spells
    origin = (model.walkers.channel[walker] * len(time_offset) + year) * model.step_count
    piece = walker
    if len(model.walkers.rating_kw) > model.walkers.count:  # cut each outage where the rating changes
        base = walker * model.time_count + time_offset[year]
        piece = model.walkers.rating_key.searchsorted(base + first, side="right") - 1
        spell, piece = expand(piece, model.walkers.rating_key.searchsorted(base + end) - piece)
        first = np.maximum(first[spell], model.walkers.rating_key[piece] - base[spell])
        end = np.minimum(end[spell], np.append(model.walkers.rating_key[1:], 2**62)[piece] - base[spell])
        origin, severity = origin[spell], severity[spell]
    amount = model.walkers.rating_kw[piece] * severity // MILLION
    key = np.concatenate([origin + first, origin + end])
    index_bits = len(key).bit_length()
    packed = np.sort(key << index_bits | np.arange(len(key)))  # far faster than argsort
    return History(packed >> index_bits, np.cumsum(np.concatenate([amount, -amount])[packed & 2**index_bits - 1]))


def outage_spells(model: Model, first_year: int, time_offset: Array) -> Iterator[Spells]:
    """Every outage of some years, in parts of bounded size that go through the channels in order."""
    starts = model.walkers.channel.searchsorted(np.arange(model.walkers.channel_count + 1))
    channel, year = np.divmod(np.arange(model.walkers.channel_count * len(time_offset)), len(time_offset))
    count = np.diff(starts)[channel]
    cuts = np.flatnonzero(np.diff(np.cumsum(count) // CACHE_WALKS)) + 1
    for part in np.split(np.arange(len(count)), cuts) if len(count) else ():
        at, walker = expand(starts[channel[part]], count[part])
        walker, own_year, cycle, first, end = _spells(model, first_year, time_offset, walker, year[part][at])
        yield Spells(walker, own_year, first, end, _severity(model, walker, first_year + own_year, cycle))


def history_of(model: Model, time_offset: Array, spells: Iterable[Spells]) -> History:
    """The amount out in each channel."""
    parts = [History(np.zeros(1, np.int64), np.zeros(1, np.int64))]
    parts += [_changes(model, time_offset, part) for part in spells]
    return History(*map(np.concatenate, zip(*parts, strict=True)))

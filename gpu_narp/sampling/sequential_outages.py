"""Outages with duration: each sequential component alternates between a time to failure and one to repair."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_narp.model import Array, Model, expand
from gpu_narp.model.constants import DRAW_BITS, FINE, MILLION, SEVERITY, Sojourn
from gpu_narp.sampling.batch import History
from gpu_narp.sampling.philox import HALF, LOW, draw

CACHE_WALKS = 24_000


class Sojourns(NamedTuple):
    """Outages, each from its `first` step until before its `end`."""

    chain: Array
    year: Array  # of the batch
    first: Array
    end: Array
    severity: Array  # parts per million of a unit's rating, or a state number

    def within(self, first_step: Array, end_step: Array) -> "Sojourns":
        """Those that overlap some steps of each year."""
        overlapping = np.flatnonzero((self.end > first_step[self.year]) & (self.first < end_step[self.year]))
        return Sojourns(*(column[overlapping] for column in self))


def exponential(model: Model, bits: Array) -> Array:
    """-ln((bits + 1/2) / 2**32) times 2**32, in integers so that every machine agrees."""
    odd = 2 * bits.view(np.int64) + 1
    shift = 1023 + 32 - (odd.astype(np.float64).view(np.int64) >> 52)
    mantissa = (odd << shift) - 2**32
    point, rest = mantissa >> 20, mantissa & (2**20 - 1)
    upper = model.sequential.log_table[point]
    interpolated = upper - ((upper - model.sequential.log_table[1:][point]) * rest >> 20)
    return np.asarray(shift * model.sequential.log_table[0] + interpolated)


def _sojourn_length(model: Model, hazard: Array, time: Array, bits: Array) -> Array:
    """Steps until the hazard met after `time` passes an exponential draw."""
    wanted = exponential(model, bits)
    # Both are far below 2**53, so this is the integer quotient, and much faster.
    length = (wanted / np.maximum(hazard, 1)).astype(np.int64) + 1
    if len(hazard) and hazard.min() <= 0:
        length[hazard == 0] = model.step_count
        tabled = np.flatnonzero(hazard < 0)
        cumulative = model.sequential.cumulative_hazard.ravel()
        start = (-1 - hazard[tabled]) * (model.time_count + 1) + time[tabled]
        length[tabled] = cumulative.searchsorted(cumulative[start] + wanted[tabled], side="right") - start
    return np.asarray(length)


def _sojourns(
    model: Model, first_year: int, time_offset: Array, end_step: Array, chain: Array, year: Array
) -> tuple[Array, ...]:
    """Every outage of some chains in their years, as its chain, year, cycle number, first step and end step."""
    chance = (draw(model.sequential.key, chain, first_year + year, FINE) >> HALF).view(np.int64)
    starts_out = chance < model.sequential.starts_out[chain, time_offset[year] // model.step_count]
    hazards, follows_time = model.sequential.hazard.T.copy(), len(model.sequential.cumulative_hazard) > 0
    step = np.zeros_like(chain)
    sojourns = []
    cycle = 0
    while len(chain):
        bits = draw(model.sequential.key, chain, first_year + year, cycle)
        time = time_offset[year] + step * ~model.sequential.ages[chain] if follows_time else step
        failure_hazard = hazards[Sojourn.FAILURE if cycle else Sojourn.FIRST_FAILURE][chain]
        in_service = _sojourn_length(model, failure_hazard, time, bits >> HALF)
        step = step + (in_service if cycle else in_service * ~starts_out)
        fails = (step < end_step[year]).nonzero()[0]
        chain, year, step = chain[fails], year[fails], step[fails]
        time = time_offset[year] + step if follows_time else step
        time_to_repair = _sojourn_length(model, hazards[Sojourn.REPAIR][chain], time, bits[fails] & LOW)
        end = np.minimum(step + time_to_repair, model.step_count)
        sojourns.append((chain, year, np.full(len(chain), cycle), step, end))
        step = end
        cycle += 1
    return tuple(np.concatenate(column) for column in zip(*sojourns, strict=True))


def _severity(model: Model, chain: Array, year: Array, cycle: Array) -> Array:
    table = model.sequential.severity[chain]
    entry = model.tables.guide[:, 0][table]
    varied = np.flatnonzero(entry != model.tables.guide[:, -1][table])
    word = draw(model.sequential.key, chain[varied], year[varied], cycle[varied] | SEVERITY)
    bits = word >> np.uint64(64 - DRAW_BITS)
    entry[varied] = model.tables.key.searchsorted(table[varied] << DRAW_BITS | bits.view(np.int64), side="right")
    return np.asarray(model.tables.value[entry])


def _pieces(model: Model, sojourns: Sojourns) -> Sojourns:
    """The outages, cut wherever their rating may change: at each step with a profile, and else at each week."""
    chain, year, first, end, severity = sojourns
    varies, has_profile = model.sequential.sure_loss[chain] < 0, model.sequential.profile[chain] >= 0
    if not varies.any():
        return sojourns
    first_piece, last_piece = (np.where(has_profile, step, model.week[step]) for step in (first, end - 1))
    own, piece = expand(first_piece, 1 + varies * (last_piece - first_piece))
    first, end, by_step = first[own], end[own], has_profile[own]
    by_week = np.flatnonzero(varies[own] & ~by_step)
    first[by_week] = np.maximum(first[by_week], model.week_start[piece[by_week]])
    end[by_week] = np.minimum(end[by_week], model.week_start[piece[by_week] + 1])
    first[by_step], end[by_step] = piece[by_step], piece[by_step] + 1
    lasts = first < end  # a week may have no step
    return Sojourns(*(column[lasts] for column in (chain[own], year[own], first, end, severity[own])))


def _ratings_kw(model: Model, chain: Array, time_offset: Array, step: Array) -> Array:
    rating_mw = model.sequential.size_mw[model.sequential.size_row[chain], model.week[step]]
    scaled = np.flatnonzero(model.sequential.profile[chain] >= 0)
    rating_mw[scaled] *= model.output_share[model.sequential.profile[chain[scaled]], time_offset[scaled] + step[scaled]]
    return np.asarray(np.rint(rating_mw * 1000.0), np.int64)


def _changes(model: Model, time_offset: Array, sojourns: Sojourns) -> History:
    chain, year, first, end, severity = _pieces(model, sojourns)
    origin = (model.sequential.channel[chain] * len(time_offset) + year) * model.step_count
    amount = _ratings_kw(model, chain, time_offset[year], first) * severity // MILLION
    key = np.concatenate([origin + first, origin + end])
    index_bits = len(key).bit_length()
    packed = np.sort(key << index_bits | np.arange(len(key)))  # far faster than argsort
    return History(packed >> index_bits, np.cumsum(np.concatenate([amount, -amount])[packed & 2**index_bits - 1]))


def outage_sojourns(
    model: Model, first_year: int, time_offset: Array, end_step: Array | None = None
) -> Iterator[Sojourns]:
    """Every outage of some years, or each that begins before the `end_step` of its year.

    They come in parts of bounded size that go through the channels in order.
    """
    end_step = np.full(len(time_offset), model.step_count) if end_step is None else end_step
    years = np.flatnonzero(end_step)
    starts = model.sequential.channel.searchsorted(np.arange(model.sequential.channel_count + 1))
    channel, year = (
        np.arange(model.sequential.channel_count).repeat(len(years)),
        np.tile(years, model.sequential.channel_count),
    )
    count = np.diff(starts)[channel]
    cuts = np.flatnonzero(np.diff(np.cumsum(count) // CACHE_WALKS)) + 1
    for part in np.split(np.arange(len(count)), cuts) if len(count) else ():
        at, chain = expand(starts[channel[part]], count[part])
        chain, own_year, cycle, first, end = _sojourns(model, first_year, time_offset, end_step, chain, year[part][at])
        yield Sojourns(chain, own_year, first, end, _severity(model, chain, first_year + own_year, cycle))


def history_of(model: Model, time_offset: Array, sojourns: Iterable[Sojourns]) -> History:
    """The amount out in each channel."""
    parts = [History(np.zeros(1, np.int64), np.zeros(1, np.int64))]
    parts += [_changes(model, time_offset, part) for part in sojourns]
    return History(*map(np.concatenate, zip(*parts, strict=True)))

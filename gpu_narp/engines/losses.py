"""The steps in which each place loses load, and the days and events that they make."""

import numpy as np

from gpu_narp.engines.year_block import Events, Losses
from gpu_narp.model import Array, Model
from gpu_narp.model.arrays import flat_index
from gpu_narp.model.constants import Total


def losses_in_order(model: Model, shed_notes: Array) -> Losses:
    """From rows of position, place, cause and W."""
    position, place, cause, shed_w = shed_notes
    year, level, step = model.index.split(position)
    # One key sorts several times faster than four, and the notes of a year mostly lie together already.
    shape = (year.max(initial=0) + 1, model.level_count, model.areas.count + 1, model.step_count)
    order = flat_index((year, level, place, step), shape).argsort(kind="stable")
    return Losses(year, level, place, step, shed_w, cause).take(order)


def begins(losses: Losses, is_apart: Array) -> Array:
    """The numbers of the losses that begin a year, level or place, or that lie apart from the one before."""
    is_apart[:1] = True
    for column in (losses.year, losses.level, losses.place):
        is_apart[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_apart)


def count_by_place(rows: Losses | Events, shape: tuple[int, ...], which: Array | slice = slice(None)) -> Array:
    """[year, level, place]: how many of some rows each has."""
    cell = (rows.year[which] * shape[1] + rows.level[which]) * shape[2] + rows.place[which]
    return np.bincount(cell, minlength=int(np.prod(shape))).reshape(shape)


def first_of_each_day(losses: Losses, day_of_step: Array) -> Array:
    """The numbers of the losses that make a day one with a loss."""
    return begins(losses, np.diff(day_of_step[losses.step], prepend=0) != 0)


def totals_of(losses: Losses, is_peak: Array, shape: tuple[int, ...]) -> Array:
    """[year, level, place, cause, Total], from whether each loss is in a peak hour."""
    totals = np.zeros(shape, np.int64)
    for total, amount in {
        Total.LOSS_STEPS: np.ones_like(losses.step),
        Total.SHED_W: losses.shed_w,
        Total.PEAK_LOSS_STEPS: is_peak.astype(np.int64),
        Total.PEAK_SHED_W: losses.shed_w * is_peak,
    }.items():
        np.add.at(totals[..., total], (losses.year, losses.level, losses.place, losses.cause), amount)
    return totals


def events_of(losses: Losses) -> Events:
    """The runs of consecutive steps. The cause of each is that of most of its energy."""
    first = begins(losses, np.diff(losses.step, prepend=0) != 1)
    shed_w = np.add.reduceat(losses.shed_w, first)
    return Events(
        year=losses.year[first],
        level=losses.level[first],
        place=losses.place[first],
        first_step=losses.step[first],
        steps=np.diff(first, append=len(losses.step)),
        peak_w=np.maximum.reduceat(losses.shed_w, first),
        shed_w=shed_w,
        cause=(2 * np.add.reduceat(losses.shed_w * losses.cause, first) > shed_w).astype(np.int64),
    )

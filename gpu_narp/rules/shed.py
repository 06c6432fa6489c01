"""How the outcome of a step is counted: its shed, its full ties, and what it adds to the totals of its year."""

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import AT_LIMIT_MW, NEGLIGIBLE_SHED_W

AT_LIMIT_KW = 1000 * AT_LIMIT_MW


def counted_shed_w(shed_w: Array) -> Array:
    """In whole watts, and 0 where it is negligible."""
    shed_w = np.rint(shed_w)
    return np.asarray(shed_w * (shed_w > NEGLIGIBLE_SHED_W))


def outcome_rows(shed_w: Array, lacks_generation: Array) -> Array:
    """Each area's shed in whole watts, then a row that is 1 where the pool has enough generation."""
    return np.vstack([counted_shed_w(shed_w), ~lacks_generation])


def has_loss(shed_mw: Array) -> Array:
    """From [area, hour]: whether any area's shed is more than negligible."""
    return np.asarray(counted_shed_w(shed_mw * 1e6).any(axis=0))


def full_ties(flow_kw: Array, forward_kw: Array, reverse_kw: Array, admittance: Array) -> Array:
    """1 at the forward limit, plus 2 at the reverse limit. An open tie is at neither."""
    at_forward, at_reverse = flow_kw >= forward_kw - AT_LIMIT_KW, flow_kw <= AT_LIMIT_KW - reverse_kw
    return np.asarray((at_forward + at_reverse * np.uint8(2)) * (admittance != 0))


def as_directions(full: Array) -> Array:
    """[hour, tie, direction] from `full_ties`."""
    return (full.T[..., None].astype(np.uint8) & np.array([1, 2], np.uint8)).astype(bool)


def accumulate_hours(
    model: Model, time_offset: Array, hours: Array, level: int | Array, outcome: Array, totals: Array
) -> None:
    """Add to `totals[year, level, area or pool, cause, Total]`."""
    year, step = model.index.split_hour(hours)
    shed = outcome[: model.areas.count + 1].astype(np.int64)
    cause = shed[-1].copy()
    shed[-1] = shed[:-1].sum(axis=0)
    area, column = np.nonzero(shed)
    amount = shed[area, column]
    is_peak = model.is_peak[time_offset[year] + step][column].astype(np.int64)
    cell = ((year * model.level_count + level)[column] * (model.areas.count + 1) + area) * 2 + cause[column]
    for total, value in enumerate([np.ones_like(amount), amount, is_peak, amount * is_peak]):
        np.add.at(totals.reshape(-1), cell * totals.shape[-1] + total, value)

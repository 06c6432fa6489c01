"""Add settled hours to the totals of their years."""

import numpy as np

from gpu_narp.model import Array, Model


def accumulate_hours(
    model: Model, time_offset: Array, hours: Array, level: int | Array, outcome: Array, totals: Array
) -> None:
    """Add to `totals[year, level, area or pool, cause, Total]`."""
    year, step = np.divmod(hours, model.step_count)
    shed = outcome[: model.areas.count + 1].astype(np.int64)
    cause = shed[-1].copy()
    shed[-1] = shed[:-1].sum(axis=0)
    area, column = np.nonzero(shed)
    amount = shed[area, column]
    is_peak = model.is_peak[time_offset[year] + step][column].astype(np.int64)
    cell = ((year * model.level_count + level)[column] * (model.areas.count + 1) + area) * 2 + cause[column]
    for total, value in enumerate([np.ones_like(amount), amount, is_peak, amount * is_peak]):
        np.add.at(totals.reshape(-1), cell * totals.shape[-1] + total, value)

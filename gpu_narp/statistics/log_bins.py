"""Distributions of amounts above zero, in bins 4% wide that also keep the sum of what fell in them."""

from typing import Any

import numpy as np

from gpu_narp.model.arrays import flat_index
from gpu_narp.study.fields import Array

BINS_PER_OCTAVE = 16


def add_at(total: Array, cell: tuple[Any, ...], amounts: Array) -> None:
    """`np.add.at` is several times faster with one flat index."""
    if len(amounts):
        np.add.at(total.reshape(-1), flat_index(cell, total.shape), amounts)


def log_bin(amounts: Array, smallest: float, bins: int) -> Array:
    """The bin of each amount. The first and the last are open."""
    return np.asarray(np.clip(np.log2(amounts / smallest) * BINS_PER_OCTAVE, 0, bins - 1), np.int64)


def percentile(share: float, weight: Array, total: Array, weight_of_zero: float = 0.0) -> float:
    """The least amount that this share does not exceed, as the mean of its bin. Arrays have each bin's sums."""
    cumulative = weight_of_zero + np.cumsum(weight)
    wanted = share * cumulative[-1] * (1 - 1e-12)
    if wanted <= weight_of_zero:
        return 0.0
    found = int(cumulative.searchsorted(wanted))
    return float(total[found] / weight[found])

"""Distributions over the years whose bins are chosen from the data.

Years are counted by the first two digits of their value. Up to twenty bins of a round width have edges of at most two
digits, so the counts can be gathered into them exactly.
"""

import numpy as np

from gpu_narp.results.places import Histogram
from gpu_narp.study.fields import Array

LEAST_EXPONENT, DECADES, PER_DECADE = -3, 12, 90  # so from 0.01 to 10^10
FINE_BINS = DECADES * PER_DECADE
MAX_BINS = 20
SHARE_IN_LAST_BIN = 0.05  # at most, of the years that lose any load
ROUNDING = 1 + 1e-9


def fine_bin(values: Array) -> Array:
    """Of values above 0."""
    decade = np.clip(np.floor(np.log10(values * ROUNDING)) - 1 - LEAST_EXPONENT, 0, DECADES - 1)
    digits = np.clip(values * ROUNDING / 10.0 ** (decade + LEAST_EXPONENT), 10, 99).astype(np.int64)
    return np.asarray(decade.astype(np.int64) * PER_DECADE + digits - 10)


def _round_width(least: float) -> float:
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(f"{step * power:.1g}" for step in (1, 2, 5, 10) if step * power * ROUNDING >= least))


def histogram(shares: Array, least_width: float) -> Histogram:
    """From the share of years in each fine bin. A count has no bins narrower than `least_width`."""
    found = np.flatnonzero(shares)
    if not len(found):
        return Histogram(none=1.0, bin_width=least_width or 1.0, shares=[], is_last_open=False)
    decade, digits = np.divmod(found, PER_DECADE)
    starts, lossy = (digits + 10) * 10.0 ** (decade + LEAST_EXPONENT), shares[found]
    usual_top = starts[np.cumsum(lossy).searchsorted((1 - SHARE_IN_LAST_BIN) * lossy.sum() / ROUNDING)]
    width = _round_width(max(usual_top / (MAX_BINS - 1), least_width))
    number = (starts * ROUNDING / width).astype(np.int64)
    binned = np.bincount(np.minimum(number, MAX_BINS), lossy)
    return Histogram(
        none=max(round(1 - lossy.sum(), 12), 0.0),
        bin_width=width,
        shares=binned.tolist(),
        is_last_open=len(binned) > MAX_BINS,
    )

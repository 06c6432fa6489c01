"""Draws the states of some steps again, with NumPy, after any engine has simulated their years."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.numpy_batch import NumpyBatch, batch_years
from gpu_narp.model import Array


def redrawn(
    recorded: BatchRecorder, year: Array, keeps_sojourns: bool = False
) -> Iterator[tuple[NumpyBatch, int, slice]]:
    """Batches that cover some rising years, each with its first recorded year and its slice of `year`."""
    first, max_years = 0, batch_years(recorded.model)
    while first < len(year):
        last = int(np.searchsorted(year, year[first] + max_years))
        covered = slice(int(year[first]), int(year[last - 1]) + 1)
        first_year = recorded.first_year + covered.start
        batch = NumpyBatch(recorded.model, first_year, recorded.time_offset[covered], keeps_sojourns)
        yield batch, covered.start, slice(first, last)
        first = last

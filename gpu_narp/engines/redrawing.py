"""Draws the states of some steps again, with NumPy, after any engine has simulated their years."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.engines.batch_recorder import Ledger
from gpu_narp.engines.numpy_batch import TwinBatch, batch_years
from gpu_narp.model import Array


def redrawn(ledger: Ledger, year: Array, keeps_spells: bool = False) -> Iterator[tuple[TwinBatch, int, slice]]:
    """Batches that cover some rising years of a ledger: each with its first year there, and its part of those."""
    first, most_years = 0, batch_years(ledger.model)
    while first < len(year):
        last = int(np.searchsorted(year, year[first] + most_years))
        covered = slice(int(year[first]), int(year[last - 1]) + 1)
        batch = TwinBatch(ledger.model, ledger.first_year + covered.start, ledger.time_offset[covered], keeps_spells)
        yield batch, covered.start, slice(first, last)
        first = last

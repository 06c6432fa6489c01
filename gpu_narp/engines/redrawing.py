"""Draws the states of some steps again, with NumPy, after any engine has simulated their years."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.numpy_batch import NumpyBatch, batch_years
from gpu_narp.model import Array
from gpu_narp.sampling.sequential_outages import outage_sojourns


class Redrawn:
    """Some of a batch recorder's years, up to the last of some rising positions in each."""

    def __init__(self, recorded: BatchRecorder, position: Array) -> None:
        self.model, self.position = recorded.model, position
        year = self.model.index.split(position)[0]
        self.first_year = int(year[0])  # of the batch recorder
        self._time_offset = recorded.time_offset[self.first_year : int(year[-1]) + 1]
        self._year_of_run = recorded.first_year + self.first_year
        _, end_step = self._steps_of_years(position)
        self._sojourns = list(outage_sojourns(self.model, self._year_of_run, self._time_offset, end_step))

    def _steps_of_years(self, position: Array) -> tuple[Array, Array]:
        """[year]: the first step of some positions, and the one after the last."""
        year, _, step = self.model.index.split(position)
        first, end = np.full(len(self._time_offset), self.model.step_count), np.zeros(len(self._time_offset), np.int64)
        np.minimum.at(first, year - self.first_year, step)
        np.maximum.at(end, year - self.first_year, step + 1)
        return first, end

    def hours(self, position: Array) -> Array:
        """Those of its batches."""
        year, _, step = self.model.index.split(position)
        return np.asarray(self.model.index.hour(year - self.first_year, step))

    def batch_for(self, position: Array) -> NumpyBatch:
        """One that knows the states of these positions, and need not know any others."""
        first, end = self._steps_of_years(position)
        sojourns = [part.within(first, end) for part in self._sojourns]
        return NumpyBatch(self.model, self._year_of_run, self._time_offset, sojourns)


def redrawn(recorded: BatchRecorder, position: Array) -> Iterator[Redrawn]:
    """Covers some rising positions, in parts of bounded size."""
    year = recorded.model.index.split(position)[0]
    share_with_outages = len(np.unique(year)) / len(recorded.time_offset)
    first, max_years = 0, batch_years(recorded.model, share_with_outages)
    while first < len(year):
        last = int(np.searchsorted(year, year[first] + max_years))
        yield Redrawn(recorded, position[first:last])
        first = last

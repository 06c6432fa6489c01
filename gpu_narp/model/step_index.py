"""Numbers the steps of a batch of years, so that one integer says which year, load level and step is meant."""

from dataclasses import dataclass

import numpy as np

from gpu_narp.model.arrays import Array


def _divided(number: Array | int, divisor: int) -> tuple[Array, Array]:
    quotient = np.asarray(number // divisor)
    return quotient, number - quotient * divisor  # several times faster than np.divmod


@dataclass(frozen=True)
class StepIndex:
    """A *position* counts the steps of every trajectory: years first, and then load levels.

    Outages are the same at every load level, so sampling uses an *hour*, which counts only the steps of every year.
    """

    level_count: int
    step_count: int

    def position(self, year: Array | int, level: Array | int = 0, step: Array | int = 0) -> Array:
        """Pack a year of the batch, a load level and a step."""
        return np.asarray((year * self.level_count + level) * self.step_count + step)

    def split(self, position: Array | int) -> tuple[Array, Array, Array]:
        """The year, load level and step of a position."""
        trajectory, step = _divided(position, self.step_count)
        return *_divided(trajectory, self.level_count), step

    def trajectory_start(self, position: Array | int) -> Array:
        """The position of the first step of the same year and load level."""
        return np.asarray(position // self.step_count * self.step_count)

    def hour(self, year: Array | int, step: Array | int = 0) -> Array:
        """Pack a year of the batch and a step."""
        return np.asarray(year * self.step_count + step)

    def split_hour(self, hour: Array | int) -> tuple[Array, Array]:
        """The year and step of an hour."""
        return _divided(hour, self.step_count)

    def year_of_hour(self, hour: Array) -> Array:
        """The year alone."""
        return hour // self.step_count

    def position_of_hour(self, hour: Array, level: Array | int) -> Array:
        """The position of an hour at a load level."""
        year, step = self.split_hour(hour)
        return self.position(year, level, step)

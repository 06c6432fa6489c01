"""When a run has enough years."""

from dataclasses import dataclass

import numpy as np

from gpu_narp.statistics.strata import Strata
from gpu_narp.study.fields import Array
from gpu_narp.study.limits import MIN_YEARS

MIN_ROUNDS = 2  # of the weather years: the spread within one takes two years to show
DEGREES_OF_FREEDOM = 20  # that the error must rest on, where a few weather years hold most of the risk


@dataclass(frozen=True)
class Standing:
    """The tested index after some years. Each field is a number, or has one for each of several lengths of a run."""

    years: Array
    mean: Array
    error: Array
    fewest_years: Array  # before which the error is too uncertain to stop on

    @classmethod
    def of(cls, strata: Strata, years: Array, means: Array, errors: Array) -> "Standing":
        """From the mean and error of each stratum, [stratum, ...]. Several lengths must all have every stratum."""
        mean, error = strata.together(means, errors, int(np.max(years)))
        # The variance of a stratum goes roughly with its mean, which a few years show far better than their spread.
        variances = np.square(strata.weights).reshape(-1, *[1] * (means.ndim - 1)) * means
        strata_that_count = np.square(variances.sum(axis=0)) / np.maximum(np.square(variances).sum(axis=0), 1e-300)
        rounds = 1 + np.ceil(DEGREES_OF_FREEDOM / np.maximum(strata_that_count, 1) - 1e-9)
        rounds = np.where(error > 0, np.maximum(rounds, MIN_ROUNDS), MIN_ROUNDS).astype(np.int64)
        return cls(years, mean, error, np.maximum(rounds * len(strata), strata.whole_rounds(MIN_YEARS)))

    def meets(self, tolerance: float) -> Array:
        """Whether a run may stop here."""
        return np.asarray((self.years >= self.fewest_years) & (self.mean > 0) & (self.error < tolerance * self.mean))

    def years_needed(self, tolerance: float) -> int | None:
        """An estimate of the length of a converged run."""
        if self.mean <= 0 or self.years < 2:
            return None
        times_too_large = float(self.error / self.mean / tolerance)
        return max(int(self.fewest_years), int(self.years * times_too_large**2) + 1)

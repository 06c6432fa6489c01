"""Means and errors over simulated years that take the weather years in turn.

Each weather year is a *stratum*. The mean is the weighted mean of the strata's means, and only the spread within each
stratum adds to the error. Without weather years there is one stratum, and this is the plain mean.
"""

from dataclasses import dataclass

import numpy as np

from gpu_narp.results.estimate import Estimate, IndexEstimate, standard_error
from gpu_narp.study.fields import Array


@dataclass(frozen=True)
class Sample:
    """A mean over years, with what each year adds to its error. Sums and differences keep the years paired."""

    mean: float
    deviations: Array  # [year]; their squares add up to the variance of the mean

    def __add__(self, other: "Sample") -> "Sample":
        return Sample(self.mean + other.mean, self.deviations + other.deviations)

    def __sub__(self, other: "Sample | float") -> "Sample":
        if isinstance(other, Sample):
            return Sample(self.mean - other.mean, self.deviations - other.deviations)
        return Sample(self.mean - other, self.deviations)

    def __mul__(self, factor: float) -> "Sample":
        return Sample(self.mean * factor, self.deviations * factor)

    @property
    def stderr(self) -> float:
        """The standard error of the mean."""
        return float(np.sqrt(np.square(self.deviations).sum()))

    def estimate(self, unit: str = "") -> Estimate:
        """As a figure of either sign."""
        return Estimate(mean=self.mean, stderr=self.stderr, unit=unit)

    def as_index(self, unit: str) -> IndexEstimate:
        """As a figure that cannot be negative."""
        return IndexEstimate(mean=self.mean, stderr=self.stderr, unit=unit)

    def over(self, bottom: "Sample", unit: str = "") -> Estimate:
        """The ratio of two means; zero where there is nothing to divide by."""
        if not bottom.mean:
            return Estimate(mean=0, stderr=0, unit=unit)
        ratio = self.mean / bottom.mean
        return Estimate(mean=ratio, stderr=(self - bottom * ratio).stderr / abs(bottom.mean), unit=unit)


@dataclass(frozen=True)
class Strata:
    """Year y belongs to stratum y modulo their number. A *round* is one year of each."""

    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def of_years(self, first_year: int, count: int) -> Array:
        """[year]: its stratum."""
        return np.arange(first_year, first_year + count) % len(self)

    def counts(self, years: int) -> Array:
        """[stratum]: its share of so many years."""
        rounds, left_over = divmod(years, len(self))
        return np.asarray(rounds + (np.arange(len(self)) < left_over))

    def whole_rounds(self, years: int) -> int:
        """The fewest years from these on that end a round."""
        return years + -years % len(self)

    def shares(self, years: int) -> Array:
        """[stratum]: its weight among those that have been simulated."""
        is_simulated = self.counts(max(years, 1)) > 0
        weights = self.weights * is_simulated if self.weights[is_simulated].any() else is_simulated * 1.0
        return np.asarray(weights / weights.sum())

    def year_weights(self, years: int) -> Array:
        """[stratum]: the weight of each of its years. Over all years they add up to 1."""
        return np.asarray(self.shares(years) / np.maximum(self.counts(years), 1))

    def each(self, total: Array, squares: Array, years: int, origin: Array | float = 0.0) -> tuple[Array, Array]:
        """The mean and error of each stratum, from the sums of its years' differences from `origin`.

        All are [stratum, ...]. One year says nothing of the spread, so its value is taken as its error.
        """
        count = np.maximum(self.counts(years), 1).reshape(-1, *[1] * (total.ndim - 1))
        mean = (origin * count + total) / count
        return mean, np.where(count > 1, standard_error(total, squares, count), np.abs(mean))

    def together(self, mean: Array, error: Array, years: int) -> tuple[Array, Array]:
        """The weighted mean and its error, from those of each stratum, which are [stratum, ...]."""
        shares = self.shares(years).reshape(-1, *[1] * (mean.ndim - 1))
        return _sum_in_order(shares * mean), np.sqrt(_sum_in_order(np.square(shares * error)))

    def mean(self, total: Array, years: int) -> Array:
        """The weighted mean, from sums that are [stratum, ...]."""
        # A stratum at a time, since with hundreds of them the hourly sums are among the largest arrays of a run.
        terms = zip(self.shares(years), total, np.maximum(self.counts(years), 1), strict=True)
        return np.asarray(sum(share * (own / count) for share, own, count in terms))

    def sample(self, by_year: Array) -> Sample:
        """Of a value for each year from the first on."""
        years = len(by_year)
        stratum, count = self.of_years(0, years), self.counts(years)
        means = np.bincount(stratum, by_year, len(self)) / np.maximum(count, 1)
        own_count = count[stratum]
        unbiased = (by_year - means[stratum]) * np.sqrt(own_count / np.maximum(own_count - 1, 1))
        deviations = np.where(own_count > 1, unbiased, by_year) * self.year_weights(years)[stratum]
        return Sample(float(self.shares(years) @ means), deviations)


def _sum_in_order(terms: Array) -> Array:
    """Over the first axis. `sum` would round a column differently alone and among others."""
    return np.asarray(np.cumsum(terms, axis=0)[-1])

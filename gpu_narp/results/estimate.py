"""A figure that knows its error and its unit."""

import json
import math
import re
from typing import Self

import numpy as np

from gpu_narp.study.described import Described
from gpu_narp.study.fields import Array

Z_95 = 1.959964
NEARLY_NORMAL = 0.1  # the relative error below which the mean of an index has a symmetric interval


class Record(Described):
    """A part of a result. Keys that a later release adds are ignored."""

    def to_json(self) -> str:
        """All its fields, as `--json` prints them."""
        return json.dumps(self.model_dump(mode="json"), allow_nan=False)


def standard_error(total: Array, squares: Array, count: int | Array) -> Array:
    """Of the mean, from the sum and the sum of squares of at least two values."""
    return np.asarray(np.sqrt(np.maximum(squares - total * total / count, 0) / (count * np.maximum(count - 1, 1))))


def bounds_of_sum(mean: float, stderr: float, next_term: float = 0.0) -> tuple[float, float]:
    """Fay and Feuer's 95% interval for a sum of a few terms above zero, such as the losses that a short run meets.

    The upper end allows for one more term: of the usual size, or `next_term` if that is larger.
    """
    from scipy.special import gammaincinv

    def quantile(share: float, centre: float, variance: float) -> float:
        if centre <= 0 or variance <= (1e-9 * centre) ** 2:
            return centre
        return float(gammaincinv(centre**2 / variance, share) * variance / centre)

    term = max(next_term, stderr**2 / mean if mean > 0 else 0.0)
    return quantile(0.025, mean, stderr**2), quantile(0.975, mean + term, stderr**2 + term**2)


class Estimate(Record):
    """A mean with its standard error. It prints with only the digits that the error supports.

    >>> hlole = Estimate(mean=1.8444, stderr=0.0123, unit="h/yr")
    >>> hlole
    1.844 ± 0.012 h/yr
    >>> [round(end, 3) for end in hlole.interval]
    [1.82, 1.869]
    >>> f"{hlole:.2f} ± {hlole.stderr:.2f}"
    '1.84 ± 0.01'
    """

    mean: float
    """The best estimate."""
    stderr: float
    """Its standard error. 0 if it is exact."""
    unit: str = ""
    """Of both."""

    @classmethod
    def of(cls, by_year: Array, unit: str = "") -> "Estimate":
        """The mean of yearly values. One year says nothing of the spread, so its error is given as its whole size."""
        count, mean = len(by_year), float(by_year.mean())
        return cls(mean=mean, stderr=float(by_year.std(ddof=1)) / count**0.5 if count > 1 else abs(mean), unit=unit)

    @classmethod
    def of_ratio(cls, top: Array, bottom: Array, unit: str = "") -> "Estimate":
        """The ratio of the means of two yearly series; zero where there is nothing to divide by."""
        scale = float(bottom.mean())
        ratio = float(top.mean()) / scale if scale else 0.0
        return cls(mean=ratio, stderr=cls.of(top - ratio * bottom).stderr / abs(scale) if scale else 0.0, unit=unit)

    def scaled(self, factor: float, unit: str) -> Self:
        """The same figure, multiplied by a factor that takes it to another unit."""
        return type(self)(mean=self.mean * factor, stderr=self.stderr * abs(factor), unit=unit)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval."""
        return self.mean - Z_95 * self.stderr, self.mean + Z_95 * self.stderr

    @property
    def digits(self) -> str:
        """Only as many digits as the error supports."""
        if self.stderr <= abs(self.mean) * 1e-9:
            return f"{self.mean:,.7g}" if abs(self.mean) < 1e6 else f"{self.mean:,.0f}"
        decimals = -math.floor(math.log10(self.stderr / 3))
        mean, error = (f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}" for value in (self.mean, self.stderr))
        return f"{mean} ± {error}"

    def __str__(self) -> str:
        return f"{self.digits} {self.unit}".rstrip()

    __repr__ = __str__

    def __format__(self, specification: str) -> str:
        """A format for numbers, such as `.2f`, applies to the mean. One for text, such as `>20`, pads the whole."""
        is_for_text = re.fullmatch(r"(.?[<^>])?([1-9]\d*)?s?", specification)
        return format(str(self) if is_for_text else self.mean, specification)

    def __float__(self) -> float:
        return self.mean


class IndexEstimate(Estimate):
    """The estimate of an index, which cannot be negative.

    >>> [round(end, 2) for end in IndexEstimate(mean=0.1, stderr=0.07).interval]
    [0.01, 0.36]
    """

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval. It leans upward if it rests on few losses, and says nothing if on none."""
        if self.stderr <= NEARLY_NORMAL * self.mean:
            return super().interval
        return bounds_of_sum(self.mean, self.stderr)

"""Outage rates that follow the temperature."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpu_narp.study.fields import Array, Celsius, Fraction, Name, Series, fold
from gpu_narp.study.part import Part

TEMPERATURE_DECIMALS = 2  # each distinct rate takes a table of its own
# Percent out from -15 to 35 °C (Murphy, Sowell and Apt, Applied Energy 2019, as tabulated in NREL's ReEDS).
BUILT_IN_CELSIUS = range(-15, 40, 5)
BUILT_IN_PERCENT = {
    "combined_cycle": (14.9, 8.1, 4.8, 3.3, 2.7, 2.5, 2.8, 3.5, 3.5, 4.1, 7.2),
    "combustion_turbine": (19.9, 9.9, 5.1, 3.1, 2.4, 2.1, 2.4, 2.7, 3.1, 3.9, 6.6),
    "diesel": (21.2, 17.0, 13.7, 11.6, 10.6, 10.2, 10.4, 13.6, 13.5, 14.3, 17.5),
    "hydro": (7.0, 4.3, 3.1, 2.7, 2.6, 2.6, 2.7, 2.7, 2.4, 2.9, 8.2),
    "nuclear": (1.9, 1.8, 1.7, 1.8, 1.8, 1.9, 2.1, 2.7, 3.7, 6.6, 12.4),
    "steam": (13.3, 11.2, 9.9, 9.1, 8.6, 8.3, 8.4, 8.6, 9.4, 11.4, 14.0),
}


class CurvePoint(Part):
    """One point of an outage curve."""

    curve: Name
    """What units call the curve. It takes the place of a built-in one of that name."""
    temperature_c: Celsius
    """Each point of a curve has its own."""
    outage_rate: Fraction
    """The chance of being out at that temperature."""


class Curve(NamedTuple):
    """The chance of being out, at rising temperatures."""

    celsius: Array
    rate: Array

    def at(self, temperature_c: Series) -> Series:
        """Straight lines between the points, and the end values beyond them."""
        rate = np.interp(np.round(temperature_c, TEMPERATURE_DECIMALS), self.celsius, self.rate)
        return rate if np.ndim(rate) else float(rate)

    def covers(self, temperature_c: Series) -> bool:
        """Whether no temperature lies beyond its ends."""
        return bool(self.celsius[0] <= np.min(temperature_c) and np.max(temperature_c) <= self.celsius[-1])


def curve_key(name: str) -> str:
    """What identifies a curve: "Combined cycle" is combined_cycle."""
    return fold(name).replace("_", "").replace("-", "")


def curves_of(points: Iterable[CurvePoint]) -> dict[str, Curve]:
    """The built-in curves and a study's own, by `curve_key`."""
    own = defaultdict(list)
    for point in points:
        own[curve_key(point.curve)].append((point.temperature_c, point.outage_rate))
    built_in = {
        curve_key(name): Curve(np.array(BUILT_IN_CELSIUS, float), np.array(percent) / 100)
        for name, percent in BUILT_IN_PERCENT.items()
    }
    return built_in | {key: Curve(*np.array(sorted(pairs)).T) for key, pairs in own.items()}


def chances_that_follow(rate: Array, repair_share: float) -> tuple[Array, Array]:
    """The chances of failure and of repair in each step that make the chance of being out follow `rate`.

    It rises with the rate at once, and falls by at most `repair_share` of itself in a step. Steps are the last axis.
    """
    repair = np.minimum(repair_share, 1 - rate)  # any faster, and steps would be less alike than independent ones
    # out = max(rate, the last out x (1 - repair)) is a running maximum, once the decay is taken out of its logarithm.
    decay = np.cumsum(np.log(np.maximum(1 - repair, 1e-12)), axis=-1)
    out = np.exp(decay + np.maximum.accumulate(np.log(np.maximum(rate, 1e-300)) - decay, axis=-1))
    before = np.concatenate([out[..., :1], out[..., :-1]], axis=-1)
    in_service = 1 - before
    failure = np.divide(out - before * (1 - repair), in_service, out=np.ones_like(out), where=in_service > 1e-12)
    return np.clip(failure, 0, 1).round(12), repair

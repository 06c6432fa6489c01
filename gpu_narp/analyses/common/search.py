"""Finds the MW at which an index meets a goal, with its error.

The 95% interval is all the MW at which the run cannot tell the index from the goal. That needs no slope, so it holds
for counts too, which are staircases in MW.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from gpu_narp.results.estimate import Z_95, Estimate

MAX_WIDENINGS = 12
RESOLUTION = 0.002  # of the step
END_PRECISION = 0.05  # of the distance from the answer to an end of its interval
RUNS_OF_A_SEARCH = 14  # about
ROUNDING = 1e-12


class Excess(NamedTuple):
    """How far an index is above its goal, between the ends of its 95% interval. All fall as the MW rise."""

    low: float
    mean: float
    high: float


class Crossing(NamedTuple):
    """What a search found. If the interval has no end on one side, the error is only a lower bound."""

    megawatts: Estimate
    is_bounded: bool


def _bracket(has_passed: Callable[[float], bool], step: float, widenings: int) -> tuple[float, float] | None:
    """Two distances, of which only the second has passed."""
    near = 0.0
    for far in (step * 2**widening for widening in range(widenings)):
        if has_passed(far):
            return near, far
        near = far
    return None


def _distance_to_end(doubt_at: Callable[[float], float], step_mw: float) -> float | None:
    """The least distance that was tried at which the doubt is no longer above zero."""
    from scipy.optimize import brentq

    settled = []

    def doubt(distance: float) -> float:
        if (value := doubt_at(distance) - ROUNDING) < 0:
            settled.append(distance)
        return value

    nearest = RESOLUTION * step_mw
    if doubt(nearest) >= 0:
        if (bracket := _bracket(lambda distance: doubt(distance) < 0, step_mw / 10, MAX_WIDENINGS // 2)) is None:
            return None
        brentq(doubt, max(bracket[0], nearest), bracket[1], xtol=nearest / 2, rtol=END_PRECISION)
    return min(settled)


def root(excess_at: Callable[[float], float], step_mw: float, is_signed: bool) -> float | None:
    """The least MW at which an excess is below zero: of either sign, or from 0 up. None if there is none."""
    from scipy.optimize import brentq

    is_met = excess_at(0.0) < 0
    if is_met and not is_signed:
        return 0.0
    side = -1 if is_met else 1
    if (bracket := _bracket(lambda far: (excess_at(side * far) < 0) != is_met, step_mw, MAX_WIDENINGS)) is None:
        return None
    return float(brentq(excess_at, side * bracket[0], side * bracket[1], xtol=RESOLUTION * step_mw))


def crossing(excess_at: Callable[[float], Excess], step_mw: float, is_signed: bool) -> Crossing | None:
    """The `root` of the mean excess, with its error."""
    excess = cache(excess_at)
    if (found_mw := root(lambda megawatts: excess(megawatts).mean - ROUNDING, step_mw, is_signed)) is None:
        return None

    def doubt_below(distance: float) -> float:
        return 2 * ROUNDING - excess(found_mw - distance).low if is_signed or distance < found_mw else -1.0

    below = _distance_to_end(doubt_below, step_mw)
    above = _distance_to_end(lambda distance: excess(found_mw + distance).high, step_mw)
    reach = max(step_mw if distance is None else distance for distance in (below, above))
    return Crossing(Estimate(mean=found_mw, stderr=reach / Z_95, unit="MW"), None not in (below, above))

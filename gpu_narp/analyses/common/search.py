"""Finds the MW at which an index meets a goal, with its error.

The 95% interval is all the MW at which the run cannot tell the index from the goal. That needs no slope, so it holds
for counts too, which are staircases in MW.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from gpu_narp.results.estimate import Z_95, Estimate

FURTHEST_STEPS, FURTHEST_STEPS_TO_END = 2**11, 3.2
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


def _bracket(has_passed: Callable[[float], bool], first: float, furthest: float) -> tuple[float, float] | None:
    """Two distances, of which only the second has passed."""
    near, far = 0.0, first
    while not has_passed(far):
        if far >= furthest:
            return None
        near, far = far, min(2 * far, furthest)
    return near, far


def _distance_to_end(doubt_at: Callable[[float], float], step_mw: float, found_mw: float) -> float | None:
    """The least distance that was tried at which the doubt is no longer above zero."""
    from scipy.optimize import brentq

    settled = []

    def doubt(distance: float) -> float:
        if (value := doubt_at(distance) - ROUNDING) < 0:
            settled.append(distance)
        return value

    nearest = RESOLUTION * step_mw
    if doubt(nearest) >= 0:
        first = min(max(abs(found_mw) / 5, 4 * nearest), step_mw / 10)
        if (bracket := _bracket(lambda distance: doubt(distance) < 0, first, FURTHEST_STEPS_TO_END * step_mw)) is None:
            return None
        brentq(doubt, max(bracket[0], nearest), bracket[1], xtol=nearest / 2, rtol=END_PRECISION)
    return min(settled)


def root(
    excess_at: Callable[[float], float], step_mw: float, is_signed: bool, guess_mw: float | None = None
) -> float | None:
    """The least MW at which an excess is below zero: of either sign, or from 0 up. None if there is none.

    The first try is a step away, or a little beyond a guess that is far less than that.
    """
    from scipy.optimize import brentq

    is_met = excess_at(0.0) < 0
    if is_met and not is_signed:
        return 0.0
    side = -1 if is_met else 1
    first = max(1.25 * guess_mw, 4 * RESOLUTION * step_mw) if guess_mw and guess_mw < step_mw / 4 else step_mw
    if (
        bracket := _bracket(lambda far: (excess_at(side * far) < 0) != is_met, first, FURTHEST_STEPS * step_mw)
    ) is None:
        return None
    return float(brentq(excess_at, side * bracket[0], side * bracket[1], xtol=RESOLUTION * step_mw))


def crossing(
    excess_at: Callable[[float], Excess], step_mw: float, is_signed: bool, guess_mw: float | None = None
) -> Crossing | None:
    """The `root` of the mean excess, with its error."""
    excess = cache(excess_at)
    if (found_mw := root(lambda megawatts: excess(megawatts).mean - ROUNDING, step_mw, is_signed, guess_mw)) is None:
        return None

    def doubt_below(distance: float) -> float:
        return 2 * ROUNDING - excess(found_mw - distance).low if is_signed or distance < found_mw else -1.0

    below = _distance_to_end(doubt_below, step_mw, found_mw)
    above = _distance_to_end(lambda distance: excess(found_mw + distance).high, step_mw, found_mw)
    reach = max(step_mw if distance is None else distance for distance in (below, above))
    return Crossing(Estimate(mean=found_mw, stderr=reach / Z_95, unit="MW"), None not in (below, above))

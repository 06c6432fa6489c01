"""Finds the MW at which an index meets a goal, with its error."""

from collections.abc import Callable
from functools import cache

from gpu_narp.results.estimate import Estimate
from gpu_narp.study.fields import Array

MOST_WIDENINGS = 12
RESOLUTION = 0.002


def crossing(excess_at: Callable[[float], Array], step_mw: float, is_signed: bool) -> Estimate | None:
    """The least MW at which the mean of `excess_at`, a yearly series that falls with MW, is no longer above zero.

    The error is that of the excess there, over its slope. None if it does not get there, or has no slope to speak of.
    """
    from scipy.optimize import brentq

    excess = cache(excess_at)

    def mean(megawatts: float) -> float:
        return float(excess(megawatts).mean()) - 1e-12

    is_met = mean(0.0) < 0
    root = near = 0.0
    if is_signed or not is_met:
        for widening in range(MOST_WIDENINGS):
            far = step_mw * 2**widening * (-1 if is_met else 1)
            if (mean(far) < 0) != is_met:
                break
            near = far
        else:
            return None
        root = float(brentq(mean, near, far, xtol=RESOLUTION * step_mw))
    error = Estimate.of(excess(root)).stderr
    for reach in (step_mw / 10, step_mw / 2):
        low = root - reach if is_signed else max(root - reach, 0.0)
        fall = Estimate.of(excess(low) - excess(root + reach))
        if fall.mean > 2 * fall.stderr:
            noise = error * (root + reach - low) / fall.mean
            return Estimate(mean=root, stderr=(noise**2 + (RESOLUTION * step_mw / 2) ** 2) ** 0.5, unit="MW")
    return None

"""The builds that a local search may try next, and how likely each is to be better."""

from itertools import combinations_with_replacement
from math import prod

import numpy as np

from gpu_narp.study.fields import Array

MAX_ENUMERATED = 100_000
MAX_NEIGHBOURS = 60_000
SLOPE_DOUBT, LEAST_DOUBT = 0.3, 0.01  # of what a cut says that a block does to the logarithm of the risk
MAX_DOUBT = 0.8  # far from the trials, a straight line would promise anything
NEAR = 1.2  # in that logarithm: a trial that is further from the best build says little about its neighbours


def is_enumerable(most: Array) -> bool:
    """Whether there are few enough builds to look at each."""
    return prod(int(each) + 1 for each in most) <= MAX_ENUMERATED


def _changes(allowed: Array, size: int) -> Array:
    """[change, candidate]: all ways to take up to `size` blocks of the candidates that are allowed."""
    single = np.vstack([np.zeros(len(allowed), np.int16), np.eye(len(allowed), dtype=np.int16)[allowed]])
    chosen = np.array(list(combinations_with_replacement(range(len(single)), size)))
    return np.asarray(single[chosen].sum(axis=1, dtype=np.int16))


def builds_near(centre: Array, most: Array, cost: Array) -> Array:
    """[build, candidate]: all, or those that drop and add up to two blocks each and are nearest in cost."""
    if is_enumerable(most):
        builds = np.zeros((prod((most + 1).tolist()), len(most)), np.int16)
        if most.any():  # NumPy has at most 64 axes, so those of candidates that cannot be built are left out
            builds[:, most > 0] = np.indices((most[most > 0] + 1).tolist()).reshape(-1, len(builds)).T
        return builds
    size = 2 if len(most) <= 100 else 1
    dropped, added = _changes(centre > 0, size), _changes(centre < most, size)
    saving = (dropped @ cost)[:, None] - added @ cost
    nearest = np.argsort(np.abs(saving), axis=None, kind="stable")[:MAX_NEIGHBOURS]
    drop, add = np.unravel_index(nearest, saving.shape)
    only_one = np.vstack([-dropped, _changes(centre < most, 1)])
    builds = centre.astype(np.int16) + np.vstack([only_one, added[add] - dropped[drop]])
    return np.asarray(builds[((builds >= 0) & (builds <= most)).all(axis=1)])


def corrected(moves: Array, tried_moves: Array, errors: Array, slope: Array) -> tuple[Array, Array]:
    """[build]: the likely error of the cuts in the logarithm of the risk, and its standard deviation.

    This is a Bayesian linear fit of their `errors` in the trials so far, to the blocks that those moved. `slope` is
    what the cuts say that each block does.
    """
    prior = np.append(0.5, SLOPE_DOUBT * np.abs(slope) + LEAST_DOUBT)
    tried, wanted = (np.column_stack([np.ones(len(own)), own]) * prior for own in (tried_moves, moves))

    def curvature(own: Array) -> Array:
        return np.asarray(LEAST_DOUBT / 2 + 0.05 * np.abs(own) @ np.abs(slope))

    weighted = tried.T / curvature(tried_moves) ** 2
    covariance = np.linalg.inv(np.eye(len(prior)) + weighted @ tried)
    variance = (wanted @ covariance * wanted).sum(axis=1) + curvature(moves) ** 2
    error = wanted @ (covariance @ (weighted @ errors))
    return np.clip(error, -MAX_DOUBT, MAX_DOUBT), np.minimum(np.sqrt(variance), MAX_DOUBT / 2)

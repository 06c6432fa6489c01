"""Keeps ties with losses from sending power both ways at once.

The program has a variable for each direction, and could use both in order to waste power. That pays only where more
load would relieve a limit, which takes DC ties or a joint limit. Such an hour is solved by branch and bound: a tie that
sends both ways is closed in one direction, and then in the other.
"""

from collections.abc import Callable
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpu_narp.dispatch.hours import ByHour
from gpu_narp.dispatch.program import Solver
from gpu_narp.errors import log
from gpu_narp.model import Array
from gpu_narp.model.constants import BOTH_WAYS_MW

MAX_BRANCHES = 400
SAME_OPTIMUM = 1e-5
NOT_PROVEN = (
    "In one hour, too many ties with losses could gain by sending both ways for all their directions to be tried. "
    "That hour's dispatch keeps every rule and limit, but it may shed slightly more than the least."
)

Result = TypeVar("Result", bound=ByHour)


class Attempt(NamedTuple, Generic[Result]):
    """Some hours, solved with some directions closed."""

    result: Result
    failed: Array  # [hour]
    sent: Array  # [hour, tie with losses, direction]
    optima: list[Array]  # [hour] for each objective


class OptimaKeeper:
    """A `Solver` that notes the optimum of each objective that it passes on to another."""

    def __init__(self, solver: Solver) -> None:
        self._solver, self.optima = solver, list[Array]()

    @property
    def values(self) -> Array:
        """As `Solver.values`."""
        return self._solver.values

    @property
    def failed(self) -> Array:
        """As `Solver.failed`."""
        return self._solver.failed

    @property
    def has_used_cvxpy(self) -> bool:
        """As `Solver.has_used_cvxpy`."""
        return self._solver.has_used_cvxpy

    def minimise(self, rows: slice, cost: Array) -> None:
        """As `Solver.minimise`."""
        self._solver.minimise(rows, cost)
        self.optima.append((cost * self.values[:, rows]).sum(axis=1))

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """As `Solver.minimise_squares`."""
        self._solver.minimise_squares(rows, weight, target)
        self.optima.append((weight * (self.values[:, rows] - target) ** 2).sum(axis=1))


def sends_both_ways(sent: Array) -> Array:
    """[...], from [..., tie with losses, direction]."""
    return np.asarray((sent.min(axis=-1) > BOTH_WAYS_MW).any(axis=-1))


def _is_better(attempt: Attempt[Result], best: Attempt[Result]) -> bool:
    """By the first objective in which they differ."""
    for (own,), (other,) in zip(attempt.optima, best.optima, strict=False):
        if abs(own - other) > SAME_OPTIMUM:
            return bool(own < other)
    return False


def _branches(is_closed: Array, sent: Array) -> list[Array]:
    """For the tie that wastes most. The last closes the direction in which it sends less, and is the likelier."""
    tie, branches = sent.min(axis=1).argmax(), [is_closed.copy(), is_closed.copy()]
    for branch, direction in zip(branches, np.argsort(-sent[tie], kind="stable"), strict=True):
        branch[tie, direction] = True
    return branches


def _search(solve: Callable[[Array], Attempt[Result]], sent: Array) -> Attempt[Result] | None:
    """The best attempt at one hour that sends one way, given what it sends with nothing closed. None if one fails."""
    pending, best, count = _branches(np.zeros(sent.shape, bool), sent), None, 0
    while pending and (best is None or count < MAX_BRANCHES):
        is_closed, count = pending.pop(), count + 1
        attempt = solve(is_closed[None])
        if attempt.failed.any():
            return None
        (own_sent,) = attempt.sent
        if (own_sent[is_closed] > BOTH_WAYS_MW).any() or (best is not None and not _is_better(attempt, best)):
            continue
        if sends_both_ways(own_sent):
            pending += _branches(is_closed, own_sent)
        else:
            best = attempt
    if pending:
        log.warning(NOT_PROVEN)
    return best


def sending_one_way(solve: Callable[[slice, Array | None], Attempt[Result]]) -> tuple[Result, Array]:
    """The result of all hours, and whether the solver failed on each.

    `solve` is given some of the hours, and any directions that are closed in them.
    """
    result, failed, sent, _ = solve(slice(None), None)
    for hour in np.flatnonzero(sends_both_ways(sent) & ~failed).tolist():
        best = _search(partial(solve, slice(hour, hour + 1)), sent[hour])
        if best is None:
            failed[hour] = True
        else:
            result.put(np.array([hour]), best.result)
    return result, failed

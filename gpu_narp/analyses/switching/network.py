"""The load that is shed in some states in a fault, before and after others are closed."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch import Hours, solve_dispatch
from gpu_narp.engines.numpy_batch import screened_shed_mw
from gpu_narp.model import Array, States
from gpu_narp.prepare import Plan

NEGLIGIBLE_MW = 0.01


class Shed(NamedTuple):
    """What a fault adds to the shed, [state, area] in MW."""

    before: Array
    after: Array


class Network:
    """Solves some states with chosen ties open. States that are alike are solved once.

    `matrices` has the states as they are. If the fault is a common cause, it then has them while that lasts.
    """

    def __init__(self, plan: Plan, matrices: Sequence[Array], normally_open: Sequence[int]) -> None:
        self.model, self.plain_level, self.normally_open = plan.model, plan.levels.no_error, set(normally_open)
        both, copy_of = np.unique(np.vstack(matrices), axis=1, return_inverse=True)
        self.matrix, self.faulted = both[: self.model.state_rows], both[-self.model.state_rows :]
        self.copy_of, self.distinct = copy_of.ravel(), np.arange(both.shape[1])
        self._before: tuple[set[int], Array] | None = None

    def _shed(self, matrix: Array, open_ties: set[int]) -> Array:
        """By the screens of a run where they prove it, and otherwise by the host's solve."""
        model, matrix = self.model, matrix.copy()
        states = States.of(model, matrix)
        for rows in (states.admittance, states.forward, states.reverse):
            rows[list(open_ties)] = 0
        shed, unsettled = screened_shed_mw(model, matrix, self.plain_level)
        shed[unsettled] = solve_dispatch(model, Hours.of(model, matrix[:, unsettled], None)).shed
        return np.asarray(shed)

    @cached_property
    def _intact(self) -> Array:
        return self._shed(self.matrix, self.normally_open)

    def _added(self, open_ties: set[int], which: Array) -> Array:
        """Beyond the shed of the normal network. If some areas gain by the fault, that is taken off the others."""
        change = self._shed(self.faulted[:, which], open_ties) - self._intact[which]
        rise, total = np.maximum(change, 0), change.sum(axis=1, keepdims=True)
        share = total / np.maximum(rise.sum(axis=1, keepdims=True), NEGLIGIBLE_MW)
        return np.where(total > NEGLIGIBLE_MW, rise * share, 0.0)

    def shed(self, failed: set[int], closed: Sequence[int]) -> Shed:
        """With some ties failed. The others are closed only in states in which that helps."""
        if self._before is None or self._before[0] != failed:
            self._before = failed, self._added(self.normally_open | failed, self.distinct)
        before = self._before[1]
        after, hurt = before.copy(), np.flatnonzero(before.any(axis=1))
        if closed and len(hurt):
            switched = self._added(self.normally_open - set(closed) | failed, hurt)
            helps = switched.sum(axis=1) < before[hurt].sum(axis=1) - NEGLIGIBLE_MW
            after[hurt[helps]] = switched[helps]
        return Shed(before[self.copy_of], after[self.copy_of])

"""The load that is shed in some states when a tie fails, before and after others are closed."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch import Hours, solve_dispatch
from gpu_narp.engines.numpy_batch import screened_shed_mw
from gpu_narp.model import Array, States
from gpu_narp.prepare import Plan
from gpu_narp.prepare.network import tie_states
from gpu_narp.study import Study, Tie
from gpu_narp.study.outages import Failing

NEGLIGIBLE_MW = 0.01
NEVER_FAILS = {field: None for field in Failing.model_fields if field != "name"}


def _in_service(tie: Tie) -> Tie:
    states = (tie_states(tie)[0].replace(probability=1),) if tie.states else ()
    return tie.model_copy(update=NEVER_FAILS | {"normally_open": False, "states": states})


def with_every_tie_closed(study: Study) -> Study:
    """No tie fails or is open, so that any can be opened afterwards. What is limited in energy is left out."""
    return study.replace(
        ties=[_in_service(tie) for tie in study.ties],
        common_causes=[cause.replace(ties=()) for cause in study.common_causes if cause.units],
        stores=(),
        demand_response=(),
        hydro_plants=(),
    ).with_settings(peak_hours_only=False)


def with_every_unit_working(study: Study) -> Study:
    """No unit fails or is on maintenance, and load is as forecast."""
    sound = NEVER_FAILS | {"derated_rate": 0.0, "outage_curve": None, "maintenance": ()}
    return study.replace(
        units=[unit.model_copy(update=sound) for unit in study.units],
        areas=[area.replace(load_variation_pct=0) for area in study.areas],
        common_causes=(),
    )


class Shed(NamedTuple):
    """What a fault adds to the shed, [state, area] in MW."""

    before: Array
    after: Array


class Network:
    """Solves some states with chosen ties open. States that are alike are solved once."""

    def __init__(self, plan: Plan, matrix: Array, normally_open: Sequence[int]) -> None:
        self.model, self.plain_level, self.normally_open = plan.model, plan.levels.no_error, set(normally_open)
        self.matrix, copy_of = np.unique(matrix, axis=1, return_inverse=True)
        self.copy_of, self.distinct = copy_of.ravel(), np.arange(self.matrix.shape[1])
        self._faulted: tuple[int, Array] | None = None

    def _shed(self, open_ties: set[int], which: Array) -> Array:
        """By the screens of a run where they prove it, and otherwise by the host's solve."""
        model, matrix = self.model, self.matrix[:, which]
        states = States.of(model, matrix)
        for rows in (states.admittance, states.forward, states.reverse):
            rows[list(open_ties)] = 0
        shed, unsettled = screened_shed_mw(model, matrix, self.plain_level)
        shed[unsettled] = solve_dispatch(model, Hours.of(model, matrix[:, unsettled], None)).shed
        return np.asarray(shed)

    @cached_property
    def _intact(self) -> Array:
        return self._shed(self.normally_open, self.distinct)

    def _added(self, open_ties: set[int], which: Array) -> Array:
        """Beyond the shed of the normal network. If some areas gain by the fault, that is taken off the others."""
        change = self._shed(open_ties, which) - self._intact[which]
        rise, total = np.maximum(change, 0), change.sum(axis=1, keepdims=True)
        share = total / np.maximum(rise.sum(axis=1, keepdims=True), NEGLIGIBLE_MW)
        return np.where(total > NEGLIGIBLE_MW, rise * share, 0.0)

    def shed(self, fault: int, closed: Sequence[int]) -> Shed:
        """The ties are closed only in states in which that helps."""
        if self._faulted is None or self._faulted[0] != fault:
            self._faulted = fault, self._added(self.normally_open | {fault}, self.distinct)
        before = self._faulted[1]
        after, hurt = before.copy(), np.flatnonzero(before.any(axis=1))
        if closed and len(hurt):
            switched = self._added(self.normally_open - set(closed) | {fault}, hurt)
            helps = switched.sum(axis=1) < before[hurt].sum(axis=1) - NEGLIGIBLE_MW
            after[hurt[helps]] = switched[helps]
        return Shed(before[self.copy_of], after[self.copy_of])

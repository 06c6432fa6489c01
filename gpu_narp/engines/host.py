"""The steps that an engine leaves to the host: they are solved here, counted, and logged if that is wanted."""

from typing import Any

import numpy as np

from gpu_narp.dispatch import Dispatch, Hours, Method, solve_dispatch
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.year_block import MAX_LOGGED_HOURS
from gpu_narp.model import Array, StorageBounds

MAX_WAITING_CELLS = 2_000_000


def _listed(values: Array) -> list[float | None]:
    return [value + 0.0 if abs(value) < np.inf else None for value in values.round(3).tolist()]


class Host:
    """Hours are counted from the first year of the batch recorder."""

    def __init__(self, recorded: BatchRecorder) -> None:
        self.recorded, self.plan, self.model = recorded, recorded.plan, recorded.model
        self.method = Method.CVXPY if self.plan.solves_by_cvxpy else Method.FASTEST
        self._waiting: list[tuple[Array, Array, Hours]] = []

    @property
    def wants_every_loss(self) -> bool:
        """Whether the host is to solve every step that loses load, even if a kernel or a screen could."""
        return self.plan.solves_by_cvxpy or self.plan.logs_hours

    def loses_load(self, hours: Array, states: Hours) -> Array:
        """Whether each hour would lose load with no stores."""
        with self.recorded.timing("solve"):
            dispatch = solve_dispatch(self.model, states, method=self.method)
        self.recorded.count_solves(hours, dispatch.needed_cvxpy)
        return dispatch.has_loss

    def solve(self, hours: Array, level: Array, states: Hours, storage: StorageBounds | None = None) -> Dispatch:
        """Solve some steps now, and note their binding ties. The caller adds their shed."""
        with self.recorded.timing("solve"):
            dispatch = solve_dispatch(
                self.model, states, storage, with_flows=self.plan.logs_hours, with_bindings=True, method=self.method
            )
        self.recorded.count_solves(hours, dispatch.needed_cvxpy)
        self.recorded.note_bindings(hours, level, dispatch.is_binding)
        if self.plan.logs_hours:
            in_order = np.lexsort((level, hours))
            logged = in_order[dispatch.has_loss[in_order]][:MAX_LOGGED_HOURS]
            entries = [self._entry(hours[at], level[at], states.take(at), dispatch.take(at)) for at in logged]
            self.recorded.note_log(entries)
        return dispatch

    def _entry(self, hour: int, level: int, states: Hours, dispatch: Dispatch) -> dict[str, Any]:
        year, step = map(int, self.model.index.split_hour(hour))
        ties = slice(self.model.network.tie_count)
        return {
            "year": self.recorded.first_year + year + 1,
            "step": step + 1,
            "z": float(self.plan.levels.z[level]),
            "areas": {
                "capacity_mw": _listed(states.margin + states.load),
                "load_mw": _listed(states.load),
                "shed_mw": _listed(dispatch.shed),
            },
            "ties": {
                "forward_limit_mw": _listed(states.forward[ties]),
                "reverse_limit_mw": _listed(states.reverse[ties]),
                "flow_mw": _listed(dispatch.flow),
            },
        }

    def solve_later(self, hours: Array, level: Array, states: Hours) -> None:
        """For steps with no stores, on which nothing later depends. They wait to be solved in large blocks."""
        self._waiting.append((hours, level, states))
        if sum(len(hours) for hours, _, _ in self._waiting) * self.model.state_rows > MAX_WAITING_CELLS:
            self.solve_waiting()

    def solve_waiting(self) -> None:
        """Solve the steps that wait, and add their shed to the batch recorder."""
        if self._waiting:
            hour_parts, level_parts, state_parts = zip(*self._waiting, strict=True)
            self._waiting = []
            hours, level = np.concatenate(hour_parts), np.concatenate(level_parts)
            # In one order on every engine, so that neighbouring hours can share a warm start.
            order = np.lexsort((hours, level))
            hours, level, states = hours[order], level[order], Hours.joined(state_parts).take(order)
            shed_mw = self.solve(hours, level, states).shed
            self.recorded.add_losses(hours, level, shed_mw.T, np.rint(states.margin * 1000).sum(axis=1) < 0)

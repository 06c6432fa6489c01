"""Beale's simplex method for many small programs at once, with a certificate for each answer.

Each hour keeps one direction per variable: the change in every row when one chosen row moves and the other chosen
rows stay. It steps along a direction that lowers the objective, until a bound stops it or the objective turns, and
then pivots. At the end feasibility and the optimality conditions are checked against the original rows. An hour that
fails the check, or takes too many pivots, is marked `failed` and goes to cvxpy.
"""

import numpy as np

from gpu_narp.dispatch.program import Program
from gpu_narp.model import Array
from gpu_narp.model.constants import (
    AT_BOUND_MW,
    FLAT,
    MAX_DUAL_RESIDUAL,
    MAX_INFEASIBLE_MW,
    MIN_DUAL,
    PIVOTS_PER_VARIABLE,
    SMALLEST_PIVOT,
)

ROUNDING = 1e-13


class Pivoting:
    """A `Solver` for blocks of small programs."""

    has_used_cvxpy = False

    def __init__(self, program: Program) -> None:
        self.program = program
        count, variables = program.start.shape
        rows = program.low.shape[1]
        cell = (np.arange(count)[:, None] * variables + program.column) * rows + program.row
        self.directions: Array = np.bincount(cell.ravel(), program.value.ravel(), count * variables * rows)
        self.directions = self.directions.reshape(count, variables, rows)
        # Row 0 is an angle and has no bounds, so it also stands for "this direction follows no row".
        self.row_of = np.tile(np.arange(variables), (count, 1))
        self.values = program.rows_at(program.start)
        self.failed = np.zeros(count, bool)

    def minimise(self, rows: slice, cost: Array) -> None:
        """As `Solver.minimise`."""
        if not cost.any():
            return
        reduced_gradient = self._descend(rows, cost, None)
        self._certify(rows, cost, reduced_gradient)
        hour, direction = np.nonzero((np.abs(reduced_gradient) > MIN_DUAL) & ~self.failed[:, None])
        self._fix(hour, self.row_of[hour, direction])

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """As `Solver.minimise_squares`."""
        if not weight.any():
            return
        reduced_gradient = self._descend(rows, weight * (self.values[:, rows] - target), weight)
        self._certify(rows, weight * (self.values[:, rows] - target), reduced_gradient)
        hour, row = np.nonzero(weight)
        self._fix(hour, rows.start + row)

    def _fix(self, hour: Array, row: Array) -> None:
        self.program.low[hour, row] = self.program.high[hour, row] = self.values[hour, row]

    def _freedom(self, live: Array) -> tuple[Array, Array]:
        """Whether each direction may be followed forward, and backward."""
        cell = self.row_of[live] + live[:, None] * self.values.shape[1]
        value = self.values.take(cell)
        return value < self.program.high.take(cell) - AT_BOUND_MW, value > self.program.low.take(cell) + AT_BOUND_MW

    def _descend(self, rows: slice, gradient: Array, weight: Array | None) -> Array:
        """Pivot until no direction lowers the objective. Returns its gradient along each."""
        reduced_gradient: Array = np.einsum("hvr,hr->hv", self.directions[:, :, rows], gradient)
        live = np.flatnonzero(gradient.any(axis=1) & ~self.failed)
        for _ in range(PIVOTS_PER_VARIABLE * (reduced_gradient.shape[1] + 5)):
            forward, backward = self._freedom(live)
            own = reduced_gradient[live]
            gain = np.abs(own)
            gain *= (gain > FLAT) & np.where(own < 0, forward, backward)
            gain[forward & backward] *= 1e12  # free directions go first, which makes the method finite
            chosen = gain.argmax(axis=1)
            improves = gain[np.arange(len(live)), chosen] > 0
            live, chosen = live[improves], chosen[improves]
            if not len(live):
                return reduced_gradient
            self._step(live, chosen, reduced_gradient, rows, None if weight is None else weight[live])
            live = live[~self.failed[live]]
        self.failed[live] = True
        return reduced_gradient

    def _step(self, live: Array, chosen: Array, reduced_gradient: Array, rows: slice, weight: Array | None) -> None:
        each = np.arange(len(live))
        sign = -np.sign(reduced_gradient[live, chosen])
        move = self.directions[live, chosen] * sign[:, None]
        values, speed = self.values[live], np.abs(move)
        room = np.where(move > 0, self.program.high[live] - values, values - self.program.low[live])
        np.maximum(room, 0, out=room)
        room[speed <= SMALLEST_PIVOT] = np.inf
        speed += 1e-30
        blocker = ((room + 1e-10) / speed).argmin(axis=1)  # of bounds met together, the best-conditioned
        length = room[each, blocker] / speed[each, blocker]
        pivot_row = self.directions[live, :, blocker]
        is_blocked = np.ones(len(live), bool)
        if weight is not None:
            bend = np.einsum("hvr,hr->hv", self.directions[live, :, rows], weight * move[:, rows])
            to_minimum = np.abs(reduced_gradient[live, chosen]) / np.maximum(bend[each, chosen] * sign, 1e-200)
            is_blocked = length <= to_minimum
            length = np.minimum(length, to_minimum)
            reduced_gradient[live] += length[:, None] * bend
            pivot_row = np.where(is_blocked[:, None], pivot_row, bend)
        is_lost = ~(length < 1e12)
        self.failed[live[is_lost]] = True
        length[is_lost], pivot_row[is_lost] = 0, 1
        self.values[live] = values + length[:, None] * move
        self.row_of[live, chosen] = blocker * is_blocked
        self._pivot(live, chosen, reduced_gradient, pivot_row, is_blocked)

    def _pivot(self, live: Array, chosen: Array, reduced_gradient: Array, pivot_row: Array, is_blocked: Array) -> None:
        each = np.arange(len(live))
        pivot = pivot_row[each, chosen]
        ratio = pivot_row / pivot[:, None]
        ratio[each, chosen] = 0
        at, other = np.nonzero(np.abs(ratio) > ROUNDING)  # few, because a shortfall disturbs only its surroundings
        direction, own_gradient = self.directions[live, chosen], reduced_gradient[live, chosen]
        self.directions[live[at], other] -= ratio[at, other][:, None] * direction[at]
        reduced_gradient[live] -= ratio * own_gradient[:, None]
        scale = np.where(is_blocked, 1 / pivot, 1)
        self.directions[live, chosen] = direction * scale[:, None]
        reduced_gradient[live, chosen] = own_gradient * scale

    def _certify(self, rows: slice, gradient: Array, reduced_gradient: Array) -> None:
        """The gradients are the multipliers of the bounds. `_descend` stopped because they have the right signs."""
        program = self.program
        self.values = program.rows_at(self.values[:, : reduced_gradient.shape[1]])
        outside = np.maximum(program.low - self.values, self.values - program.high).max(axis=1)
        forward, backward = self._freedom(np.arange(len(reduced_gradient)))
        hour, direction = np.nonzero(~np.where(reduced_gradient < 0, forward, backward))
        multipliers = np.zeros_like(self.values)
        multipliers[:, rows] = gradient
        multipliers[hour, self.row_of[hour, direction]] -= reduced_gradient[hour, direction]
        residual = np.abs(program.transposed_at(multipliers)).max(axis=1)
        self.failed |= ~((outside <= MAX_INFEASIBLE_MW) & (residual <= MAX_DUAL_RESIDUAL))

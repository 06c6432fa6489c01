"""The solver of record: a block of hours as one sparse program for cvxpy and Clarabel.

Each objective is solved for the change from the answer before it, within bounds that allow a change of zero. So every
objective has a feasible point, however inexact the earlier answer was.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.dispatch.program import Program
from gpu_narp.model import Array
from gpu_narp.model.constants import AT_BOUND_MW, MIN_DUAL

MAX_INFEASIBLE_MW = 1e-4
MAX_COMPLEMENTARY_SLACK_MW = 1e-5
MAX_DUAL_ERROR = 1e-6  # in an hour: the dual residual times the change of the variables


def _clarabel(tolerance: float, regularisation: float) -> dict[str, Any]:
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return {"solver": "CLARABEL", "static_regularization_constant": regularisation, **tolerances}


# Tried in turn. In a large mesh duals fade with distance, and an interior point cannot tell the smallest from none.
# Where that leaves a linear objective in doubt, HiGHS's simplex takes it. For squares Clarabel is the more accurate.
HIGHS = {"solver": "HIGHS", "time_limit": 60.0, "qp_regularization_value": 1e-12, "dual_feasibility_tolerance": 1e-10}
SHARP = (_clarabel(1e-12, 1e-8), _clarabel(1e-12, 1e-10))
STEADY = (_clarabel(1e-10, 1e-8), _clarabel(1e-10, 1e-12), _clarabel(1e-8, 1e-8))
LINEAR_ATTEMPTS = (SHARP[0], HIGHS, HIGHS | {"presolve": "off"}, SHARP[1], *STEADY)
SQUARES_ATTEMPTS = (*SHARP, *STEADY, HIGHS, HIGHS | {"qp_regularization_value": 1e-10})


class Objective(NamedTuple):
    """An objective as cvxpy has it. Only the variables that can still move take part."""

    problem: Any
    change: Any
    matrix: Any  # of those variables
    bounds: list[tuple[Array, float, Any]]  # rows, the sign of their multipliers, and their constraint

    def multipliers(self) -> Array:
        """Of each row, after a solve: above zero at its upper bound, and below zero at its lower."""
        multipliers = np.zeros(self.matrix.shape[0])
        for rows, sign, constraint in self.bounds:
            multipliers[rows] += sign * constraint.dual_value
        return multipliers


class Conic:
    """A `Solver` for blocks of any size."""

    def __init__(self, program: Program) -> None:
        from scipy import sparse

        self.program = program
        (count, variables), rows = program.start.shape, program.low.shape[1]
        hour = np.arange(count)[:, None]
        self.matrix = sparse.csr_array(
            (program.value.ravel(), ((hour * rows + program.row).ravel(), (hour * variables + program.column).ravel())),
            shape=(count * rows, count * variables),
        )
        self.matrix.eliminate_zeros()
        self.values = program.rows_at(program.start)
        self.failed = np.zeros(count, bool)
        self.has_used_cvxpy = False

    def _cells(self, rows: slice, chosen: Array) -> Array:
        hour, row = np.nonzero(chosen)
        return np.asarray(hour * self.values.shape[1] + rows.start + row)

    def room(self) -> tuple[Array, Array]:
        """How far each row may fall, as a negative number, and rise. One angle of each island stays where it is."""
        below, above = np.minimum(self.program.low - self.values, 0), np.maximum(self.program.high - self.values, 0)
        is_reference = self.program.is_reference
        below[:, : is_reference.shape[1]][is_reference] = above[:, : is_reference.shape[1]][is_reference] = 0
        return below.ravel(), above.ravel()

    def accept(self, moves: Array) -> bool:
        """Move the rows, if they then keep their bounds."""
        values = self.values + moves.reshape(self.values.shape)
        is_sound = bool(np.maximum(self.program.low - values, values - self.program.high).max() <= MAX_INFEASIBLE_MW)
        if is_sound:
            self.values = values
        return is_sound

    def fix(self, cells: Array) -> None:
        """Hold some rows at their present values."""
        for bound in (self.program.low, self.program.high):
            bound.put(cells, self.values.take(cells))

    def _objective(self, objective: Callable[[Any, Any], Any]) -> Objective | None:
        """`objective` is given the matrix and the change. None if nothing can move."""
        import cvxpy

        below, above = self.room()
        is_fixed = above - below <= AT_BOUND_MW
        is_free = ~is_fixed.reshape(self.values.shape)[:, : self.program.start.shape[1]].ravel()
        if self.failed.any() or not is_free.any():
            return None
        self.has_used_cvxpy = True
        matrix, change = self.matrix[:, np.flatnonzero(is_free)], cvxpy.Variable(int(is_free.sum()))
        can_move = np.diff(matrix.indptr) > 0
        bounds = []
        for sign, room in ((-1.0, below), (1.0, above)):
            if len(rows := np.flatnonzero(can_move & ~is_fixed & np.isfinite(room))):
                bounds.append((rows, sign, sign * matrix[rows] @ change <= sign * room[rows]))
        if len(rows := np.flatnonzero(can_move & is_fixed)):
            bounds.append((rows, 1.0, matrix[rows] @ change == 0))
        problem = cvxpy.Problem(cvxpy.Minimize(objective(matrix, change)), [bound for _, _, bound in bounds])
        return Objective(problem, change, matrix, bounds)

    def _is_decisive(self, objective: Objective, cells: Array, cost: Array) -> bool:
        """Whether an interior point's answer is optimal, and shows beyond doubt which bounds have a dual."""
        multipliers, moves = objective.multipliers(), objective.matrix @ objective.change.value
        below, above = self.room()
        slack = np.where(multipliers > 0, above - moves, moves - below)
        is_in_doubt = (np.abs(multipliers) > MIN_DUAL / 10) & (slack > MAX_COMPLEMENTARY_SLACK_MW)
        multipliers[cells] += cost
        residual = np.abs(objective.matrix.T @ multipliers)
        dual_error = residual @ (1 + np.abs(objective.change.value))
        return bool(not is_in_doubt.any() and dual_error <= MAX_DUAL_ERROR * len(self.values))

    def minimise(self, rows: slice, cost: Array) -> None:
        """Minimise the sum of `cost` times some rows."""
        cells, own_cost = self._cells(rows, cost), cost[cost != 0]
        objective = (
            self._objective(lambda matrix, change: (matrix[cells].T @ own_cost) @ change) if len(cells) else None
        )
        if objective is None:
            return
        for attempt in LINEAR_ATTEMPTS:
            must_be_decisive = attempt is SHARP[0]  # which stands in for its own tolerances
            if not _reaches_optimum(objective.problem, attempt, must_be_decisive):
                continue
            if must_be_decisive and not self._is_decisive(objective, cells, own_cost):
                continue
            if self.accept(objective.matrix @ objective.change.value):
                slack = np.minimum(self.values - self.program.low, self.program.high - self.values).ravel()
                dual = np.abs(objective.multipliers())
                self.fix(np.flatnonzero((dual > MIN_DUAL) & (slack < np.maximum(dual, MAX_COMPLEMENTARY_SLACK_MW))))
                return
        self.failed[:] = True

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """Minimise the sum of `weight` times the squared distance of some rows from their targets."""
        if not weight.any():
            return
        import cvxpy

        cells, root = self._cells(rows, weight), np.sqrt(weight[weight != 0])
        gap = (self.values[:, rows] - target)[weight != 0]
        objective = self._objective(
            lambda matrix, change: cvxpy.sum_squares(cvxpy.multiply(root, matrix[cells] @ change + gap))
        )
        if objective is not None:
            self.failed[:] = not any(
                _reaches_optimum(objective.problem, attempt) and self.accept(objective.matrix @ objective.change.value)
                for attempt in SQUARES_ATTEMPTS
            )
        self.fix(cells)


def _reaches_optimum(problem: Any, attempt: dict[str, Any], nearly: bool = False) -> bool:
    import cvxpy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            problem.solve(warm_start=False, **attempt)
    except (cvxpy.SolverError, ValueError):  # the second is cvxpy's answer to a status that it does not know
        return False
    return bool(problem.status == cvxpy.OPTIMAL or (nearly and problem.status == cvxpy.OPTIMAL_INACCURATE))

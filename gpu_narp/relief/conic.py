"""The solver of record: a block of hours as one sparse program for cvxpy and Clarabel."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cpu_fallback.model import Array
from gpu_narp.relief.program import Program

MOST_INFEASIBLE_MW = 1e-4
SAME_BOUND_MW = 1e-7
MOST_GIVEN_BACK = 1e-3  # of an earlier objective


def _clarabel(tolerance: float, regularisation: float) -> dict[str, Any]:
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return {"solver": "CLARABEL", "static_regularization_constant": regularisation, **tolerances}


# Tried in turn. In a mesh of hundreds of areas Clarabel's default regularisation, 1e-8, can leave a linear stage
# tenths of a MW from its optimum, and less can break the factorisation; HiGHS's simplex has neither fault.
# For squares Clarabel is the more accurate, so there HiGHS comes last.
HIGHS = {"solver": "HIGHS", "time_limit": 20.0, "qp_regularization_value": 1e-12}
SHARP = (_clarabel(1e-12, 1e-10), _clarabel(1e-10, 1e-12))
STEADY = (_clarabel(1e-12, 1e-8), _clarabel(1e-10, 1e-8), _clarabel(1e-8, 1e-8))
LINEAR_ATTEMPTS = (*SHARP, HIGHS, *STEADY)
SQUARES_ATTEMPTS = (*SHARP, *STEADY, HIGHS, HIGHS | {"qp_regularization_value": 1e-10})


class Conic:
    def __init__(self, program: Program) -> None:
        from scipy import sparse

        self.program = program
        (count, variables), rows = program.start.shape, program.low.shape[1]
        hour = np.arange(count)[:, None]
        self.matrix = sparse.csr_array(
            (program.value.ravel(), ((hour * rows + program.row).ravel(), (hour * variables + program.column).ravel())),
            shape=(count * rows, count * variables),
        )
        self.values = program.rows_at(program.start)
        self.failed = np.zeros(count, bool)
        self._optima: list[tuple[slice, Array, Array]] = []

    def _cells(self, rows: slice, chosen: Array) -> Array:
        hour, row = np.nonzero(chosen)
        return np.asarray(hour * self.values.shape[1] + rows.start + row)

    def minimise(self, rows: slice, cost: Array) -> None:
        if not cost.any():
            return
        cells = self._cells(rows, cost)
        prices = self._solve(lambda change: (self.matrix[cells].T @ cost[cost != 0]) @ change)
        self._optima.append((rows, cost, (cost * self.values[:, rows]).sum(axis=1)))
        # An interior-point answer is strictly complementary: the bounds with a price are those of every optimum.
        slack = np.minimum(self.values - self.program.low, self.program.high - self.values).ravel()
        self._fix(np.flatnonzero(prices > np.maximum(slack, 1e-9)))

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        import cvxpy

        if not weight.any():
            return
        cells, root = self._cells(rows, weight), np.sqrt(weight[weight != 0])
        gap = (self.values[:, rows] - target)[weight != 0]
        self._solve(lambda change: cvxpy.sum_squares(cvxpy.multiply(root, self.matrix[cells] @ change + gap)))
        self._fix(cells)

    def _fix(self, cells: Array) -> None:
        for bound in (self.program.low, self.program.high):
            bound.put(cells, self.values.take(cells))

    def _is_sound(self, values: Array) -> bool:
        """Whether the rows keep their bounds, and what earlier stages achieved."""
        outside = np.maximum(self.program.low - values, values - self.program.high).max()
        lost = [((cost * values[:, rows]).sum(axis=1) - best).max() for rows, cost, best in self._optima]
        return bool(outside <= MOST_INFEASIBLE_MW and max(lost, default=0) <= MOST_GIVEN_BACK)

    def _solve(self, objective: Callable[[Any], Any]) -> Array:
        """Move `values` to the optimum, and return the price of each row's bounds."""
        import cvxpy

        prices = np.zeros(self.values.size)
        if self.failed.any():
            return prices
        # Solving for the change from a feasible point keeps the rows that earlier stages fixed consistent.
        below = np.minimum(self.program.low - self.values, 0).ravel()
        above = np.maximum(self.program.high - self.values, 0).ravel()
        is_fixed = above - below <= SAME_BOUND_MW
        has_low, has_high = np.isfinite(below) & ~is_fixed, np.isfinite(above) & ~is_fixed
        change = cvxpy.Variable(self.matrix.shape[1])
        bounds = [
            (rows, sign * self.matrix[np.flatnonzero(rows)] @ change <= sign * bound[rows])
            for rows, sign, bound in ((has_low, -1, below), (has_high, 1, above))
            if rows.any()
        ]
        fixed = [self.matrix[np.flatnonzero(is_fixed)] @ change == 0] if is_fixed.any() else []
        problem = cvxpy.Problem(cvxpy.Minimize(objective(change)), fixed + [bound for _, bound in bounds])
        for attempt in LINEAR_ATTEMPTS if problem.objective.expr.is_affine() else SQUARES_ATTEMPTS:
            if _reaches_optimum(problem, attempt):
                values = self.values + (self.matrix @ change.value).reshape(self.values.shape)
                if self._is_sound(values):
                    self.values = values
                    for rows, bound in bounds:
                        prices[rows] = np.maximum(prices[rows], bound.dual_value)
                    return prices
        self.failed[:] = True
        return prices


def _reaches_optimum(problem: Any, attempt: dict[str, Any]) -> bool:
    import cvxpy

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the status says the same
            problem.solve(warm_start=False, **attempt)
    except (cvxpy.SolverError, ValueError):  # the second is cvxpy's answer to a status that it does not know
        return False
    return bool(problem.status == cvxpy.OPTIMAL)

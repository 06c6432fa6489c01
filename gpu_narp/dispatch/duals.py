"""How an hour's dispatch would change if its bounds did, from the optimal bases of its objectives.

The objectives are solved one after another, and each may hold a variable at the value that an earlier one gave it. So
the derivative is taken backward through them: a variable that was held passes its part on to the objective before.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.dispatch.program import Program
from gpu_narp.dispatch.sparse_simplex import OPTIONS
from gpu_narp.errors import SolverError
from gpu_narp.model import Array
from gpu_narp.model.constants import MIN_DUAL

AT_VALUE_MW = 1e-8


class Optimum(NamedTuple):
    """That of one objective. Arrays are by row of the program."""

    basis: Any
    is_basic: Array
    value: Array


class DualSimplex:
    """A `Solver` for the linear objectives of one hour after another. It keeps the basis of each objective.

    Every row of the program is a column here, so the next hour changes only bounds unless its network differs.
    """

    has_used_cvxpy = False

    def __init__(self) -> None:
        self.failed, self._entries = np.zeros(1, bool), np.zeros(0)

    def begin(self, program: Program) -> None:
        """Take the program of an hour. All hours must have one layout."""
        self.program, self.values = program, program.rows_at(program.start)
        self.optima: list[Optimum] = []
        if not np.array_equal(program.value[0], self._entries):
            self._entries = program.value[0]
            self._build()

    def _build(self) -> None:
        import highspy
        from scipy import sparse

        program = self.program
        variables, rows = program.start.shape[1], program.low.shape[1]
        # Each row that is not itself a variable gives an equation: its terms, less its own column, are zero.
        own = np.arange(variables, rows)
        is_term = (program.row[0] >= variables) & (self._entries != 0)
        row, column = np.append(program.row[0][is_term], own) - variables, np.append(program.column[0][is_term], own)
        entry = np.append(self._entries[is_term], -np.ones(len(own)))
        equations = sparse.csr_array((entry, (row, column)), shape=(len(own), rows))
        equations.eliminate_zeros()
        self._transposed = equations.T
        self._columns = np.arange(rows, dtype=np.int32)
        self._highs, zeros = highspy.Highs(), np.zeros(rows - variables)
        for name, value in OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(rows, program.low[0], program.high[0])
        entries = equations.nnz, equations.indptr[:-1], equations.indices, equations.data
        self._highs.addRows(len(zeros), zeros, zeros, *entries)

    def _run(self) -> None:
        import highspy

        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return
            self._highs.clearSolver()  # the second try starts afresh
        raise SolverError("No solver could find the duals of an hour, so no credit is reported. Check the ties' data.")

    def minimise(self, rows: slice, cost: Array) -> None:
        """As `Solver.minimise`. Raises SolverError if that cannot be done."""
        if not cost.any():
            return
        highs = self._highs
        (low,) = self.program.low
        (high,) = self.program.high
        objective = np.zeros(len(self._columns))
        objective[rows] = cost[0]
        highs.changeColsCost(len(objective), self._columns, objective)
        highs.changeColsBounds(len(objective), self._columns, low, high)
        self._run()
        solution, basic = highs.getSolution(), np.asarray(highs.getBasicVariables()[1])
        value, is_basic = np.array(solution.col_value), np.zeros(len(objective), bool)
        # A negative number stands for the slack of an equation, which leaves the row that it defines free.
        is_basic[np.where(basic >= 0, basic, self.program.start.shape[1] - 1 - basic)] = True
        self.values = value[None]
        self._loaded = Optimum(highs.getBasis(), is_basic, value)  # the one whose basis HiGHS holds
        self.optima.append(self._loaded)
        has_dual = np.abs(solution.col_dual) > MIN_DUAL
        low[has_dual] = high[has_dual] = value[has_dual]

    def minimise_squares(self, rows: slice, weight: Array, target: Array) -> None:
        """Sharing leaves the totals as they are, so it is passed over."""

    def _reduced_costs(self, optimum: Optimum, cost: Array) -> Array:
        """What a MW more of each variable outside the basis adds to a cost, once the basic ones have made way."""
        if not cost[optimum.is_basic].any():
            return cost
        if optimum is not self._loaded:
            self._highs.setBasis(optimum.basis)
            self._loaded = optimum
        basic = np.asarray(self._highs.getBasicVariables()[1])
        # Where the slack of an equation stands in for a row, that row's cost falls on the equation's terms.
        equations, on_terms = -1 - basic[basic < 0], np.zeros(len(basic))
        on_terms[equations] = cost[self.program.start.shape[1] + equations]
        cost = cost + self._transposed @ on_terms
        basic_cost = np.where(basic >= 0, cost[np.maximum(basic, 0)], 0)
        duals = np.asarray(self._highs.getBasisTransposeSolve(basic_cost)[1])
        return np.asarray((cost - self._transposed @ duals) * ~optimum.is_basic)

    def derivatives(self, costs: Sequence[Array], low: Array, high: Array) -> tuple[Array, Array]:
        """What raising each row's `low` bound adds to the sum of `costs`, and what raising its `high` bound adds.

        Each cost is of the dispatch at one of the `optima`. The bounds are those before any objective narrowed them.
        A row whose two bounds meet counts at the high one.
        """
        by_low, by_high = np.zeros((2, len(low)))
        cost = np.zeros(len(low))
        for optimum, own_cost in zip(self.optima[::-1], costs[::-1], strict=True):
            cost = self._reduced_costs(optimum, cost + own_cost)
            is_high = optimum.value >= high - AT_VALUE_MW
            is_low = (optimum.value <= low + AT_VALUE_MW) & ~is_high
            by_low += cost * is_low
            by_high += cost * is_high
            cost = cost * ~(is_low | is_high) * (np.abs(optimum.value) > AT_VALUE_MW)
        return by_low, by_high

"""HiGHS's simplex method for the linear stages of one large hour, started from the basis of the hour before."""

from typing import Any

import numpy as np

from gpu_narp.model import Array
from gpu_narp.model.constants import LEAST_PRICE
from gpu_narp.relief.conic import Conic
from gpu_narp.relief.program import Program

OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "dual_feasibility_tolerance": 1e-10,
    "threads": 1,
    "time_limit": 60.0,
}


class SparseSimplex(Conic):
    """A `Solver` for one hour. Squares, and whatever HiGHS cannot solve, go to cvxpy.

    `bases` keeps the first optimal basis of each shape of program, for the next hour to start from.
    """

    def __init__(self, program: Program, bases: dict[tuple[int, int], Any]) -> None:
        super().__init__(program)
        self._bases, self._highs = bases, None

    def _new_model(self) -> Any:
        import highspy

        highs = highspy.Highs()
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        variables = self.matrix.shape[1]
        rows = self.matrix[variables:]  # the first rows are the variables themselves
        free = np.full(self.matrix.shape[0], np.inf)
        highs.addVars(variables, -free[:variables], free[:variables])
        highs.addRows(
            rows.shape[0], -free[variables:], free[variables:], rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        return highs

    def _run(self, objective: Array) -> Any:
        """The optimal solution, or None. It is a change from the answer before, as in `Conic`."""
        import highspy

        is_first = self._highs is None
        highs = self._highs = self._highs or self._new_model()
        below, above = self.room()
        count, variables = self.matrix.shape
        columns, rows = np.arange(variables, dtype=np.int32), np.arange(count - variables, dtype=np.int32)
        highs.changeColsCost(variables, columns, objective)
        highs.changeColsBounds(variables, columns, below[:variables], above[:variables])
        highs.changeRowsBounds(len(rows), rows, below[variables:], above[variables:])
        if is_first and self.matrix.shape in self._bases:
            highs.setBasis(self._bases[self.matrix.shape])
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        if is_first:
            self._bases[self.matrix.shape] = highs.getBasis()
        return highs.getSolution()

    def minimise(self, rows: slice, cost: Array) -> None:
        """Minimise the sum of `cost` times some rows."""
        if not cost.any() or self.failed.any():
            return
        solution = self._run(self.matrix[rows].T @ cost[0])
        if solution is None or not self.accept(self.matrix @ np.array(solution.col_value)):
            super().minimise(rows, cost)
            return
        self.fix(np.flatnonzero(np.abs(np.concatenate([solution.col_dual, solution.row_dual])) > LEAST_PRICE))

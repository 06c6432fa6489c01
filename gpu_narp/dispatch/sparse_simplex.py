"""HiGHS's simplex method for the linear objectives of one large hour, started from the basis of the hour before."""

from typing import Any

import numpy as np

from gpu_narp.dispatch.conic import Conic
from gpu_narp.dispatch.program import Program
from gpu_narp.model import Array
from gpu_narp.model.constants import MIN_DUAL

# No "threads": HiGHS has one pool of them in a process, and refuses to run if another user of it chose another size.
OPTIONS = {"output_flag": False, "presolve": "off", "dual_feasibility_tolerance": 1e-10, "time_limit": 60.0}


class SparseSimplex(Conic):
    """A `Solver` for one hour. Squares, and whatever HiGHS cannot solve, go to cvxpy.

    `bases` keeps the first optimal basis of each shape of program, for the next hour to start from.
    """

    def __init__(self, program: Program, bases: dict[tuple[int, int], Any]) -> None:
        super().__init__(program)
        self._bases = bases
        self._highs: Any = None

    def _new_model(self, below: Array, above: Array) -> Any:
        import highspy

        highs = highspy.Highs()
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        variables = self.matrix.shape[1]
        rows = self.matrix[variables:]  # the first rows are the variables themselves
        highs.addVars(variables, below[:variables], above[:variables])
        entries = rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        highs.addRows(rows.shape[0], below[variables:], above[variables:], *entries)
        return highs

    def _run(self, objective: Array) -> Any:
        """The optimal solution, or None. It is a change from the answer before, as in `Conic`."""
        import highspy

        # A new model for each objective: highspy 1.11 can change the bounds of rows only one at a time.
        is_first, earlier = self._highs is None, self._highs
        highs = self._highs = self._new_model(*self.room())
        highs.changeColsCost(len(objective), np.arange(len(objective), dtype=np.int32), objective)
        if earlier is not None:
            highs.setBasis(earlier.getBasis())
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
        self.fix(np.flatnonzero(np.abs(np.concatenate([solution.col_dual, solution.row_dual])) > MIN_DUAL))

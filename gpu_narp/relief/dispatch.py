"""Solve hours in blocks: by pivoting where that carries a proof, and otherwise with cvxpy."""

import numpy as np

from cpu_fallback.model import Array, Model
from gpu_narp.errors import SolverError
from gpu_narp.relief.conic import Conic
from gpu_narp.relief.hours import Hours, Reserve
from gpu_narp.relief.pivoting import Pivoting
from gpu_narp.relief.stages import Dispatch, dispatch_block

__all__ = ["Dispatch", "relieve"]

PIVOTING_BLOCK_CELLS = 3_000_000
MOST_PIVOTING_HOURS = 2048
MOST_PIVOTING_AREAS = 200  # beyond this sparse solvers beat a dense tableau
CONIC_BLOCK_ROWS = 2_000


def _blocks(which: Array, size: int) -> list[Array]:
    return np.array_split(which, -(-len(which) // max(size, 1))) if len(which) else []


def relieve(
    model: Model, hours: Hours, reserve: Reserve | None = None, *, with_flows: bool = False, pivot: bool = True
) -> Dispatch:
    """The dispatch of every hour. Flows are feasible, and are the reported ones only `with_flows`."""
    count = len(hours)
    outlets = Reserve.none(count) if reserve is None else reserve
    result = Dispatch(
        np.full(hours.margin.shape, np.nan),
        np.zeros(outlets.give.shape),
        np.zeros(hours.admittance.shape),
        np.zeros(hours.admittance.shape),
        np.ones(count, bool),
    )

    def attempt(which: Array, kind: type[Pivoting | Conic]) -> Array:
        solved, failed = dispatch_block(model, hours.take(which), outlets.take(which), kind, with_flows)
        for name in ("shed", "output", "flow", "scheduled_flow"):
            getattr(result, name)[which[~failed]] = getattr(solved, name)[~failed]
        return failed

    variables = 2 * model.area_count + outlets.give.shape[1]
    rows = variables + model.area_count + model.tie_count
    if pivot and model.area_count <= MOST_PIVOTING_AREAS:
        alike = np.argsort((hours.margin < 0).sum(axis=1), kind="stable")
        for block in _blocks(alike, min(PIVOTING_BLOCK_CELLS // (variables * rows), MOST_PIVOTING_HOURS)):
            result.needed_cvxpy[block] = attempt(block, Pivoting)
    pending = _blocks(np.flatnonzero(result.needed_cvxpy), CONIC_BLOCK_ROWS // rows)
    while pending:
        block = pending.pop()
        if attempt(block, Conic).any():
            if len(block) == 1:
                raise SolverError(
                    "No solver could settle an hour, so no result is reported. Its margins in MW were "
                    f"{np.array2string(hours.margin[block[0]], threshold=20)}. Check the admittances and limits for "
                    "extreme values."
                )
            pending += np.array_split(block, 2)
    return result

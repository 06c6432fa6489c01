"""Solves hours in blocks, by the fastest method that carries a proof, and otherwise with cvxpy."""

from enum import Enum, auto
from functools import partial

import numpy as np

from gpu_narp.dispatch.block import Dispatch, NewSolver, Wanted, dispatch_block
from gpu_narp.dispatch.conic import Conic
from gpu_narp.dispatch.hours import Hours
from gpu_narp.dispatch.pivoting import Pivoting
from gpu_narp.dispatch.sparse_simplex import SparseSimplex
from gpu_narp.errors import SolverError
from gpu_narp.model import Array, Model, StorageBounds
from gpu_narp.model.arrays import ceil_div

PIVOTING_BLOCK_CELLS = 3_000_000
MAX_PIVOTING_HOURS = 2048
MAX_PIVOTING_AREAS = 64  # beyond this a sparse solver beats a dense tableau
CONIC_BLOCK_ROWS = 2_000


class Method(Enum):
    """How hours are solved. What a method fails on goes to cvxpy."""

    FASTEST = auto()  # a dense simplex for many small hours at once, or else HiGHS
    HIGHS = auto()
    CVXPY = auto()


def _blocks(which: Array, size: int) -> list[Array]:
    return np.array_split(which, ceil_div(len(which), max(size, 1))) if len(which) else []


def _unsolved(model: Model, hours: Hours, storage: StorageBounds) -> Dispatch:
    return Dispatch(
        shed=np.full(hours.margin.shape, np.nan),
        output=np.zeros(storage.discharge.shape),
        flow=np.zeros(hours.admittance.shape),
        scheduled_flow=np.zeros(hours.admittance.shape),
        delivered=np.zeros(hours.margin.shape),
        is_binding=np.zeros((len(hours), model.network.reported_count, 2), bool),
        is_closed=np.zeros((len(hours), np.count_nonzero(model.network.tie_loss), 2), bool),
        needed_cvxpy=np.zeros(len(hours), bool),
    )


def solve_dispatch(
    model: Model,
    hours: Hours,
    storage: StorageBounds | None = None,
    *,
    with_flows: bool = False,
    with_bindings: bool = False,
    method: Method = Method.FASTEST,
) -> Dispatch:
    """The dispatch of every hour. Flows are feasible, and are the reported ones only `with_flows`."""
    bounds = StorageBounds.none(len(hours)) if storage is None else storage
    result, is_open = _unsolved(model, hours, bounds), np.ones(len(hours), bool)

    def attempt(which: Array, new_solver: NewSolver, is_last_try: bool = False) -> None:
        wanted = Wanted(with_flows, with_bindings, is_last_try)
        solved, failed = dispatch_block(model, hours.take(which), bounds.take(which), new_solver, wanted)
        result.put(which[~failed], solved.take(~failed))
        is_open[which] = failed

    variables = 2 * model.areas.count + bounds.discharge.shape[1] + model.stores.inflow_count
    variables += 2 * np.count_nonzero(model.network.tie_loss)
    rows = variables + model.areas.count + model.network.tie_count + model.network.interface_count
    if method is Method.FASTEST and model.areas.count <= MAX_PIVOTING_AREAS:
        alike = np.argsort((hours.margin < 0).sum(axis=1), kind="stable")
        for block in _blocks(alike, min(PIVOTING_BLOCK_CELLS // (variables * rows), MAX_PIVOTING_HOURS)):
            attempt(block, Pivoting)
    elif method is not Method.CVXPY:
        warm_simplex = partial(SparseSimplex, bases={})
        for block in _blocks(np.arange(len(hours)), 1):
            attempt(block, warm_simplex)
    pending = _blocks(np.flatnonzero(is_open), CONIC_BLOCK_ROWS // rows)
    while pending:
        block = pending.pop()
        attempt(block, Conic, is_last_try=len(block) == 1)
        result.needed_cvxpy[block] = True
        if is_open[block].any():
            if len(block) == 1:
                raise SolverError(
                    "No solver could settle an hour, so no result is reported. Its margins in MW were "
                    f"{np.array2string(hours.margin[block[0]], threshold=20)}. Check the admittances and limits for "
                    "extreme values."
                )
            pending += np.array_split(block, 2)
    return result

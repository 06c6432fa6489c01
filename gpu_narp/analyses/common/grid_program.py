"""The network as variables and constraints for cvxpy. It shares no code with the dispatch, so it can check that."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from gpu_narp.dispatch.hours import megawatts
from gpu_narp.errors import SolverError
from gpu_narp.model import Array, Model, States

SOLVERS = ({"solver": "HIGHS"}, {"solver": "CLARABEL"})  # HiGHS's simplex is the faster on these programs
SHIFT_TOLERANCE = 1e-7


def bounded_variable(low: Array | float, high: Array | float, shape: tuple[int, ...]) -> Any:
    """Its bounds broadcast."""
    return cp.Variable(shape, bounds=[np.broadcast_to(low, shape).copy(), np.broadcast_to(high, shape).copy()])


def between(low: Array, expression: Any, high: Array) -> list[Any]:
    """Constraints for the bounds that are finite."""
    low, high = np.broadcast_to(low, expression.shape), np.broadcast_to(high, expression.shape)
    has_low, has_high = np.isfinite(low), np.isfinite(high)
    from_below = [expression[has_low] >= low[has_low]] if has_low.any() else []
    return from_below + ([expression[has_high] <= high[has_high]] if has_high.any() else [])


def sparse_matrix(row: Array, column: Array, shape: tuple[int, int], value: Array | float = 1.0) -> Any:
    """From its entries."""
    return sparse.csr_array((np.broadcast_to(value, row.shape), (row, column)), shape=shape)


def optimum(objective: Any, constraints: list[Any]) -> float:
    """The least value, which is infinite if there is none. Raises SolverError if no solver can tell."""
    problem = cp.Problem(cp.Minimize(objective), constraints)
    for options in SOLVERS:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status says the same
                problem.solve(canon_backend=cp.SCIPY_CANON_BACKEND, **options)
        except (cp.SolverError, ValueError):  # the second is cvxpy's answer to a status that it does not know
            continue
        if problem.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED):
            return float(problem.value)
    raise SolverError("No solver could finish a linear program, so no result is reported. Check for extreme values.")


class Grid(NamedTuple):
    """The network in some steps."""

    export: Any  # [step, area]
    flow: Any  # [step, tie]
    shift_share: Any  # [step, 1] of the phase shifts that is kept
    constraints: list[Any]

    @classmethod
    def of(cls, model: Model, states: States, least_shift_share: Array | float) -> "Grid":
        """Its variables and constraints."""
        network, (areas, steps) = model.network, states.load.shape
        shift_share = bounded_variable(least_shift_share, 1.0, (steps, 1))
        if not network.tie_count:
            return cls(cp.Constant(np.zeros((steps, areas))), None, shift_share, [])
        is_closed, ties = states.admittance.T != 0, np.arange(network.tie_count)
        low, high = (np.where(is_closed, megawatts(limit.T), 0) for limit in (states.reverse, states.forward))
        starts, ends = (sparse_matrix(ties, area, (len(ties), areas)) for area in (network.tie_from, network.tie_to))
        flow, incidence = bounded_variable(-low, high, low.shape), starts - ends
        export, constraints = flow @ incidence, []
        if len(lossy := np.flatnonzero(network.tie_loss)):
            forward, reverse = (bounded_variable(0, limit[:, lossy], (steps, len(lossy))) for limit in (high, low))
            loss = sparse.diags_array(network.tie_loss[lossy])
            export = export + forward @ (loss @ ends[lossy]) + reverse @ (loss @ starts[lossy])
            constraints.append(flow[:, lossy] == forward - reverse)
        if (obeys_angles := is_closed & ~network.tie_is_transport).any():
            usual = np.median(np.abs(states.admittance.T[obeys_angles]))  # angles are scaled to be of the flows' size
            reactance = usual / np.where(is_closed, states.admittance.T, np.inf)
            across = cp.Variable((steps, areas)) @ incidence.T - shift_share @ (usual * network.tie_shift[None])
            constraints.append((cp.multiply(reactance, flow) - across)[obeys_angles] == 0)
        if network.interface_count:
            interface = np.repeat(np.arange(network.interface_count), np.diff(network.interface_start))
            members = sparse_matrix(
                network.interface_tie, interface, (len(ties), network.interface_count), network.interface_weight
            )
            limits = megawatts(states.interface_reverse.T), megawatts(states.interface_forward.T)
            total = flow @ members
            if count := network.flow_limit_count:
                total = total + export @ np.pad(network.export_factor.T, ((0, 0), (0, network.interface_count - count)))
            constraints += between(-limits[0], total, limits[1])
        return cls(export, flow, shift_share, constraints)


def find_least_shift_share(model: Model, states: States) -> Array | float:
    """Phase shifts are whole, unless they would break a limit even with no area helping another."""
    if not model.network.has_shifts:
        return 1.0
    grid = Grid.of(model, states, 0.0)
    optimum(-cp.sum(grid.shift_share), [*grid.constraints, grid.export == 0])
    return np.asarray(np.clip(grid.shift_share.value - SHIFT_TOLERANCE, 0, 1))

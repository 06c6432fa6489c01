"""The rules of one hour, as a sequence of objectives for a solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from cpu_fallback.screen_hours import as_directions, full_ties, has_loss
from gpu_narp.errors import log
from gpu_narp.model import Array, Model, Reserve
from gpu_narp.model.constants import AT_BOUND_MW, NOTHING_MW
from gpu_narp.relief.hours import ByHour, Hours
from gpu_narp.relief.program import Layout, Program, Solver

KEPT_EARLIER_ANSWER = (
    "In one hour no solver could finish a rule that only shares the shed, orders the stores or picks the flows. "
    "That hour's total shed is exact, and the rest is as the stage before left it."
)

NewSolver: TypeAlias = Callable[[Program], Solver]


@dataclass(frozen=True)
class Dispatch(ByHour):
    """The solution of some hours, in MW."""

    shed: Array  # [hour, area]
    output: Array  # [hour, outlet of the reserve]; negative when charging
    flow: Array  # [hour, tie]
    scheduled_flow: Array  # [hour, tie] before emergency help
    delivered: Array  # [hour, area] its scheduled exports
    is_binding: Array  # [hour, tie, direction] in hours that lose load
    needed_cvxpy: Array  # [hour]

    @property
    def has_loss(self) -> Array:
        """[hour]."""
        return has_loss(self.shed.T)


class Wanted(NamedTuple):
    """What is to be found beside the shed and the outputs."""

    flows: bool  # the reported ones, and not just any that are feasible
    bindings: bool
    at_any_cost: bool = False  # a stage that only breaks ties may then fail, and keep the answer before it


def at_limit(flow: Array, hours: Hours) -> Array:
    """[hour, tie, direction], from flows that are [hour, tie]."""
    flow_kw, forward_kw, reverse_kw = (1000 * mw.T[: flow.shape[1]] for mw in (flow, hours.forward, hours.reverse))
    return as_directions(full_ties(flow_kw, forward_kw, reverse_kw, hours.admittance.T))


def _set_shifts(layout: Layout, program: Program, solver: Solver) -> None:
    """Phase shifts are whole. If no dispatch at all could then keep the limits, they are as large as can be."""
    if layout.model.network.has_shifts:
        low, high = program.low.copy(), program.high.copy()
        solver.minimise(layout.shift, np.full((len(low), 1), -1.0))
        low[:, layout.shift] = high[:, layout.shift] = solver.values[:, layout.shift]
        program.low[:], program.high[:] = low, high


def _inverse(size: Array) -> Array:
    return np.asarray(np.divide(1.0, size, out=np.zeros_like(size), where=size > NOTHING_MW))


def _per_area(model: Model, area: Array, amount: Array) -> Array:
    total = np.zeros((len(area), model.areas.count))
    np.add.at(total, (np.arange(len(area))[:, None], area), amount)
    return total


def _deliver_schedule(model: Model, hours: Hours, new_solver: NewSolver) -> tuple[Layout, Solver]:
    layout = Layout(model, 0, 0)
    program = layout.program(hours, np.zeros((len(hours), 0), np.int64))
    program.low[:, layout.supply], program.high[:, layout.supply] = (
        np.minimum(hours.wanted, 0),
        np.maximum(hours.wanted, 0),
    )
    solver = new_solver(program)
    _set_shifts(layout, program, solver)
    solver.minimise(layout.supply, (hours.wanted < 0).astype(float))
    solver.minimise_squares(layout.supply, _inverse(np.abs(hours.wanted)), hours.wanted)
    return layout, solver


class EmergencyHelp:
    """Everything after scheduled transfers. `supply` is an area's own generation less its load."""

    def __init__(self, model: Model, hours: Hours, reserve: Reserve, delivered: Array, start: Array | None) -> None:
        self.model, self.hours, self.reserve, self.delivered = model, hours, reserve, delivered
        self.spare = hours.margin - delivered
        self.spare[np.abs(self.spare) < NOTHING_MW] = 0
        deficit = np.maximum(-self.spare, 0)
        stored = _per_area(model, reserve.area, reserve.give)
        uncovered = np.maximum(deficit - stored, 0)  # an area's stores serve it first
        sheddable = np.maximum(hours.load, uncovered) if model.loss_sharing else uncovered
        self.shed_area = np.argsort(sheddable <= 0, axis=1, kind="stable")[:, : (sheddable > 0).sum(axis=1).max()]
        self.sheddable = np.take_along_axis(sheddable, self.shed_area, 1)
        self.layout = layout = Layout(model, self.shed_area.shape[1], reserve.area.shape[1])
        self.program: Program = layout.program(hours, np.hstack([self.shed_area, reserve.area]))

        low, high = self.program.low, self.program.high
        high[:, layout.supply] = delivered + self.spare
        low[:, layout.supply] = -hours.load if model.loss_sharing else delivered - deficit
        low[:, layout.shed], high[:, layout.shed] = 0, self.sheddable
        low[:, layout.stores], high[:, layout.stores] = 0, reserve.give
        high[:, layout.exports] = np.where(
            model.areas.gives_help[layout.capped], high[:, layout.exports], delivered[:, layout.capped]
        )
        self.bounds = low.copy(), high.copy()
        if start is not None:
            self.program.start[:, layout.network] = start
        self.program.start[:, layout.shed] = np.take_along_axis(uncovered, self.shed_area, 1)
        used = np.divide(deficit - uncovered, stored, out=np.zeros_like(stored), where=stored > 0)
        self.program.start[:, layout.stores] = reserve.give * np.take_along_axis(used, reserve.area, 1)

    def _reopen(self, solver: Solver, *kept: slice) -> None:
        """Lift what earlier stages fixed, but for the `kept` rows."""
        self.program.low[:], self.program.high[:] = self.bounds
        for rows in (self.layout.shift, *kept):
            self.program.low[:, rows] = self.program.high[:, rows] = solver.values[:, rows]

    def minimise_shed(self, solver: Solver) -> None:
        """The least shed, and then the least use of the stores."""
        _set_shifts(self.layout, self.program, solver)
        solver.minimise(self.layout.shed, (self.sheddable > 0).astype(float))
        solver.minimise(self.layout.stores, (self.reserve.give > 0).astype(float))

    def share_shed(self, solver: Solver) -> None:
        """In proportion to what each area can shed, as far as the network allows."""
        shed = self.layout.shed
        is_open = self.program.high[:, shed] > self.program.low[:, shed]
        is_shared = (is_open.sum(axis=1) > 1) & (solver.values[:, shed].sum(axis=1) > NOTHING_MW)
        solver.minimise_squares(shed, _inverse(self.sheddable) * is_shared[:, None], np.zeros(1))

    def order_stores(self, solver: Solver) -> None:
        """Those of lowest rank discharge first."""
        can_give = self.reserve.give > 0
        has_choice = (can_give.sum(axis=1) > 1) & (solver.values[:, self.layout.stores].sum(axis=1) > AT_BOUND_MW)
        solver.minimise(self.layout.stores, self.reserve.give_rank * can_give * has_choice[:, None])

    def charge(self, solver: Solver) -> None:
        """As much as generation can deliver, to those of lowest rank first."""
        stores = self.layout.stores
        can_take = (self.reserve.take_room > 0) & (solver.values[:, stores] < NOTHING_MW)
        if can_take.any():
            self._reopen(solver, self.layout.shed, stores)
            self.program.low[:, stores] -= self.reserve.take_room * can_take
            solver.minimise(stores, can_take.astype(float))
            priority = self.reserve.take_rank.max(axis=1, keepdims=True) + 1 - self.reserve.take_rank
            solver.minimise(stores, priority * can_take * (can_take.sum(axis=1) > 1)[:, None])

    def _tie_flows(self, solver: Solver) -> Array:
        return solver.values[:, self.layout.flows][:, : self.model.network.tie_count]

    def binding_ties(self, solver: Solver, loses_load: Array) -> Array:
        """A tie binds if it is at its limit in every dispatch with this shed and these outputs.

        So the full ties are emptied together as far as they can be, until none of them leaves its limit.
        """
        ties = slice(self.layout.flows.start, self.layout.flows.start + self.model.network.tie_count)
        is_full = at_limit(self._tie_flows(solver), self.hours) & loses_load[:, None, None]
        in_doubt = np.asarray(is_full.any(axis=(1, 2)))
        settled = slice(self.layout.shed.start, self.layout.stores.stop)
        low, high = self.program.low.copy(), self.program.high.copy()  # what the stages fixed can stay so
        low[:, settled] = high[:, settled] = solver.values[:, settled]
        while in_doubt.any():
            self.program.low[:], self.program.high[:] = low, high
            solver.minimise(ties, (is_full[..., 0] * 1.0 - is_full[..., 1]) * in_doubt[:, None])
            has_left = is_full & ~at_limit(self._tie_flows(solver), self.hours) & in_doubt[:, None, None]
            is_full &= ~has_left
            in_doubt &= has_left.any(axis=(1, 2)) & is_full.any(axis=(1, 2))
        return np.asarray(is_full)

    def spread_output(self, solver: Solver) -> None:
        """Make the flows unique: helpers give in proportion to surplus, and nothing circles over transport ties."""
        self._reopen(solver, self.layout.shed, self.layout.stores)
        solver.minimise_squares(self.layout.supply, _inverse(self.spare), self.delivered)
        evenly = np.full((len(self.spare), len(self.layout.transport)), 1e-2)
        solver.minimise_squares(self.layout.transport_flows, evenly, np.zeros(1))


def dispatch_block(
    model: Model, hours: Hours, reserve: Reserve, new_solver: NewSolver, wanted: Wanted
) -> tuple[Dispatch, Array]:
    """The dispatch of each hour, and whether the solver failed on it."""

    def excuse(solver: Solver, is_least: bool) -> None:
        if wanted.at_any_cost and is_least and solver.failed.any():
            log.warning(KEPT_EARLIER_ANSWER)
            solver.failed[:] = False

    delivered, start = np.zeros_like(hours.margin), None
    scheduled_flow, failed = np.zeros_like(hours.admittance), np.zeros(len(hours), bool)
    has_used_cvxpy = False
    if hours.wanted.any():
        layout, first = _deliver_schedule(model, hours, new_solver)
        failed, values = first.failed, np.where(first.failed[:, None], 0, first.values)
        has_used_cvxpy = first.has_used_cvxpy
        delivered, start = values[:, layout.supply], values[:, layout.network]
        scheduled_flow = values[:, layout.flows][:, : model.network.tie_count]
    help_ = EmergencyHelp(model, hours, reserve, delivered, start)
    solver = new_solver(help_.program)
    help_.minimise_shed(solver)
    is_least = not solver.failed.any()
    for stage in (help_.share_shed, help_.order_stores, help_.charge):
        stage(solver)
        excuse(solver, is_least)
    layout = help_.layout
    shed = _per_area(model, help_.shed_area, np.maximum(solver.values[:, layout.shed], 0))
    output = solver.values[:, layout.stores].copy()
    is_binding = help_.binding_ties(solver, has_loss(shed.T) & wanted.bindings)
    if wanted.flows:
        help_.spread_output(solver)
    excuse(solver, is_least)
    flow = solver.values[:, layout.flows][:, : model.network.tie_count]
    needed_cvxpy = np.full(len(hours), has_used_cvxpy or solver.has_used_cvxpy)
    return Dispatch(shed, output, flow, scheduled_flow, delivered, is_binding, needed_cvxpy), failed | solver.failed

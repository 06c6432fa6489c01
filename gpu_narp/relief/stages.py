"""The rules of one hour, as a sequence of objectives for a solver."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.model import Array, Model
from gpu_narp.relief.hours import ByHour, Hours, Reserve
from gpu_narp.relief.program import Layout, Program, Solver

NOTHING_MW = 1e-6


@dataclass(frozen=True)
class Dispatch(ByHour):
    shed: Array  # [hour, area]
    output: Array  # [hour, outlet of the reserve]; negative when charging
    flow: Array  # [hour, tie]
    scheduled_flow: Array  # [hour, tie] before emergency help
    needed_cvxpy: Array  # [hour]


def _inverse(size: Array) -> Array:
    return np.asarray(np.divide(1.0, size, out=np.zeros_like(size), where=size > NOTHING_MW))


def _per_area(model: Model, area: Array, amount: Array) -> Array:
    total = np.zeros((len(area), model.area_count))
    np.add.at(total, (np.arange(len(area))[:, None], area), amount)
    return total


def _deliver_schedule(model: Model, hours: Hours, kind: type[Solver]) -> tuple[Layout, Solver]:
    layout = Layout(model, 0, 0)
    program = layout.program(hours, np.zeros((len(hours), 0), np.int64))
    program.low[:, layout.supply], program.high[:, layout.supply] = (
        np.minimum(hours.wanted, 0),
        np.maximum(hours.wanted, 0),
    )
    solver = kind(program)
    solver.minimise(layout.supply, (hours.wanted < 0).astype(float))
    solver.minimise_squares(layout.supply, _inverse(np.abs(hours.wanted)), hours.wanted)
    return layout, solver


class EmergencyHelp:
    """Everything after scheduled transfers. `supply` is an area's own generation less its load."""

    def __init__(self, model: Model, hours: Hours, reserve: Reserve, delivered: Array, start: Array | None) -> None:
        self.model, self.reserve, self.delivered = model, reserve, delivered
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
            model.gives_help[layout.capped], high[:, layout.exports], delivered[:, layout.capped]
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
        for rows in kept:
            self.program.low[:, rows] = self.program.high[:, rows] = solver.values[:, rows]

    def minimise_shed(self, solver: Solver) -> None:
        shed, stores = self.layout.shed, self.layout.stores
        can_give = self.reserve.give > 0
        solver.minimise(shed, (self.sheddable > 0).astype(float))
        solver.minimise(stores, can_give.astype(float))
        is_open = self.program.high[:, shed] > self.program.low[:, shed]
        is_shared = (is_open.sum(axis=1) > 1) & (solver.values[:, shed].sum(axis=1) > NOTHING_MW)
        solver.minimise_squares(shed, _inverse(self.sheddable) * is_shared[:, None], np.zeros(1))
        solver.minimise(stores, self.reserve.give_rank * can_give * (can_give.sum(axis=1) > 1)[:, None])

    def charge(self, solver: Solver) -> None:
        stores = self.layout.stores
        can_take = (self.reserve.take_room > 0) & (solver.values[:, stores] < NOTHING_MW)
        if can_take.any():
            self._reopen(solver, self.layout.shed, stores)
            self.program.low[:, stores] -= self.reserve.take_room * can_take
            solver.minimise(stores, can_take.astype(float))
            priority = self.reserve.take_rank.max(axis=1, keepdims=True) + 1 - self.reserve.take_rank
            solver.minimise(stores, priority * can_take * (can_take.sum(axis=1) > 1)[:, None])

    def spread_output(self, solver: Solver) -> None:
        """Make the flows unique: helpers give in proportion to surplus, and nothing circles over transport ties."""
        self._reopen(solver, self.layout.shed, self.layout.stores)
        solver.minimise_squares(self.layout.supply, _inverse(self.spare), self.delivered)
        evenly = np.full((len(self.spare), len(self.layout.transport)), 1e-2)
        solver.minimise_squares(self.layout.transport_flows, evenly, np.zeros(1))


def dispatch_block(
    model: Model, hours: Hours, reserve: Reserve, kind: type[Solver], with_flows: bool
) -> tuple[Dispatch, Array]:
    """The dispatch of each hour, and whether the solver failed on it."""
    delivered, start = np.zeros_like(hours.margin), None
    scheduled_flow, failed = np.zeros_like(hours.admittance), np.zeros(len(hours), bool)
    if hours.wanted.any():
        layout, first = _deliver_schedule(model, hours, kind)
        failed, values = first.failed, np.where(first.failed[:, None], 0, first.values)
        delivered, start = values[:, layout.supply], values[:, layout.network]
        scheduled_flow = values[:, layout.flows][:, : model.tie_count]
    help_ = EmergencyHelp(model, hours, reserve, delivered, start)
    solver = kind(help_.program)
    help_.minimise_shed(solver)
    help_.charge(solver)
    if with_flows:
        help_.spread_output(solver)
    values, layout = solver.values, help_.layout
    shed = _per_area(model, help_.shed_area, np.maximum(values[:, layout.shed], 0))
    flow = values[:, layout.flows][:, : model.tie_count]
    return Dispatch(shed, values[:, layout.stores], flow, scheduled_flow, np.zeros_like(failed)), failed | solver.failed

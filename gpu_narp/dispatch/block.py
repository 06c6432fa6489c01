"""Takes a block of hours through their objectives, with one kind of solver."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_narp.dispatch.hours import ByHour, Hours
from gpu_narp.dispatch.objectives import EmergencyHelp, ScheduledTransfers, per_area, wanted_transfers
from gpu_narp.dispatch.one_way import Attempt, OptimaKeeper, sending_one_way
from gpu_narp.dispatch.program import Program, Solver
from gpu_narp.errors import log
from gpu_narp.model import Array, Model, StorageBounds
from gpu_narp.model.constants import OUTPUT_DECIMALS
from gpu_narp.rules.shed import has_loss

KEPT_EARLIER_ANSWER = (
    "In one hour no solver could finish a rule that only shares the shed, orders the stores or picks the flows. "
    "That hour's total shed is exact, and the rest is as the stage before left it."
)

NewSolver: TypeAlias = Callable[[Program], Solver]


@dataclass(frozen=True)
class Dispatch(ByHour):
    """The solution of some hours, in MW."""

    shed: Array  # [hour, area]
    output: Array  # [hour, store] without its surplus inflow; negative when charging
    flow: Array  # [hour, tie]
    scheduled_flow: Array  # [hour, tie] before emergency help
    delivered: Array  # [hour, area] its scheduled exports
    is_binding: Array  # [hour, tie and then flow limit, direction] in hours that lose load
    is_closed: Array  # [hour, tie with losses, direction] so that it sends only one way
    needed_cvxpy: Array  # [hour]

    @property
    def has_loss(self) -> Array:
        """[hour]."""
        return has_loss(self.shed.T)


class Wanted(NamedTuple):
    """What is to be found beside the shed and the outputs."""

    flows: bool  # the reported ones, and not just any that are feasible
    bindings: bool
    at_any_cost: bool = False  # an objective that only breaks ties may then fail, and keep the answer before it


@dataclass(frozen=True)
class Delivery(ByHour):
    """The scheduled transfers of some hours."""

    delivered: Array  # [hour, area]
    flow: Array  # [hour, tie]
    network: Array  # [hour, variable of the network], which has no columns if nothing is scheduled
    needed_cvxpy: Array  # [hour]


def _deliver(
    model: Model, hours: Hours, storage: StorageBounds, new_solver: NewSolver, is_closed: Array | None
) -> Attempt[Delivery]:
    transfers = ScheduledTransfers(model, hours, wanted_transfers(model, hours, storage))
    layout, solver = transfers.layout, OptimaKeeper(new_solver(transfers.program))
    transfers.deliver(solver, is_closed)
    values = np.where(solver.failed[:, None], 0, solver.values)
    needed_cvxpy = np.full(len(hours), solver.has_used_cvxpy)
    delivery = Delivery(values[:, layout.supply], values[:, layout.ties], values[:, layout.network], needed_cvxpy)
    return Attempt(delivery, solver.failed, layout.by_direction(values), solver.optima)


def _help(
    help_: EmergencyHelp, delivery: Delivery, new_solver: NewSolver, wanted: Wanted, is_closed: Array | None
) -> Attempt[Dispatch]:
    layout, solver = help_.layout, OptimaKeeper(new_solver(help_.program))
    if is_closed is not None:
        help_.close(solver, is_closed)
    least_shed, *later_objectives = help_.objectives
    least_shed(solver)
    is_least = not solver.failed.any()

    def excuse() -> None:
        if wanted.at_any_cost and is_least and solver.failed.any():
            log.warning(KEPT_EARLIER_ANSWER)
            solver.failed[:] = False

    for objective in later_objectives:
        objective(solver)
        excuse()
    optima = solver.optima.copy()
    shed = per_area(help_.model, help_.shed_area, np.maximum(solver.values[:, layout.shed], 0))
    output = help_.net_output(solver).round(OUTPUT_DECIMALS)
    is_binding = help_.binding_limits(solver, has_loss(shed.T) & wanted.bindings)
    if wanted.flows:
        help_.spread_output(solver)
    elif len(layout.lossy):
        help_.send_least(solver)
    excuse()
    sent = layout.by_direction(solver.values)
    dispatch = Dispatch(
        shed=shed,
        output=output,
        flow=solver.values[:, layout.ties],
        scheduled_flow=delivery.flow,
        delivered=delivery.delivered,
        is_binding=is_binding,
        is_closed=np.zeros(sent.shape, bool) if is_closed is None else is_closed,
        needed_cvxpy=delivery.needed_cvxpy | solver.has_used_cvxpy,
    )
    return Attempt(dispatch, solver.failed, sent, optima)


def dispatch_block(
    model: Model, hours: Hours, storage: StorageBounds, new_solver: NewSolver, wanted: Wanted
) -> tuple[Dispatch, Array]:
    """The dispatch of each hour, and whether the solver failed on it."""

    def deliver(which: slice, is_closed: Array | None) -> Attempt[Delivery]:
        return _deliver(model, hours.take(which), storage.take(which), new_solver, is_closed)

    def give_help(which: slice, is_closed: Array | None) -> Attempt[Dispatch]:
        own = delivery.take(which)
        start = own.network if own.network.size else None
        help_ = EmergencyHelp(model, hours.take(which), storage.take(which), own.delivered, start)
        return _help(help_, own, new_solver, wanted, is_closed)

    if hours.wanted.any():
        delivery, failed = sending_one_way(deliver)
    else:
        failed, nothing = np.zeros(len(hours), bool), np.zeros((len(hours), 0))
        delivery = Delivery(np.zeros_like(hours.margin), np.zeros_like(hours.admittance), nothing, failed)
    dispatch, help_failed = sending_one_way(give_help)
    return dispatch, failed | help_failed

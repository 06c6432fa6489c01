"""The rules of one hour, as a sequence of objectives for a solver."""

from collections.abc import Callable

import numpy as np

from gpu_narp.dispatch.hours import Hours
from gpu_narp.dispatch.program import Layout, Program, Solver
from gpu_narp.model import Array, Model, StorageBounds
from gpu_narp.model.constants import (
    AT_BOUND_MW,
    DISCHARGE_COST,
    MAX_REFILL_GAIN,
    MAX_RELIEF_MW,
    NOTHING_MW,
    RANK_MODULUS,
    RANK_MULTIPLIER,
)
from gpu_narp.rules.shed import as_directions, full_ties


def at_limit(flow: Array, hours: Hours) -> Array:
    """[hour, limit, direction], from [hour, limit]: the flows of the ties, and perhaps of the flow limits."""
    flow_kw, forward_kw, reverse_kw = (1000 * mw.T[: flow.shape[1]] for mw in (flow, hours.forward, hours.reverse))
    can_carry = np.ones(flow_kw.shape)
    can_carry[: hours.admittance.shape[1]] = hours.admittance.T
    return as_directions(full_ties(flow_kw, forward_kw, reverse_kw, can_carry))


def _fix_at_optimum(program: Program, solver: Solver, rows: slice, cost: Array) -> None:
    """Hold the rows that have a cost, and leave all other bounds as they were."""
    low, high = program.low.copy(), program.high.copy()
    solver.minimise(rows, cost)
    for bound in (low, high):
        np.copyto(bound[:, rows], solver.values[:, rows], where=cost != 0)
    program.low[:], program.high[:] = low, high


def _close(layout: Layout, program: Program, solver: Solver, is_closed: Array) -> None:
    """Stop what is sent in some directions, if that can be done. A bound would not do, since the start may break it."""
    _fix_at_optimum(program, solver, layout.sent, is_closed.reshape(len(is_closed), -1).astype(float))


def _set_shifts(layout: Layout, program: Program, solver: Solver) -> None:
    """Phase shifts are whole. If no dispatch at all could then keep the limits, they are as large as can be."""
    if layout.model.network.has_shifts:
        _fix_at_optimum(program, solver, layout.shift, np.full((len(program.low), 1), -1.0))


def _inverse(size: Array) -> Array:
    return np.asarray(np.divide(1.0, size, out=np.zeros_like(size), where=size > NOTHING_MW))


def per_area(model: Model, area: Array, amount: Array) -> Array:
    """[hour, area]: the sums of amounts that are [hour, member]. `area` is [member] or [hour, member]."""
    total = np.zeros((len(amount), model.areas.count))
    np.add.at(total, (np.arange(len(amount))[:, None], area), amount)
    return total


def rank_cost(rank: Array) -> Array:
    """A cost that rises with the rank, but unevenly, so that no two orders of stores cost the same."""
    return np.asarray(rank + rank * rank * RANK_MULTIPLIER % RANK_MODULUS / (2 * RANK_MODULUS))


def wanted_transfers(model: Model, hours: Hours, storage: StorageBounds) -> Array:
    """[hour, area]: the schedule, except that an exporter gives no more than its units, stores and hydro plants can."""
    stores = slice(storage.discharge.shape[1])
    from_storage = per_area(model, model.stores.area[stores], storage.max_output * ~model.stores.is_demand[stores])
    return np.asarray(np.minimum(hours.wanted, np.maximum(hours.margin + hours.load, 0) + from_storage))


class ScheduledTransfers:
    """Contracts and the shares of jointly owned units. `wanted` is [hour, area], from `wanted_transfers`."""

    def __init__(self, model: Model, hours: Hours, wanted: Array) -> None:
        self.wanted, self.layout = wanted, Layout(model)
        self.program = self.layout.program(hours, np.zeros((len(hours), 0), np.int64))
        self.program.low[:, self.layout.supply] = np.minimum(wanted, 0)
        self.program.high[:, self.layout.supply] = np.maximum(wanted, 0)

    def deliver(self, solver: Solver, is_closed: Array | None) -> None:
        """The most that can arrive, with the least losses. Any shortfall is shared in proportion to the schedules."""
        layout, wanted = self.layout, self.wanted
        if is_closed is not None:
            _close(layout, self.program, solver, is_closed)
        _set_shifts(layout, self.program, solver)
        solver.minimise(layout.supply, (wanted < 0).astype(float))
        if len(layout.lossy):
            solver.minimise(layout.supply, (wanted > 0).astype(float))
        solver.minimise_squares(layout.supply, _inverse(np.abs(wanted)), wanted)


class EmergencyHelp:
    """Everything after scheduled transfers. `supply` is an area's generation and surplus inflow, less its load.

    Only areas that can shed get a variable for that, unless a `layout` is given, which must have one for every area.
    """

    def __init__(
        self,
        model: Model,
        hours: Hours,
        storage: StorageBounds,
        delivered: Array,
        start: Array | None = None,
        layout: Layout | None = None,
    ) -> None:
        self.model, self.hours, self.storage, self.delivered = model, hours, storage, delivered
        store_count = storage.discharge.shape[1]  # none, if the hours are solved without their stores
        store_area, is_demand = model.stores.area[:store_count], model.stores.is_demand[:store_count]
        self.with_inflow = model.stores.with_inflow[:store_count]
        self.owner = np.append(np.arange(store_count), self.with_inflow)  # the store of each storage variable
        max_output = np.hstack([storage.discharge, storage.inflow[:, self.with_inflow]])
        outlet_area = np.tile(store_area[self.owner], (len(hours), 1))

        own_spare = hours.margin - delivered
        own_spare[np.abs(own_spare) < NOTHING_MW] = 0
        self.spare = own_spare + per_area(model, store_area, storage.surplus_inflow)
        deficit, covered = np.maximum(-self.spare, 0), per_area(model, outlet_area, max_output)
        uncovered = np.maximum(deficit - covered, 0)
        if model.loss_sharing:  # what an area drops and sheds together is at most its load
            not_dropped = hours.load - per_area(model, store_area, storage.discharge * is_demand)
            sheddable, share_by = np.maximum(not_dropped, uncovered), hours.load
        else:  # an area sheds nothing that its own resources could serve
            sheddable = share_by = uncovered
        has_variable = (sheddable > 0) | (layout is not None)
        self.shed_area = np.argsort(~has_variable, axis=1, kind="stable")[:, : has_variable.sum(axis=1).max()]
        self.sheddable = np.take_along_axis(sheddable, self.shed_area, 1)
        self.share_by = np.take_along_axis(share_by, self.shed_area, 1)
        self.layout = layout = layout or Layout(model, self.shed_area.shape[1], store_count, len(self.with_inflow))
        self.program: Program = layout.program(hours, np.hstack([self.shed_area, outlet_area]))

        low, high = self.program.low, self.program.high
        high[:, layout.supply] = delivered + self.spare
        low[:, layout.supply] = -hours.load if model.loss_sharing else delivered + np.minimum(own_spare, 0)
        low[:, layout.shed], high[:, layout.shed] = 0, self.sheddable
        low[:, layout.storage], high[:, layout.storage] = 0, max_output
        high[:, layout.exports] = np.where(
            model.areas.gives_help[layout.capped], high[:, layout.exports], delivered[:, layout.capped]
        )
        self.widest_low, self.widest_high = low.copy(), high.copy()
        self.widest_low[:, layout.stores] = -storage.charge
        if start is not None:
            self.program.start[:, layout.network] = start
        self.program.start[:, layout.shed] = np.take_along_axis(uncovered, self.shed_area, 1)
        used = np.divide(deficit - uncovered, covered, out=np.zeros_like(covered), where=covered > 0)
        self.program.start[:, layout.storage] = max_output * np.take_along_axis(used, outlet_area, 1)

    @property
    def objectives(self) -> list[Callable[[Solver], None]]:
        """In their order. Each keeps the optimum of those before it."""
        return [self.minimise_shed, self.share_shed, self.order_stores, self.charge, self.refill]

    def _hold_all_but_generation(self, solver: Solver) -> None:
        """Lift what earlier objectives fixed, and keep only the shed and the stores' outputs as they are."""
        layout = self.layout
        self.program.low[:], self.program.high[:] = self.widest_low, self.widest_high
        for rows in (layout.shift, layout.shed, layout.storage):
            self.program.low[:, rows] = self.program.high[:, rows] = solver.values[:, rows]

    def _let_charge(self, may_charge: Array) -> None:
        """From [hour, store]. A store charges by taking from the grid, and by keeping its own inflow."""
        rows = self.layout.storage
        np.copyto(self.program.low[:, rows], self.widest_low[:, rows], where=may_charge[:, self.owner])

    def net_output(self, solver: Solver) -> Array:
        """[hour, store]: its discharge and the inflow that it gives up, less its charge."""
        output = solver.values[:, self.layout.stores].copy()
        output[:, self.with_inflow] += solver.values[:, self.layout.inflows]
        return output

    def close(self, solver: Solver, is_closed: Array) -> None:
        """Before the objectives: let some directions send nothing, from [hour, tie with losses, direction]."""
        _close(self.layout, self.program, solver, is_closed)
        self.widest_high[:, self.layout.sent] = self.program.high[:, self.layout.sent]

    def minimise_shed(self, solver: Solver) -> None:
        """The least shed, at a small cost for discharge. Inflow is free, like generation."""
        _set_shifts(self.layout, self.program, solver)
        cost = np.hstack([self.sheddable > 0, DISCHARGE_COST * (self.storage.discharge > 0)])
        solver.minimise(slice(self.layout.shed.start, self.layout.stores.stop), cost)

    def share_shed(self, solver: Solver) -> None:
        """In proportion to each area's load or deficit, as far as the network allows."""
        shed = self.layout.shed
        is_open = self.program.high[:, shed] > self.program.low[:, shed]
        is_shared = (is_open.sum(axis=1) > 1) & (solver.values[:, shed].sum(axis=1) > NOTHING_MW)
        solver.minimise_squares(shed, _inverse(self.share_by) * (self.sheddable > 0) * is_shared[:, None], np.zeros(1))

    def order_stores(self, solver: Solver) -> None:
        """Those of lowest rank discharge first."""
        can_discharge = self.storage.discharge > 0
        has_choice = (can_discharge.sum(axis=1) > 1) & (solver.values[:, self.layout.stores].sum(axis=1) > AT_BOUND_MW)
        solver.minimise(
            self.layout.stores, rank_cost(self.storage.discharge_rank) * can_discharge * has_choice[:, None]
        )

    @property
    def _charge_preference(self) -> Array:
        """[hour, store]: highest for the store that charges first."""
        rank = self.storage.charge_rank
        return rank_cost(rank.shape[1] + 1 - rank)

    def charge(self, solver: Solver) -> None:
        """As much as generation and inflow can deliver, to those of lowest rank first."""
        layout, is_idle = self.layout, solver.values[:, self.layout.stores] < NOTHING_MW
        can_charge = (self.storage.charge + self.storage.inflow > 0) & is_idle
        if not can_charge.any():
            return
        self._hold_all_but_generation(solver)
        self._let_charge(can_charge)
        self.program.high[:, layout.inflows] = self.widest_high[:, layout.inflows]  # the store may give it to another
        solver.minimise(layout.storage, can_charge[:, self.owner].astype(float))
        has_choice = can_charge.sum(axis=1, keepdims=True) > 1
        solver.minimise(layout.storage, (self._charge_preference * can_charge * has_choice)[:, self.owner])

    def refill(self, solver: Solver) -> None:
        """Long stores refill short ones. Each hour takes the long stores one after another, the longest first."""
        storage, stores = self.storage, self.layout.stores
        is_waiting = (storage.discharge > 0) & self.model.stores.may_refill
        while is_waiting.any():
            output = self.net_output(solver)
            drawn = output - storage.inflow  # below zero if it has charged or kept inflow
            has_room = (output + storage.charge > NOTHING_MW) & (drawn < NOTHING_MW)
            shortest = np.where(has_room, storage.full_duration, np.inf).min(axis=1, keepdims=True)
            has_idle_power = (storage.discharge - drawn > NOTHING_MW) & (drawn > -NOTHING_MW)
            is_waiting &= has_idle_power & (shortest < storage.refill_below)
            if not is_waiting.any():
                return
            rank = np.where(is_waiting, storage.refill_rank, np.inf)
            discharges = is_waiting & (rank == rank.min(axis=1, keepdims=True))
            below = np.where(discharges, storage.refill_below, -np.inf).max(axis=1, keepdims=True)
            charges = has_room & (storage.full_duration < below) & ~discharges

            self._hold_all_but_generation(solver)
            self._let_charge(charges)
            np.copyto(self.program.high[:, stores], self.widest_high[:, stores], where=discharges)
            gain = MAX_REFILL_GAIN * self._charge_preference / (charges.shape[1] + 1)
            cost = discharges * self.model.network.least_efficiency + charges * (1 + gain)
            solver.minimise(self.layout.storage, cost[:, self.owner])
            is_waiting &= ~discharges

    def _full_limits(self, solver: Solver) -> Array:
        return at_limit(solver.values[:, self.layout.reported], self.hours)

    def _limit_relief(self, is_full: Array) -> None:
        forward, reverse = (limit[:, : is_full.shape[1]] for limit in (self.hours.forward, self.hours.reverse))
        low, high = self.program.low[:, self.layout.reported], self.program.high[:, self.layout.reported]
        np.maximum(low, forward - MAX_RELIEF_MW, out=low, where=is_full[..., 0] & ~is_full[..., 1])
        np.minimum(high, MAX_RELIEF_MW - reverse, out=high, where=is_full[..., 1] & ~is_full[..., 0])

    def binding_limits(self, solver: Solver, loses_load: Array) -> Array:
        """A tie or a flow limit binds if it is full in every dispatch with this shed and these outputs.

        So the full ones are unloaded together, each by up to MAX_RELIEF_MW, until none of them leaves its limit.
        """
        is_full = self._full_limits(solver) & loses_load[:, None, None]
        in_doubt = np.asarray(is_full.any(axis=(1, 2)))
        settled = slice(self.layout.shed.start, self.layout.storage.stop)
        low, high = self.program.low.copy(), self.program.high.copy()  # what the objectives fixed can stay so
        low[:, settled] = high[:, settled] = solver.values[:, settled]
        while in_doubt.any():
            self.program.low[:], self.program.high[:] = low, high
            self._limit_relief(is_full)
            solver.minimise(self.layout.reported, (is_full[..., 0] * 1.0 - is_full[..., 1]) * in_doubt[:, None])
            has_left = is_full & ~self._full_limits(solver) & in_doubt[:, None, None]
            is_full &= ~has_left
            in_doubt &= has_left.any(axis=(1, 2)) & is_full.any(axis=(1, 2))
        return np.asarray(is_full)

    def spread_output(self, solver: Solver) -> None:
        """Make the flows unique: helpers give in proportion to surplus, and nothing circles over transport ties."""
        self._hold_all_but_generation(solver)
        solver.minimise_squares(self.layout.supply, _inverse(self.spare), self.delivered)
        free_flows = slice(self.layout.transport_flows.start, self.layout.sent.stop)
        solver.minimise_squares(free_flows, np.full_like(solver.values[:, free_flows], 1e-2), np.zeros(1))

    def send_least(self, solver: Solver) -> None:
        """On the ties with losses, so that none sends both ways unless this shed and these outputs need it."""
        self._hold_all_but_generation(solver)
        solver.minimise(self.layout.sent, np.ones_like(solver.values[:, self.layout.sent]))

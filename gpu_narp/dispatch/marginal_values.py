"""What a MW more is worth in one step: in each area, on each tie, and in each store.

The step is dispatched as in a run. Its optimal bases say what would give way to a little more of anything. That is then
valued at 1 for shed, and for stored energy at what it saves later on.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch import Hours
from gpu_narp.dispatch.duals import DualSimplex
from gpu_narp.dispatch.objectives import EmergencyHelp
from gpu_narp.dispatch.one_way import sends_both_ways
from gpu_narp.dispatch.program import Layout
from gpu_narp.dispatch.schedule_changes import delivery_changes, jointly_owned
from gpu_narp.dispatch.solve import solve_dispatch
from gpu_narp.model import Array, Model, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_SHED_W

NUDGE_MW = 1e-5  # of supply, so that at a kink the basis is that of more and not of less
WIDENING_MW = 0.1  # of a tie that is full together with another


class StepDuals(NamedTuple):
    """The shed that a MW more saves, in this step and later ones. The last four are of the `StorageBounds`."""

    area: Array
    ownership: Array  # [jointly owned source] beyond the dual of its area
    tie: Array  # [tie, direction] of its limit
    discharge: Array
    charge: Array
    inflow: Array
    surplus_inflow: Array


class StoredWorth(NamedTuple):
    """By store: the later shed that it costs to discharge a MW, and that it saves to charge one."""

    discharge: Array
    charge: Array


NO_STORES = StoredWorth(np.zeros(0), np.zeros(0))


class DualSolver:
    """Duals one step after another, each from the basis of the last."""

    def __init__(self, model: Model) -> None:
        self.model, self.solver = model, DualSimplex()
        self._layout = Layout(model, model.areas.count, model.stores.count, len(model.stores.with_inflow))
        self._nudge_mw = NUDGE_MW * (1 + np.arange(model.areas.count) / model.areas.count)

    def _dispatch(
        self, hour: Hours, storage: StorageBounds, delivered: Array, is_closed: Array | None = None
    ) -> EmergencyHelp:
        step, layout = EmergencyHelp(self.model, hour, storage, delivered, layout=self._layout), self._layout
        self._can_carry = np.repeat(hour.admittance[0, :, None] != 0, 2, axis=1)
        if is_closed is not None:
            self._can_carry[layout.lossy] &= ~is_closed[0]
        for high in (step.program.high, step.widest_high):  # a limit of 0 has a dual only if a little more is used
            high[:, layout.sent] = np.maximum(high[:, layout.sent], NUDGE_MW) * self._can_carry[layout.lossy].ravel()
        self.solver.begin(step.program)
        for objective in step.objectives:
            objective(self.solver)
        may_gain_by_waste = is_closed is None and not self.model.arcs.exist
        if may_gain_by_waste and sends_both_ways(layout.by_direction(self.solver.values)).any():
            is_closed = solve_dispatch(self.model, hour, storage).is_closed
            return self._dispatch(hour, storage, delivered, is_closed) if is_closed.any() else step
        return step

    def _duals(self, step: EmergencyHelp, worth: StoredWorth) -> StepDuals:
        model, layout, (value,) = self.model, step.layout, self.solver.values
        cost = np.zeros(len(value))
        cost[layout.shed] = value[layout.shed].sum() > NEGLIGIBLE_SHED_W / 1e6  # or else a run counts none of it
        cost[layout.stores] = np.where(value[layout.stores] > 0, worth.discharge, worth.charge)
        cost[layout.inflows] = worth.charge[step.with_inflow]
        of_last = [cost * (optimum is self.solver.optima[-1]) for optimum in self.solver.optima]
        by_low, by_high = self.solver.derivatives(of_last, step.widest_low[0], step.widest_high[0])

        # What an area can shed falls with what it drops, and without loss sharing with all of its own resources.
        less_to_shed = by_high[layout.shed] * (step.sheddable[0] > 0)
        for_own_supply = less_to_shed * (not model.loss_sharing)
        is_short = (step.hours.margin[0] < step.delivered[0]) & (not model.loss_sharing)  # its low bound moves too
        surplus = for_own_supply - by_high[layout.supply]
        store_area, is_demand = model.stores.area, model.stores.is_demand
        inflow = for_own_supply[store_area]
        inflow[step.with_inflow] -= by_high[layout.inflows]
        duals = StepDuals(
            area=surplus - by_low[layout.supply] * is_short,
            ownership=np.zeros(len(jointly_owned(model))),
            tie=-layout.by_tie_limit(by_low, by_high) * self._can_carry,
            discharge=np.where(is_demand, less_to_shed[store_area], for_own_supply[store_area])
            - by_high[layout.stores],
            charge=by_low[layout.stores],
            inflow=inflow,
            surplus_inflow=surplus[store_area],
        )
        if not model.has_schedule:
            return duals
        # An area's scheduled exports bound what it may shed, how far its supply may fall, and what it exports at all
        # if it gives no help.
        of_delivery = -less_to_shed - by_low[layout.supply] * ~is_short
        of_delivery[layout.capped] -= by_high[layout.exports] * ~model.areas.gives_help[layout.capped]
        return self._with_schedule(duals, step, of_delivery) if np.abs(of_delivery).max() > 1e-9 else duals

    def _with_schedule(self, duals: StepDuals, step: EmergencyHelp, of_delivery: Array) -> StepDuals:
        """Adds what a MW saves by changing the scheduled transfers. `of_delivery` is the dual of each area's."""
        model, changes = self.model, delivery_changes(self.model, step.hours, step.storage)
        of_areas = changes.by_area @ of_delivery
        backs_exports = (step.hours.wanted[0, model.stores.area] > 0) & ~model.stores.is_demand
        of_stores = of_areas[model.stores.area] * backs_exports
        return duals._replace(
            area=duals.area + of_areas,
            ownership=changes.by_source @ of_delivery - of_areas[model.sources.area[jointly_owned(model)]],
            tie=duals.tie + changes.by_tie @ of_delivery,
            discharge=duals.discharge + of_stores,
            inflow=duals.inflow + of_stores,
            surplus_inflow=duals.surplus_inflow + of_stores,
        )

    def _meets_another_limit(self, step: EmergencyHelp) -> Array:
        """[tie]: whether widening it moves a flow that is basic but at its limit. It may then save nothing."""
        low, high, weight = step.widest_low[0], step.widest_high[0], np.zeros(step.layout.row_count)
        for rows in (step.layout.sent, step.layout.flows):
            weight[rows] = np.sqrt(np.arange(rows.start, rows.stop) + np.pi)  # unlike, so that no two moves cancel
        probes = []
        for optimum in self.solver.optima:
            room = np.minimum(high - optimum.value, optimum.value - low)
            probes.append(weight * optimum.is_basic * (room < WIDENING_MW / 2) * (low < high))
        moves = np.abs(step.layout.by_tie_limit(*self.solver.derivatives(probes, low, high)))
        return np.asarray(moves.sum(axis=1) > 1e-9)

    def __call__(self, hour: Hours, storage: StorageBounds, delivered: Array, worth: StoredWorth) -> StepDuals:
        """For `Hours`, `StorageBounds` and scheduled transfers that each have one row."""
        hour = replace(hour, margin=hour.margin + self._nudge_mw)
        step = self._dispatch(hour, storage, delivered)
        duals = self._duals(step, worth)
        has_value = np.abs(duals.tie).sum(axis=1) > 1e-9
        for tie in np.flatnonzero(has_value & self._meets_another_limit(step)) if has_value.any() else ():
            widening = WIDENING_MW * (np.arange(hour.forward.shape[1]) == tie)
            forward, reverse = (limit + widening for limit in (hour.forward, hour.reverse))
            wider = replace(hour, forward=forward, reverse=reverse)
            own_delivered = solve_dispatch(self.model, wider, storage).delivered if delivered.any() else delivered
            duals.tie[tie] = self._duals(self._dispatch(wider, storage, own_delivered), worth).tie[tie]
        return duals

"""Duals with storage. Stored energy is worth what it saves later, so they are found backward from each loss."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.analyses.accreditation.duals_by_step import DualsByStep, Stretch
from gpu_narp.dispatch.marginal_values import NUDGE_MW, DualSolver, StepDuals, StoredWorth
from gpu_narp.dispatch.path_duals import duals_by_paths, has_plain_batteries
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.redrawing import Redrawn
from gpu_narp.model import Array, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW, Rest, StorageState
from gpu_narp.rules.storage import StoreStep, is_same_period

MIN_STRETCH_STEPS, MAX_STRETCH_STEPS = 12, 192  # of a trajectory, that are drawn at once
MAX_STRETCH_CELLS = 500_000  # of all trajectories together
WORTHLESS = 1e-9
POWER_BOUNDS = ("discharge", "charge", "inflow", "surplus_inflow")


def _powers(bounds: StorageBounds | StepDuals) -> Array:
    """The bounds on power, or their duals, along a first axis."""
    return np.array([getattr(bounds, name) for name in POWER_BOUNDS])


class StorageStretch(Stretch):
    """Some steps, with what the stores did in each and how their bounds would change with a little more energy.

    Arrays are [store, step]. Those of bounds are [POWER_BOUNDS, step, store].
    """

    def __init__(self, recorded: BatchRecorder, years: Redrawn, position: Array) -> None:
        super().__init__(recorded, years, position)
        self.stores = stores = recorded.model.stores
        self._before = recorded.trace.storage_state(position)
        self._now = now = StoreStep(stores, self.time, self._before, self.store_out)
        self.output = recorded.trace.outputs(position)
        self.drawn = now.drawn(self.output)
        self.discharge_efficiency = np.broadcast_to(now.rated(stores.discharge_efficiency), self.output.shape)
        self.charge_efficiency = np.broadcast_to(now.rated(stores.charge_efficiency), self.output.shape)
        self.carryover = np.broadcast_to(now.rated(stores.carryover), self.output.shape)
        self.ends_full = now.soc_after(self.output) == now.top
        self.falls_due = recorded.debts.unpaid_in(position) > now.overdue + WORTHLESS
        self.is_overdue = (now.overdue > 0) & stores.must_repay[:, None]
        self.could_yield = self.output > NUDGE_MW - now.from_grid

        own, fuller = now.own_bounds(), self._with_more(StorageState.SOC, NUDGE_MW)
        self.own_powers = _powers(own)
        self.by_soc = (_powers(fuller.own_bounds()) - self.own_powers) / NUDGE_MW
        self.by_budget = np.zeros_like(self.by_soc)
        if stores.has_call_limits:
            less_spent = self._with_more(StorageState.SPENT, -NUDGE_MW)
            self.by_budget = (_powers(less_spent.own_bounds()) - self.own_powers) / NUDGE_MW
        less_inflow_kept = (now.storable - fuller.storable) / NUDGE_MW * self.charge_efficiency
        self.soc_kept = self.carryover * (fuller.soc > now.soc) - less_inflow_kept

        # An empty store gets a little to give, so that its bound has a dual; but that would bar it from charging.
        has_charged = (self.output < now.divertible - NUDGE_MW).T
        lacks_energy = (self.by_soc[0] + self.by_budget[0] > 0) & ~has_charged
        self._limit_by_area(own._replace(discharge=own.discharge + NUDGE_MW * lacks_energy))
        self.scheduled = self.delivered(now.within_areas(own, self.hours.load, self.hours.unheld_reserve))

    def _with_more(self, row: StorageState, amount: float) -> StoreStep:
        rows = self._before.copy()
        rows[row * self.stores.count : (row + 1) * self.stores.count] += amount
        return StoreStep(self.stores, self.time, rows, self.store_out)

    def _limit_by_area(self, own: StorageBounds) -> None:
        """Finds the bounds that are dispatched, and how they rise with less reserve to hold or more load to drop."""
        load_mw, less_reserve_mw = self.hours.load, np.maximum(self.hours.unheld_reserve - NUDGE_MW / 2, 0)
        self.bounds = self._now.within_areas(own, load_mw, less_reserve_mw)
        powers, step_mw = _powers(self.bounds), NUDGE_MW / 4
        self.is_crowded_out = (powers <= 0) & (_powers(own) > 0)
        self.by_reserve, self.by_load = np.zeros((2, *powers.shape))
        if less_reserve_mw.any():
            released = self._now.within_areas(own, load_mw, np.maximum(less_reserve_mw - step_mw, 0))
            self.by_reserve = (_powers(released) - powers) / step_mw
        if self.stores.has_demand:
            self.by_load = (_powers(self._now.within_areas(own, load_mw + step_mw, less_reserve_mw)) - powers) / step_mw

    def own_duals(self, duals: StepDuals, at: int) -> tuple[Array, Array]:
        """In one step: the dual of a unit's MW in each area, and the duals of the stores' own bounds.

        A store that holds reserve, or a unit that cannot, frees the power of the store that holds the last MW of it.
        Demand response that drops more leaves less load for the last of its area to drop.
        """
        area, is_demand, of_bounds = self.stores.area, self.stores.is_demand, _powers(duals)
        if not (self.stores.has_demand or self.stores.holds_reserve):
            return duals.area, of_bounds
        for_reserve = np.bincount(area, (of_bounds * self.by_reserve[:, at]).sum(axis=0), len(duals.area))
        for_load = np.bincount(area, (of_bounds * self.by_load[:, at]).sum(axis=0), len(duals.area))
        of_bounds[0] -= for_load[area] * is_demand
        of_bounds = np.where(self.is_crowded_out[:, at], for_reserve[area] * ~is_demand, of_bounds)
        if not self.stores.holds_reserve:
            return duals.area, of_bounds
        return np.where(self.hours.unheld_reserve[at] > 0, for_reserve, duals.area), of_bounds


class BackwardPass:
    """Goes back in time from the losses of one year at one load level, for as long as stored energy is worth any.

    `losses` has the steps that shed. `starts` has those of them that count, and those in which debt falls due.
    """

    def __init__(self, recorded: BatchRecorder, dual_solver: DualSolver, losses: Array, starts: Array) -> None:
        self.recorded, self.dual_solver, self.stores = recorded, dual_solver, recorded.model.stores
        self.first, self.end = int(recorded.model.index.trajectory_start(starts[0])), int(starts[-1]) + 1
        self.losses, self.starts = set(losses[slice(*losses.searchsorted([self.first, self.end]))].tolist()), starts
        self.soc_worth, self.budget_worth = np.zeros((2, self.stores.count))  # the shed that a MW for a step saves
        self.time = -1  # of the step that those come before

    @property
    def _is_worth_something(self) -> Array:
        return np.asarray(np.abs(self.soc_worth) + np.abs(self.budget_worth) > WORTHLESS)

    def _value_step(self, steps: StorageStretch, at: int) -> tuple[DualsByStep, Array]:
        """The step, and the duals of its stores' own bounds."""
        drawn, output = steps.drawn[:, at], steps.output[:, at]
        is_negligible = (drawn > NUDGE_MW) & (drawn <= NEGLIGIBLE_OUTPUT_MW)  # so a run takes it off no budget
        worth = StoredWorth(
            discharge=self.soc_worth / steps.discharge_efficiency[:, at] + self.budget_worth * ~is_negligible,
            charge=self.soc_worth * steps.charge_efficiency[:, at],
        )
        row = slice(at, at + 1)
        if has_plain_batteries(steps.model):
            duals = duals_by_paths(steps.model, steps.hours.take(at), steps.bounds.take(at), output, worth)
        else:
            duals = self.dual_solver(steps.hours.take(row), steps.bounds.take(row), steps.scheduled[row], worth)
        of_areas, of_bounds = steps.own_duals(duals, at)
        # A larger store has wider bounds. Their duals count the energy that it uses, but it has more of that too.
        of_energy = drawn * worth.discharge + (output - drawn) * worth.charge
        of_stores = (of_bounds * steps.own_powers[:, at]).sum(axis=0) + of_energy
        valued = DualsByStep(
            steps.position[row],
            of_areas[None],
            duals.ownership[None],
            duals.tie[None],
            steps.limits[row],
            of_stores[None],
        )
        return valued, of_bounds

    def _step_back(self, steps: StorageStretch, at: int, has_loss: bool) -> Iterator[DualsByStep]:
        if self.budget_worth.any():
            self.budget_worth *= is_same_period(self.stores, steps.time[[at]], np.array(self.time))[:, 0]
        self.soc_worth[steps.ends_full[:, at]] = 0
        self.soc_worth[steps.falls_due[:, at]] = 1
        soc_worth_before = self.soc_worth * steps.soc_kept[:, at]
        if has_loss or (steps.could_yield[:, at] & self._is_worth_something).any():
            valued, of_bounds = self._value_step(steps, at)
            soc_worth_before += (of_bounds * steps.by_soc[:, at]).sum(axis=0)
            self.budget_worth += (of_bounds * steps.by_budget[:, at]).sum(axis=0)
            yield valued
        self.soc_worth = np.where(steps.is_overdue[:, at], steps.carryover[:, at], soc_worth_before)
        self.time = int(steps.time[at])

    def _pass_over(self, steps: StorageStretch, at: int) -> None:
        """A loss that does not count would take any more energy from the stores that run empty in it."""
        is_spent = (steps.drawn[:, at] >= steps.own_powers[0, at] - NUDGE_MW) & (steps.by_soc[0, at] > 0)
        self.soc_worth[is_spent] = 0
        self.time = int(steps.time[at])

    def next_positions(self, most: int) -> Array:
        """Some that come before all so far, or none at the end. A store that never fills changes only when it gives."""
        worth_something, starts = self._is_worth_something, self.starts
        never_fill = (self.stores.rest[worth_something] == Rest.ALWAYS).all()
        if worth_something.any() and never_fill:
            discharging = self.recorded.trace.discharging_positions
            starts = np.union1d(starts, discharging[slice(*discharging.searchsorted([self.first, self.end]))])
        end = int(starts[starts < self.end].max(initial=self.first - 1)) + 1 if never_fill else self.end
        self.end = max(end - most, self.first)
        return np.arange(self.end, end)

    def through(self, steps: StorageStretch, columns: range) -> Iterator[DualsByStep]:
        """Goes back through the columns of a stretch that have its `next_positions`."""
        starts, is_worth_something = set(self.starts.tolist()), self._is_worth_something.any()
        for at in reversed(columns):
            if steps.position[at] in self.losses and steps.position[at] not in starts:
                self._pass_over(steps, at)
            elif is_worth_something or steps.position[at] in starts:
                yield from self._step_back(steps, at, steps.position[at] in self.losses)
                is_worth_something = self._is_worth_something.any()


def backward_passes(
    recorded: BatchRecorder, dual_solver: DualSolver, years: Redrawn, losses: Array
) -> Iterator[DualsByStep]:
    """From the positions of some years. Drawing takes as long for few steps as for many, so they go side by side."""
    model, starts = recorded.model, years.position
    passes = [
        BackwardPass(recorded, dual_solver, losses, own)
        for own in np.split(starts, np.flatnonzero(np.diff(model.index.trajectory_start(starts))) + 1)
    ]
    max_steps = max(MAX_STRETCH_CELLS // (model.state_rows + 8 * model.stores.count), MAX_STRETCH_STEPS)
    group_size = max_steps // MIN_STRETCH_STEPS
    for first in range(0, len(passes), group_size):
        group, length = passes[first : first + group_size], MIN_STRETCH_STEPS
        while wanted := {each: own for each in group if len(own := each.next_positions(length))}:
            steps, column = StorageStretch(recorded, years, np.concatenate(list(wanted.values()))), 0
            for each, own in wanted.items():
                yield from each.through(steps, range(column, column + len(own)))
                column += len(own)
            group, length = list(wanted), min(2 * length, MAX_STRETCH_STEPS, max_steps // len(wanted))

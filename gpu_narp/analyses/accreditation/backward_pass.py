"""Duals with storage. Stored energy is worth what it saves later, so they are found backward from each loss."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.analyses.accreditation.duals_by_step import DualsByStep, Stretch
from gpu_narp.dispatch.marginal_values import NUDGE_MW, DualSolver, StepDuals, StoredWorth
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW, Rest, StorageState
from gpu_narp.rules.storage import StoreStep, is_same_period

STRETCH_STEPS = 48  # that are drawn at once
WORTHLESS = 1e-9
POWER_BOUNDS = ("discharge", "charge", "inflow", "surplus_inflow")


def _powers(bounds: StorageBounds | StepDuals) -> Array:
    """The bounds on power, or their duals, along a first axis."""
    return np.array([getattr(bounds, name) for name in POWER_BOUNDS])


class StorageStretch(Stretch):
    """Some steps, with what the stores did in each and how their bounds would change with a little more energy.

    Arrays are [store, step]. Those of bounds are [POWER_BOUNDS, step, store].
    """

    def __init__(self, recorded: BatchRecorder, batch: NumpyBatch, first_year: int, position: Array) -> None:
        super().__init__(recorded, batch, first_year, position)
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
        for_reserve = np.bincount(area, (of_bounds * self.by_reserve[:, at]).sum(axis=0), len(duals.area))
        for_load = np.bincount(area, (of_bounds * self.by_load[:, at]).sum(axis=0), len(duals.area))
        of_bounds[0] -= for_load[area] * is_demand
        of_bounds = np.where(self.is_crowded_out[:, at], for_reserve[area] * ~is_demand, of_bounds)
        if not self.stores.holds_reserve:
            return duals.area, of_bounds
        return np.where(self.hours.unheld_reserve[at] > 0, for_reserve, duals.area), of_bounds


class BackwardPass:
    """Goes back in time from the losses of one year at one load level, for as long as stored energy is worth any."""

    def __init__(self, recorded: BatchRecorder, dual_solver: DualSolver, batch: NumpyBatch, first_year: int) -> None:
        self.recorded, self.dual_solver, self.batch, self.first_year = recorded, dual_solver, batch, first_year
        self.stores = recorded.model.stores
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
        duals = self.dual_solver(steps.hours.take(row), steps.bounds.take(row), steps.scheduled[row], worth)
        of_areas, of_bounds = steps.own_duals(duals, at)
        # A larger store has wider bounds. Their duals count the energy that it uses, but it has more of that too.
        of_energy = drawn * worth.discharge + (output - drawn) * worth.charge
        of_stores = (of_bounds * steps.own_powers[:, at]).sum(axis=0) + of_energy
        of_ties = (duals.tie * steps.limits[at]).sum(axis=1)
        valued = DualsByStep(steps.position[row], of_areas[None], duals.ownership[None], of_ties[None], of_stores[None])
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

    def _stretch_before(self, end: int, first: int, starts: Array) -> Array:
        """The next positions to look at, all below `end`. A store that never fills changes only when it gives."""
        worth_something = self._is_worth_something
        if worth_something.any() and (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            discharging = self.recorded.trace.discharging_positions
            starts = np.union1d(starts, discharging[slice(*discharging.searchsorted([first, end]))])
        if not worth_something.any() or (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            end = int(starts[starts < end].max(initial=first - 1)) + 1
        return np.arange(max(end - STRETCH_STEPS, first), end)

    def through(self, losses: Array, starts: Array) -> Iterator[DualsByStep]:
        """From the trajectory's steps that shed; `starts` also has those in which debt falls due."""
        first = int(self.recorded.model.index.trajectory_start(starts[0]))
        end = int(starts[-1]) + 1
        while len(position := self._stretch_before(end, first, starts)):
            steps, end = StorageStretch(self.recorded, self.batch, self.first_year, position), int(position[0])
            has_loss, is_start = np.isin(position, losses), np.isin(position, starts)
            for at in reversed(range(len(position))):
                if is_start[at] or self._is_worth_something.any():
                    yield from self._step_back(steps, at, bool(has_loss[at]))

"""Prices with storage. Stored energy is worth what it saves later, so they are found backward from each loss."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.analyses.accreditation.duals_by_step import PricedSteps, Stretch
from gpu_narp.dispatch.marginal_values import NUDGE_MW, Pricer, StepPrices, StoredWorth
from gpu_narp.engines.batch_recorder import Ledger
from gpu_narp.engines.numpy_batch import TwinBatch
from gpu_narp.model import Array, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW, Fact, Rest
from gpu_narp.rules.storage import StoreStep, is_same_period

STRETCH_STEPS = 48  # that are drawn at once
WORTHLESS = 1e-9
POWER_BOUNDS = ("discharge", "charge", "inflow", "surplus_inflow")


def _powers(bounds: StorageBounds | StepPrices) -> Array:
    """The bounds on power, or their prices, along a first axis."""
    return np.array([getattr(bounds, name) for name in POWER_BOUNDS])


class StorageStretch(Stretch):
    """Some steps, with what the stores did in each and how their bounds would change with a little more energy.

    Arrays are [store, step]. Those of bounds are [POWER_BOUNDS, step, store].
    """

    def __init__(self, ledger: Ledger, batch: TwinBatch, first_year: int, position: Array) -> None:
        super().__init__(ledger, batch, first_year, position)
        self.stores = stores = ledger.model.stores
        self._before = ledger.trace.facts(position)
        self._now = now = StoreStep(stores, self.time, self._before, self.store_out)
        self.output = ledger.trace.outputs(position)
        self.drawn = now.drawn(self.output)
        self.discharge_efficiency = np.broadcast_to(now.rated(stores.discharge_efficiency), self.output.shape)
        self.charge_efficiency = np.broadcast_to(now.rated(stores.charge_efficiency), self.output.shape)
        self.carryover = np.broadcast_to(now.rated(stores.carryover), self.output.shape)
        self.ends_full = now.level_after(self.output) == now.top
        self.falls_due = ledger.debts.unpaid_in(position) > now.overdue + WORTHLESS
        self.is_overdue = (now.overdue > 0) & stores.must_repay[:, None]
        self.could_yield = self.output > NUDGE_MW - now.from_grid

        own, fuller = now.own_bounds(), self._with_more(Fact.LEVEL, NUDGE_MW)
        self.own_powers = _powers(own)
        self.by_level = (_powers(fuller.own_bounds()) - self.own_powers) / NUDGE_MW
        self.by_budget = np.zeros_like(self.by_level)
        if stores.has_call_limits:
            self.by_budget = (_powers(self._with_more(Fact.SPENT, -NUDGE_MW).own_bounds()) - self.own_powers) / NUDGE_MW
        less_inflow_kept = (now.storable - fuller.storable) / NUDGE_MW * self.charge_efficiency
        self.level_kept = self.carryover * (fuller.level > now.level) - less_inflow_kept

        # An empty store gets a little to give, so that its bound has a price; but that would bar it from charging.
        has_charged = (self.output < now.divertible - NUDGE_MW).T
        lacks_energy = (self.by_level[0] + self.by_budget[0] > 0) & ~has_charged
        self._limit_by_area(own._replace(discharge=own.discharge + NUDGE_MW * lacks_energy))
        self.scheduled = self.delivered(now.within_areas(own, self.hours.load, self.hours.unheld_reserve))

    def _with_more(self, fact: Fact, amount: float) -> StoreStep:
        rows = self._before.copy()
        rows[fact * self.stores.count : (fact + 1) * self.stores.count] += amount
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

    def own_prices(self, prices: StepPrices, at: int) -> tuple[Array, Array]:
        """In one step: the price of a unit's MW in each area, and the prices of the stores' own bounds.

        A store that holds reserve, or a unit that cannot, frees the power of the store that holds the last MW of it.
        Demand response that drops more leaves less load for the last of its area to drop.
        """
        area, is_demand, of_bounds = self.stores.area, self.stores.is_demand, _powers(prices)
        for_reserve = np.bincount(area, (of_bounds * self.by_reserve[:, at]).sum(axis=0), len(prices.area))
        for_load = np.bincount(area, (of_bounds * self.by_load[:, at]).sum(axis=0), len(prices.area))
        of_bounds[0] -= for_load[area] * is_demand
        of_bounds = np.where(self.is_crowded_out[:, at], for_reserve[area] * ~is_demand, of_bounds)
        if not self.stores.holds_reserve:
            return prices.area, of_bounds
        return np.where(self.hours.unheld_reserve[at] > 0, for_reserve, prices.area), of_bounds


class BackwardPass:
    """Goes back in time from the losses of one year at one load level, for as long as stored energy is worth any."""

    def __init__(self, ledger: Ledger, pricer: Pricer, batch: TwinBatch, first_year: int) -> None:
        self.ledger, self.pricer, self.batch, self.first_year = ledger, pricer, batch, first_year
        self.stores = ledger.model.stores
        self.level_worth, self.budget_worth = np.zeros((2, self.stores.count))  # the shed that a MW for a step saves
        self.time = -1  # of the step that those come before

    @property
    def _is_worth_something(self) -> Array:
        return np.asarray(np.abs(self.level_worth) + np.abs(self.budget_worth) > WORTHLESS)

    def _price(self, steps: StorageStretch, at: int) -> tuple[PricedSteps, Array]:
        """The step, and the prices of its stores' own bounds."""
        drawn, output = steps.drawn[:, at], steps.output[:, at]
        is_negligible = (drawn > NUDGE_MW) & (drawn <= NEGLIGIBLE_OUTPUT_MW)  # so a run takes it off no budget
        worth = StoredWorth(
            discharge=self.level_worth / steps.discharge_efficiency[:, at] + self.budget_worth * ~is_negligible,
            charge=self.level_worth * steps.charge_efficiency[:, at],
        )
        row = slice(at, at + 1)
        prices = self.pricer(steps.hours.take(row), steps.bounds.take(row), steps.scheduled[row], worth)
        of_areas, of_bounds = steps.own_prices(prices, at)
        # A larger store has wider bounds. Their prices count the energy that it uses, but it has more of that too.
        of_energy = drawn * worth.discharge + (output - drawn) * worth.charge
        of_stores = (of_bounds * steps.own_powers[:, at]).sum(axis=0) + of_energy
        of_ties = (prices.tie * steps.limits[at]).sum(axis=1)
        return PricedSteps(steps.position[row], of_areas[None], of_ties[None], of_stores[None]), of_bounds

    def _step_back(self, steps: StorageStretch, at: int, has_loss: bool) -> Iterator[PricedSteps]:
        if self.budget_worth.any():
            self.budget_worth *= is_same_period(self.stores, steps.time[[at]], np.array(self.time))[:, 0]
        self.level_worth[steps.ends_full[:, at]] = 0
        self.level_worth[steps.falls_due[:, at]] = 1
        level_worth_before = self.level_worth * steps.level_kept[:, at]
        if has_loss or (steps.could_yield[:, at] & self._is_worth_something).any():
            priced, of_bounds = self._price(steps, at)
            level_worth_before += (of_bounds * steps.by_level[:, at]).sum(axis=0)
            self.budget_worth += (of_bounds * steps.by_budget[:, at]).sum(axis=0)
            yield priced
        self.level_worth = np.where(steps.is_overdue[:, at], steps.carryover[:, at], level_worth_before)
        self.time = int(steps.time[at])

    def _stretch_before(self, end: int, first: int, starts: Array) -> Array:
        """The next positions to look at, all below `end`. A store that never fills changes only when it gives."""
        worth_something = self._is_worth_something
        if worth_something.any() and (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            giving = self.ledger.trace.giving_positions
            starts = np.union1d(starts, giving[slice(*giving.searchsorted([first, end]))])
        if not worth_something.any() or (self.stores.rest[worth_something] == Rest.ALWAYS).all():
            end = int(starts[starts < end].max(initial=first - 1)) + 1
        return np.arange(max(end - STRETCH_STEPS, first), end)

    def through(self, losses: Array, starts: Array) -> Iterator[PricedSteps]:
        """From the lane's steps that shed; `starts` also has those in which debt falls due."""
        first = int(starts[0] - starts[0] % self.ledger.model.step_count)
        end = int(starts[-1]) + 1
        while len(position := self._stretch_before(end, first, starts)):
            steps, end = StorageStretch(self.ledger, self.batch, self.first_year, position), int(position[0])
            has_loss, is_start = np.isin(position, losses), np.isin(position, starts)
            for at in reversed(range(len(position))):
                if is_start[at] or self._is_worth_something.any():
                    yield from self._step_back(steps, at, bool(has_loss[at]))

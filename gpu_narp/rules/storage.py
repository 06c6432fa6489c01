"""One step in the life of stores and demand response. Arrays are [store, trajectory], and energy is in MW x steps.

The state of charge (SOC) of a store is its energy, and that of demand response is minus its debt. Charging raises both.
"""

import numpy as np

from gpu_narp.model import Array, Rating, StorageBounds, Stores
from gpu_narp.model.constants import (
    DURATION_TICKS,
    LONGEST_DURATION,
    NEGLIGIBLE_OUTPUT_MW,
    NEVER_DISCHARGED,
    NOTHING_STORED,
    StorageState,
)


def rated(stores: Stores, rating: Rating, time: Array) -> Array:
    """[store, trajectory] at each trajectory's time, or one column if the rating is constant."""
    varying = np.flatnonzero(rating.row >= 0)
    if not len(varying):
        return rating.value[:, None]
    values = rating.value[:, None].repeat(len(time), axis=1)
    values[varying] = stores.series[rating.row[varying, None], time]
    return values


def initial_storage_state(stores: Stores, time: Array, steps_per_year: int) -> Array:
    """[StorageState, store, trajectory] at the start of years that begin at these times."""
    state = np.zeros((len(StorageState), stores.count, len(time)))
    state[StorageState.SOC] = stores.initial_level[time // steps_per_year].T * rated(stores, stores.energy, time)
    state[StorageState.LAST_DISCHARGE] = NEVER_DISCHARGED
    return state


def storage_rows(stores: Stores, state: Array) -> Array:
    """[row, trajectory]: as much of [StorageState, store, trajectory] as decides a step."""
    return state.reshape(-1, state.shape[-1])[: stores.storage_rows]


def is_same_period(stores: Stores, time: Array, earlier: Array) -> Array:
    """Whether each trajectory's time has the same budget as an earlier one, which may be one for each store."""
    same = np.ones((stores.count, len(time)), bool)
    varying = np.flatnonzero(stores.period.row >= 0)
    rows, then = stores.period.row[varying, None], np.broadcast_to(np.maximum(earlier, 0), same.shape)[varying]
    same[varying] = stores.series[rows, time] == stores.series[rows, then.astype(np.int64)]
    return same


def _ranks(*keys: Array) -> Array:
    """[store, trajectory] from 1: by the first key, then by the next, and last in the stores' own order."""
    order = np.lexsort(np.broadcast_arrays(*keys[::-1]), axis=0)
    return np.asarray(1.0 + order.argsort(axis=0))


def _allot(area: Array, amount: Array, rank: Array, total: Array) -> Array:
    """Hand each area's `total` to its stores in order of rank, each up to its `amount`."""
    allotted, left, trajectories = np.zeros(amount.shape), total.copy(), np.arange(amount.shape[1])
    for store in rank.argsort(axis=0):
        allotted[store, trajectories] = np.minimum(amount[store, trajectories], left[area[store], trajectories])
        left[area[store], trajectories] -= allotted[store, trajectories]
    return allotted


class StoreStep:
    """What the stores can do in a step, given their `storage_rows` before it and their states."""

    def __init__(self, stores: Stores, time: Array, rows: Array, is_out: Array) -> None:
        self.stores, self.time, soc = stores, time, rows[: stores.count]
        energy, is_demand, works = self.rated(stores.energy), stores.is_demand[:, None], is_out == 0
        self.floor, self.top = -energy * is_demand, energy * ~is_demand
        carried = soc * self.rated(stores.carryover)
        self.overdue = np.maximum(self.floor - carried, 0)
        self.soc = np.clip(carried, self.floor, self.top)

        room = (self.top - self.soc) / self.rated(stores.charge_efficiency)
        inflow, injection = self.rated(stores.inflow_mw) * works, self.rated(stores.injection_mw)
        self.intake = np.minimum(self.rated(stores.intake_mw), room) * works
        self.from_grid = np.clip(self.intake - inflow, 0, self.rated(stores.charge_mw))
        self.storable = np.minimum(inflow, self.intake)
        exportable = np.minimum(inflow, injection)
        self.surplus = np.minimum(inflow - self.storable, injection)
        self.divertible = exportable - self.surplus

        usable = np.maximum(self.soc - self.floor - self.rated(stores.minimum_energy), 0)
        self.deliverable = usable * self.rated(stores.discharge_efficiency)
        self.budget_left = np.full((1, 1), np.inf)
        if stores.has_call_limits:
            self._limit_calls(rows.reshape(len(StorageState), *soc.shape))
        max_discharge = np.minimum(self.rated(stores.discharge_mw), injection - exportable)
        self.discharge = np.minimum(max_discharge, self.deliverable) * works

    def rated(self, rating: Rating) -> Array:
        """A rating in this step."""
        return rated(self.stores, rating, self.time)

    def _spent(self, state: Array) -> Array:
        return np.asarray(
            state[StorageState.SPENT] * is_same_period(self.stores, self.time, state[StorageState.LAST_DISCHARGE])
        )

    def _call_goes_on(self, state: Array) -> Array:
        is_next_step = state[StorageState.LAST_DISCHARGE] == self.time - 1
        return np.asarray(is_next_step & (state[StorageState.CALL_STEPS] < self.stores.max_call_steps[:, None]))

    def _limit_calls(self, state: Array) -> None:
        """A store can deliver no more than is left of its budget, and nothing if it may not be called."""
        stores = self.stores
        was_full_length = state[StorageState.CALL_STEPS] >= stores.max_call_steps[:, None]
        is_resting = was_full_length & (self.time - state[StorageState.LAST_DISCHARGE] <= stores.rest_steps[:, None])
        may_begin = ~is_resting & (state[StorageState.CALLS] < stores.max_calls[:, None])
        has_hours = state[StorageState.YEAR_STEPS] < stores.max_year_steps[:, None]
        may_be_called = has_hours & (self._call_goes_on(state) | may_begin)
        left = self.rated(stores.budget) - self._spent(state)
        self.budget_left = np.where(left > NEGLIGIBLE_OUTPUT_MW, left, 0.0)
        self.deliverable = np.minimum(self.deliverable, self.budget_left) * may_be_called

    def drawn(self, output: Array) -> Array:
        """The part of a net output that comes from stored energy, and not from inflow."""
        return np.asarray(np.maximum(output - self.divertible, 0))

    def state_after(self, state: Array, output: Array) -> Array:
        """[StorageState, store, trajectory] after a step with this net output, from those before it."""
        goes_on, drawn, called = self._call_goes_on(state), self.drawn(output), state.copy()
        called[StorageState.LAST_DISCHARGE] = self.time
        called[StorageState.CALL_STEPS] = state[StorageState.CALL_STEPS] * goes_on + 1
        called[StorageState.CALLS] += ~goes_on
        called[StorageState.SPENT] = self._spent(state) + drawn
        called[StorageState.YEAR_STEPS] += 1
        after = np.where(drawn > NEGLIGIBLE_OUTPUT_MW, called, state)
        after[StorageState.SOC] = self.soc_after(output)
        return after

    def charges_locally(self, margin_mw: Array) -> Array:
        """From [area, trajectory]: whether no area is short and each can fill its own stores, with no network."""
        left = margin_mw.copy()
        np.subtract.at(left, self.stores.area, self.from_grid)
        return np.asarray((left >= 0).all(axis=0))

    def _duration(self, deliverable: Array) -> Array:
        """How long some energy lasts at full output, in DURATION_TICKS."""
        steps = deliverable / np.maximum(self.rated(self.stores.discharge_mw), NOTHING_STORED)
        return np.asarray(np.rint(np.minimum(steps, LONGEST_DURATION) * DURATION_TICKS))

    def own_bounds(self) -> StorageBounds:
        """What each store could do if its area asked nothing else of it."""
        stores, is_demand = self.stores, self.stores.is_demand[:, None]
        duration, power = self._duration(self.deliverable), self.rated(stores.discharge_mw)
        usable_when_full = np.maximum(self.top - self.rated(stores.minimum_energy), 0)
        would_lose_water = duration >= self.rated(stores.steps_left) * DURATION_TICKS
        by_store = StorageBounds(
            discharge=self.discharge,
            charge=self.from_grid,
            inflow=self.divertible,
            surplus_inflow=self.surplus,
            discharge_rank=_ranks(stores.tier[:, None], -duration, -power),
            charge_rank=_ranks(~is_demand, duration, -power),
            refill_rank=_ranks(-duration, -power),
            full_duration=self._duration(usable_when_full * self.rated(stores.discharge_efficiency)),
            refill_below=np.where(would_lose_water, np.inf, duration - stores.refill_margin[:, None]),
        )
        return StorageBounds(*(np.broadcast_to(rows, duration.shape).T for rows in by_store))

    def bounds(self, load_mw: Array, unheld_reserve_mw: Array) -> StorageBounds:
        """What each store can do, given the load and the reserve that units cannot hold, as [trajectory, area]."""
        return self.within_areas(self.own_bounds(), load_mw, unheld_reserve_mw)

    def within_areas(self, bounds: StorageBounds, load_mw: Array, unheld_reserve_mw: Array) -> StorageBounds:
        """What is left of the stores' own bounds, once each area's load and operating reserve have had their say."""
        if self.stores.has_demand:
            bounds = self._within_load(bounds, load_mw.T)
        if unheld_reserve_mw.any():
            bounds = self._holding_reserve(bounds, unheld_reserve_mw.T)
        return bounds

    def _within_load(self, bounds: StorageBounds, load_mw: Array) -> StorageBounds:
        """An area's demand response can drop no more than its load. The first to be called has the first claim."""
        is_demand = self.stores.is_demand
        dropped = _allot(self.stores.area, (bounds.discharge * is_demand).T, bounds.discharge_rank.T, load_mw)
        return bounds._replace(discharge=np.where(is_demand, dropped.T, bounds.discharge))

    def _holding_reserve(self, bounds: StorageBounds, reserve_mw: Array) -> StorageBounds:
        """What would be called last holds it: stored energy, then inflow that can be stored, then the rest."""
        area, left_mw = self.stores.area, reserve_mw.copy()
        ranks = {"discharge": bounds.discharge_rank, "inflow": bounds.refill_rank, "surplus_inflow": bounds.refill_rank}
        for name, rank in ranks.items():
            power_mw = getattr(bounds, name)
            held_mw = _allot(area, (power_mw * ~self.stores.is_demand).T, -rank.T, left_mw)
            np.subtract.at(left_mw, area, held_mw)
            left_mw = np.maximum(left_mw, 0)
            bounds = bounds._replace(**{name: power_mw - held_mw.T})
        return bounds

    def soc_after(self, output: Array) -> Array:
        """The states of charge after a step with this net output. Surplus inflow is no part of an output."""
        drawn = self.drawn(output)
        stored = np.clip(self.storable - (output - drawn), 0, self.intake)
        soc = self.soc + stored * self.rated(self.stores.charge_efficiency)
        soc -= drawn / self.rated(self.stores.discharge_efficiency)
        return np.where(soc > self.top - NOTHING_STORED, self.top, np.maximum(soc, self.floor))

"""Steps through the stretches in which stores matter: the reference for what `follow_years` does with them.

A trajectory is one year at one load level, and all trajectories move together. Each is known by the position of its
first step. Arrays are [store or area, trajectory].
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_narp.model import Array, Model, Rating, States, StorageBounds, load_at_level
from gpu_narp.model.constants import NOTHING_MW, Rest, StorageState
from gpu_narp.rules.storage import StoreStep, initial_storage_state, storage_rows
from gpu_narp.sampling.batch import YearDraws
from gpu_narp.sampling.states import sample_states

LONGEST_LOOK_BACK = 336

# From hours, their load levels, their state matrix and their stores: shed [hour, area] and output [hour, store].
Solve: TypeAlias = Callable[[Array, Array, Array, StorageBounds], tuple[Array, Array]]


class Stepped(NamedTuple):
    """What one step of some trajectories came to."""

    hours: Array
    load_level: Array
    lacks_generation: Array  # the pool, with all that its stores could give; known only where load is shed
    shed_mw: Array  # on the network
    unpaid_mw: Array  # by store: debt that falls due
    generation_share: Array  # by store: the share of its debt that was borrowed while the pool was short
    before: Array  # [StorageState, store, trajectory]
    after: Array
    output_mw: Array
    drawn_mw: Array  # the part of the output that was stored energy


class Debt(NamedTuple):
    """What is known of each store's debt beside its size."""

    deadline: Array  # the step at which it falls due
    generation_share: Array


class StorageSimulation:
    """Follows the stores of a batch of years. The steps that need the network go to `solve`.

    If it `traces`, it passes over no step in which a store changes.
    """

    def __init__(self, model: Model, years: YearDraws, solve: Solve, traces: bool = False) -> None:
        self.traces = traces
        self.model, self.stores, self.years, self.solve = model, model.stores, years, solve
        self._without_limits = replace(self.stores, has_call_limits=False)  # those play no part in charging
        self.always_rests = self.stores.rest == Rest.ALWAYS
        self.rests_when_full = self.stores.rest == Rest.WHEN_FULL
        self.full = (self.stores.energy.value * ~self.stores.is_demand)[:, None]

    def _begin(self, trajectory: Array, step: Array) -> tuple[Array, Array, Array]:
        """The time of a step of each trajectory, its state matrix, and its margins in kW."""
        year, load_level, _ = self.model.index.split(trajectory)
        matrix = sample_states(self.model, self.years, self.model.index.hour(year, step))
        states = States.of(self.model, matrix)
        margin_kw = states.capacity - load_at_level(self.model, states.load, load_level)
        return self.years.time_offset[year] + step, matrix, margin_kw

    def _over_time(self, rating: Rating, summarise: Callable[..., Array]) -> Array:
        """[store]: the mean, the least or the most of a rating."""
        summary, varying = rating.value.copy(), rating.row >= 0
        summary[varying] = summarise(self.stores.series[rating.row[varying]], axis=1)
        return summary

    def _look_back(self, energy: Array) -> int:
        """Steps that are ample to fill the slowest store."""
        stores = self.stores
        power = self._over_time(stores.charge_mw, np.mean) + self._over_time(stores.inflow_mw, np.mean)
        filling = energy / np.maximum(power * self._over_time(stores.charge_efficiency, np.min), 1e-9)
        return int(min(2 * (filling * ~self.always_rests).max() + 12, LONGEST_LOOK_BACK))

    def _known_socs(self, shortfalls: Array) -> tuple[Array, Array]:
        """For each shortfall: an earlier step whose states of charge do not depend on the past, and those states.

        A store that leaks never rests. But if one that starts empty and charges only locally catches up with one that
        starts full and always charges, the real one, which lies between them, is there too. That fails if stores
        refill one another, since they may then discharge in any step.
        """
        known_step, known_soc = np.full(len(shortfalls), -1), np.zeros((self.stores.count, len(shortfalls)))
        if self.traces or self.stores.may_refill or (self.rests_when_full | self.always_rests).all():
            return known_step, known_soc
        energy = self._over_time(self.stores.energy, np.max)
        look_back = self._look_back(energy)
        trajectory = self.model.index.trajectory_start(shortfalls)
        step = shortfalls - trajectory
        clear = np.flatnonzero((np.diff(shortfalls, prepend=-look_back - 1) > look_back) & (step >= look_back))
        low = np.zeros((self.stores.count, len(clear)))
        high = low + (energy * ~(self.stores.is_demand | self.always_rests))[:, None]
        for ahead in range(look_back if len(clear) else 0, 0, -1):
            time, matrix, margin_kw = self._begin(trajectory[clear], step[clear] - ahead)
            is_out = States.of(self.model, matrix).store_out
            worst, best = (StoreStep(self._without_limits, time, soc, is_out) for soc in (low, high))
            low = worst.soc_after(np.where(worst.charges_locally(margin_kw / 1000), -worst.from_grid, worst.divertible))
            high = best.soc_after(-best.from_grid)
            met = (low == high).all(axis=0)
            known_step[clear[met]], known_soc[:, clear[met]] = step[clear[met]] - ahead + 1, low[:, met]
        return known_step, known_soc

    def run(self, hours: Array, load_level: Array) -> Iterator[Stepped]:
        """`hours` are those of the batch that lose load without storage, each at its `load_level`."""
        index, steps = self.model.index, self.model.step_count
        shortfalls = np.sort(index.position_of_hour(hours, load_level))
        if self.traces or self.stores.may_refill:  # what stores do after a year's last shortfall then counts too
            last_steps = np.arange(steps - 1, int(index.position(year=len(self.years.time_offset))), steps)
            shortfalls = np.union1d(shortfalls, last_steps)
        known_step, known_soc = self._known_socs(shortfalls)
        trajectory = np.unique(index.trajectory_start(shortfalls))
        year, _, step = index.split(trajectory)
        storage_state = initial_storage_state(self.stores, self.years.time_offset[year], steps)
        debt = Debt(np.full(storage_state.shape[1:], np.inf), np.zeros(storage_state.shape[1:]))
        ends = np.append(shortfalls, np.iinfo(np.int64).max)
        while True:
            upcoming = ends.searchsorted(trajectory + step)
            target = np.minimum(ends[upcoming] - trajectory, steps)
            soc = storage_state[StorageState.SOC]
            rests = self.always_rests[:, None] | (self.rests_when_full[:, None] & (soc == self.full))
            owes = (~rests[self.stores.is_demand]).any(axis=0)
            step = np.where(rests.all(axis=0) | ((target == steps) & ~owes), np.maximum(target, step), step)
            live = np.flatnonzero(step < steps)
            if not len(live):
                return
            trajectory, step, storage_state = trajectory[live], step[live], storage_state[..., live]
            debt = Debt(debt.deadline[:, live], debt.generation_share[:, live])
            upcoming = np.minimum(upcoming[live], len(shortfalls) - 1)
            jumps = ~owes[live] & (target[live] < steps) & (known_step[upcoming] > step)
            step = np.where(jumps, known_step[upcoming], step)
            is_known = jumps & ~self.always_rests[:, None]
            np.copyto(storage_state[StorageState.SOC], known_soc[:, upcoming], where=is_known)
            stepped, debt = self._advance(trajectory, step, storage_state, debt)
            yield stepped
            step, storage_state = step + 1, stepped.after

    def _advance(self, trajectory: Array, step: Array, before: Array, debt: Debt) -> tuple[Stepped, Debt]:
        time, matrix, margin_kw = self._begin(trajectory, step)
        year, load_level, _ = self.model.index.split(trajectory)
        hours = self.model.index.hour(year, step)
        rows, states = storage_rows(self.stores, before), States.of(self.model, matrix)
        now = StoreStep(self.stores, time, rows, states.store_out)
        output, shed = -now.from_grid, np.zeros(margin_kw.shape)
        lacks_generation, lacks_it_without_demand = np.zeros((2, len(trajectory)), bool)
        hard = np.flatnonzero(~now.charges_locally(margin_kw / 1000))
        if len(hard):
            load_kw = states.capacity - margin_kw
            bounds = now.bounds(load_kw.T / 1000, states.unheld_reserve.T / 1000).take(hard)
            own_shed, own_output = self.solve(hours[hard], load_level[hard], matrix[:, hard], bounds)
            shed[:, hard], output[:, hard] = own_shed.T, own_output.T
            pool_mw, max_output = margin_kw[:, hard].sum(axis=0) / 1000, bounds.max_output
            lacks_generation[hard] = pool_mw + max_output.sum(axis=1) < -NOTHING_MW
            lacks_it_without_demand[hard] = pool_mw + max_output @ ~self.stores.is_demand < -NOTHING_MW
        after = now.state_after(before, output)
        soc, unpaid = after[StorageState.SOC], np.zeros(output.shape)
        if self.stores.must_repay.any():
            share = self._generation_share(debt, now.soc, soc, lacks_it_without_demand)
            deadline = np.where(np.isinf(debt.deadline), step + now.rated(self.stores.payback_steps), debt.deadline)
            is_due = (soc < 0) & (step >= deadline)
            unpaid = now.overdue * self.stores.must_repay[:, None] - soc * is_due
            soc *= ~is_due
            debt = Debt(np.where(soc < 0, deadline, np.inf), share)
        share, drawn = debt.generation_share, now.drawn(output)
        return Stepped(hours, load_level, lacks_generation, shed, unpaid, share, before, after, output, drawn), debt

    def _generation_share(self, debt: Debt, carried: Array, soc: Array, pool_is_short: Array) -> Array:
        """After a step that went from `carried` to `soc`. Repayment and interest leave the share as it is."""
        borrows = (soc < carried) & self.stores.must_repay[:, None]
        for_generation = debt.generation_share * carried + pool_is_short * (soc - carried)
        return np.asarray(np.divide(for_generation, soc, out=debt.generation_share.copy(), where=borrows))

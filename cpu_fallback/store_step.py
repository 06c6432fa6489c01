"""One step in the life of stores and demand response. Arrays are [store, lane], and energy is in MW x steps.

A store's level is its energy. The level of demand response is minus its debt, so both rise when they are filled.
"""

import numpy as np

from gpu_narp.model import Array, Rating, Reserve, Stores
from gpu_narp.model.constants import (
    DURATION_DECIMALS,
    LONGEST_DURATION,
    NEGLIGIBLE_OUTPUT_MW,
    NEVER_GAVE,
    NOTHING_STORED,
    OUTPUT_DECIMALS,
    Fact,
)


def rated(stores: Stores, rating: Rating, time: Array) -> Array:
    """[store, lane] at each lane's time, or one column if the rating is constant."""
    varying = np.flatnonzero(rating.row >= 0)
    if not len(varying):
        return rating.value[:, None]
    values = rating.value[:, None].repeat(len(time), axis=1)
    values[varying] = stores.series[rating.row[varying, None], time]
    return values


def initial_facts(stores: Stores, time: Array) -> Array:
    """[Fact, store, lane] at the start of years that begin at these times."""
    facts = np.zeros((len(Fact), stores.count, len(time)))
    facts[Fact.LEVEL] = stores.initial_level[:, None] * rated(stores, stores.energy, time)
    facts[Fact.LAST_GAVE] = NEVER_GAVE
    return facts


def fact_rows(stores: Stores, facts: Array) -> Array:
    """[row, lane]: as much of [Fact, store, lane] as decides a step."""
    return facts.reshape(-1, facts.shape[-1])[: stores.fact_rows]


def is_same_period(stores: Stores, time: Array, earlier: Array) -> Array:
    """Whether each lane's time has the same budget as an earlier one, which may be one for each store."""
    same = np.ones((stores.count, len(time)), bool)
    varying = np.flatnonzero(stores.period.row >= 0)
    rows, then = stores.period.row[varying, None], np.broadcast_to(np.maximum(earlier, 0), same.shape)[varying]
    same[varying] = stores.series[rows, time] == stores.series[rows, then.astype(np.int64)]
    return same


def _ranks(group: Array, key: Array) -> Array:
    """[outlet, lane] from 1: by rising group, then by rising key, and then in the order given."""
    order = np.lexsort((key, np.broadcast_to(group[:, None], key.shape)), axis=0)
    return np.asarray(1.0 + order.argsort(axis=0))


class StoreStep:
    """What the stores can do in a step, given their `fact_rows` before it and their states."""

    def __init__(self, stores: Stores, time: Array, rows: Array, is_out: Array) -> None:
        self.stores, self.time, level = stores, time, rows[: stores.count]
        energy, is_demand, works = self.rated(stores.energy), stores.is_demand[:, None], is_out == 0
        self.floor, self.top = -energy * is_demand, energy * ~is_demand
        carried = level * self.rated(stores.carryover)
        self.overdue = np.maximum(self.floor - carried, 0)
        self.level = np.clip(carried, self.floor, self.top)

        injection = self.rated(stores.injection_mw)
        self.deliverable = (self.level - self.floor) * self.rated(stores.discharge_efficiency)
        self.may_give, self.budget_left = works, np.full((1, 1), np.inf)
        if stores.has_call_limits:
            self._limit_calls(rows.reshape(len(Fact), *level.shape))
        self.inflow = self.rated(stores.inflow_mw) * works
        self.direct = np.minimum(self.inflow, injection)
        self.most_discharge = np.minimum(self.rated(stores.discharge_mw), injection - self.direct)
        self.discharge = np.minimum(self.most_discharge, self.deliverable) * works

        room = (self.top - self.level) / self.rated(stores.charge_efficiency)
        self.intake = np.minimum(self.rated(stores.intake_mw), room) * works
        self.from_grid = np.clip(self.intake - self.inflow, 0, self.rated(stores.charge_mw))

    def rated(self, rating: Rating) -> Array:
        """A rating in this step."""
        return rated(self.stores, rating, self.time)

    def _spent(self, facts: Array) -> Array:
        return np.asarray(facts[Fact.SPENT] * is_same_period(self.stores, self.time, facts[Fact.LAST_GAVE]))

    def _limit_calls(self, facts: Array) -> None:
        """A store can deliver no more than is left of its budget, and nothing if it may not be called."""
        goes_on = facts[Fact.LAST_GAVE] == self.time - 1
        may_go_on = facts[Fact.CALL_STEPS] < self.stores.most_call_steps[:, None]
        may_begin = facts[Fact.CALLS] < self.stores.most_calls[:, None]
        left = self.rated(self.stores.budget) - self._spent(facts)
        may_be_called, self.budget_left = (
            np.where(goes_on, may_go_on, may_begin),
            np.where(left > NEGLIGIBLE_OUTPUT_MW, left, 0.0),
        )
        self.may_give = self.may_give & may_be_called
        self.deliverable = np.minimum(self.deliverable, self.budget_left) * may_be_called

    def facts_after(self, facts: Array, output: Array) -> Array:
        """[Fact, store, lane] after a step with this net output, from those before it."""
        goes_on, called = facts[Fact.LAST_GAVE] == self.time - 1, facts.copy()
        called[Fact.LAST_GAVE] = self.time
        called[Fact.CALL_STEPS] = facts[Fact.CALL_STEPS] * goes_on + 1
        called[Fact.CALLS] += ~goes_on
        called[Fact.SPENT] = self._spent(facts) + output
        after = np.where(output > NEGLIGIBLE_OUTPUT_MW, called, facts)
        after[Fact.LEVEL] = self.level_after(output)
        return after

    def charges_locally(self, margin_mw: Array) -> Array:
        """From [area, lane]: whether no area is short and each can fill its own stores, with no network."""
        left = margin_mw.copy()
        np.subtract.at(left, self.stores.area, self.from_grid)
        return np.asarray((left >= 0).all(axis=0))

    def reserve(self, lanes: Array | slice = slice(None)) -> Reserve:
        """An outlet for each store, then one for each inflow, which is used before any stored energy."""
        stores = self.stores
        duration = self.deliverable / np.maximum(self.rated(stores.discharge_mw), NOTHING_STORED)
        duration = np.minimum(duration, LONGEST_DURATION)[:, lanes].round(DURATION_DECIMALS)
        flowing = np.flatnonzero(stores.has_inflow)
        for_inflows = np.zeros((len(flowing), duration.shape[1]))
        inflow_then_store_then_demand = np.concatenate([1 + stores.tier, np.zeros(len(flowing))])
        return Reserve(
            area=np.tile(np.concatenate([stores.area, stores.area[flowing]]), (duration.shape[1], 1)),
            give=np.vstack([self.discharge[:, lanes], self.direct[flowing][:, lanes]]).T,
            give_rank=_ranks(inflow_then_store_then_demand, np.vstack([-duration, for_inflows])).T,
            take_room=np.vstack([self.from_grid[:, lanes], for_inflows]).T,
            take_rank=np.vstack([_ranks(~stores.is_demand, duration), for_inflows]).T,
        )

    def net_output(self, by_outlet: Array) -> Array:
        """Each store's power to the grid, from that of the outlets, which is [lane, outlet]."""
        output = by_outlet.T[: self.stores.count].copy()
        output[self.stores.has_inflow] += by_outlet.T[self.stores.count :]
        return np.asarray(output.round(OUTPUT_DECIMALS))

    def level_after(self, output: Array) -> Array:
        """The levels after a step with this net output."""
        drawn = np.maximum(output - self.direct, 0)
        stored = np.clip(self.inflow - (output - drawn), 0, self.intake)
        level = self.level + stored * self.rated(self.stores.charge_efficiency)
        level -= drawn / self.rated(self.stores.discharge_efficiency)
        return np.where(level > self.top - NOTHING_STORED, self.top, np.maximum(level, self.floor))

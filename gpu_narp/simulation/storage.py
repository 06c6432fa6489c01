"""Steps through the stretches in which stores matter. A lane is one year at one load level; all move together."""

import numpy as np

from cpu_fallback.model import Array, States
from gpu_narp.backends import Batch
from gpu_narp.relief import Hours, relieve
from gpu_narp.simulation.ledger import Ledger, outcome_of
from gpu_narp.simulation.reservoir_step import ReservoirStep, initial_levels

LONGEST_LOOK_BACK = 336


class StorageWalk:
    def __init__(self, ledger: Ledger, batch: Batch, origin: int) -> None:
        self.ledger, self.batch, self.origin = ledger, batch, origin
        self.model, self.reservoirs = ledger.model, ledger.plan.reservoirs
        self.time_offset = ledger.time_offset[origin // self.model.step_count :]
        ratings, is_demand = self.reservoirs.ratings, self.reservoirs.is_demand
        keeps_level = (ratings.carryover == 1).all(axis=1) & (np.ptp(ratings.energy, axis=1) == 0)
        can_fill = ratings.intake_mw.any(axis=1) & (ratings.charge_mw.any(axis=1) | ratings.inflow_mw.any(axis=1))
        self.must_repay = is_demand & np.isfinite(ratings.payback_steps).any(axis=1)
        self.always_rests = keeps_level & ~can_fill & ~self.must_repay
        self.rests_when_full = keeps_level | is_demand
        self.full = (ratings.energy[:, :1] * ~is_demand[:, None]).astype(float)

    def _begin(self, lane: Array, step: Array) -> tuple[Array, Hours, Array]:
        year, load_level = np.divmod(lane, self.model.level_count)
        matrix = self.batch.states(year * self.model.step_count + step)
        return (
            self.time_offset[year] + step,
            Hours.of(self.model, matrix, load_level),
            States.of(self.model, matrix).store_out,
        )

    def _known_levels(self, shortfalls: Array) -> tuple[Array, Array]:
        """For each shortfall, a step before it at which the levels do not depend on the past, and those levels.

        A store that leaks never rests. But if one that starts empty and charges only locally catches up with one that
        starts full and always charges, the real one, which lies between them, is there too.
        """
        known_step, known_level = np.full(len(shortfalls), -1), np.zeros((len(self.reservoirs), len(shortfalls)))
        if (self.rests_when_full | self.always_rests).all():
            return known_step, known_level
        ratings = self.reservoirs.ratings
        power = (ratings.charge_mw.mean(axis=1) + ratings.inflow_mw.mean(axis=1)) * ratings.charge_efficiency.min(
            axis=1
        )
        filling = ratings.energy.max(axis=1) / np.maximum(power, 1e-9) * ~self.always_rests
        look_back = int(min(2 * filling.max() + 12, LONGEST_LOOK_BACK))
        lane, step = np.divmod(shortfalls, self.model.step_count)
        clear = np.flatnonzero((np.diff(shortfalls, prepend=-look_back - 1) > look_back) & (step >= look_back))
        low = np.zeros((len(self.reservoirs), len(clear)))
        high = low + (ratings.energy.max(axis=1) * ~(self.reservoirs.is_demand | self.always_rests))[:, None]
        for ahead in range(look_back if len(clear) else 0, 0, -1):
            time, states, is_out = self._begin(lane[clear], step[clear] - ahead)
            worst, best = (ReservoirStep(self.reservoirs, time, level, is_out) for level in (low, high))
            low = worst.level_after(-worst.from_grid * worst.charges_locally(states.margin))
            high = best.level_after(-best.from_grid)
            met = (low == high).all(axis=0)
            known_step[clear[met]], known_level[:, clear[met]] = step[clear[met]] - ahead + 1, low[:, met]
        return known_step, known_level

    def run(self, hours: Array, load_level: Array) -> None:
        """`hours` are those of the batch that lose load without storage, each at its `load_level`."""
        steps = self.model.step_count
        shortfalls = np.sort((hours // steps * self.model.level_count + load_level) * steps + hours % steps)
        known_step, known_level = self._known_levels(shortfalls)
        lane = np.unique(shortfalls // steps)
        step = np.zeros_like(lane)
        level = initial_levels(self.reservoirs, self.time_offset[lane // self.model.level_count])
        deadline = np.full(level.shape, np.inf)
        ends = np.append(shortfalls, 2**62)
        while True:
            upcoming = ends.searchsorted(lane * steps + step)
            target = np.minimum(ends[upcoming] - lane * steps, steps)
            rests = self.always_rests[:, None] | (self.rests_when_full[:, None] & (level == self.full))
            owes = (~rests[self.reservoirs.is_demand]).any(axis=0)
            step = np.where(rests.all(axis=0) | ((target == steps) & ~owes), np.maximum(target, step), step)
            live = np.flatnonzero(step < steps)
            if not len(live):
                return
            lane, step, level, deadline = lane[live], step[live], level[:, live], deadline[:, live]
            upcoming = np.minimum(upcoming[live], len(shortfalls) - 1)
            jumps = ~owes[live] & (target[live] < steps) & (known_step[upcoming] > step)
            step = np.where(jumps, known_step[upcoming], step)
            level = np.where(jumps & ~self.always_rests[:, None], known_level[:, upcoming], level)
            level, deadline = self._advance(lane, step, level, deadline)
            step += 1

    def _advance(self, lane: Array, step: Array, level: Array, deadline: Array) -> tuple[Array, Array]:
        time, states, is_out = self._begin(lane, step)
        year, load_level = np.divmod(lane, self.model.level_count)
        hours = self.origin + year * self.model.step_count + step
        stores = ReservoirStep(self.reservoirs, time, level, is_out)
        output, shed = -stores.from_grid, np.zeros(states.margin.shape)
        hard = np.flatnonzero(~stores.charges_locally(states.margin))
        if len(hard):
            own = states.take(hard)
            dispatch = relieve(self.model, own, stores.reserve(hard), with_flows=self.ledger.plan.logs_hours)
            output[:, hard], shed[hard] = stores.net_output(dispatch.output), dispatch.shed
            self.ledger.count_solves(hours[hard], dispatch)
            self.ledger.add_dispatch(hours[hard], load_level[hard], own, dispatch)
        level = stores.level_after(output)
        if self.reservoirs.is_demand.any():
            deadline = np.where(
                level < 0, np.where(np.isinf(deadline), step + stores.ratings.payback_steps, deadline), np.inf
            )
            is_due = step >= deadline
            np.add.at(shed.T, self.reservoirs.area, stores.overdue * self.must_repay[:, None] - level * is_due)
            level, deadline = level * ~is_due, np.where(is_due, np.inf, deadline)
        if shed.any():
            self.ledger.add_losses(hours, load_level, outcome_of(shed, states))
        return level, deadline

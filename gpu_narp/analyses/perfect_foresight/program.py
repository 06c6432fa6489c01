"""The linear program of foresight, over some steps of one year.

    minimise    the energy that is shed, or that was borrowed and is written off
    balance     generation + shed + what the area's stores give, less what they take = load + net export
    network     each DC tie's flow follows its angles; ties, interfaces, flow limits and areas keep their limits
    losses      the receiving area bears a share of what a tie sends in each direction
    storage     energy = carryover x the energy before + what is stored - what is drawn - what is spilt
    budgets     a hydro plant gives no more in a period than it has, and demand response in a day

Limits on calls, payback deadlines and contracts are left out, and a tie with losses may send both ways at once. So the
optimum is a lower bound on the rule's EUE.
Variables and arrays are [step, area], [step, tie] or [step, resource].
"""

from typing import Any

import cvxpy as cp
import numpy as np

from gpu_narp.analyses.common.grid_program import (
    Grid,
    between,
    bounded_variable,
    find_least_shift_share,
    optimum,
    sparse_matrix,
)
from gpu_narp.analyses.perfect_foresight.gaps import Gaps
from gpu_narp.analyses.perfect_foresight.storage import Ratings, StorageYear
from gpu_narp.dispatch.hours import megawatts
from gpu_narp.model import Array, Model, States, load_at_level


class Program:
    """Over some rising `steps` of a year, whose state `matrix` is given."""

    def __init__(
        self, model: Model, storage: StorageYear, steps: Array, matrix: Array, level: int, step_hours: float
    ) -> None:
        self.model, self.storage, self.steps, self.step_hours = model, storage, steps, step_hours
        self.states = states = States.of(model, matrix)
        self.rated = Ratings(*(np.asarray(rating)[steps] for rating in storage.rated))
        self.load = load_at_level(model, states.load, level).T / 1000
        capacity, contract = states.capacity.T / 1000, np.maximum(states.schedule.T / 1000, 0)
        if model.loss_sharing:
            least_generation, max_shed = np.zeros_like(capacity), self.load
        else:  # an area serves itself first, and sheds only what it lacks
            least_generation = np.minimum(capacity, self.load)
            max_shed = np.clip(self.load + contract - capacity, 0, self.load)
        generation = bounded_variable(least_generation, capacity, capacity.shape)
        self.shed = bounded_variable(0, max_shed, capacity.shape)
        grid, net_limit = (
            Grid.of(model, states, find_least_shift_share(model, states)),
            megawatts(model.areas.net_limit_kw),
        )
        max_export = np.where(model.areas.gives_help, net_limit, np.minimum(net_limit, contract))
        self.constraints = grid.constraints + between(-net_limit, grid.export, max_export)
        self.lost_mwh = step_hours * cp.sum(self.shed)
        from_storage = self._add_storage() if len(storage.area) else 0
        self.constraints.append(generation + self.shed + from_storage == self.load + grid.export)

    def _by_area(self, which: Array) -> Any:
        """[resource, area]: sums some resources by area."""
        chosen = np.flatnonzero(which)
        return sparse_matrix(chosen, self.storage.area[chosen], (len(which), self.model.areas.count))

    def _add_storage(self) -> Any:
        """Gives what the resources of each area add to it."""
        rated, is_demand, works = self.rated, self.storage.is_demand, self.states.store_out.T == 0
        max_discharge, inflow = np.minimum(rated.discharge, rated.injection) * works, rated.inflow * works
        discharge = bounded_variable(0, max_discharge, works.shape)
        charge = bounded_variable(0, np.minimum(rated.charge, rated.intake) * works, works.shape)
        given, taken_in = discharge, charge
        if inflow.any():
            passed_on, kept = bounded_variable(0, inflow, works.shape), bounded_variable(0, inflow, works.shape)
            given, taken_in = discharge + passed_on, charge + kept
            for amount, most in ((passed_on + kept, inflow), (given, rated.injection), (taken_in, rated.intake)):
                self.constraints += between(np.array(-np.inf), amount, np.where(inflow > 0, most, np.inf))
        if is_demand.any():
            self.constraints.append(discharge @ self._by_area(is_demand) + self.shed <= self.load)
        if self.states.unheld_reserve.any():
            reserve, holders = self.states.unheld_reserve.T / 1000, self._by_area(~is_demand)
            power = np.minimum(max_discharge + inflow, rated.injection) @ holders
            most = np.where(reserve > 0, np.maximum(power - reserve, 0), np.inf)
            self.constraints += between(np.array(-np.inf), given @ holders, most)
        self._discharge = discharge
        if self.storage.has_energy_limit.any():
            self._add_energy(discharge, taken_in, max_discharge)
        return (given - charge) @ self._by_area(np.ones(len(is_demand), bool))

    def _add_energy(self, discharge: Any, taken_in: Any, max_discharge: Array) -> None:
        storage, limited = self.storage, np.flatnonzero(self.storage.has_energy_limit)
        rated = Ratings(*(np.asarray(rating)[:, limited] for rating in self.rated))
        lowest, discharge = storage.min_energy[self.steps][:, limited], discharge[:, limited]
        self._energy = energy = bounded_variable(lowest, rated.max_energy, lowest.shape)

        # The steps come in runs. The energy that each run starts with is left to `_across_gaps`.
        begins_run = np.diff(self.steps, prepend=-2) > 1
        self._run_starts, count = np.flatnonzero(begins_run), len(self.steps)
        self._start_energy = cp.Variable((len(self._run_starts), len(limited)))
        within_run = np.flatnonzero(~begins_run)
        before = sparse_matrix(within_run, within_run - 1, (count, count)) @ energy
        runs = np.arange(len(self._run_starts))
        before += sparse_matrix(self._run_starts, runs, (count, len(runs))) @ self._start_energy

        stored = cp.multiply(rated.charge_efficiency, taken_in[:, limited])
        drawn = cp.multiply(1 / rated.discharge_efficiency, discharge)
        forgiven = storage.forgiven_debt[self.steps][:, limited]
        after = cp.multiply(rated.carryover, before) + self.step_hours * (stored - drawn) + forgiven
        if (repays := storage.must_repay[limited]).any():
            written_off = bounded_variable(0, np.where(repays, np.inf, 0), lowest.shape)
            after, self.lost_mwh = after + written_off, self.lost_mwh + cp.sum(written_off)
        self.constraints.append(energy <= after)  # the rest is spilt

        # A store that is below its floor may not discharge. That is not linear, so this is its convex hull.
        if (is_doubtful := (rated.floor > lowest) & (max_discharge[:, limited] > 0)).any():
            rise = np.where(is_doubtful, rated.floor - lowest, 0) / np.where(is_doubtful, max_discharge[:, limited], 1)
            self.constraints.append((energy - cp.multiply(rise, discharge))[is_doubtful] >= lowest[is_doubtful])

    def _across_gaps(self, gaps: Gaps) -> list[Any]:
        """Ties the energy at the start of each run to that at the end of the run before, or to the initial energy."""
        limited = self.storage.has_energy_limit
        if not limited.any():
            return []
        initial = self.storage.initial_energy[None, limited]
        run_ends = np.append(self._run_starts[1:], len(self.steps)) - 1
        ends = cp.vstack([initial, self._energy[run_ends]])  # the year's start, and then each run's end
        first_gap = int(self.steps[0] == 0)  # which of those it follows
        constraints = [self._start_energy[:1] == initial] if first_gap else []
        if len(gaps.first):
            before_gap = ends[first_gap : first_gap + len(gaps.first)]
            constraints += between(gaps.least_before[:, limited], before_gap, np.array(np.inf))
        if count := len(self._run_starts) - first_gap:  # of the gaps that a run follows
            kept, added, most = (rows[:count, limited] for rows in (gaps.kept, gaps.added, gaps.max_after))
            after_gap = self._start_energy[first_gap:]
            constraints += [after_gap <= cp.multiply(kept, before_gap[:count]) + added, after_gap <= most]
        return constraints

    def _budgets(self, gaps: Gaps) -> list[Any]:
        budget, constraints = np.asarray(self.storage.rated.budget), []
        for resource in np.flatnonzero(np.isfinite(budget).all(axis=0)):
            _, period = np.unique(np.asarray(self.storage.rated.period)[:, resource], return_inverse=True)
            max_mwh = np.zeros(period.max() + 1)
            np.maximum.at(max_mwh, period, budget[:, resource])
            max_mwh = np.maximum(max_mwh - np.bincount(period, gaps.given[:, resource]), 0)
            shape = len(max_mwh), len(self.steps)
            in_period = sparse_matrix(period[self.steps], np.arange(len(self.steps)), shape, self.step_hours)
            constraints.append(in_period @ self._discharge[:, resource] <= max_mwh)
        return constraints

    def least_mwh(self, gaps: Gaps) -> float:
        """The least energy that is lost in these steps. It is infinite if the gaps ask what cannot be done."""
        return optimum(self.lost_mwh, [*self.constraints, *self._across_gaps(gaps), *self._budgets(gaps)])

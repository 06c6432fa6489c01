"""Each simulated year with foresight. Only the steps near its losses are solved, if that can be shown to be enough.

The program of those steps is solved twice. If stores refill for nothing in the gaps between, it gives a lower bound.
If the gaps are dispatched as the rule did, it gives a dispatch of the whole year, and so an upper bound. The two meet
where the stores refill anyway, or have energy to spare. Until they do, more steps are taken in.
"""

from math import ceil

import numpy as np

from gpu_narp.analyses.perfect_foresight.gaps import Gaps, RuleYear
from gpu_narp.analyses.perfect_foresight.program import Program
from gpu_narp.analyses.perfect_foresight.storage import StorageYear
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.errors import SolverError
from gpu_narp.model import Array
from gpu_narp.statistics.recorders import YearlyRecorder
from gpu_narp.study import Study

FIRST_PADDING_HOURS = 24  # that are solved on either side of a loss
PADDING_GROWTH = 4
SAME_MWH, SAME_SHARE = 1e-4, 1e-7


def _steps_near(losses: Array, padding: int, step_count: int) -> Array:
    """Those within so many steps of a loss. If that is most of the year, the rest may as well be solved too."""
    step = np.arange(step_count)
    is_near = losses.searchsorted(step + padding, side="right") > losses.searchsorted(step - padding)
    return step if is_near.mean() > 0.5 else step[is_near]


def _rule_year(recorded: BatchRecorder, position: Array) -> RuleYear:
    count, step_hours = recorded.model.stores.count, recorded.plan.calendar.step_hours
    if not count:
        return RuleYear(*np.zeros((2, len(position), 0)))
    energy, output_mw = recorded.trace.storage_state(position, is_after=True)[:count], recorded.trace.outputs(position)
    return RuleYear(energy.T * step_hours, np.maximum(output_mw.T, 0) * step_hours)


class ForesightYears(YearlyRecorder):
    """Its plan must trace the stores. Unless it `skips_quiet_steps`, it solves whole years."""

    is_slow = True

    def __init__(self, study: Study, is_random: bool, skips_quiet_steps: bool = True) -> None:
        super().__init__()
        self.study, self.is_random, self.skips_quiet_steps = study, is_random, skips_quiet_steps
        self._known: dict[tuple[int, int], float] = {}  # by weather year and level, if not random

    def _least_mwh(self, recorded: BatchRecorder, year: int, level: int, losses: Array) -> float:
        """`losses` are the positions in which this year and level lose load under the rule."""
        model, step_hours = recorded.model, recorded.plan.calendar.step_hours
        storage = StorageYear.of(self.study, recorded.plan, int(recorded.time_offset[year]) // model.step_count)
        batch = NumpyBatch(model, recorded.first_year + year, recorded.time_offset[[year]])
        first_position = model.index.position(year, level)
        rule = _rule_year(recorded, first_position + np.arange(model.step_count))
        by_rule_mwh = step_hours * (recorded.shed_w_in(losses).sum() / 1e6 + recorded.debts.unpaid_in(losses).sum())
        padding = ceil(FIRST_PADDING_HOURS / step_hours) if model.stores.count else 0
        padding = padding if self.skips_quiet_steps else model.step_count
        while True:
            steps = _steps_near(losses - first_position, padding, model.step_count)
            program = Program(model, storage, steps, batch.states(steps), level, step_hours)
            lower = program.least_mwh(Gaps.at_best(storage, steps, step_hours))
            if lower == np.inf:
                raise SolverError(
                    f"No dispatch keeps the limits of year {recorded.first_year + year + 1}. Check the ties."
                )
            enough = lower + SAME_MWH + SAME_SHARE * lower
            is_settled = len(steps) == model.step_count or not model.stores.count or by_rule_mwh <= enough
            if is_settled or program.least_mwh(Gaps.by_rule(storage, steps, rule)) <= enough:
                return max(lower, 0.0)
            padding *= PADDING_GROWTH

    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year]: the least EUE, as a mean over the load levels. A year that loses nothing needs no solve."""
        model, weight = recorded.model, recorded.plan.levels.weight
        least_mwh = np.zeros((len(recorded.time_offset), model.level_count))
        losses = np.union1d(recorded.loss_positions(), recorded.debts.positions())
        starts = model.index.trajectory_start(losses)
        for start in np.unique(starts):
            year, level, _ = map(int, model.index.split(start))
            weather_and_level = int(recorded.time_offset[year]), level
            if weight[level] and (self.is_random or weather_and_level not in self._known):
                self._known[weather_and_level] = self._least_mwh(recorded, year, level, losses[starts == start])
            least_mwh[year, level] = self._known.get(weather_and_level, 0.0)
        return np.asarray(least_mwh @ weight)

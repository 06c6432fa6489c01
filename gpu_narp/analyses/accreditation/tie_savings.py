"""The EUE that a MW more on each tie would have saved in each year, in a study with stores."""

from dataclasses import replace

import numpy as np

from gpu_narp.analyses.accreditation.savings import hours_of, valued_steps
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.model import Array
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.recorders import YearlyRecorder
from gpu_narp.study import Study


class TieSavings(YearlyRecorder):
    """From the duals of the backward pass."""

    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year, tie, direction] in MWh for each MW."""
        saved = np.zeros((len(recorded.time_offset), recorded.model.network.tie_count, 2))
        for _years, steps in valued_steps(recorded):
            year, level, _ = recorded.model.index.split(steps.position)
            np.add.at(saved, year, steps.tie * hours_of(recorded, level)[..., None])
        return saved


class TieAccumulator(Accumulator):
    """A run that also keeps those in `saved`, a block of years at a time, if it has stores and ties."""

    def __init__(self, study: Study, seed: int) -> None:
        plan = plan_run(study, seed)
        self._savings = TieSavings() if study.energy_limited and study.ties else None
        if self._savings:
            plan = replace(plan, recorders=(self._savings,), traces_stores=True)
        super().__init__(study, plan, keep_years=True)
        self.saved = [np.zeros((0, len(study.ties), 2))]

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years, with their savings."""
        first_year = self.years
        super().add(block, stop_when_converged)
        if self._savings:
            self.saved.append(self._savings.values_in(block)[: self.years - first_year])

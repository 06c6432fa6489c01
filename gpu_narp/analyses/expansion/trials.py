"""Simulates builds on common random numbers, and keeps what each showed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_narp.analyses.common.options import RunOptions
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.expansion.blocks import Blocks, Build
from gpu_narp.analyses.expansion.cuts import Cut, CutAccumulator
from gpu_narp.analyses.expansion.limits import EVENT_SHARES, Limit
from gpu_narp.indices import CHOICES
from gpu_narp.prepare.controls import prepare_controls
from gpu_narp.results.estimate import IndexEstimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import Summary
from gpu_narp.study import Season, Study
from gpu_narp.study.fields import Array

USUAL_RUNS = 50
LOSSY_YEARS_OF_A_CUT = 250
# The control variates of such a study cost little, and without storage they are nearly exact.
SMALL_STUDY_UNITS, SMALL_STUDY_AREAS = 100, 3


@dataclass(frozen=True)
class Trial:
    """A build that has been simulated."""

    build: Build
    cost: float
    indices: dict[str, IndexEstimate]  # of the pool
    values: list[IndexEstimate]  # of the limits
    lossy_years: Array  # the numbers of the first few

    @property
    def risks(self) -> Array:
        """The mean of each limit's index, and last the pool's EUE."""
        return np.array([each.mean for each in (*self.values, self.indices["eue"])])


class Trials:
    """The first is of the study itself. `limits` may be set until another is asked for."""

    def __init__(self, blocks: Blocks, season: Season | None, limits: list[Limit], options: RunOptions) -> None:
        self.blocks, self.limits, study = blocks, limits, blocks.study
        is_small = len(study.units) <= SMALL_STUDY_UNITS and len(study.areas) <= SMALL_STUDY_AREAS
        is_plain = not study.energy_limited and not blocks.has_storage
        self.uses_controls = season is None and (study.settings.reduce_variance or (is_small and is_plain))
        self.runs = PairedRuns(study, USUAL_RUNS, new_accumulator=self._accumulator, season=season, **options)
        self.nothing = (0,) * len(blocks.cost)
        self.made: dict[Build, Trial] = {}
        self.cut_count = 0

    def _accumulator(self, study: Study, seed: int) -> Accumulator:
        plan = plan_run(study, seed)
        controls = prepare_controls(study, plan) if self.uses_controls and is_random(study) else None
        return Accumulator(
            study.with_settings(reduce_variance=controls is not None),
            plan,
            keep_years=True,
            has_details=any(limit.index in EVENT_SHARES for limit in self.limits),
            has_breakdowns=any(limit.season for limit in self.limits),
            controls=controls,
        )

    def _trial(self, build: Build, run: Accumulator) -> Trial:
        summary = Summary(run)
        return Trial(
            build,
            cost=float(self.blocks.cost @ build),
            indices={name: summary.index(name, -1) for name in CHOICES},
            values=[limit.value_in(summary) for limit in self.limits],
            lossy_years=np.flatnonzero(run.yearly("eue"))[:LOSSY_YEARS_OF_A_CUT],
        )

    def of(self, counts: Any) -> Trial:
        """That of a build, which is simulated if it is new."""
        if (build := tuple(map(int, counts))) not in self.made:
            study = self.blocks.study_with(self.blocks.built(build))
            run = self.runs.extend(self._accumulator(study, self.runs.seed)) if any(build) else self.runs.base
            self.made[build] = self._trial(build, run)
        return self.made[build]

    def with_seed(self, build: Build, seed: int) -> Trial:
        """A build on other random numbers."""
        study = self.blocks.study_with(self.blocks.built(build))
        return self._trial(build, self.runs.extend(self._accumulator(study, seed)))

    def cut_at(self, trial: Trial, limit: Limit) -> Cut | None:
        """From a run of as many of its years as show enough losses, with a sliver more of each candidate."""
        if not len(trial.lossy_years):
            return None
        slivers = [[self.blocks.sliver(number, built)] for number, built in enumerate(trial.build)]
        blocks = [*slivers, *self.blocks.built(trial.build)]
        run = CutAccumulator(self.blocks.study_with(blocks), self.runs.seed, blocks, limit)
        years = min(run.strata.whole_rounds(int(trial.lossy_years[-1]) + 1), self.runs.years)
        self.cut_count += 1
        return Cut.of(self.runs.extend(run, years), np.array(trial.build), self.blocks.size_mw)

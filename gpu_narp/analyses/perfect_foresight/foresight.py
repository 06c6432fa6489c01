"""Foresight: how much of the EUE a better operator could remove."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import Coverage, needs_every_hour
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import MIN_PAIRED_YEARS, PairedRuns
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import SolverError
from gpu_narp.formats import StudyLike
from gpu_narp.model import Array
from gpu_narp.model.constants import NEGLIGIBLE_OUTPUT_MW
from gpu_narp.results.estimate import Estimate, IndexEstimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import Study

NEGLIGIBLE_PCT = 0.05
SOLVER_TOLERANCE_MWH = 1e-4
SOME_IS_DUE = "Some of the difference may be due to that."
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    tie_outages derated_ties deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing
    stores inflow cyclic_levels hydro_plants demand_response""",
    leaves_out={
        "call_limits payback contracts ownership": f"Foresight leaves out {{}}. {SOME_IS_DUE}",
        "varying_floors": f"Foresight leaves out a part of each rise in {{}}. {SOME_IS_DUE}",
    },
    refuses=needs_every_hour("foresight needs every hour"),
)


class Foresight(Simulated):
    """What `foresight` returns."""

    command, title = "foresight", "Perfect foresight"
    coverage = COVERAGE

    eue: IndexEstimate
    """Of the pool, as a run gives it."""
    eue_with_foresight: IndexEstimate
    """The least that any dispatch could reach in the same years."""
    difference: Estimate
    """The first less the second, paired year by year."""
    avoidable_pct: Estimate
    """The difference as a share of the EUE."""

    @property
    def basis(self) -> str:
        """What it rests on, in words."""
        return f"{self.years:,} years, each dispatched in both ways. ± is one standard error."

    def tables(self) -> dict[str, Table]:
        """The two figures and their difference."""
        header = ("eue", "eue_with_foresight", "avoidable_eue", "avoidable_pct")
        return {"foresight": [header, (self.eue, self.eue_with_foresight, self.difference, self.avoidable_pct)]}


class ForesightAccumulator(Accumulator):
    """A run that also keeps each year's least EUE."""

    def __init__(self, study: Study, seed: int, skips_quiet_steps: bool = True) -> None:
        from gpu_narp.analyses.perfect_foresight.years import ForesightYears  # cvxpy is slow to import

        self._recorder = ForesightYears(study, is_random(study), skips_quiet_steps)
        plan = replace(plan_run(study, seed), recorders=(self._recorder,), traces_stores=True)
        super().__init__(study, plan, keep_years=True)
        self.least_mwh: list[float] = []

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years, with their least EUE."""
        super().add(block, stop_when_converged)
        self.least_mwh += self._recorder.values_in(block)[: self.years - len(self.least_mwh)].tolist()


def _checked_least_mwh(run: ForesightAccumulator) -> Array:
    """[year]. A run counts a tiny shed or discharge as none, so it may seem to beat foresight by that much."""
    model, by_rule, least = run.plan.model, run.yearly("eue"), np.array(run.least_mwh)
    uncounted_mwh = NEGLIGIBLE_OUTPUT_MW * (model.areas.count + model.stores.count) * run.study.period.hours
    if len(beaten := np.flatnonzero(least > by_rule * (1 + 1e-6) + uncounted_mwh)):
        raise SolverError(
            f"In year {beaten[0] + 1} the run loses {by_rule[beaten[0]]:,.3f} MWh, and the best dispatch "
            f"{least[beaten[0]]:,.3f}. That cannot be, so no result is reported. Please report this as a bug."
        )
    return np.where(least > by_rule - SOLVER_TOLERANCE_MWH, by_rule, least)


def _notes(years: int, eue: Estimate, avoidable_pct: Estimate) -> list[str]:
    if not eue.mean:
        return [f"No load was lost in {years:,} years, so there is no risk that a better operator could remove."]
    if avoidable_pct.mean < NEGLIGIBLE_PCT:
        return ["Even an operator who knew every outage and the weather beforehand could remove under 0.1% of the EUE."]
    error = f" ± {avoidable_pct.stderr:.1f}" if avoidable_pct.stderr >= NEGLIGIBLE_PCT else ""
    return [
        f"A better operator could remove at most {avoidable_pct.mean:.1f}{error}% of the EUE, and would need to know "
        "every outage and the weather beforehand to remove it all."
    ]


@simulates
def foresight(study: StudyLike, **options: Unpack[RunOptions]) -> Foresight:
    """The least EUE that any dispatch could reach, if each year's outages and weather were known beforehand.

    Args:
        study: a `Study`, or what `load_study` takes.

    Returns:
        The pool's EUE as a run gives it and with foresight, for the same outages, and their difference.

    Raises:
        InputError: for a bad study or option, or a study of daily peaks only.
        NarpError: if a year cannot be solved.

    >>> from gpu_narp import Area, Store
    >>> stores = [Store(name=mwh, area="A", discharge_mw=10, energy_mwh=mwh, priority=mwh) for mwh in (10, 30)]
    >>> answer = foresight(Study(areas=[Area(name="A", load_mw=[10, 20])], stores=stores))
    >>> answer.eue.mean, round(answer.eue_with_foresight.mean, 6)
    (10.0, 0.0)
    """
    base = study_asked_for(study, options)
    COVERAGE.check(base)
    fewest_years = MIN_PAIRED_YEARS if is_random(base) else 1
    runs = PairedRuns(base, 1, fewest_years, ForesightAccumulator, min_asked_years=1, **options)
    run, unit = runs.base, runs.period.unit("eue")
    assert isinstance(run, ForesightAccumulator)
    by_rule, least = run.sample("eue"), run.strata.sample(_checked_least_mwh(run))
    eue, avoidable_pct = by_rule.as_index(unit), (by_rule - least).over(by_rule).scaled(100, "%")
    return Foresight(
        **runs.header,
        notes=_notes(runs.years, eue, avoidable_pct),
        eue=eue,
        eue_with_foresight=least.as_index(unit),
        difference=(by_rule - least).estimate(unit),
        avoidable_pct=avoidable_pct,
    ).noting_omissions(base)

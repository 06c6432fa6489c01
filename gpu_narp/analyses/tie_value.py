"""Corridors: how full each tie runs, how often it binds, and what one more MW of it would save."""

from dataclasses import replace
from typing import Unpack

import numpy as np

from gpu_narp.analyses.accreditation.tie_savings import TieAccumulator
from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import Coverage, needs_every_hour
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.variants import keeping_its_maintenance
from gpu_narp.dispatch import Hours, solve_dispatch
from gpu_narp.dispatch.objectives import at_limit
from gpu_narp.engines.numpy_batch import NumpyBatch, batch_years
from gpu_narp.formats import StudyLike
from gpu_narp.prepare import Plan
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.rules.shed import counted_shed_w
from gpu_narp.simulation.progress import counted
from gpu_narp.study.fields import Array

SAMPLED_CELLS = 200_000  # hours x (areas + ties) whose flows are solved for utilisation
SAMPLED_HOURS_PER_YEAR = 8
SOLVED_CELLS = 200_000
FLOWING_MW = 0.01
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation operating_reserve unit_outages maintenance unit_causes tie_causes ties
    tie_outages derated_ties deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing
    contracts ownership""",
    leaves_out={
        "stores inflow varying_floors hydro_plants demand_response payback": (
            "Utilisation and binding are of the flows before storage acts, which leaves out {}. The value of a MW "
            "includes them."
        ),
        "call_limits": "With {}, a wider tie can save a call for later. The value of a MW leaves out that benefit.",
        "cyclic_levels": "A wider tie can raise {}. The value of a MW leaves out that benefit.",
    },
    refuses=needs_every_hour("corridors need every hour"),
)


class Corridor(Record):
    """One direction of a tie."""

    tie: str
    """Its name."""
    from_area: str
    """Where this direction starts."""
    to_area: str
    """Where it ends."""
    utilisation_pct: Estimate
    """Flow over limit, in the hours in which any power flows."""
    binding_pct: Estimate
    """The share of the pool's loss hours in which it is at its limit."""
    eue_saved_per_mw: Estimate
    """The fall in the pool's EUE if its limit were a MW higher. With stores, it is the rate at which that begins."""


class Corridors(Simulated):
    """What `corridors` returns."""

    command, title = "corridors", "Corridors"
    coverage = COVERAGE

    corridors: list[Corridor]
    """Forward and then reverse, for each tie."""

    def tables(self) -> dict[str, Table]:
        """A row for each corridor."""
        return {"corridors": [tuple(Corridor.model_fields), *([value for _, value in each] for each in self.corridors)]}


def _pool_shed_mw(shed_mw: Array) -> Array:
    """From [hour, area], leaving out what is negligible."""
    return np.asarray(counted_shed_w(shed_mw * 1e6).sum(axis=1) / 1e6)


class TieTotals:
    """Yearly totals, each [year, tie, direction] or [year]."""

    def __init__(self, plan: Plan, years: int, seed: int) -> None:
        self.plan, self.model, self.seed = plan, plan.model, seed
        sampled_hours = (
            SAMPLED_CELLS // (self.model.areas.count + self.model.network.tie_count) // self.model.level_count
        )
        self.sampled_years = min(
            years, max(30, 2 * plan.calendar.weather_years, sampled_hours // SAMPLED_HOURS_PER_YEAR)
        )
        self.hours_per_year = max(1, sampled_hours // self.sampled_years)
        self.used = np.zeros((self.sampled_years, self.model.network.tie_count, 2))
        self.helping = np.zeros(self.sampled_years)
        self.binding, self.saved = np.zeros((2, years, self.model.network.tie_count, 2))
        self.losing = np.zeros(years)

    def add_utilisation(self, batch: NumpyBatch, first_year: int) -> None:
        """From a random sample of the hours that may be short, since a bus-level study helps in every hour."""
        candidates = batch.candidates()
        years, starts, counts = np.unique(
            self.model.index.year_of_hour(candidates), return_index=True, return_counts=True
        )
        picked, weights = [], []
        for year, start, count in zip(years + first_year, starts, counts, strict=True):
            if year < self.sampled_years:
                chosen = np.random.default_rng([self.seed, year]).permutation(count)[: self.hours_per_year]
                picked.append(candidates[start + np.sort(chosen)])
                weights.append(np.full(len(chosen), count / len(chosen)))
        if not picked:
            return
        hours = np.concatenate(picked)
        matrix, year = batch.states(hours), first_year + self.model.index.year_of_hour(hours)
        for level, level_weight in enumerate(self.plan.levels.weight):
            states = Hours.of(self.model, matrix, level)
            flow = solve_dispatch(self.model, states, with_flows=True).flow
            weight = level_weight * np.concatenate(weights) * (np.abs(flow) > FLOWING_MW).any(axis=1)
            limit = np.stack([states.forward, states.reverse], axis=2)[:, : self.model.network.tie_count]
            share = np.clip(np.stack([flow, -flow], axis=2) / np.where(limit > 0, limit, np.inf), 0, 1)
            np.add.at(self.used, year, share * weight[:, None, None])
            np.add.at(self.helping, year, weight)

    def add_losses(self, year: Array, level: int, states: Hours) -> None:
        """Add hours that may lose load, each with its year."""
        dispatch = solve_dispatch(self.model, states, with_flows=True)
        shed_mw = _pool_shed_mw(dispatch.shed)
        weight = self.plan.levels.weight[level] * self.plan.calendar.step_hours * (shed_mw > 0)
        is_full = at_limit(dispatch.flow, states)
        np.add.at(self.losing, year, weight)
        np.add.at(self.binding, year, is_full * weight[:, None, None])
        if self.model.stores.count:  # the run itself then finds the savings
            return
        # Duals mislead where two limits bind together, so the hour is solved again with the wider tie.
        could_gain = (is_full | at_limit(dispatch.scheduled_flow, states)) & (weight > 0)[:, None, None]
        hour, tie, direction = np.nonzero(could_gain)
        wider = states.take(hour)
        extra = np.zeros((2, *wider.forward.shape))
        extra[direction, np.arange(len(hour)), tie] = 1.0
        wider = replace(wider, forward=wider.forward + extra[0], reverse=wider.reverse + extra[1])
        saved = shed_mw[hour] - _pool_shed_mw(solve_dispatch(self.model, wider).shed)
        np.add.at(self.saved, (year[hour], tie, direction), saved * weight[hour])

    def add_batch(self, batch: NumpyBatch, first_year: int) -> None:
        """Add some years."""
        if first_year < self.sampled_years:
            self.add_utilisation(batch, first_year)
        gathered = [(part.level, part.hours) for part in batch.screen()]
        for level in {level for level, _ in gathered}:
            hours = np.sort(np.concatenate([hours for own, hours in gathered if own == level]))
            size = max(1, SOLVED_CELLS // self.model.state_rows)
            for first in range(0, len(hours), size):
                piece = hours[first : first + size]
                self.add_losses(
                    first_year + self.model.index.year_of_hour(piece),
                    level,
                    Hours.of(self.model, batch.states(piece), level),
                )


@simulates
def corridors(study: StudyLike, **options: Unpack[RunOptions]) -> Corridors:
    """How full each tie runs, how often it binds, and what one more MW of it would save.

    Args:
        study: a `Study`, or what `load_study` takes.

    Returns:
        A `Corridor` for each tie and direction.

    Raises:
        InputError: for a bad study or option, or a study of daily peaks only.
    """
    base = keeping_its_maintenance(study_asked_for(study, options))
    COVERAGE.check(base)
    runs = PairedRuns(base, 1, new_accumulator=TieAccumulator, **options)
    assert isinstance(runs.base, TieAccumulator)
    plan, sample = runs.base.plan, runs.base.strata.sample
    totals = TieTotals(plan, runs.years, runs.seed)
    size = batch_years(plan.model)
    for first in counted(range(0, runs.years if base.ties else 0, size), "flows", options.get("progress", False)):
        totals.add_batch(NumpyBatch(plan.model, first, plan.time_offsets(first, min(size, runs.years - first))), first)
    found, saved = [], np.concatenate(runs.base.saved) if base.energy_limited else totals.saved
    for at, tie in enumerate(base.ties):
        for direction, ends in enumerate([(tie.from_area, tie.to_area), (tie.to_area, tie.from_area)]):
            found.append(
                Corridor(
                    tie=tie.name,
                    from_area=ends[0],
                    to_area=ends[1],
                    utilisation_pct=sample(100 * totals.used[:, at, direction]).over(sample(totals.helping), "%"),
                    binding_pct=sample(100 * totals.binding[:, at, direction]).over(sample(totals.losing), "%"),
                    eue_saved_per_mw=sample(saved[:, at, direction]).estimate(runs.period.unit("eue")),
                )
            )
    return Corridors(**runs.header, corridors=found).noting_omissions(base)

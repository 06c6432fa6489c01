"""The deliverability score: one figure from loss of load, voltage violations and thermal overloads."""

import os
from collections.abc import Mapping
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Unpack

import numpy as np

from gpu_narp.analyses.ac.case import AcData
from gpu_narp.analyses.ac.power_flow import AcNetwork
from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import Coverage, needs_every_hour
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, estimates
from gpu_narp.analyses.common.sampled_states import random_states
from gpu_narp.dispatch import Dispatch, Hours, solve_dispatch
from gpu_narp.errors import refusal, suggest
from gpu_narp.formats import StudyLike
from gpu_narp.formats.detect import matpower_file
from gpu_narp.model import Array
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record
from gpu_narp.results.overview import pool_peak_mw
from gpu_narp.rules.dc_flow import net_exports
from gpu_narp.simulation.runner import check_count
from gpu_narp.study import Study

WEIGHTS = {"hlole": 1.0, "voltage": 0.4, "thermal": 0.6}
LIMITS = {"hlole": 5.0, "voltage": 1.0, "thermal": 1.0}
BANDS = ("excellent", "good", "fair", "poor", "critical")
MIN_SCORES = (90, 75, 60, 40)  # of each band but the last
EXCELLENT_BELOW_HOURS, MAX_HOURS = 0.5, (2, 5, 10)  # of HLOLE
INSTALL_AC = 'Run pip install ".[ac]" in the gpu-narp folder'
COVERAGE = Coverage(
    models="""forecast_uncertainty load_variation unit_outages maintenance unit_causes tie_causes ties tie_outages
    deratings interfaces flow_limits tie_losses net_flow_limits withheld_help loss_sharing contracts ownership""",
    leaves_out={
        "stores inflow cyclic_levels varying_floors hydro_plants demand_response payback call_limits": (
            "The states of the AC terms are dispatched without {}, apart from any minimum flow. HLOLE includes them."
        ),
        "operating_reserve": "In the AC terms, capacity that is held as {} gives no reactive power.",
        "derated_ties": "In the AC terms, {} keep the whole branch's impedance and rating.",
    },
    refuses=needs_every_hour("the score needs HLOLE, and so every hour"),
)


class Term(Record):
    """One of the parts of the score."""

    value: Estimate
    """HLOLE in h/yr, or the share of sampled states with a violation."""
    limit: float
    """The value at which it loses all its points."""
    weight: float
    """Its share of the 100 points."""
    points_lost: Estimate
    """What it takes off the score."""


class Score(Simulated):
    """What `deliverability_score` returns."""

    command, title = "score", "Deliverability score"
    coverage = COVERAGE

    score: Estimate
    """From 0 to 100."""
    band: str
    """Excellent, good, fair, poor or critical: by HLOLE, or with AC data by the score if that is worse."""
    terms: dict[str, Term]
    """Those that were evaluated, by name."""

    def tables(self) -> dict[str, Table]:
        """The score, and its terms."""
        terms = [(name, *(value for _, value in term)) for name, term in self.terms.items()]
        return {
            "score": [("score", "band"), (self.score, self.band)],
            "score_terms": [("term", *Term.model_fields), *terms],
        }


def _settings(
    field: str, defaults: dict[str, float], given: Mapping[str, float] | None, least: float
) -> dict[str, float]:
    for name, value in (given or {}).items():
        if name not in defaults:
            raise refusal(f"there is no term '{name}'", suggest(name, defaults), field=field)
        if not least <= value < float("inf"):
            raise refusal(f"{value} is not allowed for {name}", "Give a positive number", field=field)
    return defaults | dict(given or {})


def _term(value: Estimate, limit: float, weight: float) -> Term:
    is_saturated = value.interval[0] >= limit
    lost = Estimate(mean=min(1, value.mean / limit), stderr=0 if is_saturated else value.stderr / limit)
    return Term(value=value, limit=limit, weight=weight, points_lost=lost.scaled(100 * weight, ""))


def _band(hlole: float, score: float | None) -> str:
    """By HLOLE, or with AC data the worse of that and the score's."""
    hlole = round(hlole, 9)
    by_hlole = (hlole >= EXCELLENT_BELOW_HOURS) + sum(hlole > most for most in MAX_HOURS)
    by_score = 0 if score is None else sum(round(score, 9) < least for least in MIN_SCORES)
    return BANDS[max(by_hlole, by_score)]


class Scorer:
    """Scores a study with any AC data, always on the same years and sampled states."""

    def __init__(
        self,
        study: Study,
        ac_samples: int,
        weights: Mapping[str, float] | None = None,
        limits: Mapping[str, float] | None = None,
        has_ac_data: bool = True,
        **options: Unpack[RunOptions],
    ) -> None:
        self.weight_of = _settings("weights", WEIGHTS, weights, 0)
        self.limit_of = _settings("limits", LIMITS, limits, 1e-300)
        self.total_weight = sum(self.weight_of.values()) if has_ac_data else self.weight_of["hlole"]
        if not self.total_weight:
            raise refusal("the terms evaluated all have zero weight", "Give one of them a weight", field="weights")
        check_count("ac_samples", ac_samples, 2, 10**6)
        COVERAGE.check(study)
        self.samples, self.runs, self.notes = ac_samples, PairedRuns(study, 1, **options), []
        if study.period.whole_years != 1:
            self.notes.append(f"HLOLE is{study.period.per}, but its limit and the bands are meant for a year.")

    @cached_property
    def _dispatched(self) -> tuple[Hours, Dispatch]:
        plan = self.runs.base.plan
        states = Hours.of(plan.model, random_states(plan, self.samples, self.runs.seed).matrix, None)
        return states, solve_dispatch(plan.model, states, with_flows=True)

    def _violations(self, data: AcData) -> Array:
        """[sample, voltage or thermal], with each state dispatched as in the DC model."""
        model, (states, dispatch), network = self.runs.base.plan.model, self._dispatched, AcNetwork(data)
        served = states.load - dispatch.shed
        output = served + net_exports(model, dispatch.flow.T).T
        exported = net_exports(model, (dispatch.flow * ~data.is_branch).T).T
        peak_mw = pool_peak_mw(self.runs.base.study)
        load_share = states.load.sum(axis=1) / peak_mw if peak_mw else np.ones(len(states))
        capacity, is_closed = states.margin + states.load, states.admittance != 0
        cases = zip(capacity, served, output, is_closed, exported, load_share, strict=True)
        return np.array([network.violations(*case) for case in cases], float)

    def score(self, data: AcData | None) -> Score:
        """Without AC data, only HLOLE counts."""
        values = estimates(self.runs.base, -1, ["hlole"])
        if data is not None:
            voltage, thermal = self._violations(data).T
            values |= {"voltage": IndexEstimate.of(voltage), "thermal": IndexEstimate.of(thermal)}
        terms = {
            name: _term(value, self.limit_of[name], self.weight_of[name] / self.total_weight)
            for name, value in values.items()
        }
        hourly, *sampled = (term.points_lost for term in terms.values())
        # The two AC terms share their states, so their errors are added in full.
        error = (hourly.stderr**2 + sum(points.stderr for points in sampled) ** 2) ** 0.5
        score = Estimate(mean=max(0.0, 100 - sum(term.points_lost.mean for term in terms.values())), stderr=error)
        band = _band(values["hlole"].mean, None if data is None else score.mean)
        return Score(**self.runs.header, notes=self.notes, score=score, band=band, terms=terms)


@simulates
def deliverability_score(
    study: StudyLike,
    *,
    ac_case: str | os.PathLike[str] | None = None,
    ac_samples: int = 200,
    weights: Mapping[str, float] | None = None,
    limits: Mapping[str, float] | None = None,
    **options: Unpack[RunOptions],
) -> Score:
    """A score of 100 x (1 - the weighted sum of min(1, value / limit)), over loss of load, voltage and overload.

    Args:
        study: a `Study`, or what `load_study` takes.
        ac_case: a MATPOWER file with the AC data. By default the study's own, if it is one. Without any, only HLOLE
            counts.
        ac_samples: how many states get an AC power flow.
        weights: of "hlole", "voltage" and "thermal". By default 1, 0.4 and 0.6.
        limits: the value at which each loses all its points. By default 5 h/yr, and all of the states.

    Returns:
        The score, its band and its terms.

    Raises:
        InputError: for a bad study or option.
    """
    base = study_asked_for(study, options)
    if ac_case is not None and not find_spec("pandapower"):
        raise refusal("the AC power flow needs pandapower", INSTALL_AC, field="ac_case")
    case = matpower_file(study) if ac_case is None else Path(ac_case)
    if case is not None and find_spec("pandapower"):
        data = AcData.of(base, case)
        return Scorer(base, ac_samples, weights, limits, **options).score(data).noting_omissions(base)
    why = "there is no AC data (a MATPOWER case)" if case is None else f"pandapower is missing. {INSTALL_AC}"
    score = Scorer(base, ac_samples, weights, limits, has_ac_data=False, **options).score(None)
    return score.model_copy(update={"notes": [f"The score uses HLOLE alone: {why}.", *score.notes]})

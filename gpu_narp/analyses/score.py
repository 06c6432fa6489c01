"""The deliverability score: one figure from loss of load, voltage violations and thermal overloads."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Unpack

from gpu_narp.analyses.ac_flow import sample_violations
from gpu_narp.analyses.common import PairedRuns, RunOptions, Simulated, Table, check_index, estimates
from gpu_narp.errors import refusal, suggest
from gpu_narp.formats import StudyLike, as_study
from gpu_narp.formats.detect import locate
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.simulation.runner import check_count
from gpu_narp.study import Study

WEIGHTS = {"hlole": 1.0, "voltage": 0.4, "thermal": 0.6}
LIMITS = {"hlole": 5.0, "voltage": 1.0, "thermal": 1.0}
BANDS = ((90, "excellent"), (75, "good"), (60, "fair"), (40, "poor"), (0, "critical"))
INSTALL_AC = "Run pip install '.[ac]' in the gpu-narp folder"


class Term(Record):
    value: Estimate  # h/yr, or the share of sampled states with a violation
    limit: float
    weight: float  # normalised over the terms evaluated
    points_lost: Estimate


class Score(Simulated):
    score: Estimate
    band: str
    terms: dict[str, Term]

    def tables(self) -> dict[str, Table]:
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


def deliverability_score(
    study: StudyLike,
    *,
    ac_case: str | os.PathLike[str] | None = None,
    ac_samples: int = 200,
    weights: Mapping[str, float] | None = None,
    limits: Mapping[str, float] | None = None,
    **options: Unpack[RunOptions],
) -> Score:
    """100 x (1 - the weighted sum of min(1, value / limit)). AC data is the study's own MATPOWER file, or `ac_case`."""
    weight_of, limit_of = _settings("weights", WEIGHTS, weights, 0), _settings("limits", LIMITS, limits, 1e-300)
    check_count("ac_samples", ac_samples, 2, 10**6)
    base, notes = as_study(study), []
    check_index(base, "hlole")
    if ac_case is not None and not find_spec("pandapower"):
        raise refusal("the AC power flow needs pandapower", INSTALL_AC, field="ac_case")
    if ac_case is None and not isinstance(study, Study) and (found := locate(study))[0] == "matpower":
        ac_case = found[1]
    if ac_case is None or not find_spec("pandapower"):
        why = "there is no AC data (a MATPOWER case)" if ac_case is None else f"pandapower is missing. {INSTALL_AC}"
        ac_case, notes = None, [f"The score uses HLOLE alone: {why}."]
    if not (total := weight_of["hlole"] if ac_case is None else sum(weight_of.values())):
        raise refusal("the terms evaluated all have zero weight", "Give one of them a weight", field="weights")
    runs = PairedRuns(base, **options)
    values = estimates(runs.base.annual[:, -1], ["hlole"])
    if ac_case is not None:
        violations = sample_violations(base, runs.base.plan, Path(ac_case), ac_samples, runs.seed)
        values |= {"voltage": Estimate.of(violations[:, 0]), "thermal": Estimate.of(violations[:, 1])}
    terms = {name: _term(value, limit_of[name], weight_of[name] / total) for name, value in values.items()}
    hourly, *sampled = (term.points_lost for term in terms.values())
    # The two AC terms share their states, so their errors are added in full.
    error = (hourly.stderr**2 + sum(points.stderr for points in sampled) ** 2) ** 0.5
    score = Estimate(mean=max(0.0, 100 - sum(term.points_lost.mean for term in terms.values())), stderr=error)
    band = next(name for floor, name in BANDS if round(score.mean, 9) >= floor)
    return Score(**runs.header, notes=notes, score=score, band=band, terms=terms)

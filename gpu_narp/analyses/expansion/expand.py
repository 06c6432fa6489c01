"""The cheapest additions that meet the criteria, or that have the least total cost."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common.criterion import Goal
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.variants import keeping_its_length, keeping_its_maintenance
from gpu_narp.analyses.expansion.blocks import Blocks
from gpu_narp.analyses.expansion.limits import limits_of
from gpu_narp.analyses.expansion.records import COVERAGE, Built, CheckedCriterion, Expansion, Plan
from gpu_narp.analyses.expansion.search import BuildSearch
from gpu_narp.analyses.expansion.trials import Trial, Trials
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.formats.detect import reading_within
from gpu_narp.formats.draft import as_input_error
from gpu_narp.formats.native.candidates import read_candidates
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.verdict import misses_the_risk
from gpu_narp.study import Candidate, Study
from gpu_narp.study.fields import fold
from gpu_narp.study.kinds import kind_of
from gpu_narp.study.outages import DATES

RUNNERS_UP = 5
NOISY = 0.2


def _candidates(
    study: Study, source: StudyLike, asked: str | os.PathLike[str] | Sequence[Candidate]
) -> list[Candidate]:
    """One that is not in service in the target year cannot be built."""
    given = read_candidates(asked, study, source) if isinstance(asked, str | os.PathLike) else asked
    if not isinstance(given, Sequence) or not given or not all(isinstance(each, Candidate) for each in given):
        raise refusal("these are no candidates", "Give a folder, a workbook or a list of Candidate", field="candidates")
    if len({fold(each.resource.name) for each in given}) < len(given):
        raise refusal("two candidates have the same name", "Give each its own", field="candidates")
    blocks = Blocks(keeping_its_length(study), given)
    with as_input_error("candidates"):
        if blocks.study_with(blocks.built((1,) * len(given))).shape != study.shape:
            raise refusal("the candidates have weather years, and the study has none", "Give one", field="candidates")
    if (year := study.settings.target_year) is None:
        return list(given)
    return [
        each.replace(
            resource=each.resource.model_copy(update=dict.fromkeys(DATES)),
            max_count=each.max_count * each.resource.is_in_service(year),
        )
        for each in given
    ]


def _value_to_minimise(study: Study, given: float | None, has_target: bool) -> float:
    """That of a MWh of lost load, or 0 if a target is to be met instead."""
    if given is not None and not 0 < given < np.inf:
        raise refusal(f"{given} is not above 0", "Give the cost of a MWh, such as 10000", field="value_of_lost_load")
    return 0.0 if has_target else given or study.settings.reporting.value_of_lost_load or 0.0


def _days_index(study: Study, blocks: Blocks, trials: Trials) -> str:
    """As for a verdict. A store that could be built moves the risk off the peak too."""
    if chosen := study.settings.reporting.criterion_index:
        return chosen
    has_storage = study.energy_limited or blocks.has_storage
    base = trials.runs.base
    return (
        "loss_days" if has_storage or misses_the_risk(base.sample("hlole").mean, base.sample("lole").mean) else "lole"
    )


def _frontier(plans: list[Plan]) -> list[Plan]:
    frontier: list[Plan] = []
    for plan in sorted(plans, key=lambda plan: (plan.annual_cost, plan.risk.mean)):
        if not frontier or plan.risk.mean < frontier[-1].risk.mean:
            frontier.append(plan)
    return frontier


def _total_cost(trial: Trial, value: float | None, years_spanned: int) -> Estimate | None:
    if not value:
        return None
    loss = trial.indices["eue"].scaled(value / years_spanned, "")
    return Estimate(mean=trial.cost + loss.mean, stderr=loss.stderr, unit="a year")


def _headline(answer: Expansion, criterion: str) -> str:
    cost = f"{answer.annual_cost:,.10g} a year"
    what = f"This build costs {cost}" if answer.annual_cost else "Nothing is built"
    if not answer.meets_target:
        missed = listed([own.name for own in answer.criteria if own.in_search.mean > own.limit])
        none = "No build meets" if answer.is_proven else "No build was found that meets"
        return f"{none} the criterion on {missed}. {what}, which is the least that gives the lowest risk possible."
    if answer.target is None:
        return f"{what}. With the lost load the total is {answer.total_cost}, which is what was minimised."
    further = ", and the study's further criteria" * (len(answer.criteria) > 1)
    return f"{what}, and {'it' if answer.annual_cost else 'the study'} meets {criterion}{further}."


def _notes(answer: Expansion, criterion: str, uses_controls: bool) -> list[str]:
    proof = (
        "It is proven on these years: every cheaper build was simulated, or is part of one that was and fell short."
        if answer.is_proven
        else f"It is the best found in {answer.runs:,} runs, and is not proven to be the best."
    )
    notes = [_headline(answer, criterion), *[proof] * bool(answer.annual_cost or not answer.is_proven)]
    notes.append(
        f"On a fresh seed, {answer.check_seed}, it gives {INDICES[answer.index].words} of {answer.check[answer.index]}."
    )
    above = [own for own in answer.criteria if own.in_search.mean <= own.limit < own.fresh_seed.mean]
    if surely := [own.name for own in above if own.fresh_seed.interval[0] > own.limit]:
        notes.append(f"The fresh seed misses the limit on {listed(surely)}. Search again with more years.")
    elif above:
        names = listed([own.name for own in above])
        notes.append(f"It is then above the limit on {names}, by less than its error. For a margin, lower that limit.")
    if noisy := [own.name for own in answer.criteria if own.in_search.stderr > NOISY * own.limit]:
        notes.append(f"The error on {listed(noisy)} is over a fifth of its limit, so chance may have chosen the build.")
    return notes + ["The indices are estimated with control variates."] * uses_controls


@simulates
def expand(
    study: StudyLike,
    candidates: str | os.PathLike[str] | Sequence[Candidate],
    *,
    index: str | None = None,
    target: float | None = None,
    season: str | None = None,
    value_of_lost_load: float | None = None,
    within: Sequence[str | os.PathLike[str]] | None = None,
    **options: Unpack[RunOptions],
) -> Expansion:
    """The cheapest additions that meet the criterion, and the study's further criteria.

    Args:
        study: a `Study`, or what `load_study` takes.
        candidates: a folder or workbook of native tables with `annual_cost` and `max_count`, or a list of `Candidate`.
        index: "lole", "loss_days", "hlole" or "eue". By default that of the verdict.
        target: in the unit of the index. By default the study's criterion.
        season: count only the losses in this season, and go by its criterion alone.
        value_of_lost_load: for each MWh. By default the study's. With one, and with no index or target, the cost of
            the additions and of the lost load together is minimised.
        within: for candidates that you do not trust: read nothing for them outside these folders and the examples.

    Returns:
        What to build and its cost, whether that is proven the best, and its indices on a fresh seed. Its `study` has
        the additions.

    Raises:
        InputError: for a bad study, candidate or option, or a study of daily peaks only.

    >>> from gpu_narp import Area, Unit
    >>> town = Study(areas=[Area(name="Town", load_mw=[30, 50])])
    >>> units = [Unit(name=f"{mw} MW", area="Town", capacity_mw=mw) for mw in (20, 30)]
    >>> candidates = [Candidate(resource=unit, annual_cost=10 + unit.capacity_mw, max_count=3) for unit in units]
    >>> expand(town, candidates).annual_cost
    70.0
    """
    given = study_asked_for(study, options)
    COVERAGE.check(given)
    base, years_spanned = keeping_its_maintenance(given), given.period.whole_years or 1
    goal = Goal.of(base, index, target, season)
    with reading_within(within):
        blocks = Blocks(base, _candidates(base, study, candidates))
    value = _value_to_minimise(base, value_of_lost_load, has_target=index is not None or target is not None)
    with_each = blocks.study_with(blocks.built((1,) * len(blocks.cost)))
    options["years"] = goal.years_to_see(with_each) if options.get("years") is None else options["years"]

    asked = None if value else replace(goal, index=index or (goal.index if goal.index == "hlole" else None))
    trials = Trials(blocks, goal.season, limits_of(base, asked, "lole", goal.season is not None), options)
    trials.limits = limits_of(base, asked, _days_index(base, blocks, trials), goal.season is not None)
    search = BuildSearch(trials, value / years_spanned)
    is_proven = search.run()

    best, *others = search.ranked()
    index, shown_value = (
        "eue" if value else trials.limits[0].index,
        value_of_lost_load or base.settings.reporting.value_of_lost_load,
    )
    check_seed = (trials.runs.seed + 1) % 2**64
    fresh, names = trials.with_seed(best.build, check_seed), [each.name for each in blocks.resources]

    def plan(trial: Trial) -> Plan:
        return Plan(
            counts={name: count for name, count in zip(names, trial.build, strict=True) if count},
            annual_cost=trial.cost,
            risk=trial.indices[index],
            total_cost=_total_cost(trial, shown_value, years_spanned),
            meets_criteria=search.is_reachable and search.meets(trial),
        )

    answer = Expansion(
        **trials.runs.header,
        build={
            part.name: Built(count=count, installed_mw=count * size_mw, annual_cost=count * cost, kind=kind_of(part))
            for part, count, size_mw, cost in zip(
                blocks.resources, best.build, blocks.size_mw, blocks.cost, strict=True
            )
        },
        annual_cost=best.cost,
        total_cost=_total_cost(fresh, shown_value, years_spanned),
        index=index,
        target=None if value else goal.target,
        meets_target=search.is_reachable,
        is_proven=is_proven,
        before=trials.of(trials.nothing).indices,
        after=best.indices,
        check=fresh.indices,
        check_seed=check_seed,
        criteria=[
            CheckedCriterion(name=limit.in_words(base), limit=limit.most, in_search=own, fresh_seed=other)
            for limit, own, other in zip(trials.limits, best.values, fresh.values, strict=True)
        ],
        runners_up=list(map(plan, others[:RUNNERS_UP])) if search.is_reachable else [],
        curve=_frontier(list(map(plan, trials.made.values()))),
        runs=len(trials.made) + trials.cut_count + 1,
    )
    notes = _notes(answer, replace(goal, index=index).in_words(base), trials.runs.base.reducer is not None)
    return answer.model_copy(update={"notes": notes}).giving(blocks.study_with(blocks.built(best.build)))

"""Trades losses against voltage until the deliverability score reaches a floor."""

from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, Unpack

import numpy as np

from gpu_narp.analyses.ac.case import BS, AcData
from gpu_narp.analyses.ac.power_flow import AcNetwork, Flow, Schedule, broken_limits, quiet_solvers
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.score import INSTALL_AC, Scorer
from gpu_narp.analyses.voltage_control.controls import Controls, Steps
from gpu_narp.analyses.voltage_control.equations import Equations
from gpu_narp.analyses.voltage_control.hour import load_share, solved_as_given
from gpu_narp.analyses.voltage_control.records import Attempt, CaseSettings, Operation, Setting, VoltVar
from gpu_narp.analyses.voltage_control.search import Search
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike
from gpu_narp.formats.detect import matpower_file
from gpu_narp.formats.matpower import case as matpower
from gpu_narp.model import Array
from gpu_narp.simulation.progress import counted
from gpu_narp.simulation.runner import check_count

MIN_LOSS_WEIGHT, WEIGHT_STEP = 0.1, 0.1
TERM_WORDS = {
    "hlole": "loss of load, which no voltage setting changes",
    "voltage": "voltages out of range",
    "thermal": "overloaded branches",
}


class Outcome(NamedTuple):
    """The settings of one weight, confirmed and scored."""

    loss_weight: float
    values: Array
    operation: Operation

    @property
    def attempt(self) -> Attempt:
        """Its main figures."""
        figures = self.operation.model_dump(include=set(Attempt.model_fields))
        return Attempt(loss_weight=self.loss_weight, **figures)


def loss_weights(loss_weight: float, voltage_weight: float) -> list[float]:
    """The shares of the weight to put on losses, in turn.

    >>> loss_weights(0.35, 0.65), loss_weights(0, 1)
    ([0.35, 0.25, 0.15, 0.1], [0.0])
    """
    first = loss_weight / (loss_weight + voltage_weight)
    higher = np.arange(first, MIN_LOSS_WEIGHT + 1e-9, -WEIGHT_STEP).round(9).tolist()
    return [*higher, min(first, MIN_LOSS_WEIGHT)]


def _check_options(min_score: float, loss_weight: float, voltage_weight: float, steps: Steps) -> None:
    for field, value, is_right, remedy in (
        ("min_score", min_score, 0 <= min_score <= 100, "Give 0 to 100"),
        ("loss_weight", loss_weight, 0 <= loss_weight < np.inf, "Give 0 or more"),
        ("voltage_weight", voltage_weight, 0 <= voltage_weight < np.inf, "Give 0 or more"),
        ("voltage_weight", voltage_weight, loss_weight + voltage_weight > 0, "Give losses or voltage some weight"),
        ("tap_range", steps.tap_range, 0 <= steps.tap_range <= 0.5, "Give 0 to 0.5, such as 0.1 for ratios 0.9 to 1.1"),
        ("tap_step", steps.tap_step, 1e-5 <= steps.tap_step <= 0.5, "Give a change of ratio, such as 0.0125"),
    ):
        if not is_right:
            raise refusal(f"{value} is not allowed", remedy, field=field)
    check_count("shunt_steps", steps.shunt_steps, 0, 1000)


def _case_file(case: StudyLike) -> Path:
    if (path := matpower_file(case)) is None:
        raise refusal("Volt-VAR needs AC data", "Give the path of a MATPOWER case (.m)", field="case")
    if not find_spec("pandapower"):
        raise refusal("the AC power flow needs pandapower", INSTALL_AC, field="case")
    return path


def _operation(data: AcData, flow: Flow, scorer: Scorer) -> Operation:
    score = scorer.score(data)
    return Operation(
        loss_mw=flow.loss_mw,
        voltage_deviation_pu=float(np.sqrt(np.mean((np.abs(flow.voltage) - 1) ** 2))),
        score=score.score,
        terms=score.terms,
        broken_limits=broken_limits(data, flow),
    )


def _confirmed(
    search: Search, loss_weight: float, schedule: Schedule, scorer: Scorer, before: Operation
) -> Outcome | None:
    """The search's settings, if pandapower finds no limit newly broken with them."""
    with quiet_solvers():
        values = search.settings(loss_weight)
    if values is None:
        return None
    chosen = search.controls.applied(values)
    flow = AcNetwork(chosen).flow(schedule)
    if flow is None or not set(broken_limits(chosen, flow)) <= set(before.broken_limits):
        return None
    return Outcome(loss_weight, values, _operation(chosen, flow, scorer))


def _settings(controls: Controls, values: Array) -> CaseSettings:
    data = controls.data

    def by_name(names: list[str], which: Array, is_own: Array, scale: Array | float = 1.0) -> dict[str, Setting]:
        before, after = ((own[is_own] * scale).round(8) + 0.0 for own in (controls.given, values))
        return {names[at]: Setting(before=old, after=new) for at, old, new in zip(which, before, after, strict=True)}

    return CaseSettings(
        generator_voltages_pu=by_name(data.bus_names, controls.generators, controls.is_voltage),
        tap_ratios=by_name(data.branch_names, controls.transformers, controls.is_tap),
        shunts_mvar=by_name(data.bus_names, controls.shunts, controls.is_shunt, data.bus[controls.shunts, BS]),
    )


def _limiting_term(operation: Operation) -> str:
    return max(operation.terms, key=lambda name: operation.terms[name].points_lost.mean)


def _findings(before: Operation, best: Outcome, min_score: float) -> list[str]:
    after, notes = best.operation, []
    if after.score.mean >= min_score:
        notes.append(
            f"The score of {after.score} meets the floor of {min_score:g}, at a loss weight of {best.loss_weight:g}."
        )
    else:
        term = _limiting_term(after)
        notes.append(
            f"No settings that were found reach the floor of {min_score:g}. The best score is {after.score}, at a loss "
            f"weight of {best.loss_weight:g}. Most points, {after.terms[term].points_lost.mean:.3g}, go to the {term} "
            f"term: {TERM_WORDS[term]}."
        )
    low, high = after.score.interval
    if low < min_score < high:
        notes.append("The floor is within the score's error. Give more years and AC samples to be sure.")
    if after.score.mean < before.score.mean:
        notes.append(
            "The case as given scores higher. The score keeps these settings in every hour, not only this one."
        )
    if after.loss_mw > before.loss_mw:
        notes.append("Losses rise, for the sake of voltage. More weight on losses would lower them.")
    if after.broken_limits:
        notes.append(f"Out of range as given, and still so: {listed(after.broken_limits)}.")
    return notes


@simulates
def volt_var(
    case: StudyLike,
    *,
    min_score: float = 80,
    loss_weight: float = 0.6,
    voltage_weight: float = 0.4,
    hour: int | None = None,
    tap_range: float = 0.1,
    tap_step: float = 0.00625,
    shunt_steps: int = 1,
    ac_samples: int = 200,
    **options: Unpack[RunOptions],
) -> VoltVar:
    """Generator voltages, taps and shunts that lower losses and voltage deviation, and keep the score at a floor.

    Args:
        case: the path of a MATPOWER case.
        min_score: the floor. Under it, weight moves from losses to voltage, a tenth at a time and down to 0.1.
        loss_weight, voltage_weight: of the two terms, each of which is relative to the case as given.
        hour: the step of the load shape, from 1. By default the peak.
        tap_range: how far from 1 a tap's ratio may go. 0 holds the taps.
        tap_step: the change of ratio from one position to the next.
        shunt_steps: the equal blocks in which each shunt is switched. 0 holds the shunts.
        ac_samples: how many states get an AC power flow, for each score.

    Returns:
        Losses, voltage deviation and score before and after, the settings, and whether the floor is met.

    Raises:
        InputError: for a bad case or option, or a case that has no AC power flow as given.
    """
    steps = Steps(tap_range, tap_step, shunt_steps)
    _check_options(min_score, loss_weight, voltage_weight, steps)
    path = _case_file(case)
    study, matrices = study_asked_for(path, options), matpower.read_case(path)
    data = AcData.of(study, path)
    if not len(data.branch):
        raise refusal("no branch is in service, so there are no losses to lower", "Close one", path, field="mpc.branch")
    hour, share = load_share(study, data, hour)
    schedule, flow, notes = solved_as_given(data, matrices, share, path)
    controls, scorer = Controls(data, steps), Scorer(study, ac_samples, **options)
    before, search = _operation(data, flow, scorer), Search(Equations(controls, schedule), flow.voltage)
    outcomes = []
    for weight in counted(loss_weights(loss_weight, voltage_weight), "weights", options.get("progress", False)):
        outcome = _confirmed(search, weight, schedule, scorer, before)
        if outcome is None:
            notes.append(f"At a loss weight of {weight:g} nothing was found within the limits, so the settings stay.")
        outcomes.append(outcome or Outcome(weight, controls.given, before))
        if outcomes[-1].operation.score.mean >= min_score:
            break
    best = max(outcomes, key=lambda outcome: outcome.operation.score.mean)
    meets_minimum = best.operation.score.mean >= min_score
    return VoltVar(
        **scorer.runs.header,
        notes=[*_findings(before, best, min_score), *notes, *scorer.notes],
        before=before,
        after=best.operation,
        settings=_settings(controls, best.values),
        meets_minimum=meets_minimum,
        min_score=min_score,
        limiting_term=None if meets_minimum else _limiting_term(best.operation),
        loss_weight=best.loss_weight,
        hour=hour,
        attempts=[outcome.attempt for outcome in outcomes],
    ).noting_omissions(study)

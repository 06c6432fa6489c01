"""Weighs what switching restores by each tie's own failure rate and repair time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_narp.analyses.common.sampled_states import Sample, every_state, random_states
from gpu_narp.analyses.common.variants import named
from gpu_narp.analyses.comparison import Change
from gpu_narp.analyses.switching.faults import (
    NEGLIGIBLE_MW,
    Network,
    Shed,
    with_every_tie_closed,
    with_every_unit_working,
)
from gpu_narp.analyses.switching.records import Fault, FaultImpact, Restoration
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.formats.detect import matpower_file
from gpu_narp.formats.matpower.reader import read_for_switching
from gpu_narp.model import Array
from gpu_narp.prepare import Plan, prepare
from gpu_narp.results.estimate import Estimate, IndexEstimate
from gpu_narp.results.overview import is_random
from gpu_narp.simulation.progress import Watcher, counted
from gpu_narp.simulation.runner import check_count, seed_of
from gpu_narp.study import Study, Tie
from gpu_narp.study.fields import Series

SOLVED_CELLS = 10_000_000  # states x (areas + ties) x faults, by default
MIN_SAMPLES, MAX_SAMPLES = 200, 20_000
MAX_LISTED_CELLS = 20_000_000
GIVE_REPAIR_TIME = "Give the tie mttr_hours, or pass --repair-hours"


def _chance_out(tie: Tie) -> Series:
    return sum(state.probability for state in tie.states if state.is_open) if tie.states else tie.unavailability


def _repair_hours(tie: Tie, step_hours: float, default: float | None) -> float | None:
    if tie.repair_probability is not None and np.any(tie.repair_probability):
        return step_hours / float(np.mean(tie.repair_probability))
    return tie.mttr_hours or default


def _peak_state(closed: Study, seed: int) -> tuple[Plan, Array]:
    plan = prepare(with_every_unit_working(closed), seed)
    load = sum(plan.calendar.spread(area.load_mw) for area in closed.areas)
    weather, step = divmod(int(np.argmax(load)), plan.model.step_count)
    matrix = NumpyBatch(plan.model, 0, np.array([weather * plan.model.step_count])).states(np.array([step]))
    return plan, matrix


class Faults:
    """Works out faults of a study's ties, all on the same states."""

    def __init__(self, study: Study, samples: int, seed: int, switching_hours: float) -> None:
        self.study, self.switching_hours = study, switching_hours
        self.normally_open = [at for at, tie in enumerate(study.ties) if tie.normally_open]
        closed = with_every_tie_closed(study)
        self.plan = prepare(closed, seed)
        model = self.plan.model
        self.is_exact = not is_random(closed) and (
            model.time_count * model.level_count * model.state_rows <= MAX_LISTED_CELLS
        )
        if self.is_exact:
            self._take(every_state(self.plan))
            self.is_exact = len(self.year.distinct) <= samples
        if not self.is_exact:
            self._take(random_states(self.plan, samples, seed))
        self.peak = Network(*_peak_state(closed, seed), self.normally_open)

    def _take(self, sample: Sample) -> None:
        self.sample, self.year = sample, Network(self.plan, sample.matrix, self.normally_open)

    def _change(self, index: str, before: Array, after: Array) -> Change:
        """From what each state stands for in a year."""
        unit, scale = self.study.period.unit(index), self.sample.weight * len(before)
        before, after = before * scale, after * scale
        found = {
            "before": IndexEstimate.of(before, unit),
            "after": IndexEstimate.of(after, unit),
            "difference": Estimate.of(after - before, unit),
            "effectiveness": Estimate.of_ratio(before - after, before) if before.any() else None,
        }
        if self.is_exact:
            found = {name: value and value.model_copy(update={"stderr": 0.0}) for name, value in found.items()}
        return Change.model_validate(found)

    def _impact(self, year: Shed, peak: Shed, areas: slice, hours_out: Array, waiting: float) -> dict[str, Any]:
        """The fields of `FaultImpact`. `waiting` is the share of an outage that passes before the switching is done."""
        before, after = (shed[:, areas].sum(axis=1) for shed in year)
        cut_off, left = (float(shed[0, areas].sum()) for shed in peak)

        def change(index: str, unswitched: Array, switched: Array) -> Change:
            saved = (1 - waiting) * np.subtract(unswitched, switched, dtype=float)
            return self._change(index, hours_out * unswitched, hours_out * (unswitched - saved))

        return {
            "cut_off_mw": round(cut_off, 4),
            "restored_mw": round(cut_off - left, 4) + 0.0,
            "hlole": change("hlole", before > NEGLIGIBLE_MW, after > NEGLIGIBLE_MW),
            "eue": change("eue", before, after),
        }

    def _best_single(self, fault: int) -> list[int]:
        """The tie that leaves least energy unserved, and then least load at the peak; or none, if none helps."""

        def left(closed: list[int]) -> tuple[float, float]:
            year, peak = (network.shed(fault, closed).after.sum(axis=1) for network in (self.year, self.peak))
            return round(float(year @ self.sample.weight), 6), round(float(peak[0]), 4)

        return min([[], *([at] for at in self.normally_open)], key=left)

    def of(self, tie: Tie, repair_hours: float, close: Sequence[Tie]) -> Fault:
        """Without ties to close, the best single one is taken."""
        names = [each.name for each in self.study.ties]
        fault, closed = names.index(tie.name), [names.index(each.name) for each in close]
        waiting = min(self.switching_hours / repair_hours, 1)
        closed = (closed or self._best_single(fault)) if waiting < 1 else []
        year, peak = self.year.shed(fault, closed), self.peak.shed(fault, closed)
        chance = np.broadcast_to(self.plan.calendar.spread(_chance_out(tie)), self.plan.model.time_count)
        hours_out = chance[self.sample.time] * self.study.period.hours
        is_hurt = np.vstack([*year, *peak]).max(axis=0) > NEGLIGIBLE_MW
        return Fault(
            **self._impact(year, peak, slice(None), hours_out, waiting),
            tie=tie.name,
            outages=float(chance.mean()) * self.study.period.hours / repair_hours,
            repair_hours=repair_hours,
            closed=[names[at] for at in closed],
            areas={
                self.study.areas[at].name: FaultImpact(
                    **self._impact(year, peak, slice(at, at + 1), hours_out, waiting)
                )
                for at in np.flatnonzero(is_hurt).tolist()
            },
        )


def _ties_to_close(study: Study, names: Sequence[str]) -> list[Tie]:
    ties = [named(name, study.ties, "tie") for name in ([names] if isinstance(names, str) else names)]
    if closed := [tie.name for tie in ties if not tie.normally_open]:
        raise refusal(f"tie '{closed[0]}' is closed already", "Name one with normally_open set", field="close")
    return ties


def _ties_that_fail(study: Study, fault: str | None, repair_hours: float | None) -> tuple[dict[str, float], list[str]]:
    """The repair time of each tie to work out, and notes on those that are left out."""
    if fault is not None and named(fault, study.ties, "tie").normally_open:
        raise refusal(f"tie '{fault}' is normally open, so its fault cuts nothing off", "Name another", field="fault")
    ties = [tie for tie in study.ties if not tie.normally_open] if fault is None else [named(fault, study.ties, "tie")]
    failing = [tie for tie in ties if np.any(_chance_out(tie))]
    if not failing:
        cause = "no tie in service ever fails" if fault is None else f"tie '{fault}' never fails"
        raise refusal(cause, "Give it mttf_hours and mttr_hours", field="mttf_hours")
    hours = {tie.name: _repair_hours(tie, study.settings.step_minutes / 60, repair_hours) for tie in failing}
    unknown = [name for name, own in hours.items() if own is None]
    if len(unknown) == len(failing):
        raise refusal(f"there is no repair time for tie {listed(unknown)}", GIVE_REPAIR_TIME, field="mttr_hours")
    notes = [f"Tie {listed(unknown)} is left out, for lack of a repair time. {GIVE_REPAIR_TIME}."] if unknown else []
    if sound := [tie.name for tie in ties if tie.name not in hours]:
        notes.append(f"Tie {listed(sound)} is left out, since it never fails.")
    return {name: own for name, own in hours.items() if own is not None}, notes


def _cautions(answer: Restoration, study: Study) -> list[str]:
    notes = []
    if not any(tie.normally_open for tie in study.ties):
        notes.append("No tie is normally open, so there is nothing to close. Set normally_open on the backup ties.")
    if quick := [fault.tie for fault in answer.faults if 60 * fault.repair_hours <= answer.switching_minutes]:
        notes.append(f"Tie {listed(quick)} is repaired before any switching could be done.")
    if any(0 < fault.restored_mw < fault.cut_off_mw for fault in answer.faults):
        notes.append("While part of the load stays off, the hour still counts in HLOLE. EUE shows what is gained.")
    if study.energy_limited:
        notes.append("Stores, hydro plants and demand response are left out, so the load cut off may be overstated.")
    if answer.samples and not all(fault.eue.before.mean for fault in answer.faults):
        notes.append(
            f"A fault with no loss may still shed load in up to {3 / answer.samples:.2%} of the hours that it lasts. "
            "Give more samples to see rarer losses."
        )
    return notes


def restoration(
    study: StudyLike,
    fault: str | None = None,
    *,
    close: Sequence[str] = (),
    detect_minutes: float = 5,
    isolate_minutes: float = 10,
    restore_minutes: float = 15,
    repair_hours: float | None = None,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool | Watcher = False,
) -> Restoration:
    """The load that a tie's fault cuts off, and what closing normally open ties saves in a year.

    Args:
        study: a `Study`, or what `load_study` takes. A MATPOWER file's branches that are out of service count as
            normally open.
        fault: the tie that fails. By default every tie is ranked.
        close: the normally open ties to close. By default the best single one.
        detect_minutes, isolate_minutes, restore_minutes: together, how long the load waits for the switching.
        repair_hours: for ties that have no repair time of their own.
        samples: the most hours to solve for each fault. By default from 200 to 20,000, by the size of the task.
        seed: by default the study's own.
        progress: show the faults that are left on a terminal.

    Returns:
        For each fault, the load cut off and restored, and its HLOLE and EUE without switching and with it.

    Raises:
        InputError: for a bad study or option, or a tie with no failure rate or repair time.

    >>> restoration("feeder", "Head").faults[0].restored_mw
    4.0
    """
    minutes = {"detect_minutes": detect_minutes, "isolate_minutes": isolate_minutes, "restore_minutes": restore_minutes}
    for field, value in minutes.items():
        if not 0 <= value < np.inf:
            raise refusal(f"{value} is not a number of minutes", "Give 0 or more", field=field)
    if repair_hours is not None and not 0 < repair_hours < np.inf:
        raise refusal(f"{repair_hours} is not a repair time", "Give hours above 0", field="repair_hours")
    check_count("samples", samples, 2, 10**6)
    case = matpower_file(study)
    base = load_study(study if case is None else read_for_switching(case))
    closing, (repairs, notes) = _ties_to_close(base, close), _ties_that_fail(base, fault, repair_hours)
    affordable = SOLVED_CELLS // ((len(base.areas) + len(base.ties)) * len(repairs))
    samples, seed = samples or min(max(affordable, MIN_SAMPLES), MAX_SAMPLES), seed_of(base, seed)
    faults = Faults(base, samples, seed, sum(minutes.values()) / 60)
    failing = [tie for tie in base.ties if tie.name in repairs]
    found = [faults.of(tie, repairs[tie.name], closing) for tie in counted(failing, "faults", progress)]
    answer = Restoration(
        period_hours=base.period.hours,
        switching_minutes=sum(minutes.values()),
        faults=sorted(found, key=lambda each: (-each.eue.before.mean, -each.cut_off_mw)),
        samples=None if faults.is_exact else samples,
        seed=seed,
    )
    return answer.model_copy(update={"notes": notes + _cautions(answer, base)})

"""Restoration: the load that each fault cuts off, and what closing normally open ties brings back."""

from collections.abc import Sequence

import numpy as np

from gpu_narp.analyses.common.variants import keeping_its_maintenance, named
from gpu_narp.analyses.switching.faults import Failure, Faults, chance_out
from gpu_narp.analyses.switching.records import Restoration
from gpu_narp.errors import listed, refusal
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.formats.detect import matpower_file
from gpu_narp.formats.matpower.reader import read_for_switching
from gpu_narp.simulation.progress import Watcher, counted
from gpu_narp.simulation.runner import check_count, seed_of
from gpu_narp.study import CommonCause, Study, Tie

SOLVED_CELLS = 10_000_000  # states x (areas + ties) x faults, by default
MIN_SAMPLES, MAX_SAMPLES = 200, 20_000
GIVE_REPAIR_TIME = "Give the tie mttr_hours, or pass --repair-hours"


def _repair_hours(failure: Failure, step_hours: float, default: float | None) -> float | None:
    if failure.repair_probability is not None and np.any(failure.repair_probability):
        return step_hours / float(np.mean(failure.repair_probability))
    return failure.mttr_hours or default


def _ties_to_close(study: Study, names: Sequence[str]) -> list[Tie]:
    ties = [named(name, study.ties, "tie") for name in ([names] if isinstance(names, str) else names)]
    if closed := [tie.name for tie in ties if not tie.normally_open]:
        raise refusal(f"tie '{closed[0]}' is closed already", "Name one with normally_open set", field="close")
    return ties


def _candidates(study: Study, fault: str | None) -> list[Failure]:
    causes = [cause for cause in study.common_causes if cause.ties]
    if fault is None:
        return [*(tie for tie in study.ties if not tie.normally_open), *causes]
    chosen = named(fault, [*causes, *study.ties], "tie")
    if isinstance(chosen, Tie) and chosen.normally_open:
        raise refusal(f"tie '{fault}' is normally open, so its fault cuts nothing off", "Name another", field="fault")
    return [chosen]


def _failures(
    study: Study, fault: str | None, repair_hours: float | None
) -> tuple[list[tuple[Failure, float]], list[str]]:
    """Each tie or common cause to work out, with its repair time; and notes on those that are left out."""
    candidates = _candidates(study, fault)
    failing = [each for each in candidates if np.any(chance_out(each))]
    causes_of_fault = [cause.name for cause in study.common_causes if fault and candidates[0].name in cause.ties]
    if not failing:
        cause = "no tie in service ever fails" if fault is None else f"tie '{fault}' never fails"
        other_way = f", or name its common cause {listed(causes_of_fault)}" if causes_of_fault else ""
        raise refusal(cause, f"Give it mttf_hours and mttr_hours{other_way}", field="mttf_hours")
    hours = [(each, _repair_hours(each, study.settings.step_minutes / 60, repair_hours)) for each in failing]
    unknown = [each.name for each, own in hours if own is None]
    if len(unknown) == len(failing):
        raise refusal(f"there is no repair time for tie {listed(unknown)}", GIVE_REPAIR_TIME, field="mttr_hours")
    notes = [f"Tie {listed(unknown)} is left out, for lack of a repair time. {GIVE_REPAIR_TIME}."] if unknown else []
    if sound := [each.name for each in candidates if not np.any(chance_out(each))]:
        notes.append(f"Tie {listed(sound)} is left out, since it never fails by itself.")
    if causes_of_fault:
        notes.append(f"The tie also fails by common cause {listed(causes_of_fault)}, which is a fault of its own.")
    return [(each, own) for each, own in hours if own is not None], notes


def _basis(study: Study, failure: Failure, repair_hours: float) -> tuple[float, CommonCause | None]:
    """Faults with the same basis share their states. The repair time matters only to stores and hydro plants."""
    hours = repair_hours if study.stores or study.hydro_plants else 1.0
    return hours, failure if isinstance(failure, CommonCause) else None


def _cautions(answer: Restoration, study: Study) -> list[str]:
    notes = []
    if not any(tie.normally_open for tie in study.ties):
        notes.append("No tie is normally open, so there is nothing to close. Set normally_open on the backup ties.")
    if quick := [fault.tie for fault in answer.faults if 60 * fault.repair_hours <= answer.switching_minutes]:
        notes.append(f"Tie {listed(quick)} is repaired before any switching could be done.")
    if any(0 < fault.restored_mw < fault.cut_off_mw for fault in answer.faults):
        notes.append("While part of the load stays off, the hour still counts in HLOLE. EUE shows what is gained.")
    if causes := [fault.tie for fault in answer.faults if fault.is_common_cause]:
        notes.append(f"{listed(causes)} is a common cause, which takes out all its ties and units together.")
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
    target_year: int | None = None,
) -> Restoration:
    """The load that a tie's fault cuts off, and what closing normally open ties saves in a year.

    Args:
        study: a `Study`, or what `load_study` takes. A MATPOWER file's branches that are out of service count as
            normally open.
        fault: the tie that fails, or a common cause that names ties. By default all of them are ranked.
        close: the normally open ties to close. By default the best single one.
        detect_minutes, isolate_minutes, restore_minutes: together, how long the load waits for the switching.
        repair_hours: for ties that have no repair time of their own.
        samples: the most hours to solve for each fault. By default from 200 to 20,000, by the size of the task.
        seed: by default the study's own.
        progress: show the faults that are left on a terminal.
        target_year: study the fleet and the load of this year.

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
    given = study_to_assess(study if case is None else read_for_switching(case), target_year)
    base = keeping_its_maintenance(given)
    closing, (failures, notes) = _ties_to_close(base, close), _failures(base, fault, repair_hours)
    affordable = SOLVED_CELLS // ((len(base.areas) + len(base.ties)) * len(failures))
    samples, seed = samples or min(max(affordable, MIN_SAMPLES), MAX_SAMPLES), seed_of(base, seed)
    found, is_exact = [], True
    sampled_for: tuple[float, CommonCause | None] | None = None
    for failure, hours in counted(sorted(failures, key=lambda pair: _basis(base, *pair)[0]), "faults", progress):
        if (basis := _basis(base, failure, hours)) != sampled_for:
            sampled_for, faults = basis, Faults(base, *basis, samples, seed)
        found.append(faults.of(failure, hours, sum(minutes.values()) / 60, closing))
        is_exact &= faults.is_exact
    answer = Restoration(
        period_hours=base.period.hours,
        switching_minutes=sum(minutes.values()),
        faults=sorted(found, key=lambda each: (-each.eue.before.mean, -each.cut_off_mw)),
        samples=None if is_exact else samples,
        seed=seed,
    )
    return answer.model_copy(update={"notes": notes + _cautions(answer, base)}).noting_omissions(given)

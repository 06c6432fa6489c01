"""A run from study to results, with its files and checkpoints."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gpu_narp.analyses.replaying.replay import replay_year
from gpu_narp.analyses.replaying.year import Year
from gpu_narp.engines.devices import choose_backend
from gpu_narp.errors import NarpError, log, refusal
from gpu_narp.files import claim_folder, write_whole
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.prepare.controls import prepare_controls
from gpu_narp.reports.folder import RUN_FILES, TEXT_FILE, write_events, write_run
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.overview import is_random
from gpu_narp.results.run import RESULTS_FILE
from gpu_narp.results.wording import convergence_sentence, kept_events_sentence
from gpu_narp.simulation import audit as auditing
from gpu_narp.simulation.checkpoint import CHECKPOINT_FILE
from gpu_narp.simulation.checkpointer import Checkpointer, signals_deferred
from gpu_narp.simulation.cvxpy_process import CvxpyProcess
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.pool import keeping_workers
from gpu_narp.simulation.progress import Watcher, watching
from gpu_narp.simulation.resuming import Start, finished_earlier, resume_from
from gpu_narp.simulation.runner import Compute, Run, check_count, seed_of
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.event_labels import EventLabels
from gpu_narp.statistics.event_recorders import worst_events
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import Study
from gpu_narp.study.limits import MAX_YEARS

SOLVERS = ("auto", "cvxpy")


@dataclass(frozen=True)
class Request:
    """What is asked of a run, apart from where it is computed. `assess` explains the fields."""

    years: int | None = None
    seed: int | None = None
    out: Path | None = None
    resume: bool = False
    overwrite: bool = False
    progress: bool | Watcher = False
    command: str | None = None  # that gives this study
    solver: str = "auto"
    audit: int | None = None  # hours; by default as many as are quick
    audit_process: CvxpyProcess | None = None


def _starting_accumulator(study: Study, start: Start, request: Request) -> Accumulator:
    """The sums so far."""
    plan = plan_run(study, start.seed)
    audited_hours = auditing.default_hours(plan.model) if request.audit is None else int(request.audit)
    controls = prepare_controls(study, plan) if study.settings.reduce_variance and is_random(study) else None
    plan = replace(plan, solves_by_cvxpy=request.solver == "cvxpy", audited_hours=audited_hours)
    has_details = start.has_details and not study.settings.peak_hours_only
    accumulator = Accumulator(study, plan, has_details=has_details, controls=controls)
    start.restore(accumulator, request.years)
    return accumulator


def _write_events(folder: Path, accumulator: Accumulator, results: Results, compute: Compute) -> None:
    rows = worst = None
    if accumulator.has_details and results.events:
        rows = EventLabels(accumulator.study, accumulator.plan).rows(worst_events(accumulator.arrays))
        if results.events.kept < results.events.count:
            log.warning("%s", kept_events_sentence(results.events))
        for event in results.events.worst[:1]:
            engine = choose_backend("cpu" if compute.scheduler else compute.backend).engine
            year = Year(accumulator.study, accumulator.plan, engine, event.year - 1)
            worst = replay_year(year, results.seed, z=event.z, start=event.start)
    write_events(folder, rows, worst)


@keeping_workers()
def execute(source: StudyLike, edit: Callable[[Study], Study], request: Request, compute: Compute) -> Results:
    """Carry out a request: read the study and `edit` it, simulate, audit, and write the files."""
    study, folder = edit(load_study(source)), request.out
    check_count("years", request.years, 1, MAX_YEARS)
    check_count("audit", request.audit, 0, auditing.MAX_HOURS)
    if request.solver not in SOLVERS:
        raise refusal(f"'{request.solver}' is not a solver", f"Use {' or '.join(SOLVERS)}", field="solver")
    start = Start(seed_of(study, request.seed), request.years)
    if request.resume and (folder is None or request.overwrite):
        raise refusal("this needs --out, and no --overwrite", "Name the folder of the earlier run", field="--resume")
    if compute.scheduler is None:
        choose_backend(compute.backend)
    if folder is not None:
        may_replace = request.resume or request.overwrite
        claim_folder(folder, (*RUN_FILES, CHECKPOINT_FILE), may_replace, "Pass --resume or --overwrite")
        if request.resume and (folder / RESULTS_FILE).exists() and not (folder / CHECKPOINT_FILE).exists():
            return finished_earlier(folder, study, request.seed, request.years)
        if request.resume:
            start = resume_from(folder, study, request.seed, request.years, source, edit)
    accumulator, seed, years = _starting_accumulator(study, start, request), start.seed, start.years
    with ExitStack() as stack:
        watchers = stack.enter_context(watching(request.progress))
        if folder is not None:
            keeper = Checkpointer(folder, accumulator, seed, years, stack.enter_context(signals_deferred()))
            watchers.append(keeper)
        try:
            Run(accumulator, years, compute).finish(*watchers)
        except NarpError:  # such as a GPU that fails: the years before that are sound
            if folder is not None and accumulator.years:
                keeper.save_before_stopping()
            raise
        if folder is not None:
            keeper.save()
    command = request.command and f"{request.command} --years {accumulator.years} --seed {seed}"
    audit = auditing.audit(accumulator, seed, folder, request.audit_process) if accumulator.plan.audited_hours else None
    results = summarise(accumulator, seed, command, audit)
    if folder is not None:
        _write_events(folder, accumulator, results, compute)
        write_run(folder, results, study)
        if not study.settings.reporting.keep_checkpoint:
            (folder / CHECKPOINT_FILE).unlink()
    if not results.converged:
        log.warning("%s", convergence_sentence(results))
    return results


def assess(
    study: StudyLike,
    years: int | None = None,
    seed: int | None = None,
    backend: str = "auto",
    *,
    workers: int | None = None,
    scheduler: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Watcher = False,
    solver: str = "auto",
    audit: int | None = None,
    reduce_variance: bool = False,
) -> Results:
    """Simulate a study and return its indices.

    Args:
        study: a `Study`, or what `load_study` takes.
        years: exactly this many; by default the study's convergence rule decides.
        seed: by default the study's own.
        backend: "auto", "cuda", "cpu" or "numpy". It changes no result, and neither do the next two.
        workers: processes; by default all cores, if the run is long enough to gain. With "auto", GPUs add their own.
        scheduler: the address of a Dask scheduler, or a `distributed.Client`.
        out: a folder for results, reports and checkpoints. Without it nothing is written.
        resume: continue or extend the run in `out`.
        overwrite: replace the run in `out`.
        progress: show a progress bar on a terminal. A function is called instead, several times a second, with a
            `Progress`. If it returns True the run ends with the years so far, and `resume` can go on from there.
        solver: "cvxpy" gives it every hour that loses load, or that no screen clears. The results are the same.
        audit: how many of the run's hours cvxpy is to check; by default 50, or fewer in a large study. 0 is none.
        reduce_variance: use control variates, as the setting of that name does.

    Returns:
        The indices of the pool and of each area, each with its standard error and unit.

    Raises:
        InputError: for a bad study or option.
        NarpError: if the backend cannot run here, an hour cannot be solved, or the audit fails.

    >>> from gpu_narp import Area, Unit
    >>> island = Study(
    ...     areas=[Area(name="Island", load_mw=[80, 120, 130])],
    ...     units=[Unit(name="Diesel", area="Island", capacity_mw=100)],
    ... )
    >>> assess(island).pool.eue.mean
    50.0
    """
    request = Request(years, seed, None if out is None else Path(out), resume, overwrite, progress, None, solver, audit)

    def edit(loaded: Study) -> Study:
        return loaded.with_settings(reduce_variance=True) if reduce_variance else loaded

    return execute(study, edit, request, Compute(backend, workers, scheduler))


def narpMain(input_dir: str | os.PathLike[str]) -> Results:
    """The entry point of NARP's Python port: run the study and write output.txt in the working directory.

    Args:
        input_dir: the folder of the study.

    Returns:
        The results.

    Raises:
        InputError: for a bad study.
    """
    study = load_study(input_dir)
    results = assess(study, progress=True)
    write_whole(Path(TEXT_FILE), narp_report(results, study))
    return results

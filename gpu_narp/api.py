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
from gpu_narp.errors import NarpError, SolverError, log, refusal
from gpu_narp.files import claim_folder, remove_partial_files, write_whole
from gpu_narp.folder_lock import locked_folder
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.formats.draft import as_input_error
from gpu_narp.prepare.controls import prepare_controls
from gpu_narp.reports.folder import RUN_FILES, TEXT_FILE, write_run
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.overview import is_random
from gpu_narp.results.run import CHECKPOINT_FILE, RESULTS_FILE
from gpu_narp.results.wording import convergence_sentence, kept_events_sentence
from gpu_narp.simulation import audit as auditing
from gpu_narp.simulation.checkpointer import Checkpointer, signals_deferred
from gpu_narp.simulation.cvxpy_process import CvxpyProcess
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.pool import keeping_workers
from gpu_narp.simulation.progress import Watcher, watching
from gpu_narp.simulation.resuming import Start, finished_earlier, resume_from
from gpu_narp.simulation.runner import Compute, Run, check_count, seed_of
from gpu_narp.statistics.accumulator import Accumulator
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
    tolerance: float | None = None  # in place of the study's
    target_year: int | None = None


def _starting_accumulator(study: Study, start: Start, request: Request) -> Accumulator:
    """The sums so far."""
    plan = plan_run(study, start.seed)
    audited_hours = auditing.default_hours(plan.model) if request.audit is None else int(request.audit)
    controls = prepare_controls(study, plan) if study.settings.reduce_variance and is_random(study) else None
    plan = replace(plan, solves_by_cvxpy=request.solver == "cvxpy", audited_hours=audited_hours)
    has_details = start.has_details and not study.settings.peak_hours_only
    accumulator = Accumulator(
        study, plan, has_details=has_details, controls=controls, has_breakdowns=start.has_breakdowns
    )
    start.restore(accumulator, request.years)
    return accumulator


def _write_files(folder: Path, accumulator: Accumulator, results: Results, compute: Compute) -> None:
    worst = None
    if accumulator.has_details and results.events:
        if results.events.kept < results.events.count:
            log.warning("%s", kept_events_sentence(results.events))
        for event in results.events.worst[:1]:
            engine = choose_backend("cpu" if compute.scheduler else compute.backend).engine
            year = Year(accumulator.study, accumulator.plan, engine, event.year - 1)
            worst = replay_year(year, results.seed, z=event.z, start=event.start, run=lambda: accumulator)
    write_run(folder, results, accumulator.study, worst)
    if not accumulator.study.settings.reporting.keep_checkpoint:
        (folder / CHECKPOINT_FILE).unlink()


def _with_tolerance(study: Study, tolerance: float | None) -> Study:
    if tolerance is None:
        return study
    with as_input_error("--tolerance"):
        return study.with_settings(convergence=study.settings.convergence.replace(tolerance=tolerance))


def _audited_results(accumulator: Accumulator, seed: int, request: Request) -> Results:
    command = request.command and f"{request.command} --years {accumulator.years} --seed {seed}"
    is_audited = accumulator.plan.audited_hours
    audit = auditing.audit(accumulator, seed, request.out, request.audit_process) if is_audited else None
    return summarise(accumulator, seed, command, audit)


def _run_in(folder: Path, study: Study, start: Start, request: Request, compute: Compute) -> Results:
    accumulator = _starting_accumulator(study, start, request)
    with watching(request.progress) as watchers, signals_deferred() as stop:
        keeper = Checkpointer(folder, accumulator, start, stop, RUN_FILES)
        try:
            Run(accumulator, start.years, compute).finish(*watchers, keeper)
        except NarpError:  # such as a GPU that fails: the years before that are sound
            if accumulator.years:
                keeper.save_before_stopping()
            raise
        keeper.save()
    try:
        results = _audited_results(accumulator, start.seed, request)
        _write_files(folder, accumulator, results, compute)
    except (KeyboardInterrupt, NarpError) as error:
        if not isinstance(error, SolverError):  # which would only come again
            keeper.say_how_to_go_on()
        raise
    return results


def _run_with_no_files(study: Study, start: Start, request: Request, compute: Compute) -> Results:
    accumulator = _starting_accumulator(study, start, request)
    with watching(request.progress) as watchers:
        Run(accumulator, start.years, compute).finish(*watchers)
    return _audited_results(accumulator, start.seed, request)


def _check(request: Request) -> None:
    check_count("years", request.years, 1, MAX_YEARS)
    check_count("audit", request.audit, 0, auditing.MAX_HOURS)
    if request.solver not in SOLVERS:
        raise refusal(f"'{request.solver}' is not a solver", f"Use {' or '.join(SOLVERS)}", field="solver")
    if request.resume and (request.out is None or request.overwrite):
        raise refusal("this needs --out, and no --overwrite", "Name the folder of the earlier run", field="--resume")


@keeping_workers()
def execute(source: StudyLike, edit: Callable[[Study], Study], request: Request, compute: Compute) -> Results:
    """Carry out a request: read the study and `edit` it, simulate, audit, and write the files."""
    _check(request)
    folder, names = request.out, (*RUN_FILES, CHECKPOINT_FILE)
    with ExitStack() as stack:
        if folder is not None and folder.is_dir():  # before a large study is read
            stack.enter_context(locked_folder(folder))
        study = _with_tolerance(edit(study_to_assess(source, request.target_year)), request.tolerance)
        start = Start(seed_of(study, request.seed), request.years, request.tolerance)
        if compute.scheduler is None:
            choose_backend(compute.backend)
        if folder is None:
            results = _run_with_no_files(study, start, request, compute)
        else:
            stack.enter_context(locked_folder(folder))
            claim_folder(folder, names, request.resume or request.overwrite, "Pass --resume or --overwrite")
            remove_partial_files(folder, names)
            if request.resume and (folder / RESULTS_FILE).exists() and not (folder / CHECKPOINT_FILE).exists():
                return finished_earlier(folder, study, request.seed, request.years)
            if request.resume:
                start = resume_from(folder, study, request.seed, start, source, edit)
            results = _run_in(folder, _with_tolerance(study, start.tolerance), start, request, compute)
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
    target_year: int | None = None,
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
        target_year: study the fleet and the load of this year.

    Returns:
        The indices of the pool and of each area, each with its standard error and unit.

    Raises:
        InputError: for a bad study or option, or an `out` that another run is using.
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
    request = replace(request, target_year=target_year)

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
    study = study_to_assess(input_dir, None)
    results = assess(study, progress=True)
    write_whole(Path(TEXT_FILE), narp_report(results, study))
    return results

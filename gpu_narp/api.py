"""A run from study to results, with its files and checkpoints."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from time import monotonic
from typing import Any

from gpu_narp.analyses.replaying.replay import replay_year
from gpu_narp.analyses.replaying.year import Year
from gpu_narp.engines.devices import choose_backend
from gpu_narp.errors import NarpError, log, refusal
from gpu_narp.files import claim_folder, write_whole
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.formats.detect import as_first_released
from gpu_narp.prepare.controls import prepare_controls
from gpu_narp.reports.folder import RUN_FILES, TEXT_FILE, write_events, write_run
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.overview import is_random
from gpu_narp.results.run import RESULTS_FILE
from gpu_narp.results.wording import convergence_sentence, kept_events_sentence
from gpu_narp.simulation import audit as auditing
from gpu_narp.simulation.checkpoint import CHECKPOINT_FILE, save_checkpoint
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.progress import Watcher, watching
from gpu_narp.simulation.resuming import Start, finished_earlier, resume_from
from gpu_narp.simulation.runner import Compute, Run, check_count, seed_of
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.control_values import ControlValues
from gpu_narp.statistics.event_labels import EventLabels
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import Study
from gpu_narp.study.limits import MAX_YEARS

CHECKPOINT_SECONDS = 3.0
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


@contextmanager
def _signals_deferred() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM only raise a flag, so that the sums are never saved half updated."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {
        number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGINT, signal.SIGTERM) if is_main
    }
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


class Checkpointer:
    """Watches a run, and saves it every few seconds and when it is told to stop."""

    def __init__(
        self, folder: Path, accumulator: Accumulator, seed: int, years: int | None, stop: threading.Event
    ) -> None:
        self.folder, self.accumulator, self.seed, self.years, self.stop = folder, accumulator, seed, years, stop
        self.fingerprint = accumulator.study.fingerprint
        self.seconds_to_save = 0.0
        self.saved_at, self.saved_years = monotonic(), accumulator.years

    def save(self) -> None:
        """Write the checkpoint now."""
        unfinished = self.years if self.years and self.years > self.accumulator.years else None
        started = monotonic()
        save_checkpoint(self.folder, self.accumulator, self.fingerprint, self.seed, unfinished)
        self.seconds_to_save = monotonic() - started
        self.saved_at, self.saved_years = monotonic(), self.accumulator.years

    def save_before_stopping(self) -> None:
        """Write it, and tell the user how to go on."""
        self.save()
        log.warning("Saved %s years in %s. Add --resume to go on.", f"{self.accumulator.years:,}", self.folder)

    def __call__(self, run: Run) -> None:
        """Save if it is time to. Raises KeyboardInterrupt, after saving, if told to stop."""
        if self.stop.is_set():
            self.save_before_stopping()
            raise KeyboardInterrupt
        has_enough = (
            self.accumulator.years - self.saved_years >= self.accumulator.study.settings.reporting.checkpoint_years
        )
        if has_enough and monotonic() - self.saved_at >= CHECKPOINT_SECONDS * max(1, 3 * self.seconds_to_save):
            self.save()


def _starting_accumulator(study: Study, start: Start, request: Request) -> Accumulator:
    """The sums so far."""
    checkpoint, plan = start.checkpoint, plan_run(study, start.seed)
    audited_hours = auditing.default_hours(plan.model) if request.audit is None else int(request.audit)
    controls = prepare_controls(study, plan) if study.settings.reduce_variance and is_random(study) else None
    plan = replace(
        plan,
        solves_by_cvxpy=request.solver == "cvxpy",
        audited_hours=audited_hours,
        examiner=None if controls is None else ControlValues(controls),
    )
    has_details = not study.settings.peak_hours_only and (checkpoint is None or checkpoint.header.has_details)
    accumulator = Accumulator(study, plan, has_details=has_details, controls=controls)
    if checkpoint is None:
        return accumulator
    checkpoint.restore(accumulator, study.fingerprint, start.seed)
    if not has_details and not study.settings.peak_hours_only:
        log.warning("This checkpoint began without events or the use of stores. For those, run with --overwrite.")
    if request.years is not None and request.years < accumulator.years:
        raise refusal(
            f"the checkpoint already has {accumulator.years:,} years", "Ask for at least as many", checkpoint.file
        )
    return accumulator


def _write_events(folder: Path, accumulator: Accumulator, results: Results, compute: Compute) -> None:
    rows = worst = None
    if accumulator.details and results.events:
        rows = EventLabels(accumulator.study, accumulator.plan).rows(accumulator.details.worst_events())
        if results.events.kept < results.events.count:
            log.warning("%s", kept_events_sentence(results.events))
        for event in results.events.worst[:1]:
            year = Year(
                accumulator.study,
                accumulator.plan,
                choose_backend("cpu" if compute.scheduler else compute.backend).engine,
                event.year - 1,
            )
            worst = replay_year(year, results.seed, z=event.z, start=event.start)
    write_events(folder, rows, worst)


def execute(source: StudyLike, edit: Callable[[Study], Study], request: Request, compute: Compute) -> Results:
    """Carry out a request: read the study and `edit` it, simulate, audit, and write the files."""
    study, folder = edit(load_study(source)), request.out

    def first_reading() -> Study | None:
        earlier = as_first_released(source)
        return None if earlier is None else edit(earlier)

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
        claim_folder(
            folder, (*RUN_FILES, CHECKPOINT_FILE), request.resume or request.overwrite, "Pass --resume or --overwrite"
        )
        if request.resume and (folder / RESULTS_FILE).exists() and not (folder / CHECKPOINT_FILE).exists():
            return finished_earlier(folder, study, request.seed, request.years)
        if request.resume:
            start = resume_from(folder, study, request.seed, request.years, first_reading)
    accumulator, seed, years = _starting_accumulator(study, start, request), start.seed, start.years
    with ExitStack() as stack:
        watchers = stack.enter_context(watching(request.progress))
        if folder is not None:
            watchers.append(
                keeper := Checkpointer(folder, accumulator, seed, years, stack.enter_context(_signals_deferred()))
            )
        try:
            Run(accumulator, years, compute).finish(*watchers)
        except NarpError:  # such as a GPU that fails: the years before that are sound
            if folder is not None and accumulator.years:
                keeper.save_before_stopping()
            raise
        if folder is not None:
            keeper.save()
    command = request.command and f"{request.command} --years {accumulator.years} --seed {seed}"
    audit = auditing.audit(accumulator, seed, folder) if accumulator.plan.audited_hours else None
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
        workers: processes; by default all cores, if the run is long enough to gain.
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

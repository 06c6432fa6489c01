"""Tells how far a run has got: on a terminal, or to a function of the user's, which may stop it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import TypeAlias, TypeVar

from gpu_narp.errors import Stopped
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import IndexEstimate, Record
from gpu_narp.simulation.runner import Run

T = TypeVar("T")


class Progress(Record):
    """How far a run or an analysis has got."""

    stage: str
    """Such as "variant 2 of about 5". Empty in a plain run."""
    done: int
    """The years of this stage so far, or its tasks if it simulates nothing."""
    total: int
    """How many it is likely to have."""
    index: str | None = None
    """The index that decides convergence, such as "HLOLE of the pool"."""
    estimate: IndexEstimate | None = None
    """That index so far."""


Watcher: TypeAlias = Callable[[Progress], bool | None]


_task: ContextVar[str] = ContextVar("task", default="")


@contextmanager
def working_on(task: str) -> Iterator[None]:
    """Names the part of an analysis that the runs inside it belong to."""
    token = _task.set(f"{task}: ")
    try:
        yield
    finally:
        _task.reset(token)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _estimate(run: Run) -> str:
    standing, tolerance = run.accumulator.standing, run.accumulator.study.settings.convergence.tolerance
    distance = f" ± {standing.error / standing.mean:.1%} (target {tolerance:.1%})" if standing.mean else ""
    return f"{INDICES[run.accumulator.tested_index].label} {standing.mean:.4g}{distance}"


def _until_stopped(tasks: Sequence[T], label: str, watcher: Watcher) -> Iterator[T]:
    for done, task in enumerate(tasks):
        if watcher(Progress(stage=label, done=done, total=len(tasks))):
            raise Stopped
        yield task


def counted(tasks: Sequence[T], label: str, progress: bool | Watcher) -> Iterable[T]:
    """Goes through some tasks that simulate nothing, and shows that as `watching` does."""
    if callable(progress):
        return _until_stopped(tasks, label, progress)
    if not progress:
        return tasks
    from rich.console import Console
    from rich.progress import track

    screen = Console(stderr=True)
    return track(tasks, label, console=screen, transient=True, disable=not screen.is_terminal)


@contextmanager
def _bar(variant: str, variants_after: int) -> Iterator[Callable[[Run], None]]:
    from rich import progress as bars
    from rich.console import Console

    screen = Console(stderr=True, highlight=False, emoji=False)
    columns = (bars.BarColumn(bar_width=12), bars.TextColumn("{task.description}", markup=False))
    with bars.Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as progress:
        task = progress.add_task(variant or "starting", total=None)

        def show(run: Run) -> None:
            years, expected, rate = run.accumulator.years, run.expected_years, run.years_per_second
            left = f"  {_duration((expected * (1 + variants_after) - years) / rate)} left" if rate else ""
            text = f"{variant}  {years:,} of {expected:,} years" if variant else f"{years:,} years  {_estimate(run)}"
            progress.update(task, completed=years, total=expected, description=text + left)

        yield show


def _tell(watcher: Watcher, variant: str, run: Run) -> None:
    accumulator, standing = run.accumulator, run.accumulator.standing
    unit = accumulator.plan.calendar.period.unit(accumulator.tested_index)
    mean, error = float(standing.mean), float(standing.error)
    estimate = IndexEstimate(mean=mean, stderr=error, unit=unit) if accumulator.years else None
    label = f"{INDICES[accumulator.tested_index].label} of {accumulator.study.settings.convergence.area or 'the pool'}"
    if watcher(
        Progress(stage=variant, done=accumulator.years, total=run.expected_years, index=label, estimate=estimate)
    ):
        if variant or not accumulator.years:  # nothing is left that could be reported
            raise Stopped
        run.stop()


@contextmanager
def watching(
    progress: bool | Watcher, variant: str = "", variants_after: int = 0
) -> Iterator[list[Callable[[Run], None]]]:
    """The watchers of a run. In an analysis the run is a `variant`, and the time left counts those after it."""
    variant = variant and _task.get() + variant
    if callable(progress) or not progress:
        yield [partial(_tell, progress, variant)] if callable(progress) else []
        return
    with _bar(variant, variants_after) as show:
        yield [show]

"""Shows on a terminal how far a run has got."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from gpu_narp.indices import INDICES
from gpu_narp.simulation.runner import Run

T = TypeVar("T")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def _estimate(run: Run) -> str:
    standing, tolerance = run.tally.standing, run.tally.study.settings.convergence.tolerance
    distance = f" ± {standing.error / standing.mean:.1%} (target {tolerance:.1%})" if standing.mean else ""
    return f"{INDICES[run.tally.tested_index].label} {standing.mean:.4g}{distance}"


def counted(tasks: Sequence[T], label: str, is_shown: bool) -> Iterable[T]:
    """Goes through some tasks that simulate nothing, with a bar and the time left if that is wanted."""
    if not is_shown:
        return tasks
    from rich.console import Console
    from rich.progress import track

    screen = Console(stderr=True)
    return track(tasks, label, console=screen, transient=True, disable=not screen.is_terminal)


@contextmanager
def progress_bar(variant: str = "", variants_after: int = 0) -> Iterator[Callable[[Run], None]]:
    """Gives a watcher for a run. In an analysis the run is a `variant`, and the time left counts those after it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    screen = Console(stderr=True, highlight=False, emoji=False)
    columns = (BarColumn(bar_width=12), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as progress:
        task = progress.add_task(variant or "starting", total=None)

        def show(run: Run) -> None:
            years, expected, rate = run.tally.years, run.expected_years, run.years_per_second
            left = f"  {_duration((expected * (1 + variants_after) - years) / rate)} left" if rate else ""
            text = f"{variant}  {years:,} of {expected:,} years" if variant else f"{years:,} years  {_estimate(run)}"
            progress.update(task, completed=years, total=expected, description=text + left)

        yield show

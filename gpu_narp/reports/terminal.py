"""Tables and progress on the terminal. Users' names are always plain text, never markup."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from gpu_narp.indices import INDICES
from gpu_narp.layout import cell_text
from gpu_narp.reports.wording import audit_sentence
from gpu_narp.results import Results
from gpu_narp.results.records import Overview
from gpu_narp.results.tables import headline, headline_indices
from gpu_narp.simulation.runner import Run

NARROWEST = 1000


def console(stderr: bool = False) -> Console:
    """A console that takes nothing for markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "", stderr: bool = False) -> None:
    """Print some text, without its control characters."""
    printable = "".join(letter for letter in text if letter.isprintable() or letter == "\n")
    console(stderr).print(Text(printable, style), soft_wrap=True)


def print_table(rows: Iterable[Sequence[Any]], title: str = "", bold_last: bool = False) -> None:
    """Print a table whose first row is its header."""
    header, *body = rows
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for at, name in enumerate(header):
        is_text = at == 0 or all(isinstance(row[at], str) and not row[at][:1].isdigit() for row in body)
        table.add_column(Text(name), justify="left" if is_text else "right", no_wrap=True)
    for number, row in enumerate(body, 1):
        table.add_row(
            *(Text(cell_text(cell)) for cell in row), style="bold" if bold_last and number == len(body) else ""
        )
    if title:
        say(title, "bold")
    screen = console()
    screen.width = max(screen.width, screen.measure(table, options=screen.options.update_width(NARROWEST)).maximum)
    screen.print(table)  # wider than the window rather than cut
    screen.print()


def print_results(results: Results) -> None:
    """Print what `run` found."""
    print_table(headline(results), results.study.title.partition("\n")[0], bold_last=True)
    shown = headline_indices(results)
    groups = list(results.pool.by_cause.items())
    groups += [(f"load at z = {level.z:+g}", level) for level in results.pool.by_level]
    rows = [(what, *(own[index.name] for index in shown)) for what, own in groups]
    print_table([("Pool", *(index.heading for index in shown)), *rows])
    pool = results.pool
    if pool.events and pool.events.mean:
        say(f"Loss events: {pool.events}, each of {pool.event_duration} and {pool.event_size}.")
    state = "converged" if results.converged else "not converged"
    engine = results.engine or results.backend
    say(f"{results.years:,} years, {state}; seed {results.seed}; {engine} engine. ± is one standard error.")
    if results.audit:
        say(audit_sentence(results))


def area_rows(study: Overview) -> Iterator[Sequence[Any]]:
    """A table of what each area holds."""
    yield "Area", "Peak, MW", "Units", "Capacity, MW", "Storage, MW", "Reserve"
    for name, area in study.areas.items():
        reserve = "no load" if area.reserve_pct is None else f"{area.reserve_pct:,.1f}%"
        yield name, area.peak_mw, area.units, area.installed_mw, area.storage_mw, reserve


@contextmanager
def progress_bar() -> Iterator[Callable[[Run], None]]:
    """Gives a watcher for a run, which shows its progress if there is a terminal."""
    screen = console(stderr=True)
    columns = (BarColumn(bar_width=16), TextColumn("{task.description}", markup=False))
    with Progress(*columns, console=screen, transient=True, disable=not screen.is_terminal) as progress:
        task = progress.add_task("starting", total=None)

        def show(run: Run) -> None:
            tally = run.tally
            mean, error = tally.tested
            distance = (
                f" ± {error / mean:.1%} (target {tally.study.settings.convergence.tolerance:.1%})" if mean else ""
            )
            estimate = f"{INDICES[tally.tested_index].label} {mean:.4g}{distance}"
            text = f"{tally.years:,} years  {run.years_per_second:,.0f}/s  {estimate}"
            progress.update(task, completed=tally.years, total=run.expected_years, description=text)

        yield show

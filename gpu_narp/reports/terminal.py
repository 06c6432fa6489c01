"""Tables on the terminal. Users' names are always plain text, never markup."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_narp.files import printable
from gpu_narp.layout import cell_text, text_columns
from gpu_narp.results import Results
from gpu_narp.results.readable import by_cause, by_season, headline, percentile_rows, riskiest_weather, use_rows
from gpu_narp.results.wording import audit_sentence, engines_phrase, reduction_sentence

NARROWEST = 1000
MAX_WEATHER_YEARS = 8
MAX_STORES = 12  # beyond which only the files list them


def console(stderr: bool = False) -> Console:
    """A console that takes nothing for markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "", stderr: bool = False) -> None:
    """Print some text, without its control characters."""
    console(stderr).print(Text(printable(text), style), soft_wrap=True)


def print_table(rows: Iterable[Sequence[Any]], title: str = "", bold_last: bool = False) -> None:
    """Print a table whose first row is its header."""
    header, *body = rows
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, is_text in zip(header, text_columns([header, *body]), strict=True):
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
    print_table(headline(results), results.study.heading, bold_last=True)
    print_table(by_cause(results, "Pool", results.pool))
    if results.pool.by_season and results.study.settings.get("seasons"):
        print_table(by_season(results, results.pool))
    if results.weather_years:
        print_table(riskiest_weather(results, MAX_WEATHER_YEARS))
    pool = results.pool
    if "event_duration" in pool.percentiles:
        print_table(percentile_rows(pool))
    if 1 < len(given := list(use_rows(results))) <= 1 + MAX_STORES:
        print_table(given)
    if pool.cost:
        say(f"Expected cost of lost load: {pool.cost}.")
    if pool.unrepaid and pool.unrepaid.mean:
        say(f"Of the EUE, {pool.unrepaid} is borrowed load that was not repaid in time.")
    if pool.events and pool.events.mean:
        say(f"Loss events: {pool.events}, each of {pool.event_duration} and {pool.event_size}.")
    state = "converged" if results.converged else "not converged"
    say(f"{results.years:,} years, {state}; seed {results.seed}; {engines_phrase(results)}. ± is one standard error.")
    if results.audit:
        say(audit_sentence(results))
    if results.variance_reduction:
        say(reduction_sentence(results))
    for _, sentence in results.verdicts():
        say(sentence, "bold")

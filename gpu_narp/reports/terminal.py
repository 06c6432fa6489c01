"""Tables on the terminal. Users' names are always plain text, never markup."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gpu_narp.files import printable
from gpu_narp.layout import cell_text
from gpu_narp.reports.wording import audit_sentence, criterion_sentence, reduction_sentence, verdict_sentence
from gpu_narp.results import Results
from gpu_narp.results.overview import reserve_pct
from gpu_narp.results.places import with_pool
from gpu_narp.results.records import Overview
from gpu_narp.results.tables import headline, headline_indices, percentile_rows, readable_use_rows, riskiest_weather

NARROWEST = 1000
MOST_WEATHER_YEARS = 8
MOST_STORES = 12  # beyond which only the files list them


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
    shown = [index.name for index in headline_indices(results) if index.has_causes]
    groups = list(results.pool.by_cause.items())
    groups += [(f"load at z = {level.z:+g}", level) for level in results.pool.by_level]
    rows = [(what, *(own[name] for name in shown)) for what, own in groups]
    print_table([("Pool", *map(results.study.period.heading, shown)), *rows])
    if results.weather_years:
        print_table(riskiest_weather(results, MOST_WEATHER_YEARS))
    pool = results.pool
    if "event_duration" in pool.percentiles:
        print_table(percentile_rows(pool))
    if 1 < len(given := list(readable_use_rows(results))) <= 1 + MOST_STORES:
        print_table(given)
    if pool.cost:
        say(f"Expected cost of lost load: {pool.cost}.")
    if pool.unrepaid and pool.unrepaid.mean:
        say(f"Of the EUE, {pool.unrepaid} is borrowed load that was not repaid in time.")
    if pool.events and pool.events.mean:
        say(f"Loss events: {pool.events}, each of {pool.event_duration} and {pool.event_size}.")
    state = "converged" if results.converged else "not converged"
    engine = results.engine or results.backend
    say(f"{results.years:,} years, {state}; seed {results.seed}; {engine} engine. ± is one standard error.")
    if results.audit:
        say(audit_sentence(results))
    if results.variance_reduction:
        say(reduction_sentence(results))
    say(verdict_sentence(results, results.verdict), "bold")
    for verdict in results.criteria:
        say(criterion_sentence(results, verdict), "bold")


def area_rows(study: Overview) -> Iterator[Sequence[Any]]:
    """A table of what each area holds."""

    def percent(reserve: float | None, peak_mw: float) -> str:
        return "no load" if not peak_mw else "" if reserve is None else f"{reserve:,.1f}%"

    yield "Area", "Peak, MW", "Units", "Capacity, MW", "Storage, MW", "Reserve", "At the net peak"
    for name, area in study.areas.items():
        reserves = (percent(reserve, area.peak_mw) for reserve in (area.reserve_pct, area.net_peak_reserve_pct))
        yield name, area.peak_mw, area.units, area.installed_mw, area.storage_mw, *reserves
    if len(areas := study.areas.values()) > 1:
        units, installed, storage = (
            sum(getattr(area, name) for area in areas) for name in ("units", "installed_mw", "storage_mw")
        )
        of_pool = reserve_pct(installed, study.pool_peak_mw), study.pool_net_peak_reserve_pct
        reserves = (percent(reserve, study.pool_peak_mw) for reserve in of_pool)
        yield (
            with_pool(dict.fromkeys(study.areas), None)[-1][0],
            study.pool_peak_mw,
            units,
            installed,
            storage,
            *reserves,
        )

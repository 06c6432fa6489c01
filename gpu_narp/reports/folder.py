"""The files that `--out` writes."""

import io
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.errors import listed, log
from gpu_narp.files import csv_text, write_whole
from gpu_narp.formats.workbook import workbook_bytes
from gpu_narp.layout import TableRows, frame_of, tidy
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.run import RESULTS_FILE
from gpu_narp.results.tables import TABLES
from gpu_narp.study import Study

TEXT_FILE, HTML_FILE, WORKBOOK_FILE = "output.txt", "report.html", "results.xlsx"
EVENTS_FILE, WORST_EVENT_FILE = "events.csv", "worst_event.json"
MOST_ROWS_IN_WORKBOOK = 200_000  # of a table; more would take minutes to write and to open
TABLE_SUFFIXES = (".csv", ".parquet")
RUN_FILES = (
    RESULTS_FILE,
    TEXT_FILE,
    HTML_FILE,
    WORKBOOK_FILE,
    EVENTS_FILE,
    WORST_EVENT_FILE,
    *(name + suffix for name in TABLES for suffix in TABLE_SUFFIXES),
)


def write_tables(folder: Path, tables: Mapping[str, TableRows], workbook: str) -> None:
    """Each as CSV, as a sheet of a workbook, and as Parquet if pyarrow is installed. One with no rows is left out."""
    tidied = {name: tidy(rows) for name, rows in tables.items()}
    if too_long := [name for name, table in tidied.items() if len(table) > MOST_ROWS_IN_WORKBOOK]:
        log.warning("%s leaves out %s, which is too long. See the CSV file.", workbook, listed(too_long))
    sheets = {name: table for name, table in tidied.items() if 1 < len(table) <= MOST_ROWS_IN_WORKBOOK}
    write_whole(folder / workbook, workbook_bytes(sheets))
    for name, table in tidied.items():
        contents: dict[str, bytes | str] = {".csv": csv_text(table)} if len(table) > 1 else {}
        if contents and find_spec("pyarrow"):
            frame_of({name: table}, name).to_parquet(parquet := io.BytesIO(), index=False)
            contents[".parquet"] = parquet.getvalue()
        for suffix in TABLE_SUFFIXES:
            if suffix in contents:
                write_whole(folder / (name + suffix), contents[suffix])
            else:
                (folder / (name + suffix)).unlink(missing_ok=True)


def saved_worst_event(folder: Path, results: Results) -> Replay | None:
    """The replay that was saved with these results, if it is still there."""
    try:
        replay = Replay.model_validate_json((folder / WORST_EVENT_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    return replay if results.events and replay.event in results.events.worst and replay.seed == results.seed else None


def write_events(folder: Path, events: TableRows | None, worst: Replay | None) -> None:
    """Write the list of events and the replay of the worst, or remove those of an earlier run."""
    for name, content in ((EVENTS_FILE, events and csv_text(events)), (WORST_EVENT_FILE, worst and worst.to_json())):
        if isinstance(content, str):
            write_whole(folder / name, content)
        else:
            (folder / name).unlink(missing_ok=True)


def write_html(folder: Path, results: Results, criterion_days: float | None = None) -> Path:
    """Write report.html, and give its path."""
    from gpu_narp.reports.html import html_report

    write_whole(folder / HTML_FILE, html_report(results, criterion_days, saved_worst_event(folder, results)))
    return folder / HTML_FILE


def write_run(folder: Path, results: Results, study: Study) -> None:
    """Write all the files of a run but its events and its checkpoint."""
    write_whole(folder / RESULTS_FILE, results.to_json() + "\n")
    write_whole(folder / TEXT_FILE, narp_report(results, study))
    write_tables(folder, {name: rows(results) for name, rows in TABLES.items()}, WORKBOOK_FILE)
    write_html(folder, results)

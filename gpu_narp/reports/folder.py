"""The files that `--out` writes."""

import io
import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path

from gpu_narp.analyses.common.answer import Answer
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.errors import listed, log, refusal
from gpu_narp.files import claim_folder, csv_text, write_whole
from gpu_narp.formats.tables.workbook import workbook_bytes
from gpu_narp.layout import TableRows, frame_of, tidy
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.run import RESULTS_FILE
from gpu_narp.results.tables import TABLES
from gpu_narp.study import Study

TEXT_FILE, HTML_FILE, WORKBOOK_FILE = "output.txt", "report.html", "results.xlsx"
EVENTS_FILE, WORST_EVENT_FILE = "events.csv", "worst_event.json"
MAX_ROWS_IN_WORKBOOK = 200_000  # of a table; more would take minutes to write and to open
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
    if too_long := [name for name, table in tidied.items() if len(table) > MAX_ROWS_IN_WORKBOOK]:
        log.warning("%s leaves out %s, which is too long. See the CSV file.", workbook, listed(too_long))
    sheets = {name: table for name, table in tidied.items() if 1 < len(table) <= MAX_ROWS_IN_WORKBOOK}
    write_whole(folder / workbook, workbook_bytes(sheets))
    for name, table in tidied.items():
        contents: dict[str, bytes | str] = {".csv": csv_text(table)} if len(table) > 1 else {}
        if contents and find_spec("pyarrow"):
            parquet = io.BytesIO()
            frame_of({name: table}, name).to_parquet(parquet, index=False)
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


def write_html(folder: Path, results: Results, criterion_days: float | None = None, command: str | None = None) -> Path:
    """Write report.html, and give its path."""
    from gpu_narp.reports.html import html_report

    write_whole(folder / HTML_FILE, html_report(results, criterion_days, saved_worst_event(folder, results), command))
    return folder / HTML_FILE


def _write_results(folder: Path, results: Results, command: str | None = None) -> Path:
    write_whole(folder / RESULTS_FILE, results.to_json() + "\n")
    write_tables(folder, {name: rows(results) for name, rows in TABLES.items()}, WORKBOOK_FILE)
    return write_html(folder, results, command=command)


def write_run(folder: Path, results: Results, study: Study) -> None:
    """Write all the files of a run but its events and its checkpoint."""
    _write_results(folder, results)
    write_whole(folder / TEXT_FILE, narp_report(results, study))


def answer_files(command: str) -> list[str]:
    """The files that are named after an analysis: its JSON, its workbook and its report."""
    return [f"{command}.{suffix}" for suffix in ("json", "xlsx", "html")]


def save_results(
    answer: Results | Answer, folder: str | os.PathLike[str], *, overwrite: bool = False, command: str | None = None
) -> Path:
    """Write results, or the answer of an analysis, as `--out` does: JSON, tables, a workbook and a report.

    Args:
        answer: what `assess`, `load_results` or an analysis returned.
        folder: it is made if need be.
        overwrite: replace files that are there.
        command: the one that the report gives for repeating it.

    Returns:
        The path of the report.

    Raises:
        InputError: for a folder that is taken or cannot be written to.
    """
    from gpu_narp.reports.answer_figures import FIGURES_OF_ANSWERS
    from gpu_narp.reports.figures import plot
    from gpu_narp.reports.html import answer_report

    folder = Path(folder)
    if isinstance(answer, Results):
        claim_folder(folder, RUN_FILES, overwrite)
        return _write_results(folder, answer, command)
    if not isinstance(answer, Answer):
        raise refusal(f"a {type(answer).__name__} is no result", "Give what `assess` or an analysis returned")
    (json_file, workbook, report), tables = answer_files(answer.command), answer.tables()
    claim_folder(folder, [json_file, workbook, report, *(f"{table}.csv" for table in tables)], overwrite)
    write_whole(folder / json_file, answer.to_json() + "\n")
    write_tables(folder, tables, workbook)
    if type(answer) in FIGURES_OF_ANSWERS:
        image = io.BytesIO()
        plot(answer).savefig(image, format="png", dpi=150)
        write_whole(folder / f"{answer.command}.png", image.getvalue())
    write_whole(folder / report, answer_report(answer, command))
    return folder / report

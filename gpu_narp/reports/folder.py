"""The files that `--out` writes."""

import io
import os
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpu_narp.analyses.common.answer import Answer, heading
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.errors import listed, log, refusal
from gpu_narp.files import claim_folder, csv_text, write_together, write_whole
from gpu_narp.folder_lock import locked_folder
from gpu_narp.formats.tables.sheet_writing import workbook_bytes
from gpu_narp.indices import Period
from gpu_narp.layout import TableRows, frame_of, tidy
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.reports.readable_sheets import add_sheets_of_answer, add_sheets_of_run
from gpu_narp.results import Results, load_results
from gpu_narp.results.run import CHECKPOINT_FILE, EVENTS_FILE, RESULTS_FILE, holds_results_of
from gpu_narp.results.tables import TABLES
from gpu_narp.study import Study

TEXT_FILE, HTML_FILE, WORKBOOK_FILE = "output.txt", "report.html", "results.xlsx"
WORST_EVENT_FILE = "worst_event.json"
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


Contents = dict[str, bytes | str | None]  # by the name of the file; None for one that is to be removed


def _meaning(period: Period, key: str) -> str:
    """What the header of a tidy table stands for."""
    stem = key.removesuffix("stderr").rstrip("_")
    if stem == key:
        return heading(key, period)
    return f"The standard error of: {heading(stem, period)}" if stem else "The standard error of the mean"


def _table_files(
    tables: Mapping[str, TableRows], workbook: str, period: Period, for_people: Callable[[Any], None]
) -> Contents:
    """Each as CSV, as a sheet of a workbook, and as Parquet if pyarrow is installed. One with no rows is left out."""
    tidied = {name: tidy(rows) for name, rows in tables.items()}
    if too_long := [name for name, table in tidied.items() if len(table) > MAX_ROWS_IN_WORKBOOK]:
        log.warning("%s leaves out %s, which is too long. See the CSV file.", workbook, listed(too_long))
    sheets = {name: table for name, table in tidied.items() if 1 < len(table) <= MAX_ROWS_IN_WORKBOOK}
    contents: Contents = {workbook: workbook_bytes(sheets, for_people, partial(_meaning, period))}
    for name, table in tidied.items():
        has_rows = len(table) > 1
        contents[f"{name}.csv"] = csv_text(table) if has_rows else None
        has_parquet = has_rows and find_spec("pyarrow")
        contents[f"{name}.parquet"] = frame_of({name: table}, name).to_parquet(index=False) if has_parquet else None
    return contents


def saved_worst_event(folder: Path, results: Results) -> Replay | None:
    """The replay that was saved with these results, if it is still there."""
    try:
        replay = Replay.model_validate_json((folder / WORST_EVENT_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    return replay if results.events and replay.event in results.events.worst and replay.seed == results.seed else None


def rebuild_html(path: Path, criterion_days: float | None) -> Path:
    """Write report.html from the results in a folder or a file and the analyses beside them, and give its path."""
    from gpu_narp.reports.html import analyses_report, html_report
    from gpu_narp.reports.saved_answers import saved_answers

    folder = path if path.is_dir() else path.parent
    if not path.exists():
        load_results(path)  # which says what is missing, before the lock would make a folder
    with locked_folder(folder):
        analyses = saved_answers(folder)
        has_run = not path.is_dir() or any((folder / name).exists() for name in (RESULTS_FILE, CHECKPOINT_FILE))
        if analyses and not has_run:
            page = analyses_report(analyses)
        else:
            results = load_results(path)
            page = html_report(results, criterion_days, saved_worst_event(folder, results), None, analyses)
        write_whole(folder / HTML_FILE, page)
    return folder / HTML_FILE


def _result_files(results: Results, worst: Replay | None, command: str | None = None) -> Contents:
    from gpu_narp.reports.html import html_report

    tables = _table_files(
        {name: rows(results) for name, rows in TABLES.items()},
        WORKBOOK_FILE,
        results.study.period,
        partial(add_sheets_of_run, results),
    )
    return {RESULTS_FILE: results.to_json() + "\n", **tables, HTML_FILE: html_report(results, None, worst, command)}


def _events_text(results: Results) -> str | None:
    events = results.event_rows()
    return None if events is None else csv_text(events)


def write_run(folder: Path, results: Results, study: Study, worst: Replay | None) -> None:
    """Write all the files of a run but its checkpoint."""
    of_study = {
        TEXT_FILE: narp_report(results, study),
        EVENTS_FILE: _events_text(results),
        WORST_EVENT_FILE: None if worst is None else worst.to_json(),
    }
    write_together(folder, _result_files(results, worst) | of_study)


def _save_run(results: Results, folder: Path, overwrite: bool, command: str | None) -> Path:
    """What only a run can write is kept if it is of these very results, and else removed."""
    with locked_folder(folder):
        claim_folder(folder, (*RUN_FILES, CHECKPOINT_FILE), overwrite)
        contents = _result_files(results, saved_worst_event(folder, results), command)
        if not holds_results_of(folder, results.fingerprint, results.seed, results.years):
            contents |= dict.fromkeys((TEXT_FILE, WORST_EVENT_FILE, CHECKPOINT_FILE))
            contents[EVENTS_FILE] = _events_text(results)
        write_together(folder, contents)
    return folder / HTML_FILE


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
        return _save_run(answer, folder, overwrite, command)
    if not isinstance(answer, Answer):
        raise refusal(f"a {type(answer).__name__} is no result", "Give what `assess` or an analysis returned")
    (json_file, workbook, report), tables = answer_files(answer.command), answer.tables()
    contents: Contents = {
        json_file: answer.to_json() + "\n",
        **_table_files(tables, workbook, answer.period, partial(add_sheets_of_answer, answer)),
    }
    if type(answer) in FIGURES_OF_ANSWERS:
        image = io.BytesIO()
        plot(answer).savefig(image, format="png", dpi=150)
        contents[f"{answer.command}.png"] = image.getvalue()
    contents[report] = answer_report(answer, command)
    with locked_folder(folder, answer.command):
        claim_folder(folder, [json_file, workbook, report, *(f"{table}.csv" for table in tables)], overwrite)
        write_together(folder, contents)
    return folder / report

"""The files that `--out` writes."""

import io
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpu_narp.files import csv_text, write_whole
from gpu_narp.layout import frame_of, tidy
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results import Results
from gpu_narp.results.run import RESULTS_FILE
from gpu_narp.results.tables import TABLES
from gpu_narp.study import Study

TEXT_FILE, HTML_FILE = "output.txt", "report.html"
TABLE_SUFFIXES = (".csv", ".parquet")
RUN_FILES = (RESULTS_FILE, TEXT_FILE, HTML_FILE, *(name + suffix for name in TABLES for suffix in TABLE_SUFFIXES))


def write_tables(folder: Path, tables: Mapping[str, Iterable[Sequence[Any]]]) -> None:
    """Each as CSV, and as Parquet if pyarrow is installed. A table with no rows has no file."""
    for name, rows in tables.items():
        table = tidy(rows)
        contents: dict[str, bytes | str] = {".csv": csv_text(table)} if len(table) > 1 else {}
        if contents and find_spec("pyarrow"):
            frame_of({name: table}, name).to_parquet(parquet := io.BytesIO(), index=False)
            contents[".parquet"] = parquet.getvalue()
        for suffix in TABLE_SUFFIXES:
            if suffix in contents:
                write_whole(folder / (name + suffix), contents[suffix])
            else:
                (folder / (name + suffix)).unlink(missing_ok=True)


def write_html(folder: Path, results: Results, criterion_days: float | None = None) -> Path:
    """Write report.html, and give its path."""
    from gpu_narp.reports.html import html_report

    write_whole(folder / HTML_FILE, html_report(results, criterion_days))
    return folder / HTML_FILE


def write_run(folder: Path, results: Results, study: Study) -> None:
    """Write all the files of a run but its checkpoint."""
    write_whole(folder / RESULTS_FILE, results.to_json() + "\n")
    write_whole(folder / TEXT_FILE, narp_report(results, study))
    write_tables(folder, {name: rows(results) for name, rows in TABLES.items()})
    write_html(folder, results)

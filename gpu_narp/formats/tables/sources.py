"""Where a table comes from. A sheet or a Parquet file becomes CSV text, so that one reader serves all three."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_narp.errors import refusal
from gpu_narp.formats.tables.cell_marks import cell_name
from gpu_narp.formats.tables.parquet import ParquetTable
from gpu_narp.formats.tables.text import read_text
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES, Percentage, Sheets, Workbook, cell_text, is_workbook
from gpu_narp.study.limits import MAX_ROWS

TEXT_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
TABLE_SUFFIXES = (*TEXT_TABLE_SUFFIXES, *WORKBOOK_SUFFIXES, ".parquet")
DELIMITERS = ",;\t"


def cell_label(label: str, column: int, line: int) -> str:
    """A header with the cell of a sheet. Columns count from 0."""
    return f"{label} (cell {cell_name(column, line)})".strip()


@dataclass(frozen=True)
class Source:
    """The text of a table, and the name by which messages know it."""

    name: str
    text: str
    delimiters: str = DELIMITERS  # that it may use
    is_sheet: bool = False
    percentages: frozenset[tuple[int, int]] = frozenset()  # the line and column of each cell that is shown as one
    by_column: ParquetTable | None = None  # a large table, of which the text has only the first rows

    def field(self, label: str, column: int, line: int) -> str:
        """How a message names a cell."""
        return cell_label(label, column, line) if self.is_sheet else label


def _as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
    return text.getvalue()


def sheet_source(book: Sheets, sheet: str | None = None) -> Source:
    """A sheet of a workbook: by default the first that holds anything."""
    name, rows = book.sheet(sheet)
    cells = ((line, at, cell) for line, row in enumerate(rows, 1) for at, cell in enumerate(row))
    percentages = frozenset((line, at) for line, at, cell in cells if isinstance(cell, Percentage))
    return Source(f"{book.path}, sheet {name}", _as_csv(rows), ",", True, percentages)


def _parquet_source(path: Path, is_series: bool) -> Source:
    table = ParquetTable(path)
    if is_series and table.is_read_by_column():
        return Source(str(path), table.head_text, ",", by_column=table)
    if not is_series and table.row_count > MAX_ROWS:
        raise refusal(f"it has {table.row_count:,} rows, above the limit of {MAX_ROWS:,}", "Use a smaller study", path)
    return Source(str(path), table.text(), ",")


def open_source(path: Path, encoding: str | None = None, is_series: bool = False) -> Source:
    """A table in a file of any kind. Only a reader of series can take one that is `by_column`."""
    if is_workbook(path):
        return sheet_source(Workbook(path))
    if path.suffix.lower() == ".parquet":
        return _parquet_source(path, is_series)
    return Source(str(path), read_text(path, encoding=encoding))

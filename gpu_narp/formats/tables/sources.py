"""Where a table comes from. A sheet or a Parquet file becomes CSV text, so that one reader serves all three."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_narp.errors import InputError, refusal
from gpu_narp.formats.tables.text import check_size, read_text
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES, Percentage, Workbook, cell_name, cell_text, is_workbook
from gpu_narp.study.limits import MAX_FILE_BYTES, MAX_SERIES_VALUES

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

    def field(self, label: str, column: int, line: int) -> str:
        """How a message names a cell."""
        return cell_label(label, column, line) if self.is_sheet else label


def _as_csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell_text, row) for row in rows)
    return text.getvalue()


def sheet_source(book: Workbook, sheet: str | None = None) -> Source:
    """A sheet of a workbook: by default the first that holds anything."""
    name, rows = book.sheet(sheet)
    cells = ((line, at, cell) for line, row in enumerate(rows, 1) for at, cell in enumerate(row))
    percentages = frozenset((line, at) for line, at, cell in cells if isinstance(cell, Percentage))
    return Source(f"{book.path}, sheet {name}", _as_csv(rows), ",", True, percentages)


def _parquet_source(path: Path) -> Source:
    try:
        from pyarrow import parquet
    except ImportError:
        raise refusal("Parquet needs pyarrow", 'Run pip install ".[parquet]" in the gpu-narp folder', path) from None
    check_size(path)
    try:
        about = parquet.read_metadata(path)
        unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        if unpacked > MAX_FILE_BYTES or about.num_rows * about.num_columns > MAX_SERIES_VALUES:
            limits = f"{MAX_FILE_BYTES >> 20} MB or {MAX_SERIES_VALUES:,} values"
            raise refusal(f"unpacked, it is larger than the limit of {limits}", "Keep only what the study uses", path)
        frame = parquet.read_table(path).to_pandas()
        has_labels = frame.index.dtype.kind != "i" or frame.index.name is not None
        text = frame.to_csv(index=has_labels, lineterminator="\n")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Arrow, pandas and the JSON in the metadata each report damage in their own way
        raise refusal(f"this is not a whole Parquet file ({error})", "Save it again", path) from None
    return Source(str(path), text, ",")


def open_source(path: Path, encoding: str | None = None) -> Source:
    """A table in a file of any kind."""
    if is_workbook(path):
        return sheet_source(Workbook(path))
    if path.suffix.lower() == ".parquet":
        return _parquet_source(path)
    return Source(str(path), read_text(path, encoding=encoding))

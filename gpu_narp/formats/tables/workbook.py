"""Spreadsheet workbooks: read with calamine, and written with XlsxWriter."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any, Protocol

from gpu_narp.errors import InputError, refusal, suggest
from gpu_narp.formats.tables.cell_marks import Marks, marks_of
from gpu_narp.formats.tables.sheet_sizes import check_sheet, check_workbook
from gpu_narp.formats.tables.text import check_size
from gpu_narp.study.fields import fold

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
WORKBOOK_SIGNATURES = (b"PK", b"\xd0\xcf")
LARGEST_EXACT_INTEGER = 2**53


def cell_text(value: object) -> str:
    """A cell's value as it would be typed, on one line."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < LARGEST_EXACT_INTEGER else repr(value)
    if isinstance(value, timedelta):
        return "{:02}:{:02}".format(*divmod(round(value / timedelta(minutes=1)), 60))
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="seconds")
    return " ".join(str(value).split())


def is_workbook(path: Path) -> bool:
    """By its name, unless it holds text. Some operators publish tab-separated text as .xls."""
    if path.suffix.lower() not in WORKBOOK_SUFFIXES:
        return False
    check_size(path)
    with path.open("rb") as file:
        start = file.read(1000)
    is_text = not start.startswith(WORKBOOK_SIGNATURES) and b"\n" in start and re.search(rb"[\t;,]", start)
    return not is_text or start.lstrip().startswith(b"<")


class Percentage(float):
    """The value of a cell that is shown as a percentage: 0.05 for 5%."""


def _mark(rows: list[list[Any]], marks: Marks) -> None:
    for row, column in marks.percentages:
        if row < len(rows) and column < len(rows[row]) and isinstance(rows[row][column], float):
            rows[row][column] = Percentage(rows[row][column])
    if not marks.errors:
        return
    height, width = (1 + max(cell[axis] for cell in marks.errors) for axis in (0, 1))
    width = max(width, len(rows[0]) if rows else 0)
    rows += [[] for _ in range(height - len(rows))]
    for cells in rows:
        cells += [""] * (width - len(cells))
    for (row, column), text in marks.errors.items():
        rows[row][column] = text


class Sheets(Protocol):
    """A workbook, or what stands in for one."""

    path: Path
    names: dict[str, str]  # by their folded forms

    def sheet(self, name: str | None) -> tuple[str, list[list[Any]]]:
        """The name and the cells of one."""


class Workbook:
    """An open workbook."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self.path = path
        check_size(path)
        with self._reading():
            check_workbook(path)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))
        self.names: dict[str, str] = {}  # by folded name, with the visible sheets first
        for sheet in sorted(self._book.sheets_metadata, key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible):
            self.names.setdefault(fold(sheet.name), sheet.name)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, MemoryError):
            raise
        except BaseException as error:  # a panic in calamine is no Exception
            remedy = "Save it again, with no password"
            raise refusal(f"this is not a whole workbook ({str(error)[:80]})", remedy, self.path) from None

    def sheet(self, name: str | None) -> tuple[str, list[list[Any]]]:
        """The spelling and the rows of a sheet, from cell A1. With no name, the first that holds anything.

        An error is given as its text, such as "#N/A", and a number that is shown as a percentage as a `Percentage`.
        """
        if name is not None and fold(name) not in self.names:
            raise refusal(f"there is no sheet '{name}'", suggest(name, self.names.values()), self.path)
        for spelling in self.names.values() if name is None else [self.names[fold(name)]]:
            with self._reading():
                check_sheet(self.path, spelling)
                rows = self._book.get_sheet_by_name(spelling).to_python(skip_empty_area=False)
                _mark(rows, marks_of(self.path, spelling))
            if rows or name is not None:
                return spelling, rows
        raise refusal("the workbook is empty", "Restore its content", self.path)

"""Writes tables as the sheets of a workbook."""

import io
from collections.abc import Callable, Mapping
from typing import Any

from gpu_narp.errors import refusal
from gpu_narp.formats.tables.workbook import LARGEST_EXACT_INTEGER
from gpu_narp.layout import TableRows

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1_048_576, 16_384
NARROWEST, WIDEST = 10, 60


def write_cell(sheet: Any, row: int, column: int, value: object, style: Any = None) -> None:
    """Text is written as text, so that no name becomes a formula, a number or a link."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, float) or (isinstance(value, int) and abs(value) < LARGEST_EXACT_INTEGER):
        sheet.write_number(row, column, value, style)
    elif value is not None:
        sheet.write_string(row, column, str(value), style)


def workbook_bytes(
    tables: Mapping[str, TableRows],
    first_sheets: Callable[[Any], None] | None = None,
    meaning_of: Callable[[str], str] | None = None,
) -> bytes:
    """An .xlsx file with a sheet for each table. Raises InputError for a table that no sheet can hold.

    `first_sheets` adds sheets of its own to the book, and `meaning_of` gives a note for each header.
    """
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        if first_sheets is not None:
            first_sheets(book)
        bold = book.add_format({"bold": True})
        for name, rows in tables.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            widths: dict[int, int] = {}
            for row, cells in enumerate(rows):
                if row >= MAX_SHEET_ROWS or len(cells) > MAX_SHEET_COLUMNS:
                    raise refusal(f"the table '{name}' is too large for a sheet", "Keep the study in a folder")
                for column, value in enumerate(cells):
                    write_cell(sheet, row, column, value, None if row else bold)
                    if not row and meaning_of is not None:
                        sheet.write_comment(row, column, meaning_of(value))
                    if isinstance(value, str):
                        widths[column] = max(widths.get(column, NARROWEST), len(value) + 2)
            for column, width in widths.items():
                sheet.set_column(column, column, min(width, WIDEST))
    return content.getvalue()

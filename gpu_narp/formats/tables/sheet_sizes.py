"""Measures the sheets of a workbook before they are read.

A sheet is read as a full rectangle, however few of its cells hold anything, and a file can state a repeated cell or
text only once. So a few kB can stand for gigabytes.
"""

import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from gpu_narp.errors import refusal
from gpu_narp.formats.tables.cell_marks import Cell, cell_name, cell_of, open_xls, xlsx_sheet
from gpu_narp.study.limits import MAX_FILE_BYTES, MAX_SERIES_VALUES, MAX_SPARSE_CELLS

XLS_SIGNATURE = b"\xd0\xcf"
MIN_STATED_SHARE = 0.1  # of the cells that a large sheet spans
XLSX_ROW_OR_CELL = re.compile(rb"""<(?:\w+:)?(row|c)(?=[\s/>])(?:[^>]*?\sr=["']([A-Z]{0,7}\d{1,10})["'])?[^>]*?(/?)>""")
XLSX_SHARED_TEXT = re.compile(rb"""\st=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d{1,10})<""")
XLSX_TEXT_START = re.compile(rb"<(?:\w+:)?si[\s/>]")


@dataclass
class Extent:
    """Of the cells of a sheet that hold anything."""

    name: str
    lowest: Cell = (-1, -1)
    rightmost: Cell = (-1, -1)
    stated: int = 0  # cells that the file gives one by one
    filled: int = 0
    letters: int = 0

    def add(self, last: Cell, count: int = 1, letters: int = 0) -> None:
        """Some like cells that the file states once, which end with the `last`."""
        self.lowest = max(self.lowest, last)
        if last[1] > self.rightmost[1]:
            self.rightmost = last
        self.stated += 1
        self.filled += count
        self.letters += count * letters

    @property
    def spanned(self) -> int:
        """The cells of its rectangle."""
        return (self.lowest[0] + 1) * (self.rightmost[1] + 1)


def _check(path: Path, sheets: list[Extent]) -> None:
    """Of sheets that are read together."""
    if not sheets:
        return
    largest, spanned = max(sheets, key=lambda sheet: sheet.spanned), sum(sheet.spanned for sheet in sheets)
    place = f"{path}, sheet {largest.name}"
    ends = " and ".join(
        dict.fromkeys(cell_name(column, row + 1) for row, column in (largest.lowest, largest.rightmost))
    )
    if spanned > MAX_SPARSE_CELLS and sum(sheet.stated for sheet in sheets) < MIN_STATED_SHARE * spanned:
        if largest.filled > largest.spanned / 2:
            cause = f"a few cells are repeated as far as {ends}, so that the sheets have {spanned:,} cells"
            raise refusal(cause, "Delete the repeated rows or columns", place)
        cause = f"it reaches to cell {ends}, so the sheets span {spanned:,} cells, nearly all of them empty"
        raise refusal(cause, "Delete what lies far below or to the right of its table", place)
    if spanned > MAX_SERIES_VALUES:
        cause = f"it reaches to cell {ends}, so the sheets span {spanned:,} cells, above {MAX_SERIES_VALUES:,}"
        raise refusal(cause, "Keep long series in CSV or Parquet files", place)
    if (letters := sum(sheet.letters for sheet in sheets)) > MAX_FILE_BYTES:
        cause = f"its text comes to {letters >> 20:,} MB, but the limit is {MAX_FILE_BYTES >> 20} MB"
        raise refusal(cause, "Delete the long text that is repeated", place)


class _OdsExtents:
    """Follows the elements of an OpenDocument file as they are parsed."""

    def __init__(self) -> None:
        self.sheets: list[Extent] = []
        self._rows = self._columns = range(0)
        self._has_value, self._letters = False, 0

    def start(self, name: str, prefixed: dict[str, str]) -> None:
        attributes = {key.rpartition(":")[2]: value for key, value in prefixed.items()}

        def next_after(last: range, count_name: str) -> range:
            return range(last.stop, last.stop + max(int(attributes.get(count_name, 1)), 1))

        match name.rpartition(":")[2]:
            case "table":
                self.sheets.append(Extent(attributes.get("name", "")))
                self._rows = range(0)
            case "table-row":
                self._rows, self._columns = next_after(self._rows, "number-rows-repeated"), range(0)
            case "table-cell" | "covered-table-cell":
                self._columns = next_after(self._columns, "number-columns-repeated")
                self._has_value = any("value" in key or key == "formula" for key in attributes)
                self._letters = sum(len(attributes.get(key, "")) for key in ("string-value", "formula"))
            case "s":  # a run of spaces
                self._letters += int(attributes.get("c", 1))

    def text(self, letters: str) -> None:
        self._letters += len(letters)

    def end(self, name: str) -> None:
        if name.endswith("table-cell") and self._has_value:
            rows, columns = self._rows, self._columns
            count = (rows.stop - rows.start) * (columns.stop - columns.start)
            self.sheets[-1].add((rows.stop - 1, columns.stop - 1), count, self._letters)


def _of_ods(archive: zipfile.ZipFile) -> list[Extent]:
    extents, parser = _OdsExtents(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = extents.start, extents.end
    parser.CharacterDataHandler = extents.text
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return extents.sheets


def _of_xls(path: Path) -> list[Extent]:
    extents = []
    for sheet in open_xls(path, with_formats=False).sheets():
        extents.append(extent := Extent(sheet.name))
        for row in range(sheet.nrows):
            for column in (at for at, kind in enumerate(sheet.row_types(row)) if kind):
                extent.add((row, column), letters=len(str(sheet.cell_value(row, column))))
    return extents


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Extent:
    """A row or a cell with no name follows the one before."""
    xml, extent, row, column = xlsx_sheet(archive, sheet), Extent(sheet), -1, -1
    for found in XLSX_ROW_OR_CELL.finditer(xml):
        element, name, is_empty = found.groups()
        if element == b"row":
            row, column = cell_of(name)[0] if name else row + 1, -1
            continue
        row, column = cell_of(name) if name else (row, column + 1)
        if not is_empty:
            extent.add((row, column))
    if "xl/sharedStrings.xml" in archive.namelist():
        lengths = dict(enumerate(map(len, XLSX_TEXT_START.split(archive.read("xl/sharedStrings.xml"))[1:])))
        extent.letters = sum(lengths.get(int(found[1]), 0) for found in XLSX_SHARED_TEXT.finditer(xml))
    return extent


def check_workbook(path: Path) -> None:
    """Before it is opened, which reads all the sheets of an .xls or .ods file. Raises InputError if it is too large."""
    with path.open("rb") as file:
        signature = file.read(len(XLS_SIGNATURE))
    if signature == XLS_SIGNATURE:
        _check(path, _of_xls(path))
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if (size := sum(entry.file_size for entry in archive.infolist())) > MAX_FILE_BYTES:
                cause = f"unpacked, it has {size >> 20:,} MB, but the limit is {MAX_FILE_BYTES >> 20} MB"
                raise refusal(cause, "Keep long series in CSV files", path)
            if "content.xml" in archive.namelist():
                _check(path, _of_ods(archive))


def check_sheet(path: Path, sheet: str) -> None:
    """Before one sheet of an .xlsx file is read. The same."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                _check(path, [_of_xlsx(archive, sheet)])

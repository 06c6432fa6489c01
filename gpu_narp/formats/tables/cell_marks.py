"""What calamine does not tell of a sheet: the cells that hold an error, and those that are shown as a percentage."""

import io
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from xml.etree import ElementTree

from gpu_narp.formats.tables.cells import NOT_CALCULATED, SHEET_ERROR

Cell = tuple[int, int]  # its row and column, from 0

BUILT_IN_PERCENT_FORMATS = ("9", "10")
MAX_REPEATS = 2**14
XLSX_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>", re.DOTALL)
XLSX_ATTRIBUTE = re.compile(rb"""\b([rst])=["']([^"']*)""")
XLSX_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
XLSX_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
XLSX_ERROR = re.compile(rb"""\bt=["']e["']""")


class Marks(NamedTuple):
    """Of one sheet."""

    errors: dict[Cell, str]
    percentages: set[Cell]


def _shows_percent(number_format: str) -> bool:
    """A sign in quotes or after a backslash is mere text, and does not multiply by 100."""
    return "%" in re.sub(r'"[^"]*"|\\.', "", number_format)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> list[ElementTree.Element]:
    return ElementTree.fromstring(archive.read(part)).findall(f".//{{*}}{tag}") if part in archive.namelist() else []


def _percent_styles(archive: zipfile.ZipFile) -> set[bytes]:
    formats = _elements(archive, "xl/styles.xml", "numFmt")
    own = {each.get("numFmtId") for each in formats if _shows_percent(each.get("formatCode", ""))}
    styles = enumerate(_elements(archive, "xl/styles.xml", "cellXfs/{*}xf"))
    return {b"%d" % number for number, style in styles if style.get("numFmtId") in (*own, *BUILT_IN_PERCENT_FORMATS)}


def cell_name(column: int, row: int) -> str:
    """Such as "C4". Columns count from 0, and rows from 1."""
    letters, left = "", column + 1
    while left:
        left, letter = divmod(left - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def cell_of(reference: bytes) -> Cell:
    """From a name such as b"C4"."""
    letters = reference.rstrip(b"0123456789")
    column = sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
    return int(reference[len(letters) :]) - 1, column - 1


def xlsx_sheet(archive: zipfile.ZipFile, sheet: str) -> bytes:
    """The XML of a sheet."""
    link = next(
        _attributes(each)["id"] for each in _elements(archive, "xl/workbook.xml", "sheet") if each.get("name") == sheet
    )
    links = _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    return archive.read(str(PurePosixPath("xl", target)).lstrip("/"))


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Marks:
    xml, percent_styles = xlsx_sheet(archive, sheet), _percent_styles(archive)
    marks = Marks({}, set())
    if not (
        XLSX_ERROR.search(xml) or XLSX_FORMULA.search(xml) or any(b's="%s"' % own in xml for own in percent_styles)
    ):
        return marks
    for opening, content in (found.groups() for found in XLSX_CELL.finditer(xml)):
        attributes, value = dict(XLSX_ATTRIBUTE.findall(opening)), XLSX_VALUE.search(content)
        if b"r" not in attributes:
            continue
        if attributes.get(b"t") == b"e":
            marks.errors[cell_of(attributes[b"r"])] = value[1].decode() if value else NOT_CALCULATED
        elif value is None and attributes.get(b"t", b"n") == b"n" and XLSX_FORMULA.search(content):
            marks.errors[cell_of(attributes[b"r"])] = NOT_CALCULATED
        elif attributes.get(b"s") in percent_styles:
            marks.percentages.add(cell_of(attributes[b"r"]))
    return marks


def _repeated(elements: Any, count_name: str) -> Iterator[tuple[range, ElementTree.Element]]:
    """OpenDocument writes like rows or cells once, with their count."""
    first = 0
    for element in elements:
        count = int(_attributes(element).get(count_name, 1))
        yield range(first, first + min(count, MAX_REPEATS)), element
        first += count


def _of_ods(archive: zipfile.ZipFile, sheet: str) -> Marks:
    marks, xml = Marks({}, set()), archive.read("content.xml")
    if not any(sign in xml for sign in (b'"error"', b">#", b'"percentage"')):
        return marks
    table = next(each for each in _elements(archive, "content.xml", "table") if _attributes(each).get("name") == sheet)
    for rows, row in _repeated(table.findall(".//{*}table-row"), "number-rows-repeated"):
        for columns, cell in _repeated(row, "number-columns-repeated"):
            types = {value for name, value in cell.attrib.items() if _local(name) == "value-type"}
            cells = ((at, column) for at in rows for column in columns)
            text = "".join(cell.itertext()).strip()
            if "error" in types or SHEET_ERROR.fullmatch(text):  # not every program writes that type
                marks.errors.update(dict.fromkeys(cells, text if text.startswith("#") else "#VALUE!"))
            elif "percentage" in types:
                marks.percentages.update(cells)
    return marks


def open_xls(path: Path, with_formats: bool) -> Any:
    """With xlrd, whose rows end at their last cell."""
    import xlrd

    content = path.read_bytes()
    return xlrd.open_workbook(
        file_contents=content, formatting_info=with_formats, ragged_rows=True, logfile=io.StringIO()
    )


def _of_xls(path: Path, sheet: str) -> Marks:
    import xlrd

    book = open_xls(path, with_formats=True)
    formats = (getattr(book.format_map.get(style.format_key), "format_str", None) for style in book.xf_list)
    is_percent = [_shows_percent(own or "") for own in formats]
    marks = Marks({}, set())
    for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
        for column, cell in enumerate(cells):
            if cell.ctype == xlrd.XL_CELL_ERROR:
                marks.errors[row, column] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")
            elif cell.ctype == xlrd.XL_CELL_NUMBER and is_percent[cell.xf_index]:
                marks.percentages.add((row, column))
    return marks


def marks_of(path: Path, sheet: str) -> Marks:
    """For a workbook of any kind that is read."""
    with path.open("rb") as file:
        signature = file.read(2)
    if signature != b"PK" or not zipfile.is_zipfile(path):
        return _of_xls(path, sheet)
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return _of_ods(archive, sheet)
        return _of_xlsx(archive, sheet) if "xl/workbook.xml" in archive.namelist() else Marks({}, set())

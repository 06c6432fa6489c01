"""The settings of a native study: study.toml, or the rows of a workbook's settings sheet."""

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpu_narp.errors import refusal
from gpu_narp.formats.native.layout import FORMAT_VERSION, SETTINGS_SHEET
from gpu_narp.formats.tables.text import read_text
from gpu_narp.formats.tables.workbook import Workbook, cell_name

MAX_TOML_BYTES = 2**20
TEXT_KEYS = ("title", "convergence.area")


@dataclass(frozen=True)
class SettingsFile:
    """The content, and where each dotted key stands: its row (0 if it is not found) and how a message names it."""

    name: str
    content: dict[str, Any]
    place_of: Callable[[str], tuple[int, str]]

    def checked(self) -> "SettingsFile":
        """Itself, without the format version. Raises InputError unless this release reads that."""
        version = self.content.pop("format_version", None)
        if version != FORMAT_VERSION:
            is_newer = isinstance(version, int) and version > FORMAT_VERSION
            cause = (
                "the version is missing"
                if version is None
                else f"version {version!r} is not one that this release reads"
            )
            remedy = "Upgrade gpu-narp" if is_newer else f"Write format_version = {FORMAT_VERSION} at the top"
            raise refusal(cause, remedy, self.name, *self.place_of("format_version"))
        return self


def read_toml(path: Path) -> SettingsFile:
    """Read study.toml."""
    text = read_text(path)
    if len(text) > MAX_TOML_BYTES:
        raise refusal("the file is larger than the limit of 1 MB", "Keep data in the CSV tables", path)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise refusal(f"this is not valid TOML: {error}", "Mend that line; text needs double quotes", path) from None

    def place_of(key: str) -> tuple[int, str]:
        name = re.escape(next((part for part in reversed(key.split(".")) if not part.isdigit()), key))
        match = re.search(rf'^[ \t]*\[*"?{name}"?[ \t]*[=\]]', text, re.MULTILINE)
        return (text.count("\n", 0, match.start()) + 1 if match else 0), key

    return SettingsFile(str(path), content, place_of).checked()


def _setting(key: str, cell: Any) -> Any:
    """Text is read as TOML if it can be, which is how a cell holds a list."""
    value = int(cell) if isinstance(cell, float) and cell.is_integer() else cell
    if key in TEXT_KEYS:
        return str(value)
    try:
        return tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value
    except (ValueError, RecursionError):
        return value


def read_settings_sheet(book: Workbook) -> SettingsFile:
    """Read the sheet with a dotted key and its value in each row. An empty value takes the default."""
    sheet, rows = book.sheet(SETTINGS_SHEET)
    name, content, row_of = f"{book.path}, sheet {sheet}", dict[str, Any](), dict[str, int]()
    for row, cells in enumerate(rows, 1):
        key = str(cells[0]).strip()
        if len(cells) < 2 or cells[1] == "" or key.lower() == "key":
            continue
        *tables, last = key.split(".")
        table = content
        for step in tables:
            table = table.setdefault(step, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or last in table:
            raise refusal("the key is set twice", "Keep one of the rows", name, row, f"{key} (cell A{row})")
        table[last], row_of[key] = _setting(key, cells[1]), row

    def place_of(key: str) -> tuple[int, str]:
        row = next(
            (row for own, row in row_of.items() if f"{key}.".startswith(f"{own}.") or own.startswith(f"{key}.")), 0
        )
        return row, f"{key} (cell {cell_name(1, row)})" if row else key

    return SettingsFile(name, content, place_of).checked()

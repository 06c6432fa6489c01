"""The settings of a native study: study.toml, or the rows of a workbook's settings sheet."""

import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from gpu_narp.errors import refusal
from gpu_narp.formats.native.layout import FORMAT_VERSION, SETTINGS_SHEET
from gpu_narp.formats.series.timestamps import SPREADSHEET_EPOCH_DAY, as_datetime
from gpu_narp.formats.tables.cell_marks import cell_name
from gpu_narp.formats.tables.cells import BadCell, check_not_an_error
from gpu_narp.formats.tables.text import read_text
from gpu_narp.formats.tables.workbook import Sheets
from gpu_narp.study import Settings
from gpu_narp.study.settings import MINUTES_PER_DAY

MAX_KEY_PARTS = 16
TOO_DEEP = f"a key has more than {MAX_KEY_PARTS} parts", "Write the name of a setting, such as convergence.tolerance"
# Strings of the four kinds, and comments. One that is not closed ends with its line, or with the file.
TOML_TEXT = re.compile(
    r'"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'{3}.*?(?:'{3,5}|\Z)"
    r'|"(?:\\.|[^"\\\n])*+"?'
    r"|'[^'\n]*+'?"
    r"|#[^\n]*",
    re.DOTALL,
)
DEEP_KEY = re.compile(rf"(?<![\w-])(?:[\w-]++[ \t]*+\.[ \t]*+){{{MAX_KEY_PARTS}}}")
MAX_TOML_BYTES = 2**20
TEXT_KEYS = ("title", "convergence.area")
TOP_KEYS = {"format_version", "title", "files", "tables", *Settings.model_fields}


def _number_as_date(number: float) -> datetime | None:
    """A year, a spreadsheet's day number, or digits such as 20310701."""
    if number in range(1800, 2500):
        return datetime(int(number), 1, 1)
    if 2500 <= number < 10**6:
        return as_datetime(round((number + SPREADSHEET_EPOCH_DAY) * MINUTES_PER_DAY))
    try:
        return datetime.strptime(f"{number:.0f}", "%Y%m%d")
    except ValueError:
        return None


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
        if isinstance(start := self.content.get("start"), int | float) and (moment := _number_as_date(start)):
            self.content["start"] = moment
        return self


def _line_of_deep_key(toml: str) -> int | None:
    """The time and memory that parsing takes go with the square of a key's parts."""
    bare = TOML_TEXT.sub(lambda text: "text" + "\n" * text[0].count("\n"), toml)
    found = DEEP_KEY.search(bare)
    return bare.count("\n", 0, found.start()) + 1 if found else None


def read_toml(path: Path) -> SettingsFile:
    """Read study.toml. Without one, every setting is at its default."""
    if not path.exists():
        return SettingsFile(str(path), {}, lambda key: (0, key))
    text = read_text(path)
    if len(text) > MAX_TOML_BYTES:
        raise refusal("the file is larger than the limit of 1 MB", "Keep data in the CSV tables", path)
    if line := _line_of_deep_key(text):
        raise refusal(*TOO_DEEP, path, line)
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
    value = (int(cell) if cell.is_integer() else float(cell)) if isinstance(cell, float) else cell
    if key in TEXT_KEYS or _line_of_deep_key(str(value)):
        return str(value)
    try:
        return tomllib.loads(f"value = {value}")["value"] if isinstance(value, str) else value
    except (ValueError, RecursionError):
        return value


def _is_a_key(cell: Any) -> bool:
    return str(cell).strip().lower().partition(".")[0] in TOP_KEYS


def _layout(rows: list[list[Any]]) -> tuple[int, int, int]:
    """The first row of settings, and the columns of their keys and of their values. All count from 0."""
    for at, cells in enumerate(rows):
        words = [str(cell).strip().lower() for cell in cells]
        if "key" in words and "value" in words:
            return at + 1, words.index("key"), words.index("value")
    columns = list(zip(*rows, strict=True))
    key_column = max(range(len(columns)), key=lambda at: sum(map(_is_a_key, columns[at])), default=0)
    with_keys = [at for at, cells in enumerate(rows) if _is_a_key(cells[key_column])]
    versions = [rows[at] for at in with_keys if str(rows[at][key_column]).strip().lower() == "format_version"]
    with_version = [at for cells in versions for at, cell in enumerate(cells) if str(cell).strip() in ("1", "1.0")]
    beside = [at for at in (key_column + 1, key_column - 1) if 0 <= at < len(columns)]
    with_values = [at for at in beside if any(columns[at][row] != "" for row in with_keys)]
    return min(with_keys, default=0), key_column, [*with_version, *with_values, key_column + 1][0]


def read_settings_sheet(book: Sheets) -> SettingsFile:
    """Read the sheet with a dotted key and its value in each row. An empty value, or no sheet, gives the default."""
    if SETTINGS_SHEET not in book.names:
        return SettingsFile(str(book.path), {}, lambda key: (0, key))
    sheet, rows = book.sheet(SETTINGS_SHEET)
    name, content, row_of = f"{book.path}, sheet {sheet}", dict[str, Any](), dict[str, int]()
    first_row, key_column, value_column = _layout(rows)
    for row, cells in enumerate(rows, 1):
        key, value = str(cells[key_column]).strip(), cells[value_column] if value_column < len(cells) else ""
        if value == "" or key.lower() == "key" or (row <= first_row and not (_is_a_key(key) or "_" in key)):
            continue
        key = key if key.startswith("tables.") else key.lower()
        try:
            check_not_an_error(str(value))
        except BadCell as error:
            raise refusal(
                error.args[0], error.args[1], name, row, f"{key} (cell {cell_name(value_column, row)})"
            ) from None
        *tables, last = key.split(".")
        if len(tables) >= MAX_KEY_PARTS:
            raise refusal(*TOO_DEEP, name, row, f"cell {cell_name(key_column, row)}")
        table = content
        for step in tables:
            table = table.setdefault(step, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or last in table:
            raise refusal(
                "the key is set twice", "Keep one of the rows", name, row, f"{key} (cell {cell_name(key_column, row)})"
            )
        table[last], row_of[key] = _setting(key, value), row

    def place_of(key: str) -> tuple[int, str]:
        row = next(
            (row for own, row in row_of.items() if f"{key}.".startswith(f"{own}.") or own.startswith(f"{key}.")), 0
        )
        return row, f"{key} (cell {cell_name(value_column, row)})" if row else key

    return SettingsFile(name, {"format_version": FORMAT_VERSION} | content, place_of).checked()

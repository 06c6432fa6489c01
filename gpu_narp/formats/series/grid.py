"""The cells of a table of series, column by column, before anything is known of what they mean."""

import re
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from gpu_narp.errors import InputError, Problem, log, refusal
from gpu_narp.formats.series.parsed_columns import ParsedColumns
from gpu_narp.formats.series.timestamps import is_timestamp
from gpu_narp.formats.tables.cells import Decimals, clean_name
from gpu_narp.formats.tables.parquet import ParquetTable
from gpu_narp.formats.tables.sources import Source
from gpu_narp.formats.tables.table import first_lines, header_key, note, records
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.limits import MAX_SERIES_VALUES, MAX_STEPS

# Columns with these headers are never series.
DATE_HEADERS = ("timestamp", "datetime", "date", "timestamputc", "datetimeutc")
CLOCK_HEADERS = ("time", "hour", "step", "hourending")
WEATHER_HEADER = "weatheryear"
TIME_HEADERS = (*DATE_HEADERS, *CLOCK_HEADERS, WEATHER_HEADER)

DATA_CELL = re.compile(r"""[\s"']*[-+.,]?\d""")
NUMBER = re.compile(r"[-+]?[\d., ]*\d[.,]?([eE][-+]?\d+)?%?")
MISSING = frozenset(["", "n/a", "#n/a", "na", "n.a.", "nan", "null", "none", "nil", "n/e", "nd", "n/d", "n.d.", "?"])
MISSING |= {"-", "--", "–", "—", "missing", "empty", "no data", "nodata", "not available", "unavailable", "unknown"}
SUMMARY = re.compile(r"\s*(grand )?(totals?|summe?|average|avg|mean|max(imum)?|min(imum)?|peak)\b", re.IGNORECASE)
MAX_FOOTER_ROWS = 20
ROWS_AT_ONCE = 4096
KEPT_COLUMNS = 3  # of cells
LARGE_TEXT = 2**20  # characters
BETWEEN_CELLS = "\x1f"  # which no text file holds

Split = tuple[int, str, list[str]]  # the number of a line, a delimiter, and the cells that it gives


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.strip().lower() in MISSING


@dataclass(frozen=True)
class Grid:
    """Each column is kept as one string, which takes a tenth of the memory of its cells, or is parsed already."""

    source: Source
    header: list[str]
    header_line: int  # 0 if there is none
    lines: Array  # [row]
    columns: list[str] | ParsedColumns | ParquetTable
    decimals: Decimals
    first_columns: Array | None = None  # [row]: where its last cell stood in the file, if a file's row gave several
    has_a_25th_hour: bool = False  # the file had a row for each day, with a column for one
    _latest: dict[int, list[str]] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self, column: int) -> list[str]:
        """A column's cells, which must not be changed. Those of the time are asked for in each weather year."""
        if (cells := self._latest.pop(column, None)) is None:
            own = self.columns
            cells = own[column].split(BETWEEN_CELLS) if isinstance(own, list) else own.cells(column)
        self._latest[column] = cells
        if len(self._latest) > KEPT_COLUMNS:
            del self._latest[next(iter(self._latest))]
        return cells

    def joined(self, column: int) -> str:
        """The same, as one string."""
        return self.columns[column] if isinstance(self.columns, list) else BETWEEN_CELLS.join(self.cells(column))

    def is_numeric(self, column: int) -> bool:
        """Whether it is known already that all the cells of a column are finite numbers."""
        return not isinstance(self.columns, list) and self.columns.is_numeric(column)

    def numbers(self, column: int) -> Array | None:
        """The values of a column, if it `is_numeric`."""
        return None if isinstance(self.columns, list) or not self.is_numeric(column) else self.columns.numbers(column)

    @cached_property
    def title(self) -> str:
        """The lines above the header."""
        return "\n".join(self.source.text[: 2**21].split("\n", self.header_line)[: max(self.header_line - 1, 0)])

    def first_cells(self, column: int, count: int) -> list[str]:
        """Some cells from the top of a column."""
        if isinstance(self.columns, list):
            cells = self.columns[column][: 100 * count].split(BETWEEN_CELLS)
        else:
            cells = (
                [row[column] for row in self.columns.head] if count <= len(self.columns.head) else self.cells(column)
            )
        return [cell.strip() for cell in cells[:count]]

    def problem(self, row: int, column: int, cause: str, remedy: str) -> Problem:
        """A problem with a cell."""
        is_moved = self.first_columns is not None and column >= len(self.header) - 2
        place = int(self.first_columns[row]) if self.first_columns is not None and is_moved else column
        line = int(self.lines[row])
        return Problem(cause, remedy, self.source.name, line, self.source.field(self.header[column], place, line))

    def refusal(self, row: int, column: int, cause: str, remedy: str) -> InputError:
        """The error for a problem with a cell."""
        return InputError(self.problem(row, column, cause, remedy))


def _filled(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _find_header(source: Source) -> Split:
    """The first line that is as wide as the data, which is recognised at the end of the opening lines."""
    splits = [split for split in first_lines(source) if "".join(split[2]).strip(source.delimiters + ' "')]
    if not splits:
        raise refusal("no header row was found", "Name each column in the first row", source.name, 1)
    last = [split for split in splits if split[0] == splits[-1][0]]
    _, delimiter, sample = max(last, key=lambda split: (len(split[2]) > 1 and split[1] != ",", len(split[2])))
    lines = [split for split in splits if split[1] == delimiter]
    for line in lines:
        if any(header_key(cell) in TIME_HEADERS for cell in line[2]):
            return line

    def is_wide(cells: list[str]) -> bool:
        has_unnamed_index = len(cells) == len(sample) > 1 and not cells[0].strip()
        return _filled(cells) + has_unnamed_index >= _filled(sample)

    wide = [line for line in lines if is_wide(line[2])]
    words = [line for line in wide if not any(map(DATA_CELL.match, line[2]))]
    if words and words[0] is not wide[0]:
        words = []  # a bad row among the data is not a header
    leading = [line for line, expected in zip(words, wide, strict=False) if line is expected]
    return leading[-1] if leading else wide[0]


def _is_data(source: Source, first: list[str], rows_below: int, names: Collection[str]) -> bool:
    """Whether a first row that could be either is data, and not a header of numbers such as those of buses."""
    if not first[0] or any(not NUMBER.fullmatch(cell) and not is_timestamp(cell) for cell in first if cell):
        return False
    if not NUMBER.fullmatch(first[0]):
        return True
    if any(fold(cell) in names for cell in first):
        return False
    is_header = rows_below % 24 == 0 and rows_below > 0 and all(cell.isdigit() for cell in first if cell)
    reading = "a header, since the rows below it make whole days" if is_header else "data, since there is no header"
    log.warning("%s: the first row, which begins %s, is read as %s.", source.name, first[0], reading)
    return not is_header


def _is_footer(cells: list[str], first_row: list[str]) -> bool:
    """A line of text or of totals, in place of a row like the first."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    if SUMMARY.match(filled[0]) and len(cells) > 1 and DATA_CELL.match(next(filter(str.strip, first_row))):
        return True
    is_prose = len(filled[0].split()) >= 3 and not DATA_CELL.match(filled[0]) and not is_timestamp(filled[0])
    has_no_data = not any(DATA_CELL.match(cell) or is_missing(cell) for cell in filled)
    if len(first_row) == 1:
        return is_prose or (has_no_data and " " in filled[0])
    return (is_prose or has_no_data) and len(filled) < _filled(first_row) and filled[0] not in first_row


def _without_footer(source: Source, rows: Iterator[tuple[int, list[str]]]) -> Iterator[tuple[int, list[str]]]:
    last = deque(islice(rows, MAX_FOOTER_ROWS + 1))
    first_row = last[0][1] if last else []
    for row in rows:
        yield last.popleft()
        last.append(row)
    footer = None
    while len(last) > 1 and _is_footer(last[-1][1], first_row):
        footer = last.pop()
    if footer:
        text = " ".join(" ".join(footer[1]).split())[:40]
        log.warning("%s: from row %d on, '%s' is taken for a footer and is not read.", source.name, footer[0], text)
    yield from last


def _check_size(source: Source, header_line: int, delimiter: str) -> None:
    rows = source.text.count("\n") + 1 - header_line
    if rows > MAX_STEPS and (rows := rows - source.text.count("\n\n")) > MAX_STEPS:
        cause = f"there are {rows:,} rows, which is more than the limit of {MAX_STEPS:,}"
        raise refusal(cause, "Use fewer weather years, or longer steps", source.name)
    if len(source.text) > MAX_SERIES_VALUES and (values := source.text.count(delimiter)) > MAX_SERIES_VALUES:
        cause = f"there are {values:,} values, which is more than the limit of {MAX_SERIES_VALUES:,} in one file"
        raise refusal(cause, "Split its columns among several files", source.name)


def _tidy_grid(source: Source, header_line: int, delimiter: str, header: list[str]) -> Grid | None:
    """None unless the table is large, and has nothing that needs a closer look."""
    may_be_data = all(NUMBER.fullmatch(cell) for cell in header[1:])
    if len(source.text) < LARGE_TEXT or not header[-1] or (may_be_data and header_key(header[0]) not in TIME_HEADERS):
        return None
    if Decimals.of(source.text, delimiter) is not Decimals.POINT:
        return None
    text, start = source.text, 0
    for _ in range(header_line):
        start = text.find("\n", start) + 1 or len(text)
    try:
        columns = ParsedColumns(text, start, delimiter, len(header)) if start < len(text) else None
    except ValueError:
        return None
    last_row = text[text.rfind("\n", 0, -1) + 1 :].rstrip("\n").split(delimiter)
    if columns is None or _is_footer(last_row, columns.head[0]):
        return None
    return Grid(source, header, header_line, header_line + 1 + np.arange(columns.row_count), columns, Decimals.POINT)


def read_grid(source: Source, names: Collection[str] | None) -> Grid:
    """`names` are the folded ones of the study's areas. With None, the first row is a header whatever it holds."""
    header_line, delimiter, header = next(iter(first_lines(source))) if source.by_column else _find_header(source)
    _check_size(source, header_line, delimiter)
    header = [clean_name(cell) for cell in header]
    if table := source.by_column:
        return Grid(source, header, 1, 2 + np.arange(table.row_count), table, Decimals.of(source.text, delimiter))
    if (grid := _tidy_grid(source, header_line, delimiter, header)) is not None:
        return grid
    width = max((at + 1 for at, cell in enumerate(header) if cell), default=0)
    problems: list[Problem] = []

    def refuse(misshapen_lines: list[int]) -> None:
        for line in misshapen_lines:
            cause = f"the row does not have the header's {width} cells"
            note(problems, Problem(cause, "Give each column one value", source.name, line))

    lines: list[int] = []
    pieces: list[list[str]] = [[] for _ in range(width)]
    found = _without_footer(source, records(source, delimiter, header_line))
    short_lines: list[int] = []  # since the last whole row
    while chunk := list(islice(found, ROWS_AT_ONCE)):
        for line, cells in chunk:
            if len(cells) < width:
                short_lines.append(line)
                cells += [""] * (width - len(cells))
            elif short_lines or "".join(cells[width:]).strip():
                refuse(short_lines + [line] * bool("".join(cells[width:]).strip()))
                short_lines = []
        lines += (line for line, _ in chunk)
        for column, cells_of_column in zip(pieces, zip(*(cells for _, cells in chunk), strict=False), strict=False):
            column.append(BETWEEN_CELLS.join(cells_of_column))
    # Rows that are not yet filled in may stop after their time. A single short row is more likely a file cut off.
    refuse(short_lines if len(short_lines) in (1, len(lines)) else [])
    if problems:
        raise InputError(*problems)
    header = header[:width]
    if names is not None and width and _is_data(source, header, len(lines), names):
        lines, pieces = [header_line, *lines], [[cell, *column] for cell, column in zip(header, pieces, strict=True)]
        header, header_line = [f"column {at + 1}" for at in range(width)], 0
    if not lines:
        raise refusal("there are no rows of data", "Add a row for each step", source.name)
    joined = [BETWEEN_CELLS.join(column) for column in pieces]
    return Grid(source, header, header_line, np.array(lines), joined, Decimals.of(source.text, delimiter))

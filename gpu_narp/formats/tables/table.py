"""Delimited tables: finds the delimiter and the header, and gives rows that know where they came from."""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from gpu_narp.errors import MAX_PROBLEMS_NOTED, InputError, Problem, listed, log, refusal, suggest
from gpu_narp.formats.tables.cells import BadCell, Decimals, check_not_an_error, clean_name, parse_integer, parse_number
from gpu_narp.formats.tables.reading_options import CutColumn, TableOptions
from gpu_narp.formats.tables.sources import Source, cell_label
from gpu_narp.formats.tables.text import check_line_count, read_text
from gpu_narp.study.described import PercentSign
from gpu_narp.study.fields import fold
from gpu_narp.study.limits import MAX_ROWS

MAX_TITLE_LINES = 50
MIN_LIKENESS = 0.8  # of a header to a column's name, for it to be taken for a slip
LONGEST_SHORT_NAME = 5
SHORTEST_PIECE = 4  # of a column's name that is taken for a slip too
# Headers that plainly mean a column of ours, so that passing over them would lose what the study depends on.
OTHER_NAMES = {
    "forced_outage_rate": ("for", "efor", "eford", "forrate", "forpct", "unavailability", "availability"),
    "mttf_hours": ("mttfh", "mttfhr", "mttfhrs"),
    "mttr_hours": ("mttrh", "mttrhr", "mttrhrs"),
    "derated_rate": ("dfor",),
    "forward_mw": ("limit", "limitmw", "capacity", "capacitymw", "rating", "ratingmw"),
    "reactance": ("x",),
    "count": ("numberofunits", "quantity"),
}
REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks", "description")


def header_key(cell: str) -> str:
    """What identifies a header: only its letters and digits count."""
    return re.sub(r"[\W_]+", "", cell.casefold())


def note(problems: list[Problem], problem: Problem) -> None:
    """Add a problem to a list. Raises InputError once there are too many to show."""
    problems.append(problem)
    if len(problems) > MAX_PROBLEMS_NOTED:
        raise InputError(*problems)


@dataclass
class Row:
    """Reading a bad cell notes the problem, marks the row, and gives None, so that all problems are found at once."""

    file: Path | str
    line: int
    cells: dict[str, str]
    labels: Mapping[str, str]  # the header as the user spelt it
    problems: list[Problem]
    decimals: Decimals = Decimals.POINT
    tail: list[tuple[str, str]] = field(default_factory=list)  # the header and text of cells beyond the known columns
    is_bad: bool = False
    is_misshapen: bool = False  # its cells may be shifted, so more complaints would only mislead
    sheet_columns: Mapping[str, int] | None = None  # in a sheet: where each column is, from 0

    def refuse(self, column: str, cause: str, remedy: str) -> None:
        """Note a problem with a cell."""
        self.is_bad = True
        if not self.is_misshapen:
            label = self.labels.get(column, column)
            if self.sheet_columns and column in self.sheet_columns:
                label = cell_label(label, self.sheet_columns[column], self.line)
            note(self.problems, Problem(cause, remedy, str(self.file), self.line, label))

    def has(self, column: str) -> bool:
        """Whether a cell is there and not empty."""
        return bool(clean_name(self.cells.get(column, "")))

    def read(self, column: str, parse: Callable[[str], Any], default: Any = ...) -> Any:
        """A cell's value. An empty cell gives the default, and is a problem if there is none."""
        if not self.has(column):
            if default is ...:
                self.refuse(column, "the value is missing", "Fill it in")
            return None if default is ... else default
        try:
            if self.sheet_columns is not None:
                check_not_an_error(self.cells[column])
            return parse(self.cells[column])
        except BadCell as error:
            self.refuse(column, *error.args)
            return None

    def name(self, column: str, default: Any = ...) -> Any:
        """Read a cell as a name."""
        return self.read(column, clean_name, default)

    def number(self, column: str, default: Any = ..., percent: PercentSign = "refuse") -> Any:
        """Read a cell as a number."""
        return self.read(column, lambda cell: parse_number(cell, self.decimals, percent), default)

    def integer(self, column: str, default: Any = ...) -> Any:
        """Read a cell as a whole number."""
        return self.read(column, lambda cell: parse_integer(cell, self.decimals), default)


def records(source: Source, delimiter: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """The line number and cells of each row after the first `skip` lines that is neither blank nor a remark."""
    reader = csv.reader(islice(io.StringIO(source.text), skip, None), delimiter=delimiter, skipinitialspace=True)
    line = skip + 1
    try:
        for cells in reader:
            if reader.line_num + skip > line and any("\n" in cell.strip() and delimiter in cell for cell in cells):
                raise refusal("a double quote is not closed", "Close it on the same row", source.name, line)
            filled = [cell for cell in cells if cell.strip()]
            if filled and not (len(filled) == 1 and filled[0].startswith("# ")):
                yield line, cells
            line = reader.line_num + skip + 1
    except csv.Error:
        cause = "a cell is too long, or a double quote is not closed"
        raise refusal(cause, "Check the row", source.name, line) from None


def first_lines(source: Source) -> Iterator[tuple[int, str, list[str]]]:
    """Each early line split in each way: its number, the delimiter and the cells."""
    for number, line in enumerate(source.text[: 2**21].split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES], 1):
        for delimiter in source.delimiters:
            try:
                yield number, delimiter, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue


@dataclass(frozen=True)
class Columns:
    """The columns of a kind of table, in their usual order, each with the other spellings of its header."""

    spellings: Mapping[str, tuple[str, ...]]
    required: Collection[str]
    has_tail: bool = False
    needs_whole_tail: bool = False  # every row must have a cell under each header of it
    is_lenient: bool = False  # other headers are taken by position, or ignored with a warning
    renamed: Mapping[str, str] = field(default_factory=dict)  # by the key of a header, which then alone names it
    unused: Collection[str] = ()
    newer: Collection[str] = ()  # a header that looks like one of these may be older than it, and so is no slip

    def recognise(self, header: list[str]) -> list[str | None]:
        """The column that each cell of a header names, or None."""
        known = {header_key(spelling): name for name, others in self.spellings.items() for spelling in (*others, name)}
        known = {key: name for key, name in known.items() if name not in self.renamed.values()} | dict(self.renamed)
        for unused in self.unused:
            known.pop(header_key(unused), None)
        return [known.get(header_key(cell)) or known.get(header_key(re.sub(r"\(.*\)", "", cell))) for cell in header]

    def place(self, header: list[str]) -> list[str | None]:
        """The same, but a lenient table of the usual width is read by position."""
        names, usual = self.recognise(header), list(self.spellings)
        named = sum(bool(cell.strip()) for cell in header)
        fits = named >= len(usual) if self.has_tail else named == len(usual)
        is_in_order = all(name is None or usual.index(name) == at for at, name in enumerate(names))
        if self.is_lenient and fits and is_in_order:
            for cell, name, expected in zip(header, names, usual, strict=False):
                if name is None:
                    log.warning("The column '%s' is read as %s, going by its position.", cell.strip(), expected)
            return [*usual, *names[len(usual) :]]
        return names


def _near_miss(cell: str, absent: list[str]) -> str | None:
    """The absent column that a header was probably meant to be."""
    key, name_of = header_key(cell), {header_key(name): name for name in absent}
    for name in absent:
        if key in OTHER_NAMES.get(name, ()):
            return name
    # A short name begins many other words: "county" is no slip for "count".
    likely = [own for own in name_of if len(own) > LONGEST_SHORT_NAME or not key.startswith(own) or key == f"{own}s"]
    near = get_close_matches(key, likely, 1, MIN_LIKENESS)
    near += [own for own in name_of if len(key) >= max(SHORTEST_PIECE, 0.4 * len(own)) and key in own]
    return name_of[near[0]] if near else None


def _check_header(
    path: str, line: int, header: list[str], names: list[str | None], columns: Columns, options: TableOptions
) -> None:
    problems, unknown = [], []
    absent = [name for name in columns.spellings if name not in names and name not in columns.newer]
    absent_newer = [name for name in columns.newer if name not in names]
    passed_over = {*REMARKS, *map(header_key, (*options.unused, *options.skip))}
    for at, (cell, name) in enumerate(zip(header, names, strict=True)):
        if name is not None and name in names[:at]:
            problems.append(Problem("the column appears twice", "Delete one", path, line, cell))
        elif name is None and cell.strip() and header_key(cell) not in passed_over and not columns.has_tail:
            if not columns.is_lenient and (meant := _near_miss(cell, absent)):
                remedy = f"The nearest valid name is '{meant}'. Rename it, or list it as unused in study.toml"
                problems.append(Problem("unknown column", remedy, path, line, cell))
            else:
                unknown.append(cell.strip())
                if meant := _near_miss(cell, absent_newer):
                    log.warning("%s: if the column '%s' is meant to be %s, rename it.", path, cell.strip(), meant)
    if unknown:
        log.warning("%s: the column(s) %s are not used.", path, listed(unknown, most=60))
    for name in columns.required:
        if name not in names:
            problems.append(Problem("the column is missing", "Add it to the header", str(path), line, name))
    if problems:
        raise InputError(*problems)


def _as_mapped(columns: Columns, options: TableOptions) -> Columns:
    """With the headers that a study gives its columns."""
    headers = {name: own.column if isinstance(own, CutColumn) else own for name, own in options.columns.items()}
    return replace(
        columns, renamed={header_key(header): name for name, header in headers.items()}, unused=options.unused
    )


def _check_mapping(path: str, line: int, header: list[str], columns: Columns, options: TableOptions) -> None:
    for name in options.columns.keys() - columns.spellings.keys():
        raise refusal(f"study.toml maps '{name}', which is no column", suggest(name, columns.spellings), path, line)
    mapped = (own.column if isinstance(own, CutColumn) else own for own in options.columns.values())
    for wanted in (*mapped, *options.skip):
        if header_key(wanted) not in map(header_key, header):
            cause = f"study.toml names the column '{wanted}', which is missing"
            raise refusal(cause, suggest(wanted, header), path, line)


def read_table(
    table: Path | Source,
    columns: Columns,
    problems: list[Problem],
    most: int = MAX_ROWS,
    options: TableOptions | None = None,
) -> list[Row]:
    """The rows of a table. A bad header raises InputError; a bad row adds to `problems`."""
    source = table if isinstance(table, Source) else Source(str(table), read_text(table))
    path, text, options = source.name, source.text, options or TableOptions()
    columns = _as_mapped(columns, options)
    check_line_count(path, text, most, "rows")
    line, delimiter, header = max(
        first_lines(source), key=lambda split: len(set(columns.recognise(split[2])) - {None}), default=(1, ",", [])
    )
    if not any(columns.recognise(header)):
        raise refusal("no header row was found", f"Start the table with: {','.join(columns.spellings)}", path, 1)
    _check_mapping(path, line, header, columns, options)
    names = columns.place(header)
    _check_header(path, line, header, names, columns, options)
    found = list(islice(records(source, delimiter, line), most + 1))
    if len(found) > most:
        raise refusal(f"there are more than the limit of {most:,} rows", "Use a smaller study", path, found[-1][0])

    labels = {name: cell.strip() for name, cell in zip(names, header, strict=True) if name}
    decimals, least = Decimals.of(text, delimiter), max(at for at, name in enumerate(names) if name) + 1
    if columns.needs_whole_tail:
        least = max(at for at, cell in enumerate(header) if header_key(cell) not in ("", *REMARKS)) + 1
    sheet_columns = {name: at for at, name in enumerate(names) if name} if source.is_sheet else None
    cuts = {name: own.characters for name, own in options.columns.items() if isinstance(own, CutColumn)}
    keys = list(map(header_key, header))
    skipped = {
        (keys.index(header_key(label)), fold(value)) for label, values in options.skip.items() for value in values
    }
    in_percent = [at for at, name in enumerate(names) if name and name.endswith("_pct")]
    rows = []
    for number, cells in found:
        if skipped and not skipped.isdisjoint(enumerate(map(fold, cells))):
            continue
        for at in (at for at in in_percent if (number, at) in source.percentages):
            cells[at] = str(Decimal(cells[at]).scaleb(2))
        named = {
            name: cell.strip()[: cuts[name]] if name in cuts else cell
            for name, cell in zip(names, cells, strict=False)
            if name
        }
        row = Row(path, number, named, labels, problems, decimals, sheet_columns=sheet_columns)
        rest = [
            (header[at].strip() if at < len(header) else "", cell)
            for at, cell in enumerate(cells)
            if at >= len(names) or not names[at]
        ]
        row.tail = [(label, cell) for label, cell in rest if header_key(label) not in REMARKS]
        if len(cells) < least:
            absent = next((name for name in names[len(cells) :] if name), header[len(cells)].strip())
            row.refuse(
                absent, f"the row has {len(cells)} cells, but the header has {least}", "Give every column a cell"
            )
        elif not columns.has_tail and (stray := [cell for label, cell in rest if cell.strip() and not label]):
            remedy = "Remove it, or put quotes around a value that contains the delimiter"
            row.refuse("", f"'{stray[0][:40]}' stands under no header", remedy)
        row.is_misshapen = row.is_bad
        rows.append(row)
    return rows

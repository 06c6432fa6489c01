"""A CSV table of time series: a column for each, and a row for each step."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from gpu_narp.errors import InputError, Problem, refusal
from gpu_narp.formats.cells import BadCell, Decimals, clean_name, parse_integer, parse_number
from gpu_narp.formats.table import REMARKS, first_lines, header_key, note, records
from gpu_narp.formats.text import read_text
from gpu_narp.formats.timestamps import check_timestamps
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.limits import MOST_SERIES_VALUES, MOST_STEPS

TIME_HEADERS = {
    **dict.fromkeys(("timestamp", "datetime", "date", "timestamputc", "datetimeutc"), "date"),
    **dict.fromkeys(("time", "hour", "step", "hourending"), "clock"),
    "weatheryear": "weather",
}
DATA_CELL = re.compile(r"""[\s"']*[-+.,]?\d""")


def is_reserved(name: str) -> bool:
    """Whether a column of this name would not be read as a series."""
    return header_key(name) in (*TIME_HEADERS, *REMARKS)


@dataclass(frozen=True)
class SeriesFile:
    """The series of a file, and their timing if it has timestamps."""

    path: Path
    names: dict[str, str]  # as spelt, by folded name
    series: dict[str, Array]  # by folded name: [step], or [weather year, step]
    start: datetime | None
    step_minutes: int | None


def _find_header(path: Path, text: str) -> tuple[int, str, list[str]]:
    """The first line that is as wide as the data, which is recognised at the end of the opening lines."""
    splits = [split for split in first_lines(text) if any(cell.strip() for cell in split[2])]
    if not splits:
        raise refusal("no header row was found", "Name each column in the first row", path, 1)
    last = [split for split in splits if split[0] == splits[-1][0]]
    _, delimiter, sample = max(last, key=lambda split: (len(split[2]) > 1 and split[1] != ",", len(split[2])))
    lines = [split for split in splits if split[1] == delimiter]
    for line in lines:
        if any(header_key(cell) in TIME_HEADERS for cell in line[2]):
            return line
    width = sum(bool(cell.strip()) for cell in sample)
    wide = [line for line in lines if sum(bool(cell.strip()) for cell in line[2]) >= width]
    words = [line for line in wide if not any(map(DATA_CELL.match, line[2]))]
    if words and words[0] is not wide[0]:
        words = []  # a bad row among the data is not a header
    leading = [line for line, expected in zip(words, wide, strict=False) if line is expected]
    return leading[-1] if leading else wide[0]


def _numbers(
    path: Path, line: int, names: list[str], cells: list[str], decimals: Decimals, problems: list[Problem]
) -> Array:
    if decimals is Decimals.POINT and "_" not in "".join(cells):
        try:
            values = np.array(cells, float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    values = np.zeros(len(cells))
    for at, cell in enumerate(cells):
        try:
            if not cell.strip():
                raise BadCell("the value is missing", "Fill it in")
            values[at] = parse_number(cell, decimals, "fraction")
        except BadCell as error:
            note(problems, Problem(error.args[0], error.args[1], str(path), line, names[at]))
    return values


def _check_count(path: Path, column: str, lines: list[int], texts: list[str]) -> None:
    previous = None
    for line, text in zip(lines, texts, strict=True):
        try:
            number = parse_integer(text.replace(",", "").strip())
        except BadCell as error:
            raise refusal(error.args[0], error.args[1], path, line, column) from None
        if previous is not None and number != previous + 1:
            cause = f"{number} is a duplicate" if number == previous else f"there is a gap: {previous + 1} is missing"
            raise refusal(cause, "Give one row for each step, in order", path, line, column)
        previous = number


def _check_time(
    path: Path, labels: dict[str, str], lines: list[int], cells: dict[str, list[str]]
) -> tuple[datetime | None, int | None]:
    if "date" in cells:
        texts = cells["date"]
        if "clock" in cells and len(set(texts[:3])) < len(texts[:3]):
            texts = [f"{day} {clock}" for day, clock in zip(texts, cells["clock"], strict=True)]
        return check_timestamps(path, labels["date"], lines, texts)
    if "clock" in cells and not re.fullmatch(r"\s*\d{1,4}\.?0*\s*", cells["clock"][0]):
        return check_timestamps(path, labels["clock"], lines, cells["clock"])
    if "clock" in cells:
        _check_count(path, labels["clock"], lines, cells["clock"])
    return None, None


def _weather_years(path: Path, lines: list[int], labels: list[str] | None) -> list[slice]:
    if labels is None:
        return [slice(0, len(lines))]
    starts = [at for at, label in enumerate(labels) if at == 0 or label != labels[at - 1]]
    years = [slice(first, last) for first, last in zip(starts, [*starts[1:], len(lines)], strict=True)]
    for year in years:
        if year.stop - year.start != years[0].stop:
            cause = f"'{labels[year.start]}' has {year.stop - year.start} rows, but the first year has {years[0].stop}"
            raise refusal(
                cause,
                "Give every weather year the same number of rows, one year after another",
                path,
                lines[year.start],
                "weather_year",
            )
    return years


def read_series(path: Path) -> SeriesFile:
    """Read a table of series. Raises InputError with its problems."""
    text = read_text(path)
    header_line, delimiter, header = _find_header(path, text)
    if text.count("\n") - text.count("\n\n") >= MOST_STEPS + header_line or text.count(delimiter) > MOST_SERIES_VALUES:
        cause = f"there are more than the limit of {MOST_STEPS:,} rows or {MOST_SERIES_VALUES:,} values"
        raise refusal(cause, "Use fewer steps or series", path)
    header = [clean_name(cell) for cell in header]
    time_columns = {
        TIME_HEADERS[header_key(cell)]: at for at, cell in enumerate(header) if header_key(cell) in TIME_HEADERS
    }
    columns = [at for at, cell in enumerate(header) if cell and not is_reserved(cell)]
    names = [header[at] for at in columns]
    if len(spelt := {fold(name): name for name in names}) < len(names):
        twice = next(name for at, name in enumerate(names) if fold(name) in map(fold, names[:at]))
        raise refusal("the column appears twice", "Give each series its own name", path, header_line, twice)

    decimals, width = Decimals.of(text, delimiter), max((at + 1 for at, cell in enumerate(header) if cell), default=0)
    problems: list[Problem] = []
    lines, rows = [], []
    times: dict[str, list[str]] = {kind: [] for kind in time_columns}
    for line, cells in records(path, text, delimiter, header_line):
        if len(cells) < width or "".join(cells[width:]).strip():
            note(
                problems,
                Problem(
                    f"the row does not have the header's {width} cells", "Give each column one value", str(path), line
                ),
            )
            continue
        lines.append(line)
        rows.append(_numbers(path, line, names, [cells[at] for at in columns], decimals, problems))
        for kind, at in time_columns.items():
            times[kind].append(cells[at].strip())
    if problems or not rows:
        raise (
            InputError(*problems) if problems else refusal("there are no rows of data", "Add a row for each step", path)
        )

    years = _weather_years(path, lines, times.pop("weather", None))
    labels = {kind: header[at] for kind, at in time_columns.items()}
    timings = [
        _check_time(path, labels, lines[year], {kind: cells[year] for kind, cells in times.items()}) for year in years
    ]
    values = np.array(rows).T.reshape(len(names), len(years), years[0].stop).copy()
    values.flags.writeable = False
    series = {key: table[0] if len(years) == 1 else table for key, table in zip(spelt, values, strict=True)}
    return SeriesFile(path, spelt, series, *timings[0])

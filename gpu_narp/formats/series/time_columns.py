"""Finds the columns that say when each row is, and reads them as the start of its step."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpu_narp.formats.series import timestamps
from gpu_narp.formats.series.grid import CLOCK_HEADERS, DATE_HEADERS, NUMBER, WEATHER_HEADER, Grid
from gpu_narp.formats.tables.cells import BadCell, parse_integer
from gpu_narp.formats.tables.table import header_key
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY

SAMPLE_ROWS, LATER_ROW = 3000, 300
TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
ABOUT_DATES = re.compile(r"date|time|stamp|hourend")
ABOUT_PERIODS = re.compile(r"hour(?!ly)|period|interval|^(he|hr|hb|sp|time|step)$")
ABOUT_ENDS = re.compile(r"ending|(hour|time|interval|period)end|^end|endofhour|^he$")
ABOUT_STARTS = re.compile(r"begin|start")
DATE_PARTS = ("year", "month", "day")
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)
FURTHEST_ZONE_MINUTES = 14 * 60


class Times(NamedTuple):
    """When some rows are."""

    minutes: Array  # [row], on the local clock
    offsets: Array  # [row]: minutes ahead of UTC, or NaN
    first_offset: float  # the same for the first row, also from the header or the study
    marks_ends: bool | None  # None if only the first row's time can tell


@dataclass(frozen=True)
class TimeColumns:
    """The numbers of the columns that have each part."""

    stamps: tuple[int, ...] = ()
    date_parts: tuple[int, ...] = ()  # year, month and day
    in_day: int | None = None  # a time of day or a period's number; with no date, a count of steps
    minute: int | None = None
    weather: int | None = None

    @property
    def all(self) -> list[int]:
        """Every one of them."""
        return [at for at in (*self.stamps, *self.date_parts, self.in_day, self.minute, self.weather) if at is not None]

    @property
    def has_dates(self) -> bool:
        """Whether the rows are dated."""
        return bool(self.stamps or self.date_parts)

    @property
    def main(self) -> int:
        """The one that messages name."""
        return self.all[0]


def _holds_dates(grid: Grid, at: int, is_lenient: bool) -> bool:
    """A later cell counts too, so that a damaged first one is an error and does not hide the column."""
    key, cells = header_key(grid.header[at]), grid.first_cells(at, LATER_ROW)
    if key in DATE_HEADERS:
        return True
    if not (is_lenient or key in CLOCK_HEADERS):
        return False
    may_be_numbers = ABOUT_DATES.search(key) or key in CLOCK_HEADERS or (at == 0 and not key and len(cells[0]) >= 8)
    # Remarks may hold a date here and there, so only a column that claims to hold dates is given a second look.
    looked_at = (cells[0], cells[-1]) if ABOUT_DATES.search(key) or at == 0 else cells[:1]
    return any((may_be_numbers or not NUMBER.fullmatch(cell)) and timestamps.is_timestamp(cell) for cell in looked_at)


def _counts_periods(cells: list[str]) -> bool:
    """Whether a column runs 1, 2, 3 and so on through a day."""
    distinct = list(dict.fromkeys(cells))[: PERIODS_IN_A_DAY[0] - 2]
    return distinct in ([str(first + at) for at in range(PERIODS_IN_A_DAY[0] - 2)] for first in (0, 1))


def _in_day_column(grid: Grid, others: list[int], is_lenient: bool) -> int | None:
    def score(at: int) -> int:
        key, first = header_key(grid.header[at]), grid.first_cells(at, 1)[0]
        if key in CLOCK_HEADERS or (is_lenient and TIME_OF_DAY.fullmatch(first)):
            return 3
        if not is_lenient:
            return 0
        return 2 if ABOUT_PERIODS.search(key) else int(_counts_periods(grid.first_cells(at, SAMPLE_ROWS)))

    best = max(others, key=score, default=None)
    return best if best is not None and score(best) else None


def find_time_columns(grid: Grid, is_lenient: bool = True) -> TimeColumns:
    """By their content. If not lenient, only by the few headers that are reserved for them."""
    keys = [header_key(cell) for cell in grid.header]
    weather = keys.index(WEATHER_HEADER) if WEATHER_HEADER in keys else None
    stamps = [at for at in range(len(keys)) if at != weather and _holds_dates(grid, at, is_lenient)]
    parts = [keys.index(part) for part in DATE_PARTS] if is_lenient and set(DATE_PARTS) <= set(keys) else []
    if parts and not re.fullmatch(r"\d{4}", grid.first_cells(parts[0], 1)[0]):
        parts = []
    others = [at for at in range(len(keys)) if at not in (*stamps, *parts, weather)]
    if not (stamps or parts):
        counter = next((at for at in others if keys[at] in CLOCK_HEADERS), None)
        return TimeColumns(in_day=counter, weather=weather)
    dates = list(zip(*(grid.first_cells(at, SAMPLE_ROWS) for at in stamps[:1] or parts), strict=False))
    ways = timestamps.readings([date for date, *_ in dates[:-1]]) if stamps else []
    has_clocks = any(
        len(np.unique(way.minutes[way.minutes != timestamps.UNREAD] % MINUTES_PER_DAY)) > 1 for way in ways
    )
    if has_clocks or len(set(dates[:3])) == len(dates[:3]):
        return TimeColumns(tuple(stamps), tuple(parts), weather=weather)
    minute = next((at for at in others if keys[at] in ("minute", "min") and is_lenient), None)
    in_day = _in_day_column(grid, [at for at in others if at != minute], is_lenient)
    return TimeColumns(tuple(stamps), tuple(parts), in_day, minute, weather)


def undated_step_minutes(grid: Grid) -> int | None:
    """The step that a column of periods shows, where they start again each day and there is no date beside them."""
    for at in (at for at, name in enumerate(grid.header) if ABOUT_PERIODS.search(header_key(name))):
        cells = grid.first_cells(at, SAMPLE_ROWS)[:-1]
        if _counts_periods(cells) and len(set(cells)) in PERIODS_IN_A_DAY and len(set(cells)) < len(cells):
            return MINUTES_PER_DAY // len(set(cells))
    return None


def whole_numbers(grid: Grid, column: int, rows: Array) -> Array:
    """The numbers in some rows of a column. Raises InputError at the first that is none."""
    cells, numbers = grid.cells(column), np.zeros(len(rows), np.int64)
    for at, row in enumerate(rows.tolist()):
        try:
            numbers[at] = parse_integer(cells[row].replace(",", "").strip())
        except (BadCell, OverflowError):
            cause = f"'{cells[row].strip()[:40]}' is not a whole number"
            raise grid.refusal(row, column, cause, "Write one such as 12") from None
    return numbers


def _disorder(stamps: timestamps.Stamps) -> tuple[int, int, int]:
    """The texts that a reading leaves unread, its uneven steps, and its step."""
    gaps = Counter(np.abs(np.diff(stamps.minutes[stamps.minutes != timestamps.UNREAD])).tolist())
    gaps.pop(0, None)
    step, count = gaps.most_common(1)[0] if gaps else (0, 0)
    return int((stamps.minutes == timestamps.UNREAD).sum()), gaps.total() - count, step


def _read_stamps(grid: Grid, column: int, rows: Array, texts: list[str]) -> timestamps.Stamps:
    """The whole column decides whether the day or the month comes first."""
    ways = sorted(timestamps.readings(texts), key=_disorder)
    if not ways or _disorder(ways[0])[0]:
        at = int((ways[0].minutes == timestamps.UNREAD).argmax()) if ways else 0
        cause = f"'{texts[at].strip()[:40]}' is not a date and time"
        raise grid.refusal(rows[at], column, cause, "Write it like 2030-01-31 13:00")
    if len(ways) > 1 and _disorder(ways[0]) == _disorder(ways[1]):
        cause = f"'{texts[0].strip()}' is ambiguous: the day or the month may come first"
        raise grid.refusal(rows[0], column, cause, "Write it like 2030-01-31")
    return ways[0]


def _marks_ends(header: str, first_text: str) -> bool | None:
    key = header_key(header)
    if timestamps.is_range(first_text) or ABOUT_STARTS.search(key):
        return False
    return True if ABOUT_ENDS.search(key) else None


def _column_times(grid: Grid, column: int, rows: Array, zone: str | None) -> Times:
    cells = grid.cells(column)
    texts = [cells[row] for row in rows.tolist()]
    minutes, offsets = _read_stamps(grid, column, rows, texts)
    first = timestamps.header_offset(grid.header[column], zone, minutes[0]) if np.isnan(offsets[0]) else offsets[0]
    return Times(minutes, offsets, first, _marks_ends(grid.header[column], texts[0]))


def _stamp_times(grid: Grid, columns: TimeColumns, rows: Array, zone: str | None) -> Times:
    """A column in UTC is the surest. One in local time beside it gives the local clock."""

    def is_utc(at: int) -> bool:
        return timestamps.header_offset(grid.header[at], None, 0) == 0 or grid.first_cells(at, 1)[0].endswith("Z")

    main = min(columns.stamps, key=lambda at: (not is_utc(at), _marks_ends(grid.header[at], "") is True))
    times = _column_times(grid, main, rows, zone)
    for other in columns.stamps if is_utc(main) else ():
        if is_utc(other) or _marks_ends(grid.header[other], "") != _marks_ends(grid.header[main], ""):
            continue
        cells = grid.cells(other)
        for local, _ in timestamps.readings([cells[row] for row in rows.tolist()]):
            ahead = np.where(local == timestamps.UNREAD, np.inf, local.astype(float) - times.minutes)
            if np.abs(ahead).max() <= FURTHEST_ZONE_MINUTES and np.ptp(ahead) <= 60:
                return times._replace(minutes=local, offsets=ahead, first_offset=ahead[0])
    return times


def _clock_minutes(grid: Grid, column: int, rows: Array) -> Array:
    cells, minutes = grid.cells(column), np.zeros(len(rows), np.int64)
    for at, row in enumerate(rows.tolist()):
        start = re.split(r" ?[-–] ?", cells[row].strip().lower())[0]
        if not start or (clock := timestamps.read_clock(start)) is None:
            raise grid.refusal(row, column, f"'{cells[row].strip()[:40]}' is not a time", "Write it like 13:00")
        minutes[at] = clock[0]
    return minutes


def _with_periods(grid: Grid, columns: TimeColumns, in_day: int, rows: Array, dates: Times) -> Times:
    """Periods count from 0 or from 1, and the longest day shows how long they are."""
    numbers, header = whole_numbers(grid, in_day, rows), grid.header[in_day]
    if columns.minute is not None:
        minutes = 60 * (numbers - (numbers.max() >= 24 and numbers.min() > 0))
        return dates._replace(minutes=dates.minutes + minutes + whole_numbers(grid, columns.minute, rows))
    if numbers.max() in (2300, 2400) or (numbers.max() > 2300 and (numbers % 100 < 60).all()):  # such as 1330
        minutes = 60 * (numbers // 100) + numbers % 100
        return dates._replace(minutes=dates.minutes + minutes, marks_ends=_marks_ends(header, ""))
    counts_from_one = numbers.min() > 0 and (numbers[0] == 1 or numbers.max() >= 24 or bool(_marks_ends(header, "")))
    period = numbers - counts_from_one
    # The last period may carry the next day's date, and a day on which the clocks go back has an hour more.
    is_carried = np.append(False, (np.diff(numbers) == 1) & (np.diff(dates.minutes) == MINUTES_PER_DAY))
    day = dates.minutes - MINUTES_PER_DAY * is_carried
    last_of_days = Counter(period[:-1][np.diff(day) != 0].tolist())
    count = 1 + (last_of_days.most_common(1)[0][0] if last_of_days else period.max())
    if "hour" in header_key(header) or not (last_of_days or count in PERIODS_IN_A_DAY):
        count = next((usual for usual in PERIODS_IN_A_DAY if count <= usual * 25 / 24), count)
    count = next((usual for usual in PERIODS_IN_A_DAY if abs(count - usual) == usual / 24), count)
    if period.min() < 0 or count < 1 or MINUTES_PER_DAY % count:
        cause = f"periods from {numbers.min()} to {numbers.max()} do not divide a day"
        raise grid.refusal(rows[0], in_day, cause, "Number each day's periods from 1")
    return dates._replace(minutes=day + period * (MINUTES_PER_DAY // count), marks_ends=False)


def read_times(grid: Grid, columns: TimeColumns, rows: Array, zone: str | None) -> Times:
    """The times of some rows of a dated table. `zone` is that of timestamps that name none."""
    if columns.stamps:
        times = _stamp_times(grid, columns, rows, zone)
    else:
        parts = zip(*(whole_numbers(grid, at, rows).tolist() for at in columns.date_parts), strict=True)
        minutes, offsets = _read_stamps(grid, columns.main, rows, [f"{y}-{m}-{d}" for y, m, d in parts])
        times = Times(minutes, offsets, timestamps.header_offset("", zone, minutes[0]), None)
    if columns.in_day is None:
        return times
    header, first = grid.header[columns.in_day], grid.first_cells(columns.in_day, 1)[0]
    if not np.isnan(named := timestamps.header_offset(header, None, times.minutes[0])):
        times = times._replace(first_offset=named)
    if not TIME_OF_DAY.fullmatch(first) and not re.search(r"\d ?[ap]m|\dh", first.lower()):
        return _with_periods(grid, columns, columns.in_day, rows, times)
    minutes = times.minutes + _clock_minutes(grid, columns.in_day, rows)
    return times._replace(minutes=minutes, marks_ends=_marks_ends(header, first.replace("-", " - ")))

"""Reads the columns that say when each row is, as the start of its step."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from gpu_narp.formats.series import timestamps
from gpu_narp.formats.series.grid import Grid
from gpu_narp.formats.series.time_columns import PERIODS_IN_A_DAY, TIME_OF_DAY, TimeColumns, marks_ends
from gpu_narp.formats.tables.cells import BadCell, parse_integer
from gpu_narp.formats.tables.table import header_key
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY

FURTHEST_ZONE_MINUTES = 14 * 60
REPEATED_HOUR_MARKS = "xX*"
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Times(NamedTuple):
    """When some rows are."""

    minutes: Array  # [row], on the local clock
    offsets: Array  # [row]: minutes ahead of UTC, or NaN
    first_offset: float  # the same for the first row, also from the header or the study
    marks_ends: bool | None  # None if only the first row's time can tell


def whole_numbers(grid: Grid, column: int, rows: Array) -> Array:
    """The numbers in some rows of a column. Raises InputError at the first that is none."""
    cells, numbers = grid.cells(column), np.zeros(len(rows), np.int64)
    for at, row in enumerate(rows.tolist()):
        try:
            numbers[at] = parse_integer(cells[row].replace(",", "").strip().rstrip(REPEATED_HOUR_MARKS))
        except (BadCell, OverflowError):
            cause = f"'{cells[row].strip()[:40]}' is not a whole number"
            raise grid.refusal(row, column, cause, "Write one such as 12") from None
    return numbers


def _disorder(stamps: timestamps.Stamps) -> tuple[int, int, int]:
    """The texts that a reading leaves unread, its uneven steps, and its step."""
    read = stamps.minutes[stamps.minutes != timestamps.UNREAD]

    def unevenness(minutes: Array) -> tuple[int, int]:
        gaps = Counter(np.abs(np.diff(minutes)).tolist())
        gaps.pop(0, None)
        step, count = gaps.most_common(1)[0] if gaps else (0, 0)
        return gaps.total() - count, step

    return len(stamps.minutes) - len(read), *min(unevenness(read), unevenness(np.sort(read)))


def _read_stamps(grid: Grid, column: int, rows: Array, texts: list[str]) -> timestamps.Stamps:
    """The whole column decides whether the day or the month comes first."""
    if len(ways := timestamps.readings(texts)) > 1:
        ways.sort(key=_disorder)
    if not ways or (ways[0].minutes == timestamps.UNREAD).any():
        at = int((ways[0].minutes == timestamps.UNREAD).argmax()) if ways else 0
        cause = f"'{texts[at].strip()[:40]}' is not a date and time"
        raise grid.refusal(rows[at], column, cause, "Write it like 2030-01-31 13:00")
    if len(ways) > 1 and _disorder(ways[0]) == _disorder(ways[1]):
        cause = f"'{texts[0].strip()}' is ambiguous: the day or the month may come first"
        raise grid.refusal(rows[0], column, cause, "Write it like 2030-01-31")
    return ways[0]


def _with_zone(grid: Grid, column: int) -> str:
    """A header, with "UTC" if the title says so of it, as in "time in UTC"."""
    header = grid.header[column]
    is_utc = header and re.search(rf"(?<![\w]){re.escape(header)}\W+(is |in )*utc(?![-+])\b", grid.title, re.IGNORECASE)
    return f"{header} UTC" if is_utc else header


def _column_times(grid: Grid, column: int, rows: Array, zone: str | None) -> Times:
    cells = grid.cells(column)
    texts = [cells[row] for row in rows.tolist()]
    minutes, offsets = _read_stamps(grid, column, rows, texts)
    first = timestamps.header_offset(_with_zone(grid, column), zone, minutes[0]) if np.isnan(offsets[0]) else offsets[0]
    return Times(minutes, offsets, first, marks_ends(grid.header[column], texts[0]))


def _stamp_times(grid: Grid, columns: TimeColumns, rows: Array, zone: str | None) -> Times:
    """A column in UTC is the surest. One in local time beside it gives the local clock."""

    def is_utc(at: int) -> bool:
        return timestamps.header_offset(_with_zone(grid, at), None, 0) == 0 or grid.first_cells(at, 1)[0].endswith("Z")

    main = min(columns.stamps, key=lambda at: (not is_utc(at), marks_ends(grid.header[at], "") is True))
    times = _column_times(grid, main, rows, zone)
    for other in columns.stamps if is_utc(main) else ():
        if is_utc(other) or marks_ends(grid.header[other], "") != marks_ends(grid.header[main], ""):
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
        return dates._replace(minutes=dates.minutes + minutes, marks_ends=marks_ends(header, ""))
    counts_from_one = numbers.min() > 0 and (numbers[0] == 1 or numbers.max() >= 24 or bool(marks_ends(header, "")))
    period = numbers - counts_from_one
    # The last period may carry the next day's date, and a day on which the clocks go back has an hour more.
    is_carried = np.append(False, (np.diff(numbers) == 1) & (np.diff(dates.minutes) == MINUTES_PER_DAY))
    is_carried &= (np.diff(numbers) == 1).mean() > 0.5 if len(numbers) > 1 else False  # or else they are out of order
    day = dates.minutes - MINUTES_PER_DAY * is_carried
    order = np.lexsort((period, day))
    last_of_days = Counter(period[order][:-1][np.diff(day[order]) != 0].tolist())
    count = 1 + (last_of_days.most_common(1)[0][0] if last_of_days else period.max())
    if "hour" in header_key(header) or not (last_of_days or count in PERIODS_IN_A_DAY):
        count = next((usual for usual in PERIODS_IN_A_DAY if count <= usual * 25 / 24), count)
    count = next((usual for usual in PERIODS_IN_A_DAY if abs(count - usual) == usual / 24), count)
    if period.min() < 0 or count < 1 or MINUTES_PER_DAY % count:
        cause = f"periods from {numbers.min()} to {numbers.max()} do not divide a day"
        raise grid.refusal(rows[0], in_day, cause, "Number each day's periods from 1")
    return dates._replace(minutes=day + period * (MINUTES_PER_DAY // count), marks_ends=False)


def _day_of_any_year(month: int, day: int) -> str:
    return f"{day} {MONTHS[month - 1]}" if 1 <= month <= len(MONTHS) else f"month {month}"


def _in_named_zones(grid: Grid, columns: TimeColumns, rows: Array, times: Times) -> Times:
    """A zone that changes from row to row, as from EDT to EST, places each. One for a whole day cannot."""
    assert columns.zone is not None
    cells = grid.cells(columns.zone)
    names = [cells[row].strip().lower() for row in rows.tolist()]
    offset_of = {name: timestamps.header_offset(name, None, times.minutes[0]) for name in set(names)}
    offsets = np.array([offset_of[name] for name in names])
    is_of_each_row = grid.first_columns is None and np.ptp(offsets) > 0
    return times._replace(offsets=offsets if is_of_each_row else times.offsets, first_offset=offsets[0])


def read_times(grid: Grid, columns: TimeColumns, rows: Array, zone: str | None) -> Times:
    """The times of some rows of a dated table. `zone` is that of timestamps that name none."""
    if columns.stamps:
        times = _stamp_times(grid, columns, rows, zone)
    else:
        parts = zip(*(whole_numbers(grid, at, rows).tolist() for at in columns.date_parts), strict=True)
        texts = [f"{year[0]}-{month}-{day}" if year else _day_of_any_year(month, day) for *year, month, day in parts]
        minutes, offsets = _read_stamps(grid, columns.main, rows, texts)
        times = Times(minutes, offsets, timestamps.header_offset("", zone, minutes[0]), None)
    if columns.zone is not None and np.isnan(times.offsets).all():
        times = _in_named_zones(grid, columns, rows, times)
    if columns.in_day is None:
        return times
    header, first = grid.header[columns.in_day], grid.first_cells(columns.in_day, 1)[0]
    if not np.isnan(named := timestamps.header_offset(header, None, times.minutes[0])):
        times = times._replace(first_offset=named)
    if not TIME_OF_DAY.fullmatch(first) and not re.search(r"\d ?[ap]m|\dh", first.lower()):
        return _with_periods(grid, columns, columns.in_day, rows, times)
    minutes = times.minutes + _clock_minutes(grid, columns.in_day, rows)
    return times._replace(minutes=minutes, marks_ends=marks_ends(header, first.replace("-", " - ")))

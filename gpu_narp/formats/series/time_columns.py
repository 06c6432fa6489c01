"""Finds the columns that say when each row is."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gpu_narp.formats.series import timestamps
from gpu_narp.formats.series.grid import CLOCK_HEADERS, DATE_HEADERS, NUMBER, WEATHER_HEADER, Grid
from gpu_narp.formats.tables.table import header_key
from gpu_narp.study.settings import MINUTES_PER_DAY

SAMPLE_ROWS, LATER_ROW = 3000, 300
TIME_OF_DAY = re.compile(r"\d\d?:\d\d.*")
DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.(\d\d|\d{4})?( .*)?|\d{4}\.\d\d?\.\d\d?( .*)?")
LIKE_A_DATE = re.compile(
    r".*(\d{4}\D{1,12}\d\d?\D{1,3}\d|\d\D{1,3}\d\d?\D{1,3}\d{4}|\d\W*[^\W\d]{3,}\D+\d{4}|\d:\d\d).*"
)
ABOUT_DATES = re.compile(r"date|time|stamp|hourend|^datum|^fecha")
ABOUT_ZONES = re.compile(r"^(timezone|tz|zone|zeitzone)$")
ABOUT_CLIMATE = re.compile(r"^(climat(e|ic)year|cy|weather(scenario|yr))$")
ABOUT_PERIODS = re.compile(r"hour(?!ly)|period|interval|^(he|hb|sp|time|step|hr(end|beg).*|hr|heures?|stunde|hora)$")
ABOUT_ENDS = re.compile(r"ending|(hour|hr|time|interval|period)end|^end|endofhour|^he$|^(datum|zeit)?bis$")
ABOUT_STARTS = re.compile(r"begin|start|^anfang|^(datum|zeit)?von$")
DATE_PARTS = ("year", "month", "day")
PERIODS_IN_A_DAY = (24, 48, 96, 144, 288, 1440)


@dataclass(frozen=True)
class TimeColumns:
    """The numbers of the columns that have each part."""

    stamps: tuple[int, ...] = ()
    date_parts: tuple[int, ...] = ()  # year, month and day, or only the last two
    in_day: int | None = None  # a time of day or a period's number; with no date, a count of steps
    minute: int | None = None
    weather: int | None = None
    zone: int | None = None

    @property
    def all(self) -> list[int]:
        """Every one of them."""
        columns = (*self.stamps, *self.date_parts, self.in_day, self.minute, self.weather, self.zone)
        return [at for at in columns if at is not None]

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
    dates = [cell for cell in looked_at if may_be_numbers or not NUMBER.fullmatch(cell) or DOTTED_DATE.fullmatch(cell)]
    if dates and timestamps.NO_YEAR.fullmatch(dates[0].lower()) and not (ABOUT_DATES.search(key) or key == "day"):
        return False  # a label such as 1-2 is no date
    return any(map(timestamps.is_timestamp, dates))


def marks_ends(header: str, first_text: str) -> bool | None:
    """Whether a column gives the ends of steps. None if its header and its first cell do not say."""
    key = header_key(header)
    if timestamps.is_range(first_text) or ABOUT_STARTS.search(key):
        return False
    return True if ABOUT_ENDS.search(key) else None


def _counts_periods(cells: list[str]) -> bool:
    """Whether a column runs 1, 2, 3 and so on through a day."""
    distinct = list(dict.fromkeys(cell.lstrip("0") or "0" for cell in cells))[: PERIODS_IN_A_DAY[0] - 2]
    return distinct in ([str(first + at) for at in range(PERIODS_IN_A_DAY[0] - 2)] for first in (0, 1))


def _in_day_column(grid: Grid, others: list[int], is_lenient: bool) -> int | None:
    def score(at: int) -> int:
        key, first = header_key(grid.header[at]), grid.first_cells(at, 1)[0]
        if key in CLOCK_HEADERS or (is_lenient and TIME_OF_DAY.fullmatch(first)):
            return 3
        if not is_lenient:
            return 0
        return 2 if ABOUT_PERIODS.search(key) else int(_counts_periods(grid.first_cells(at, SAMPLE_ROWS)))

    best = max(others, key=lambda at: (score(at), marks_ends(grid.header[at], "") is not True), default=None)
    return best if best is not None and score(best) else None


def _weather_column(grid: Grid, keys: list[str], is_lenient: bool) -> int | None:
    if WEATHER_HEADER in keys:
        return keys.index(WEATHER_HEADER)
    return next((at for at, key in enumerate(keys) if is_lenient and ABOUT_CLIMATE.match(key)), None)


def _date_parts(grid: Grid, keys: list[str]) -> list[int]:
    """A year may be missing if the hours of each day are numbered, since the rows can then only be steps."""
    if not {"month", "day"} <= set(keys):
        return []
    if "year" in keys and re.fullmatch(r"\d{4}", grid.first_cells(keys.index("year"), 1)[0]):
        return [keys.index(part) for part in DATE_PARTS]
    hours = grid.first_cells(keys.index("hour"), SAMPLE_ROWS)[:-1] if "hour" in keys else []
    parts = [keys.index(part) for part in DATE_PARTS[1:]]
    are_numbers = all(grid.first_cells(at, 1)[0].isdigit() for at in parts)
    return parts if are_numbers and len(set(hours)) < len(hours) else []


def _zone_column(grid: Grid, others: list[int]) -> int | None:
    """One that holds nothing but the names of time zones."""
    for at in (at for at in others if ABOUT_ZONES.match(header_key(grid.header[at]))):
        names = {cell.strip().lower() for cell in grid.cells(at)}
        if all(name in timestamps.HOURS_AHEAD or name in timestamps.ZONES for name in names):
            return at
    return None


def _vary_within_a_date(grid: Grid, others: list[int], dates: list[tuple[str, ...]]) -> list[int]:
    """Only such a column can give the time of day. A table with a column for each hour has none."""
    if sum(bool(re.search(r"(?i)(hour|hr|he)\W*\d", grid.header[at])) for at in others) >= PERIODS_IN_A_DAY[0] - 1:
        others = [at for at in others if not re.search(r"\d", grid.header[at])]
    return [
        at for at in others if len(set(zip(dates, grid.first_cells(at, SAMPLE_ROWS), strict=False))) > len(set(dates))
    ]


def find_time_columns(grid: Grid, is_lenient: bool = True) -> TimeColumns:
    """By their content. If not lenient, only by the few headers that are reserved for them."""
    keys = [header_key(cell) for cell in grid.header]
    weather = _weather_column(grid, keys, is_lenient)
    stamps = [at for at in range(len(keys)) if at != weather and _holds_dates(grid, at, is_lenient)]
    parts = [at for at in _date_parts(grid, keys) if is_lenient]
    parts = [] if stamps and len(parts) < len(DATE_PARTS) else parts
    others = [at for at in range(len(keys)) if at not in (*stamps, *parts, weather)]
    if not (stamps or parts):
        counter = next((at for at in others if keys[at] in CLOCK_HEADERS), None)
        return TimeColumns(in_day=counter, weather=weather)
    dated = TimeColumns(
        tuple(stamps), tuple(parts), weather=weather, zone=_zone_column(grid, others) if is_lenient else None
    )
    dates = list(zip(*(grid.first_cells(at, SAMPLE_ROWS) for at in stamps[:1] or parts), strict=False))
    ways = timestamps.readings([date for date, *_ in dates[:-1]]) if stamps else []
    has_clocks = any(
        len(np.unique(way.minutes[way.minutes != timestamps.UNREAD] % MINUTES_PER_DAY)) > 1 for way in ways
    )
    if has_clocks or len(set(dates)) == len(dates):
        return dated
    minute = next((at for at in others if keys[at] in ("minute", "min") and is_lenient), None)
    candidates = _vary_within_a_date(grid, [at for at in others if at != minute], dates)
    return replace(dated, in_day=_in_day_column(grid, candidates, is_lenient), minute=minute)


def unread_dates(grid: Grid, time: TimeColumns) -> int | None:
    """In a table that is taken to have no dates: a column whose cells differ, and all look like dates or times."""
    for at in range(len(grid.header)) if not time.has_dates else ():
        cells = grid.first_cells(at, LATER_ROW)
        cells = cells[:-1] or cells  # the last may be cut short
        if len(set(cells)) > 1 and all(LIKE_A_DATE.fullmatch(cell) and not NUMBER.fullmatch(cell) for cell in cells):
            return at
    return None


def clock_step_minutes(grid: Grid) -> int | None:
    """The step between the first two times of day that any column shows."""
    for at in range(len(grid.header)):
        clocks = [re.search(r"(\d\d?):(\d\d)", cell) for cell in grid.first_cells(at, 2)]
        minutes = [60 * int(clock[1]) + int(clock[2]) for clock in clocks if clock]
        if len(set(minutes)) == 2:
            return (minutes[1] - minutes[0]) % MINUTES_PER_DAY
    return undated_step_minutes(grid)


def undated_step_minutes(grid: Grid) -> int | None:
    """The step that a column of periods shows, where they start again each day and there is no date beside them."""
    for at in (at for at, name in enumerate(grid.header) if ABOUT_PERIODS.search(header_key(name))):
        cells = grid.first_cells(at, SAMPLE_ROWS)[:-1]
        if _counts_periods(cells) and len(set(cells)) in PERIODS_IN_A_DAY and len(set(cells)) < len(cells):
            return MINUTES_PER_DAY // len(set(cells))
    return None

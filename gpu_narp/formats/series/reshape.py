"""Tables that are not a row for each step and a column for each series: a row for each day, or for each zone."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from gpu_narp.formats.series.grid import BETWEEN_CELLS, Grid, is_missing
from gpu_narp.formats.series.time_columns import PERIODS_IN_A_DAY, TimeColumns
from gpu_narp.formats.tables.cells import clean_name
from gpu_narp.study.fields import Array, fold

PERIOD_HEADER = re.compile(r"(?:h|he|hr|hour|hour ending|period|p)?[ _]?(\d{1,4})(?::(\d\d))?(?::00)?")
ZERO = re.compile(r"\s*0*[.,]?0+\s*")


def _period_columns(grid: Grid) -> list[int]:
    """The columns whose headers count evenly through a day, with any for a 25th hour. Empty if there are none."""
    found = {at: match for at, cell in enumerate(grid.header) if (match := PERIOD_HEADER.fullmatch(cell.lower()))}
    mark_of = {at: 60 * int(match[1]) + int(match[2] or 0) for at, match in found.items()}
    are_clock_times = any(match[2] for match in found.values())

    def is_a_day(columns: list[int]) -> bool:
        marks = [mark_of[at] for at in columns]
        gaps: set[int] = set((np.diff(marks) % (24 * 60) if are_clock_times else np.diff(marks)).tolist())
        return len(marks) in (*PERIODS_IN_A_DAY, 25) and len(gaps) == 1 and marks[0] in (0, *gaps) and min(gaps) > 0

    return next(filter(is_a_day, (list(found), sorted(found, key=mark_of.__getitem__))), [])


def with_a_row_for_each_step(grid: Grid, time: TimeColumns, area_names: Collection[str]) -> Grid:
    """Unrolls a table that has a row for each day. Numbered columns are areas instead if most are so named."""
    periods = _period_columns(grid) if time.has_dates and time.in_day is None else []
    if 2 * sum(fold(grid.header[at]) in area_names for at in periods) >= len(periods):
        return grid
    if any(re.search(r"[1-9]\d?:\d\d|:[1-9]", cell) for at in time.stamps for cell in grid.first_cells(at, 3)):
        return grid  # the rows are shorter than days
    values = np.array([grid.cells(at) for at in periods], object).T
    is_kept = np.ones(values.shape, bool)
    if len(periods) == 25:
        is_zero = np.array([bool(ZERO.fullmatch(cell)) for cell in values[:, -1]])
        is_kept[:, -1] = [not is_missing(cell) for cell in values[:, -1]]
        is_kept[:, -1] &= ~is_zero | (is_zero.mean() < 0.5)  # some files write 0 for the hour that a day lacks
    row, period = np.nonzero(is_kept)
    others = [at for at in range(len(grid.header)) if at not in periods]
    columns = [*(np.array(grid.cells(at), object)[row] for at in others), (period + 1).astype(str), values[is_kept]]
    return replace(
        grid,
        header=[*(grid.header[at] for at in others), "period", "value"],
        lines=grid.lines[row],
        columns=[BETWEEN_CELLS.join(column) for column in columns],
        first_columns=np.array(periods)[period],
        has_a_25th_hour=len(periods) == 25,
    )


def with_a_block_for_each_year(grid: Grid, year_columns: list[int]) -> Grid:
    """Stacks a table that has a column for each weather year."""
    others = [at for at in range(len(grid.header)) if at not in year_columns]
    labels = (BETWEEN_CELLS.join([grid.header[at]] * len(grid)) for at in year_columns)
    columns = [
        *([grid.joined(at)] * len(year_columns) for at in others),
        labels,
        (grid.joined(at) for at in year_columns),
    ]
    return replace(
        grid,
        header=[*(grid.header[at] for at in others), "weather_year", "value"],
        lines=np.tile(grid.lines, len(year_columns)),
        columns=[BETWEEN_CELLS.join(column) for column in columns],
        first_columns=np.repeat(year_columns, len(grid)),
    )


def times_as_text(grid: Grid, time: TimeColumns) -> Array:
    """For each row, a text that is the same where the time is."""
    cells_by_row = zip(*map(grid.cells, time.all), strict=True)
    return np.array([" ".join(" ".join(cells).upper().split()) for cells in cells_by_row], object)


def rows_of_zones(
    grid: Grid, time: TimeColumns, others: list[int], area_names: Collection[str]
) -> tuple[int, dict[str, Array]] | None:
    """If each time has several rows: the column that tells them apart, and the rows of each name in it."""
    if not time.all or 2 * len(set(grid.cells(time.main))) > len(grid) * 1.1:
        return None
    times = times_as_text(grid, time).tolist()
    distinct_times = len(set(times))
    if time.all == [time.weather] or 2 * distinct_times > len(times) * 1.1:
        return None
    rows_at_a_time = Counter(Counter(times).values()).most_common(1)[0][0]

    def names_an_area(column: int) -> bool:
        return any(fold(cell) in area_names for cell in grid.first_cells(column, rows_at_a_time))

    for at in sorted(others, key=names_an_area, reverse=True):
        names = [cell.strip() for cell in grid.cells(at)]
        # The hour that the clocks repeat has each zone twice.
        is_key = len(set(zip(times, names, strict=True))) >= 0.95 * len(times)
        has_few_names = 1 < len(set(names)) <= 2 * rows_at_a_time
        if is_key and has_few_names and len(set(names)) * distinct_times <= 1.5 * len(times):
            distinct, which = np.unique(names, return_inverse=True)
            rows = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
            return at, {clean_name(name): own for name, own in zip(distinct.tolist(), rows, strict=True)}
    return None


def other_names_of_zones(grid: Grid, columns: list[int], rows_of: dict[str, Array]) -> dict[str, str]:
    """A file may give each zone a code beside its name. This leads from either to the series, by folded names."""
    suffixes, found = ["", *(fold(grid.header[at]) for at in columns)], dict[str, str]()
    for at in (at for at in columns if not grid.is_numeric(at)):
        cells = np.array(grid.cells(at), object)
        zone_of = {fold(cells[rows[0]]): zone for zone, rows in rows_of.items() if len(set(cells[rows])) == 1}
        if len(zone_of) == len(rows_of):
            found |= {name + suffix: fold(zone) + suffix for name, zone in zone_of.items() for suffix in suffixes}
    return found

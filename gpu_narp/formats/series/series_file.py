"""A table of time series. A column's cells are read only if something uses it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_narp.errors import InputError, Problem, listed, log, refusal
from gpu_narp.formats.series.grid import NUMBER, TIME_HEADERS, is_missing, read_grid
from gpu_narp.formats.series.header_units import without_unit
from gpu_narp.formats.series.reshape import (
    ZERO,
    other_names_of_zones,
    rows_of_zones,
    times_as_text,
    with_a_block_for_each_year,
    with_a_row_for_each_step,
)
from gpu_narp.formats.series.row_times import read_times, whole_numbers
from gpu_narp.formats.series.time_axis import NO_ROW, Timeline, Year, advice_on_gaps, as_weather_years, skips_leap_day
from gpu_narp.formats.series.time_columns import clock_step_minutes, find_time_columns, unread_dates
from gpu_narp.formats.series.timestamps import as_datetime, shown
from gpu_narp.formats.tables.cells import SHEET_ERROR, BadCell, Decimals, check_not_an_error, clean_name, parse_number
from gpu_narp.formats.tables.reading_options import FileOptions
from gpu_narp.formats.tables.sources import Source
from gpu_narp.formats.tables.table import REMARKS, header_key, note
from gpu_narp.indices import HOURS_PER_LEAP_YEAR
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.labelled import YEAR_LABEL
from gpu_narp.study.shared_series import shared_copy

ABOUT_POWER = re.compile(r"mw|load|demand|value")
SAMPLE_ROWS = 50


def is_reserved(name: str) -> bool:
    """Whether a column of this name would not be read as a series."""
    return header_key(name) in (*TIME_HEADERS, *REMARKS)


def _is_not_yet_given(cell: str) -> bool:
    """A spreadsheet's error is a fault, and no such blank."""
    return is_missing(cell) and not SHEET_ERROR.fullmatch(cell.strip())


@dataclass(frozen=True)
class Place:
    """Where a series is: its column, and the row of each of the table's times."""

    name: str
    column: int
    rows: Array


class SeriesFile:
    """`years` says which of its times go into each weather year. Pairing it with other files may change that.

    `area_names` are folded. `by_row` takes its rows in order, as the steps of one period. `stacks_years` takes its
    `year_columns` as the weather years of one series. `options` is None where the user has no way to give any.
    """

    def __init__(
        self,
        source: Source,
        options: FileOptions | None,
        area_names: Collection[str] = (),
        by_row: bool = False,
        stacks_years: bool = False,
    ) -> None:
        self.name, self.options, self._given_options = source.name, options or FileOptions(), options
        self.grid = grid = read_grid(source, None if by_row else area_names)
        self.time = find_time_columns(grid, is_lenient=not by_row)
        if not by_row and (unrolled := with_a_row_for_each_step(grid, self.time, area_names)) is not grid:
            self.grid, self.time = unrolled, find_time_columns(unrolled)
        others = (at for at in range(len(self.grid.header)) if at not in self.time.all)
        year_columns = [at for at in others if YEAR_LABEL.fullmatch(self.grid.header[at])]
        are_areas = any(fold(self.grid.header[at]) in area_names for at in year_columns)
        self.year_columns = [] if are_areas or len(year_columns) < 2 or self.time.weather is not None else year_columns
        if stacks_years:
            self.grid = with_a_block_for_each_year(self.grid, self.year_columns)
            self.time = find_time_columns(self.grid)
        header = self.grid.header
        self.columns = [
            at for at, name in enumerate(header) if name and not is_reserved(name) and at not in self.time.all
        ]
        self.rows = np.arange(len(self.grid))  # that give the table's times
        self.places: dict[str, list[Place]] = {}  # by folded name
        self._other_names: dict[str, str] = {}  # of zones, folded
        self._find_series(by_row, area_names)
        self.step_minutes: int | None = None
        self._blocks, self._keeps_one_period = self._labelled_blocks(), self.options.one_period or by_row
        self.wanted: list[str] = []  # the keys of the series that will be asked for, if that is known
        self.used: dict[str, Array] = {}
        if by_row:  # every column must then hold numbers
            self.check_lengths()
            for key in self.places:
                self.values(key)

    def _holds_numbers(self, column: int) -> bool:
        return any(NUMBER.fullmatch(cell) for cell in self.grid.first_cells(column, SAMPLE_ROWS))

    def _add(self, name: str, column: int, rows: Array) -> None:
        self.places.setdefault(fold(name), []).append(Place(name, column, rows))

    def _find_series(self, by_row: bool, area_names: Collection[str]) -> None:
        grid = self.grid
        if by_row or (zones := rows_of_zones(grid, self.time, self.columns, area_names)) is None:
            for at in self.columns:
                self._add(grid.header[at], at, self.rows)
            return
        zone_column, rows_of = zones
        self._other_names = other_names_of_zones(grid, self.columns, rows_of)
        self.columns = [at for at in self.columns if at != zone_column and self._holds_numbers(at)]
        first_zone, self.rows = max(rows_of.items(), key=lambda pair: len(pair[1]))
        times = times_as_text(grid, self.time)
        place_of = {time: at for at, time in enumerate(times[self.rows])}
        main = self._main_column()
        for zone, rows in rows_of.items():
            if not np.array_equal(times[rows], times[self.rows]):
                rows = self._rows_by_time(zone, first_zone, rows, times, place_of)
            if main is not None:
                self._add(zone, main, rows)
            for at in self.columns if len(self.columns) > 1 else ():
                self._add(f"{zone} {grid.header[at]}", at, rows)

    def _rows_by_time(self, zone: str, first_zone: str, rows: Array, times: Array, place_of: dict[str, int]) -> Array:
        """For a zone that lacks some of the first one's times."""
        own = np.full(len(self.rows), NO_ROW)
        for row in rows.tolist():
            at = place_of.get(times[row])
            if at is None or own[at] != NO_ROW:
                cause = f"'{zone}' has a row for {times[row]}, which is a duplicate or one that '{first_zone}' lacks"
                raise self.grid.refusal(row, self.time.main, cause, "Give every zone one row for each step")
            own[at] = row
        return own

    def _main_column(self) -> int | None:
        """The one column of numbers, or the one of them that is about power."""
        numbers = list(filter(self._holds_numbers, self.columns))
        if len(numbers) > 1:
            numbers = [at for at in numbers if ABOUT_POWER.search(header_key(self.grid.header[at]))]
        return numbers[0] if len(numbers) == 1 else None

    @property
    def names(self) -> list[str]:
        """Of its series, as they are spelt."""
        return [places[0].name for places in self.places.values()]

    @property
    def names_with_numbers(self) -> list[str]:
        """Of those that hold any."""
        return [places[0].name for places in self.places.values() if self._holds_numbers(places[0].column)]

    def _only_says(self, column: int, name: str) -> bool:
        texts = {fold(cell) for cell in self.grid.first_cells(column, SAMPLE_ROWS)}
        return texts == {fold(name)} and not self._holds_numbers(column)

    def find(self, name: str) -> str | None:
        """The key of a series. In a table of one zone, the zone's name stands for its load."""
        if fold(name) in self.places:
            return fold(name)
        alike = [key for key, own in self.places.items() if fold(without_unit(own[0].name)) == fold(name)]
        if len(alike) == 1:
            return alike[0]
        if key := self._other_names.get(fold(name)):
            return key if key in self.places else None
        main = self._main_column() if any(self._only_says(at, name) for at in self.columns) else None
        return None if main is None else self.find(self.grid.header[main])

    @cached_property
    def only_series(self) -> str | None:
        """The key of its series, if it has just one."""
        keys = [
            key for key, places in self.places.items() if len(self.places) == 1 or self._holds_numbers(places[0].column)
        ]
        if len(keys) > 1 and self.grid.first_columns is not None and "value" in keys:
            return "value"  # beside a day's total or peak
        return keys[0] if len(keys) == 1 else None

    @cached_property
    def _blank_rows(self) -> Array:
        """A table with a row for each day may write 0 for the hour that the clocks skip, if it has a 25th hour."""
        is_blank, has_25_hours = np.ones(len(self.grid), bool), self.grid.has_a_25th_hour
        if not has_25_hours and any(map(self.grid.is_numeric, self.columns)):
            return ~is_blank

        def is_zero(cell: str) -> bool:
            return has_25_hours and bool(ZERO.fullmatch(cell))

        for at in filter(self._holds_numbers, self.columns[-1:] if has_25_hours else self.columns):
            if len(rows := np.flatnonzero(is_blank)):
                cells = self.grid.cells(at)
                is_blank[rows] = [is_missing(cells[row]) or is_zero(cells[row]) for row in rows.tolist()]
        return is_blank

    def _check_count(self, column: int, rows: Array) -> None:
        numbers = whole_numbers(self.grid, column, rows)
        if len(breaks := np.flatnonzero(np.diff(numbers) != 1)):
            before, number = numbers[breaks[0] : breaks[0] + 2]
            cause = f"{number} is a duplicate" if number == before else f"there is a gap: {before + 1} is missing"
            raise self.grid.refusal(rows[breaks[0] + 1], column, cause, "Give one row for each step, in order")

    def _year(self, label: str, places: Array) -> Year:
        rows = self.rows[places]
        if not self.time.has_dates:
            if self.time.in_day is not None:
                self._check_count(self.time.in_day, rows)
            return Year(label, places)
        times = read_times(self.grid, self.time, rows, self.options.time_zone)
        timeline = Timeline(
            self.grid, self.time.main, rows, times, lambda at: self._blank_rows[rows[at]], self._given_options
        )
        year = timeline.year(label)
        if timeline.step and (self.step_minutes or timeline.step) != timeline.step:
            cause = f"the steps of '{label}' are {timeline.step} minutes, but those before are {self.step_minutes}"
            raise self.grid.refusal(rows[0], self.time.main, cause, "Use one step length throughout")
        self.step_minutes = timeline.step
        return replace(year, steps=np.where(year.steps == NO_ROW, NO_ROW, places[year.steps]))

    def _labelled_blocks(self) -> list[Year]:
        places = np.arange(len(self.rows))
        if self.time.weather is None:
            return [self._year("", places)]
        labels = np.array([cell.strip() for cell in self.grid.cells(self.time.weather)], object)[self.rows]
        runs = np.split(places, np.flatnonzero(labels[1:] != labels[:-1]) + 1)
        return [self._year(clean_name(labels[run[0]]), run) for run in runs]

    def _filled_in(self, whole: Year) -> Year:
        """Without the last steps, if a series that is wanted has no values for them yet."""
        count = len(whole)
        for place, *_ in map(self.places.__getitem__, set(self.wanted) if whole.minutes is not None else ()):
            cells = None if self.grid.is_numeric(place.column) else self.grid.cells(place.column)
            rows = np.append(place.rows, NO_ROW)[whole.steps]
            while count and (rows[count - 1] == NO_ROW or (cells and _is_not_yet_given(cells[rows[count - 1]]))):
                count -= 1
        if whole.minutes is None or count in (0, len(whole)):
            return whole
        message = "%s: its last %s step(s), from %s on, are not filled in, and are left out."
        log.warning(message, self.name, f"{len(whole) - count:,}", shown(whole.minutes[count]))
        return whole.only(slice(count))

    @cached_property
    def years(self) -> list[Year]:
        """Its weather years. `wanted` must be set before they are first asked for."""
        if self.time.weather is not None:
            return self._blocks
        whole = self._filled_in(self._blocks[0])
        if self._keeps_one_period:
            return [whole]
        other_way = "set one_period = true under [files]" if self.takes_options else "give it without its dates"
        return as_weather_years(whole, self.step_minutes or 60, self.name, other_way)

    @property
    def takes_options(self) -> bool:
        """Whether advice may name the options under [files]."""
        return self._given_options is not None

    def time_settings(self) -> dict[str, Any]:
        """What its first year tells of a study's settings."""
        first = self.years[0]
        if first.minutes is None:
            return {}
        return {
            "start": as_datetime(first.minutes[0]),
            "skips_leap_day": skips_leap_day(first, self.step_minutes or 60),
        }

    def check_dates_are_read(self, step_minutes: float | None) -> None:
        """Raises InputError if it has dates that were not understood, unless they show the study's step.

        `step_minutes` is None if the study does not say.
        """
        if (column := unread_dates(self.grid, self.time)) is None:
            return
        first, own_step = self.grid.first_cells(column, 1)[0][:40], clock_step_minutes(self.grid)
        is_a_year_of_hours = own_step == 60 and len(self._blocks[0]) <= HOURS_PER_LEAP_YEAR
        if step_minutes is None and not is_a_year_of_hours:
            other_way = ", or set step_minutes and start in study.toml" * self.takes_options
            cause = f"'{first}' looks like a date or a time, but is not understood"
            raise self.grid.refusal(0, column, cause, f"Write it like 2030-01-31 13:00{other_way}")
        message = "%s: dates such as '%s' are not understood, so its rows are taken in order, as steps of %s minutes."
        log.warning(message, self.name, first, step_minutes or 60)

    def check_lengths(self) -> None:
        """Raises InputError unless its weather years are equally long."""
        for year in (year for year in self.years if len(year) != len(self.years[0])):
            cause = f"'{year.label}' has {len(year):,} rows, but the first year has {len(self.years[0]):,}"
            remedy = "Give every weather year the same number of rows, one year after another"
            raise refusal(cause, remedy, self.name, int(self.grid.lines[self.rows[year.steps[0]]]), "weather_year")

    def _numbers(self, place: Place, rows: Array) -> Array:
        """NaN where a value is missing."""
        if (numbers := self.grid.numbers(place.column)) is not None:
            taken: Array = numbers.take(rows)
            taken[rows == NO_ROW] = np.nan
            return taken
        every_cell = np.array([*self.grid.cells(place.column), "nan"], object)
        cells = every_cell[rows]
        if self.grid.decimals is Decimals.POINT and "_" not in self.grid.joined(place.column):
            try:
                if not np.isinf(values := cells.astype(float)).any():
                    return values
            except ValueError:
                pass
        values, problems = np.full(len(cells), np.nan), list[Problem]()
        for at, cell in enumerate(cells):
            try:
                if self.grid.source.is_sheet and not (self.options.interpolate_hours and SHEET_ERROR.fullmatch(cell)):
                    check_not_an_error(cell)
                if not (is_missing(cell) or (self.grid.source.is_sheet and SHEET_ERROR.fullmatch(cell))):
                    values[at] = parse_number(cell, self.grid.decimals, "fraction")
            except BadCell as error:
                note(problems, self.grid.problem(rows[at], place.column, *error.args))
        if problems:
            raise InputError(*problems)
        return values

    def _gaps(self, values: Array) -> tuple[Array, Array]:
        """The first step of each run of missing values, and its hours."""
        firsts, ends = np.flatnonzero(np.diff(np.isnan(values), prepend=False, append=False)).reshape(-1, 2).T
        return firsts, (ends - firsts) * (self.step_minutes or 60) / 60

    def _fill_gaps(self, place: Place, year: Year, rows: Array, values: Array, other_way: str) -> int:
        """Fills in the missing values of a year, and counts them. Raises InputError if any may not be."""
        is_gap = np.isnan(values)
        firsts, hours = self._gaps(values)
        problems: list[Problem] = []
        for first in firsts[(hours > self.options.interpolate_hours) | is_gap.all()].tolist():
            when = f"step {first + 1:,}" if year.minutes is None else shown(year.minutes[first])
            row = rows[first] if rows[first] != NO_ROW else rows[:first].max(initial=0)
            whose = "" if place.name == self.grid.header[place.column] else f" of '{place.name}'"
            remedy = f"Fill it in{other_way}"
            note(problems, self.grid.problem(row, place.column, f"the value{whose} is missing at {when}", remedy))
        if problems:
            raise InputError(*problems)
        if len(firsts):
            values[is_gap] = np.interp(np.flatnonzero(is_gap), np.flatnonzero(~is_gap), values[~is_gap])
        return int(is_gap.sum())

    def _interpolate(self, place: Place, rows: Array, table: Array) -> None:
        longest_gap = max(self._gaps(values)[1].max(initial=0) for values in table)
        can_interpolate = self.takes_options and not np.isnan(table).all(axis=1).any()
        other_way, by_year = advice_on_gaps(longest_gap, can_interpolate), zip(self.years, rows, table, strict=True)
        filled = sum(self._fill_gaps(place, year, own_rows, values, other_way) for year, own_rows, values in by_year)
        log.warning("%s: %s missing value(s) of '%s' are interpolated.", self.name, f"{filled:,}", place.name)

    def values(self, key: str) -> Array:
        """A series: [step], or [weather year, step]. Raises InputError for its bad cells."""
        if key in self.used:
            return self.used[key]
        place, *others = self.places[key]
        if others:
            cause, remedy = "the column appears twice", "Give each series its own name"
            raise refusal(cause, remedy, self.name, self.grid.header_line, place.name)
        rows = np.array([year.steps for year in self.years])
        if len(place.rows) < len(self.grid):  # as for one zone of several
            rows = np.append(place.rows, NO_ROW)[rows]
        table = self._numbers(place, rows.ravel()).reshape(rows.shape)
        if np.isnan(table).any():
            self._interpolate(place, rows, table)
        return self.used.setdefault(key, shared_copy(table[0] if len(table) == 1 else table))

    def warn_of_unused(self) -> None:
        """List the series that nothing has asked for."""
        used = [self.places[key][0] for key in self.used]
        unused = [
            own.name
            for own, *_ in self.places.values()
            if not any(own.column == other.column and own.rows is other.rows for other in used)
        ]
        if unused:
            log.warning("%s: nothing uses %s.", self.name, listed(unused, most=20))

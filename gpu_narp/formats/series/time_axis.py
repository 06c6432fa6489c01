"""Turns the times of a table's rows into even steps, and those into weather years."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from gpu_narp.errors import InputError, log
from gpu_narp.formats.series.grid import Grid
from gpu_narp.formats.series.row_times import Times
from gpu_narp.formats.series.timestamps import as_datetime, shown
from gpu_narp.formats.tables.reading_options import MAX_INTERPOLATED_HOURS, FileOptions
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY, on_leap_day

NO_ROW = -1
HOUR = 60
MAX_NAMED = 10
MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
LONGEST_STEP_WITH_EXTRA_ROWS = 15
SECONDS = re.compile(r"\d:\d\d:(?!00)\d\d")
SUNDAY = 6
SKIPPED_HOURS = (0, HOUR, 2 * HOUR, 3 * HOUR, 23 * HOUR)  # the last is where numbered hours show it
MIN_DAYS_BETWEEN_CHANGES = 60
CLOCK_ADVICE = "; if the clocks changed, use standard time or add UTC offsets"


@dataclass(frozen=True)
class Year:
    """The steps of one weather year of a table, or of all of it."""

    label: str
    steps: Array  # [step]: its place among the table's times, or NO_ROW for one that is to be filled in
    minutes: Array | None = None  # [step]: when it starts, on the clock of the first step; None without dates
    offset: float = np.nan  # of that clock from UTC, in minutes

    def __len__(self) -> int:
        return len(self.steps)

    def only(self, kept: Array | slice) -> "Year":
        """Some of its steps."""
        return replace(self, steps=self.steps[kept], minutes=None if self.minutes is None else self.minutes[kept])


def calendar_parts(minutes: Array) -> tuple[Array, Array, Array]:
    """The year, the month from 1 and the day from 1."""
    day = (minutes // MINUTES_PER_DAY).astype("datetime64[D]")
    month = day.astype("datetime64[M]")
    years, months = np.divmod(month.astype(np.int64), 12)
    return 1970 + years, months + 1, (day - month).astype(np.int64) + 1


def is_leap_day(minutes: Array) -> Array:
    """Whether each moment is on 29 February."""
    return on_leap_day(minutes.astype("datetime64[m]"))


def skips_leap_day(year: Year, step: int) -> bool:
    """Whether its steps jump over a 29 February."""
    if year.minutes is None or step > MINUTES_PER_DAY:
        return False
    jumps = np.flatnonzero(np.diff(year.minutes) == MINUTES_PER_DAY + step)
    return bool(is_leap_day(year.minutes[jumps] + MINUTES_PER_DAY // 2 + step).any())


def _could_change_clocks(minutes: int) -> bool:
    """Clocks change in the night before a Sunday of spring or autumn. Numbered periods show it at that day's end."""
    night, evening = as_datetime(minutes + 2 * HOUR), as_datetime(minutes - 2 * HOUR)
    is_night = night.weekday() == SUNDAY and night.hour < 7
    is_evening = evening.weekday() == SUNDAY and evening.hour >= 20
    ends_brazils_summer = night.month == 2 and night.hour <= 3 and night.day >= 15
    return (night.month in MONTHS_OF_CLOCK_CHANGES and is_evening) or (
        is_night and (night.month in MONTHS_OF_CLOCK_CHANGES or ends_brazils_summer)
    )


def _sunday_of(minutes: int) -> str:
    """The date of a clock change at about this time."""
    night = minutes + 3 * HOUR
    return shown(night if as_datetime(night).weekday() == SUNDAY else minutes - 2 * HOUR)[:10]


def advice_on_gaps(hours: float, can_interpolate: bool) -> str:
    """How else a gap of so many hours can be mended, if it can."""
    if not can_interpolate or hours > MAX_INTERPOLATED_HOURS:
        return ""
    return f", or set interpolate_hours = {ceil(round(100 * hours, 6)) / 100:g} under [files] in study.toml"


def _break(before: int, after: int, step: int, other_way: str) -> tuple[str, str]:
    if after - before > step:
        remedy = f"Add the missing rows{other_way}{CLOCK_ADVICE}"
        return f"there is a gap: {shown(before + step)} is missing", remedy
    if after == before:
        return f"{shown(after)} is a duplicate", f"Keep one of the rows{CLOCK_ADVICE}"
    return f"{shown(after)} is out of step after {shown(before)}", "Give evenly spaced rows in order"


def _usual_step(minutes: Array) -> int | None:
    return next((gap for gap, _ in Counter(np.diff(minutes).tolist()).most_common() if gap > 0), None)


class Timeline:
    """The steps of some rows of a dated table. `is_blank` says whether a place among them holds no value at all.

    `options` is None where the user has no way to give any.
    """

    def __init__(
        self,
        grid: Grid,
        column: int,
        rows: Array,
        times: Times,
        is_blank: Callable[[int], bool],
        options: FileOptions | None,
    ) -> None:
        self.can_interpolate, self.longest_gap_hours = (
            options is not None,
            options.interpolate_hours if options else 0.0,
        )
        self.grid, self.column, self.rows, self.times = grid, column, rows, times
        self.has_offsets = not np.isnan(times.offsets).any()
        self.places = np.arange(len(rows))
        if times.minutes[0] > times.minutes[-1] and (np.diff(times.minutes) < 0).mean() > 0.9:
            self.places = self.places[::-1]
        self.minutes = times.minutes - np.nan_to_num(times.offsets).astype(np.int64) * self.has_offsets
        self._put_in_order()
        self.offset = times.offsets[self.places[0]] if self.has_offsets else times.first_offset
        self.minutes += int(self.offset) if self.has_offsets else 0
        self.step = _usual_step(self.minutes[self.places])
        if self.step and self.step <= LONGEST_STEP_WITH_EXTRA_ROWS:
            self._drop_rows_between_steps(self.step)
        if self.step and self.step <= HOUR and not self.has_offsets:
            self._drop_skipped_hours(self.step, is_blank)
            self._undo_clock_changes(self.step)

    def _put_in_order(self) -> None:
        """Only if that mends more than it breaks, so that a mistyped date is still named where it stands."""
        minutes = self.minutes[self.places]
        if not (np.diff(minutes) < 0).any():
            return
        is_repeat = np.ones(len(minutes), bool)
        is_repeat[np.unique(minutes, return_index=True)[1]] = False
        order = np.lexsort((minutes, is_repeat, minutes // HOUR))  # an hour that the clocks repeat stays whole
        step = _usual_step(minutes[order]) or HOUR

        def breaks(in_turn: Array) -> int:
            return int((~np.isin(np.diff(in_turn) - step, (0, HOUR, -HOUR) if step <= HOUR else (0,))).sum())

        is_even = not (np.diff(minutes[order]) - step).any()
        if is_even or breaks(minutes[order]) < breaks(minutes) / 2:
            self.places = self.places[order]
            log.warning("%s: its rows are not in order of time, so they are sorted.", self.grid.source.name)

    def _drop_rows_between_steps(self, step: int) -> None:
        """Real-time files have further readings at odd moments. Those on the steps must all be there."""
        minutes = self.minutes[self.places]
        if not ((np.diff(minutes) >= 0) & (np.diff(minutes) < step)).any():
            return
        cells = self.grid.cells(self.column)
        has_seconds = np.array([bool(SECONDS.search(cells[row])) for row in self.rows[self.places].tolist()])
        is_kept = (minutes % step == np.bincount(minutes % step).argmax()) & ~has_seconds
        if 0.5 < is_kept.mean() < 1 and np.isin(np.diff(minutes[is_kept]) - step, (0, HOUR, -HOUR)).all():
            self.places = self.places[is_kept]
            message = "%s: %d rows lie between its steps of %d minutes, and are not read."
            log.warning(message, self.grid.source.name, (~is_kept).sum(), step)

    def _drop_skipped_hours(self, step: int, is_blank: Callable[[int], bool]) -> None:
        """Some files keep empty rows for the hour that the clocks skip. South of the equator that is in our autumn."""
        minutes, count = self.minutes[self.places], HOUR // step
        is_sunday = (minutes // MINUTES_PER_DAY + 3) % 7 == SUNDAY  # 1970 began on a Thursday
        repeated = minutes[1:][np.diff(minutes) <= 0]
        is_kept = np.ones(len(minutes), bool)
        for first in np.flatnonzero(is_sunday & np.isin(minutes % MINUTES_PER_DAY, SKIPPED_HOURS)).tolist():
            month = as_datetime(minutes[first]).month
            goes_back = (np.abs(repeated - minutes[first]) > MIN_DAYS_BETWEEN_CHANGES * MINUTES_PER_DAY).any()
            is_spring = month in (3, 4) or (
                month in MONTHS_OF_CLOCK_CHANGES and (goes_back or not self.longest_gap_hours)
            )
            around = self.places[max(first - 1, 0) : first + count + 1].tolist()
            if is_spring and list(map(is_blank, around)) == [False, *[True] * count, False]:
                is_kept[first : first + count] = False
        self.places = self.places[is_kept]

    def _undo_clock_changes(self, step: int) -> None:
        minutes = self.minutes[self.places]
        jumps = np.diff(minutes) - step
        changes: list[int] = []
        for at in np.flatnonzero(np.abs(jumps) == HOUR).tolist():
            last = changes[-1] if changes else None
            is_due = last is None or (
                jumps[at] == -jumps[last] and minutes[at] - minutes[last] > MIN_DAYS_BETWEEN_CHANGES * MINUTES_PER_DAY
            )
            if is_due and _could_change_clocks(minutes[at] + step):
                changes.append(at)
        for at in changes:
            self.minutes[self.places[at + 1 :]] -= jumps[at]
        if changes:
            dates = ", ".join(_sunday_of(minutes[at] + step) for at in changes[:4]) + ", ..." * (len(changes) > 4)
            message = "%s: the clocks change on %s. Every real hour counts once, on the clock of the first row."
            log.warning(message, self.grid.source.name, dates)

    def year(self, label: str) -> Year:
        """All its steps. Raises InputError where they are uneven, but for 29 February and gaps that may be filled."""
        minutes, step = self.minutes[self.places], self.step or HOUR
        lacking, left_over = np.divmod(np.diff(minutes) - step, step)
        skips_leap_day = (lacking * step == MINUTES_PER_DAY) & is_leap_day(minutes[:-1] + MINUTES_PER_DAY // 2 + step)
        lacking[skips_leap_day] = 0
        if len(
            breaks := np.flatnonzero(
                (left_over != 0) | (lacking < 0) | (lacking * step > self.longest_gap_hours * HOUR)
            )
        ):
            clock = self.times.minutes[self.places]
            gaps = np.diff(minutes)
            other_way = advice_on_gaps(lacking.max() * step / HOUR, self.can_interpolate and not left_over.any())
            causes = [(at + 1, _break(clock[at], clock[at] + gaps[at], step, other_way)) for at in breaks[:MAX_NAMED]]
            rows = self.rows[self.places]
            raise InputError(*(self.grid.problem(rows[at], self.column, *cause) for at, cause in causes))
        repeats = np.append(lacking + 1, 1)
        within = np.arange(repeats.sum()) - np.repeat(np.cumsum(repeats) - repeats, repeats)
        starts = np.repeat(minutes, repeats) + within * step
        marks_ends = self.times.marks_ends
        if marks_ends is None:
            marks_ends = step < MINUTES_PER_DAY and minutes[0] % MINUTES_PER_DAY == step
        steps = np.where(within == 0, np.repeat(self.places, repeats), NO_ROW)
        return Year(label, steps, starts - step * marks_ends, self.offset)


def _whole_years(minutes: Array, step: int, first: int) -> list[slice]:
    """The years from one anniversary of the moment `first` to the next that some steps hold whole."""
    start = as_datetime(first)
    start = start.replace(day=28) if (start.month, start.day) == (2, 29) else start
    years = range(start.year, as_datetime(minutes[-1] + step).year + 1)
    bounds = [np.datetime64(start.replace(year=year), "m").astype(np.int64) for year in years]
    places = np.searchsorted(minutes, [bound for bound in bounds if minutes[0] <= bound <= minutes[-1] + step]).tolist()
    return list(map(slice, places[:-1], places[1:]))


def whole_years_of(whole: Year, step: int) -> list[Year]:
    """Calendar years, unless there are more from its first step on. Empty unless there are two or more."""
    if (minutes := whole.minutes) is None or step > MINUTES_PER_DAY:
        return []
    new_year = np.datetime64(int(minutes[0]), "m").astype("datetime64[Y]").astype("datetime64[m]").astype(np.int64)
    spans = max(_whole_years(minutes, step, int(new_year)), _whole_years(minutes, step, int(minutes[0])), key=len)
    middles = (as_datetime(minutes[span.start] + 180 * MINUTES_PER_DAY) for span in spans)
    years = [replace(whole.only(span), label=str(middle.year)) for span, middle in zip(spans, middles, strict=True)]
    return years if len(years) > 1 else []


def as_weather_years(whole: Year, step: int, file: str, other_way: str) -> list[Year]:
    """Its whole years, with a notice that names the `other_way`; or else itself."""
    if not (years := whole_years_of(whole, step)):
        return [whole]
    left_out = len(whole) - sum(map(len, years))
    log.warning(
        "%s: its %d years, %s to %s, are read as weather years%s. For one long period, %s.",
        file,
        len(years),
        years[0].label,
        years[-1].label,
        f", and {left_out:,} steps that make no whole year are left out" if left_out else "",
        other_way,
    )
    return years

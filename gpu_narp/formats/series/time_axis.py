"""Turns the times of a table's rows into even steps, and those into weather years."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpu_narp.errors import InputError, log
from gpu_narp.formats.series.grid import Grid
from gpu_narp.formats.series.time_columns import Times
from gpu_narp.formats.series.timestamps import as_datetime, shown
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY

NO_ROW = -1
HOUR = 60
MAX_NAMED = 10
MONTHS_OF_CLOCK_CHANGES = (3, 4, 9, 10, 11)
SUNDAY = 6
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
    _, month, day = calendar_parts(minutes)
    return np.asarray((month == 2) & (day == 29))


def _could_change_clocks(minutes: int) -> bool:
    """Clocks change in the night before a Sunday of spring or autumn. Numbered periods show it at that day's end."""
    night, evening = as_datetime(minutes + 2 * HOUR), as_datetime(minutes - 2 * HOUR)
    is_night = night.weekday() == SUNDAY and night.hour < 7
    is_evening = evening.weekday() == SUNDAY and evening.hour >= 20
    return night.month in MONTHS_OF_CLOCK_CHANGES and (is_night or is_evening)


def _break(before: int, after: int, step: int) -> tuple[str, str]:
    if after - before > step:
        remedy = f"Add the missing rows, or set interpolate_hours under [files]{CLOCK_ADVICE}"
        return f"there is a gap: {shown(before + step)} is missing", remedy
    if after == before:
        return f"{shown(after)} is a duplicate", f"Keep one of the rows{CLOCK_ADVICE}"
    return f"{shown(after)} is out of step after {shown(before)}", "Give evenly spaced rows in order"


class Timeline:
    """The steps of some rows of a dated table. `is_blank` says whether a place among them holds no value at all."""

    def __init__(self, grid: Grid, column: int, rows: Array, times: Times, is_blank: Callable[[int], bool]) -> None:
        self.grid, self.column, self.rows, self.times = grid, column, rows, times
        self.has_offsets = not np.isnan(times.offsets).any()
        self.places = np.arange(len(rows))
        if times.minutes[0] > times.minutes[-1] and (np.diff(times.minutes) < 0).mean() > 0.9:
            self.places = self.places[::-1]
        self.offset = times.offsets[self.places[0]] if self.has_offsets else times.first_offset
        self.minutes = times.minutes + np.nan_to_num(self.offset - times.offsets).astype(np.int64) * self.has_offsets
        gaps = Counter(np.diff(self.minutes[self.places]).tolist())
        self.step = next((gap for gap, _ in gaps.most_common() if gap > 0), None)
        if self.step and self.step <= HOUR and not self.has_offsets:
            self._drop_skipped_hours(self.step, is_blank)
            self._undo_clock_changes(self.step)

    def _drop_skipped_hours(self, step: int, is_blank: Callable[[int], bool]) -> None:
        """Some files keep empty rows for the hour that the clocks skip."""
        minutes, count = self.minutes[self.places], HOUR // step
        is_sunday = (minutes // MINUTES_PER_DAY + 3) % 7 == SUNDAY  # 1970 began on a Thursday
        is_kept = np.ones(len(minutes), bool)
        for first in np.flatnonzero(
            is_sunday & np.isin(minutes % MINUTES_PER_DAY, (HOUR, 2 * HOUR, 3 * HOUR))
        ).tolist():
            around = self.places[max(first - 1, 0) : first + count + 1].tolist()
            is_spring = as_datetime(minutes[first]).month in (3, 4)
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
            dates = ", ".join(shown(minutes[at])[:10] for at in changes[:4]) + ", ..." * (len(changes) > 4)
            message = "%s: the clocks change on %s. Every real hour counts once, on the clock of the first row."
            log.warning(message, self.grid.source.name, dates)

    def year(self, label: str, longest_gap_hours: float) -> Year:
        """All its steps. Raises InputError where they are uneven, but for 29 February and gaps that may be filled."""
        minutes, step = self.minutes[self.places], self.step or HOUR
        lacking, left_over = np.divmod(np.diff(minutes) - step, step)
        skips_leap_day = (lacking * step == MINUTES_PER_DAY) & is_leap_day(minutes[:-1] + MINUTES_PER_DAY // 2 + step)
        lacking[skips_leap_day] = 0
        if len(
            breaks := np.flatnonzero((left_over != 0) | (lacking < 0) | (lacking * step > longest_gap_hours * HOUR))
        ):
            clock = self.times.minutes[self.places]
            causes = [(at + 1, _break(clock[at], clock[at] + minutes[at + 1] - minutes[at], step)) for at in breaks]
            rows = self.rows[self.places]
            raise InputError(*(self.grid.problem(rows[at], self.column, *cause) for at, cause in causes[:MAX_NAMED]))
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


def as_weather_years(whole: Year, step: int, file: str) -> list[Year]:
    """Its whole years, if it has two or more: calendar years, unless there are more from its first step on."""
    if (minutes := whole.minutes) is None or step > MINUTES_PER_DAY:
        return [whole]
    new_year = np.datetime64(int(minutes[0]), "m").astype("datetime64[Y]").astype("datetime64[m]").astype(np.int64)
    spans = max(_whole_years(minutes, step, int(new_year)), _whole_years(minutes, step, int(minutes[0])), key=len)
    if len(spans) < 2:
        return [whole]
    middles = (as_datetime(minutes[span.start] + 180 * MINUTES_PER_DAY) for span in spans)
    years = [replace(whole.only(span), label=str(middle.year)) for span, middle in zip(spans, middles, strict=True)]
    left_out = len(whole) - sum(map(len, years))
    log.warning(
        "%s: its %d years, %s to %s, are read as weather years%s. "
        "For one long period, set one_period = true under [files].",
        file,
        len(years),
        years[0].label,
        years[-1].label,
        f", and {left_out:,} steps that make no whole year are left out" if left_out else "",
    )
    return years

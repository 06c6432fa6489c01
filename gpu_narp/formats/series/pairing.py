"""Puts the series files of a study on one time axis: weather years by label, and steps by time.

The first dated file is the reference. Files with no dates pair row by row.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_narp.errors import listed, log, refusal
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.series.time_axis import Year, calendar_parts, is_leap_day
from gpu_narp.formats.series.timestamps import shown
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.settings import MINUTES_PER_DAY, STAND_IN_LEAP_YEAR

MAX_WRAPPED_MINUTES = 26 * 60  # the widest gap between two time zones
LEAP_DAY = 59  # of the year, from 0


def _labels(file: SeriesFile) -> list[str]:
    return [fold(year.label) for year in file.years]


def _by_label(file: SeriesFile, labels: list[str]) -> list[Year]:
    """Its years in this order. A label that it lacks takes the next of those that are left over."""
    left = dict(enumerate(_labels(file)))
    found = []
    for label in labels:
        found.append(next((at for at in left if left[at] == label), None))
        left.pop(-1 if found[-1] is None else found[-1], None)
    spare = iter(left)
    return [file.years[next(spare) if at is None else at] for at in found]


def _match_weather_years(files: Sequence[SeriesFile]) -> None:
    if not (several := [file for file in files if len(file.years) > 1]):
        return
    first, labels = several[0], _labels(several[0])
    for file in several[1:]:
        if sorted(_labels(file)) == sorted(_labels(first)):
            continue
        own, theirs = (listed([year.label for year in each.years], most=12) for each in (file, first))
        cause = f"its weather years are {own}, but those of {first.name} are {theirs}"
        if len(file.years) == len(first.years):
            log.warning("%s: %s. Those that differ are paired in order.", file.name, cause)
        elif labels := [label for label in dict.fromkeys(labels) if label in _labels(file)]:
            log.warning("%s: %s. Only those that both have are used.", file.name, cause)
        else:
            raise refusal(cause, "Give both files the same weather years", file.name)
    for file in several:
        file.years = _by_label(file, labels)


def _drop_leap_days(files: Sequence[SeriesFile], step: int) -> None:
    """Only where lengths differ, and some year goes from February to March without it."""
    years, per_day = [year for file in files for year in file.years], MINUTES_PER_DAY // step

    def leap_steps(year: Year) -> Array:
        if year.minutes is not None:
            return is_leap_day(year.minutes)
        return np.asarray((np.arange(len(year)) // per_day == LEAP_DAY) & (len(year) == 366 * per_day))

    def does_without(year: Year) -> bool:
        if year.minutes is None:
            return len(year) == 365 * per_day
        return {2, 3} <= set(np.unique(calendar_parts(year.minutes)[1])) and not leap_steps(year).any()

    if not per_day or len(set(map(len, years))) < 2 or not any(map(does_without, years)):
        return
    for file in (file for file in files if any(leap_steps(year).any() for year in file.years)):
        file.years = [year.only(~leap_steps(year)) for year in file.years]
        log.warning("%s: 29 February is dropped, since another year of the study does not have it.", file.name)


def _calendar_keys(minutes: Array, step: int, years_ahead: int | None) -> Array:
    """A number for each step that is the same in any year, or in the one so many years ahead."""
    year, month, day = calendar_parts(minutes)
    months = month if years_ahead is None else 12 * (year + years_ahead) + month
    return np.asarray((32 * months + day) * MINUTES_PER_DAY + minutes % MINUTES_PER_DAY // step)


def _places(wanted: Array, own: Array, step: int) -> Array:
    """For each wanted moment, the step of `own` that has its place in the calendar, or -1."""
    keys, wanted_keys = _calendar_keys(own, step, None), _calendar_keys(wanted, step, None)
    if len(np.unique(keys)) < len(keys):  # over a year long
        covers = own[0] - MAX_WRAPPED_MINUTES <= wanted[0] <= own[-1]
        years_ahead = 0 if covers else round((own[0] - wanted[0]) / (365.25 * MINUTES_PER_DAY))
        keys, wanted_keys = _calendar_keys(own, step, 0), _calendar_keys(wanted, step, years_ahead)
    order = np.argsort(keys, kind="stable")
    nearest = order[np.minimum(keys[order].searchsorted(wanted_keys), len(keys) - 1)]
    return np.where(keys[nearest] == wanted_keys, nearest, -1)


def _span(minutes: Array) -> str:
    return f"{shown(minutes[0])} to {shown(minutes[-1])}"


def _paired(file: SeriesFile, year: Year, reference: SeriesFile, target: Year, step: int) -> tuple[Year, str]:
    """A year's steps in the order of the target's, and what to say about that."""
    assert year.minutes is not None and target.minutes is not None
    ahead = int(np.nan_to_num(year.offset - target.offset)) if step < MINUTES_PER_DAY else 0
    places = _places(target.minutes + ahead, year.minutes, step)
    is_found = places >= 0
    left_over = int((~is_found & ~is_leap_day(target.minutes + ahead)).sum())
    if not is_found.any() or left_over * step > MAX_WRAPPED_MINUTES or left_over > len(target) / 2:
        cause = f"it covers {_span(year.minutes)}, but {reference.name} covers {_span(target.minutes)}"
        if len(year) != len(target):
            raise refusal(cause, "Give every series the same times of year", file.name)
        return year, f"{cause}. They are paired row by row"
    # A step that it lacks goes on from its neighbour, round the end if need be.
    steps = np.arange(len(places))
    neighbour = np.maximum.accumulate(np.where(is_found, steps, is_found.argmax()))
    places = (places[neighbour] + steps - neighbour) % len(year)
    shift = f"its clock is {ahead / 60:+g} h from that of {reference.name}, so it is shifted" if ahead else ""
    wrap = (
        f"{left_over:,} step(s) of {reference.name} lie beyond it, and wrap round to its other end" if left_over else ""
    )
    return year.only(places), "; ".join(filter(None, (shift, wrap)))


def _match_steps(file: SeriesFile, reference: SeriesFile, step: int) -> None:
    targets = reference.years if len(file.years) > 1 else reference.years[:1]
    pairs = [_paired(file, year, reference, targets[at % len(targets)], step) for at, year in enumerate(file.years)]
    if np.isnan(file.years[0].offset) != np.isnan(targets[0].offset) and step < MINUTES_PER_DAY:
        without_zone = file if np.isnan(file.years[0].offset) else reference
        log.warning(
            "Only one of %s and %s names its time zone, so their clocks are taken to be the same. If they are not, %s.",
            reference.name,
            file.name,
            "set time_zone under [files]" if without_zone.takes_options else "put them on one clock",
        )
    file.years = [replace(year, label=own.label) for (year, _), own in zip(pairs, file.years, strict=True)]
    if remark := next((remark for _, remark in pairs if remark), ""):
        log.warning("%s: %s.", file.name, remark)


def time_settings(files: Sequence[SeriesFile]) -> dict[str, Any]:
    """What files that are paired tell of a study's settings. The first to tell of each decides."""
    settings: dict[str, Any] = {}
    has_several_years = any(len(file.years) > 1 for file in files)
    for file in reversed(files):
        own = file.time_settings()
        settings |= own
        labels, start = [year.label for year in file.years], own.get("start")
        has_own_year = start is not None and start.year > STAND_IN_LEAP_YEAR
        is_named = len(labels) > 1 or not (has_several_years or has_own_year)
        if is_named and all(labels) and labels != [str(at + 1) for at in range(len(labels))]:
            settings["weather_names"] = labels
    return settings


def pair_files(files: Sequence[SeriesFile], step_minutes: int) -> None:
    """Rearranges the years of each file. All that are dated have steps of this length."""
    _match_weather_years(files)
    _drop_leap_days(files, step_minutes)
    dated = [file for file in files if file.time.has_dates]
    for file in dated[1:]:
        _match_steps(file, dated[0], step_minutes)

"""Turns a network's snapshots, and any scenarios, into steps and weather years."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import log, refusal
from gpu_narp.formats.series.time_axis import Year, calendar_parts, is_leap_day, skips_leap_day, whole_years_of
from gpu_narp.formats.series.timestamps import as_datetime, shown
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY

NOT_AGGREGATED = "Use the network from before its time series were aggregated"


class Steps(NamedTuple):
    """The snapshots of each weather year, and the settings that follow from them."""

    snapshots: Array  # [weather year, step]
    settings: dict[str, Any]


def investment_period(network: Any, source: str) -> int | None:
    """Its one period, if it has any. Raises InputError for several, which are different systems."""
    if network.snapshots.nlevels == 1:
        return None
    periods = network.snapshots.unique(level=0)
    if len(periods) > 1:
        cause = f"the network has {len(periods)} investment periods, which are different systems"
        remedy = f"Keep the one that you mean, as with n.set_snapshots(n.snapshots[n.snapshots.get_loc({periods[0]})])"
        raise refusal(cause, remedy, source, field="snapshots")
    return int(periods[0])


def _same_time_of_year(minutes: Array) -> Array:
    _, month, day = calendar_parts(minutes)
    return np.asarray((month == month[0]) & (day == day[0]) & ((minutes - minutes[0]) % MINUTES_PER_DAY == 0))


def _weather_years(minutes: Array, source: str) -> tuple[list[Year], int | None]:
    """The years, and the minutes between snapshots. They may jump only to the same time of a later year."""
    gaps = np.diff(minutes)
    spacing = int(gaps[0]) if len(gaps) else None
    lacks_leap_day = (gaps == gaps[:1] + MINUTES_PER_DAY) & is_leap_day(minutes[:-1] + (gaps + gaps[:1]) // 2)
    jumps = np.flatnonzero(((gaps != gaps[:1]) & ~lacks_leap_day) | (gaps <= 0)) + 1
    starts_a_year = _same_time_of_year(minutes) & (np.append(1, gaps) > 0)
    for at in jumps[~starts_a_year[jumps]][:1]:
        cause = (
            f"the snapshots are uneven: {shown(minutes[at])} comes {gaps[at - 1]:,} minutes after the one before, and "
            f"not {gaps[0]:,}. Segments and typical days lose the order of the hours"
        )
        raise refusal(cause, NOT_AGGREGATED, source, field="snapshots")
    runs = [Year("", own, minutes[own]) for own in np.split(np.arange(len(minutes)), jumps)]
    years = [year for run in runs for year in whole_years_of(run, spacing or 60) or [run]]
    years = [replace(year, label=year.label or str(as_datetime(minutes[year.steps[0]]).year)) for year in years]
    if len(years) == 1:
        return runs, spacing
    if len(set(map(len, years))) > 1:
        years = [year.only(~is_leap_day(minutes[year.steps])) for year in years]
    for year in (year for year in years if len(year) != len(years[0])):
        cause = f"weather year {year.label} has {len(year):,} snapshots, but the first has {len(years[0]):,}"
        raise refusal(cause, "Give each year the same days", source, field="snapshots")
    unused = len(minutes) - sum(map(len, years))
    left_out = f" {unused:,} snapshots of leap days or of no whole year are left out." if unused else ""
    log.warning("%s: its %d years are read as weather years.%s", source, len(years), left_out)
    return years, spacing


def _step_minutes(network: Any, spacing: int | None, source: str) -> float:
    hours = np.asarray(network.snapshot_weightings["stores"], float)
    weighted = round(60 * float(hours[0]), 6)
    fits_a_day = (
        weighted > 0 and weighted == int(weighted) and not (MINUTES_PER_DAY % weighted and weighted % MINUTES_PER_DAY)
    )
    step = spacing if spacing and (weighted == 60 or not fits_a_day) else weighted
    if spacing and spacing != weighted:
        message = "%s: the snapshots are %g minutes apart but are weighted as %g. A step is taken to be %g minutes."
        log.warning(message, source, spacing, weighted, step)
    return step


def _weather_weights(network: Any, snapshots: Array, source: str) -> list[float] | None:
    """Weights may differ between weather years. Any other difference is named, since every step counts alike."""
    weights = network.snapshot_weightings
    by_year = np.asarray(weights["objective"], float)[snapshots]
    is_even = np.ptp(by_year, axis=1).max() <= 1e-9 and by_year.min() >= 0 and by_year.any()
    if is_even and np.ptp(by_year) > 1e-9:
        return list((by_year[:, 0] / by_year[:, 0].sum()).tolist())
    for column in ("objective", "generators"):
        own = np.asarray(weights[column], float)
        if not np.allclose(own, weights["stores"]):
            hours = f"{own.min():g} to {own.max():g}" if np.ptp(own) else f"{own[0]:g}"
            log.warning(
                "%s: its snapshots have %s weights of %s hours, which are left out. Each counts as one step, so the "
                "indices are for these steps alone, and not for the time that they stand for.",
                source,
                column,
                hours,
            )
            break
    return None


def steps_of(network: Any, source: str) -> Steps:
    """Raises InputError unless the snapshots are even."""
    hours = np.asarray(network.snapshot_weightings["stores"], float)
    if np.ptp(hours) > 1e-9:
        cause = (
            f"the snapshots are uneven: their weights are {hours.min():g} to {hours.max():g} hours, as after clustering"
        )
        raise refusal(cause, NOT_AGGREGATED, source, field="snapshot_weightings")
    times = network.snapshots.get_level_values(-1)
    settings: dict[str, Any] = {}
    years, spacing = [Year("", np.arange(len(times)))], None
    if getattr(times.dtype, "kind", "") == "M":
        years, spacing = _weather_years(np.asarray(times.to_numpy("datetime64[m]"), np.int64), source)
        start = times[years[0].steps[0]].to_pydatetime().replace(tzinfo=None)
        settings = {"start": start, "skips_leap_day": skips_leap_day(years[0], spacing or 60)}
    snapshots = np.array([year.steps for year in years])
    if len(years) > 1:
        settings["weather_names"] = [year.label for year in years]
    settings["weather_weights"] = _weather_weights(network, snapshots, source)
    return Steps(snapshots, settings | {"step_minutes": _step_minutes(network, spacing, source)})

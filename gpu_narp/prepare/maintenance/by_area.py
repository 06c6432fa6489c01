"""Planned maintenance, area by area: level the weekly peak of net load plus the effective capacity that is out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_narp.errors import InputError, Problem
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import Block, convolve_on_grid, grid_kw
from gpu_narp.prepare.expected_output import expected_variable_mw
from gpu_narp.study import Area, Store, Study, Unit
from gpu_narp.study.fields import WEEKS, Array, fold, within
from gpu_narp.study.storage_order import stores_in_order

SLOPE_POINTS = 50_000
STORE_PREFIX = "store:"


class ScheduledOutage(NamedTuple):
    """A planned outage that has its place."""

    start: int  # the first week, from 0
    weeks: int
    is_fixed: bool = False


Schedule: TypeAlias = dict[str, list[ScheduledOutage]]


def weeks_out(outages: Iterable[ScheduledOutage]) -> Array:
    """[week]: whether any of the outages covers it."""
    out = np.zeros(WEEKS, bool)
    for outage in outages:
        out[outage.start : outage.start + outage.weeks] = True
    return out


def installed_blocks(units: Iterable[Unit]) -> list[Block]:
    """The units at their highest ratings."""
    return [Block.of(unit, round(unit.highest_mw * 1000)) for unit in units]


def _slope_mw(units: Sequence[Unit]) -> float | None:
    """The MW of outage over which its probability falls by a factor of e."""
    blocks = installed_blocks(units)
    installed = sum(block.rating_kw for block in blocks)
    grid = max(grid_kw(blocks), installed / SLOPE_POINTS)
    planned = convolve_on_grid(blocks, grid)[::-1]
    low, high = (planned[int(np.ceil(share * installed / grid - 1e-9)) :].sum() for share in (0.05, 0.2))
    return 0.15 * installed / 1000 / float(np.log(low / high)) if low * (1 - 1e-12) > high > 1e-300 else None


def effective_mw(unit: Unit, slope_mw: float | None) -> float:
    """Garver's effective capacity."""
    size, rate = unit.highest_mw, float(np.mean(unit.unavailability))
    if slope_mw is None or not 0 < rate < 1:
        return size * (1 - rate)
    return size - slope_mw * float(np.logaddexp(np.log1p(-rate), np.log(rate) + size / slope_mw))


def effective_capacities(units: Sequence[Unit]) -> dict[str, float]:
    """Of each unit of one area that has maintenance."""
    planned = [unit for unit in units if unit.maintenance]
    slope = _slope_mw(units) if planned else None
    return {unit.name: effective_mw(unit, slope) for unit in planned}


def open_weeks(area: Area, calendar: Calendar) -> Array:
    """[week]: whether automatic maintenance may fall in it."""
    week = np.arange(1, WEEKS + 1)
    is_allowed = within(week, *area.maintenance_window) & ~within(week, *(area.forbidden_weeks or (0, 0)))
    return np.asarray(is_allowed & (week <= calendar.week[-1] + 1))


def window_sums(weekly: Array, weeks: int) -> Array:
    """The sum over so many weeks from each start."""
    return np.convolve(weekly, np.ones(weeks), "valid")


def possible_starts(free: Array, weeks: int) -> Array:
    """The weeks, from 0, that begin so many free ones."""
    return np.flatnonzero(window_sums(free, weeks) == weeks)


def side_of(area: Area, start: int | Array) -> Array:
    """Whether an outage starts after the forbidden period."""
    return np.asarray(start >= (area.forbidden_weeks or (0, 0))[1])


def schedule_name(store: Store) -> str:
    """What a schedule calls a store, which may share its own name with a unit."""
    return f"{STORE_PREFIX}{store.name}"


def sorting_name(unit: Unit) -> str:
    """What settles ties between units. A store goes by its place among the stores, so that its name decides nothing."""
    return unit.plant if unit.plant and unit.name.startswith(STORE_PREFIX) else unit.name


def with_stores_as_units(study: Study) -> Study:
    """For the scheduler: a unit stands in for each store that has maintenance."""
    if not any(store.maintenance for store in study.stores):
        return study
    place_of = {id(part): place for place, part in enumerate(stores_in_order(study))}
    stand_ins = [
        Unit(
            name=schedule_name(store),
            area=store.area,
            plant=f"{STORE_PREFIX}{place_of[id(store)]:07}",
            capacity_mw=float(np.max(store.max_output_mw)),
            forced_outage_rate=float(np.mean(store.unavailability)),
            maintenance=store.maintenance,
        )
        for store in study.stores
        if store.maintenance
    ]
    return study.model_copy(update={"units": (*study.units, *stand_ins)})


def units_by_area(study: Study) -> dict[str, list[Unit]]:
    """The units that stand in each area."""
    grouped: dict[str, list[Unit]] = {area.name: [] for area in study.areas}
    for unit in study.units:
        grouped[unit.area].append(unit)
    return grouped


def plant_of(unit: Unit) -> tuple[str, str]:
    """What the units of one plant share."""
    return unit.area, fold(unit.plant or unit.name)


@cache
def _packs(durations: tuple[int, ...], gaps: tuple[int, ...]) -> bool:
    if not durations or sum(durations) > sum(gaps):
        return not durations
    return any(
        _packs(durations[1:], tuple(sorted((*gaps[:at], gap - durations[0], *gaps[at + 1 :]))))
        for at, gap in enumerate(gaps)
        if gap >= durations[0] and gap not in gaps[:at]
    )


def _still_fit(durations: Sequence[int], free: Array) -> bool:
    """Whether the outages fit in the free weeks in some order."""
    if not durations:
        return True
    edges = np.flatnonzero(np.diff(free, prepend=False, append=False))
    return _packs(tuple(sorted(durations, reverse=True)), tuple(sorted((edges[1::2] - edges[::2]).tolist())))


def _best_start(
    area: Area, level: Array, free: Array, weeks: int, own: list[ScheduledOutage], rest: list[int], sibling: int
) -> int:
    """`rest` are the plant's outages still to place, and `sibling` the weeks of this unit's next one, if any."""
    starts = possible_starts(free, weeks)
    windows = sliding_window_view(level, weeks)[starts]
    same_side = np.zeros(len(starts), bool)
    if own and area.forbidden_weeks:
        same_side = side_of(area, starts) == side_of(area, own[0].start)
    elif sibling and area.forbidden_weeks:
        same_side = ~np.isin(~side_of(area, starts), side_of(area, possible_starts(free, sibling)))
    ranked = starts[np.lexsort((windows.sum(axis=1).round(6), windows.max(axis=1).round(6), same_side))]
    return next(int(start) for start in ranked if _still_fit(rest, free & ~weeks_out([ScheduledOutage(start, weeks)])))


def _automatic_weeks(unit: Unit) -> list[int]:
    return sorted((planned.weeks for planned in unit.maintenance if planned.start_week is None), reverse=True)


def weekly_net_peaks(study: Study, area: Area, units: Iterable[Unit], calendar: Calendar) -> Array:
    """[week]: the highest load less the expected output of wind, sun and water. That may be below zero."""
    variable_mw = expected_variable_mw(study, area.name, units, calendar)
    if not variable_mw.any():
        return calendar.weekly_peaks(area.load_mw)
    net_mw = (calendar.spread(area.load_mw) - variable_mw).reshape(-1, calendar.steps).max(axis=0)
    peaks, first_steps = np.zeros(WEEKS), np.flatnonzero(np.diff(calendar.week, prepend=-1))
    peaks[calendar.week[first_steps]] = np.maximum.reduceat(net_mw, first_steps)
    return peaks


def _schedule_area(
    study: Study, area: Area, units: list[Unit], calendar: Calendar, schedule: Schedule
) -> list[Problem]:
    effective = effective_capacities(units)
    if not effective:
        return []
    level = weekly_net_peaks(study, area, units, calendar)
    plants = defaultdict(list)
    for unit in sorted(units, key=lambda unit: (-unit.highest_mw * sum(_automatic_weeks(unit)), fold(unit.name))):
        if unit.maintenance:
            fixed = [(planned.start_week - 1, planned.weeks) for planned in unit.maintenance if planned.start_week]
            schedule[unit.name] = [ScheduledOutage(start, min(weeks, WEEKS - start), True) for start, weeks in fixed]
            level += effective[unit.name] * weeks_out(schedule[unit.name])
            plants[plant_of(unit)].append(unit)

    def burden(plant: tuple[str, str]) -> float:
        return round(sum(effective[unit.name] * sum(_automatic_weeks(unit)) for unit in plants[plant]), 6)

    problems = []
    for plant in sorted(plants, key=lambda plant: (-burden(plant), plant)):
        taken = weeks_out(outage for unit in plants[plant] for outage in schedule[unit.name])
        free = open_weeks(area, calendar) & ~taken
        outages = [(unit, weeks) for unit in plants[plant] for weeks in _automatic_weeks(unit)]
        durations = [weeks for _, weeks in outages]
        if not _still_fit(durations, free):
            unit, weeks = next(pair for at, pair in enumerate(outages) if not _still_fit(durations[: at + 1], free))
            cause = f"the {weeks}-week outage of unit '{unit.name}' fits nowhere beside those of its plant"
            remedy = f"Widen the maintenance window of area '{area.name}', shorten the outage, or fix its start week"
            problems.append(Problem(cause, remedy, field="maintenance"))
            continue
        for at, (unit, weeks) in enumerate(outages):
            sibling = sum(length for other, length in outages[at + 1 :] if other is unit)
            start = _best_start(area, level, free, weeks, schedule[unit.name], durations[at + 1 :], sibling)
            outage = ScheduledOutage(start, weeks)
            schedule[unit.name].append(outage)
            free &= ~weeks_out([outage])
            level += effective[unit.name] * weeks_out([outage])
    return problems


def schedule_by_area(study: Study, calendar: Calendar) -> Schedule:
    """Level each area's reserve on its own. Raises InputError for outages that fit nowhere."""
    schedule: Schedule = {}
    units = units_by_area(study)
    by_area = [_schedule_area(study, area, units[area.name], calendar, schedule) for area in study.areas]
    problems = [problem for own in by_area for problem in own]
    if problems:
        raise InputError(*problems)
    return schedule

"""The chance and the expected size of a shortfall at every time, by convolving the units that share a load."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import Block, convolve_on_grid, grid_kw
from gpu_narp.prepare.expected_output import outage_rate
from gpu_narp.prepare.maintenance.by_area import Schedule
from gpu_narp.prepare.sources import can_fail, has_series, rating_kw
from gpu_narp.study import Unit
from gpu_narp.study.fields import Array

MAX_GRID_POINTS = 2**22
MAX_GRID_WORK = 3e9  # grid points x units convolved
MAX_LISTED_WORK = 3e8  # listed states x times x units
MIN_LISTED, MAX_LISTED = 64, 4096
SAME_KW = 1e-6
WHEN_ROUNDED = np.array([0, -1, 1])  # the best estimate, and the least and most that it can be


class VaryingUnit(NamedTuple):
    """A unit that can fail, with its rating and its outage rate at every time."""

    unit: Unit
    rating_kw: Array
    rate: Array

    def at(self, time: int) -> Block:
        """The unit as it is then."""
        return Block.of(self.unit, int(self.rating_kw[time]), float(self.rate[time]))


class Listed(NamedTuple):
    """The states of some units together. No state's true capacity is further than `slack_kw` from the listed one."""

    capacity_kw: Array
    chance: Array
    slack_kw: float = 0.0

    def joined(self, other: "Listed", most: int) -> "Listed":
        """With other units. If that makes too many states, neighbours are merged at their mean."""
        capacity = np.add.outer(self.capacity_kw, other.capacity_kw).ravel()
        chance = np.outer(self.chance, other.chance).ravel()
        capacity, chance, slack = capacity[chance > 0], chance[chance > 0], self.slack_kw + other.slack_kw
        distinct, which = np.unique(capacity, return_inverse=True)
        if len(distinct) <= most:
            return Listed(distinct, np.bincount(which, chance), slack)
        width = np.ptp(capacity) / (most - 1)
        which = ((capacity - distinct[0]) // width).astype(np.int64)
        merged = np.bincount(which, chance)
        is_kept = merged > 1e-290
        return Listed(np.bincount(which, chance * capacity)[is_kept] / merged[is_kept], merged[is_kept], slack + width)


NOTHING_LISTED = Listed(np.zeros(1), np.ones(1))


@lru_cache(maxsize=4096)
def _like_units(block: Block, count: int, most: int) -> Listed:
    one, listed = Listed(*np.array(block.states, float).T), NOTHING_LISTED
    for _ in range(count):
        listed = listed.joined(one, most)
    return listed


def _periods(varying_units: Sequence[VaryingUnit], times: Array) -> list[Array]:
    """Splits some times into those at which the units are all the same."""
    period = np.zeros(len(times), np.int64)
    for series in (
        each[times] for varying_unit in varying_units for each in (varying_unit.rating_kw, varying_unit.rate)
    ):
        value_number = np.unique(series, return_inverse=True)[1]
        period = np.unique(period * len(times) + value_number, return_inverse=True)[1]
    order = np.argsort(period, kind="stable")
    return np.split(times[order], np.flatnonzero(np.diff(period[order])) + 1)


class Shortfall:
    """Units go on a grid of kW. If their series would make that too much work, those are listed state by state."""

    def __init__(self, units: Sequence[Unit], calendar: Calendar, schedule: Schedule) -> None:
        self.times = np.arange(calendar.times)
        self.firm_kw = sum(rating_kw(unit, calendar, schedule) for unit in units if not can_fail(unit))
        self.steady: list[Block] = []
        varying = []
        for unit in filter(can_fail, units):
            varying_unit = VaryingUnit(unit, rating_kw(unit, calendar, schedule), outage_rate(unit, calendar))
            if np.ptp(varying_unit.rating_kw) or np.ptp(varying_unit.rate):
                varying.append(varying_unit)
            else:
                self.steady.append(varying_unit.at(0))
        self.gridded, self.listed = varying, [varying_unit for varying_unit in varying if has_series(varying_unit.unit)]
        if self._grid_kw()[1] and self.listed:
            self.gridded = [varying_unit for varying_unit in varying if not has_series(varying_unit.unit)]
        else:
            self.listed = []
        self.slack_kw = 0.0  # the most by which rounding has moved any state

    def _grid_kw(self) -> tuple[float, bool]:
        """The step of the grid, and whether sizes must be rounded to it."""
        periods = _periods(self.gridded, self.times)
        installed = sum(block.rating_kw for block in self.steady) + sum(each.rating_kw.max() for each in self.gridded)
        convolved = len(self.steady) + len(periods) * len(self.gridded)
        finest = installed / min(MAX_GRID_POINTS, MAX_GRID_WORK / max(convolved, 1))
        exact = grid_kw(self.steady + [varying_unit.at(times[0]) for times in periods for varying_unit in self.gridded])
        return max(exact, finest), finest > exact

    def _listed_periods(self, times: Array) -> Iterator[tuple[Array, Listed]]:
        most = int(np.clip(MAX_LISTED_WORK / len(self.times) / max(len(self.listed), 1), MIN_LISTED, MAX_LISTED))
        for own_times in _periods(self.listed, times):
            listed = NOTHING_LISTED
            for block, count in Counter(varying_unit.at(own_times[0]) for varying_unit in self.listed).items():
                listed = listed.joined(_like_units(block, count, most), most)
            yield own_times, listed

    def of(self, load_kw: Array) -> tuple[Array, Array]:
        """The chance of a shortfall and its expected MW, [WHEN_ROUNDED, level, time], from a load [level, time]."""
        grid, _ = self._grid_kw()
        demand, of_steady = load_kw - self.firm_kw, convolve_on_grid(self.steady, grid)
        chance, shed_kw = np.zeros((2, len(WHEN_ROUNDED), *demand.shape))
        for times in _periods(self.gridded, self.times):
            blocks = [varying_unit.at(times[0]) for varying_unit in self.gridded]
            table = convolve_on_grid(blocks, grid, of_steady)
            below, served = (np.append(0, np.cumsum(terms)) for terms in (table, table * np.arange(len(table)) * grid))
            rounding = sum(
                max(abs(size - round(size / grid) * grid) for size, _ in each.states) for each in self.steady + blocks
            )
            for own_times, listed in self._listed_periods(times):
                slack = rounding + listed.slack_kw
                self.slack_kw = max(self.slack_kw, slack)
                shifts = WHEN_ROUNDED * slack if slack else np.zeros(1)
                wanted = (demand[:, own_times] + shifts[:, None, None])[..., None] - listed.capacity_kw
                point = np.clip(np.ceil((wanted - SAME_KW) / grid), 0, len(table)).astype(np.int64)
                chance[..., own_times] = below[point] @ listed.chance
                shed_kw[..., own_times] = (below[point] * wanted - served[point]) @ listed.chance
        return chance, shed_kw / 1000

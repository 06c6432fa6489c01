"""Planned maintenance for all areas together.

Load is lost when some group of areas lacks more than its ties can bring in. The risk of each single area, each pair
of neighbours and the whole pool is worked out by convolution, week by week, against the effective capacity on
maintenance. Starting from the area-by-area schedule, outages move one at a time to where the sum is least.
"""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_narp.errors import log, refusal
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import Block, convolve_on_grid
from gpu_narp.prepare.maintenance import (
    Schedule,
    Spell,
    effective_capacities,
    installed_blocks,
    open_weeks,
    plant_of,
    possible_starts,
    schedule_by_area,
    side_of,
    units_by_area,
    weeks_out,
)
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.prepare.sources import rating_kw
from gpu_narp.study import Coordination, Study, Unit
from gpu_narp.study.fields import WEEKS, Array, fold

GRID_POINTS = 4000
CURVE_POINTS = 64
MOST_SWEEPS = 30
CAP_PENALTY = 1e3


class Group:
    """The weekly risk that some areas together lack more than they can import."""

    def __init__(self, study: Study, calendar: Calendar, areas: set[str], most_out_mw: float) -> None:
        units = [unit for unit in study.units if unit.area in areas]
        varying = [unit for unit in units if unit.seasonal_capacity_mw or np.ndim(unit.capacity_mw)]
        load = sum(calendar.spread(area.load_mw) for area in study.areas if area.name in areas) * 1000.0
        for unit in varying:  # what a unit lacks of its installed capacity acts as load
            load = load + (unit.installed_mw * 1000 - rating_kw(unit, calendar, {})) * (
                1 - np.mean(unit.unavailability)
            )
        blocks = installed_blocks(units) + self._imports(study, areas, int(np.max(load) + most_out_mw * 1000))
        grid = max(sum(block.rating_kw for block in blocks) / GRID_POINTS, 1)
        short = np.cumsum(convolve_on_grid(blocks, grid))
        points = np.arange(len(short)) * grid
        self.spacing_mw = max(most_out_mw, 1) / (CURVE_POINTS - 1)
        demand = load + np.arange(CURVE_POINTS)[:, None] * self.spacing_mw * 1000
        chance = np.interp(demand, points, short)
        shed = (np.interp(demand, points, np.cumsum(short) * grid) + np.maximum(demand - points[-1], 0)) / 1000
        week = calendar.spread(calendar.week)
        hours = calendar.step_hours / calendar.weather_years
        weekly = [[np.bincount(week, row * hours, WEEKS) for row in rows] for rows in (shed, chance)]
        self.log_risk = np.log(np.array(weekly) + 1e-30)  # [EUE or HLOLE, MW out, week]
        self.out_mw = np.zeros(WEEKS)

    @staticmethod
    def _imports(study: Study, areas: set[str], enough_kw: int) -> list[Block]:
        blocks = []
        for tie in study.ties:
            if (tie.from_area in areas) != (tie.to_area in areas):
                closed = [state for state in tie_states(tie) if not state.is_open]
                sizes = [min(int(limits_kw(state)[tie.from_area in areas]), enough_kw) for state in closed]
                chances = [state.probability for state in closed]
                if closed:  # the reduced states are merged into one
                    reduced = sum(chances[1:])
                    mean = round(np.dot(sizes[1:], chances[1:]) / (reduced or 1))
                    blocks.append(Block(sizes[0], min(mean, sizes[0]), max(0.0, 1 - sum(chances)), reduced))
        return blocks

    def risk(self, extra_mw: float = 0.0) -> Array:
        """EUE and HLOLE of each week."""
        position = np.clip((self.out_mw + extra_mw) / self.spacing_mw, 0, CURVE_POINTS - 1.000001)
        below, week = position.astype(int), np.arange(WEEKS)
        low, high = self.log_risk[:, below, week], self.log_risk[:, below + 1, week]
        return np.asarray(np.exp(low + (high - low) * (position - below)))


class Search:
    def __init__(self, study: Study, calendar: Calendar, schedule: Schedule, options: Coordination) -> None:
        self.calendar, self.schedule, self.cap = calendar, schedule, options.max_weekly_hlole
        self.area = {area.name: area for area in study.areas}
        self.effective = {
            name: size for units in units_by_area(study).values() for name, size in effective_capacities(units).items()
        }
        self.units = sorted(
            (unit for unit in study.units if unit.maintenance),
            key=lambda unit: (-self.effective[unit.name], fold(unit.name)),
        )
        members = {(name,) for name in self.area} | {tuple(sorted(self.area))}
        members |= {tuple(sorted((tie.from_area, tie.to_area))) for tie in study.ties}
        self.groups_of: dict[str, list[Group]] = defaultdict(list)
        self.risk = np.zeros((2, WEEKS))
        for areas in sorted(members):
            most_out = sum(self.effective[unit.name] for unit in self.units if unit.area in areas)
            group = Group(study, calendar, set(areas), most_out)
            self.risk += group.risk()
            for name in areas:
                self.groups_of[name].append(group)
        plants = defaultdict(set)
        for unit in self.units:
            plants[plant_of(unit)].add(unit.name)
            self._book(unit, weeks_out(schedule[unit.name]), 1)
        self.rivals = {
            unit.name: plants[plant_of(unit)].union(*(group for group in options.apart if unit.name in group))
            for unit in self.units
        }

    def _book(self, unit: Unit, weeks: Array, sign: int) -> None:
        for group in self.groups_of[unit.area]:
            self.risk -= group.risk()
            group.out_mw += sign * self.effective[unit.name] * weeks
            self.risk += group.risk()

    def _cost(self, risk: Array) -> Array:
        if self.cap is None:
            return np.asarray(risk[0])
        return np.asarray(risk[0] * (1 + CAP_PENALTY * np.maximum(risk[1] / self.cap - 1, 0)))

    def _taken(self, unit: Unit) -> Array:
        return weeks_out(spell for name in self.rivals[unit.name] for spell in self.schedule.get(name, ()))

    def move(self, unit: Unit, at: int) -> bool:
        """Put one outage where it adds least risk, and say whether that is somewhere new."""
        area, own = self.area[unit.area], self.schedule[unit.name]
        old = own.pop(at)
        starts = possible_starts(open_weeks(area, self.calendar) & ~self._taken(unit), old.weeks)
        if own and area.forbidden_weeks and (other_side := side_of(area, starts) != side_of(area, own[0].start)).any():
            starts = starts[other_side]
        new = old
        if len(starts):
            self._book(unit, weeks_out([old]), -1)
            added = sum(group.risk(self.effective[unit.name]) - group.risk() for group in self.groups_of[unit.area])
            cost = sliding_window_view(self._cost(self.risk + added) - self._cost(self.risk), old.weeks).sum(axis=1)
            best = int(starts[cost[starts].argmin()])
            if old.start not in starts or cost[best] < cost[old.start] * (1 - 1e-6):
                new = Spell(best, old.weeks)
            self._book(unit, weeks_out([new]), 1)
        own.insert(at, new)
        return new != old

    def run(self) -> None:
        movable = [
            (unit, at) for unit in self.units for at, spell in enumerate(self.schedule[unit.name]) if not spell.is_fixed
        ]
        for _ in range(MOST_SWEEPS):
            if not sum(self.move(unit, at) for unit, at in movable):
                break


def _check_apart(schedule: Schedule, options: Coordination) -> None:
    for group in options.apart:
        clashes = np.flatnonzero(np.sum([weeks_out(schedule.get(name, ())) for name in set(group)], axis=0) > 1)
        if len(clashes):
            cause = f"no schedule was found that keeps {', '.join(group)} apart (they meet in week {clashes[0] + 1})"
            raise refusal(cause, "Use a smaller group, or widen the maintenance windows", field="coordination.apart")


def plan_maintenance(study: Study) -> Schedule:
    calendar, options = Calendar.of(study), study.settings.coordination
    schedule = schedule_by_area(study, calendar)
    if options is not None and schedule:
        search = Search(study, calendar, schedule, options)
        search.run()
        _check_apart(schedule, options)
        if options.max_weekly_hlole is not None and search.risk[1].max() > 1.02 * options.max_weekly_hlole:
            log.warning(
                "Maintenance may not meet the weekly HLOLE cap of %g h: a cautious estimate for week %d is %.3g h.",
                options.max_weekly_hlole,
                search.risk[1].argmax() + 1,
                search.risk[1].max(),
            )
    return schedule

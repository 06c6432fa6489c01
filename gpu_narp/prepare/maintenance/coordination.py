"""Planned maintenance for all areas together.

Load is lost when some group of areas lacks more than its ties can bring in. The summed risk of each single area, each
pair of neighbours and the whole pool stands in for the pool's EUE. Starting from the area-by-area schedule, a few
outages at a time are taken out and put back where they add least risk; the change is kept if the sum falls.
"""

import random
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpu_narp.errors import log, refusal
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance.by_area import (
    Schedule,
    ScheduledOutage,
    effective_mw,
    open_weeks,
    plant_of,
    possible_starts,
    schedule_by_area,
    side_of,
    sorting_name,
    weeks_out,
    window_sums,
    with_stores_as_units,
)
from gpu_narp.prepare.maintenance.group_risk import CURVE_POINTS, risk_curve
from gpu_narp.prepare.maintenance.neighbours import Neighbours, part_neighbours
from gpu_narp.study import Coordination, Study, Unit
from gpu_narp.study.fields import WEEKS, Array, fold
from gpu_narp.study.resolved import resolved

TRIALS_PER_OUTAGE = 12
MAX_TRIALS = 8000
MAX_MOVED = 6
CAP_PENALTY = 1e3
EACH_WEEK = np.arange(WEEKS)


def _kept_apart(study: Study, options: Coordination) -> list[set[str]]:
    """The units of each plant, and the groups that are asked for."""
    plants = defaultdict(set)
    for unit in study.units:
        plants[plant_of(unit)].add(unit.name)
    return [*plants.values(), *map(set, options.apart)]


class Search:
    """Improves a schedule in place, by moving outages to the weeks in which they add least risk."""

    def __init__(
        self, study: Study, calendar: Calendar, schedule: Schedule, options: Coordination, neighbours: Neighbours
    ) -> None:
        self.schedule, self.cap = schedule, options.max_weekly_hlole
        self.area = {area.name: area for area in study.areas}
        self.open_weeks = {area.name: open_weeks(area, calendar) for area in study.areas}
        maintained = (unit for unit in study.units if unit.maintenance)
        self.units = sorted(maintained, key=lambda unit: fold(sorting_name(unit)))
        members = {frozenset([name]) for name in self.area} | {frozenset(self.area)}
        members |= {frozenset((tie.from_area, tie.to_area)) for tie in study.ties}
        groups = sorted(members, key=lambda group: sorted(map(fold, group)))
        curves = [risk_curve(study, calendar, set(group)) for group in groups]
        self.log_risk = np.stack([curve.log_risk for curve in curves], axis=1).reshape(2, -1)
        self.groups_of = {name: np.flatnonzero([name in group for group in groups]) for name in self.area}
        # How far along each of its groups' curves a unit's absence moves the week.
        self.shift = {
            unit.name: np.array(
                [[effective_mw(unit, curves[at].slope_mw) / curves[at].spacing_mw] for at in self.groups_of[unit.area]]
            )
            for unit in self.units
        }
        self.position = np.zeros((len(groups), WEEKS))
        self.risk = self._risk(np.arange(len(groups)), self.position)
        self.rivals = {unit.name: neighbours.rivals(unit) for unit in self.units}
        for group in _kept_apart(study, options):
            for name in group & self.rivals.keys():
                self.rivals[name] |= group
        for unit in self.units:
            self._book(unit, weeks_out(schedule[unit.name]))

    def _risk(self, groups: Array, position: Array) -> Array:
        """The groups' summed EUE and HLOLE in each week."""
        position = np.minimum(np.maximum(position, 0), CURVE_POINTS - 1.000001)
        below = position.astype(np.int64)
        cell = (groups[:, None] * CURVE_POINTS + below) * WEEKS + EACH_WEEK
        low, high = self.log_risk.take(cell, axis=1), self.log_risk.take(cell + WEEKS, axis=1)
        return np.asarray(np.exp(low + (high - low) * (position - below)).sum(axis=1))

    def _change(self, unit: Unit, sign: int) -> Array:
        """The change in each week's risk if the unit went on maintenance then, or came off it."""
        groups = self.groups_of[unit.area]
        position = self.position[groups]
        return np.asarray(self._risk(groups, position + sign * self.shift[unit.name]) - self._risk(groups, position))

    def _book(self, unit: Unit, weeks: Array, sign: int = 1, change: Array | None = None) -> None:
        self.risk = self.risk + (self._change(unit, sign) if change is None else change) * weeks
        self.position[self.groups_of[unit.area]] += sign * self.shift[unit.name] * weeks

    def _cost(self, risk: Array) -> Array:
        excess = 0 if self.cap is None else np.maximum(risk[1] / self.cap - 1, 0)
        return np.asarray(risk[0] * (1 + CAP_PENALTY * excess))

    def _place(self, unit: Unit, weeks: int) -> bool:
        area, own = self.area[unit.area], self.schedule[unit.name]
        taken = weeks_out(outage for name in self.rivals[unit.name] for outage in self.schedule.get(name, ()))
        starts = possible_starts(self.open_weeks[unit.area] & ~taken, weeks)
        if own and area.forbidden_weeks and (across := side_of(area, starts) != side_of(area, own[0].start)).any():
            starts = starts[across]
        if not len(starts):
            return False
        change = self._change(unit, 1)
        cost = window_sums(self._cost(self.risk + change) - self._cost(self.risk), weeks)
        own.append(ScheduledOutage(int(starts[cost[starts].argmin()]), weeks))
        self._book(unit, weeks_out(own[-1:]), 1, change)
        return True

    def _replan(self, units: Sequence[Unit], must: bool = False) -> None:
        """Place the units' automatic outages afresh, in this order; undo that unless it is better, or it `must` be."""
        risk, position, old = self.risk, self.position.copy(), {unit.name: self.schedule[unit.name] for unit in units}
        lifted = [(unit, outage) for unit in units for outage in old[unit.name] if not outage.is_fixed]
        for unit in units:
            self.schedule[unit.name] = [outage for outage in old[unit.name] if outage.is_fixed]
            self._book(unit, weeks_out(old[unit.name]) & ~weeks_out(self.schedule[unit.name]), -1)
        is_placed = all(self._place(unit, outage.weeks) for unit, outage in lifted)
        if not (is_placed and (must or self._cost(self.risk).sum() < self._cost(risk).sum() * (1 - 1e-7))):
            self.risk, self.position = risk, position
            self.schedule.update(old)

    def _movable(self) -> list[Unit]:
        movable = [unit for unit in self.units if not all(outage.is_fixed for outage in self.schedule[unit.name])]
        return sorted(movable, key=lambda unit: -unit.highest_mw)

    def part(self, groups: Sequence[Sequence[str]]) -> None:
        """Place these units afresh, from the largest down and clear of their rivals, if they all fit so."""
        self._replan([unit for unit in self._movable() if any(unit.name in group for group in groups)], must=True)

    def improve(self) -> None:
        """Move outages while that gains."""
        movable, by_area = self._movable(), defaultdict(list)
        for unit in movable:
            self._replan([unit])
            by_area[unit.area].append(unit)
        chooser = random.Random(0)  # the schedule is part of the study, so it does not follow the seed
        for _ in range(min(TRIALS_PER_OUTAGE * len(movable), MAX_TRIALS)):
            units = by_area[chooser.choice(movable).area]
            chosen = chooser.sample(units, min(len(units), chooser.randint(2, MAX_MOVED)))
            self._replan(sorted(chosen, key=lambda unit: -unit.highest_mw * chooser.uniform(0.5, 1.5)))


def _check_apart(schedule: Schedule, options: Coordination) -> None:
    for group in options.apart:
        clashes = np.flatnonzero(np.sum([weeks_out(schedule.get(name, ())) for name in set(group)], axis=0) > 1)
        if len(clashes):
            cause = f"no schedule was found that keeps {', '.join(group)} apart (they meet in week {clashes[0] + 1})"
            raise refusal(cause, "Use a smaller group, or widen the maintenance windows", field="coordination.apart")


def _parted(study: Study, calendar: Calendar, schedule: Schedule, options: Coordination) -> Search:
    """A search that starts with the neighbours apart. An integer program steps in where placing them in turn fails."""
    neighbours = Neighbours(study, options.neighbours_apart_mw)
    search = Search(study, calendar, schedule, options, neighbours)
    search.part([*options.apart, *neighbours.large.values()])
    if not neighbours.conflicts(schedule):
        return search
    weeks = {unit.name: search.open_weeks[unit.area] for unit in search.units}
    is_proven = part_neighbours(neighbours, schedule, weeks, _kept_apart(study, options))
    if neighbours.conflicts(schedule):
        raise neighbours.refusal(schedule, is_proven)
    search = Search(study, calendar, schedule, options, neighbours)
    search.part(options.apart)
    return search


def plan_maintenance(study: Study) -> Schedule:
    """A study's schedule: area by area, and then coordinated if the study asks for that."""
    study = with_stores_as_units(resolved(study))
    calendar, options = Calendar.of(study), study.settings.coordination
    schedule = schedule_by_area(study, calendar)
    if options is not None and schedule:
        search = _parted(study, calendar, schedule, options)
        search.improve()
        _check_apart(schedule, options)
        if options.max_weekly_hlole is not None and search.risk[1].max() > 1.02 * options.max_weekly_hlole:
            log.warning(
                "Maintenance may not meet the weekly HLOLE cap of %g h: a cautious estimate for week %d is %.3g h.",
                options.max_weekly_hlole,
                search.risk[1].argmax() + 1,
                search.risk[1].max(),
            )
    return schedule

"""Keeps the large units of neighbouring areas out of the same weeks of maintenance."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from gpu_narp.errors import InputError, Problem
from gpu_narp.prepare.maintenance.by_area import Schedule, ScheduledOutage, possible_starts, sorting_name, weeks_out
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import WEEKS, Array

MAX_NODES = 2000  # of the integer search. A count and not a time, so that the schedule can be repeated.


class Neighbours:
    """The pairs of areas that share a tie, and each area's units of some size or more that have maintenance."""

    def __init__(self, study: Study, least_mw: float | None) -> None:
        self.least_mw = least_mw
        self.large: dict[str, list[str]] = defaultdict(list)
        self.sorting_name = {unit.name: sorting_name(unit) for unit in study.units}
        for unit in sorted(study.units, key=sorting_name):
            if least_mw is not None and unit.maintenance and unit.highest_mw >= least_mw:
                self.large[unit.area].append(unit.name)
        ends = {(min(tie.from_area, tie.to_area), max(tie.from_area, tie.to_area)) for tie in study.ties}
        self.pairs = sorted(pair for pair in ends if self.large.keys() >= set(pair))

    def rivals(self, unit: Unit) -> set[str]:
        """The units next door that may not share a week with this one."""
        if unit.name not in self.large.get(unit.area, ()):
            return set()
        areas = {area for pair in self.pairs if unit.area in pair for area in pair} - {unit.area}
        return {name for area in areas for name in self.large[area]}

    def conflicts(self, schedule: Schedule) -> dict[tuple[str, str], list[int]]:
        """The weeks, from 1, in which both areas of a pair have a large unit out."""
        out = {area: weeks_out(outage for name in own for outage in schedule[name]) for area, own in self.large.items()}
        weeks = {(one, other): (np.flatnonzero(out[one] & out[other]) + 1).tolist() for one, other in self.pairs}
        return {pair: own for pair, own in weeks.items() if own}

    def refusal(self, schedule: Schedule, is_proven: bool) -> InputError:
        """Names the areas and the weeks that conflict."""
        verdict = "no schedule keeps" if is_proven else "no schedule was found that keeps"
        return InputError(
            *(
                Problem(
                    f"{verdict} all neighbours apart. In the nearest, areas '{one}' and '{other}' both have a unit of "
                    f"{self.least_mw:g} MW or more out in week{'s' * (len(weeks) > 1)} {', '.join(map(str, weeks))}",
                    "Raise the size, widen the maintenance windows, or move fixed outages",
                    field="coordination.neighbours_apart_mw",
                )
                for (one, other), weeks in self.conflicts(schedule).items()
            )
        )


def _entangled(names: Iterable[str], groups: list[set[str]]) -> set[str]:
    """Those, and all that a chain of groups ties to them."""
    found = set(names)
    while more := {name for group in groups if group & found for name in group} - found:
        found |= more
    return found


def part_neighbours(
    neighbours: Neighbours, schedule: Schedule, open_weeks: Mapping[str, Array], groups: list[set[str]]
) -> bool:
    """Move outages, in place, to the fewest conflicts. Returns whether it is proven that there cannot be fewer.

    `open_weeks` is by unit. The automatic outages of a group, such as a plant, keep clear of all its others.
    """
    import cvxpy as cp

    entangled = _entangled((name for own in neighbours.large.values() for name in own), groups)
    names = sorted(entangled & schedule.keys(), key=neighbours.sorting_name.__getitem__)
    fixed = {name: [outage for outage in schedule[name] if outage.is_fixed] for name in names}
    choices, rules, moved = [], [], {name: cp.Constant(np.zeros(WEEKS)) for name in names}
    automatic = [(name, outage) for name in names for outage in schedule[name] if not outage.is_fixed]
    for name, outage in automatic:
        starts = possible_starts(open_weeks[name], outage.weeks)
        is_taken = cp.Variable(len(starts), boolean=True)
        weeks_by_start = np.array([weeks_out([ScheduledOutage(start, outage.weeks)]) for start in starts], float)
        moved[name] += weeks_by_start.T @ is_taken
        rules.append(cp.sum(is_taken) == 1)
        choices.append((name, outage.weeks, starts, is_taken))
    if not choices:
        return True
    for members in (sorted(group & fixed.keys()) for group in groups):
        if members:
            is_free = ~weeks_out(outage for name in members for outage in fixed[name])
            rules.append(sum(moved[name] for name in members) <= is_free * 1.0)
    is_out = {area: cp.Variable(WEEKS, boolean=True) for area in neighbours.large}
    for area, own in neighbours.large.items():
        rules += [is_out[area] >= moved[name] + weeks_out(fixed[name]) * 1.0 for name in own]
    conflicts = sum(cp.sum(cp.pos(is_out[a] + is_out[b] - 1)) for a, b in neighbours.pairs)
    problem = cp.Problem(cp.Minimize(conflicts), rules)
    try:
        problem.solve(solver=cp.HIGHS, mip_max_nodes=MAX_NODES)
    except cp.SolverError:
        return False
    if problem.status not in cp.settings.SOLUTION_PRESENT or any(cp.sum(own[-1]).value < 0.5 for own in choices):
        return False
    schedule.update(fixed)
    for name, weeks, starts, is_taken in choices:
        schedule[name].append(ScheduledOutage(int(starts[is_taken.value.argmax()]), weeks))
    return bool(problem.status == cp.OPTIMAL)

"""Control variates: what some groups of areas lack beyond all that their ties can bring in.

That is a lower bound on the pool's shed, so it is zero but in the steps that lose load. Its mean follows from
convolution. Whatever cannot be convolved exactly counts at its highest, and amounts are rounded up to a grid, in
the simulated years just as in the mean. So the bound holds, and the mean is exact.
"""

from dataclasses import dataclass
from math import gcd
from typing import NamedTuple

import numpy as np

from gpu_narp.model import Model
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import NEGLIGIBLE_SHED_W
from gpu_narp.prepare.calendar import kilowatts
from gpu_narp.prepare.distributions import Distribution, TimedDistribution, source_distributions, tie_distributions
from gpu_narp.prepare.plan import Plan
from gpu_narp.rules.storage import rated
from gpu_narp.sampling.components import firm_kw
from gpu_narp.study import Study
from gpu_narp.study.fields import Array
from gpu_narp.study.resolved import resolved

FAMILIES = ("hlole", "eue", "lole")  # each cut has a control for each
HLOLE, EUE, _ = range(len(FAMILIES))
MAX_GRID_POINTS = 2**15
MAX_CUT_WORK = 3e8  # grid points of all transforms together
MAX_CUTS = 40
MAX_AREAS_FOR_RESTS = 32  # up to which the rest of the pool beside an area or a pair is a cut too
BAD_EVENT_HOURS = 6  # where outages have durations
MIN_LOSS_STEPS = 1e-9  # a year, of a cut that is kept


class Cut(NamedTuple):
    """Some areas, and what is random in their supply."""

    areas: Array
    sources: Array
    ties: Array
    inward: Array  # [tie of those] the direction that leads in
    max_import_kw: int  # of one tie; more would never be needed
    grid_kw: int

    def on_grid(self, power_kw: Array) -> Array:
        """In whole points, rounded up."""
        return ceil_div(power_kw.astype(np.int64), self.grid_kw)


@dataclass(frozen=True)
class Controls:
    """The cuts of a study. The pool is the first, if it can be short at all."""

    cuts: list[Cut]
    sure_kw: Array  # [area, time] supply that is not convolved, at its highest
    mean: Array  # [weather year, family, cut] in the unit of the family's index
    bad_event: Array  # [family] what the loss of the largest unit or tie would add, if none could make up for it


def lacking_kw(model: Model, sure_kw: Array, time: Array, level: int | Array) -> Array:
    """[area, step]: the least that its load can be, less its sure supply."""
    areas = model.areas
    load = np.floor(areas.load_kw[:, time] * (1 - areas.load_variation[:, None]))
    return np.asarray(np.rint(load * areas.level_factor[level].T.reshape(areas.count, -1)) - sure_kw[:, time], np.int64)


def negligible_kw(model: Model) -> int:
    """A pool that sheds more than this has some area whose shed counts."""
    return model.areas.count * NEGLIGIBLE_SHED_W // 1000


def yearly_terms(plan: Plan, time: Array, is_short: Array, short_kw: Array) -> Array:
    """[family, step]: what some steps add to a year, from a shortfall or from the chance and the mean of one."""
    calendar = plan.calendar
    days = plan.model.is_peak[time] * calendar.days_per_step
    terms = [is_short * calendar.step_hours, short_kw * calendar.step_hours / 1000, is_short * days]
    return np.asarray(terms * plan.model.is_evaluated[time])


def _bad_event(study: Study, plan: Plan) -> Array:
    calendar, model = plan.calendar, plan.model
    ratings_kw = [*(1000 * unit.highest_mw for unit in study.units), *model.network.state_limit_kw.ravel()]
    largest_mw = min(max(ratings_kw, default=np.inf), model.areas.load_kw.sum(axis=0).max()) / 1000
    hours = max(calendar.step_hours, BAD_EVENT_HOURS * bool(model.sequential.count))
    return np.array([hours, hours * largest_mw, calendar.days_per_step])


def _groups(model: Model) -> list[frozenset[int]]:
    """The pool, each area, and each pair of neighbours. In a small system, also all but each of those."""
    pool = frozenset(range(model.areas.count))
    ends = zip(model.network.tie_from.tolist(), model.network.tie_to.tolist(), strict=True)
    parts = [*(frozenset([area]) for area in pool), *map(frozenset, ends)]
    rests = [pool - part for part in parts] if len(pool) <= MAX_AREAS_FOR_RESTS else []
    return [group for group in dict.fromkeys([pool, *parts, *rests]) if group]


class CutMaker:
    """Works out the cuts of a study and their means."""

    def __init__(self, study: Study, plan: Plan) -> None:
        self.plan, self.model, self.time = plan, plan.model, np.arange(plan.calendar.times)
        self.sources, self.sure_kw = source_distributions(study, plan)
        self.ties = tie_distributions(study, plan)
        stores = self.model.stores
        output_mw = rated(stores, stores.discharge_mw, self.time) + rated(stores, stores.inflow_mw, self.time)
        output_mw = np.minimum(output_mw, rated(stores, stores.injection_mw, self.time))
        np.add.at(self.sure_kw, stores.area, np.ceil(1000 * output_mw).astype(np.int64))
        reserve_kw = [plan.calendar.spread(kilowatts(area.held_back_mw)) for area in study.areas]
        self.sure_kw += firm_kw(self.model, self.time) + reserve_kw
        self.lacking_kw = [lacking_kw(self.model, self.sure_kw, self.time, at) for at in range(self.model.level_count)]
        self.bad_event = _bad_event(study, plan)
        self.work_left = MAX_CUT_WORK

    def _cut(self, group: frozenset[int]) -> tuple[Cut, list[TimedDistribution]] | None:
        """None if the areas cannot be short, or have a tie that cannot be convolved."""
        network, areas = self.model.network, np.array(sorted(group))
        leaves, enters = np.isin(network.tie_from, areas), np.isin(network.tie_to, areas)
        ties = np.flatnonzero(leaves != enters)
        max_lacking_kw = int(self.lacking_kw[0][areas].sum(axis=0).max())
        if max_lacking_kw <= 0 or not self.ties.keys() >= set(ties.tolist()):
            return None
        sources = [source for source in self.sources if self.model.sources.area[source] in group]
        inward, max_import_kw = leaves[ties].astype(np.int64), 1000 * ceil_div(max_lacking_kw, 1000)
        distributions = [self.sources[source] for source in sources]
        for tie, way in zip(ties.tolist(), inward, strict=True):
            distributions.append(self.ties[tie][way].capped(max_import_kw))
        exact_kw = gcd(*(timed.grid_kw for timed in distributions)) or 1
        grid_kw = exact_kw * max(ceil_div(sum(timed.max_kw for timed in distributions), exact_kw * MAX_GRID_POINTS), 1)
        return Cut(areas, np.array(sources, np.int64), ties, inward, max_import_kw, grid_kw), distributions

    def _periods(self, distributions: list[TimedDistribution]) -> list[Array]:
        """The times, split into those at which no distribution differs."""
        period = np.zeros(len(self.time), np.int64)
        for timed in distributions:
            if len(timed.distributions) > 1:
                period = np.unique(period * len(timed.distributions) + timed.which, return_inverse=True)[1]
        order = np.argsort(period, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(period[order])) + 1)

    def _mean(self, cut: Cut, distributions: list[TimedDistribution]) -> Array | None:
        """[weather year, family]. None if that is too much work."""
        points = 1 + sum(ceil_div(each.max_kw, cut.grid_kw) for each in distributions)
        periods = self._periods(distributions)
        if (work := points * len(periods) * len(distributions)) > self.work_left:
            return None
        self.work_left -= work
        needs_kw = [lacking[cut.areas].sum(axis=0) for lacking in self.lacking_kw]
        is_short, short_kw = np.zeros((2, len(self.time)))
        for times in periods:
            chance = _chance_of_sum(cut, [timed.at(times[0]) for timed in distributions], points)
            below = np.append(0, np.cumsum(chance))
            supplied_kw = np.append(0, np.cumsum(chance * np.arange(points) * cut.grid_kw))
            for weight, need_kw in zip(self.plan.levels.weight, needs_kw, strict=True):
                too_few = np.clip(cut.on_grid(need_kw[times] - negligible_kw(self.model)), 0, points)
                is_short[times] += weight * below[too_few]
                short_kw[times] += weight * (below[too_few] * need_kw[times] - supplied_kw[too_few])
        terms = yearly_terms(self.plan, self.time, is_short, short_kw)
        return np.asarray(terms.reshape(len(FAMILIES), -1, self.plan.calendar.steps).sum(axis=2).T)

    def controls(self) -> Controls | None:
        """Those whose shortfalls are largest."""
        found = []
        for cut, distributions in filter(None, map(self._cut, _groups(self.model))):
            if (mean := self._mean(cut, distributions)) is not None and mean[:, HLOLE].max() > MIN_LOSS_STEPS:
                found.append((cut, mean))
        if not found:
            return None
        found.sort(key=lambda pair: (len(pair[0].areas) < self.model.areas.count, -pair[1][:, EUE].sum()))
        cuts, means = zip(*found[:MAX_CUTS], strict=True)
        return Controls(list(cuts), self.sure_kw, np.stack(means, axis=2), self.bad_event)


def _chance_of_sum(cut: Cut, distributions: list[Distribution], points: int) -> Array:
    """The chance of each point of the cut's grid."""
    from scipy.fft import irfft, next_fast_len, rfft

    length = next_fast_len(points, real=True)
    spectrum = np.ones(length // 2 + 1, complex)
    for power_kw, chance in distributions:
        spectrum *= rfft(np.bincount(cut.on_grid(power_kw), chance), length)
    return np.asarray(np.maximum(irfft(spectrum, length)[:points], 0))


def prepare_controls(study: Study, plan: Plan) -> Controls | None:
    """None if no group of areas that can be convolved is ever short."""
    return CutMaker(resolved(study), plan).controls()

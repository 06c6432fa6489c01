"""The exact distribution of each source and tie at every time, where a few tables can give it."""

from math import gcd
from typing import NamedTuple

import numpy as np

from gpu_narp.model import Model
from gpu_narp.model.constants import DRAW_BITS, MILLION
from gpu_narp.model.groups import Tables
from gpu_narp.prepare.capacity_tables import Block, convolve, derated_ppm, grid_kw
from gpu_narp.prepare.network import tie_states
from gpu_narp.prepare.plan import Plan
from gpu_narp.prepare.sources import has_series, weekly_rating_kw
from gpu_narp.sampling.components import profile_ratings_kw
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.outages import Failing

MAX_DISTRIBUTIONS = 52
MAX_POINTS = 2**18
MAX_SEQUENTIAL_WORK = 2e9  # points x units, of all sequential sources together


class Distribution(NamedTuple):
    """Amounts, each with its chance."""

    power_kw: Array
    chance: Array


class TimedDistribution(NamedTuple):
    """A few distributions, and which of them holds at each time."""

    distributions: list[Distribution]
    which: Array

    def at(self, time: int) -> Distribution:
        """The one that holds then."""
        return self.distributions[self.which[time] if len(self.distributions) > 1 else 0]

    def capped(self, max_kw: int) -> "TimedDistribution":
        """With no amount above this."""
        capped = [Distribution(np.minimum(kw, max_kw), chance) for kw, chance in self.distributions]
        return TimedDistribution(capped, self.which)

    @property
    def max_kw(self) -> int:
        """Its highest amount."""
        return max(int(each.power_kw.max()) for each in self.distributions)

    @property
    def grid_kw(self) -> int:
        """The largest step of which all its amounts are multiples."""
        return gcd(*(int(np.gcd.reduce(each.power_kw)) for each in self.distributions))


def _is_stationary(part: Failing) -> bool:
    """Whether its state probabilities hold exactly in every step. Weibull sojourns are rounded to whole steps."""
    return not np.ndim(part.unavailability) and part.weibull_shape is None


def _table(tables: Tables, number: int) -> Distribution:
    """Just as the draws read it."""
    entries = slice(*tables.key.searchsorted([number << DRAW_BITS, number + 1 << DRAW_BITS], side="right"))
    return Distribution(tables.value[entries], np.diff(tables.key[entries], prepend=number << DRAW_BITS) / 2**DRAW_BITS)


def _rating_kw(model: Model, source: int) -> Array:
    return np.asarray(profile_ratings_kw(model, np.array([source]), np.arange(model.time_count))[0])


def _drawn_distributions(plan: Plan, source: int) -> TimedDistribution | None:
    model = plan.model
    table_of = model.outages.table_of.at(model.outages.table_row[source], np.arange(model.time_count))
    rating_kw = np.full(model.time_count, MILLION) if model.sources.profile[source] < 0 else _rating_kw(model, source)
    changes = np.flatnonzero((np.diff(table_of, prepend=-1) != 0) | (np.diff(rating_kw, prepend=-1) != 0))
    distinct, of_change = np.unique([table_of[changes], rating_kw[changes]], axis=1, return_inverse=True)
    if distinct.shape[1] > MAX_DISTRIBUTIONS:
        return None
    read = [(_table(model.tables, number), kw) for number, kw in distinct.T.tolist()]
    distributions = [Distribution(table.power_kw * kw // MILLION, table.chance) for table, kw in read]
    return TimedDistribution(distributions, of_change.ravel().repeat(np.diff(changes, append=model.time_count)))


def _sequential_block(unit: Unit, rating_kw: int) -> Block:
    """A sequential component rounds its loss, and not what it keeps."""
    derated_kw = rating_kw - rating_kw * (MILLION - derated_ppm(unit)) // MILLION
    return Block.of(unit, rating_kw)._replace(derated_kw=derated_kw if unit.derated_rate else 0)


def _weekly_fleets(plan: Plan, units: list[Unit]) -> tuple[list[list[Block]], Array] | None:
    """The distinct fleets that some sequential units make, and that of each time."""
    if any(has_series(unit) or not _is_stationary(unit) for unit in units):
        return None
    by_week = np.array([weekly_rating_kw(unit, plan.calendar, plan.maintenance) for unit in units]).T
    distinct, of_week = np.unique(by_week, axis=0, return_inverse=True)
    fleets = [list(map(_sequential_block, units, ratings)) for ratings in distinct.tolist()]
    return fleets, plan.calendar.spread(of_week.ravel()[plan.calendar.week])


def source_distributions(study: Study, plan: Plan) -> tuple[dict[int, TimedDistribution], Array]:
    """The distribution of each source that has one, before common causes; and the rating of the rest, [area, time]."""
    model, unit_of = plan.model, {unit.name: unit for unit in study.units}
    distributions = {}
    rest_kw = np.zeros((model.areas.count, model.time_count), np.int64)
    work_left = MAX_SEQUENTIAL_WORK
    for source, names in enumerate(plan.source_units):
        timed = None
        if model.outages.table_row[source] >= 0:
            timed = _drawn_distributions(plan, source)
        elif weekly := _weekly_fleets(plan, [unit_of[name] for name in names]):
            fleets, which = weekly
            points = [sum(block.rating_kw for block in fleet) // grid_kw(fleet) for fleet in fleets]
            if max(points) <= MAX_POINTS and sum(points) * len(names) <= work_left:
                work_left -= sum(points) * len(names)
                timed = TimedDistribution([Distribution(*convolve(fleet, MAX_POINTS)) for fleet in fleets], which)
        if timed is None:
            rest_kw[model.sources.area[source]] += _rating_kw(model, source)
        else:
            distributions[source] = timed
    return distributions, rest_kw


def tie_distributions(study: Study, plan: Plan) -> dict[int, list[TimedDistribution]]:
    """For each tie with constant rates: the distribution of each of its limits, before profiles and deratings."""
    network, distributions = plan.model.network, {}
    for number, tie in enumerate(study.ties):
        if _is_stationary(tie):
            chance = np.array([state.probability for state in tie_states(tie)])
            limits_kw = network.state_limit_kw[network.state_start[number] :][: len(chance)].astype(np.int64)
            distributions[number] = [TimedDistribution([Distribution(own, chance)], np.zeros(0)) for own in limits_kw.T]
    return distributions

"""Cutting planes: how the EUE falls with each candidate, from the marginal values of one run.

Years whose losses are eased by the same candidates form a group. If the tangent of a group says that a build removes
the share u of its EUE, then the share (1 - u/p)^p is taken to remain. With p = 1 that is the tangent itself, which is a
lower bound if EUE is convex. A larger p bends it as the tail of a distribution does, and so takes fewer runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_narp.analyses.accreditation.savings import Savings, hours_of
from gpu_narp.analyses.common.resources import Resource
from gpu_narp.analyses.expansion.limits import Limit
from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.prepare import Plan
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.study import Season, Study
from gpu_narp.study.fields import Array

MAX_GROUPS = 16
POWERS = (4.0, 3.0, 2.0, 1.5, 1.0)


class CandidateSavings(Savings):
    """Only the losses that bear on one limit count. Its columns are a MW of each set of blocks, and then the EUE."""

    def __init__(self, study: Study, plan: Plan, blocks: Sequence[Sequence[Resource]], limit: Limit) -> None:
        super().__init__(study, plan)
        column_of = {id(part): column for column, (_, part) in enumerate(self.resources)}
        self.columns, self.limit = [[column_of[id(block)] for block in own] for own in blocks], limit

    def counts(self, recorded: BatchRecorder, positions: Array) -> Array:
        """Those in its season in which its place loses load."""
        index, losses, season = recorded.model.index, recorded.losses, self.limit.season
        own = losses.take(np.flatnonzero(losses.place == self.limit.place % (recorded.model.areas.count + 1)))
        counts = np.isin(positions, index.position(own.year, own.level, own.step))
        return counts if season is None else counts & recorded.plan.calendar.is_in(season)[index.split(positions)[2]]

    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year, column]."""
        saved, losses = super().by_year(recorded), recorded.pool_losses
        counts = self.counts(recorded, recorded.model.index.position(losses.year, losses.level, losses.step))
        shed_mwh = hours_of(recorded, losses.level)[:, 0] * losses.shed_w * counts / WATTS_PER_MW
        of_blocks = [saved[:, own].sum(axis=1) / max(len(own), 1) for own in self.columns]
        return np.column_stack([*of_blocks, np.bincount(losses.year, shed_mwh, len(saved))])


class CutAccumulator(Accumulator):
    """A run that keeps those columns for each year."""

    def __init__(self, study: Study, seed: int, blocks: Sequence[Sequence[Resource]], limit: Limit) -> None:
        plan = plan_run(study, seed)
        self.savings, self.yearly_rows = CandidateSavings(study, plan, blocks, limit), list[Array]()
        super().__init__(study, replace(plan, recorders=(self.savings,), traces_stores=True))

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years, with their savings."""
        super().add(block, stop_when_converged)
        self.yearly_rows.append(self.savings.values_in(block))


def _groups(saved: Array, energy: Array) -> Array:
    """[year]: its group. Each new group begins with the year that is worst served by those so far."""
    direction = saved / np.maximum(np.abs(saved).max(axis=1, keepdims=True), 1e-300)
    group, distance = np.zeros(len(energy), np.int64), np.full(len(energy), 4.0 * saved.shape[1] + 1)
    for number in range(MAX_GROUPS):
        own_distance = np.square(direction - direction[(distance * energy).argmax()]).sum(axis=1)
        group[own_distance < distance] = number
        distance = np.minimum(distance, own_distance)
    return np.asarray(np.unique(group, return_inverse=True)[1])


@dataclass
class Cut:
    """The share of the risk at one build that is left at others.

    A block that is built is worth less at the margin than a further one, because its own outages cause losses.
    """

    centre: Array  # [candidate] the build that was run
    place: int
    season: Season | None
    weight: Array  # [group] its share of the EUE
    slope: Array  # [group, candidate] the share of its EUE that a further block saves, at the margin
    built_slope: Array  # the same for a block that is built
    power: float = POWERS[0]

    @classmethod
    def of(cls, run: CutAccumulator, centre: Array, size_mw: Array) -> "Cut | None":
        """From the savings of a sliver of each candidate, and then of its blocks. None if no loss counted."""
        weight = run.strata.year_weights(run.years)[run.strata.of_years(0, run.years)]
        rows = np.concatenate(run.yearly_rows) * weight[:, None]
        if not len(rows := rows[rows[:, -1] > 0]):
            return None
        group = _groups(rows[:, : len(centre)], rows[:, -1])
        sums = np.zeros((group.max() + 1, rows.shape[1]))
        np.add.at(sums, group, rows)
        limit, energy = run.savings.limit, sums[:, -1]
        further, built = (own * size_mw / energy[:, None] for own in np.hsplit(sums[:, :-1], 2))
        return cls(centre, limit.place, limit.season, energy / energy.sum(), further, np.minimum(built, further))

    def bears_on(self, limit: Limit) -> bool:
        """Whether it is of the same losses."""
        return (limit.place, limit.season) == (self.place, self.season)

    def share_left(self, builds: Array) -> Array:
        """[build]."""
        change = builds - self.centre
        removed = np.maximum(change, 0) @ self.slope.T + np.minimum(change, 0) @ self.built_slope.T
        return np.asarray(np.maximum(1 - removed / self.power, 0) ** self.power @ self.weight)

    def straighten(self, builds: Array, most_left: Array) -> None:
        """Lowers its power until it leaves no more than so much at some builds, or is the tangent."""
        while self.power > 1 and (self.share_left(builds) > most_left).any():
            self.power = POWERS[POWERS.index(self.power) + 1]

    def tangents(self, least_left: float, count: int) -> tuple[Array, Array]:
        """The intercepts and the slopes of lines in u below a group's curve, down to a share that is left."""
        left = np.append(1.0, np.geomspace(8, min(least_left, 0.1), count)) if self.power > 1 else np.ones(1)
        base = left ** (1 / self.power)
        slope = -left / base
        return left - slope * self.power * (1 - base), slope

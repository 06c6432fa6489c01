"""What a run records beside its indices. Each output is one recorder.

A recorder's `record` runs in the process that simulated a batch of years, and its `add` in the one that holds the run's
sums. It keeps no state of its own, so it can be sent to any worker. Load levels count by their weights.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.year_block import Rows, YearBlock
from gpu_narp.indices import CAUSES
from gpu_narp.model import Array
from gpu_narp.model.constants import Use
from gpu_narp.prepare import Plan
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.study.fields import WEEKS

MONTHS_BY_HOURS = 12 * 24


class Recorder(ABC):
    """One output of a run. `shapes` names its sums, each of which is kept for every stratum and is checkpointed."""

    redraws_states = False  # and so needs memory for each unit
    is_slow = False  # so that years are handed to workers a few at a time

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.shapes = shapes

    @abstractmethod
    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """What it finds in some finished years."""

    def terms(self, name: str, year: Array, cell: tuple[Any, ...], amounts: Array) -> Rows:
        """Amounts that are to be added to some cells of one of its sums."""
        return Rows(name, year, amounts, np.asarray(np.ravel_multi_index(cell, self.shapes[name])))

    def new_sums(self, strata: int) -> dict[str, Array]:
        """Its sums before the first year."""
        return {name: np.zeros((strata, *shape)) for name, shape in self.shapes.items()}

    def add(self, sums: dict[str, Array], block: YearBlock, stratum: Array) -> None:
        """Add what it recorded in a block, given the stratum of each year."""
        for name, year, amounts, cell in block.recorded:
            if name in self.shapes:
                np.add.at(sums[name].reshape(-1), stratum[year] * prod(self.shapes[name]) + cell, amounts)


class YearlyRecorder(Recorder):
    """Finds some figures for each year from states that it draws again. Its user reads them from each block."""

    redraws_states = True

    @abstractmethod
    def by_year(self, recorded: BatchRecorder) -> Array:
        """[year, ...]."""

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """One row for each year."""
        year = np.arange(len(batch.time_offset))
        yield Rows(type(self).__name__, year, self.by_year(batch), year)

    def values_in(self, block: YearBlock) -> Array:
        """What `by_year` gave for a block."""
        return block.values_of(type(self).__name__)


def _hours(plan: Plan, level: Array) -> Array:
    """The hours that a step at each of some load levels counts for."""
    return np.asarray(plan.levels.weight[level] * plan.calendar.step_hours)


class PoolRisk(Recorder):
    """The pool's HLOLE and EUE by month and hour of day, and the sum and squares of its HLOLE in each week."""

    def __init__(self) -> None:
        super().__init__(month_hour=(2, MONTHS_BY_HOURS), weekly=(2, WEEKS))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the pool's losses."""
        calendar, losses = batch.plan.calendar, batch.pool_losses
        hours, when = _hours(batch.plan, losses.level), calendar.month_hour[losses.step]
        for row, amounts in enumerate((hours, hours * losses.shed_w / WATTS_PER_MW)):
            yield self.terms("month_hour", losses.year, (row, when), amounts)
        year_and_week, which = np.unique(losses.year * WEEKS + calendar.week[losses.step], return_inverse=True)
        year, week = np.divmod(year_and_week, WEEKS)
        for row, power in enumerate((1, 2)):
            yield self.terms("weekly", year, (row, week), np.bincount(which, hours) ** power)


class AreaRisk(Recorder):
    """Each area's HLOLE and EUE by month and hour of day."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(area_month_hour=(plan.model.areas.count, 2, MONTHS_BY_HOURS))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """A study of one area needs none, because the pool's are the same."""
        if batch.model.areas.count == 1:
            return
        losses = batch.losses.take(np.flatnonzero(batch.losses.place < batch.model.areas.count))
        hours, when = _hours(batch.plan, losses.level), batch.plan.calendar.month_hour[losses.step]
        for row, amounts in enumerate((hours, hours * losses.shed_w / WATTS_PER_MW)):
            yield self.terms("area_month_hour", losses.year, (losses.place, row, when), amounts)


class BindingTies(Recorder):
    """The hours of loss in which each tie binds, by direction."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(binding=(2 * plan.model.network.tie_count,))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the batch's bindings."""
        position, way = batch.bindings
        year, level, _ = batch.model.index.split(position)
        yield Rows("binding", year, _hours(batch.plan, level), way)


class Congestion(Recorder):
    """The pool's hours of loss in which some tie binds, by cause."""

    def __init__(self) -> None:
        super().__init__(congested=(len(CAUSES),))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the pool's losses and the bindings."""
        losses = batch.pool_losses
        position = batch.model.index.position(losses.year, losses.level, losses.step)
        congested = losses.take(np.isin(position, batch.bindings[0]))
        yield self.terms("congested", congested.year, (congested.cause,), _hours(batch.plan, congested.level))


class StorageUse(Recorder):
    """The sum and squares of each store's yearly calls, hours of discharge and energy."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(uses=(2, plan.model.stores.count, len(Use)))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the engine's own counts."""
        hours = batch.plan.calendar.step_hours
        scale = {Use.DISCHARGE_CALLS: 1.0, Use.DISCHARGE_STEPS: hours, Use.DISCHARGED_W: hours / WATTS_PER_MW}
        weighted = sum(weight * batch.uses[:, level] for level, weight in enumerate(batch.plan.levels.weight))
        yearly = weighted * np.array([scale[use] for use in Use])
        year, store, use = np.nonzero(yearly)
        for row, power in enumerate((1, 2)):
            yield self.terms("uses", year, (row, store, use), yearly[year, store, use] ** power)

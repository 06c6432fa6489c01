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
from gpu_narp.model.arrays import flat_index, is_among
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
        return Rows(name, year, amounts, flat_index(cell, self.shapes[name]))

    def paired_terms(
        self, name: str, year: Array, cell: tuple[Any, ...], axis: int, amounts: tuple[Array, Array]
    ) -> list[Rows]:
        """The same for two amounts that go to neighbouring cells along an axis, on which `cell` is 0."""
        first = self.terms(name, year, cell, amounts[0])
        return [first, first._replace(values=amounts[1], first_cell=prod(self.shapes[name][axis + 1 :]))]

    def new_sums(self, strata: int) -> dict[str, Array]:
        """Its sums before the first year."""
        return {name: np.zeros((strata, *shape)) for name, shape in self.shapes.items()}

    def add(self, sums: dict[str, Array], block: YearBlock, stratum: Array) -> None:
        """Add what it recorded in a block, given the stratum of each year."""
        for name, year, amounts, cell, first_cell in block.recorded:
            if name in self.shapes:
                flat = cell if len(sums[name]) == 1 else stratum[year] * prod(self.shapes[name]) + cell
                # An array from another process has its own copy of its dtype, with which `add.at` is ten times as slow.
                np.add.at(sums[name].reshape(-1)[first_cell:], flat, amounts.view(amounts.dtype.type))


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
        yield from self.paired_terms(
            "month_hour", losses.year, (0, when), 0, (hours, hours * losses.shed_w / WATTS_PER_MW)
        )
        year_and_week, which = np.unique(losses.year * WEEKS + calendar.week[losses.step], return_inverse=True)
        year, week = np.divmod(year_and_week, WEEKS)
        weekly = np.bincount(which, hours)
        yield from self.paired_terms("weekly", year, (0, week), 0, (weekly, weekly**2))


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
        energy = hours * losses.shed_w / WATTS_PER_MW
        yield from self.paired_terms("area_month_hour", losses.year, (losses.place, 0, when), 1, (hours, energy))


class BindingTies(Recorder):
    """The hours of loss in which each tie and then each flow limit binds, by direction."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(binding=(2 * plan.model.network.reported_count,))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the batch's bindings."""
        position, way = batch.bindings
        year, level, _ = batch.model.index.split(position)
        yield Rows("binding", year, _hours(batch.plan, level), way)


class Congestion(Recorder):
    """The pool's hours of loss in which some tie or flow limit binds, by cause."""

    def __init__(self) -> None:
        super().__init__(congested=(len(CAUSES),))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the pool's losses and the bindings."""
        losses = batch.pool_losses
        position = batch.model.index.position(losses.year, losses.level, losses.step)
        binds = is_among(position, batch.bindings[0])
        yield Rows("congested", losses.year[binds], _hours(batch.plan, losses.level[binds]), losses.cause[binds])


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
        used = np.flatnonzero(yearly != 0)
        year, store, use = np.unravel_index(used, yearly.shape)
        amounts = yearly.take(used)
        yield from self.paired_terms("uses", year, (0, store, use), 0, (amounts, amounts**2))

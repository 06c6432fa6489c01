"""Running sums of what a run reports beside its indices: events, each area's risk, and what the stores gave."""

from collections.abc import MutableMapping

import numpy as np

from gpu_narp.engines.year_block import Events, YearBlock
from gpu_narp.indices import CAUSES
from gpu_narp.model.constants import Use
from gpu_narp.prepare import Plan
from gpu_narp.statistics.log_bins import add_at, log_bin
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import Criteria

MAX_EVENTS = 50_000
EVENT_BINS, SMALLEST_DEPTH_MW = 448, 2.0**-7
DURATION, DEPTH = range(2)
SHED_COLUMN = Events._fields.index("shed_w")


def worst_first(events: Events) -> Array:
    """Their order by falling energy, and then by year, level, place and time."""
    return np.lexsort((events.first_step, events.place, events.level, events.year, -events.shed_w))


def _largest(amounts: Array, count: int) -> Array:
    """The places of so many of the largest amounts, and of any that equal the least of those."""
    return np.flatnonzero(amounts >= (np.partition(amounts, -count)[-count] if len(amounts) > count else 0))


class Details:
    """Keeps its sums in an accumulator's `arrays`, so that checkpoints have them. Forecast levels count by weight."""

    def __init__(self, plan: Plan, criteria: Criteria, strata: int, arrays: MutableMapping[str, Array]) -> None:
        self.plan, self.criteria, self.arrays = plan, criteria, arrays
        areas, stores = plan.model.areas.count, plan.model.stores.count
        arrays.update(
            event_bins=np.zeros((strata, 2, 2, areas + 1, EVENT_BINS)),  # of duration and depth: weight and sum
            extreme_years=np.zeros((strata, 2, 2, areas + 1)),  # with a long and a deep event: sum and squares
            area_month_hour=np.zeros((strata, areas, 2, 12 * 24)),  # HLOLE and EUE
            uses=np.zeros((strata, 2, stores, len(Use))),  # sum and squares
            congested=np.zeros((strata, len(CAUSES))),  # the pool's hours of loss in which a tie binds
            event_count=np.zeros(1, np.int64),
            worst_events=np.zeros((0, len(Events._fields)), np.int64),
        )

    def add(self, block: YearBlock, stratum: Array) -> None:
        """Add some years, each of which has its stratum."""
        events, weight = block.events_listed, self.plan.levels.weight
        events = events if weight.all() else events.take(weight[events.level] > 0)
        self._add_events(events, stratum)
        self._keep_worst(events._replace(year=events.year + block.first_year))
        if self.plan.model.areas.count > 1:  # or else it is the pool's
            self._add_area_risk(block, stratum)
        self._add_congestion(block, stratum)
        if self.plan.model.stores.count:
            self._add_uses(block.uses, stratum)

    def _add_events(self, events: Events, stratum: Array) -> None:
        weight, step_hours = self.plan.levels.weight[events.level], self.plan.calendar.step_hours
        for size, amounts, smallest, limit in (
            (DURATION, events.steps * step_hours, step_hours, self.criteria.long_event_hours),
            (DEPTH, events.peak_w / WATTS_PER_MW, SMALLEST_DEPTH_MW, self.criteria.deep_event_mw),
        ):
            bins = log_bin(amounts, smallest, EVENT_BINS)
            for row, terms in enumerate((weight, weight * amounts)):
                add_at(self.arrays["event_bins"], (stratum[events.year], size, row, events.place, bins), terms)
            if limit is not None:
                self._add_extreme_years(size, events, amounts > limit * (1 + 1e-12), stratum)

    def _add_extreme_years(self, size: int, events: Events, is_extreme: Array, stratum: Array) -> None:
        has_one = np.zeros((len(stratum), self.plan.model.areas.count + 1, len(self.plan.levels.weight)))
        has_one[events.year[is_extreme], events.place[is_extreme], events.level[is_extreme]] = 1
        chance = (has_one * self.plan.levels.weight).sum(axis=2)
        year, place = np.nonzero(chance)
        for row, power in enumerate((1, 2)):
            add_at(self.arrays["extreme_years"], (stratum[year], size, row, place), chance[year, place] ** power)

    def _keep_worst(self, events: Events) -> None:
        """Keeps at least the worst MAX_EVENTS, in no order: sorting them all each time would slow a small study."""
        self.arrays["event_count"] += len(events.year)
        kept = self.arrays["worst_events"]
        if len(kept) >= MAX_EVENTS:  # no later event that is as small as all of these can take a place
            events = events.take(np.flatnonzero(events.shed_w > kept[:, SHED_COLUMN].min()))
        kept = np.vstack([kept, np.column_stack(events)])
        if len(kept) > 1.25 * MAX_EVENTS:
            kept = kept[_largest(kept[:, SHED_COLUMN], MAX_EVENTS)]
        if len(kept) > 1.25 * MAX_EVENTS:  # many are equal
            kept = kept[worst_first(Events(*kept.T))[:MAX_EVENTS]]
        self.arrays["worst_events"] = kept

    @property
    def kept_count(self) -> int:
        """How many events `worst_events` gives in all."""
        return min(len(self.arrays["worst_events"]), MAX_EVENTS)

    def worst_events(self, most_of_pool: int | None = None) -> Events:
        """Worst first: all that are kept, or so many of the pool's. Their years count from the run's first."""
        events = Events(*self.arrays["worst_events"].T)
        if most_of_pool is not None:
            of_pool = np.flatnonzero(events.place == self.plan.model.areas.count)
            events = events.take(of_pool[_largest(events.shed_w[of_pool], most_of_pool)])
        return events.take(worst_first(events)[: most_of_pool or MAX_EVENTS])

    def _add_area_risk(self, block: YearBlock, stratum: Array) -> None:
        calendar, losses = self.plan.calendar, block.losses
        own = np.flatnonzero(losses.place < self.plan.model.areas.count)
        hours = self.plan.levels.weight[losses.level[own]] * calendar.step_hours
        own_stratum, area, when = stratum[losses.year[own]], losses.place[own], calendar.month_hour[losses.step[own]]
        for row, amount in enumerate((hours, hours * losses.shed_w[own] / WATTS_PER_MW)):
            add_at(self.arrays["area_month_hour"], (own_stratum, area, row, when), amount)

    def _add_congestion(self, block: YearBlock, stratum: Array) -> None:
        year, level, cause = block.congested.T
        hours = self.plan.levels.weight[level] * self.plan.calendar.step_hours
        add_at(self.arrays["congested"], (stratum[year], cause), hours)

    def _add_uses(self, uses: Array, stratum: Array) -> None:
        step_hours = self.plan.calendar.step_hours
        scale = {Use.DISCHARGE_CALLS: 1.0, Use.DISCHARGE_STEPS: step_hours, Use.DISCHARGED_W: step_hours / WATTS_PER_MW}
        weighted = sum(weight * uses[:, level] for level, weight in enumerate(self.plan.levels.weight))
        yearly = weighted * np.array([scale[use] for use in Use])
        year, store, use = np.nonzero(yearly)
        for row, power in enumerate((1, 2)):
            add_at(self.arrays["uses"], (stratum[year], row, store, use), yearly[year, store, use] ** power)

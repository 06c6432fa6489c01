"""The recorders of events: their sizes, and a list of the worst."""

from collections.abc import Iterator

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.year_block import Events, Rows, YearBlock
from gpu_narp.prepare import Plan
from gpu_narp.statistics.log_bins import log_bin
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.statistics.recorders import Recorder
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


def _weighted_events(batch: BatchRecorder) -> Events:
    """Without those of load levels that have no weight."""
    weight = batch.plan.levels.weight
    return batch.events if weight.all() else batch.events.take(weight[batch.events.level] > 0)


class EventSizes(Recorder):
    """For duration and for depth: the distribution over events, and the years that have one beyond the criterion."""

    def __init__(self, plan: Plan, criteria: Criteria) -> None:
        places = plan.model.areas.count + 1
        # The second axis is weight and sum for the bins, and sum and squares for the years.
        super().__init__(event_bins=(2, 2, places, EVENT_BINS), extreme_years=(2, 2, places))
        self.criteria = criteria

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the batch's events."""
        events, level_weight = _weighted_events(batch), batch.plan.levels.weight
        weight, step_hours = level_weight[events.level], batch.plan.calendar.step_hours
        for size, amounts, smallest, limit in (
            (DURATION, events.steps * step_hours, step_hours, self.criteria.long_event_hours),
            (DEPTH, events.peak_w / WATTS_PER_MW, SMALLEST_DEPTH_MW, self.criteria.deep_event_mw),
        ):
            bins = log_bin(amounts, smallest, EVENT_BINS)
            cell = (size, 0, events.place, bins)
            yield from self.paired_terms("event_bins", events.year, cell, 1, (weight, weight * amounts))
            if limit is not None:
                extreme = events.take(amounts > limit * (1 + 1e-12))
                has_one = np.zeros((len(batch.time_offset), batch.model.areas.count + 1, len(level_weight)))
                has_one[extreme.year, extreme.place, extreme.level] = 1
                chance = (has_one * level_weight).sum(axis=2)
                year, place = np.nonzero(chance)
                for row, power in enumerate((1, 2)):
                    yield self.terms("extreme_years", year, (size, row, place), chance[year, place] ** power)


class WorstEvents(Recorder):
    """Counts the events, and keeps at least the worst MAX_EVENTS. Sorting them each time would slow a small study."""

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """Every event, with its year counted from the run's first."""
        events = _weighted_events(batch)
        table = np.column_stack(events._replace(year=events.year + batch.first_year))
        yield Rows("worst_events", events.year, table, events.year)

    def new_sums(self, strata: int) -> dict[str, Array]:
        """These are of the whole run, and not of each stratum."""
        return {"event_count": np.zeros(1, np.int64), "worst_events": np.zeros((0, len(Events._fields)), np.int64)}

    def add(self, sums: dict[str, Array], block: YearBlock, stratum: Array) -> None:
        """Add the block's events, and now and then drop the smallest."""
        kept, new = sums["worst_events"], block.values_of("worst_events")
        sums["event_count"] += len(new)
        if len(kept) >= MAX_EVENTS:  # no later event that is as small as all of these can take a place
            new = new.compress(new[:, SHED_COLUMN] > kept[:, SHED_COLUMN].min(), axis=0)
        kept = np.vstack([kept, new])
        if len(kept) > 1.25 * MAX_EVENTS:
            kept = kept.take(_largest(kept[:, SHED_COLUMN], MAX_EVENTS), axis=0)
        if len(kept) > 1.25 * MAX_EVENTS:  # many are equal
            kept = kept[worst_first(Events(*kept.T))[:MAX_EVENTS]]
        sums["worst_events"] = kept


def kept_count(sums: dict[str, Array]) -> int:
    """How many events `worst_events` gives in all."""
    return min(len(sums["worst_events"]), MAX_EVENTS)


def worst_events(sums: dict[str, Array], place: int | None = None, count: int | None = None) -> Events:
    """Worst first: all that are kept, or the `count` worst of one place."""
    events, count = Events(*sums["worst_events"].T), count or MAX_EVENTS
    if place is not None:
        own = np.flatnonzero(events.place == place)
        events = events.take(own[_largest(events.shed_w[own], count)])
    return events.take(worst_first(events)[:count])


def each_day_once(events: Events, day_of_step: Array, count: int) -> Events:
    """The first so many that share no day of their year with one before them. Forecast levels repeat a bad day."""
    first_day, last_day = day_of_step[events.first_step], day_of_step[events.first_step + events.steps - 1]
    seen, kept = set[tuple[int, int]](), list[int]()
    for number in range(len(events.year)):
        days = {(int(events.year[number]), day) for day in range(first_day[number], last_day[number] + 1)}
        if seen.isdisjoint(days):
            seen |= days
            kept.append(number)
        if len(kept) == count:
            break
    return events.take(np.array(kept, np.int64))

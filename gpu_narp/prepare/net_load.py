"""Load less the capacity that varies from step to step, which decides when a system is tightest."""

from collections.abc import Iterable

import numpy as np

from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.maintenance import Schedule
from gpu_narp.prepare.sources import has_series, rating_kw
from gpu_narp.prepare.walkers import step_probabilities
from gpu_narp.study import Area, Unit
from gpu_narp.study.fields import Array


def outage_rate(unit: Unit, calendar: Calendar) -> Array:
    """[time]: the chance of being out. Outages with duration lag behind a rate that changes."""
    rate = calendar.spread(unit.unavailability).reshape(-1, calendar.steps).copy()
    if unit.has_durations and np.ndim(unit.unavailability):
        chances = step_probabilities(unit, unit.unavailability, calendar.step_hours)
        failure, repair = (calendar.spread(chance).reshape(rate.shape) for chance in chances)
        # A step takes the rate r to kept x r + added. Such maps are composed over spans that double.
        kept, added, span = 1 - repair - failure, failure.copy(), 1
        kept[:, 0], added[:, 0] = 0, rate[:, 0]
        while span < calendar.steps:
            added[:, span:] += kept[:, span:] * added[:, :-span]
            kept[:, span:] = kept[:, span:] * kept[:, :-span]
            span *= 2
        rate = added
    return rate.ravel()


def net_load_kw(areas: Iterable[Area], units: Iterable[Unit], calendar: Calendar, schedule: Schedule) -> Array:
    """[time]: the load of some areas, less the expected output of those units that have a series."""
    net = np.zeros(calendar.times, np.int64)
    for area in areas:
        net += calendar.spread(kilowatts(area.load_mw))
    for unit in filter(has_series, units):
        available = 1 - outage_rate(unit, calendar) - unit.derated_rate * unit.derating_pct / 100
        net -= np.rint(rating_kw(unit, calendar, schedule) * available).astype(np.int64)
    return net

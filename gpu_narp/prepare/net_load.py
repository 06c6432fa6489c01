"""Load less the capacity that varies from step to step, which decides when a system is tightest."""

from collections.abc import Iterable

import numpy as np

from gpu_narp.prepare.calendar import Calendar, kilowatts
from gpu_narp.prepare.expected_output import expected_share
from gpu_narp.prepare.maintenance.by_area import Schedule
from gpu_narp.prepare.sources import can_fail, has_series, unspread_rating_kw
from gpu_narp.study import Area, Unit
from gpu_narp.study.fields import Array


def net_load_kw(areas: Iterable[Area], units: Iterable[Unit], calendar: Calendar, schedule: Schedule) -> Array:
    """[time]: the load of some areas, less the expected output of those units that have a series."""
    net = np.zeros((calendar.weather_years, calendar.steps), np.int64)
    for area in areas:
        net += kilowatts(area.load_mw)
    for unit in filter(has_series, units):
        output_kw = unspread_rating_kw(unit, calendar, schedule)
        if can_fail(unit):
            output_kw = np.rint(output_kw * expected_share(unit, calendar).reshape(net.shape)).astype(np.int64)
        net -= output_kw
    return net.ravel()

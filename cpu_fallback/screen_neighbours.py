"""Settle the hours in which each short area's neighbours alone can serve it.

Lower the angle of each short area and leave all others at zero. That is an exact DC flow in any mesh, and only the
short areas' own ties carry power, so no other tie's state need be drawn. Lower bounds on the helpers' capacity are
enough, and a proof at the highest load level holds at the others.
"""

import numpy as np

from cpu_fallback.find_short_hours import Suspects, all_hours
from gpu_narp.model import Array, Model
from gpu_narp.sampling.batch import YearDraws
from gpu_narp.sampling.components import (
    Clock,
    area_load,
    component_state,
    firm_kw,
    source_capacity,
    table_values,
    tables_of,
)


def _margin(model: Model, years: YearDraws, area: int, clock: Clock, exact: bool, draws: Array | None = None) -> Array:
    sources = np.arange(model.sources.start[area], model.sources.start[area + 1])
    load = area_load(model, years, clock, slice(area, area + 1))[0]
    load = load if model.level_count == 1 else np.rint(load * model.areas.level_factor[0, area])
    capacity = firm_kw(model, clock.time, slice(area, area + 1))[0]
    if draws is not None and model.sources.profile[sources[0]] < 0:
        capacity += table_values(model, tables_of(model, sources, clock)[0], draws)
    else:
        capacity += source_capacity(model, years, sources, clock, exact).sum(axis=0)
    return np.asarray(np.maximum(capacity, 0) - load)


def _max_import(model: Model, years: YearDraws, area: int, clock: Clock, short_count: Array) -> Array:
    ties = model.network.incident_tie[model.network.incident_start[area] : model.network.incident_start[area + 1]]
    angle, total_admittance, by_transport = np.full(len(short_count), 1e30), 0.0, 0.0
    for tie, state in zip(ties, component_state(model, years, model.sources.count + ties, clock), strict=True):
        inward = int(model.network.tie_from[tie] == area)
        helper = model.network.tie_from[tie] + model.network.tie_to[tie] - area
        limit = model.network.state_limit_kw[model.network.state_start[tie] :, inward].take(state)
        if model.network.tie_profile[tie, inward] >= 0:
            limit = np.minimum(limit, model.profile_kw.at(model.network.tie_profile[tie, inward], clock.time))
        max_help_kw = model.areas.net_limit_kw[helper] * model.areas.gives_help[helper]
        surplus = np.clip(_margin(model, years, helper, clock, False), 0.0, max_help_kw)
        degree = model.network.incident_start[helper + 1] - model.network.incident_start[helper]
        offer = np.minimum(limit, surplus / np.minimum(short_count * float(model.network.max_parallel[helper]), degree))
        if model.network.tie_is_transport[tie]:
            by_transport = by_transport + offer
        else:
            admittance = model.network.state_admittance[model.network.state_start[tie] :].take(state)
            with np.errstate(invalid="ignore"):  # an open tie gives 0/0, which fmin passes over
                np.fmin(angle, offer / admittance, out=angle)
            total_admittance = total_admittance + admittance
    return np.asarray(np.minimum(total_admittance * angle + by_transport, model.areas.net_limit_kw[area]))


def screen_neighbours(model: Model, years: YearDraws, suspects: list[Suspects]) -> tuple[Array, Array]:
    """The number of short hours that are served in each year, and the hours that need another look."""
    year_count = len(years.time_offset)
    short_count: Array = np.zeros(year_count * model.step_count, np.uint8 if model.areas.count < 256 else np.uint16)
    shortfalls = []
    for area, (hours, draws) in enumerate(suspects):
        if len(hours):
            clock = Clock.of(model, years, hours)
            deficit = -_margin(model, years, area, clock, True, draws)
            if deficit.min() <= 0:
                hours, deficit = hours[deficit > 0], deficit[deficit > 0]
                clock = Clock.of(model, years, hours)
            np.add.at(short_count, hours, short_count.dtype.type(1))
            shortfalls.append((area, hours, clock, deficit))
    failed, short_hours = [], np.zeros(year_count)
    for area, hours, clock, deficit in shortfalls:
        together = short_count.take(hours)
        short_hours += np.bincount(clock.year, 1.0 / together, year_count)
        failed.append(hours[(deficit > _max_import(model, years, area, clock, together)).nonzero()[0]])
    pending = all_hours(model, years, failed)
    unserved = np.bincount(model.index.year_of_hour(pending), short_count.take(pending) > 0, year_count)
    return np.rint(short_hours - unserved).astype(np.int64), pending

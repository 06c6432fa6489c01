"""Settle the hours in which each short area's neighbours alone can serve it.

Lower the angle of each short area and leave all others at zero. That is an exact DC flow in any mesh, and only the
short areas' own ties carry power, so no other tie's state need be drawn. Lower bounds on the helpers' capacity are
enough, and a proof at the highest load level holds at the others.
"""

import numpy as np

from cpu_fallback.components import Clock, area_load, component_state, source_capacity, table_values, tables_of
from cpu_fallback.find_short_hours import Suspects, all_hours
from cpu_fallback.model import Array, Model, Years


def _margin(model: Model, years: Years, area: int, clock: Clock, exact: bool, draws: Array | None = None) -> Array:
    sources = np.arange(model.source_start[area], model.source_start[area + 1])
    load = area_load(model, years, clock, slice(area, area + 1))[0]
    load = load if model.level_count == 1 else np.rint(load * model.level_factor[0, area])
    margin: Array = model.firm_kw[area].take(clock.time) - load
    if draws is not None and model.source_profile[sources[0]] < 0:
        return np.asarray(margin + table_values(model, tables_of(model, sources, clock)[0], draws))
    for available in source_capacity(model, years, sources, clock, exact):
        margin += available
    return margin


def _most_import(model: Model, years: Years, area: int, clock: Clock, short_count: Array) -> Array:
    ties = model.incident_tie[model.incident_start[area] : model.incident_start[area + 1]]
    angle, total_admittance, by_transport = np.full(len(short_count), 1e30), 0.0, 0.0
    for tie, state in zip(ties, component_state(model, years, model.source_count + ties, clock), strict=True):
        inward = int(model.tie_from[tie] == area)
        helper = model.tie_from[tie] + model.tie_to[tie] - area
        limit = model.state_limit_kw[model.state_start[tie] :, inward].take(state)
        if model.tie_profile[tie, inward] >= 0:
            limit = np.minimum(limit, model.profile_kw[model.tie_profile[tie, inward]][clock.time])
        surplus = np.clip(
            _margin(model, years, helper, clock, False), 0.0, model.net_limit_kw[helper] * model.gives_help[helper]
        )
        degree = model.incident_start[helper + 1] - model.incident_start[helper]
        offer = np.minimum(limit, surplus / np.minimum(short_count * float(model.most_parallel[helper]), degree))
        if model.tie_is_transport[tie]:
            by_transport = by_transport + offer
        else:
            admittance = model.state_admittance[model.state_start[tie] :].take(state)
            with np.errstate(invalid="ignore"):  # an open tie gives 0/0, which fmin passes over
                np.fmin(angle, offer / admittance, out=angle)
            total_admittance = total_admittance + admittance
    return np.asarray(np.minimum(total_admittance * angle + by_transport, model.net_limit_kw[area]))


def screen_neighbours(model: Model, years: Years, suspects: list[Suspects]) -> tuple[Array, Array]:
    """The number of short hours that are served in each year, and the hours that need another look."""
    year_count = len(years.time_offset)
    short_count: Array = np.zeros(year_count * model.step_count, np.uint8 if model.area_count < 256 else np.uint16)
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
        failed.append(hours[(deficit > _most_import(model, years, area, clock, together)).nonzero()[0]])
    pending = all_hours(model, years, failed)
    unserved = np.bincount(pending // model.step_count, short_count.take(pending) > 0, year_count)
    return np.rint(short_hours - unserved).astype(np.int64), pending

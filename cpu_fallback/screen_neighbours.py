"""Settle the hours in which each short area's neighbours alone can serve it.

Lower the angle of each short area and leave all others at zero. That is an exact DC flow in any mesh, and only the
short areas' own ties carry power, so no other tie's state need be drawn. Lower bounds on the helpers' capacity are
enough, and a proof at the highest load level holds at the others.
"""

import numpy as np

from cpu_fallback.components import Clock, area_load, component_state, source_capacity
from cpu_fallback.find_short_hours import all_hours, merged
from cpu_fallback.model import Array, Model, Years


def _margin(model: Model, years: Years, area: int, clock: Clock, exact: bool) -> Array:
    sources = np.arange(model.source_start[area], model.source_start[area + 1])
    load = area_load(model, years, clock, slice(area, area + 1))[0]
    margin: Array = model.firm_kw[area].take(clock.time) - (
        load if model.level_count == 1 else np.rint(load * model.level_factor[0, area])
    )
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


def screen_neighbours(model: Model, years: Years, suspects: list[Array]) -> tuple[Array, Array]:
    """The short hours that are served, and the hours that need another look."""
    short_count = np.zeros(len(years.time_offset) * model.step_count, np.int16)
    shortfalls = []
    for area, hours in enumerate(suspects):
        if len(hours):
            deficit = -_margin(model, years, area, Clock.of(model, years, hours), True)
            if deficit.min() <= 0:
                hours, deficit = hours[deficit > 0], deficit[deficit > 0]
            short_count[hours] += 1
            shortfalls.append((area, hours, deficit))
    failed = [
        hours[deficit > _most_import(model, years, area, Clock.of(model, years, hours), short_count[hours])]
        for area, hours, deficit in shortfalls
    ]
    pending = all_hours(model, years, failed)
    short_count[pending] = 0
    short = merged([hours for _, hours, _ in shortfalls])
    return short[short_count[short] > 0], pending

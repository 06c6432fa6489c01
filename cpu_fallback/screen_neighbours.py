"""Settle the hours in which each short area's neighbours alone can serve it.

Lower the angle of each short area and leave all others at zero. That is an exact DC flow in any mesh, and only the
short areas' own ties carry power, so no other tie's state need be drawn. Lower bounds on the helpers' capacity are
enough, and a proof at the highest load level holds at the others.
"""

import numpy as np

from cpu_fallback.components import Clock, area_capacity, area_load, component_state, source_capacity
from cpu_fallback.model import Array, Model, Years, expand, load_at_level

NOT_SHORT, SERVED, PENDING = range(3)


def _margins(model: Model, years: Years, clock: Clock) -> Array:
    """Exact where negative, and a lower bound elsewhere."""
    by_source = source_capacity(model, years, np.arange(model.source_count)[:, None], clock, exact=False)
    margin = area_capacity(model, by_source, clock) - load_at_level(model, area_load(model, years, clock), 0)
    source, column = np.divmod(np.flatnonzero((margin < 0)[model.source_area]), len(clock.step))
    gain = source_capacity(model, years, source, clock.pick(column)) - by_source[source, column]
    np.add.at(margin.ravel(), model.source_area[source] * len(clock.step) + column, gain.astype(margin.dtype))
    return np.asarray(margin)


def screen_neighbours(model: Model, years: Years, hours: Array) -> Array:
    """For each hour: NOT_SHORT, SERVED or PENDING."""
    clock = Clock.of(model, years, hours)
    margin = _margins(model, years, clock)
    short = np.flatnonzero(margin < 0)
    area, column = np.divmod(short, len(hours))
    short_count = np.bincount(column, minlength=len(hours))
    degree = np.diff(model.incident_start)

    claim, incident = expand(model.incident_start[area], degree[area])
    tie, at = model.incident_tie[incident], column[claim]
    inward = (model.tie_from[tie] == area[claim]).astype(np.int64)
    helper = (model.tie_from + model.tie_to)[tie] - area[claim]
    when = clock.pick(at)
    state = model.state_start[tie] + component_state(model, years, model.source_count + tie, when)
    admittance, limit = model.state_admittance[state], model.state_limit_kw.take(2 * state + inward)
    if (model.tie_profile >= 0).any():
        profile = model.tie_profile[tie, inward]
        limit = np.where(profile >= 0, np.minimum(limit, model.profile_kw[profile, when.time]), limit)
    surplus = np.minimum(np.maximum(margin.take(helper * len(hours) + at), 0), (model.net_limit_kw * model.gives_help)[helper])
    offer = np.minimum(limit, surplus / np.minimum(degree[helper], short_count[at] * model.most_parallel[helper]))

    is_dc = (admittance > 0) & (model.tie_is_transport[tie] == 0)
    angle = np.full(len(short), 1e30)
    np.minimum.at(angle, claim, np.divide(offer, admittance, out=np.full(len(offer), 1e30), where=is_dc))
    arrives = np.bincount(claim, np.where(is_dc, admittance * angle[claim], offer), len(short))
    verdict = np.minimum(short_count, SERVED)
    verdict[column[np.minimum(arrives, model.net_limit_kw[area]) < -margin.take(short)]] = PENDING
    return np.asarray(verdict)

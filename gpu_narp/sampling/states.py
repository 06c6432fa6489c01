"""Draw everything about some hours: capacities, loads, schedules, ties and stores."""

import numpy as np

from gpu_narp.model import Array, Model, States
from gpu_narp.model.constants import MILLION
from gpu_narp.sampling import components
from gpu_narp.sampling.batch import YearDraws


def _fill_schedule(model: Model, by_source: Array, clock: components.Clock, schedule: Array) -> None:
    schedule[:] = model.areas.contract_kw.take(clock.time, axis=1) if model.has_schedule else 0
    for source in np.flatnonzero(np.diff(model.sources.share_start)):
        for share in range(model.sources.share_start[source], model.sources.share_start[source + 1]):
            owned = by_source[source] * model.sources.share_fraction[share]
            schedule[model.sources.area[source]] += owned
            schedule[model.sources.share_area[share]] -= owned


def _fill_ties(model: Model, state: Array, by_source: Array, clock: components.Clock, states: States) -> None:
    model.network.state_admittance.take(state, out=states.admittance, mode="clip")
    for direction, limit in enumerate((states.forward, states.reverse)):
        model.network.state_limit_kw[:, direction].take(state, out=limit, mode="clip")
        capped = np.flatnonzero(model.network.tie_profile[:, direction] >= 0)
        rows = model.network.tie_profile[capped, direction]
        limit[capped] = np.minimum(limit[capped], model.profile_kw.at(rows[:, None], clock.time))
    for tie in np.flatnonzero(np.diff(model.network.derating_start)):
        factor = np.ones((2, len(clock.time)))
        for rule in range(model.network.derating_start[tie], model.network.derating_start[tie + 1]):
            sources = model.network.rule_source[model.network.rule_start[rule] : model.network.rule_start[rule + 1]]
            applies = ~by_source[sources].any(axis=0)
            factor[:, applies] = model.network.derating_factor[rule, :, None]
        states.forward[tie] *= factor[0]
        states.reverse[tie] *= factor[1]
    changed = np.flatnonzero((model.network.tie_profile >= 0).any(axis=1) | (np.diff(model.network.derating_start) > 0))
    states.admittance[changed] *= states.forward[changed] + states.reverse[changed] > 0


def _derate_exposed_ties(model: Model, lasts: Array, states: States) -> None:
    for tie in np.flatnonzero(np.diff(model.causes.start[model.sources.count :])).tolist():
        share = components.kept_ppm(model, model.sources.count + tie, lasts) / MILLION
        states.forward[tie] *= share
        states.reverse[tie] *= share
        states.admittance[tie] *= share > 0


def sample_states(model: Model, years: YearDraws, hours: Array) -> Array:
    """The state matrix of the hours; `States` names its rows."""
    clock = components.Clock.of(model, years, hours)
    matrix = np.empty((model.state_rows, len(hours)))
    states = States.of(model, matrix)
    by_source = components.source_capacity(model, years, np.arange(model.sources.count), clock)
    states.capacity[:] = components.area_capacity(model, by_source, clock)
    states.load[:] = components.area_load(model, years, clock)
    _fill_schedule(model, by_source, clock, states.schedule)
    state = components.component_state(model, years, model.sources.count + np.arange(model.network.tie_count), clock)
    _fill_ties(model, model.network.state_start[:, None] + state, by_source, clock, states)
    if model.causes.count:
        _derate_exposed_ties(model, components.causes_lasting(model, years, clock), states)
    states.interface_forward[:] = model.profile_kw.at(model.network.interface_profile[:, :1], clock.time)
    states.interface_reverse[:] = model.profile_kw.at(model.network.interface_profile[:, 1:], clock.time)
    states.store_out[:] = components.stores_out(model, years, clock)
    if model.stores.holds_reserve:
        states.unheld_reserve[:] = np.maximum(-components.capacity_less_reserve(model, by_source, clock), 0)
    return matrix

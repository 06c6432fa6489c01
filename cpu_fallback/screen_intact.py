"""Settle the hours in which every tie is in its normal state and pro-rata help sheds nothing.

In a bus-level study some area is short in every hour, but the network is nearly always intact, and then its flows are
one product with constant factors.
"""

import numpy as np

from gpu_narp.model import Array, Model, load_at_level
from gpu_narp.model.constants import UNLIMITED_KW
from gpu_narp.rules.dc_flow import intact_network
from gpu_narp.sampling.batch import YearDraws
from gpu_narp.sampling.components import (
    Clock,
    area_capacity,
    area_load,
    causes_lasting,
    component_state,
    source_capacity,
)


def screen_intact(model: Model, years: YearDraws, hours: Array) -> tuple[Array, Array]:
    """The short hours that are served at every load level, and the hours that need another look."""
    clock = Clock.of(model, years, hours)
    is_served = ~component_state(model, years, model.sources.count + np.arange(model.network.tie_count), clock).any(
        axis=0
    )
    is_served &= ~causes_lasting(model, years, clock).any(axis=0)
    by_source = source_capacity(model, years, np.arange(model.sources.count), clock, exact=not model.bounds_suffice)
    capacity = area_capacity(model, by_source, clock)
    load = area_load(model, years, clock)
    forward, reverse = model.network.state_limit_kw[model.network.state_start].T[..., None]
    intact = intact_network(model)
    shifted = intact.shifted_flows_kw(np.zeros((model.areas.count, 1)))
    forward, reverse = forward - shifted, reverse + shifted
    capped = np.flatnonzero(model.areas.net_limit_kw < UNLIMITED_KW)
    for level in reversed(range(model.level_count)):
        injection = np.subtract(capacity, load_at_level(model, load, level), dtype=float)
        surplus = np.maximum(injection, 0)
        injection -= surplus
        surplus[~model.areas.gives_help] = 0
        supply, demand = surplus.sum(axis=0), -injection.sum(axis=0)
        surplus *= demand / np.maximum(supply, 1)
        injection += surplus
        flow = model.intact.ptdf @ injection if model.intact.has_ptdf else intact.flows(injection)
        is_served &= (supply >= demand) & ((flow <= forward) & (flow >= -reverse)).all(axis=0)
        is_served &= (np.abs(injection[capped]) <= model.areas.net_limit_kw[capped, None]).all(axis=0)
    return hours[is_served & (demand > 0)], hours[~is_served]

"""How an hour's scheduled transfers respond to a MW more of an area's capacity, of a jointly owned unit, or of a tie.

Transfers that cannot all be delivered are shared by least squares, which has no basis to read derivatives from. So the
transfers are solved again after each small change.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch.hours import Hours
from gpu_narp.dispatch.objectives import at_limit
from gpu_narp.dispatch.solve import solve_dispatch
from gpu_narp.model import Array, Model, StorageBounds

CHANGE_MW = 0.01
SLOPE_DECIMALS = 4  # the rest is the solver's noise


class DeliveryChanges(NamedTuple):
    """The last axis of each is the area whose scheduled exports rise by so much for a MW."""

    by_area: Array  # [area, area] of capacity that the area itself owns
    by_source: Array  # [jointly owned source, area]
    by_tie: Array  # [tie, direction, area]


def jointly_owned(model: Model) -> Array:
    """The sources of which other areas own a share."""
    return np.flatnonzero(np.diff(model.sources.share_start))


def _owed_for_a_mw(model: Model) -> Array:
    """[jointly owned source, area]: what a MW more of it adds to each area's schedule."""
    sources, owned = model.sources, jointly_owned(model)
    owed = np.zeros((len(owned), model.areas.count))
    for row, source in zip(owed, owned.tolist(), strict=True):
        shares = slice(*sources.share_start[source : source + 2])
        row[sources.share_area[shares]] = -sources.share_fraction[shares]
        row[sources.area[source]] = sources.share_fraction[shares].sum()
    return owed


def _changed(hour: Hours, more_mw: Array, owed_mw: Array, wider_mw: Array) -> Hours:
    """A copy of one hour for each row of the changes. `wider_mw` is [row, tie or interface, direction]."""
    hours = hour.take(np.zeros(len(more_mw), np.int64))
    margin, schedule = hours.margin + more_mw, hours.schedule + owed_mw
    forward, reverse = hours.forward + wider_mw[..., 0], hours.reverse + wider_mw[..., 1]
    wanted = np.maximum(schedule, np.minimum(margin, 0))
    return replace(hours, margin=margin, schedule=schedule, wanted=wanted, forward=forward, reverse=reverse)


def delivery_changes(model: Model, hour: Hours, storage: StorageBounds) -> DeliveryChanges:
    """For `Hours` and `StorageBounds` that have one row."""
    area_count, limit_count, owed = model.areas.count, hour.forward.shape[1], _owed_for_a_mw(model)
    (scheduling,) = np.nonzero(hour.schedule[0])
    ties, directions = np.nonzero(at_limit(solve_dispatch(model, hour, storage).scheduled_flow, hour)[0])

    # The first row changes nothing.
    of_areas, of_sources, of_ties = np.split(
        np.arange(1, 1 + len(scheduling) + len(owed) + len(ties)), [len(scheduling), len(scheduling) + len(owed)]
    )
    row_count = 1 + len(of_areas) + len(of_sources) + len(of_ties)
    more_mw, owed_mw = np.zeros((2, row_count, area_count))
    wider_mw = np.zeros((row_count, limit_count, 2))
    more_mw[of_areas, scheduling] = more_mw[of_sources, model.sources.area[jointly_owned(model)]] = CHANGE_MW
    owed_mw[of_sources] = CHANGE_MW * owed
    wider_mw[of_ties, ties, directions] = CHANGE_MW

    changed = _changed(hour, more_mw, owed_mw, wider_mw)
    delivered = solve_dispatch(model, changed, storage.take(np.zeros(row_count, np.int64))).delivered
    slopes = ((delivered - delivered[0]) / CHANGE_MW).round(SLOPE_DECIMALS)
    by_area, by_tie = np.zeros((area_count, area_count)), np.zeros((model.network.tie_count, 2, area_count))
    by_area[scheduling], by_tie[ties, directions] = slopes[of_areas], slopes[of_ties]
    return DeliveryChanges(by_area, slopes[of_sources], by_tie)

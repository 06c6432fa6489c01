"""The duals of a step on transport ties with plain batteries, which need no program.

Such a step is a flow of least cost, in which each use of power has a priority: serving load, then sparing the store
that discharges last, and so on down to the store that charges last. One more MW goes to the use of highest priority
that it can reach along ties with room, so it is worth what that use is.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpu_narp.dispatch.hours import Hours
from gpu_narp.dispatch.marginal_values import NUDGE_MW, StepDuals, StoredWorth
from gpu_narp.model import Array, Model, StorageBounds
from gpu_narp.model.constants import NEGLIGIBLE_SHED_W

NO_ROOM_MW = NUDGE_MW / 4
SEND, FETCH = 0, 1


class Use(NamedTuple):
    """Something in an area that could take more power, or give some up."""

    priority: float
    worth: float  # the shed that a MW for it saves
    area: int


def has_plain_batteries(model: Model) -> bool:
    """Whether `duals_by_paths` serves a study."""
    stores, is_graph = model.stores, model.arcs.suffice and not model.network.interface_count
    has_more = stores.inflow_count or stores.may_refill or stores.has_demand or stores.holds_reserve
    return is_graph and not (has_more or model.has_schedule or model.areas.has_exchange_limits)


class Residual:
    """The room on each way, 2 x tie + direction, once as much as can be has gone from the surpluses to the deficits."""

    def __init__(self, model: Model, limits_mw: Array, position_mw: Array) -> None:
        self._starts, self._leaving = model.arcs.leaving_start.tolist(), model.arcs.leaving.tolist()
        self.room: list[float] = limits_mw.ravel().tolist()
        self.left: list[float] = position_mw.tolist()  # what each area has to spare, or minus what it lacks
        for area in np.flatnonzero(position_mw < 0).tolist():
            while self.left[area] < -NO_ROOM_MW and self._fetch_for(area):
                pass

    def _neighbours(self, area: int, way: int) -> list[tuple[int, int]]:
        """Those that it can send to, or fetch from, each with the way that the power would take."""
        ways_out = self._leaving[self._starts[area] : self._starts[area + 1]]
        return [(other, out ^ way) for out, other in ways_out if self.room[out ^ way] > NO_ROOM_MW]

    def _fetch_for(self, area: int) -> bool:
        """Along one shortest path, if there is any."""
        paths: dict[int, list[int]] = {area: []}
        for reached in (queue := [area]):
            for other, way in self._neighbours(reached, FETCH):
                if other in paths:
                    continue
                paths[other] = [*paths[reached], way]
                if self.left[other] > NO_ROOM_MW:
                    self._move(other, area, paths[other])
                    return True
                queue.append(other)
        return False

    def _move(self, giver: int, taker: int, path: list[int]) -> None:
        moved = min(self.left[giver], -self.left[taker], *(self.room[way] for way in path))
        self.left[giver] -= moved
        self.left[taker] += moved
        for way in path:
            self.room[way] -= moved
            self.room[way ^ 1] += moved

    def first_reached(self, uses: Iterable[Use], way: int, otherwise: float) -> Array:
        """[priority or worth, area]: of the first use that each area can send to, or fetch from."""
        found: dict[int, Use] = {}
        for use in uses:
            queue = [] if use.area in found else [use.area]
            for area in queue:
                if area not in found:
                    found[area] = use
                    queue += (other for other, _ in self._neighbours(area, 1 - way) if other not in found)
        return np.array([found[area][:2] if area in found else (otherwise, 0.0) for area in range(len(self.left))]).T


def _uses(is_open: Array, priority: Array, worth: Array, area: Array) -> list[Use]:
    return list(map(Use, priority[is_open].tolist(), worth[is_open].tolist(), area[is_open].tolist()))


def duals_by_paths(
    model: Model, hour: Hours, storage: StorageBounds, output_mw: Array, worth: StoredWorth
) -> StepDuals:
    """Of one step, with no axis for the hours, from the outputs that the run gave its stores."""
    area, count, network = model.stores.area, model.stores.count, model.network
    limits_mw = np.column_stack([hour.forward, hour.reverse])
    residual = Residual(model, limits_mw, hour.margin + np.bincount(area, output_mw, model.areas.count))
    left = np.array(residual.left)
    of_charging, of_discharging, of_shed = (
        count + 1 - storage.charge_rank,
        count + storage.discharge_rank,
        2 * count + 1,
    )
    discharges, charges = output_mw > NO_ROOM_MW, output_mw < -NO_ROOM_MW
    can_charge = ~discharges & (output_mw + storage.charge > NO_ROOM_MW)
    can_discharge = ~charges & (storage.discharge - output_mw > 2 * NUDGE_MW)  # an empty store has been given a nudge

    is_counted = float(np.minimum(left, 0).sum() < -NEGLIGIBLE_SHED_W / 1e6)
    takers = [Use(of_shed, is_counted, short) for short in np.flatnonzero(left < -NO_ROOM_MW).tolist()]
    takers += _uses(discharges, of_discharging, worth.discharge, area) + _uses(
        can_charge, of_charging, worth.charge, area
    )
    priority, dual = residual.first_reached(sorted(takers, reverse=True), SEND, otherwise=0.0)
    givers = [Use(0.0, 0.0, spare) for spare in np.flatnonzero(left > NO_ROOM_MW).tolist()]
    givers += _uses(charges, of_charging, worth.charge, area) + _uses(
        can_discharge, of_discharging, worth.discharge, area
    )
    given_priority, cost = residual.first_reached(sorted(givers), FETCH, otherwise=of_shed)

    ends = np.column_stack([network.tie_from, network.tie_to])
    would_carry_more = (priority[ends[:, ::-1]] > given_priority[ends]) & (hour.admittance != 0)[:, None]
    would_discharge_more = ~charges & ~can_discharge & (priority[area] > of_discharging)
    would_charge_more = ~discharges & ~can_charge & (priority[area] < of_charging)
    return StepDuals(
        area=dual,
        ownership=np.zeros(0),
        tie=(dual[ends[:, ::-1]] - cost[ends]) * would_carry_more,
        discharge=(dual[area] - worth.discharge) * would_discharge_more,
        charge=(worth.charge - dual[area]) * would_charge_more,
        inflow=np.zeros(count),
        surplus_inflow=dual[area],
    )

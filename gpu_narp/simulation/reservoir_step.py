"""One step in the life of stores and demand response. Arrays are [reservoir, lane].

A store's level is its energy. The level of demand response is minus its debt, so both rise when they are filled.
"""

import numpy as np

from cpu_fallback.model import Array
from gpu_narp.prepare.reservoirs import Reservoirs
from gpu_narp.relief import Reserve

NOTHING = 1e-7


def _rank(key: Array) -> Array:
    """From 1 for the least key; rounding keeps equal stores in their order of name."""
    return np.asarray(1.0 + key.round(6).argsort(axis=0, kind="stable").argsort(axis=0, kind="stable"))


def initial_levels(reservoirs: Reservoirs, time: Array) -> Array:
    fraction = (reservoirs.initial_fraction * ~reservoirs.is_demand)[:, None]
    return np.asarray(
        np.broadcast_to(fraction * reservoirs.ratings.at(time).energy, (len(reservoirs), len(time))).copy()
    )


class ReservoirStep:
    def __init__(self, reservoirs: Reservoirs, time: Array, level: Array, is_out: Array) -> None:
        self.reservoirs = reservoirs
        self.ratings = ratings = reservoirs.ratings.at(time)
        self.is_demand = reservoirs.is_demand[:, None]
        self.floor, self.top = -ratings.energy * self.is_demand, ratings.energy * ~self.is_demand
        carried = level * ratings.carryover
        self.overdue = np.maximum(self.floor - carried, 0)
        self.level = np.clip(carried, self.floor, self.top)
        works = is_out == 0
        self.deliverable = (self.level - self.floor) * ratings.discharge_efficiency
        self.inflow = ratings.inflow_mw * works
        self.direct = np.minimum(self.inflow, ratings.injection_mw)
        self.discharge = np.minimum(
            np.minimum(ratings.discharge_mw, self.deliverable), ratings.injection_mw - self.direct
        )
        self.discharge *= works
        self.intake = np.minimum(ratings.intake_mw, (self.top - self.level) / ratings.charge_efficiency) * works
        self.from_grid = np.clip(self.intake - self.inflow, 0, ratings.charge_mw)

    def charges_locally(self, margin: Array) -> Array:
        """Whether no area is short and each can fill its own stores, so that the network plays no part."""
        left = margin.T.copy()
        np.subtract.at(left, self.reservoirs.area, self.from_grid)
        return np.asarray((left >= 0).all(axis=0))

    def reserve(self, lanes: Array) -> Reserve:
        """An outlet for each reservoir, then one for each inflow, which is used before any stored energy."""
        duration = np.minimum(self.deliverable / np.maximum(self.ratings.discharge_mw, NOTHING), 1e8)[:, lanes]
        flowing = np.flatnonzero(self.reservoirs.ratings.inflow_mw.any(axis=1))
        inflows = np.zeros((len(flowing), len(lanes)))
        area = np.concatenate([self.reservoirs.area, self.reservoirs.area[flowing]])
        return Reserve(
            area=np.tile(area, (len(lanes), 1)),
            give=np.vstack([self.discharge[:, lanes], self.direct[flowing][:, lanes]]).T,
            give_rank=_rank(np.vstack([2e8 * self.is_demand - duration, inflows - 2e8])).T,
            take_room=np.vstack([self.from_grid[:, lanes], inflows]).T,
            take_rank=np.vstack([_rank(duration - 2e8 * self.is_demand), inflows]).T,
        )

    def net_output(self, by_outlet: Array) -> Array:
        """Each reservoir's power to the grid, from that of the outlets."""
        output = by_outlet.T[: len(self.reservoirs)].copy()
        output[self.reservoirs.ratings.inflow_mw.any(axis=1)] += by_outlet.T[len(self.reservoirs) :]
        return np.asarray(output.round(7))

    def level_after(self, output: Array) -> Array:
        drawn = np.maximum(output - self.direct, 0)
        stored = np.clip(self.inflow - (output - drawn), 0, self.intake)
        level = self.level + stored * self.ratings.charge_efficiency - drawn / self.ratings.discharge_efficiency
        return np.where(level > self.top - NOTHING, self.top, np.maximum(level, self.floor))

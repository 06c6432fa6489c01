"""DC flow for many hours at once, each with its own tie states.

Areas are eliminated one by one (the star-mesh transform). That never subtracts, so admittances of any size keep their
precision, and the last area of each island shows itself by having nothing left to connect to. Only negative
admittances can cancel, and an hour in which they nearly do is marked as not sound.
"""

from copy import copy
from functools import cache

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.constants import WEAKEST_PIVOT_SHARE


@cache
def _pairs(count: int) -> tuple[Array, Array]:
    later, earlier = np.tril_indices(count, -1)
    return later, earlier


class Factors:
    """The factors of the network in each hour. Arrays have a row for each area or tie, and a column for each hour."""

    def __init__(self, model: Model, admittance: Array) -> None:
        self.model, self.admittance = model, admittance
        starts = model.elimination.slot_start.tolist()
        self.pivots = [
            (area, first, model.elimination.slot_area[first:last].tolist())
            for area, first, last in zip(model.elimination.pivot_area.tolist(), starts, starts[1:], strict=False)
        ]
        self.share: Array = np.zeros((model.elimination.slot_count, admittance.shape[1]))
        share = self.share
        self.inverse: Array = np.zeros((model.areas.count, admittance.shape[1]))
        for tie, slot in enumerate(model.elimination.tie_slot.tolist()):
            share[slot] += admittance[tie]
        self.is_sound: Array = np.ones(admittance.shape[1], bool)  # false where negative admittances cancel
        filled = 0
        for area, first, neighbours in self.pivots:
            weights = share[first : first + len(neighbours)]
            total = weights.sum(axis=0)
            if model.network.has_negative_admittance:
                self.is_sound &= np.abs(total) >= WEAKEST_PIVOT_SHARE * np.abs(weights).sum(axis=0)
                total[~self.is_sound] = 0
            np.divide(1.0, total, out=self.inverse[area], where=total != 0)
            shares = weights * self.inverse[area]
            if len(neighbours) > 1:
                later, earlier = _pairs(len(neighbours))
                share[model.elimination.fill_slot[filled : filled + len(later)]] += weights[later] * shares[earlier]
                filled += len(later)
            weights[:] = shares
        self._find_islands()

    def _find_islands(self) -> None:
        """For the few hours with more than one island, label each area with the last area of its island."""
        is_last = self.inverse == 0
        self.split = np.flatnonzero(is_last.sum(axis=0) > 1)
        self.label: Array = np.zeros(self.inverse.shape, np.int16)
        if len(self.split):
            own = is_last[:, self.split] * np.arange(float(len(is_last)))[:, None]
            self.label[:, self.split] = np.rint(self.take(self.split)._spread(own))

    def take(self, columns: Array) -> "Factors":
        """The factors of some of the networks."""
        part = copy(self)
        part.admittance, part.share, part.inverse, part.label = (
            array.take(columns, axis=1) for array in (self.admittance, self.share, self.inverse, self.label)
        )
        part.split = np.flatnonzero(np.isin(columns, self.split, kind="table"))
        return part

    def _collect(self, values: Array) -> Array:
        for area, first, neighbours in self.pivots:
            for slot, neighbour in enumerate(neighbours, first):
                values[neighbour] += self.share[slot] * values[area]
        return values

    def _spread(self, values: Array) -> Array:
        for area, first, neighbours in reversed(self.pivots):
            for slot, neighbour in enumerate(neighbours, first):
                values[area] += self.share[slot] * values[neighbour]
        return values

    def island_sum(self, values: Array) -> Array:
        """The sum of `values` over the island to which each area belongs."""
        sums = np.empty_like(values)
        sums[:] = values.sum(axis=0)
        if len(self.split):
            island = self.label[:, self.split] + np.arange(len(self.split)) * len(values)
            sums[:, self.split] = np.bincount(island.ravel(), values[:, self.split].ravel())[island]
        return sums

    def angles(self, injection: Array) -> Array:
        """The angles, [area, network], that carry the injections, [area, network]."""
        collected = self._collect(injection.copy())
        collected *= self.inverse
        return self._spread(collected)

    def flows(self, injection: Array) -> Array:
        """[tie, hour], from [area, hour] in the same unit, with no phase shift."""
        angle = self.angles(injection)
        flow: Array = angle[self.model.network.tie_from]
        flow -= angle[self.model.network.tie_to]
        flow *= self.admittance
        return flow

    def shifted_flows_kw(self, injection_kw: Array) -> Array:
        """The same with the phase shifts, each of which acts as a pair of injections."""
        network = self.model.network
        if not network.has_shifts:
            return self.flows(injection_kw)
        taken_off = 1000 * self.admittance * network.tie_shift[:, None]
        injection_kw = injection_kw.copy()
        np.add.at(injection_kw, network.tie_from, taken_off)
        np.subtract.at(injection_kw, network.tie_to, taken_off)
        return np.asarray(self.flows(injection_kw) - taken_off)


def intact_network(model: Model) -> Factors:
    """With every tie in its normal state. Transport ties that have losses are left idle, so that nothing is lost."""
    network = model.network
    return Factors(model, (network.state_admittance[network.state_start] * (network.tie_loss == 0))[:, None])


def net_exports(model: Model, flow: Array) -> Array:
    """[area, hour], from [tie, hour]: what each area sends, less what arrives in it."""
    exports = losses_by_area(model, flow)
    np.add.at(exports, model.network.tie_from, flow)
    np.subtract.at(exports, model.network.tie_to, flow)
    return exports


def losses_by_area(model: Model, flow: Array) -> Array:
    """[area, hour], from [tie, hour]: what was sent to each area and does not arrive."""
    network, lost = model.network, np.zeros((model.areas.count, flow.shape[1]))
    for tie in np.flatnonzero(network.tie_loss).tolist():
        lost[network.tie_to[tie]] += network.tie_loss[tie] * np.maximum(flow[tie], 0)
        lost[network.tie_from[tie]] -= network.tie_loss[tie] * np.minimum(flow[tie], 0)
    return lost

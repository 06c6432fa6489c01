"""What is known of some hours when they are to be settled."""

from typing import NamedTuple

import numpy as np

from gpu_narp.model.arrays import Array
from gpu_narp.model.groups import Model


class States(NamedTuple):
    """Views of the rows of a state matrix, which has a column for each hour. Power is in kW."""

    capacity: Array
    load: Array
    schedule: Array
    admittance: Array
    forward: Array
    reverse: Array
    interface_forward: Array
    interface_reverse: Array
    store_out: Array
    unheld_reserve: Array  # the operating reserve that each area's units cannot hold; no rows unless stores may hold it

    @classmethod
    def of(cls, model: Model, matrix: Array) -> "States":
        """Split a matrix of `model.state_rows` rows."""
        areas, ties, interfaces = model.areas.count, model.network.tie_count, model.network.interface_count
        stores, holders = model.stores.count, areas * model.stores.holds_reserve
        views, first = [], 0
        for rows in (areas, areas, areas, ties, ties, ties, interfaces, interfaces, stores, holders):
            views.append(matrix[first : first + rows])
            first += rows
        return cls(*views)


class StorageBounds(NamedTuple):
    """What each store can do in some hours. Arrays are [hour, store], and power is in MW."""

    discharge: Array  # from its stored energy
    charge: Array  # from the grid, if it also keeps all its own inflow
    inflow: Array  # that it has room for, and that could go to the grid instead
    surplus_inflow: Array  # that it has no room for, and that is spilt unless the grid takes it
    discharge_rank: Array  # from 1; lower ranks go first
    charge_rank: Array
    refill_rank: Array  # the order in which stores refill others
    full_duration: Array  # 0 for a debt
    refill_below: Array  # it may refill the stores whose full duration is below this

    @classmethod
    def none(cls, hours: int) -> "StorageBounds":
        """No store in any of the hours."""
        return cls(*[np.zeros((hours, 0))] * len(cls._fields))

    def take(self, which: Array | int | slice) -> "StorageBounds":
        """Some of the hours."""
        return StorageBounds(*(rows[which] for rows in self))

    @property
    def max_output(self) -> Array:
        """All that each could give to the grid."""
        return np.asarray(self.discharge + self.inflow + self.surplus_inflow)


def load_at_level(model: Model, load_kw: Array, level: int | Array) -> Array:
    """[area, hour] in whole kW, at one forecast level or at each hour's own."""
    if model.level_count == 1:
        return load_kw
    factor = model.areas.level_factor[level].T.reshape(model.areas.count, -1)
    return np.asarray(np.rint(load_kw * factor))

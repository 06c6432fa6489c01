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

    @classmethod
    def of(cls, model: Model, matrix: Array) -> "States":
        """Split a matrix of `model.state_rows` rows."""
        areas, ties, interfaces = model.areas.count, model.network.tie_count, model.network.interface_count
        views, first = [], 0
        for rows in (areas, areas, areas, ties, ties, ties, interfaces, interfaces, model.stores.count):
            views.append(matrix[first : first + rows])
            first += rows
        return cls(*views)


class Reserve(NamedTuple):
    """Stores, as outlets that can give power or take it. Arrays are [hour, outlet], in MW. Lower ranks go first."""

    area: Array
    give: Array
    give_rank: Array
    take_room: Array
    take_rank: Array

    @classmethod
    def none(cls, hours: int) -> "Reserve":
        """No outlet in any of the hours."""
        empty = np.zeros((hours, 0))
        return cls(empty.astype(np.int64), empty, empty, empty, empty)

    def take(self, which: Array | int) -> "Reserve":
        """Some of the hours."""
        return Reserve(*(rows[which] for rows in self))


def load_at_level(model: Model, load_kw: Array, level: int | Array) -> Array:
    """[area, hour] in whole kW, at one forecast level or at each hour's own."""
    if model.level_count == 1:
        return load_kw
    factor = model.areas.level_factor[level].T.reshape(model.areas.count, -1)
    return np.asarray(np.rint(load_kw * factor))

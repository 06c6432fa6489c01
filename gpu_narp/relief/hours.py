"""What the host solve is given. Arrays have a row for each hour, and power is in MW."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from cpu_fallback.model import UNLIMITED_KW, Array, Model, States, load_at_level
from cpu_fallback.screen_hours import wanted_transfers


def megawatts(kilowatts: Array) -> Array:
    # Derating scales "unlimited" too, so anything near it counts.
    return np.where(kilowatts > UNLIMITED_KW / 500, np.inf, kilowatts / 1000)


@dataclass(frozen=True)
class ByHour:
    def take(self, which: Array) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))


@dataclass(frozen=True)
class Hours(ByHour):
    margin: Array
    load: Array
    wanted: Array  # scheduled exports, before the network has its say
    admittance: Array
    forward: Array  # of the ties, then of the interfaces
    reverse: Array

    @classmethod
    def of(cls, model: Model, matrix: Array, level: int | Array) -> "Hours":
        states = States.of(model, matrix)
        load = load_at_level(model, states.load, level)
        margin = states.capacity - load
        return cls(
            margin.T / 1000,
            load.T / 1000,
            (wanted_transfers(states, margin) * model.has_schedule).T / 1000,
            states.admittance.T,
            megawatts(np.vstack([states.forward, states.interface_forward]).T),
            megawatts(np.vstack([states.reverse, states.interface_reverse]).T),
        )

    def __len__(self) -> int:
        return len(self.margin)


@dataclass(frozen=True)
class Reserve(ByHour):
    """Stores, as outlets that can give power or take it. Lower ranks go first."""

    area: Array
    give: Array
    give_rank: Array
    take_room: Array
    take_rank: Array

    @classmethod
    def none(cls, hours: int) -> "Reserve":
        empty = np.zeros((hours, 0))
        return cls(empty.astype(np.int64), empty, empty, empty, empty)

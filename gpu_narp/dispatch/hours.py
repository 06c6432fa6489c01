"""What the host solve is given. Arrays have a row for each hour, and power is in MW."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gpu_narp.model import Array, Model, States, load_at_level
from gpu_narp.model.constants import UNLIMITED_KW
from gpu_narp.rules.schedules import scheduled_exports


def megawatts(kilowatts: Array) -> Array:
    """Limits in MW, with infinity for none."""
    # Derating scales "unlimited" too, so anything near it counts.
    return np.where(kilowatts > UNLIMITED_KW / 500, np.inf, kilowatts / 1000)


@dataclass(frozen=True)
class ByHour:
    """Arrays that have a row for each hour."""

    def take(self, which: Array | int | slice) -> Self:
        """Some of the hours."""
        return type(self)(*(rows[which] for rows in vars(self).values()))

    def put(self, which: Array, other: Self) -> None:
        """Replace some of the hours by all those of another."""
        for rows, own_rows in zip(vars(self).values(), vars(other).values(), strict=True):
            rows[which] = own_rows

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The hours of all the parts."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(frozen=True)
class Hours(ByHour):
    """The states of some hours in MW. Arrays are [hour, area] or [hour, tie]."""

    margin: Array
    load: Array
    wanted: Array  # scheduled exports, before the exporters' capacity and the network have their say
    schedule: Array  # the same before importers have theirs
    admittance: Array
    forward: Array  # of the ties, then of the interfaces
    reverse: Array
    unheld_reserve: Array  # that units cannot hold. It has no columns unless stores may hold it.

    @classmethod
    def of(cls, model: Model, matrix: Array, level: int | Array | None) -> "Hours":
        """From a state matrix, at a forecast level; or with None, if its load is at that level already."""
        states = States.of(model, matrix)
        load = states.load if level is None else load_at_level(model, states.load, level)
        margin = states.capacity - load
        return cls(
            margin.T / 1000,
            load.T / 1000,
            (scheduled_exports(states, margin) * model.has_schedule).T / 1000,
            (states.schedule * model.has_schedule).T / 1000,
            states.admittance.T,
            megawatts(np.vstack([states.forward, states.interface_forward]).T),
            megawatts(np.vstack([states.reverse, states.interface_reverse]).T),
            states.unheld_reserve.T / 1000,
        )

    def __len__(self) -> int:
        return len(self.margin)

"""The draws that are made at once for all hours of a batch of years."""

from typing import NamedTuple

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.arrays import ceil_div

PIECE_CELLS = 400_000  # the screens make so many calls that long rows beat staying in the nearest cache


class History(NamedTuple):
    """Outages with duration, as steps: `amount[i]` is out from `key[i]` until `key[i + 1]`."""

    key: Array  # (channel x years + year) x steps + step
    amount: Array


class YearDraws(NamedTuple):
    """A batch of years, with its headers and its outages."""

    first: int
    time_offset: Array  # [year] the first time of its weather year
    headers: list[Array]  # by source: [cell of years, draw]
    history: History


def in_pieces(model: Model, hours: Array) -> list[Array]:
    """Some hours in pieces whose state matrices are of bounded size."""
    size = np.clip(PIECE_CELLS // (model.areas.count + model.network.tie_count), 1024, 8192)
    return np.array_split(hours, ceil_div(len(hours), int(size))) if len(hours) else []

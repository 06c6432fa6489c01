"""The draws that are made at once for all hours of a batch of years."""

from typing import NamedTuple

from gpu_narp.model import Array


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

"""The random components of a study, collected into flat arrays."""

import hashlib
from collections.abc import Callable, Iterable, Sized
from typing import Any

import numpy as np

from gpu_narp.model.constants import Chance
from gpu_narp.model.groups import Outages
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import TableBook
from gpu_narp.study.fields import Array, Series, fold


def stream_keys(seed: int, names: Iterable[str]) -> Array:
    """A 128-bit key for each name, so that no stream depends on what else is in the study."""
    keys = b"".join(hashlib.blake2b(f"{seed}/{fold(name)}".encode(), digest_size=16).digest() for name in names)
    return np.frombuffer(keys, "<u8").reshape(-1, 2).copy()


def integers(values: Any, *shape: int) -> Array:
    """An array of 64-bit rows of this shape, which it has even if there are none."""
    return np.array(values, np.int64).reshape(-1, *shape)


def starts_of(groups: Iterable[Sized]) -> Array:
    """Where each group starts once they are laid end to end, and then where the last one ends."""
    return np.cumsum([0, *map(len, groups)], dtype=np.int64)


class DistinctRows:
    """Equally long rows, each stored once. One that never changes is kept as a single value until `array` is called."""

    def __init__(self, width: int, element: type = np.int64) -> None:
        self.width, self.element = width, element
        self._numbers: dict[bytes, int] = {}

    def add(self, row: Array | int) -> int:
        """The number of a row, which is added if it is new."""
        values = np.atleast_1d(row)
        content = (values if (values != values[0]).any() else values[:1]).astype(self.element).tobytes()
        return self._numbers.setdefault(content, len(self._numbers))

    def array(self, may_be_narrow: bool = False) -> Array:
        """[row, width]. If it `may_be_narrow` and no row changes, it has one column."""
        rows: list[Array] = [np.frombuffer(content, self.element) for content in self._numbers]
        is_narrow = may_be_narrow and all(len(row) == 1 for row in rows)
        table: Array = np.empty((len(rows), 1 if is_narrow else self.width), self.element)
        for number, row in enumerate(rows):
            table[number] = row
        return table


class Components:
    """Sources, ties, stores and causes, in that order. Each is drawn from tables, or is sampled sequentially."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.tables = TableBook()
        self.profiles = DistinctRows(calendar.times)
        self.channel_count = 0
        self._table_rows = DistinctRows(calendar.times)
        self._names: list[str] = []
        self._chance: list[Chance] = []
        self._table_row: list[int] = []
        self._channel: list[int] = []

    def __len__(self) -> int:
        return len(self._names)

    def tables_by_rate(self, rate: Series, table_for: Callable[[float], int]) -> Array:
        """The table of each time, for an outage rate that may vary."""
        if not np.ndim(rate):
            return np.broadcast_to(np.int64(table_for(float(rate))), self.calendar.times)
        rates, which = np.unique(rate, return_inverse=True)
        return self.calendar.spread(integers([table_for(float(each)) for each in rates])[which.reshape(np.shape(rate))])

    def add_drawn(self, name: str, table_of: Array | int, is_steady: bool = False) -> None:
        """A component that reads a table in each step. It is steady if it can only be in its normal state."""
        self._add(name, Chance.STEADY if is_steady else Chance.DRAWN, self._table_rows.add(table_of), -1)

    def add_channel(self, name: str) -> int:
        """A component whose outages have durations. Returns the channel for its sequential components."""
        self._add(name, Chance.SEQUENTIAL, -1, self.channel_count)
        self.channel_count += 1
        return self.channel_count - 1

    def _add(self, name: str, chance: Chance, table_row: int, channel: int) -> None:
        self._names.append(name)
        self._chance.append(chance)
        self._table_row.append(table_row)
        self._channel.append(channel)

    def chances(self, first: int, count: int) -> Array:
        """The Chance of some consecutive components."""
        return integers(self._chance[first : first + count])

    def finish(self, seed: int, chain_channel: Array) -> Outages:
        """`chain_channel` is the channel of each sequential component, in rising order."""
        table_of, channel = self._table_rows.array(may_be_narrow=True), integers(self._channel)
        return Outages(
            chance=integers(self._chance),
            stream_key=stream_keys(seed, self._names),
            table_row=integers(self._table_row),
            table_width=table_of.shape[1],
            table_of=table_of,
            channel=channel,
            first_chain=np.where(channel < 0, -1, chain_channel.searchsorted(channel)),
        )

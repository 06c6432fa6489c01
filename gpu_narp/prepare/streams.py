"""The random components of a study, collected into flat arrays."""

import hashlib
from collections.abc import Callable, Iterable, Sized
from typing import Any

import numpy as np

from gpu_narp.mapped_memory import large_zeros, release_series
from gpu_narp.model.constants import Chance
from gpu_narp.model.groups import Outages, Tables, TimeRows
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
    """Series, each stored once. One that never changes, or not with the weather, is kept short until `array`."""

    def __init__(self, calendar: Calendar, element: type = np.int64) -> None:
        self.calendar, self.element = calendar, element
        self._numbers: dict[bytes, int] = {}
        self._rows: list[Array] = []

    def _shortest(self, series: Series) -> Array:
        values: Array = np.ascontiguousarray(series, self.element).ravel()
        for period in (self.calendar.steps, 1):
            if len(values) > period and (values.reshape(-1, period) == values[:period]).all():
                values = values[:period].copy()
        return values

    def add(self, series: Series) -> int:
        """The number of a row, which is added if it is new. It has one value, or one for each step or time."""
        values = self._shortest(series)
        key = values.tobytes() if len(values) == 1 else hashlib.sha256(values.data).digest()
        if key not in self._numbers:
            self._numbers[key] = len(self._rows)
            self._rows.append(values)
        return self._numbers[key]

    def array(self, width: int | None = None) -> Array:
        """[row, time], or the first times only. It can be asked for once, since it frees each row as it goes."""
        table = large_zeros((len(self._rows), width or self.calendar.times), self.element)
        for row in table[::-1]:
            values = self._rows.pop()
            release_series()
            row.reshape(-1, len(values))[:] = values
        return table

    def time_rows(self) -> TimeRows:
        """The same, with no more columns than it needs."""
        period = max(map(len, self._rows), default=1)
        return TimeRows(period, period, self.array(period))


class Components:
    """Sources, ties, stores and causes, in that order. Each is drawn from tables, or is sampled sequentially."""

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.tables = TableBook()
        self.profiles = DistinctRows(calendar)
        self._output_shares = DistinctRows(calendar, np.float64)
        self._share_rows: dict[int, tuple[Array, int]] = {}  # by the id of a profile, which is kept alive here
        self.channel_count = 0
        self._table_rows = DistinctRows(calendar)
        self._names: list[str] = []
        self._chance: list[Chance] = []
        self._table_row: list[int] = []
        self._channel: list[int] = []

    def __len__(self) -> int:
        return len(self._names)

    def tables_by_rate(self, rate: Series, table_for: Callable[[float], int]) -> Array:
        """The table of an outage rate, or of each of its values."""
        if not np.ndim(rate):
            return np.asarray(table_for(float(rate)))
        rates, which = np.unique(rate, return_inverse=True)
        return np.asarray(integers([table_for(float(each)) for each in rates])[which.reshape(np.shape(rate))])

    def share_row(self, profile: Array) -> int:
        """The row of `output_share` that has a profile."""
        if id(profile) not in self._share_rows:
            self._share_rows[id(profile)] = profile, self._output_shares.add(profile)
        return self._share_rows[id(profile)][1]

    def output_share(self) -> Array:
        """[row, time], once all profiles are added."""
        return self._output_shares.array()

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

    def finish(self, seed: int, chain_channel: Array, tables: Tables) -> Outages:
        """`chain_channel` is the channel of each sequential component, in rising order."""
        channel, table_of = integers(self._channel), self._table_rows.time_rows()
        last_odd_bytes = [*(tables.last_odd_byte[row].max() for row in table_of.values), 0]
        return Outages(
            chance=integers(self._chance),
            stream_key=stream_keys(seed, self._names),
            table_row=integers(self._table_row),
            table_of=table_of,
            last_odd_byte=np.array(last_odd_bytes, np.uint8)[integers(self._table_row)],
            channel=channel,
            first_chain=np.where(channel < 0, -1, chain_channel.searchsorted(channel)),
        )

"""Array types that carry their element type, so that the device's declarations can follow from them."""

from typing import Annotated, Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Whole = TypeVar("Whole", int, Array)

Flags: TypeAlias = Annotated[Array, np.uint8]
Bytes: TypeAlias = Annotated[Array, np.uint8]
Headers: TypeAlias = Annotated[Array, np.uint16]
SmallIntegers: TypeAlias = Annotated[Array, np.int32]
Integers: TypeAlias = Annotated[Array, np.int64]
Bits: TypeAlias = Annotated[Array, np.uint64]
Singles: TypeAlias = Annotated[Array, np.float32]
Reals: TypeAlias = Annotated[Array, np.float64]


class TimeAxis(NamedTuple):
    """Marks an array of the model that goes through the weather years along this axis. A GPU may hold only some."""

    axis: int
    is_by_year: bool = False  # and not by time


CACHED_BYTES = 2**19


def expand(starts: Array, counts: Array) -> tuple[Array, Array]:
    """Flatten ranges: for each member, the range that it belongs to, and its own number."""
    owner = np.repeat(np.arange(len(counts)), counts)
    members_before = np.cumsum(counts) - counts
    return owner, np.arange(len(owner)) + (starts - members_before)[owner]


def ceil_div(amount: Whole, size: Whole | int) -> Whole:
    """How many pieces of `size` it takes to hold `amount`."""
    return (amount + size - 1) // size


def cached_pieces(array: Array) -> list[slice]:
    """Runs of its rows that are short enough for several passes over each to stay in the processor's cache."""
    rows = max(1, CACHED_BYTES // max(array[:1].nbytes, 1))
    return [slice(first, first + rows) for first in range(0, len(array), rows)]


def flat_index(cell: tuple[Any, ...], shape: tuple[int, ...]) -> Array:
    """As `np.ravel_multi_index`, which takes several times as long because it checks each index."""
    flat = cell[0]
    for index, size in zip(cell[1:], shape[1:], strict=True):
        flat = flat * size + index
    return np.asarray(flat)


def is_among(values: Array, rising: Array) -> Array:
    """As `np.isin`, where the second array is sorted already."""
    if not len(rising):
        return np.zeros(len(values), bool)
    return np.asarray(rising.take(rising.searchsorted(values), mode="clip") == values)


class NoteTable:
    """Columns that grow a part at a time, and are joined when they are read."""

    def __init__(self, columns: int, dtype: type = float) -> None:
        self._parts: list[Array] = [np.zeros((columns, 0), dtype)]

    def add(self, *columns: Array) -> None:
        """Add some notes, with an array for each column."""
        part = np.array(columns, self._parts[0].dtype)
        if self._parts[0].size:
            self._parts.append(part)
        else:
            self._parts = [part]

    @property
    def columns(self) -> Array:
        """[column, note]."""
        if len(self._parts) > 1:
            self._parts = [np.hstack(self._parts)]
        return self._parts[0]


def spread_notes(steps: Array, rows: int, position: Array, row: Array, value: Any) -> Array:
    """[row, step] for some rising steps: the value of each note that is about one of them, and otherwise zero."""
    found, value = np.flatnonzero(np.isin(position, steps)), np.broadcast_to(value, position.shape)
    matrix = np.zeros((rows, len(steps)), value.dtype)
    matrix[row[found].astype(np.int64), steps.searchsorted(position[found])] = value[found]
    return matrix

"""Keeps each distinct series once, however many parts use it."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from gpu_narp.mapped_memory import MIN_MAPPED_SERIES_BYTES, release_series, series_copy

_kept: WeakValueDictionary[tuple[Any, ...], NDArray[Any]] = WeakValueDictionary()


def shared_copy(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that cannot be changed. Equal values get the same one, for as long as anything uses it."""
    key = values.shape, values.dtype, hashlib.sha256(np.ascontiguousarray(values).data).digest()
    if (kept := _kept.get(key)) is None:
        kept = _kept[key] = series_copy(values)
        kept.flags.writeable = False
    return kept


class ScaledSeries:
    """A series that is kept as a factor and a profile, which other parts may share. Neither is negative."""

    def __init__(self, factor: float, profile: NDArray[Any]) -> None:
        self.factor, self.profile, self.shape = factor, profile, profile.shape
        release_series()
        self.highest = factor * float(profile.max())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        release_series()
        return np.asarray(self.factor * self.profile, dtype)

    def __repr__(self) -> str:
        return f"{self.factor!r} * {self.profile!r}"


class SeriesField:
    """Stands in for a field of a part, so that whoever reads the field gets an array for a `ScaledSeries`.

    Reading a very long series also releases those that were read before, so that no pass over a study holds them all.
    """

    def __init__(self, field: str) -> None:
        self.field = field

    def __get__(self, part: Any, owner: type | None = None) -> Any:
        if part is None:
            raise AttributeError(self.field)  # as for any field, or a subclass would take this for its default
        value = part.__dict__[self.field]
        if isinstance(value, np.ndarray) and value.nbytes >= MIN_MAPPED_SERIES_BYTES:
            release_series()
        if not isinstance(value, ScaledSeries):
            return value
        values = np.asarray(value)
        values.flags.writeable = False
        return values

    def __set__(self, part: Any, value: Any) -> None:
        raise AttributeError(f"{self.field} cannot be changed")

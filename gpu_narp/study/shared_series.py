"""Keeps each distinct series once, however many parts use it."""

import hashlib
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

_kept: WeakValueDictionary[tuple[Any, ...], NDArray[Any]] = WeakValueDictionary()


def shared_copy(values: NDArray[Any]) -> NDArray[Any]:
    """A copy that cannot be changed. Equal values get the same one, for as long as anything uses it."""
    key = values.shape, values.dtype, hashlib.sha256(np.ascontiguousarray(values).data).digest()
    if (kept := _kept.get(key)) is None:
        kept = _kept[key] = values.copy()
        kept.flags.writeable = False
    return kept


class ScaledSeries:
    """A series that is kept as a factor and a profile, which other parts may share. Neither is negative."""

    def __init__(self, factor: float, profile: NDArray[Any]) -> None:
        self.factor, self.profile, self.shape = factor, profile, profile.shape
        self.highest = factor * float(profile.max())

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.factor * self.profile, dtype)

    def __repr__(self) -> str:
        return f"{self.factor!r} * {self.profile!r}"


class MultipliedOut:
    """Stands in for a field of a part, so that whoever reads the field gets an array for a `ScaledSeries`."""

    def __init__(self, field: str) -> None:
        self.field = field

    def __get__(self, part: Any, owner: type | None = None) -> Any:
        if part is None:
            raise AttributeError(self.field)  # as for any field, or a subclass would take this for its default
        if not isinstance(value := part.__dict__[self.field], ScaledSeries):
            return value
        values = np.asarray(value)
        values.flags.writeable = False
        return values

    def __set__(self, part: Any, value: Any) -> None:
        raise AttributeError(f"{self.field} cannot be changed")

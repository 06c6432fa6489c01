"""What all parts of a study share: they are immutable, and equal if their content is."""

import hashlib
from collections.abc import Container
from functools import cache
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from gpu_narp.mapped_memory import release_series
from gpu_narp.study.described import Described

PLAIN = (str, float, int)


@cache
def _defaults(kind: type[BaseModel]) -> dict[str, Any]:
    return {name: field.default for name, field in kind.model_fields.items()}


def changed_fields(model: BaseModel) -> dict[str, Any]:
    """Those that are not at their defaults."""
    defaults = _defaults(type(model))
    given = {
        name: getattr(model, name) for name, value in vars(model).items() if value is not defaults.get(name, value)
    }
    return {name: value for name, value in given.items() if isinstance(value, np.ndarray) or value != defaults[name]}


def digest(value: Any, without: Container[str] = ()) -> bytes:
    """A hash of the content of a part of a study, `without` some fields.

    Fields at their default add nothing, so new fields keep it.
    """
    if isinstance(value, PLAIN):  # most are, and pydantic's classes are slow to test for
        return hashlib.sha256(repr(value).encode()).digest()
    if isinstance(value, Part):
        value = value.canonical()
    if isinstance(value, BaseModel):
        value = {name: item for name, item in changed_fields(value).items() if name not in without}
    if isinstance(value, dict):
        content = b"".join(str(key).encode() + digest(item, without) for key, item in sorted(value.items()))
    elif isinstance(value, tuple | list):
        content = b"".join(digest(item, without) for item in value)
    elif isinstance(value, np.ndarray):
        release_series()
        without_negative_zeros = np.ascontiguousarray(value + 0.0, "<f8")
        return hashlib.sha256(without_negative_zeros.data).digest()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).digest()


class Part(Described):
    """A part of a study."""

    model_config = ConfigDict(extra="forbid", arbitrary_types_allowed=True)

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Raises InputError if the result is not valid."""
        return type(self)(**{**self.__dict__, **changes})

    def canonical(self) -> Self:
        """The same part in its usual form, if it can be written in several."""
        return self

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and digest(self) == digest(other)

    def __hash__(self) -> int:
        return hash(digest(self))

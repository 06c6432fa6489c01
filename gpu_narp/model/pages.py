"""Cuts a model down to some consecutive weather years, for a GPU that has no room for them all.

The kernels go on counting times from the first weather year of the study. So they are given the address at which each
array would start if it had the earlier years, and the length of the shorter rows as `time_count`.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from math import prod
from typing import Any, NamedTuple, get_args

from gpu_narp.model.arrays import Array, TimeAxis
from gpu_narp.model.groups import Model, TimeRows


class Page(NamedTuple):
    """A part of an array, and how many elements of its first row come before that."""

    values: Array
    skipped: int


class _ByWeather(NamedTuple):
    array: Array
    axis: int
    per_year: int

    def page(self, years: range, weather_count: int) -> Page:
        beyond_last_year = self.array.shape[self.axis] - weather_count * self.per_year
        held = slice(years.start * self.per_year, years.stop * self.per_year + beyond_last_year)
        values = self.array[(slice(None),) * self.axis + (held,)]
        return Page(values, held.start * prod(self.array.shape[self.axis + 1 :]))


def _by_weather(model: Model, group: Any) -> Iterator[tuple[str, _ByWeather]]:
    """Those of a group's own arrays that go through the weather years. One that a study does not need is empty."""
    for field in fields(group):
        for mark in get_args(field.type):
            if isinstance(mark, TimeAxis):
                array, per_year = getattr(group, field.name), 1 if mark.is_by_year else model.step_count
                if array.size and array.shape[mark.axis] >= per_year * model.weather_count:
                    yield field.name, _ByWeather(array, mark.axis, per_year)


def _subgroups(group: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(group).items() if is_dataclass(value)}


def _bytes_by_weather(model: Model, group: Any) -> int:
    own = sum(each.array.nbytes for _, each in _by_weather(model, group))
    return own + sum(_bytes_by_weather(model, each) for each in _subgroups(group).values())


def weather_years_within(model: Model, size: int) -> int:
    """How many weather years fit in so many bytes. It is at least one."""
    return max(1, min(size * model.weather_count // max(_bytes_by_weather(model, model), 1), model.weather_count))


def _paged(model: Model, group: Any, years: range) -> Any:
    changes: dict[str, Any] = {name: each.page(years, model.weather_count) for name, each in _by_weather(model, group)}
    if isinstance(group, TimeRows) and changes:
        changes["stride"] = len(years) * model.step_count
    return replace(group, **changes, **{name: _paged(model, each, years) for name, each in _subgroups(group).items()})


def page_of(model: Model, years: range) -> Model:
    """The model for the kernels alone, with a `Page` in place of each array that goes through the weather years."""
    return replace(_paged(model, model, years), time_count=len(years) * model.step_count)  # type: ignore[no-any-return]

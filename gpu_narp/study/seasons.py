"""Seasons, which are sets of months by which results are given and judged."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import Name, Positive, fold, invalid
from gpu_narp.study.part import Part

MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)


def _as_month(value: Any) -> int:
    for number, name in enumerate(MONTH_NAMES, 1):
        if fold(str(value)) in (str(number), fold(name), fold(name[:3])):
            return number
    raise invalid(f"{value!r:.40} is not a month", "Give a number from 1 to 12, or a name such as Jul")


def _some_months(months: tuple[int, ...]) -> tuple[int, ...]:
    if not months or len(set(months)) < len(months):
        raise invalid("a season needs months, each named once", "List them, such as [12, 1, 2]")
    return months


class Season(Part):
    """Some months, which may have criteria of their own.

    >>> Season(name="Summer", months=["Jun", "Jul", "Aug"], lole_criterion_days=0.05).months
    (6, 7, 8)
    """

    name: Name
    """What results and `--season` call it."""
    months: Annotated[tuple[Annotated[int, BeforeValidator(_as_month)], ...], AfterValidator(_some_months)]
    """Numbers from 1 to 12, or names."""
    lole_criterion_days: Annotated[Positive, Kind(Form.NUMBER, "d/yr")] | None = None
    """The most days with a loss in this season, by the same index as the yearly criterion."""
    hlole_hours: Annotated[Positive, Kind(Form.NUMBER, "h/yr")] | None = None
    """The most HLOLE in this season."""


def _as_list(value: Any) -> Any:
    """A table of seasons has their names for its keys, and for each its months or a table of its fields."""
    if not isinstance(value, Mapping):
        return value
    return [{"name": name, **(own if isinstance(own, Mapping) else {"months": own})} for name, own in value.items()]


def _apart(seasons: tuple[Season, ...]) -> tuple[Season, ...]:
    if len({fold(season.name) for season in seasons}) < len(seasons):
        raise invalid("two seasons have the same name", "Give each its own")
    for number, month in enumerate(MONTH_NAMES, 1):
        if len(names := [season.name for season in seasons if number in season.months]) > 1:
            raise invalid(f"{month} is in both '{names[0]}' and '{names[1]}'", "Keep it in one season")
    return seasons


Seasons = Annotated[tuple[Season, ...], BeforeValidator(_as_list), AfterValidator(_apart)]
USUAL_MONTHS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}


def usual_seasons() -> tuple[Season, ...]:
    """Those of a study that names none."""
    return tuple(Season(name=name, months=months) for name, months in USUAL_MONTHS.items())

"""The kinds of value that a study holds, each with its unit and the message that refuses a wrong one."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, PlainValidator, ValidationInfo, WrapValidator
from pydantic_core import PydanticCustomError

from gpu_narp.model.constants import WEEKS as WEEKS
from gpu_narp.study.described import Form, Kind
from gpu_narp.study.labelled import split_labels, with_labels
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.shared_series import ScaledSeries, shared_copy

Array: TypeAlias = NDArray[Any]
Series: TypeAlias = float | Array  # a constant, a value per step, or one row of those per weather year

CYCLIC = "cyclic"
MAX_PROFILE_SHARE = 1.5  # a plant may pass its nameplate, but a profile above this is in MW or in percent
MAX_LOSS_PCT = 90
FIRST_YEAR, LAST_YEAR = 1800, 9999
MAX_FACTOR = 1000  # of a flow or an export in a limit


def fold(name: str) -> str:
    """What identifies a name: case, spacing and quotes do not count."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("'")


def within(when: Array, first: int, last: int) -> Array:
    """Whether each day or week lies in a period, which crosses the new year if it ends before it starts."""
    return np.asarray((when >= first) & (when <= last) if first <= last else (when >= first) | (when <= last))


def invalid(cause: str, remedy: str, field: str = "") -> PydanticCustomError:
    """The error for a validator to raise. A check of a whole part names the `field` at fault."""
    return PydanticCustomError("invalid", "{cause}. {remedy}", {"cause": cause, "remedy": remedy, "field": field})


def _within(low: float, high: float, wanted: str, above: bool = False) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if isinstance(value, ScaledSeries):  # it is kept as one only if it is within bounds
            return value
        allowed = ((value > low) if above else (value >= low)) & (value <= high)
        if allowed is True or np.all(allowed):
            return value
        first = int(np.argmin(allowed))
        wrong = np.ravel(value)[first]
        step = f" at step {first % np.shape(value)[-1] + 1}" if np.ndim(value) else ""
        if wrong != wrong or abs(wrong) == np.inf:
            raise invalid(f"{wrong}{step} is not a finite number", f"Give {wanted}")
        if wrong > high:
            fault = f"above {high:,.10g}"
        elif wrong < 0 and low == 0:
            fault = "negative"
        else:
            fault = f"not above {low:g}" if above else f"below {low:g}"
        shown = f"{wrong:.10g}" if isinstance(wrong, float) else wrong
        raise invalid(f"{shown}{step} is {fault}", f"Give {wanted}")

    return check


def _as_series(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, ScaledSeries) and info.field_name == "capacity_mw" and value.highest <= MAX_MW:
        return value
    value, labels = split_labels(value, str((info.data or {}).get("name", "")))
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise invalid(f"{value!r:.40} is not a number or a series", "Give a number, or one per time step") from None
    if array.ndim == 0:
        return float(array)
    if array.ndim > 2 or array.size == 0:
        raise invalid(f"a series cannot have shape {array.shape}", "Give (steps,) or (weather years, steps)")
    if array.flags.writeable:
        array = shared_copy(array)
    return with_labels(array[0] if array.ndim == 2 and len(array) == 1 else array, labels)


def _as_name(value: Any) -> str:
    name = str(value).strip() if isinstance(value, str | int) else ""
    if not name or any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in name):
        raise invalid(f"{value!r:.40} is not a usable name", "Give a name of printable characters on one line")
    return name


def bounded(low: float, high: float, wanted: str, above: bool = False) -> AfterValidator:
    """A check that all values lie from `low` (or `above` it) to `high`. `wanted` completes "Give ..."."""
    return AfterValidator(_within(low, high, wanted, above))


def one_of(*words: str) -> BeforeValidator:
    """A check that a value is one of some words, in any case, and with or without their underscores."""
    word_of = {word.replace("_", ""): word for word in words}

    def check(value: Any) -> str:
        if not isinstance(value, str) or (word := word_of.get(fold(value).replace("_", ""))) is None:
            raise invalid(f"{value!r:.40} is not a choice here", f"Give {', '.join(words[:-1])} or {words[-1]}")
        return word

    return BeforeValidator(check)


def _as_initial_level(value: Any, _: Any) -> float | str:
    if isinstance(value, str) and fold(value) == CYCLIC:
        return CYCLIC
    wanted = f'a fraction from 0 to 1, or "{CYCLIC}"'
    try:
        level = float(value)
    except (TypeError, ValueError):
        raise invalid(f"{value!r:.40} is not a level", f"Give {wanted}") from None
    return float(_within(0, 1, wanted)(level))


_SERIES = PlainValidator(_as_series)
_POWER = bounded(0, MAX_MW, "an amount of 0 or more, in MW (MWh for energy)")
_FRACTION = bounded(0, 1, "a fraction from 0 to 1, such as 0.02 for 2%")
_POSITIVE = bounded(0, 1e15, "a number above 0", above=True)
_EFFICIENCY = bounded(0, 1, "an efficiency above 0 and at most 1", above=True)
_CELSIUS = bounded(-90, 70, "a temperature in °C, from -90 to 70")
_SHARES = Kind(Form.SERIES, "fraction", percent="fraction")

Name = Annotated[str, PlainValidator(_as_name), Kind(Form.NAME)]
AreaName = Annotated[Name, Kind(Form.NAME, refers_to="areas")]
TieName = Annotated[Name, Kind(Form.NAME, refers_to="ties")]
TieNames = Annotated[tuple[Name, ...], Kind(Form.NAMES, refers_to="ties")]
UnitNames = Annotated[tuple[Name, ...], Kind(Form.NAMES, refers_to="units")]

Megawatts = Annotated[float, _POWER, Kind(Form.NUMBER, "MW")]
MegawattHours = Annotated[Megawatts, Kind(Form.NUMBER, "MWh")]
Limit = Annotated[Megawatts, Kind(Form.NUMBER, "MW", is_limit=True)]
Fraction = Annotated[float, _FRACTION, Kind(Form.NUMBER, "fraction", percent="fraction")]
Percent = Annotated[float, bounded(0, 100, "a percentage from 0 to 100"), Kind(Form.NUMBER, "%", percent="keep")]
LossPercent = Annotated[
    float,
    bounded(0, MAX_LOSS_PCT, f"a percentage from 0 to {MAX_LOSS_PCT}, such as 3"),
    Kind(Form.NUMBER, "%", percent="keep"),
]
Factor = Annotated[float, bounded(-MAX_FACTOR, MAX_FACTOR, "a factor, such as 0.25"), Kind(Form.NUMBER, "MW per MW")]
Positive = Annotated[float, _POSITIVE]
Duration = Annotated[Positive, Kind(Form.NUMBER, "h")]
Hours = Annotated[float, bounded(0, 1e15, "a number of hours, 0 or more"), Kind(Form.NUMBER, "h")]
InitialLevel = Annotated[
    float | Literal["cyclic"],
    WrapValidator(_as_initial_level),
    Kind(Form.NUMBER, "fraction", percent="fraction", words=(CYCLIC,)),
]
Admittance = Annotated[float, bounded(-1e12, 1e12, "a finite admittance"), Kind(Form.NUMBER, "per unit")]
Reactance = Annotated[float, bounded(-1e12, 1e12, "a finite reactance"), Kind(Form.NUMBER, "per unit")]
Degrees = Annotated[float, bounded(-360, 360, "an angle from -360 to 360 degrees"), Kind(Form.NUMBER, "degrees")]
Celsius = Annotated[float, _CELSIUS, Kind(Form.NUMBER, "°C")]
Count = Annotated[int, bounded(0, 1e6, "a whole number, 0 or more"), Kind(Form.NUMBER)]
Week = Annotated[int, bounded(1, WEEKS, "a number of weeks from 1 to 52"), Kind(Form.NUMBER, "week")]
Year = Annotated[int, bounded(FIRST_YEAR, LAST_YEAR, "a year in full, such as 2030"), Kind(Form.NUMBER, "year")]
GrowthPercent = Annotated[
    float, bounded(-50, 100, "a percentage a year, such as 1.5"), Kind(Form.NUMBER, "%/yr", percent="keep")
]
Day = Annotated[int, bounded(1, 1e6, "a day of the year, counted from 1"), Kind(Form.NUMBER, "day")]

PowerSeries = Annotated[Series, _SERIES, _POWER, Kind(Form.SERIES, "MW")]
LoadSeries = Annotated[Series, _SERIES, bounded(-MAX_MW, MAX_MW, "a load in MW"), Kind(Form.SERIES, "MW")]
LimitSeries = Annotated[PowerSeries, Kind(Form.SERIES, "MW", is_limit=True)]
EnergySeries = Annotated[PowerSeries, Kind(Form.SERIES, "MWh")]
FractionSeries = Annotated[Series, _SERIES, _FRACTION, _SHARES]
ProfileSeries = Annotated[
    Series, _SERIES, bounded(0, MAX_PROFILE_SHARE, "fractions of capacity_mw, such as 0.35"), _SHARES
]
EfficiencySeries = Annotated[Series, _SERIES, _EFFICIENCY, _SHARES]
InterestSeries = Annotated[
    Series, _SERIES, bounded(-1, 1, "a fraction per step from -1 to 1"), replace(_SHARES, may_be_negative=True)
]
CelsiusSeries = Annotated[Series, _SERIES, _CELSIUS, Kind(Form.SERIES, "°C", may_be_negative=True)]
HoursSeries = Annotated[Series, _SERIES, bounded(0, 1e15, "a number of hours, 0 or more"), Kind(Form.SERIES, "h")]


def sums_to(values: Iterable[float], total: float) -> bool:
    """Whether the parts add up, allowing half a unit in the last typed digit of each."""
    parts = [value / total for value in values if value]
    digits = max((len(f"{part:.12f}".rstrip("0").partition(".")[2]) for part in parts), default=0)
    # Round figures such as 0.5 and 0.4 are exact, not rounded.
    allowance = len(parts) * 0.5 * 10.0 ** -max(digits, 2)
    return abs(sum(parts) - 1) < allowance - 1e-12 or abs(sum(parts) - 1) < 1e-9

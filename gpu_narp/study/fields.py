"""The kinds of value that a study holds, each with the message that refuses a wrong one."""

import hashlib
import unicodedata
from collections.abc import Callable, Iterable
from typing import Annotated, Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainValidator
from pydantic_core import PydanticCustomError

from gpu_narp.study.limits import MOST_MW

Array: TypeAlias = NDArray[Any]
Series: TypeAlias = float | Array  # a constant, a value per step, or one row of those per weather year

WEEKS = 52


def fold(name: str) -> str:
    """What identifies a name: case, spacing and quotes do not count."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).strip("'")


def invalid(cause: str, remedy: str, field: str = "") -> PydanticCustomError:
    return PydanticCustomError("invalid", "{cause}. {remedy}", {"cause": cause, "remedy": remedy, "field": field})


def _within(low: float, high: float, wanted: str, above: bool = False) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        allowed = ((value > low) if above else (value >= low)) & (value <= high)
        if allowed is True or np.all(allowed):
            return value
        first = int(np.argmin(allowed))
        wrong = np.ravel(value)[first]
        step = f" at step {first % np.shape(value)[-1] + 1}" if np.ndim(value) else ""
        if wrong != wrong or abs(wrong) == np.inf:
            raise invalid(f"{wrong}{step} is not a finite number", f"Give {wanted}")
        side = f"above {high:,.10g}" if wrong > high else f"not above {low:g}" if above else f"below {low:g}"
        shown = f"{wrong:.10g}" if isinstance(wrong, float) else wrong
        raise invalid(f"{shown}{step} is {'negative' if wrong < 0 == low else side}", f"Give {wanted}")

    return check


def _as_series(value: Any) -> Series:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise invalid(f"{value!r:.40} is not a number or a series", "Give a number, or one per time step") from None
    if array.ndim == 0:
        return float(array)
    if array.ndim > 2 or array.size == 0:
        raise invalid(f"a series cannot have shape {array.shape}", "Give (steps,) or (weather years, steps)")
    if array.flags.writeable:
        array = array.copy()
        array.flags.writeable = False
    return array[0] if array.ndim == 2 and len(array) == 1 else array


def _as_name(value: Any) -> str:
    name = str(value).strip() if isinstance(value, str | int) else ""
    if not name or any(ord(letter) < 32 or 127 <= ord(letter) < 160 for letter in name):
        raise invalid(f"{value!r:.40} is not a usable name", "Give a name of printable characters on one line")
    return name


def bounded(low: float, high: float, wanted: str, above: bool = False) -> AfterValidator:
    return AfterValidator(_within(low, high, wanted, above))


_SERIES = PlainValidator(_as_series)
_POWER = bounded(0, MOST_MW, "an amount of 0 or more, in MW (MWh for energy)")
_FRACTION = bounded(0, 1, "a fraction from 0 to 1, such as 0.02 for 2%")

Name = Annotated[str, PlainValidator(_as_name)]
Megawatts = Annotated[float, _POWER]
Fraction = Annotated[float, _FRACTION]
Percent = Annotated[float, bounded(0, 100, "a percentage from 0 to 100")]
Positive = Annotated[float, bounded(0, 1e15, "a number above 0", above=True)]
Admittance = Annotated[float, bounded(-1e12, 1e12, "a finite admittance")]
Reactance = Annotated[float, bounded(-1e12, 1e12, "a finite reactance")]
Degrees = Annotated[float, bounded(-360, 360, "an angle from -360 to 360 degrees")]
Week = Annotated[int, bounded(1, WEEKS, "a number of weeks from 1 to 52")]
Day = Annotated[int, bounded(1, 1e6, "a day of the year, counted from 1")]
PowerSeries = Annotated[Series, _SERIES, _POWER]
FractionSeries = Annotated[Series, _SERIES, _FRACTION]
EfficiencySeries = Annotated[Series, _SERIES, bounded(0, 1, "an efficiency above 0 and at most 1", above=True)]
HoursSeries = Annotated[Series, _SERIES, bounded(0, 1e15, "a number of hours, 0 or more")]
InterestSeries = Annotated[Series, _SERIES, bounded(-1, 1, "a fraction per step from -1 to 1")]


def sums_to(values: Iterable[float], total: float) -> bool:
    """Whether the parts add up, allowing half a unit in the last typed digit of each."""
    parts = [value / total for value in values if value]
    digits = max((len(f"{part:.12f}".rstrip("0").partition(".")[2]) for part in parts), default=0)
    # Round figures such as 0.5 and 0.4 are exact, not rounded.
    allowance = len(parts) * 0.5 * 10.0 ** -max(digits, 2)
    return abs(sum(parts) - 1) < allowance - 1e-12 or abs(sum(parts) - 1) < 1e-9


def digest(value: Any) -> bytes:
    """A hash of the content of a part of a study. Fields at their default add nothing, so new fields keep it."""
    if isinstance(value, BaseModel):
        fields = type(value).model_fields
        value = {
            name: item
            for name, item in value
            if isinstance(item, np.ndarray) or fields[name].default is not item != fields[name].default
        }
    if isinstance(value, dict):
        content = b"".join(key.encode() + digest(item) for key, item in sorted(value.items()))
    elif isinstance(value, tuple | list):
        content = b"".join(digest(item) for item in value)
    elif isinstance(value, np.ndarray):
        content = (value + 0.0).astype("<f8").tobytes()
    else:
        content = repr(value).encode()
    return hashlib.sha256(content).digest()


class Part(BaseModel):
    """A part of a study. Parts are immutable: `replace` gives a changed, validated copy."""

    model_config = ConfigDict(frozen=True, extra="forbid", arbitrary_types_allowed=True, defer_build=True)

    def replace(self, **changes: Any) -> Self:
        return type(self)(**{**dict(self), **changes})

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and digest(self) == digest(other)

    def __hash__(self) -> int:
        return hash(digest(self))

"""Series that came from pandas. They keep their labels until a study puts them on its time axis."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_narp.errors import listed, log

YEAR_LABEL = re.compile(r"(?i)(?:cy|wy)?[ _]?(?:19|20|21)\d\d(?:\.0)?|(?:cy|ws)[ _]?\d\d?")
TIME_COLUMNS = ("weather_year", "year", "month", "day", "hour", "step")
MORE_ROWS_THAN_WEATHER_YEARS = 168


@dataclass(frozen=True, eq=False)
class Labels:
    """What pandas knew of a series."""

    times: Any  # a pandas index, or None if it only counted the steps
    weather_years: tuple[str, ...]  # empty if they have no names
    name: str


class LabelledSeries(NDArray[np.float64]):
    """An array with labels, which arithmetic keeps."""

    labels: Labels | None = None

    def __array_finalize__(self, source: Any) -> None:
        self.labels = getattr(source, "labels", None) if np.shape(source) == self.shape else None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if array.ndim == 0 else with_labels(array, self.labels if array.shape == self.shape else None)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_labels, (np.asarray(self), self.labels)


def with_labels(values: NDArray[Any], labels: Labels | None) -> NDArray[Any]:
    """A view of the values that carries the labels, if there are any."""
    if labels is None:
        return np.asarray(values)
    labelled = values.view(LabelledSeries)
    labelled.labels = labels
    return labelled


def _are_years(labels: Any) -> bool:
    return all(YEAR_LABEL.fullmatch(str(label)) for label in labels)


def _times(index: Any) -> Any:
    return None if index.dtype.kind in "iuf" else index


def _is_time_column(frame: Any, column: Any) -> bool:
    if str(column).lower() in TIME_COLUMNS:
        return True
    try:
        frame[column].head().astype(float)
    except (TypeError, ValueError):
        return True
    return False


def _with_times_as_index(frame: Any) -> Any:
    if frame.shape[1] > len(frame) or not frame.columns.is_unique:
        return frame
    columns = [column for column in frame.columns if _is_time_column(frame, column)]
    if not 0 < len(columns) < frame.shape[1]:
        return frame
    return frame.set_index(columns, append=_times(frame.index) is not None)


def _has_a_row_for_each_step(frame: Any) -> bool:
    """Otherwise it is laid out like an array, with a row for each weather year."""
    if frame.columns.dtype.kind == "M" or _are_years(frame.index):
        return False
    is_long = len(frame) >= max(MORE_ROWS_THAN_WEATHER_YEARS, frame.shape[1])
    has_dates = _times(frame.index) is not None and (frame.index.nlevels > 1 or str(frame.index[0])[:1].isdigit())
    return bool(is_long or has_dates or frame.shape[1] == 1 or _are_years(frame.columns))


def _from_frame(frame: Any, owner: str) -> tuple[Any, Labels]:
    frame = _with_times_as_index(frame)
    if not _has_a_row_for_each_step(frame):
        names = tuple(map(str, frame.index)) if _are_years(frame.index) else ()
        return frame, Labels(frame.columns if frame.columns.dtype.kind == "M" else None, names, "")
    own_columns = [at for at, column in enumerate(frame.columns) if str(column).casefold() == owner.casefold()]
    if frame.shape[1] == 1 or (len(own_columns) == 1 and not _are_years(frame.columns)):
        return split_labels(frame.iloc[:, own_columns[0] if own_columns else 0], owner)
    names = tuple(map(str, frame.columns))
    is_numbered = names == tuple(map(str, range(len(names))))
    if not (is_numbered or _are_years(names)):
        log.warning("The columns %s of the frame for '%s' are taken for weather years.", listed(list(names)), owner)
    return frame.T, Labels(_times(frame.index), () if is_numbered else names, "")


def split_labels(value: Any, owner: str) -> tuple[Any, Any]:
    """The values, as [step] or [weather year, step], and their `Labels` or None. `owner` may name a frame's column."""
    if isinstance(value, LabelledSeries):
        return value, value.labels
    # Importing pandas to ask would slow every start.
    kinds = {kind.__name__ for kind in type(value).__mro__ if kind.__module__.partition(".")[0] == "pandas"}
    if "DataFrame" in kinds and not value.empty:
        return _from_frame(value, owner)
    if "Series" in kinds:
        return value, Labels(_times(value.index), (), str(value.name or ""))
    return value, None

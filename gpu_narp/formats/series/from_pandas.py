"""Puts the series that came from pandas on a study's time axis, by the rules that files follow."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.formats.series.header_units import factor_to
from gpu_narp.formats.series.pairing import pair_files, time_settings
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.tables.sources import Source
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import Array
from gpu_narp.study.labelled import LabelledSeries, Labels
from gpu_narp.study.settings import Settings
from gpu_narp.study.shared_series import shared_copy
from gpu_narp.study.system import TABLES, Study

Field = tuple[str, int, str]  # a table, a position in it, and a field of that part
POSITION = "value"


class Axis:
    """The labels that some series share, as a file whose one series says where each value stood."""

    def __init__(self, name: str, labels: Labels, shape: tuple[int, ...]) -> None:
        self.name, self.labels, self.shape = name, labels, shape
        self.fields: dict[Field, Array] = {}

    def fits(self, labels: Labels, shape: tuple[int, ...]) -> bool:
        """Whether a series has the same labels."""
        own, other = self.labels.times, labels.times
        if (self.shape, self.labels.weather_years) != (shape, labels.weather_years):
            return False
        return own is other or (
            own is not None and other is not None and own.dtype == other.dtype and own.equals(other)
        )

    def as_file(self) -> SeriesFile:
        """Raises InputError if its times are not even steps."""
        times, (years, steps) = self.labels.times, (1, *self.shape)[-2:]
        frame = pd.DataFrame(index=range(steps)) if times is None else times.to_frame(index=False)
        if times is not None and times.nlevels == 1:
            frame.columns = ["timestamp"]
        if years > 1:
            names = self.labels.weather_years or range(1, years + 1)
            frame = pd.concat([frame] * years).assign(weather_year=np.repeat(np.array(names), steps))
        text = frame.assign(**{POSITION: np.arange(years * steps)}).to_csv(index=False, lineterminator="\n")
        return SeriesFile(Source(self.name, text, ","), None)


def _name(field: Field) -> str:
    return "{}[{}].{}".format(*field)


def _labelled(study: Study) -> Iterator[tuple[Field, Labels, Array]]:
    for table, index, field, values in study.stored_series():
        if isinstance(values, LabelledSeries):
            yield (table, index, field), values.labels or Labels(None, (), ""), np.asarray(values)


def _axes(study: Study) -> list[Axis]:
    axes: list[Axis] = []
    for field, labels, values in _labelled(study):
        if labels.times is None and not labels.weather_years:
            continue
        if (axis := next((axis for axis in axes if axis.fits(labels, values.shape)), None)) is None:
            axes.append(axis := Axis(_name(field), labels, values.shape))
        axis.fields[field] = values
    return axes


def _own_axis(study: Study, plain_shapes: set[tuple[int, ...]]) -> list[Axis]:
    """That of the series which the study has already, if its settings label them."""
    settings, shape = study.settings, max(plain_shapes, key=len, default=())
    names = settings.weather_names if len(shape) == 2 and len(settings.weather_names or ()) == shape[0] else None
    if not shape or (settings.start is None and names is None):
        return []
    times = None if settings.start is None else pd.DatetimeIndex(settings.moments(shape[-1]))
    return [Axis("the study", Labels(times, names or (), ""), shape)]


def _step_minutes(steps: dict[str, Any], settings: Settings) -> Any:
    if settings.step_minutes != Settings().step_minutes:
        steps = {"settings.step_minutes": settings.step_minutes} | steps
    (first, step), *others = [(name, step) for name, step in steps.items() if step] or [("", settings.step_minutes)]
    for name, own in (pair for pair in others if pair[1] != step):
        cause = f"its steps are {own:g} minutes, but those of {first} are {step:g}"
        raise refusal(cause, "Resample it, so that there is one step length throughout", name)
    return step


def _usual_step(axis: Axis) -> float | None:
    times = axis.labels.times
    if not isinstance(times, pd.DatetimeIndex) or len(times := times.dropna().unique()) < 2:
        return None
    minutes = float(times.sort_values().to_series().diff().mode().iloc[0] / pd.Timedelta(minutes=1))
    return minutes if minutes <= 24 * 60 else None


def _paired(axes: list[Axis], settings: Settings) -> tuple[dict[Field, Array], dict[str, Any]]:
    files = [axis.as_file() for axis in axes]
    step = _step_minutes({file.name: file.step_minutes for file in files}, settings)
    for file in files:
        file.check_dates_are_read(None if step == Settings().step_minutes else step)
    pair_files(files, int(step))
    series: dict[Field, Array] = {}
    for axis, file in zip(axes, files, strict=True):
        file.check_lengths()
        positions = file.values(POSITION).astype(int)
        if not axis.fields and not np.array_equal(positions.ravel(), np.arange(np.prod(axis.shape))):
            raise refusal("its times do not fit those of the new series", "Give them the same days", axis.name)
        series |= {field: shared_copy(values.ravel()[positions]) for field, values in axis.fields.items()}
    return series, time_settings(files) | {"step_minutes": step}


def _fit_together(shapes: set[tuple[int, ...]]) -> bool:
    return len({shape[-1] for shape in shapes}) <= 1 and len({shape for shape in shapes if len(shape) == 2}) <= 1


def _by_time_or_by_row(study: Study) -> tuple[dict[Field, Array], dict[str, Any]]:
    """The series that change, and what their labels tell of the settings."""
    if not (axes := _axes(study)):
        return {}, {}
    labelled = {field for axis in axes for field in axis.fields}
    plain_shapes = {values.shape for *field, values in study.stored_series() if tuple(field) not in labelled}
    axes = _own_axis(study, plain_shapes) + axes
    usual_step = _step_minutes({axis.name: _usual_step(axis) for axis in axes}, study.settings)
    fit_by_row = _fit_together(plain_shapes | {axis.shape for axis in axes})
    try:
        series, told = _paired(axes, study.settings)
        if not fit_by_row or _fit_together(plain_shapes | {values.shape for values in series.values()}):
            return series, told
        reason = "By their dates, the series from pandas would not be as long as the others."
    except InputError as error:
        if not fit_by_row:
            raise
        reason = str(error.problems[0])
    log.warning("%s Until then, rows are taken in order, as steps of %g minutes.", reason, usual_step)
    dates = [axis.labels.times for axis in axes if isinstance(axis.labels.times, pd.DatetimeIndex)]
    start = {"start": dates[0].dropna()[0].tz_localize(None).to_pydatetime()} if dates else {}
    return {}, start | {"step_minutes": usual_step if usual_step % 1 else int(usual_step)}


def _with_times(settings: Settings, told: dict[str, Any]) -> Settings:
    """What the user has set is kept."""
    if settings.start is not None and (start := told.pop("start", None)) not in (None, settings.start):
        log.warning("The index of the series begins at %s, but settings.start, %s, is kept.", start, settings.start)
        told.pop("skips_leap_day", None)
    if settings.weather_names is not None:
        told.pop("weather_names", None)
    return settings.replace(**told)


def _warn_of_units(study: Study) -> None:
    """A name outlives the arithmetic that converts its values, so it cannot be trusted as a header is."""
    for (table, index, field), labels, _ in _labelled(study):
        kind = declarations(TABLES[table])[field].kind
        if kind and factor_to(kind.unit, labels.name, "", study.settings.step_minutes / 60) != 1:
            message = "%s is named '%s', but its values are taken as %s. If they are not, convert them."
            log.warning(message, _name((table, index, field)), labels.name, kind.unit)


def on_one_time_axis(study: Study) -> dict[str, Any]:
    """The study's settings and tables, with plain arrays for labelled ones. Raises InputError if they do not fit."""
    series, told = _by_time_or_by_row(study)
    settings = _with_times(study.settings, told)
    _warn_of_units(study.model_copy(update={"settings": settings}))
    tables: dict[str, list[Any]] = {}
    for (table, index, field), _, values in _labelled(study):
        values = series.get((table, index, field), values)
        values.flags.writeable = False
        parts = tables.setdefault(table, list(getattr(study, table)))
        parts[index] = parts[index].model_copy(update={field: values})
    return {table: tuple(parts) for table, parts in tables.items()} | {"settings": settings}

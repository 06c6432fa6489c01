"""Writes any study in the native format."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import tomlkit

from gpu_narp.errors import refusal
from gpu_narp.files import claim_folder, csv_text, write_together, write_whole
from gpu_narp.folder_lock import locked_folder
from gpu_narp.formats.detect import StudyLike, load_study
from gpu_narp.formats.native import layout
from gpu_narp.formats.native.area_columns import factor_columns
from gpu_narp.formats.native.peaks import peak_rows
from gpu_narp.formats.series.series_file import is_reserved
from gpu_narp.formats.tables.sheet_writing import workbook_bytes
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES
from gpu_narp.study import Study, Unit
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.part import Part
from gpu_narp.study.system import TABLES

if TYPE_CHECKING:
    import pandas as pd

FILES = (layout.STUDY_FILE, *(f"{stem}.csv" for stem in layout.STEMS))


def _toml_value(value: Any) -> Any:
    """A part inside a list is written on one line."""
    if isinstance(value, Part):
        table = tomlkit.inline_table()
        table.update({key: _toml_value(item) for key, item in value if item is not None})
        return table
    if isinstance(value, tuple):
        array = tomlkit.array()
        array.extend(map(_toml_value, value))
        return array
    return tomlkit.item(value)


def _add_settings(table: Any, part: Part) -> Any:
    """Each setting has its meaning above it. TOML needs the plain ones before any table."""
    for key, value in sorted(part, key=lambda setting: isinstance(setting[1], Part)):
        if isinstance(value, Part):
            table.add(key, _add_settings(tomlkit.table(), value))
        elif value is not None and (key != "seasons" or value):  # an empty list would bar a [seasons] table
            table.add(tomlkit.comment(declarations(type(part))[key].description))
            table.add(key, _toml_value(value))
    return table


def _setting_rows(part: Part, prefix: str = "") -> Iterator[list[Any]]:
    """Every key, also those with no value, so that the sheet shows what can be set."""
    for key, value in part:
        if isinstance(value, Part):
            yield from _setting_rows(value, f"{prefix}{key}.")
        elif key == "seasons" and not value:
            yield [key, None, declarations(type(part))[key].description]
        elif key != "coordination":
            cell = _toml_value(value).as_string() if isinstance(value, tuple | datetime) or value == np.inf else value
            yield [prefix + key, cell, declarations(type(part))[key].description]


def _number(value: Any) -> Any:
    """A whole number is written without its decimal point."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


class SeriesTable:
    """Columns of time series, each stored once."""

    def __init__(self, study: Study) -> None:
        self.shape, names = study.shape, study.settings.weather_names or ()
        self.labels = names if len(set(names)) == self.shape[0] else range(1, self.shape[0] + 1)
        self.columns: dict[str, Array] = {}
        self._name_of: dict[bytes, str] = {}
        self._taken: set[str] = set()

    def add(self, name: str, series: Array) -> str:
        """Add a series if it is new, and give the name of its column."""
        values = np.broadcast_to(series, self.shape).ravel()
        if values.tobytes() not in self._name_of:
            while is_reserved(name) or fold(name) in self._taken:
                name += " series"
            self._taken.add(fold(name))
            self._name_of[values.tobytes()], self.columns[name] = name, values
        return self._name_of[values.tobytes()]

    def frame(self) -> "pd.DataFrame":
        """The table, for pandas."""
        import pandas as pd

        weather_years, steps = self.shape
        labels = {"weather_year": np.repeat(list(self.labels), steps)} if weather_years > 1 else {}
        return pd.DataFrame(labels | {"step": np.tile(np.arange(steps) + 1, weather_years)} | self.columns)

    def rows(self) -> Iterator[list[Any]]:
        """The table, with its header."""
        weather_years, steps = self.shape
        yield ["weather_year"] * (weather_years > 1) + ["step", *self.columns]
        for at, values in enumerate(np.array(list(self.columns.values())).T):
            yield [self.labels[at // steps]] * (weather_years > 1) + [at % steps + 1, *map(_number, values.tolist())]


def _piece(part: Part, path: str) -> Any:
    field, *steps = path.split(".")
    value = getattr(part, field)
    if value == type(part).model_fields[field].default:
        return None
    for step in steps:
        value = (value[int(step)] if int(step) < len(value) else None) if step.isdigit() else getattr(value, step, None)
    return value


def _with_its_profile(unit: Unit) -> Unit:
    """So that units which share a profile share its column. The reader takes the size for the nameplate."""
    scaled = unit.scaled_capacity
    if scaled is None or (unit.nameplate_mw is None and scaled.highest != scaled.factor):
        return unit
    is_implied = unit.nameplate_mw == scaled.factor != scaled.highest
    nameplate_mw = None if is_implied else unit.nameplate_mw
    return unit.replace(capacity_mw=scaled.factor, capacity_profile=scaled.profile, nameplate_mw=nameplate_mw)


def _cells(table: str, part: Any, loads: SeriesTable, profiles: SeriesTable) -> list[dict[str, Any]]:
    part = _with_its_profile(part) if table == "units" else part
    has_profile = table == "units" and isinstance(part.capacity_profile, np.ndarray)
    part = part if has_profile else part.canonical()
    cells = {column: _piece(part, path) for path, column in layout.PIECES.get(table, {}).items()}
    for field in layout.plain_fields(table):
        value = getattr(part, field)
        if isinstance(value, np.ndarray):
            cells[field] = profiles.add(f"{part.name} {field}", value)
        elif isinstance(value, tuple):
            if any(layout.LIST_SEPARATOR in name for name in value):
                raise refusal(f"a name in {value} contains '{layout.LIST_SEPARATOR}'", "Rename it", field=field)
            cells[field] = layout.LIST_SEPARATOR.join(value) or None
        elif value != type(part).model_fields[field].default:
            cells[field] = value
    if table == "areas":
        is_series = isinstance(part.load_mw, np.ndarray)
        cells["load"] = loads.add(part.name, part.load_mw) if is_series else f"{part.load_mw:.6f}"
    if has_profile:
        cells["capacity_profile"] = profiles.add(f"{part.name} profile", part.capacity_profile)
    if table == "units" and len(set(part.seasonal_capacity_mw or ())) == 1:
        cells = {column: cell for column, cell in cells.items() if not column.startswith("season")}
        cells["capacity_mw"] = part.highest_mw
    return [cells | dict(state) for state in getattr(part, "states", ()) if state.probability] or [cells]


def _table(table: str, records: list[dict[str, Any]]) -> list[list[Any]]:
    columns = layout.columns_of(table)
    used = [
        name
        for name in columns.spellings
        if name in columns.required or any(row.get(name) is not None for row in records)
    ]
    return [used, *([_number(row.get(name)) for name in used] for row in records)]


def tables_of(study: Study) -> tuple[dict[str, list[list[Any]]], dict[str, SeriesTable]]:
    """Those that the study needs, by name: of its parts, and of its series."""
    loads, profiles = SeriesTable(study), SeriesTable(study)
    tables = {}
    for table in TABLES:
        records = [row for part in getattr(study, table) for row in _cells(table, part, loads, profiles)]
        if records or table == "units":
            tables[table] = _table(table, records)
    if study.flow_limits:
        rows = zip(tables["flow_limits"], factor_columns(study), strict=True)
        tables["flow_limits"] = [[*own, *map(_number, factors)] for own, factors in rows]
    shares = [[unit.name, area, _number(pct)] for unit in study.units for area, pct in (unit.owners_pct or {}).items()]
    if any(area.peaks_by_year for area in study.areas):
        tables[layout.PEAKS] = [list(map(_number, row)) for row in peak_rows(study)]
    if shares:
        tables["ownership"] = [list(layout.columns_of("ownership").spellings), *shares]
    return tables, {name: own for name, own in (("load", loads), ("profiles", profiles)) if own.columns}


def _tables(study: Study) -> dict[str, list[list[Any]]]:
    of_parts, of_series = tables_of(study)
    return of_parts | {name: list(own.rows()) for name, own in of_series.items()}


def settings_table(study: Study) -> list[list[Any]]:
    """A row for each setting, with its meaning."""
    top: list[list[Any]] = [["format_version", layout.FORMAT_VERSION, None], ["title", study.title, None]]
    return [["key", "value", "meaning"], *top, *_setting_rows(study.settings)]


def _is_workbook(path: Path) -> bool:
    return path.suffix.lower() in WORKBOOK_SUFFIXES and not path.is_dir()


def claim_place(path: Path, overwrite: bool) -> None:
    """Raises InputError unless a study can be written to this folder or workbook."""
    if not _is_workbook(path):
        claim_folder(path, FILES, overwrite)
    elif path.suffix.lower() != ".xlsx":
        raise refusal(f"{path.suffix} files are read but not written", "Give a name that ends in .xlsx", path)
    else:
        claim_folder(path.parent, [path.name], overwrite)


def _save_workbook(study: Study, path: Path, overwrite: bool) -> None:
    content = workbook_bytes({layout.SETTINGS_SHEET: settings_table(study), **_tables(study)})
    claim_place(path, overwrite)
    write_whole(path, content)


def save_study(study: StudyLike, folder: str | Path, *, overwrite: bool = False) -> None:
    """Write a study in the native format. It gives the same results as the original for the same seed.

    Args:
        study: a `Study`, or what `load_study` takes.
        folder: where study.toml and its tables go. It is made if need be. A name that ends in .xlsx gives
            one workbook instead.
        overwrite: replace a study that is there.

    Raises:
        InputError: for a bad study, or a folder that is taken or cannot be written to.
    """
    study, folder = load_study(study), Path(folder)
    if _is_workbook(folder):
        _save_workbook(study, folder, overwrite)
        return
    files = {f"{name}.csv": csv_text(rows) for name, rows in _tables(study).items()}
    document = tomlkit.document().add(
        tomlkit.comment("A gpu-narp study. Its tables are the CSV files beside this one.")
    )
    document.update(format_version=layout.FORMAT_VERSION, title=study.title)
    files[layout.STUDY_FILE] = tomlkit.dumps(_add_settings(document.add(tomlkit.nl()), study.settings))
    with locked_folder(folder):
        claim_place(folder, overwrite)
        write_together(folder, {name: files.get(name) for name in FILES})


def frames_of(study: Study) -> dict[str, "pd.DataFrame"]:
    """Its tables and its settings, by name."""
    import pandas as pd

    of_parts, of_series = tables_of(study)
    frames = {name: pd.DataFrame(rows, columns=header) for name, (header, *rows) in of_parts.items()}
    header, *rows = settings_table(study)
    settings = pd.DataFrame(rows, columns=header, dtype=object)
    return frames | {name: own.frame() for name, own in of_series.items()} | {layout.SETTINGS_SHEET: settings}

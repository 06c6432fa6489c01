"""The native format: study.toml beside plain tables, or one workbook with a sheet for each."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from math import floor
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from gpu_narp.errors import InputError, listed, log, refusal, suggest, without_warnings
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native.area_columns import numbers_by_area
from gpu_narp.formats.native.implied_areas import implied_areas, named_areas
from gpu_narp.formats.native.layout import LIST_SEPARATOR, PEAKS, PIECES, STEMS, columns_of, plain_fields
from gpu_narp.formats.native.peaks import peaks_by_area
from gpu_narp.formats.native.repeated_names import make_names_distinct
from gpu_narp.formats.native.series_library import Pairing, SeriesLibrary
from gpu_narp.formats.native.settings import read_settings_sheet, read_toml
from gpu_narp.formats.native.table_folder import TableFolder
from gpu_narp.formats.tables.cells import SHEET_ERROR, clean_name, parse_number, parse_truth
from gpu_narp.formats.tables.outage_columns import with_frequency, without_zero_times
from gpu_narp.formats.tables.reading_options import ReadingOptions
from gpu_narp.formats.tables.table import Row, read_table
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES, Workbook
from gpu_narp.study import Settings, Study, TieState
from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import MAX_PROFILE_SHARE, WEEKS, Array, Series, fold, sums_to
from gpu_narp.study.grid import median_peak_mw, scaled_to_peak
from gpu_narp.study.limits import MAX_MW, MAX_ROWS, MAX_UNITS
from gpu_narp.study.part import Part
from gpu_narp.study.problems import explain
from gpu_narp.study.resources import profile_applied
from gpu_narp.study.system import MAX_ROWS_OF, TABLES

NUMBER_LIKE = re.compile(r"[-+\d.,%eE\s'\"]*\d[\d.,%\s'\"]*")
CONSTANT_LOAD = re.compile(r"[-\d.,]+")
NO_LIMIT = ("unlimited", "none", "nolimit")
STATE_COLUMNS = ("admittance", "forward_mw", "reverse_mw")


def _names_a_series(kind: Kind, cell: str) -> bool:
    return (
        kind.form is Form.SERIES and not NUMBER_LIKE.fullmatch(cell) and not (kind.is_limit and fold(cell) in NO_LIMIT)
    )


class NativeReader:
    """Reads one study from study.toml, which need not exist, or from a workbook."""

    def __init__(self, path: Path, pairing: Pairing = Pairing.BY_TIME) -> None:
        self.draft = Draft(path)
        self._open(path)
        self.rows = {table: self._rows(table) for table in (*TABLES, "ownership", PEAKS)}
        make_names_distinct(self.rows["units"])
        own_names = {fold(row.name("name", "") or "") for row in self.rows["areas"]}
        named = {} if own_names else named_areas(self.rows)
        self.library = SeriesLibrary(self.folder, self.draft, own_names or named.keys(), pairing)
        self.library.literal_names = own_names
        self.rounded_weeks: list[str] = []
        self.given_two_sizes: list[str] = []
        self.scaled_by_highest_peak: list[str] = []
        if self._areas_are_implied() and (load := self.library.default_file("load")):
            areas = implied_areas(load, named, lists_them_all=self.folder.options_of("load").file is not None)
            self.rows["areas"] = [Row(load.name, 0, cells, {}, self.draft.problems) for cells in areas]

    def _open(self, path: Path) -> None:
        book = Workbook(path) if path.suffix.lower() in WORKBOOK_SUFFIXES else None
        self.settings = read_toml(path) if book is None else read_settings_sheet(book)
        self.folder = TableFolder(path, self._reading_options(), book)

    def _validated(self, kind: type[Part], content: dict[str, Any]) -> Any:
        try:
            return kind.model_validate(content)
        except ValidationError as error:
            for key, cause, remedy in explain(error, kind):
                self._refuse_setting(key, cause, remedy)
        return None

    def _refuse_setting(self, key: str, cause: str, remedy: str) -> None:
        line, label = self.settings.place_of(key)
        self.draft.place(self.settings.name, line).refuse(label, cause, remedy)

    def _reading_options(self) -> ReadingOptions:
        content = self.settings.content
        given = {key: content.pop(key) for key in ReadingOptions.model_fields if key in content}
        options: ReadingOptions | None = self._validated(ReadingOptions, given)
        for table in options.tables.keys() - set(STEMS) if options else ():
            self._refuse_setting(f"tables.{table}", "there is no such table", suggest(table, STEMS))
        if options is None or self.draft.problems:
            raise InputError(*self.draft.problems)
        return options

    def _areas_are_implied(self) -> bool:
        with self.draft.reading():
            return self.folder.address_of_table("areas") is None and self.folder.address_of_table("load") is not None
        return False

    def _rows(self, table: str) -> list[Row]:
        with self.draft.reading():
            if (address := self.folder.address_of_table(table)) is not None:
                most, options = MAX_ROWS_OF.get(table, MAX_ROWS), self.folder.options_of(table)
                return read_table(self.folder.source(address), columns_of(table), self.draft.problems, most, options)
            if table == "units" or (table == "areas" and not self._areas_are_implied()):
                remedy = "Add it" if self.folder.book else "Add it to the study's folder"
                cause = f"{self.folder.name_of(table)} is missing"
                raise refusal(cause, remedy, self.folder.path if self.folder.book else self.folder.directory)
        return []

    def _named_series(self) -> Iterator[tuple[str, str, str]]:
        """Each cell that may name a series, with the default file for it and its row's name. Loads come first."""
        for row in self.rows["areas"]:
            name, cell = clean_name(row.cells.get("name", "")), clean_name(row.cells.get("load", ""))
            if not self._is_constant_load(cell) and not SHEET_ERROR.fullmatch(cell):
                yield "load", cell or name, name
        for table, row in [(name, own) for name in TABLES for own in self.rows[name]]:
            kinds = plain_fields(table).items()
            columns = [name for name, kind in kinds if row.has(name) and _names_a_series(kind, row.cells[name])]
            for column in columns + ["capacity_profile"] * row.has("capacity_profile"):
                yield "profiles", row.cells[column], clean_name(row.cells.get("name", ""))

    def _is_constant_load(self, cell: str) -> bool:
        table = self.library.default_file("load")
        return bool(CONSTANT_LOAD.fullmatch(cell)) and not (table and fold(cell) in table.places)

    def _profile(self, row: Row, cell: str, may_be_negative: bool = False, unit: str = "") -> Series:
        return self.library.series("profiles", cell, clean_name(row.cells.get("name", "")), may_be_negative, unit)

    def _value(self, kind: Kind, row: Row, cell: str) -> Any:
        if kind.form is Form.NAME:
            return clean_name(cell)
        if kind.form is Form.NAMES:
            return [clean_name(name) for name in cell.split(LIST_SEPARATOR) if name.strip()]
        if kind.form is Form.TRUTH:
            return parse_truth(cell)
        if kind.words and not NUMBER_LIKE.fullmatch(cell):
            return clean_name(cell)
        if _names_a_series(kind, cell):
            return self._profile(row, cell, kind.may_be_negative, kind.unit)
        if kind.is_limit and fold(cell) in NO_LIMIT:
            return MAX_MW
        return parse_number(cell, row.decimals, kind.percent)

    def _fields(self, table: str, row: Row) -> dict[str, Any]:
        fields = {
            column: row.read(column, partial(self._value, kind, row))
            for column, kind in plain_fields(table).items()
            if column in row.cells and row.has(column)
        }
        return with_frequency(row, without_zero_times(fields))

    def _load_shape(self, row: Row, area: str, cell: str) -> Series:
        if self._is_constant_load(clean_name(cell)):
            return parse_number(cell, row.decimals)
        return self.library.series("load", cell, area)

    def _scaled_load(self, row: Row, load: Array, peak_mw: float) -> Array:
        settings = self.draft.settings
        own_peak_mw = median_peak_mw(load, settings.weather_weights) if settings.peak_basis == "median" else load.max()
        if peak_mw < 0 or (peak_mw and own_peak_mw <= 0):
            cause = f"the load cannot be scaled to {peak_mw:g} MW"
            row.refuse("peak_mw", cause, "Give a peak of 0 or more, and a load above 0")
        elif peak_mw and load.ndim == 2 and "peak_basis" not in self.settings.content:
            self.scaled_by_highest_peak.append(row.name("name", ""))
        return scaled_to_peak(load, own_peak_mw, peak_mw)

    def _area(self, row: Row) -> dict[str, Any]:
        fields = self._fields("areas", row)
        name, peak = fields.get("name") or "", row.number("peak_mw", None)
        if row.has("load"):
            load = row.read("load", partial(self._load_shape, row, name))
        elif peak == 0 or (peak is not None and not self.library.has_table("load")):
            load = peak
        else:
            load = row.read("name", partial(self.library.series, "load", owner=name), None)
        if load is not None and peak is not None:
            load = self._scaled_load(row, np.asarray(load), peak)
        first, last, barred_from, barred_to = (row.integer(column, None) for column in PIECES["areas"].values())
        fields["load_mw"] = load
        fields["maintenance_window"] = (1 if first is None else first, WEEKS if last is None else last)
        fields["forbidden_weeks"] = (barred_from, barred_to) if barred_from or barred_to else None
        return fields

    def _unit(self, row: Row, owners: dict[str, dict[str, float]]) -> dict[str, Any]:
        fields = self._fields("units", row)
        seasons = [f"season{season}_mw" for season in "1234"]
        if any(map(row.has, seasons)):
            fields["seasonal_capacity_mw"] = [row.number(column) for column in seasons]
        if row.has("capacity_profile"):
            shape, size = row.read("capacity_profile", partial(self._profile, row)), row.number("capacity_mw")
            if shape is not None and np.max(shape) > MAX_PROFILE_SHARE:
                row.refuse(
                    "capacity_profile",
                    f"the profile reaches {np.max(shape):g}",
                    "Give fractions of capacity_mw, or name a profile in MW under capacity_mw",
                )
            fields |= {"capacity_mw": None} if row.is_bad else profile_applied(size, shape, fields.get("nameplate_mw"))
        return fields | {"maintenance": self._maintenance(row), "owners_pct": owners.get(fields.get("name") or "")}

    def _maintenance(self, row: Row) -> list[dict[str, Any]]:
        outages = [
            {"weeks": self._weeks(row, f"{outage}_weeks"), "start_week": row.integer(f"{outage}_start_week", None)}
            for outage in ("maintenance", "maintenance2")
            if row.number(f"{outage}_weeks", 0) or row.integer(f"{outage}_start_week", 0)
        ]
        return [outage for outage in outages if outage["weeks"] != 0 or outage["start_week"]]

    def _hydro_plant(self, row: Row) -> dict[str, Any]:
        fields, months = self._fields("hydro_plants", row), PIECES["hydro_plants"].values()
        if any(map(row.has, months)):
            fields["monthly_energy_mwh"] = [row.number(column) for column in months]
        return fields

    def _weeks(self, row: Row, column: str) -> int | None:
        weeks: float | None = row.number(column)
        if weeks is not None and not weeks.is_integer():
            self.rounded_weeks.append(row.name("name", ""))
        return None if weeks is None else floor(weeks + 0.5)

    def _add_counted(self, table: str, fields_of: Callable[[Row], dict[str, Any]], room: int) -> None:
        """A row with a count stands for so many parts."""
        limit = f"the limit of {room:,} {table}"
        for row in self.rows[table]:
            fields, count = fields_of(row), row.integer("count", 1)
            if count is not None and not 0 <= count <= room:
                row.refuse("count", f"{count} is negative, or passes {limit}", "Give how many there are")
            if count == 1 or row.is_bad:
                self.draft.add(table, row, fields, PIECES[table])
                room -= 1
                continue
            for number in range(1, count + 1):
                self.draft.add(table, row, fields | {"name": f"{row.name('name')} {number}"}, PIECES[table])
                room -= 1
                if row.is_bad:
                    break

    def _units(self) -> None:
        """The owners of a row with a count own each of its units."""
        for row in self.rows["units"]:
            self.draft.declare("units", row.name("name", None))
        self._add_counted("units", partial(self._unit, owners=self._owners()), MAX_UNITS)

    def _store(self, row: Row) -> dict[str, Any]:
        fields = self._fields("stores", row) | {"maintenance": self._maintenance(row)}
        if row.has("energy_mwh"):
            if row.has("storage_hours"):
                self.given_two_sizes.append(row.name("name", ""))
        elif not row.has("storage_hours"):
            row.refuse("energy_mwh", "the value is missing", "Give it, or storage_hours")
        elif (hours := row.number("storage_hours")) is not None and hours < 0:
            row.refuse("storage_hours", f"{hours:g} is negative", "Give 0 hours or more")
        elif hours is not None and fields.get("discharge_mw") is not None:
            fields["energy_mwh"] = hours * fields["discharge_mw"]
        return fields

    def _owners(self) -> dict[str, dict[str, float]]:
        owners: dict[str, dict[str, float]] = defaultdict(dict)
        last_row = {}
        for row in self.rows["ownership"]:
            unit, area = self.draft.refer("units", row, "unit"), self.draft.refer("areas", row, "area")
            share = row.number("share_pct", percent="keep")
            if unit and area and share is not None:
                if area in owners[unit] or not 0 <= share <= 100:
                    row.refuse(
                        "share_pct",
                        f"{share:g} is out of range or a duplicate",
                        "Give each owner one share from 0 to 100",
                    )
                else:
                    owners[unit][area], last_row[unit] = share, row
        for unit, row in last_row.items():
            if not sums_to(owners[unit].values(), 100):
                row.refuse(
                    "share_pct",
                    f"the shares of '{unit}' add up to {sum(owners.pop(unit).values()):g}%",
                    "Make them sum to 100",
                )
        return owners

    def _ties(self) -> None:
        """Rows with a probability are the states of the tie that they name."""
        by_name: dict[str, tuple[Row, dict[str, Any]]] = {}
        ties = []
        for row in self.rows["ties"]:
            fields = self._fields("ties", row)
            if not row.has("probability"):
                ties.append((row, fields))
                continue
            own = {column: fields.pop(column, None) for column in STATE_COLUMNS}
            state = self.draft.validate(
                TieState, row, own | {"probability": row.number("probability", percent="fraction")}, {}
            )
            first_row, tie = by_name.setdefault(fold(fields.get("name") or ""), (row, fields | {"states": []}))
            if first_row is row:
                ties.append((row, tie))
            for column, value in fields.items():
                same = (
                    fold(value) == fold(tie.get(column) or "")
                    if isinstance(value, str)
                    else np.array_equal(value, tie.setdefault(column, value))
                )
                if not same:
                    row.refuse(column, f"this differs from the tie's first row, {first_row.line}", "Make them agree")
            tie["states"] += [state] if state else []
            first_row.is_bad |= row.is_bad
        for row, fields in ties:
            self.draft.add("ties", row, fields, {"states": "probability"})

    def _flow_limits(self) -> None:
        rows, unused = self.rows["flow_limits"], self.folder.options_of("flow_limits").unused
        for row, factors in zip(rows, numbers_by_area(self.draft, rows, unused), strict=True):
            columns = {f"factors.{area}": area for area in factors}
            self.draft.add("flow_limits", row, self._fields("flow_limits", row) | {"factors": factors}, columns)

    def _settings(self, content: dict[str, Any]) -> None:
        self.draft.title = str(content.pop("title", ""))
        rule = content.get("convergence")
        if isinstance(rule, dict) and isinstance(rule.get("area"), str):
            rule["area"] = self.draft.spelt("areas", rule["area"])
        if self._validated(Settings, content) is not None:
            self.draft.set_settings(self.draft.place(self.settings.name), content, {})

    def _resources(self) -> None:
        self._units()
        self._ties()
        self._add_counted("stores", self._store, MAX_ROWS)
        for row in self.rows["hydro_plants"]:
            self.draft.add("hydro_plants", row, self._hydro_plant(row), PIECES["hydro_plants"])
        for row in self.rows["demand_response"]:
            self.draft.add("demand_response", row, self._fields("demand_response", row))

    def _warn(self) -> None:
        self.library.warn()
        if self.rounded_weeks:
            log.warning("The maintenance of unit %s is rounded to whole weeks.", listed(self.rounded_weeks))
        if self.given_two_sizes:
            log.warning("Store %s has energy_mwh, so its storage_hours is not used.", listed(self.given_two_sizes))

    def read(self, more_profiles: Iterable[str] = ()) -> Study:
        """The study. Raises InputError with every problem. The library also gets `more_profiles` on its time axis."""
        for stem, cell, owner in dict.fromkeys(
            [*self._named_series(), *(("profiles", own, "") for own in more_profiles)]
        ):
            self.library.open(stem, cell, owner)
        self.library.pair(self.settings.content)
        is_second_try = self.library.pairing is not Pairing.BY_TIME
        if is_second_try and self.draft.problems:  # nobody is shown the problems of this reading
            raise InputError(*self.draft.problems)
        for row in self.rows["areas"]:
            self.draft.declare("areas", row.name("name", None))
        self._settings(self.settings.content)
        peaks = peaks_by_area(self.draft, self.rows[PEAKS], self.folder.options_of(PEAKS).unused)
        for row in self.rows["areas"]:
            fields = self._area(row)
            fields["peaks_by_year"] = peaks.get(fields.get("name") or "")
            self.draft.add("areas", row, fields, PIECES["areas"] | {"load_mw": "load"})
        self._resources()
        self._flow_limits()
        for table in ("contracts", "deratings", "interfaces", "common_causes", "outage_curves"):
            for row in self.rows[table]:
                self.draft.add(table, row, self._fields(table, row))
        self.folder.warn_of_misnamed_tables()
        study = self.draft.finish()
        self._warn()
        if self.scaled_by_highest_peak:
            _say_which_peak(study, self.scaled_by_highest_peak)
        return study


def _say_which_peak(study: Study, names: list[str]) -> None:
    first = next(area for area in study.areas if area.name == names[0])
    log.warning(
        "The load of area %s is scaled so that peak_mw is the highest peak of all its weather years. The 50/50 peak of "
        "'%s' is then %s MW. If peak_mw is the 50/50 peak, set peak_basis = \"median\".",
        listed(names),
        first.name,
        f"{median_peak_mw(first.load_mw, study.settings.weather_weights):,.1f}",
    )


def _read_if_possible(path: Path, pairing: Pairing) -> Study | None:
    try:
        with without_warnings():
            return NativeReader(path, pairing).read()
    except InputError:
        return None


def read_native(path: Path) -> Study:
    """Read a study.toml and the tables beside it, or a workbook."""
    reader = NativeReader(path)
    try:
        return reader.read()
    except InputError as error:
        if reader.folder.options.files.interpolate_hours and (
            study := _read_if_possible(path, Pairing.WITH_UNFILLED_ENDS)
        ):
            log.warning(
                "The series would not fit without the steps that are not filled in, so those take the last value."
            )
            return study
        if (study := read_by_row(path)) is None:
            raise
        log.warning(
            "The series cannot be put on one time axis, so their rows are taken in order, as %s-minute steps of one "
            "period. Mend this, or the results may mislead: %s",
            study.settings.step_minutes,
            error.problems[0],
        )
        return study


def read_by_row(path: Path) -> Study | None:
    """The study with the rows of its series taken in order, whatever their dates. None if that is refused too."""
    return None if path.suffix.lower() in WORKBOOK_SUFFIXES else _read_if_possible(path, Pairing.BY_ROW)

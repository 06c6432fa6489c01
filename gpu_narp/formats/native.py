"""The native format: study.toml beside plain CSV tables."""

import re
import tomllib
from collections import defaultdict
from difflib import get_close_matches
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from gpu_narp.errors import log, refusal, suggest
from gpu_narp.formats.cells import BadCell, clean_name, parse_number, parse_truth
from gpu_narp.formats.draft import Draft, explain
from gpu_narp.formats.eei import read_eei, scaled_to_peak
from gpu_narp.formats.native_layout import FORMAT_VERSION, LIST_SEPARATOR, PIECES, columns_of, plain_fields
from gpu_narp.formats.series import SeriesFile, read_series
from gpu_narp.formats.table import Row, read_table
from gpu_narp.formats.text import TEXT_SUFFIXES, files_in, find_file, read_text
from gpu_narp.study import Settings, Study, TieState
from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import WEEKS, Series, fold, sums_to
from gpu_narp.study.limits import MOST_MW, MOST_ROWS
from gpu_narp.study.system import MOST_OF, TABLES

NUMBER_LIKE = re.compile(r"[-+\d.,%eE\s'\"]*\d[\d.,%\s'\"]*")
SUFFIXES = (".csv", ".tsv", ".txt")
NO_LIMIT = ("unlimited", "none", "nolimit")
STATE_COLUMNS = ("admittance", "forward_mw", "reverse_mw")


def _line_of(text: str, key: str) -> int:
    name = re.escape(next((part for part in reversed(key.split(".")) if not part.isdigit()), key))
    match = re.search(rf'^[ \t]*\[*"?{name}"?[ \t]*[=\]]', text, re.MULTILINE)
    return text.count("\n", 0, match.start()) + 1 if match else 0


def _read_toml(path: Path) -> tuple[str, dict[str, Any]]:
    text = read_text(path)
    if len(text) > 2**20:
        raise refusal("the file is larger than the limit of 1 MB", "Keep data in the CSV tables", path)
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise refusal(f"this is not valid TOML: {error}", "Mend that line; text needs double quotes", path) from None
    version = content.pop("format_version", None)
    if version != FORMAT_VERSION:
        is_newer = isinstance(version, int) and version > FORMAT_VERSION
        cause = (
            "the version is missing" if version is None else f"version {version!r} is not one that this release reads"
        )
        remedy = "Upgrade gpu-narp" if is_newer else f"Write format_version = {FORMAT_VERSION} at the top"
        raise refusal(cause, remedy, path, _line_of(text, "format_version"), "format_version")
    return text, content


class NativeReader:
    """Reads one study, given the path of its study.toml."""

    def __init__(self, path: Path) -> None:
        self.path, self.folder, self.draft = path, path.parent, Draft(path)
        self.series: dict[str, SeriesFile] = {}
        self.unreadable: set[str] = set()
        self.used_files: set[Path] = set()
        self._read_eei = cache(partial(read_eei, keep_leap_day=True))

    def _rows(self, table: str) -> list[Row]:
        with self.draft.reading():
            if (path := find_file(self.folder, table, SUFFIXES)) is not None:
                self.used_files.add(path)
                return read_table(path, columns_of(table), self.draft.problems, MOST_OF.get(table, MOST_ROWS))
            if table in ("areas", "units"):
                raise refusal(f"{table}.csv is missing", "Add it beside study.toml", self.folder)
        return []

    def _read_series(self, stem: str) -> None:
        self.unreadable.add(stem)
        with self.draft.reading():
            if (path := find_file(self.folder, stem, SUFFIXES)) is not None:
                self.used_files.add(path)
                self.series[stem] = read_series(path)
            self.unreadable.remove(stem)

    def _profile(self, stem: str, cell: str) -> Series:
        name, file = clean_name(cell), self.series.get(stem)
        if stem in self.unreadable:
            return 0.5  # any valid value, since the file's own problem has been noted
        if file is None or fold(name) not in file.series:
            remedy = suggest(name, file.names.values()) if file else f"Write a number, or add {stem}.csv"
            raise BadCell(f"'{name[:40]}' is neither a finite number nor a column of {stem}.csv", remedy)
        return file.series[fold(name)]

    def _value(self, kind: Kind, row: Row, cell: str) -> Any:
        if kind.form is Form.NAME:
            return clean_name(cell)
        if kind.form is Form.NAMES:
            return [clean_name(name) for name in cell.split(LIST_SEPARATOR) if name.strip()]
        if kind.form is Form.TRUTH:
            return parse_truth(cell)
        if kind.is_limit and fold(cell) in NO_LIMIT:
            return MOST_MW
        if kind.form is Form.SERIES and not NUMBER_LIKE.fullmatch(cell):
            return self._profile("profiles", cell)
        return parse_number(cell, row.decimals, kind.percent)

    def _fields(self, table: str, row: Row) -> dict[str, Any]:
        return {
            column: row.read(column, partial(self._value, kind, row))
            for column, kind in plain_fields(table).items()
            if column in row.cells and row.has(column)
        }

    def _load_file(self, name: str, area: str) -> Series:
        """A utility's EEI file, an EEI file of several areas, or a CSV file with one series."""
        path = (
            find_file((self.folder / name).parent, Path(name).name, [""])
            if (self.folder / name).parent.is_dir()
            else None
        )
        if path is None:
            raise BadCell(f"there is no file '{name}'", "Give its path from the study's folder")
        self.used_files.add(path)
        with self.draft.reading():
            if path.suffix.lower() in (".csv", ".tsv"):
                file = self.series[name] = self.series.get(name) or read_series(path)
                found: dict[str, Any] = file.series
            else:
                found = {key: entry.load_mw for key, entry in self._read_eei(path).items()}
            if len(found) != 1 and fold(area) not in found:
                raise refusal(f"there is no load for area '{area}'", suggest(area, found), path)
            load = found[fold(area)] if fold(area) in found else next(iter(found.values()))
            return 0.0 if load is None else np.asarray(load)
        return 1.0

    def _load_shape(self, row: Row, area: str, cell: str) -> Series:
        name = clean_name(cell)
        if "load" in self.series and fold(name) in self.series["load"].series:
            return self._profile("load", name)
        if re.fullmatch(r"[-\d.,]+", name):
            return parse_number(name, row.decimals)
        if (
            (Path(name).suffix and Path(name).suffix.lower() in TEXT_SUFFIXES)
            or any(path.name == name for path in files_in(self.folder))
            or "/" in name
        ):
            return self._load_file(name, area)
        return self._profile("load", name)

    def _area(self, row: Row) -> dict[str, Any]:
        fields = self._fields("areas", row)
        name, peak = fields.get("name") or "", row.number("peak_mw", None)
        has_table = "load" in self.series or "load" in self.unreadable
        if row.has("load"):
            load = row.read("load", partial(self._load_shape, row, name))
        elif peak == 0 or (peak is not None and not has_table):
            load = peak
        else:
            load = row.read("name", partial(self._profile, "load"), None)
        if load is not None and peak is not None:
            if peak < 0 or (peak and not np.any(load)):
                row.refuse(
                    "peak_mw",
                    f"the load cannot be scaled to {peak:g} MW",
                    "Give a peak of 0 or more, and a load above 0",
                )
            load = scaled_to_peak(np.asarray(load), peak)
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
            shape, size = row.read("capacity_profile", partial(self._profile, "profiles")), row.number("capacity_mw")
            if shape is not None and np.max(shape) > 1.5:
                row.refuse(
                    "capacity_profile",
                    f"the profile reaches {np.max(shape):g}",
                    "Give fractions of capacity_mw, or name a profile in MW under capacity_mw",
                )
            fields["capacity_mw"] = None if row.is_bad else size * shape
        fields["maintenance"] = [
            {"weeks": row.integer(f"{outage}_weeks"), "start_week": row.integer(f"{outage}_start_week", None)}
            for outage in ("maintenance", "maintenance2")
            if row.integer(f"{outage}_weeks", 0) or row.integer(f"{outage}_start_week", 0)
        ]
        return fields | {"owners_pct": owners.get(fields.get("name") or "")}

    def _owners(self) -> dict[str, dict[str, float]]:
        owners: dict[str, dict[str, float]] = defaultdict(dict)
        last_row = {}
        for row in self._rows("ownership"):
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
        for row in self._rows("ties"):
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

    def _settings(self, text: str, content: dict[str, Any]) -> None:
        self.draft.title = str(content.pop("title", ""))
        for file in self.series.values():
            if file.start is not None:
                content.setdefault("start", file.start)
            if file.step_minutes and content.setdefault("step_minutes", file.step_minutes) != file.step_minutes:
                cause = f"its steps are {file.step_minutes} minutes, but the study's are {content['step_minutes']}"
                self.draft.place(file.path).refuse("timestamp", cause, "Use one step length throughout")
        rule = content.get("convergence")
        if isinstance(rule, dict) and isinstance(rule.get("area"), str):
            rule["area"] = self.draft.spelt("areas", rule["area"])
        try:
            Settings.model_validate(content)
        except ValidationError as error:
            for key, cause, remedy in explain(error, Settings):
                self.draft.place(self.path, _line_of(text, key)).refuse(key, cause, remedy)
        else:
            self.draft.set_settings(self.draft.place(self.path), content, {})

    def _warn_of_misnamed_files(self) -> None:
        for path in files_in(self.folder):
            near = get_close_matches(path.stem.lower(), [*TABLES, "ownership", "load", "profiles"], 1, 0.7)
            if near and path not in self.used_files and path != self.path:
                log.warning("%s is not read. If it is the study's table, save it as %s.csv.", path, near[0])

    def read(self) -> Study:
        """The study. Raises InputError with every problem."""
        text, content = _read_toml(self.path)
        for stem in ("load", "profiles"):
            self._read_series(stem)
        for row in self._rows("areas"):
            self.draft.add("areas", row, self._area(row), PIECES["areas"] | {"load_mw": "load"})
        units = self._rows("units")
        for row in units:
            self.draft.declare("units", row.name("name", None))
        owners = self._owners()
        for row in units:
            self.draft.add("units", row, self._unit(row, owners), PIECES["units"])
        self._ties()
        for table in ("contracts", "deratings", "interfaces", "stores", "demand_response"):
            for row in self._rows(table):
                self.draft.add(table, row, self._fields(table, row))
        self._settings(text, content)
        self._warn_of_misnamed_files()
        return self.draft.finish()


def read_native(path: Path) -> Study:
    """Read a study.toml and the tables beside it."""
    return NativeReader(path).read()

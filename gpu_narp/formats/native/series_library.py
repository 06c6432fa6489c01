"""The series files of a native study, and what the cells that name a series mean."""

from collections.abc import Collection
from enum import Enum, auto
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import listed, log, refusal, suggest
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.narp.eei import AreaLoad, as_table, read_eei
from gpu_narp.formats.native.table_folder import Address, TableFolder
from gpu_narp.formats.series.header_units import factor_to
from gpu_narp.formats.series.pairing import pair_files, time_settings
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.series.time_columns import undated_step_minutes
from gpu_narp.formats.tables.cells import BadCell, clean_name
from gpu_narp.formats.tables.sources import TABLE_SUFFIXES
from gpu_narp.study.fields import Array, Series, fold
from gpu_narp.study.shared_series import shared_copy

TINY_SHARE = 0.02  # of a profile's highest value: what a plant draws at night, or a meter's error
UNREADABLE = 0.5  # stands in for a series whose own problem has been noted; any field takes it


class Pairing(Enum):
    """How files are put on one time axis. Each is tried if the one before it fails."""

    BY_TIME = auto()
    WITH_UNFILLED_ENDS = auto()  # the same, but rows that are not filled in count as gaps
    BY_ROW = auto()


class Reference(NamedTuple):
    """A file, and the name of a series in it if one was given."""

    address: Address
    column: str | None


class View(NamedTuple):
    """One way to read a file."""

    address: Address
    stacks_years: bool = False  # its columns are the weather years of one series
    eei_area: str | None = None


class SeriesLibrary:
    """First `open` all that the tables name, then `pair`, and then ask for each `series`."""

    def __init__(self, folder: TableFolder, draft: Draft, area_names: Collection[str], pairing: Pairing) -> None:
        self.folder, self.draft, self.area_names, self.pairing = folder, draft, area_names, pairing
        self.files: dict[View, SeriesFile | None] = {}  # None if it could not be read
        self._wanted: dict[View, AreaLoad | None] = {}  # with its load, if it is an EEI file
        self.defaults: dict[str, Address | None] = {}
        self._clipped: dict[str, Array] = {}
        self._converted: dict[str, None] = {}
        self._read_eei = cache(partial(read_eei, keep_leap_day=True))
        self._step_hours = 1.0
        self.literal_names: Collection[str] = ()  # folded headers that give no unit, however they end
        for stem in ("load", "profiles"):
            with draft.reading():
                self.defaults[stem] = folder.address_of_table(stem)
            if address := self.defaults.get(stem):
                self._open(View(address))

    def _open(self, view: View) -> SeriesFile | None:
        if view not in self.files:
            self.files[view] = None
            with self.draft.reading():
                source, by_row = self.folder.source(view.address, is_series=True), self.pairing is Pairing.BY_ROW
                self.files[view] = SeriesFile(
                    source, self.folder.options.files, self.area_names, by_row, view.stacks_years
                )
        return self.files[view]

    def default_file(self, stem: str) -> SeriesFile | None:
        """load.csv or profiles.csv, if it is there and could be read."""
        address = self.defaults.get(stem)
        return self.files[View(address)] if address else None

    def has_table(self, stem: str) -> bool:
        """Whether the study has that file, readable or not."""
        return self.defaults.get(stem, True) is not None

    def _reference(self, stem: str, name: str) -> Reference | None:
        """None for a column of the default file."""
        default = self.default_file(stem)
        if default is not None and default.find(name):
            return None
        found = self.folder.locate(name)
        return None if found is None else Reference(*found)

    def _eei_load(self, stem: str, reference: Reference | None, owner: str) -> AreaLoad | None:
        """None unless the reference is to an EEI file."""
        if reference is None or stem != "load":
            return None
        path, area = reference.address.path, reference.column or owner
        if path.suffix.lower() in TABLE_SUFFIXES and (path.suffix.lower() != ".txt" or reference.column is not None):
            return None
        found = self._read_eei(path)
        if len(found) != 1 and fold(area) not in found:
            raise refusal(f"there is no load for area '{area}'", suggest(area, found), path)
        return found.get(fold(area)) or next(iter(found.values()))

    def _view(self, stem: str, name: str, reference: Reference | None) -> View | None:
        """A table with a column for each year gives them all, unless the cell names one."""
        address = self.defaults.get(stem) if reference is None else reference.address
        if address is None:
            return None
        file = self._open(View(address))
        if file is None or not file.year_columns or self.pairing is Pairing.BY_ROW:
            return View(address)
        is_whole_file = reference.column is None if reference else not file.find(name) and self._is_only_area(name)
        return View(address, stacks_years=is_whole_file)

    def _is_only_area(self, name: str) -> bool:
        return set(self.area_names) == {fold(name)}

    def open(self, stem: str, cell: str, owner: str) -> None:
        """Read the file that holds the series that a cell names. The first one to be named leads the others."""
        with self.draft.reading():
            name = clean_name(cell)
            reference = self._reference(stem, name)
            if reference is not None and (load := self._eei_load(stem, reference, owner)) is not None:
                if load.load_mw is not None:
                    self._wanted[View(reference.address, eei_area=load.name)] = load
            elif view := self._view(stem, name, reference):
                self._wanted[view] = None
                if (file := self._open(view)) and self.pairing is Pairing.BY_TIME:
                    file.wanted += filter(None, [self._found_key(name, owner, file, reference)])

    def _open_eei_files(self) -> None:
        """Their dates count if there is another year to pair them with."""
        loads = {view: load for view, load in self._wanted.items() if load is not None}
        has_dates = any(file and file.time.has_dates for file in map(self.files.get, self._wanted))
        for view, load in loads.items():
            source = as_table(load, str(view.address.path), has_dates and self.pairing is not Pairing.BY_ROW)
            self.files[view] = SeriesFile(source, None)

    def _check_steps(self, files: list[SeriesFile], settings: dict[str, Any]) -> None:
        given_step = settings.get("step_minutes")
        for file in (file for file in files if file.step_minutes):
            if settings.setdefault("step_minutes", file.step_minutes) != file.step_minutes:
                cause = f"its steps are {file.step_minutes} minutes, but the study's are {settings['step_minutes']}"
                self.draft.place(file.name).refuse("timestamp", cause, "Use one step length throughout")
        step = settings.get("step_minutes", 60)
        for file in (file for file in files if not file.time.has_dates):
            with self.draft.reading():
                file.check_dates_are_read(given_step)
            if (shown := undated_step_minutes(file.grid)) not in (None, step):
                message = "%s has no dates, but its periods look %d minutes long. The study's step_minutes is %s."
                log.warning(message, file.name, shown, step)

    def _stacked_addresses(self) -> set[Address]:
        return {view.address for view in self.files if view.stacks_years}

    def pair(self, settings: dict[str, Any]) -> None:
        """Put the files on one time axis, and add to the study's settings what they tell of it."""
        self._open_eei_files()
        stacked = self._stacked_addresses()
        views = [view for view in self.files if view in self._wanted or view.address not in stacked]
        files, wanted = (list(filter(None, map(self.files.get, own))) for own in (views, self._wanted))
        earlier_problems = len(self.draft.problems)
        self._check_steps(files, settings)
        step, by_row = settings.get("step_minutes", 60), self.pairing is Pairing.BY_ROW
        if isinstance(step, int | float) and step > 0:
            self._step_hours = step / 60
        if not by_row and len(self.draft.problems) == earlier_problems and isinstance(step, int) and step > 0:
            with self.draft.reading():
                pair_files(wanted, step)
        for file in files:
            with self.draft.reading():
                file.check_lengths()
        told = time_settings(files if by_row else [*wanted, *files])
        if "start" in settings and settings["start"] != told.get("start"):
            told.pop("skips_leap_day", None)
        for key, value in told.items():
            settings.setdefault(key, value)
        if len(self.draft.problems) > earlier_problems:
            self.files = dict.fromkeys(self.files)

    def _without_tiny_negatives(self, file: SeriesFile, key: str) -> Array:
        values, name = file.values(key), f"{file.places[key][0].name} of {file.name}"
        if -TINY_SHARE * values.max() <= values.min() < 0:
            return self._clipped.setdefault(name, shared_copy(np.maximum(values, 0)))
        return values

    def _in_unit(self, values: Array, unit: str, file: SeriesFile, key: str) -> Array:
        header = file.grid.header[file.places[key][0].column]
        factor = factor_to(unit, header, file.grid.title, self._step_hours, fold(header) in self.literal_names)
        if factor == 1:
            return values
        self._converted[f"{file.name}: '{header}' is multiplied by {factor:g} to give {unit}"] = None
        return shared_copy(values * factor)

    def series(self, stem: str, cell: str, owner: str = "", may_be_negative: bool = True, unit: str = "MW") -> Series:
        """The series that a cell names. A file alone means its one series, or that of the `owner`'s name.

        `unit` is that of the field. A header in kW, say, is converted to it.
        """
        name = clean_name(cell)
        with self.draft.reading():
            reference = self._reference(stem, name)
            if reference is not None and (load := self._eei_load(stem, reference, owner)) is not None:
                file = self.files.get(View(reference.address, eei_area=load.name))
                return 0.0 if load.load_mw is None else file.values("load") if file else UNREADABLE
            file = self._file_of(stem, name, reference)
            if file is None and (reference is not None or self.has_table(stem)):
                return UNREADABLE
            if file is None or (key := self._found_key(name, owner, file, reference)) is None:
                raise self._not_found(stem, name, owner, file, reference)
            values = file.values(key) if may_be_negative else self._without_tiny_negatives(file, key)
            return self._in_unit(values, unit, file, key)
        return UNREADABLE

    def _file_of(self, stem: str, name: str, reference: Reference | None) -> SeriesFile | None:
        view = self._view(stem, name, reference)
        return None if view is None else self.files.get(view)

    def _found_key(self, name: str, owner: str, file: SeriesFile, reference: Reference | None) -> str | None:
        if reference is not None:
            return file.find(reference.column) if reference.column else file.find(owner) or file.only_series
        has_no_names = not file.grid.header_line or file.grid.first_columns is not None
        may_be_any = len(self.area_names) == 1 and (has_no_names or not self.literal_names)
        return file.find(name) or (file.only_series if may_be_any and (has_no_names or name == owner) else None)

    @staticmethod
    def _not_found(stem: str, name: str, owner: str, file: SeriesFile | None, reference: Reference | None) -> BadCell:
        if file is not None and reference is not None:
            wanted = reference.column or owner
            return BadCell(f"{file.name} has no series '{wanted}'", f"Write FILE:COLUMN. {suggest(wanted, file.names)}")
        is_a_file = Path(name.partition(":")[0]).suffix.lower() in (*TABLE_SUFFIXES, ".eei", ".dat")
        if is_a_file or (stem == "load" and "/" in name):
            return BadCell(f"there is no file '{name.partition(':')[0]}'", "Give its path from the study's folder")
        table = Path(file.name).name if file else f"{stem}.csv"
        remedy = suggest(name, file.names) if file else f"Write a number, or add {table}"
        return BadCell(f"'{name[:40]}' is neither a finite number nor a column of {table}", remedy)

    def warn(self) -> None:
        """Say what was passed over or mended."""
        stacked = self._stacked_addresses()
        for view, file in self.files.items():
            if file is not None and (view.stacks_years or view.address not in stacked):
                file.warn_of_unused()
        if self._clipped:
            log.warning("Tiny negative values are read as 0 in %s.", listed(list(self._clipped)))
        for conversion in self._converted:
            log.warning("%s, going by its header.", conversion)

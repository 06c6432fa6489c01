"""The series files of a native study, and what the cells that name a series mean."""

from collections.abc import Collection
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import listed, log, refusal, suggest
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.narp.eei import read_eei
from gpu_narp.formats.native.table_folder import Address, TableFolder
from gpu_narp.formats.series.pairing import pair_files
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.series.time_columns import undated_step_minutes
from gpu_narp.formats.series.timestamps import as_datetime
from gpu_narp.formats.tables.cells import BadCell, clean_name
from gpu_narp.formats.tables.sources import TABLE_SUFFIXES
from gpu_narp.study.fields import Array, Series, fold

TINY_SHARE = 0.02  # of a profile's highest value: what a plant draws at night, or a meter's error
UNREADABLE = 0.5  # stands in for a series whose own problem has been noted; any field takes it


class Reference(NamedTuple):
    """A file, and the name of a series in it if one was given."""

    address: Address
    column: str | None


class SeriesLibrary:
    """First `open` all that the tables name, then `pair`, and then ask for each `series`."""

    def __init__(self, folder: TableFolder, draft: Draft, area_names: Collection[str], by_row: bool) -> None:
        self.folder, self.draft, self.area_names, self.by_row = folder, draft, area_names, by_row
        self.files: dict[Address, SeriesFile | None] = {}  # None if it could not be read
        self._wanted: dict[Address, SeriesFile | None] = {}
        self.defaults: dict[str, Address | None] = {}
        self._clipped: dict[str, Array] = {}
        self._read_eei = cache(partial(read_eei, keep_leap_day=True))
        for stem in ("load", "profiles"):
            with draft.reading():
                self.defaults[stem] = folder.address_of_table(stem)
            if address := self.defaults.get(stem):
                self._open(address)

    def _open(self, address: Address) -> None:
        if address not in self.files:
            self.files[address] = None
            with self.draft.reading():
                options = self.folder.options.files
                self.files[address] = SeriesFile(self.folder.source(address), options, self.area_names, self.by_row)

    def default_file(self, stem: str) -> SeriesFile | None:
        """load.csv or profiles.csv, if it is there and could be read."""
        address = self.defaults.get(stem)
        return self.files[address] if address else None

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

    @staticmethod
    def _is_eei(stem: str, reference: Reference) -> bool:
        suffix = reference.address.path.suffix.lower()
        return stem == "load" and (suffix not in TABLE_SUFFIXES or (suffix == ".txt" and reference.column is None))

    def open(self, stem: str, cell: str) -> None:
        """Read the file that holds the series that a cell names. The first one to be named leads the others."""
        with self.draft.reading():
            reference = self._reference(stem, clean_name(cell))
            address = self.defaults.get(stem) if reference is None else reference.address
            if address is not None and not (reference and self._is_eei(stem, reference)):
                self._open(address)
                self._wanted[address] = self.files[address]

    def pair(self, settings: dict[str, Any]) -> None:
        """Put the files on one time axis, and add to the study's settings what they tell of it."""
        files = [file for file in self.files.values() if file is not None]
        earlier_problems = len(self.draft.problems)
        for file in (file for file in files if file.step_minutes):
            if settings.setdefault("step_minutes", file.step_minutes) != file.step_minutes:
                cause = f"its steps are {file.step_minutes} minutes, but the study's are {settings['step_minutes']}"
                self.draft.place(file.name).refuse("timestamp", cause, "Use one step length throughout")
        step = settings.get("step_minutes", 60)
        for file in (file for file in files if not file.time.has_dates):
            if (shown := undated_step_minutes(file.grid)) not in (None, step):
                message = "%s has no dates, but its periods look %d minutes long. The study's step_minutes is %s."
                log.warning(message, file.name, shown, step)
        if not self.by_row and len(self.draft.problems) == earlier_problems and isinstance(step, int) and step > 0:
            with self.draft.reading():
                pair_files(list(filter(None, self._wanted.values())), step)
        has_several_years = any(len(file.years) > 1 for file in files)
        for file in files if self.by_row else [*filter(None, self._wanted.values()), *files]:
            with self.draft.reading():
                file.check_lengths()
            if (minutes := file.years[0].minutes) is not None:
                settings.setdefault("start", as_datetime(minutes[0]))
            labels = [year.label for year in file.years]
            is_named = len(labels) > 1 or not (has_several_years or file.time.has_dates)  # or else dates say it
            if is_named and all(labels) and labels != [str(at + 1) for at in range(len(labels))]:
                settings.setdefault("weather_names", labels)
        if len(self.draft.problems) > earlier_problems:
            self.files = dict.fromkeys(self.files)

    def _eei_load(self, path: Path, area: str) -> Series:
        found = self._read_eei(path)
        if len(found) != 1 and fold(area) not in found:
            raise refusal(f"there is no load for area '{area}'", suggest(area, found), path)
        load = (found.get(fold(area)) or next(iter(found.values()))).load_mw
        return 0.0 if load is None else load

    def _without_tiny_negatives(self, file: SeriesFile, key: str) -> Array:
        values, name = file.values(key), f"{file.places[key][0].name} of {file.name}"
        if -TINY_SHARE * values.max() <= values.min() < 0:
            return self._clipped.setdefault(name, np.maximum(values, 0))
        return values

    def series(self, stem: str, cell: str, owner: str = "", may_be_negative: bool = True) -> Series:
        """The series that a cell names. A file alone means its one series, or that of the `owner`'s name."""
        name = clean_name(cell)
        with self.draft.reading():
            reference = self._reference(stem, name)
            if reference is not None and self._is_eei(stem, reference):
                return self._eei_load(reference.address.path, reference.column or owner)
            file = self.default_file(stem) if reference is None else self.files[reference.address]
            if file is None and (reference is not None or self.has_table(stem)):
                return UNREADABLE
            key = self._key(stem, name, owner, file, reference)
            assert file is not None
            return file.values(key) if may_be_negative else self._without_tiny_negatives(file, key)
        return UNREADABLE

    def _key(self, stem: str, name: str, owner: str, file: SeriesFile | None, reference: Reference | None) -> str:
        if file is not None and reference is not None:
            key = file.find(reference.column) if reference.column else file.find(owner) or file.only_series
            if key is None:
                wanted = reference.column or owner
                raise BadCell(
                    f"{file.name} has no series '{wanted}'", f"Write FILE:COLUMN. {suggest(wanted, file.names)}"
                )
            return key
        if file is not None:
            has_no_names = not file.grid.header_line or file.grid.first_columns is not None
            if key := file.find(name) or (file.only_series if has_no_names and len(self.area_names) == 1 else None):
                return key
        if Path(name.partition(":")[0]).suffix.lower() in (*TABLE_SUFFIXES, ".eei", ".dat") or (
            stem == "load" and "/" in name
        ):
            raise BadCell(f"there is no file '{name.partition(':')[0]}'", "Give its path from the study's folder")
        table = Path(file.name).name if file else f"{stem}.csv"
        remedy = suggest(name, file.names) if file else f"Write a number, or add {table}"
        raise BadCell(f"'{name[:40]}' is neither a finite number nor a column of {table}", remedy)

    def warn(self) -> None:
        """Say what was passed over or mended."""
        for file in filter(None, self.files.values()):
            file.warn_of_unused()
        if self._clipped:
            log.warning("Tiny negative values are read as 0 in %s.", listed(list(self._clipped)))

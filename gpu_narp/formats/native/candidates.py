"""Reads what could be built: native tables of resources, in which each row has a cost and a most."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpu_narp.errors import refusal, without_warnings
from gpu_narp.formats.detect import StudyLike, locate
from gpu_narp.formats.examples import CANDIDATES_FOLDER, examples
from gpu_narp.formats.native.layout import STUDY_FILE, columns_of
from gpu_narp.formats.native.reader import NativeReader
from gpu_narp.formats.native.series_library import SeriesLibrary
from gpu_narp.formats.tables.cells import clean_name
from gpu_narp.formats.tables.table import Row, read_table
from gpu_narp.formats.tables.text import check_allowed
from gpu_narp.formats.tables.workbook import WORKBOOK_SUFFIXES
from gpu_narp.study import Candidate, Study
from gpu_narp.study.fields import Series, fold
from gpu_narp.study.system import RESOURCE_TABLES

MAX_CANDIDATES = 1000  # of a table


def _library_of(source: StudyLike, cells: list[str]) -> SeriesLibrary | None:
    """The series of a native study's files, if they have any of these."""
    if not cells or not isinstance(source, str | os.PathLike) or (found := locate(source))[0] != "native":
        return None
    with without_warnings():
        reader = NativeReader(found[1])
        profiles = reader.library.default_file("profiles")
        if not (own := [cell for cell in cells if profiles and profiles.find(clean_name(cell))]):
            return None
        reader.read(own)
    return reader.library


class CandidateReader(NativeReader):
    """A series is one of the candidates' own files, or else of the study's profiles, or else a unit's profile."""

    def __init__(self, path: Path, study: Study, source: StudyLike) -> None:
        super().__init__(path)
        self.study, self.source = study, source
        self._library_of_study: SeriesLibrary | None = None
        self._unit_of = {fold(unit.name): unit for unit in study.units if unit.canonical().has_capacity_series}

    def _areas_are_implied(self) -> bool:
        return False

    def _rows(self, table: str) -> list[Row]:
        with self.draft.reading():
            if (address := self.folder.address_of_table(table)) is None:
                return []
            source, columns = self.folder.source(address), columns_of(table)
            if table not in (*RESOURCE_TABLES, "ownership"):
                raise refusal("this cannot be built", "Keep it in the study, and not among the candidates", source.name)
            if table in RESOURCE_TABLES:
                spellings = {**columns.spellings, "annual_cost": (), "max_count": ()}
                columns = replace(columns, spellings=spellings, required=[*columns.required, "annual_cost"])
            return read_table(source, columns, self.draft.problems, MAX_CANDIDATES, self.folder.options_of(table))
        return []

    def _is_own(self, cell: str) -> bool:
        profiles, name = self.library.default_file("profiles"), clean_name(cell)
        return bool(profiles and profiles.find(name)) or self.folder.locate(name) is not None

    def _profile(self, row: Row, cell: str, may_be_negative: bool = False, unit: str = "") -> Series:
        library, name = self._library_of_study, clean_name(cell)
        if self._is_own(cell):
            return super()._profile(row, cell, may_be_negative, unit)
        if library and (profiles := library.default_file("profiles")) and profiles.find(name):
            return library.series("profiles", cell, "", may_be_negative, unit)
        if (like := self._unit_of.get(fold(name))) and unit in ("", "fraction") and like.installed_mw:
            return np.asarray(np.asarray(like.canonical().capacity_mw) / like.installed_mw)
        return super()._profile(row, cell, may_be_negative, unit)

    def _open_series(self) -> None:
        named = list(dict.fromkeys(self._named_series()))
        self._library_of_study = _library_of(self.source, [cell for _, cell, _ in named if not self._is_own(cell)])
        for stem, cell, owner in named:
            self.library.open(stem, cell, owner)
        for key in self.settings.content.keys() - {"title"}:
            self._refuse_setting(key, "candidates have no settings of their own", "Put it in the study's study.toml")
        settings = self.study.settings
        told = {"step_minutes": settings.step_minutes}
        self.library.pair(told)
        own = settings.replace(**told)
        if own.start and settings.start and f"{own.start:%m-%d %H:%M}" != f"{settings.start:%m-%d %H:%M}":
            cause = f"the candidates' series begin at {own.start}, and the study's at {settings.start}"
            self.draft.place(self.folder.directory).refuse("timestamp", cause, "Begin both at the same day and hour")
        if own.weather_names != settings.weather_names and set(own.weather_names or ()) & set(
            settings.weather_names or ()
        ):
            cause = "the candidates' weather years are not the study's, in its order"
            self.draft.place(self.folder.directory).refuse("weather_year", cause, "Give the same years in both")

    def _candidate(self, part: object, row: Row) -> Candidate | None:
        fields = {"resource": part, "annual_cost": row.number("annual_cost"), "max_count": row.integer("max_count", 1)}
        return self.draft.validate(Candidate, row, fields, {})

    def candidates(self) -> list[Candidate]:
        """Raises InputError with every problem."""
        self._open_series()
        first, *others = self.study.areas
        self.draft.take("areas", [first.replace(load_mw=np.broadcast_to(first.load_mw, self.study.shape)), *others])
        self.draft.take("outage_curves", self.study.outage_curves)
        self.draft.settings = self.study.settings.replace(coordination=None)
        for row in (row for table in ("units", "stores") for row in self.rows[table] if row.integer("count", 1) != 1):
            row.refuse("count", "a row of the candidates is one block", "Give how many may be built as max_count")
        self._resources()
        found, seen = [], set()
        for part, row in (pair for table in RESOURCE_TABLES for pair in self.draft.with_rows(table)):
            if fold(part.name) in seen:
                row.refuse("name", f"'{part.name}' is a duplicate name", "Give each candidate its own")
            seen.add(fold(part.name))
            found.append(self._candidate(part, row))
        self.folder.warn_of_misnamed_tables()
        if self.draft.finish().shape != self.study.shape:
            raise refusal("the candidates have weather years, and the study has none", "Give one", self.draft.source)
        self._warn()
        return [candidate for candidate in found if candidate is not None]


def read_candidates(where: str | os.PathLike[str], study: Study, source: StudyLike) -> list[Candidate]:
    """Those of a folder, a workbook or an example, for a study that was read from `source`. Raises InputError."""
    path = Path(where).expanduser()
    if not os.path.exists(path) and str(where) in examples():  # noqa: PTH110 (Path.exists raises for a long name)
        path = examples()[str(where)] / CANDIDATES_FOLDER
    remedy = "Give a folder or a workbook with units, stores, hydro_plants, demand_response or ties"
    if not os.path.exists(path):  # noqa: PTH110
        raise refusal("there is no such folder or file", remedy, where)
    check_allowed(path)
    if not path.is_dir() and path.suffix.lower() not in (".toml", *WORKBOOK_SUFFIXES):
        raise refusal("this is not a folder or a workbook", remedy, path)
    if not (found := CandidateReader(path / STUDY_FILE if path.is_dir() else path, study, source).candidates()):
        raise refusal("there is no candidate here", remedy, path)
    return found

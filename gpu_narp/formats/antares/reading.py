"""What the readers of an Antares study's parts share: its settings, its hours, and the study in the making."""

import re
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.files import printable
from gpu_narp.formats.antares.files import DAYS, HEADER_FILE, HOURS, StudyFiles
from gpu_narp.formats.antares.ini import Section, id_of
from gpu_narp.formats.antares.years import Key, Years
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks, UniqueNames
from gpu_narp.study import limits
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.settings import COMMON_YEAR

OLDEST, NEWEST_MAJOR = (7, 0), 9
MONTHS = "january february march april may june july august september october november december"
MODES = ("economy", "economic", "adequacy", "expansion", "draft", "adequacy-draft")
AREAS_FILE = "input/areas/list.txt"


def plain(values: Series) -> Series:
    """A series in its shortest form: one row if all years are alike, and one number if all hours are."""
    values = np.asarray(values, float)
    if values.ndim == 2 and (values == values[0]).all():
        values = values[0]
    return float(values.flat[0]) if values.ndim < 2 and not np.ptp(values) else values


def _version(header: Section) -> tuple[int, int]:
    text = header.text("version")
    if not (found := re.fullmatch(r"(\d)(\d)\d|(\d{1,2})\.(\d{1,2})(?:\.\d+)?", text)):
        raise header.refusal("version", f"'{text[:40]}' is not a version", "Give one such as 880 or 9.2")
    major, minor = (int(part) for part in found.groups() if part)
    if (major, minor) < OLDEST or major > NEWEST_MAJOR:
        remedy = "Save the study with a version of Antares from 7.0 to 9.x"
        raise header.refusal("version", f"version {major}.{minor} is not one that is read", remedy)
    return major, minor


class Cluster(NamedTuple):
    """Thermal units, renewable units or a store."""

    area: str  # its id
    id: str
    name: str  # with that of its area
    section: Section

    @property
    def is_enabled(self) -> bool:
        """Or else Antares passes over it."""
        return self.section.truth("enabled", True)

    def kind(self, default: str) -> str:
        """Its group."""
        return " ".join(printable(self.section.text("group", default)).lower().split()) or default


class Reading:
    """One study.

    Attributes:
        areas: the name of each, by its id.
        hours: those of the matrices that Antares simulates, which are whole weeks.
    """

    def __init__(self, files: StudyFiles) -> None:
        self.files, self.draft, self.remarks = files, Draft(files.source), Remarks(files.source)
        self.header = files.ini(HEADER_FILE, is_required=True)["antares"]
        self.version = _version(self.header)
        self.settings = files.ini("settings/generaldata.ini", is_required=True)
        self.general, self.optimization = self.settings["general"], self.settings["optimization"]
        self.is_adequacy_mode = "adequacy" in self.general.choice("mode", "economy", MODES)
        self.years = Years(self.settings, files.ini("settings/scenariobuilder.dat"))
        self.areas, self.names, self._value_count = self._areas(), UniqueNames(), 0
        first_day = self.general.count("simulation.start", 1, 1, DAYS) - 1
        weeks = (min(self.general.count("simulation.end", DAYS, 1, DAYS + 1), DAYS) - first_day) // 7
        if weeks < 1:
            raise self.general.refusal("simulation.end", "less than a week is simulated", "Give at least seven days")
        self.hours = slice(24 * first_day, 24 * (first_day + 7 * weeks))
        self.shape = len(self.years.weights), 168 * weeks
        most_steps = min(limits.MAX_STEPS, limits.MAX_AREA_STEPS // len(self.areas))
        if self.shape[0] > (most := most_steps // self.shape[1]):
            cause = f"{self.shape[0]:,} years are played, but the limit for {len(self.areas):,} area(s) is {most:,}"
            raise self.general.refusal("nbyears", cause, "Choose fewer with the playlist")

    def _areas(self) -> dict[str, str]:
        file, areas = self.files.place(AREAS_FILE), dict[str, str]()
        for number, name in enumerate(map(str.strip, self.files.text(AREAS_FILE, is_required=True).split("\n")), 1):
            if name and (not id_of(name) or id_of(name) in areas):
                raise refusal(f"'{name[:40]}' gives no id of its own", "Rename or remove it", file, number)
            if name and not name.startswith("@"):
                areas[id_of(name)] = name
        if not 0 < len(areas) <= limits.MAX_AREAS:
            raise refusal(f"there are {len(areas):,} areas", f"List 1 to {limits.MAX_AREAS:,}", file)
        return areas

    @cached_property
    def virtual_areas(self) -> set[str]:
        """Those in which unserved energy costs nothing."""
        return {area for area, cost in self.unserved_costs.items() if not cost}

    @cached_property
    def unserved_costs(self) -> dict[str, float]:
        """By area. Antares misspells the section, and takes either spelling."""
        costs = self.files.ini("input/thermal/areas.ini")
        sections = costs["unserverdenergycost"], costs["unservedenergycost"]
        return {area: max(section.number(area) for section in sections) for area in self.areas}

    @cached_property
    def first_day(self) -> datetime:
        """That of the first row of the matrices."""
        horizon = self.general.text("horizon")[:4]
        year = int(horizon) if re.fullmatch(r"(19|20|21)\d\d", horizon) else COMMON_YEAR.year
        month = self.general.choice("first-month-in-year", "january", MONTHS.split())
        return datetime(year, MONTHS.split().index(month) + 1, 1)

    @cached_property
    def month_of_day(self) -> Array:
        """[day of the matrices], from 0. Antares's year has no leap day."""
        first = COMMON_YEAR.replace(month=self.first_day.month)
        return np.array([((first + timedelta(day)).month - first.month) % 12 for day in range(DAYS)])

    @property
    def start(self) -> datetime:
        """When the first simulated hour begins."""
        day = COMMON_YEAR.replace(month=self.first_day.month) + timedelta(hours=self.hours.start)
        return day.replace(year=self.first_day.year + day.year - COMMON_YEAR.year)

    def generates(self, kind: str) -> bool:
        """Whether Antares would make the series of a kind itself."""
        return kind in self.general.words("generate")

    def clusters(self, folder: str, area: str) -> list[Cluster]:
        """Those of an area in one of the folders of input, in the order of their ids."""
        found: dict[str, Cluster] = {}
        for section in self.files.ini(f"input/{folder}/clusters/{area}/list.ini").sections:
            name = section.text("name", section.name)
            if not id_of(name) or id_of(name) in found:
                raise section.refusal("name", f"'{name[:40]}' gives no id of its own", "Rename the cluster")
            found[id_of(name)] = Cluster(area, id_of(name), f"{self.areas[area]} {name}", section)
        return [found[key] for key in sorted(found)]

    def by_year(self, matrix: Array, key: Key) -> Array:
        """[year, row]: the column that each year takes. There is one row if they all take the same."""
        if self.years.is_derated or matrix.shape[1] == 1:
            return np.asarray(matrix.mean(axis=1)[None])
        if not self.years.is_known(key):
            remark = "the years take the columns in turn, where Antares would draw them, for"
            self.remarks.add(remark, " ".join(key[1:]))
        columns = self.years.columns(key, matrix.shape[1])
        self._value_count += len(columns) * self.shape[1] * bool(np.ptp(columns))
        if self._value_count > limits.MAX_PARQUET_VALUES:
            cause = f"the series of {len(columns):,} years come to more than {limits.MAX_PARQUET_VALUES:,} values"
            raise self.general.refusal("nbyears", cause, "Choose fewer years with the playlist")
        return np.asarray(matrix.T[columns if np.ptp(columns) else columns[:1]])

    def hourly(self, name: str, key: Key, default: float = 0.0, is_required: bool = False) -> Series:
        """A matrix of hours with a column for each alternative, as a series of the study."""
        return plain(self.by_year(self.files.matrix(name, HOURS, default, is_required)[self.hours], key))

    def by_hour(self, daily: Array) -> Series:
        """From [..., day]."""
        return plain(daily.repeat(24, axis=-1)[..., self.hours])

    def not_below_zero(self, values: Series, what: str, name: str) -> Series:
        """With a remark if any is."""
        if np.any(values < 0):
            self.remarks.add(f"{what} below 0 is taken as 0 in", name)
        return plain(np.maximum(values, 0))

    def add(self, table: str, file: str, line: int, name: str, **fields: Any) -> str:
        """Add a part to the study, and give the name that it gets. A field `area` takes an id."""
        name = self.names.take(table, name, table.removesuffix("s"))
        fields |= {"area": self.areas[fields["area"]]} if "area" in fields else {}
        self.draft.add(table, self.draft.place(file, line), {"name": name, **fields})
        return name

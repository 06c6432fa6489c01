"""PRAS system files: HDF5, format versions 0.5 and later."""

import re
from collections.abc import Iterator
from datetime import datetime
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.files import printable
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks, UniqueNames
from gpu_narp.formats.pras.layout import CORE_FIELDS, GROUPS, INITIAL_LEVEL, unknown_parts
from gpu_narp.formats.pras.series import series_of
from gpu_narp.formats.tables.table import Row
from gpu_narp.formats.tables.text import check_allowed, check_size
from gpu_narp.study import Study
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import Series
from gpu_narp.study.limits import MAX_AREA_STEPS, MAX_AREAS, MAX_MW, MAX_PRAS_VALUES, MAX_STEPS, MAX_UNITS
from gpu_narp.study.shared_series import shared_copy
from gpu_narp.study.system import TABLES

NO_LIMIT = (2147483647, 4294967295)
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
NEWEST_VERSION = (0, 8)
PREFIXES = {"k": 1e-3, "M": 1.0, "G": 1e3, "T": 1e6}
SECONDS = {"s": 1, "sec": 1, "min": 60, "h": 3600, "d": 86_400}
MAX_NUMBER_BYTES, MAX_RECORD_BYTES, MAX_CHUNK_BYTES = 16, 4096, 400 * 2**20
REMEDY = "Save the system again from PRAS"

# What an efficiency of 0 shuts off.
SHUT_BY = {
    "charge_efficiency": ("charge_mw", "intake_mw"),
    "discharge_efficiency": ("discharge_mw",),
    "borrow_efficiency": ("power_mw",),
    "payback_efficiency": ("payback_mw",),
}


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip("\0 ")


def _shut_where_all_is_lost(fields: dict[str, Any]) -> None:
    """A study has no efficiency of 0, so the way that has one gets no power."""
    for efficiency in SHUT_BY.keys() & fields.keys():
        if np.any(is_lost := fields[efficiency] == 0):
            fields[efficiency] = np.where(is_lost, 1.0, fields[efficiency])
            for power in fields.keys() & SHUT_BY[efficiency]:
                fields[power] = np.where(is_lost, 0.0, fields[power])


class PrasReader:
    """Reads one open HDF5 file."""

    def __init__(self, path: Path, file: Any) -> None:
        self.path, self.file, self.draft = path, file, Draft(path)
        self._names = UniqueNames()
        self._regions: dict[str, str] = {}
        version = self._attribute("pras_dataversion")
        numbers = tuple(int(number) for number in re.findall(r"\d{1,9}", version)[:2])
        if numbers < (0, 5):
            cause = f"version {version} is not read"
            raise refusal(cause, "Save it with PRAS 0.5 or later", path, field="pras_dataversion")
        if numbers > NEWEST_VERSION:
            log.warning(
                "%s has version %s, which is newer than 0.8. It is read as 0.8, so check the summary.", path, version
            )
        self.steps = int(self._attribute("timestep_count"))
        if not 1 <= self.steps <= MAX_STEPS:
            cause = f"{self.steps:,} steps are outside the limit of 1 to {MAX_STEPS:,}"
            raise refusal(cause, "Use a shorter period", path, field="timestep_count")
        self.step_minutes = int(self._attribute("timestep_length")) * self._unit("timestep_unit", SECONDS) / 60
        self.scales = {
            "MW": self._unit("power_unit", {f"{prefix}W": scale for prefix, scale in PREFIXES.items()}),
            "MWh": self._unit("energy_unit", {f"{prefix}Wh": scale for prefix, scale in PREFIXES.items()}),
            "h": self.step_minutes / 60,
        }

    def _attribute(self, name: str) -> str:
        if name not in self.file.attrs:
            raise refusal("the attribute is missing", REMEDY, self.path, field=name)
        return _text(np.ravel(self.file.attrs[name])[0])

    def _unit(self, name: str, known: dict[str, Any]) -> float:
        if (unit := self._attribute(name)) not in known:
            raise refusal(f"unknown unit '{unit}'", f"Use one of {', '.join(known)}", self.path, field=name)
        return float(known[unit])

    def _dataset(self, group: str, name: str, shape: tuple[int, ...] | None = None) -> Any:
        field = f"{group}/{name}"
        if field not in self.file:
            raise refusal("the dataset is missing", REMEDY, self.path, field=field)
        dataset = self.file[field]
        most = MAX_PRAS_VALUES if shape else MAX_AREAS if group == "regions" else MAX_UNITS
        if dataset.size > most:
            found = f"{shape[1]:,} series of {shape[0]:,} steps, or " if shape and len(shape) == 2 else ""
            cause = f"it has {found}{dataset.size:,} values, but the limit is {most:,}"
            raise refusal(cause, "Use fewer steps, or a smaller system", self.path, field=field)
        if (entry_bytes := dataset.dtype.itemsize) > (MAX_NUMBER_BYTES if shape else MAX_RECORD_BYTES):
            cause = f"each of its {dataset.size:,} entries is declared to take {entry_bytes:,} bytes"
            raise refusal(f"{cause}, which no name or number of PRAS does", REMEDY, self.path, field=field)
        if (chunk_bytes := prod(dataset.chunks or ()) * entry_bytes) > MAX_CHUNK_BYTES:
            cause = f"it is packed in chunks of {chunk_bytes >> 20:,} MB, but the limit is {MAX_CHUNK_BYTES >> 20} MB"
            raise refusal(cause, "Pack it in smaller chunks, as h5repack can", self.path, field=field)
        if shape and dataset.shape != shape:
            raise refusal(f"its shape is {dataset.shape}, not {shape}", REMEDY, self.path, field=field)
        return dataset

    def _series(self, group: str, field: str, name: str, count: int) -> list[Series]:
        unit = declarations(TABLES[GROUPS[group][0]])[field].unit
        is_a_limit = unit in ("MW", "MWh") and field not in ("load_mw", "capacity_mw")
        found: list[Series] = []
        for stored in series_of(self._dataset(group, name, (self.steps, count))):
            values = stored.astype(float)
            scaled = values * self.scales.get(unit, 1.0)
            if is_a_limit:
                scaled[np.isfinite(values) & ((values == NO_LIMIT[0]) | (values >= NO_LIMIT[1]))] = MAX_MW
            if field == "load_mw" or (scaled != scaled[0]).any():  # the load gives the study its length
                found.append(shared_copy(np.broadcast_to(scaled, self.steps)))
            else:
                found.append(float(scaled[0]))
        return found

    def _initial_levels(self, group: str, count: int) -> list[Series]:
        if INITIAL_LEVEL not in self.file[group]:
            return [0.0] * count
        return list(self._dataset(group, INITIAL_LEVEL, (count,))[()].astype(float).tolist())

    def _rename(self, group: str, fields: dict[str, Any], seen: set[str]) -> None:
        for field in fields.keys() - {"name"}:
            fields[field] = self._regions.get(fields[field], fields[field])
        if (name := fields.get("name")) and name not in seen:  # the very same name twice in a group stays an error
            seen.add(name)
            fields["name"] = self._names.take(GROUPS[group][0], name, group[:-1])
            if group == "regions":
                self._regions[name] = fields["name"]

    def members(self, group: str) -> Iterator[tuple[Row, dict[str, Any]]]:
        """The origin and the fields of each member of a group."""
        if group not in self.file and group != "regions":
            return
        core, datasets = self._dataset(group, "_core")[()], GROUPS[group][1]
        if group == "regions" and len(core) * self.steps > MAX_AREA_STEPS:
            cause = f"it has {len(core):,} regions of {self.steps:,} steps, but the limit is {MAX_AREA_STEPS:,} in all"
            raise refusal(cause, "Use fewer steps, or a smaller system", self.path, field="regions/load")
        series = {field: self._series(group, field, name, len(core)) for field, name in datasets.items()}
        if GROUPS[group][0] == "stores":
            series["initial_level"] = self._initial_levels(group, len(core))
        labels = {field: f"{group}/{name}" for field, name in (datasets | {"initial_level": INITIAL_LEVEL}).items()}
        labels |= {field: f"{group}/_core {name}" for name, field in CORE_FIELDS.items()}
        seen: set[str] = set()
        for at, member in enumerate(core):
            fields = {CORE_FIELDS[name]: _text(member[name]) for name in core.dtype.names if name in CORE_FIELDS}
            self._rename(group, fields, seen)
            if "category" in core.dtype.names and (kind := printable(_text(member["category"])).strip()):
                fields["kind"] = " ".join(kind.split())
            yield (
                self.draft.place(self.path, at + 1, labels),
                fields | {field: rows[at] for field, rows in series.items()},
            )

    def read(self) -> Study:
        """The study. Raises InputError with every problem."""
        lines: dict[frozenset[str], list[dict[str, Any]]] = {}
        for group, (table, _) in GROUPS.items():
            for row, fields in self.members(group):
                _shut_where_all_is_lost(fields)
                if table == "ties":
                    lines.setdefault(frozenset((fields["from_area"], fields["to_area"])), []).append(fields)
                elif table == "interfaces":
                    ends = fields.pop("from_area"), fields.pop("to_area")
                    if not (own := lines.get(frozenset(ends))):
                        log.warning(
                            "%s: the interface from %s to %s has no line, so it carries nothing.", self.path, *ends
                        )
                        continue
                    if own[0]["from_area"] != ends[0]:
                        fields = {"forward_mw": fields["reverse_mw"], "reverse_mw": fields["forward_mw"]}
                    fields |= {"name": " to ".join(ends), "ties": [line["name"] for line in own]}
                self.draft.add(table, row, fields)
        self._names.warn(self.path)
        remarks = Remarks(self.path)
        for what, name in unknown_parts(self.file):
            remarks.unknown(what, name)
        remarks.warn()
        start = datetime.fromisoformat(self._attribute("start_timestamp").partition("[")[0]).replace(tzinfo=None)
        settings = {"step_minutes": self.step_minutes, "start": start, "refill_margin_hours": np.inf}
        self.draft.set_settings(self.draft.place(self.path), settings, {"step_minutes": "timestep_length"})
        self.draft.title = self.path.stem
        return self.draft.finish()


def is_pras(path: Path) -> bool:
    """Whether a file is one of PRAS's, whatever it is called."""
    check_allowed(path)
    try:
        with path.open("rb") as stream:
            if stream.read(len(HDF5_SIGNATURE)) != HDF5_SIGNATURE:
                return False
        import h5py

        with h5py.File(path, "r") as file:
            return "pras_dataversion" in file.attrs
    except (OSError, KeyError, ValueError, RuntimeError):  # whichever reader gets it will say what is wrong
        return False


def read_pras(path: Path) -> Study:
    """Read a PRAS file."""
    import h5py

    check_size(path)
    try:
        with h5py.File(path, "r") as file:
            return PrasReader(path, file).read()
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, IndexError, RuntimeError) as error:
        raise refusal(f"this is not a whole PRAS file ({error})", REMEDY, path) from None

"""The zone of each bus: from a column of its case, or from a table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gpu_narp.errors import InputError, Problem, refusal, suggest, without_warnings
from gpu_narp.formats.detect import StudyLike, locate
from gpu_narp.formats.matpower.case import BUS_I, bus_name, read_case
from gpu_narp.formats.matpower.layout import column_of
from gpu_narp.formats.psse.case import read_raw_case
from gpu_narp.formats.pypsa.network import is_network, open_network
from gpu_narp.formats.tables.sources import open_source
from gpu_narp.formats.tables.table import Columns, read_table
from gpu_narp.study import Study
from gpu_narp.study.fields import fold

CASE_COLUMNS = {"area": "BUS_AREA", "zone": "ZONE"}
TABLE_COLUMNS = Columns({"bus": ("name", "bus_i"), "zone": ("area", "region")}, ("bus", "zone"))
A_TABLE = "a CSV file with the columns bus and zone"


def _from_table(path: Path, study: Study) -> dict[str, str]:
    bus_of, problems, zone_of = {fold(area.name): area.name for area in study.areas}, list[Problem](), dict[str, str]()
    spelling: dict[str, str] = {}
    for row in read_table(open_source(path), TABLE_COLUMNS, problems):
        bus, zone = row.name("bus"), row.name("zone")
        if row.is_bad:
            continue
        if fold(bus) not in bus_of:
            row.refuse("bus", f"unknown bus '{bus}'", suggest(bus, bus_of.values()))
        elif bus_of[fold(bus)] in zone_of:
            row.refuse("bus", f"bus '{bus}' is a duplicate", "Give each bus one zone")
        else:
            zone_of[bus_of[fold(bus)]] = spelling.setdefault(fold(zone), zone)
    if problems:
        raise InputError(*problems)
    return zone_of


def _from_network(network: Any, column: str) -> dict[str, str]:
    buses = (
        network.get_scenario(network.scenarios[0]).buses if getattr(network, "has_scenarios", False) else network.buses
    )
    name_of = {str(name).casefold(): name for name in buses}
    if column.casefold() not in name_of:
        remedy = f"{suggest(column, name_of.values())}. Or give {A_TABLE}"
        raise refusal(f"the network's buses have no column '{column}'", remedy, field="zones")
    zones = buses[name_of[column.casefold()]].dropna().items()
    return {str(bus): bus_name(zone) if isinstance(zone, float) else str(zone) for bus, zone in zones if zone != ""}


def _from_column(source: StudyLike, column: str) -> dict[str, str]:
    kind, path = locate(source) if isinstance(source, str | os.PathLike) else ("", Path())
    if kind == "pypsa" or is_network(source):
        return _from_network(open_network(path) if kind else source, column)
    if kind not in ("matpower", "psse") or column.lower() not in CASE_COLUMNS:
        choices = "area, zone or " * (kind in ("matpower", "psse"))
        cause = f"'{column}' is neither a file nor something that this study says of its buses"
        raise refusal(cause, f"Give {choices}{A_TABLE}", field="zones")
    with without_warnings():  # they were given when it was read
        buses = (read_case if kind == "matpower" else read_raw_case)(path).bus
    zones = buses[:, column_of("bus")[CASE_COLUMNS[column.lower()]]]
    return dict(zip(map(bus_name, buses[:, BUS_I]), map(bus_name, zones), strict=True))


def zones_of(source: StudyLike, study: Study, zones: str | os.PathLike[str] | Mapping[Any, Any]) -> dict[str, str]:
    """By bus, for the `study` that was read from `source`. Raises InputError if the zones cannot be found."""
    if isinstance(zones, Mapping):
        names = [area.name for area in study.areas]
        for bus in sorted(set(map(str, zones)) - set(names))[:1]:
            raise refusal(f"unknown bus '{bus}'", suggest(bus, names), field="zones")
        return {str(bus): str(zone) for bus, zone in zones.items()}
    if isinstance(zones, os.PathLike) or Path(zones).suffix or (zones not in CASE_COLUMNS and Path(zones).is_file()):
        return _from_table(Path(zones), study)
    return _from_column(source, zones)

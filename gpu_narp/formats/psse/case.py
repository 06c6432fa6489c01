"""Turns a RAW file into the matrices of a MATPOWER case, through pypowsybl."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import log, refusal
from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.matpower.case import ISOLATED, Case
from gpu_narp.formats.matpower.layout import column_of
from gpu_narp.formats.matpower.reader import MatpowerReader
from gpu_narp.formats.psse.records import RawFile
from gpu_narp.formats.tables.text import read_text
from gpu_narp.study import Study
from gpu_narp.study.fields import MAX_LOSS_PCT, Array
from gpu_narp.study.grid import BASE_MVA

PLACEHOLDER_MW = 9999  # PSS/E's default for PT
DECIMALS = 9  # a rating comes back from amperes
SIDES = ("ONE", "TWO", "THREE")
LEFT_OUT_SECTIONS = ("multi-terminal DC", "FACTS", "GNE", "induction machine", "impedance correction")
SWITCH_X, SWITCH_RATE, SWITCH_STATUS = 3, 4, 16
LOAD_STATUS, DISTRIBUTED_MW, DISTRIBUTED_MODE = 2, 14, 16
OUT_OF_SERVICE = (
    "%s: %d generator(s) with %s MW are out of service, and are left out. A power flow case often has units off only "
    "because they are not needed in its hour. Set STAT to 1 for those that are available."
)


@contextmanager
def _quietly() -> Iterator[None]:
    """pypowsybl logs the extras that it lacks, and warns of columns that are not used here."""
    level = logging.root.manager.disable
    logging.disable(max(level, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            yield
    finally:
        logging.disable(level)


def _network(path: Path, text: str) -> Any:
    """In per unit, on BASE_MVA."""
    with _quietly():
        try:
            import pypowsybl
        except ImportError:
            raise refusal("this needs pypowsybl", 'Run pip install ".[psse]" in the gpu-narp folder', path) from None
        try:
            options = {"psse.import.ignore-node-breaker-topology": "true"}
            network = pypowsybl.network.load_from_string("case.raw", f"{text}\n", options)
        except pypowsybl.PyPowsyblError as error:
            cause = f"pypowsybl cannot read it ({str(error)[:200]})"
            raise refusal(cause, "Open the case in PSS/E, and save it again", path) from None
    network.per_unit, network.nominal_apparent_power = True, BASE_MVA
    return network


def _matrix(name: str, rows: list[dict[str, float]]) -> Array:
    columns = column_of(name)
    return np.array([[row.get(column, 0.0) for column in columns] for row in rows], float).reshape(-1, len(columns))


def _bus_number(bus_id: str) -> int:
    return int(bus_id.removeprefix("B"))


def _megawatts(per_unit: float) -> float:
    return round(BASE_MVA * per_unit, DECIMALS)


class Converter:
    """Branches are in the order: lines, two-winding transformers, each winding of the others, and switching devices."""

    def __init__(self, path: Path) -> None:
        text = read_text(path, encoding="cp1252")
        self.raw, self.remarks = RawFile(path, text), Remarks(path)
        self.network = _network(path, text)
        self.buses: dict[int, dict[str, float]] = {
            record.bus(): {"BUS_I": record.bus(), "PD": 0.0, "GS": 0.0}
            | {column: record.number(at, column, 1) for at, column in enumerate(("BUS_TYPE", "BUS_AREA", "ZONE"), 3)}
            for record in self.raw.sections["bus"]
        }
        limits = self.network.get_loading_limits().reset_index()
        lasting = limits[limits["acceptable_duration"] == -1]
        self._ratings = {(own.element_id, own.side): _megawatts(own.value) for own in lasting.itertuples()}

    def _rows(self, table: str) -> list[dict[str, Any]]:
        with _quietly():
            frame = getattr(self.network, f"get_{table}")(all_attributes=True)
        return list(frame.reset_index().to_dict("records"))

    def _add_loads(self) -> None:
        for table, column, field in (("loads", "PD", "p0"), ("shunt_compensators", "GS", "g")):
            for row in (row for row in self._rows(table) if row["connected"]):
                self.buses[_bus_number(row["bus_breaker_bus_id"])][column] += _megawatts(row[field])
        for load in self.raw.sections["load"] if self.raw.version == 35 else ():
            is_on = load.number(LOAD_STATUS, "STATUS", 1) and load.number(DISTRIBUTED_MODE, "DGENM")
            if is_on and (generation_mw := load.number(DISTRIBUTED_MW, "DGENP")):
                self.buses[load.bus()]["PD"] -= generation_mw
                self.remarks.add("distributed generation is taken off the load at bus", load.bus())

    def _generators(self) -> Iterator[dict[str, float]]:
        for number, row in enumerate(self._rows("generators"), 1):
            most_mw, least_mw = _megawatts(row["max_p"]), _megawatts(row["min_p"])
            if row["connected"] and most_mw >= PLACEHOLDER_MW:
                remark = f"PT is {PLACEHOLDER_MW:,} MW or more, which is a placeholder and hides any shortfall, in"
                self.remarks.add(remark, f"G{number}")
            if row["connected"] and least_mw > 0:
                self.remarks.left_out("PB, the least output,", f"G{number}")
            bus = _bus_number(row["bus_breaker_bus_id"])
            yield {"GEN_BUS": bus, "GEN_STATUS": row["connected"], "PMAX": most_mw, "PMIN": min(most_mw, 0)}

    def _branch(self, row: dict[str, Any], side: int, end: int, is_closed: bool, x: float) -> dict[str, float]:
        """From one side of a line or transformer. A winding's own fields end in its number."""
        suffix = str(side) if "rho1" in row else ""
        return {
            "F_BUS": _bus_number(row[f"bus_breaker_bus{side}_id"]),
            "T_BUS": end,
            "BR_X": round(x, 12),
            "RATE_A": self._ratings.get((row["id"], SIDES[side - 1]), 0.0),
            "TAP": round(1 / row.get(f"rho{suffix}", 1.0), 12),
            "SHIFT": -round(np.degrees(row.get(f"alpha{suffix}", 0.0)), DECIMALS) + 0.0,
            "BR_STATUS": is_closed,
        }

    def _branches(self) -> Iterator[dict[str, float]]:
        for table, x in (("lines", "x"), ("2_windings_transformers", "x_at_current_tap")):
            for row in self._rows(table):
                is_closed = row["connected1"] and row["connected2"]
                yield self._branch(row, 1, _bus_number(row["bus_breaker_bus2_id"]), is_closed, row[x])
        first_star = 10 ** len(str(max(self.buses))) + 1
        for star, row in enumerate(self._rows("3_windings_transformers"), first_star):
            is_dead = not any(row[f"connected{side}"] for side in (1, 2, 3))
            like = self.buses[_bus_number(row["bus_breaker_bus1_id"])]
            self.buses[star] = like | {"BUS_I": star, "BUS_TYPE": ISOLATED if is_dead else 1, "PD": 0.0, "GS": 0.0}
            self.remarks.add("the star point of a three-winding transformer becomes bus", star)
            for side in (1, 2, 3):
                yield self._branch(row, side, star, row[f"connected{side}"], row[f"x{side}_at_current_tap"])
        for switch in self.raw.sections["switching device"]:
            yield {
                "F_BUS": switch.bus(0),
                "T_BUS": switch.bus(1),
                "BR_X": switch.number(SWITCH_X, "X") * BASE_MVA / self.raw.base_mva,
                "RATE_A": switch.number(SWITCH_RATE, "RATE1"),
                "BR_STATUS": switch.number(SWITCH_STATUS, "STAT", 1) > 0,
            }

    def _dc_lines(self) -> Iterator[dict[str, float]]:
        """The losses are the share that is lost at the scheduled power."""
        stations = {row["id"]: row for kind in ("lcc", "vsc") for row in self._rows(f"{kind}_converter_stations")}
        for line in self._rows("hvdc_lines"):
            ends = [stations[line[f"converter_station{side}_id"]] for side in (1, 2)]
            is_closed, is_rated = line["connected1"] and line["connected2"], "power_factor" not in ends[0]
            name = line["name"].strip()
            limit_mw = _megawatts(line["max_p"] if is_rated else abs(line["target_p"]))
            arrives = (1 - abs(line["target_p"]) * line["r"]) * np.prod([1 - end["loss_factor"] / 100 for end in ends])
            if is_closed and not is_rated:
                self.remarks.add("a two-terminal DC line has no rating, so its set point is its limit, in", name)
            if is_closed and arrives < 1:
                self.remarks.add("the share that is lost at the set point is lost at any flow, in", name)
            first, second = (_bus_number(end["bus_breaker_bus_id"]) for end in ends)
            loss = round(float(np.clip(1 - arrives, 0, MAX_LOSS_PCT / 100)), 6)
            yield {
                "F_BUS": first,
                "T_BUS": second,
                "BR_STATUS": is_closed,
                "PMIN": -limit_mw,
                "PMAX": limit_mw,
                "LOSS1": loss,
            }

    def case(self) -> Case:
        """It also logs what is assumed or left out."""
        self._add_loads()
        branches, generators, lines = list(self._branches()), list(self._generators()), list(self._dc_lines())
        for number, branch in enumerate(branches, 1):
            if branch["BR_STATUS"] and not branch["RATE_A"]:
                self.remarks.add("there is no rating, so the flow has no limit, in", f"L{number}")
        for name in (name for name in LEFT_OUT_SECTIONS if self.raw.sections[name]):
            self.remarks.add("not modelled: the records of", name)
        if self.raw.sections["substation"]:
            self.remarks.add("not modelled, so each bus is whole: the records of", "substation")
        self.remarks.warn()
        if idle_mw := [own["PMAX"] for own in generators if not own["GEN_STATUS"] and own["PMAX"] > 0]:
            log.warning(OUT_OF_SERVICE, self.raw.path, len(idle_mw), f"{sum(idle_mw):,.0f}")
        return Case(
            base_mva=BASE_MVA,
            bus=_matrix("bus", list(self.buses.values())),
            gen=_matrix("gen", generators),
            branch=_matrix("branch", branches),
            dcline=_matrix("dcline", lines),
            switch=_matrix("switch", []),
            storage=_matrix("storage", []),
            if_map=np.zeros((0, 2)),
            if_lims=np.zeros((0, 3)),
        )


def read_raw_case(path: Path) -> Case:
    """Raises InputError for a file that cannot be read."""
    return Converter(path).case()


def read_psse(path: Path) -> Study:
    """Read a RAW file, with the side tables that lie beside it."""
    return MatpowerReader(path, read_raw_case(path)).read()

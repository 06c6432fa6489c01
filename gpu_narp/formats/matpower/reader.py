"""MATPOWER cases: a bus is an area, a branch a tie, and a generator a unit. Side tables give outages and load shape."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import log
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.matpower.case import (
    ANGMAX,
    ANGMIN,
    BR_STATUS,
    BR_X,
    BUS_I,
    BUS_TYPE,
    DC_LOSS1,
    DC_PMAX,
    DC_PMIN,
    DC_STATUS,
    F_BUS,
    GEN_BUS,
    GEN_STATUS,
    GS,
    ISOLATED,
    PD,
    PMAX,
    PMIN,
    RATE_A,
    SHIFT,
    T_BUS,
    TAP,
    Case,
    bus_name,
    is_dispatchable_load,
    read_case,
    remark_on_omissions,
)
from gpu_narp.formats.matpower.layout import column_of
from gpu_narp.formats.matpower.side_tables import SideTable, load_shape
from gpu_narp.study import Study, limits
from gpu_narp.study.fields import Array
from gpu_narp.study.grid import BASE_MVA

LABELS = {
    "name": "bus_i",
    "load_mw": "Pd",
    "area": "gen bus",
    "capacity_mw": "Pmax",
    "from_area": "fbus",
    "to_area": "tbus",
    "admittance": "x",
    "reactance": "x",
    "phase_shift_deg": "angle",
    "forward_mw": "rateA",
}
WHOLE_TURN_DEG = 360  # an angle limit this wide is none
NEARLY_NOTHING_MW = 0.001  # a branch with no limit at all would be open
SWITCH_LABELS = {field: f"mpc.switch, {label}" for field, label in LABELS.items()}
DC_LINE_LABELS = LABELS | {"forward_mw": "dcline Pmax", "reverse_mw": "dcline Pmin", "loss_pct": "dcline loss1, in %"}


def _ends(row: Array) -> dict[str, Any]:
    return {"from_area": bus_name(row[F_BUS]), "to_area": bus_name(row[T_BUS])}


def _within_limit(megawatts: float) -> float:
    return limits.MAX_MW if megawatts == np.inf else megawatts


class MatpowerReader:
    """Turns a case into a study, by MATPOWER's DC model."""

    reads_load_by_row = False

    def __init__(self, path: Path, case: Case, is_for_switching: bool = False) -> None:
        self.path, self.case, self.draft, self.is_for_switching = path, case, Draft(path), is_for_switching
        self.shape, timing = load_shape(path, self.reads_load_by_row)
        self.draft.title, self.remarks = path.stem, Remarks(path)
        self.tie_of_branch: dict[int, str] = {}
        self.draft.set_settings(self.draft.place(path), {"loss_sharing": True, **timing}, {})
        self.isolated = set(case.bus[case.bus[:, BUS_TYPE] == ISOLATED, BUS_I])
        if self.isolated:
            log.warning("%s: %d isolated buses (type 4) are left out.", path, len(self.isolated))

    def _add_buses(self) -> None:
        """Pd and dispatchable loads follow the load shape, and Gs is constant. What is negative becomes a unit."""
        gen, dispatchable = self.case.gen, defaultdict[float, float](float)
        for load in gen[is_dispatchable_load(gen) & (gen[:, GEN_STATUS] > 0)]:
            dispatchable[load[GEN_BUS]] -= load[PMIN]
        for at, bus in enumerate(self.case.bus):
            peak_mw = max(bus[PD], 0) + dispatchable.pop(bus[BUS_I], 0)
            if bus[BUS_I] in self.isolated:
                continue
            name, place = bus_name(bus[BUS_I]), self.draft.place(self.path, at + 1, LABELS)
            load_mw = self.shape * peak_mw + max(bus[GS], 0) if np.isfinite(peak_mw + bus[PD]) else peak_mw + bus[PD]
            self.draft.add("areas", place, {"name": name, "load_mw": load_mw})
            for kind, column, shape in (("load", PD, self.shape), ("shunt", GS, 1.0)):
                if -np.inf < bus[column] < 0:
                    fields = {"name": f"Negative {kind} {name}", "area": name, "capacity_mw": shape * -bus[column]}
                    self.draft.add("units", place, fields)
        for number in dispatchable:
            cause = f"a dispatchable load is at unknown bus {bus_name(number)}"
            self.draft.place(self.path).refuse("mpc.gen", cause, "Give a bus of mpc.bus")

    def _add_generators(self) -> None:
        side = SideTable(self.draft, "generator", len(self.case.gen))
        for at, gen in enumerate(self.case.gen):
            is_unit = gen[PMAX] != 0 and not is_dispatchable_load(gen)
            if is_unit and gen[GEN_STATUS] > 0 and gen[GEN_BUS] not in self.isolated:
                fields = {"name": f"G{at + 1}", "area": bus_name(gen[GEN_BUS]), "capacity_mw": _within_limit(gen[PMAX])}
                side.add("units", at, fields, LABELS)

    def _impedance(self, branch: Array) -> dict[str, Any]:
        reactance = float(branch[BR_X] * (branch[TAP] or 1) * (BASE_MVA / self.case.base_mva))
        return {"admittance": 1 / reactance} if 0 < reactance < np.inf else {"reactance": reactance}

    def _limits(self, name: str, branch: Array) -> dict[str, Any]:
        """A branch's flow follows its angle, so limits on that are limits on the flow."""
        rating_mw = np.inf if branch[RATE_A] == 0 else float(branch[RATE_A])
        angles_deg, forward_mw, reverse_mw = branch[ANGMIN : ANGMAX + 1], rating_mw, rating_mw
        if len(angles_deg) == 2 and angles_deg.any() and branch[BR_X] and rating_mw > 0:
            angles_deg = np.where(np.abs(angles_deg) >= WHOLE_TURN_DEG, np.copysign(np.inf, angles_deg), angles_deg)
            flows_mw = self.case.base_mva * np.radians(angles_deg - branch[SHIFT]) / (branch[BR_X] * (branch[TAP] or 1))
            if flows_mw.min() > 0 or flows_mw.max() < 0:
                self.remarks.left_out("the least flow that ANGMIN and ANGMAX ask", name)
            forward_mw, reverse_mw = np.clip([flows_mw.max(), -flows_mw.min()], NEARLY_NOTHING_MW, rating_mw).tolist()
        if forward_mw == reverse_mw:
            return {"forward_mw": None if forward_mw == np.inf else forward_mw}
        return {"forward_mw": _within_limit(forward_mw), "reverse_mw": _within_limit(reverse_mw)}

    def _add_branches(self) -> None:
        count = len(self.case.branch) - len(self.case.switch)
        side = SideTable(self.draft, "branch", count, self.is_for_switching)
        is_unusable = np.append(np.zeros(count, bool), self.case.switch[:, column_of("switch")["status"]] <= 0)
        for at, branch in enumerate(self.case.branch):
            may_be_closed = branch[BR_STATUS] > 0 or (self.is_for_switching and not is_unusable[at])
            if not may_be_closed or not self.isolated.isdisjoint(branch[[F_BUS, T_BUS]]):
                continue
            number = f"L{at + 1}" if at < count else f"SW{at - count + 1}"
            name = self.tie_of_branch[at + 1] = f"{number} {bus_name(branch[F_BUS])}-{bus_name(branch[T_BUS])}"
            fields = {
                "name": name,
                "phase_shift_deg": float(branch[SHIFT]),
                "normally_open": bool(branch[BR_STATUS] <= 0),
            }
            fields |= self._limits(name, branch) | self._impedance(branch) | _ends(branch)
            if at < count:
                side.add("ties", at, fields, LABELS)
            else:
                self.draft.add("ties", self.draft.place(self.path, at - count + 1, SWITCH_LABELS), fields)

    def _add_interfaces(self) -> None:
        """`if.map` has a row for each branch of an interface, whose sign gives its direction."""
        branch_count = len(self.case.branch) - len(self.case.switch)
        for at, (number, least_mw, most_mw) in enumerate(self.case.if_lims[:, :3].tolist()):
            place, name = self.draft.place(self.path, at + 1, {"ties": "mpc.if.map"}), f"Interface {number:g}"
            members = self.case.if_map[self.case.if_map[:, 0] == number, 1].tolist()
            if not members or any(abs(member) not in range(1, branch_count + 1) for member in members):
                place.refuse(
                    "ties", f"interface {number:g} has no branch, or an unknown one", "List rows of mpc.branch"
                )
                continue
            if least_mw > 0 or most_mw < 0:
                self.remarks.left_out("the least flow that mpc.if.lims asks", name)
            in_service = (member for member in members if abs(member) in self.tie_of_branch)
            ties = [f"{'+' if member > 0 else '-'}{self.tie_of_branch[abs(member)]}" for member in in_service]
            forward_mw, reverse_mw = np.clip([most_mw, -least_mw], 0, limits.MAX_MW).tolist()
            if ties:
                fields = {"name": name, "ties": ties, "forward_mw": forward_mw, "reverse_mw": reverse_mw}
                self.draft.add("interfaces", place, fields)

    def _add_storage(self) -> None:
        for at, row in enumerate(self.case.storage.tolist()):
            own = dict(zip(column_of("storage"), row, strict=False))
            if own["status"] <= 0 or own["storage_bus"] in self.isolated:
                continue
            converter_mw = own["thermal_rating"] or np.inf
            fields = {
                "name": f"S{at + 1}",
                "area": bus_name(own["storage_bus"]),
                "energy_mwh": own["energy_rating"],
                "initial_level": own["energy"] / own["energy_rating"] if own["energy_rating"] else 0.0,
                "charge_mw": _within_limit(min(own["charge_rating"], converter_mw)),
                "discharge_mw": _within_limit(min(own["discharge_rating"], converter_mw)),
                "charge_efficiency": own["charge_efficiency"],
                "discharge_efficiency": own["discharge_efficiency"],
            }
            labels = {field: f"mpc.storage, {field}" for field in fields}
            self.draft.add("stores", self.draft.place(self.path, at + 1, labels), fields)

    def _add_dc_lines(self) -> None:
        side, lines = SideTable(self.draft, "dcline", len(self.case.dcline), self.is_for_switching), self.case.dcline
        in_service = lines[:, DC_STATUS] > 0
        if ((lines[in_service, DC_PMIN] > 0) | (lines[in_service, DC_PMAX] < 0)).any():
            log.warning(
                "%s: a line of mpc.dcline has a least flow. That is left out, so it may carry nothing.", self.path
            )
        for at, line in enumerate(lines):
            if in_service[at] and self.isolated.isdisjoint(line[[F_BUS, T_BUS]]):
                fields = {
                    "name": f"DC{at + 1} {bus_name(line[F_BUS])}-{bus_name(line[T_BUS])}",
                    "forward_mw": _within_limit(max(line[DC_PMAX], 0.0)),
                    "reverse_mw": _within_limit(max(-line[DC_PMIN], 0.0)),
                    "loss_pct": round(100 * float(line[DC_LOSS1]), 10) if len(line) > DC_LOSS1 else 0.0,
                }
                side.add("ties", at, fields | _ends(line), DC_LINE_LABELS)

    def read(self) -> Study:
        """Raises InputError with every problem that was found."""
        self._add_buses()
        self._add_generators()
        self._add_branches()
        self._add_dc_lines()
        self._add_interfaces()
        self._add_storage()
        remark_on_omissions(self.case, self.remarks)
        self.remarks.warn()
        return self.draft.finish()


def read_matpower(path: Path) -> Study:
    """Read a case, with the side tables that lie beside it."""
    return MatpowerReader(path, read_case(path)).read()


def read_for_switching(path: Path) -> Study:
    """The same, with the branches that are out of service as normally open ties, and with each tie's repair time."""
    return MatpowerReader(path, read_case(path), is_for_switching=True).read()

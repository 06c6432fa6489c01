"""MATPOWER cases: a bus is an area, a branch a tie, and a generator a unit. Side tables give outages and load shape."""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import log, refusal
from gpu_narp.files import bundled
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.matpower.matlab import CaseFile
from gpu_narp.formats.native.layout import plain_fields
from gpu_narp.formats.series.pairing import pair_files
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.series.timestamps import as_datetime
from gpu_narp.formats.tables.outage_columns import without_zero_times
from gpu_narp.formats.tables.reading_options import FileOptions
from gpu_narp.formats.tables.sources import open_source
from gpu_narp.formats.tables.table import Columns, Row, read_table
from gpu_narp.formats.tables.text import find_file, read_text
from gpu_narp.indices import HOURS_PER_YEAR
from gpu_narp.study import Study, limits
from gpu_narp.study.fields import Array
from gpu_narp.study.grid import BASE_MVA
from gpu_narp.study.outages import Failing

BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_X, RATE_A, TAP, SHIFT, BR_STATUS = 0, 1, 3, 5, 8, 9, 10
DC_STATUS, DC_PMIN, DC_PMAX, DC_LOSSES = 2, 9, 10, slice(15, 17)
ISOLATED = 4
# The fewest columns and the most rows.
MATRICES = {
    "bus": (13, limits.MAX_AREAS),
    "gen": (10, limits.MAX_UNITS),
    "branch": (11, limits.MAX_TIES),
    "dcline": (11, limits.MAX_TIES),
}
SIDE_TABLES = {"generator": "generators", "branch": "branches", "dcline": "dclines"}
DEFAULT_OUTAGE_RATES = {"generator": 0.05, "branch": 0.0005, "dcline": 0.0}
OUTAGE_COLUMNS = (
    "forced_outage_rate",
    "mttf_hours",
    "mttr_hours",
    "weibull_shape",
    "outages_per_year",
    "duration_hours",
)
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
DC_LINE_LABELS = LABELS | {"forward_mw": "dcline Pmax", "reverse_mw": "dcline Pmin"}


class Case(NamedTuple):
    """The matrices of a case, as MATPOWER numbers their columns."""

    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    dcline: Array


def _matrix(file: CaseFile, name: str) -> Array:
    (width, most), field, rows = MATRICES[name], f"mpc.{name}", file.matrices.get(name, [])
    if not rows and name != "dcline":
        raise refusal("the matrix is missing or empty", f"Define it as {field} = [ ... ];", file.path, field=field)
    if len(rows) > most:
        cause = f"there are more than the limit of {most:,} rows"
        raise refusal(cause, "Use a reduced network", file.path, field=field)
    for number, row in enumerate(rows, 1):
        if len(row) < width or len(row) != len(rows[0]) or any(cell != cell for cell in row):
            cause = "the row is incomplete or holds something that is not a number"
            raise refusal(cause, f"Give each row the same count of numbers, at least {width}", file.path, number, field)
    return np.array(rows, float) if rows else np.zeros((0, width))


def read_case(path: Path) -> Case:
    """The data of a case file."""
    file = CaseFile(path, read_text(path), [*MATRICES, "baseMVA"])
    base_mva = file.names.get("mpc.baseMVA", np.nan if "baseMVA" in file.matrices else BASE_MVA)
    if not 0 < base_mva < np.inf:
        raise refusal("the base is not a number above 0", "Give one, such as 100", path, field="mpc.baseMVA")
    return Case(base_mva, *(_matrix(file, name) for name in MATRICES))


def bus_name(number: float) -> str:
    """The name of a bus's area."""
    return f"{number:.15g}"


def is_dispatchable_load(gen: Array) -> Array:
    """For each row of mpc.gen."""
    return np.asarray((gen[..., PMIN] < 0) & (gen[..., PMAX] <= 0))


def _load_shape(path: Path, by_row: bool) -> tuple[Array, dict[str, Any]]:
    table = find_file(path.parent, f"{path.stem}.load", [".csv"])
    if table is None:
        log.warning("No %s.load.csv: using the default load shape of the IEEE RTS-79, with Pd as its peak.", path.stem)
    file = SeriesFile(open_source(table or bundled("configs") / "rts79" / "load.csv"), FileOptions(), by_row=by_row)
    if not by_row:
        pair_files([file], file.step_minutes or 60)
    file.check_lengths()
    shape = None if file.only_series is None else file.values(file.only_series)
    if shape is None or shape.max() <= 0 or shape.min() < 0:
        raise refusal("a load shape is one column with no negative value", "Keep one such column", file.name)
    minutes = file.years[0].minutes
    start = None if minutes is None else as_datetime(minutes[0])
    return shape / shape.max(), {"start": start, "step_minutes": file.step_minutes or 60}


def _outage_fields(row: Row, keeps_duration: bool) -> dict[str, Any]:
    percent = {name: kind.percent for name, kind in plain_fields("units").items()}
    fields = {name: row.number(name, percent=percent.get(name, "refuse")) for name in OUTAGE_COLUMNS if row.has(name)}
    if not fields:
        row.refuse("forced_outage_rate", "the value is missing", "Give a rate, or mean times")
    if "outages_per_year" in fields or "duration_hours" in fields:
        hours_out = (row.number("outages_per_year") or 0) * (row.number("duration_hours") or 0)
        if keeps_duration and hours_out > 0:
            fields.setdefault("mttr_hours", fields["duration_hours"])
        fields = {name: value for name, value in fields.items() if name in OUTAGE_COLUMNS[:4]}
        fields.setdefault("forced_outage_rate", hours_out / (HOURS_PER_YEAR + abs(hours_out)))
    return without_zero_times(fields)


class SideTable:
    """The outage data of one kind of component, by its position in the case."""

    def __init__(self, draft: Draft, kind: str, count: int, keeps_durations: bool = False) -> None:
        self.draft, self.kind = draft, kind
        self._given: dict[int, tuple[Row, dict[str, Any]]] = {}
        stem = f"{draft.source.stem}.{SIDE_TABLES[kind]}"
        table = find_file(draft.source.parent, stem, [".csv"])
        columns = Columns(dict.fromkeys((kind, *OUTAGE_COLUMNS), ()), [kind])
        for row in read_table(table, columns, draft.problems) if table else ():
            number, fields = row.integer(kind), _outage_fields(row, keeps_durations)
            if number is not None and (not 1 <= number <= count or number - 1 in self._given):
                remedy = f"Give each of 1 to {count} at most once"
                row.refuse(kind, f"{number} is a duplicate, or not a row of the case", remedy)
            elif number is not None:
                self._given[number - 1] = row, fields
        if missing := count - len(self._given):
            message = "No outage data for %d of %d %s rows: using the default forced outage rate of %g. See %s."
            log.warning(message, missing, count, kind, DEFAULT_OUTAGE_RATES[kind], table or f"{stem}.csv")

    def add(self, table: str, at: int, fields: dict[str, Any], labels: dict[str, str] = LABELS) -> None:
        """Add the component in row `at` of its matrix to the draft, with its outages."""
        row, given = self._given.get(at, (None, {"forced_outage_rate": DEFAULT_OUTAGE_RATES[self.kind]}))
        if row is None or self.draft.validate(Failing, row, given | {"name": "side table"}, {}):
            self.draft.add(table, self.draft.place(self.draft.source, at + 1, labels), fields | given)


def _ends(row: Array) -> dict[str, Any]:
    return {"from_area": bus_name(row[F_BUS]), "to_area": bus_name(row[T_BUS])}


def _within_limit(megawatts: float) -> float:
    return limits.MAX_MW if megawatts == np.inf else megawatts


class MatpowerReader:
    """Turns a case into a study, by MATPOWER's DC model."""

    reads_load_by_row = False

    def __init__(self, path: Path, case: Case, is_for_switching: bool = False) -> None:
        self.path, self.case, self.draft, self.is_for_switching = path, case, Draft(path), is_for_switching
        self.shape, timing = _load_shape(path, self.reads_load_by_row)
        self.draft.title = path.stem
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
                side.add("units", at, fields)

    def _impedance(self, branch: Array) -> dict[str, Any]:
        reactance = float(branch[BR_X] * (branch[TAP] or 1) * (BASE_MVA / self.case.base_mva))
        return {"admittance": 1 / reactance} if 0 < reactance < np.inf else {"reactance": reactance}

    def _add_branches(self) -> None:
        side = SideTable(self.draft, "branch", len(self.case.branch), self.is_for_switching)
        for at, branch in enumerate(self.case.branch):
            if (branch[BR_STATUS] > 0 or self.is_for_switching) and self.isolated.isdisjoint(branch[[F_BUS, T_BUS]]):
                fields = {
                    "name": f"L{at + 1} {bus_name(branch[F_BUS])}-{bus_name(branch[T_BUS])}",
                    "forward_mw": None if branch[RATE_A] in (0, np.inf) else branch[RATE_A],
                    "phase_shift_deg": float(branch[SHIFT]),
                    "normally_open": bool(branch[BR_STATUS] <= 0),
                }
                side.add("ties", at, fields | self._impedance(branch) | _ends(branch))

    def _add_dc_lines(self) -> None:
        side, lines = SideTable(self.draft, "dcline", len(self.case.dcline), self.is_for_switching), self.case.dcline
        in_service = lines[:, DC_STATUS] > 0
        if lines[in_service, DC_LOSSES].any():
            log.warning("%s: the losses of mpc.dcline are left out.", self.path)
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
                }
                side.add("ties", at, fields | _ends(line), DC_LINE_LABELS)

    def read(self) -> Study:
        """Raises InputError with every problem that was found."""
        self._add_buses()
        self._add_generators()
        self._add_branches()
        self._add_dc_lines()
        return self.draft.finish()


def read_matpower(path: Path) -> Study:
    """Read a case, with the side tables that lie beside it."""
    return MatpowerReader(path, read_case(path)).read()


def read_for_switching(path: Path) -> Study:
    """The same, with the branches that are out of service as normally open ties, and with each tie's repair time."""
    return MatpowerReader(path, read_case(path), is_for_switching=True).read()

"""MATPOWER cases: a bus is an area, a branch a tie, and a generator a unit. Side tables give outages and load shape."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.errors import log, refusal
from gpu_narp.files import bundled
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native import percent_meaning
from gpu_narp.formats.series import read_series
from gpu_narp.formats.table import Columns, Row, read_table
from gpu_narp.formats.text import find_file, read_text
from gpu_narp.study import Study, limits
from gpu_narp.study.fields import Array
from gpu_narp.study.outages import Failing
from gpu_narp.study.system import HOURS_PER_YEAR

BUS_I, BUS_TYPE, PD = 0, 1, 2
GEN_BUS, GEN_STATUS, PMAX = 0, 7, 8
F_BUS, T_BUS, BR_X, RATE_A, SHIFT, BR_STATUS = 0, 1, 3, 5, 9, 10
ISOLATED = 4
MATRICES = {"bus": (13, limits.MOST_AREAS), "gen": (10, limits.MOST_UNITS), "branch": (11, limits.MOST_TIES)}
DEFAULT_OUTAGE_RATES = {"generator": 0.05, "branch": 0.0005}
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
}
LABELS |= {"admittance": "x", "forward_mw": "rateA"}


class Case(NamedTuple):
    base_mva: float
    bus: Array
    gen: Array
    branch: Array


def _matrix(path: Path, text: str, name: str) -> Array:
    from matpowercaseframes.reader import parse_file

    (width, most), field = MATRICES[name], f"mpc.{name}"
    rows = parse_file(name, text)
    if not rows:
        raise refusal("the matrix is missing or empty", f"Define it as {field} = [ ... ];", path, field=field)
    if len(rows) > most:
        raise refusal(f"there are more than the limit of {most:,} rows", "Use a reduced network", path, field=field)
    for number, row in enumerate(rows, 1):
        if len(row) < width or len(row) != len(rows[0]) or any(isinstance(cell, str) or cell != cell for cell in row):
            remedy = f"Give each row the same count of numbers, at least {width}"
            raise refusal("the row is incomplete or holds something that is not a number", remedy, path, number, field)
    return np.array(rows, float)


def read_case(path: Path) -> Case:
    text = re.sub("%.*", "", read_text(path))
    if match := re.search(r"mpc\.(bus|gen|branch)\s*\(.*=", text):
        remedy = "Run the case in MATLAB and save it with savecase"
        raise refusal(
            "code changes the matrix, and only data is read",
            remedy,
            path,
            text.count("\n", 0, match.start()) + 1,
            match[1],
        )
    if re.search(r"mpc\.dcline\s*=", text):
        log.warning("%s: mpc.dcline is not read. Convert the case and add those lines to ties.csv.", path)
    # The reader wants a row to a line, with blanks between its numbers.
    text = re.sub(r"\]\s*;?", "];", re.sub(r"\.\.\..*\n", " ", text).replace(",", " ").replace(";", ";\n"))
    base = re.search(r"mpc\.baseMVA\s*=\s*(\d+\.?\d*)", text)
    return Case(float(base[1]) if base else 100.0, *(_matrix(path, text, name) for name in MATRICES))


def bus_name(number: float) -> str:
    return f"{number:.15g}"


def branch_name(at: int, branch: Array) -> str:
    return f"L{at + 1} {bus_name(branch[F_BUS])}-{bus_name(branch[T_BUS])}"


def _outages(draft: Draft, path: Path, kind: str, count: int) -> dict[int, tuple[Row, dict[str, Any]]]:
    """By position in the case: the row of the side table, and the outage fields that it gives."""
    table = find_file(path.parent, f"{path.stem}.{kind}{'es' if kind == 'branch' else 's'}", [".csv"])
    columns = Columns(dict.fromkeys((kind, *OUTAGE_COLUMNS), ()), [kind])
    outages: dict[int, tuple[Row, dict[str, Any]]] = {}
    for row in read_table(table, columns, draft.problems) if table else ():
        number = row.integer(kind)
        fields = {name: row.number(name, percent=percent_meaning(name)) for name in OUTAGE_COLUMNS if row.has(name)}
        if not fields:
            row.refuse("forced_outage_rate", "the value is missing", "Give a rate, or mean times")
        if "outages_per_year" in fields or "duration_hours" in fields:
            hours_out = (row.number("outages_per_year") or 0) * (row.number("duration_hours") or 0)
            fields = {name: value for name, value in fields.items() if name in OUTAGE_COLUMNS[:4]}
            fields.setdefault("forced_outage_rate", hours_out / (HOURS_PER_YEAR + abs(hours_out)))
        if number is not None and (not 1 <= number <= count or number - 1 in outages):
            row.refuse(
                kind, f"{number} is a duplicate, or not a row of the case", f"Give each of 1 to {count} at most once"
            )
        elif number is not None:
            outages[number - 1] = row, fields
    if len(outages) < count:
        name = table or f"{path.stem}.{kind}{'es' if kind == 'branch' else 's'}.csv"
        message = "No outage data for %d of %d %s rows: using the default forced outage rate of %g. To set it, see %s."
        log.warning(message, count - len(outages), count, kind, DEFAULT_OUTAGE_RATES[kind], name)
    return outages


def _load_shape(path: Path) -> tuple[Array, dict[str, Any]]:
    table = find_file(path.parent, f"{path.stem}.load", [".csv"])
    if table is None:
        log.warning("No %s.load.csv: using the default load shape of the IEEE RTS-79, with Pd as its peak.", path.stem)
    file = read_series(table or bundled("configs") / "rts79" / "load.csv")
    shapes = list(file.series.values())
    if len(shapes) != 1 or shapes[0].max() <= 0 or shapes[0].min() < 0:
        raise refusal("a load shape is one column with no negative value", "Keep one such column", file.path)
    return shapes[0] / shapes[0].max(), {"start": file.start, "step_minutes": file.step_minutes or 60}


def read_matpower(path: Path) -> Study:
    case, draft = read_case(path), Draft(path)
    draft.title = path.stem
    shape, timing = _load_shape(path)
    draft.set_settings(draft.place(path), {"loss_sharing": True, **timing}, {})
    isolated = set(case.bus[case.bus[:, BUS_TYPE] == ISOLATED, BUS_I])
    if isolated:
        log.warning("%s: %d isolated buses (type 4) are left out.", path, len(isolated))

    def add(
        table: str, at: int, fields: dict[str, Any], kind: str = "", outage: tuple[Row, dict[str, Any]] | None = None
    ) -> None:
        row, given = outage or (None, {"forced_outage_rate": DEFAULT_OUTAGE_RATES[kind]} if kind else {})
        if row is None or draft.validate(Failing, row, given | {"name": "side table"}, {}):
            draft.add(table, draft.place(path, at + 1, LABELS), fields | given)

    for at, bus in enumerate(case.bus):
        if bus[BUS_I] not in isolated:
            name = bus_name(bus[BUS_I])
            add("areas", at, {"name": name, "load_mw": shape * max(bus[PD], 0) if np.isfinite(bus[PD]) else bus[PD]})
            if bus[PD] < 0:
                add("units", at, {"name": f"Negative load {name}", "area": name, "capacity_mw": shape * -bus[PD]})
    outages = _outages(draft, path, "generator", len(case.gen))
    for at, gen in enumerate(case.gen):
        if gen[GEN_STATUS] > 0 and gen[PMAX] != 0 and gen[GEN_BUS] not in isolated:
            fields = {"name": f"G{at + 1}", "area": bus_name(gen[GEN_BUS]), "capacity_mw": gen[PMAX]}
            add("units", at, fields, "generator", outages.get(at))
    outages = _outages(draft, path, "branch", len(case.branch))
    if case.branch[:, SHIFT].any() or (case.branch[:, BR_X] < 0).any():
        log.warning("%s: phase shifts are ignored, and a negative reactance counts by its size.", path)
    for at, branch in enumerate(case.branch):
        if branch[BR_STATUS] > 0 and isolated.isdisjoint(branch[[F_BUS, T_BUS]]):
            if not branch[BR_X]:
                draft.place(path, at + 1).refuse(
                    "mpc.branch x", "the reactance is zero", "Give a small one, such as 0.0001"
                )
                continue
            ends = {"from_area": bus_name(branch[F_BUS]), "to_area": bus_name(branch[T_BUS])}
            fields = {
                "name": branch_name(at, branch),
                "admittance": 1 / float(branch[BR_X]),
                "forward_mw": branch[RATE_A] or None,
            }
            add("ties", at, fields | ends, "branch", outages.get(at))
    return draft.finish()

"""The matrices of a MATPOWER case, and what it holds that a study has no place for."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.formats.foreign import Remarks, Use
from gpu_narp.formats.matpower.layout import CASE, FIELDS, column_of
from gpu_narp.formats.matpower.matlab import CaseFile
from gpu_narp.formats.tables.text import read_text
from gpu_narp.study import limits
from gpu_narp.study.fields import Array
from gpu_narp.study.grid import BASE_MVA

BUS_I, BUS_TYPE, PD, GS = 0, 1, 2, 4
GEN_BUS, GEN_STATUS, PMAX, PMIN = 0, 7, 8, 9
F_BUS, T_BUS, BR_X, RATE_A, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = 0, 1, 3, 5, 8, 9, 10, 11, 12
DC_STATUS, DC_PMIN, DC_PMAX, DC_LOSS1 = 2, 9, 10, 16
ISOLATED = 4
REQUIRED = ("bus", "gen", "branch")
# The fewest columns and the most rows.
MATRICES = {
    "bus": (13, limits.MAX_AREAS),
    "gen": (10, limits.MAX_UNITS),
    "branch": (11, limits.MAX_TIES),
    "dcline": (11, limits.MAX_TIES),
    "switch": (7, limits.MAX_TIES),
    "storage": (14, limits.MAX_ROWS),
    "if.map": (2, limits.MAX_ROWS),
    "if.lims": (3, limits.MAX_ROWS),
}
WORDS = {"LOSS0": "LOSS0, the fixed losses"}
STATUS_OF = {"gen": "GEN_STATUS", "dcline": "BR_STATUS", "storage": "status"}


class Case(NamedTuple):
    """The matrices of a case, as MATPOWER numbers their columns.

    `branch` ends with a row of no impedance for each row of `switch`.
    """

    base_mva: float
    bus: Array
    gen: Array
    branch: Array
    dcline: Array
    switch: Array
    storage: Array
    if_map: Array
    if_lims: Array
    other_fields: tuple[str, ...] = ()


def _matrix(file: CaseFile, name: str) -> Array:
    (width, most), field, rows = MATRICES[name], f"mpc.{name}", file.matrices.get(name, [])
    if not rows and name in REQUIRED:
        raise refusal("the matrix is missing or empty", f"Define it as {field} = [ ... ];", file.path, field=field)
    if len(rows) > most:
        cause = f"there are more than the limit of {most:,} rows"
        raise refusal(cause, "Use a reduced network", file.path, field=field)
    for number, row in enumerate(rows, 1):
        if len(row) < width or len(row) != len(rows[0]) or any(cell != cell for cell in row):
            cause = "the row is incomplete or holds something that is not a number"
            raise refusal(cause, f"Give each row the same count of numbers, at least {width}", file.path, number, field)
    return np.array(rows, float) if rows else np.zeros((0, width))


def _with_switches(branch: Array, switch: Array) -> Array:
    place, rows = column_of("switch"), np.zeros((len(switch), branch.shape[1]))
    rows[:, [F_BUS, T_BUS, RATE_A]] = switch[:, [place["f_bus"], place["t_bus"], place["thermal_rating"]]]
    rows[:, BR_STATUS] = switch[:, place["state"]] * switch[:, place["status"]]
    return np.vstack([branch, rows])


def _in_newer_layout(storage: Array) -> Array:
    """The first layout had no ps, qs or q_loss."""
    is_older = storage.shape[1] < len(column_of("storage"))
    return np.insert(storage[:, :14], [1, 1, 13], 0.0, axis=1) if is_older else storage


def read_case(path: Path) -> Case:
    """The data of a case file."""
    file = CaseFile(path, read_text(path), [*MATRICES, "baseMVA"])
    base_mva = file.names.get("mpc.baseMVA", np.nan if "baseMVA" in file.matrices else BASE_MVA)
    if not 0 < base_mva < np.inf:
        raise refusal("the base is not a number above 0", "Give one, such as 100", path, field="mpc.baseMVA")
    bus, gen, branch, dcline, switch, storage, if_map, if_lims = (_matrix(file, name) for name in MATRICES)
    branch, storage = _with_switches(branch, switch), _in_newer_layout(storage)
    return Case(base_mva, bus, gen, branch, dcline, switch, storage, if_map, if_lims, tuple(file.other_fields))


def bus_name(number: float) -> str:
    """The name of a bus's area."""
    return f"{number:.15g}"


def is_dispatchable_load(gen: Array) -> Array:
    """For each row of mpc.gen."""
    return np.asarray((gen[..., PMIN] < 0) & (gen[..., PMAX] <= 0))


def remark_on_omissions(case: Case, remarks: Remarks) -> None:
    """Names each field or column that is left out or unknown, and is not at its default."""
    for field in case.other_fields:
        uses = {CASE.use_of(field), CASE.use_of(field.partition(".")[0])}
        if Use.LEFT_OUT in uses:
            remarks.add("not modelled", f"mpc.{field.partition('.')[0]}")
        elif uses == {Use.UNKNOWN}:
            remarks.unknown("fields", f"mpc.{field}")
    for name, fields in FIELDS.items():
        matrix, place = getattr(case, name), column_of(name)
        is_in_service = matrix[:, place[STATUS_OF[name]]] > 0 if name in STATUS_OF else True
        for column in (column for column in fields.left_out if place[column] < matrix.shape[1]):
            is_set = (matrix[:, place[column]] != fields.left_out[column]) & is_in_service
            for row in np.flatnonzero(is_set).tolist():
                remarks.add(f"not modelled: {WORDS.get(column, column)} of mpc.{name}, in row", row + 1)
        for beyond in np.flatnonzero(matrix[:, len(place) :].any(axis=0)).tolist():
            remarks.unknown(f"columns of mpc.{name}", len(place) + beyond + 1)
    for row in np.flatnonzero((case.gen[:, PMIN] > 0) & (case.gen[:, GEN_STATUS] > 0)).tolist():
        remarks.add("not modelled: PMIN, the least output, of mpc.gen, in row", row + 1)

"""The AC data of a MATPOWER case, in the order of a study's areas and ties."""

from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.formats.matpower import case as matpower
from gpu_narp.model import Array
from gpu_narp.study import Study
from gpu_narp.study.limits import MAX_MW

QD, BS, VMAX, VMIN = 3, 5, 11, 12
BR_R, BR_B = 2, 4
QG, QMAX, QMIN, VG = 2, 3, 4, 5
PQ_BUS = 1
COUPLER = 1e-6  # the reactance of a branch that has no impedance


class Admittances(NamedTuple):
    """Of each branch, in per unit: its series element, its tap, and the current at one end for a voltage at one."""

    series: Array
    ratio: Array
    from_from: Array
    from_to: Array
    to_from: Array
    to_to: Array


def branch_admittances(branch: Array) -> Admittances:
    """MATPOWER's tap is at the from bus."""
    has_impedance = branch[:, [BR_R, matpower.BR_X]].any(axis=1)
    series = 1 / (branch[:, BR_R] + 1j * np.where(has_impedance, branch[:, matpower.BR_X], COUPLER))
    tap = np.where(branch[:, matpower.TAP] != 0, branch[:, matpower.TAP], 1)
    ratio = tap * np.exp(1j * np.radians(branch[:, matpower.SHIFT]))
    at_to = series + 0.5j * branch[:, BR_B]
    return Admittances(series, ratio, at_to / tap**2, -series / ratio.conj(), -series / ratio, at_to)


def islands(buses: int, ends: Array) -> Array:
    """The number of each bus's island, from the two ends of each branch."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(ends.shape[1]), ends), shape=(buses, buses))
    return np.asarray(connected_components(links, directed=False)[1])


def _holds_voltage(bus: Array, ends: Array, has_generator: Array) -> Array:
    """A generator at a PQ bus does not, unless its island has no other."""
    is_regulating, island = has_generator & (bus[:, matpower.BUS_TYPE] != PQ_BUS), islands(len(bus), ends)
    return np.asarray(is_regulating | (has_generator & ~np.isin(island, island[is_regulating])))


def _match_branches(study: Study, case: matpower.Case, path: Path) -> tuple[Array, Array]:
    """Which ties are branches in service, and their rows of the case. The others are DC lines, or normally open."""
    spare = defaultdict(list)
    for at, branch in enumerate(case.branch):
        if branch[matpower.BR_STATUS] > 0:
            spare[frozenset(map(matpower.bus_name, branch[:2]))].append(at)
    dc_lines = {frozenset(map(matpower.bus_name, line[:2])) for line in case.dcline}
    is_branch, matched = [], []
    for tie in study.ties:
        ends = frozenset((tie.from_area, tie.to_area))
        is_branch.append(not (tie.normally_open or (tie.is_transport and ends in dc_lines)))
        if is_branch[-1] and not spare[ends]:
            raise refusal(f"tie '{tie.name}' is not a branch of this case", "Add it to mpc.branch", path)
        matched += [spare[ends].pop(0)] if is_branch[-1] else []
    return np.array(is_branch, bool), case.branch[matched]


class AcData(NamedTuple):
    """The generators of a bus count as one. Arrays are by bus and in MW or Mvar, unless they say otherwise."""

    base_mva: float
    bus: Array  # rows of the case
    branch: Array  # rows of the case
    bus_names: list[str]
    branch_names: list[str]
    is_branch: Array  # by tie
    ends: Array  # [from or to, branch], as positions among the buses
    peak_mw: Array
    has_generator: Array
    holds_voltage: Array  # its generators do. Those at a PQ bus give `fixed_mvar` instead.
    fixed_mvar: Array
    installed: Array
    q_min: Array
    q_max: Array
    setpoint: Array  # in per unit

    @classmethod
    def of(cls, study: Study, path: Path) -> "AcData":
        """Raises InputError unless the study's areas and ties are the case's buses and branches."""
        case, names = matpower.read_case(path), [area.name for area in study.areas]
        row_of = {matpower.bus_name(number): at for at, number in enumerate(case.bus[:, matpower.BUS_I])}
        if strangers := [name for name in names if name not in row_of]:
            raise refusal(f"area '{strangers[0]}' is not a bus of this case", "Name each area by its bus number", path)
        bus = case.bus[[row_of[name] for name in names]]
        is_branch, branch = _match_branches(study, case, path)
        position = {number: at for at, number in enumerate(bus[:, matpower.BUS_I])}
        running = case.gen[case.gen[:, matpower.GEN_STATUS] > 0]
        is_load = matpower.is_dispatchable_load(running)
        at_bus = running[:, matpower.GEN_BUS] == bus[:, [matpower.BUS_I]]
        peak_mw = bus[:, matpower.PD] - at_bus[:, is_load] @ running[is_load, matpower.PMIN]
        running, at_bus = running[~is_load].clip(-MAX_MW, MAX_MW), at_bus[:, ~is_load]
        ends = np.array([[position[end] for end in branch[:, side]] for side in (matpower.F_BUS, matpower.T_BUS)], int)
        has_generator, installed = np.asarray(at_bus.any(axis=1)), at_bus @ running[:, matpower.PMAX]
        holds_voltage = _holds_voltage(bus, ends, has_generator)
        return cls(
            base_mva=case.base_mva,
            bus=bus,
            branch=branch,
            bus_names=names,
            branch_names=[tie.name for tie, own in zip(study.ties, is_branch, strict=True) if own],
            is_branch=is_branch,
            ends=ends,
            peak_mw=peak_mw,
            has_generator=has_generator,
            holds_voltage=holds_voltage,
            fixed_mvar=at_bus @ running[:, QG] * ~holds_voltage,
            installed=installed,
            q_min=at_bus @ running[:, QMIN],
            q_max=at_bus @ running[:, QMAX],
            setpoint=np.array([next(iter(running[own, VG]), 1.0) for own in at_bus]),
        )

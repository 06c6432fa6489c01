"""One hour of a MATPOWER case: its own dispatch, scaled to the hour's load."""

from pathlib import Path

import numpy as np

from gpu_narp.analyses.ac.case import QD, AcData, islands
from gpu_narp.analyses.ac.power_flow import AcNetwork, Flow, Schedule
from gpu_narp.errors import refusal
from gpu_narp.formats.matpower import case as matpower
from gpu_narp.model import Array
from gpu_narp.simulation.runner import check_count
from gpu_narp.study import Study

PG, DC_PF, DC_PT = 1, 3, 4
REFERENCE = 3


def load_share(study: Study, data: AcData, hour: int | None) -> tuple[int, float]:
    """An hour from 1, by default the peak, and its load as a share of the case's."""
    load = np.ravel(sum(np.asarray(area.load_mw) for area in study.areas))
    load = load - np.maximum(data.bus[:, matpower.GS], 0).sum()
    check_count("hour", hour, 1, len(load))
    hour = hour or int(load.argmax()) + 1
    return hour, float(load[hour - 1] / load.max()) if load.max() > 0 else 1.0


def _slack_buses(data: AcData, path: Path) -> Array:
    """In each island the reference bus, or else that with most capacity."""
    island = islands(len(data.bus), data.ends)
    order = np.lexsort((-data.installed, data.bus[:, matpower.BUS_TYPE] != REFERENCE, ~data.holds_voltage))
    first = order[np.unique(island[order], return_index=True)[1]]
    if len(dark := first[~data.has_generator[first]]):
        cause = f"no branch in service joins bus {data.bus_names[dark[0]]} to a generator"
        raise refusal(cause, "Close a branch, or give the bus type 4", path, field="mpc.bus")
    return np.isin(np.arange(len(island)), first)


def _as_given(data: AcData, case: matpower.Case, share: float, path: Path) -> Schedule:
    def by_bus(rows: Array, bus: int, amount: int) -> Array:
        return np.asarray((rows[:, bus] == data.bus[:, [matpower.BUS_I]]) @ rows[:, amount])

    running = case.gen[case.gen[:, matpower.GEN_STATUS] > 0]
    is_load, lines = matpower.is_dispatchable_load(running), case.dcline[case.dcline[:, matpower.DC_STATUS] > 0]
    load = data.bus[:, matpower.PD] - by_bus(running[is_load], matpower.GEN_BUS, PG)
    if len(lines):
        load += by_bus(lines, matpower.F_BUS, DC_PF) - by_bus(lines, matpower.T_BUS, DC_PT)
    output = by_bus(running[~is_load], matpower.GEN_BUS, PG)
    return Schedule(share * load, share * data.bus[:, QD], share * output, _slack_buses(data, path))


def solved_as_given(data: AcData, case: matpower.Case, share: float, path: Path) -> tuple[Schedule, Flow, list[str]]:
    """The hour, its power flow, and notes. If it has none, all generators share what the dispatch lacks."""
    schedule, network, notes = _as_given(data, case, share, path), AcNetwork(data), []
    if (flow := network.flow(schedule)) is None:
        lacking = schedule.load_mw.sum() - schedule.output_mw.sum()
        room = np.maximum(data.installed - schedule.output_mw if lacking > 0 else schedule.output_mw, 0)
        schedule = schedule._replace(output_mw=schedule.output_mw + lacking * room / (room.sum() or 1))
        notes.append("The case's own dispatch has no AC solution, so all generators share what it lacks of the load.")
        if (flow := network.flow(schedule)) is None:
            remedy = "Give a dispatch (Pg) and voltages (Vg) that solve, or choose a lighter hour"
            raise refusal("the case as given has no AC power flow within its reactive limits", remedy, path)
    for at in np.flatnonzero(schedule.is_slack & (flow.output_mw > data.installed + 0.01)):
        notes.append(
            f"With the case's own dispatch (Pg), bus {data.bus_names[at]} makes up the balance with "
            f"{flow.output_mw[at]:,.0f} MW, above its capacity of {data.installed[at]:,.0f}. The losses are of that."
        )
    return schedule, flow, notes

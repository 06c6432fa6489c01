"""A full AC power flow by pandapower, with reactive limits."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress
from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.ac.case import BS, QD, VMAX, VMIN, AcData, branch_admittances, islands
from gpu_narp.formats.matpower import case as matpower
from gpu_narp.model import Array

SLACK, SLACK_MVAR = 1e-6, 1e-3
BASE_KV = 100.0
MAX_SLACK_MOVES = 8


class Schedule(NamedTuple):
    """What each bus takes and gives, and the buses that make up the balance."""

    load_mw: Array
    load_mvar: Array
    output_mw: Array
    is_slack: Array


class Flow(NamedTuple):
    """A solution. Arrays are by bus, but for `loading_mva`."""

    voltage: Array  # complex, in per unit
    output_mw: Array
    output_mvar: Array
    loading_mva: Array  # at the fuller end of each branch
    loss_mw: float


@contextmanager
def quiet_solvers() -> Iterator[None]:
    """Their warnings are of steps on the way, whose outcome is checked."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _is_out_of_range(data: AcData, flow: Flow) -> Array:
    magnitude = np.abs(flow.voltage)
    return np.asarray((magnitude > data.bus[:, VMAX] + SLACK) | (magnitude < data.bus[:, VMIN] - SLACK))


def _is_overloaded(data: AcData, flow: Flow) -> Array:
    rating = data.branch[:, matpower.RATE_A]
    return np.asarray((flow.loading_mva > rating + SLACK) & (rating > 0))


def _is_strained(data: AcData, flow: Flow, working: Array | float = 1.0) -> Array:
    """[bus]: whether its generators pass their reactive limits to hold its voltage."""
    is_above = flow.output_mvar > data.q_max * working + SLACK_MVAR
    is_below = flow.output_mvar < data.q_min * working - SLACK_MVAR
    return np.asarray((is_above | is_below) & data.holds_voltage)


def _is_at_reactive_limit(data: AcData, flow: Flow, working: Array) -> Array:
    room_mvar = np.minimum(data.q_max * working - flow.output_mvar, flow.output_mvar - data.q_min * working)
    return np.asarray(room_mvar < SLACK_MVAR)


def broken_limits(data: AcData, flow: Flow) -> list[str]:
    """In words."""
    return [
        *(f"voltage at bus {name}" for name in compress(data.bus_names, _is_out_of_range(data, flow))),
        *(f"reactive power at bus {name}" for name in compress(data.bus_names, _is_strained(data, flow))),
        *(f"flow on {name}" for name in compress(data.branch_names, _is_overloaded(data, flow))),
    ]


def _as_impedances(branch: Array) -> dict[str, Array]:
    """The arguments of pandapower's impedances, which can hold any admittance matrix."""
    own = branch_admittances(branch)
    forward, backward = -1 / own.from_to, -1 / own.to_from
    from_shunt, to_shunt = own.from_from + own.from_to, own.to_to + own.to_from
    return {
        **{"rft_pu": forward.real, "xft_pu": forward.imag, "rtf_pu": backward.real, "xtf_pu": backward.imag},
        **{"gf_pu": from_shunt.real, "bf_pu": from_shunt.imag, "gt_pu": to_shunt.real, "bt_pu": to_shunt.imag},
    }


class AcNetwork:
    """A case's network, with one generator and one load at each bus.

    It is built in per unit on one base voltage. pandapower's own converter would move taps to the high-voltage ends.
    """

    @quiet_solvers()
    def __init__(self, data: AcData) -> None:
        import pandapower

        self.data, buses = data, np.arange(len(data.bus))
        self.net = net = pandapower.create_empty_network(sn_mva=data.base_mva)
        pandapower.create_buses(net, len(buses), vn_kv=BASE_KV)
        pandapower.create_shunts(net, buses, p_mw=data.bus[:, matpower.GS], q_mvar=-data.bus[:, BS])
        pandapower.create_impedances(net, *data.ends, sn_mva=data.base_mva, **_as_impedances(data.branch))
        pandapower.create_gens(net, buses, 0.0, vm_pu=data.setpoint)
        pandapower.create_loads(net, buses, 0.0)

    @quiet_solvers()
    def flow(self, schedule: Schedule, working: Array | None = None, is_closed: Array | bool = True) -> Flow | None:
        """None if there is no solution. `working` is the share of each bus's generators that is, by default all."""
        import pandapower

        net, data = self.net, self.data
        working = data.has_generator * 1.0 if working is None else working
        net.impedance["in_service"] = is_closed
        is_fixed = data.has_generator & ~data.holds_voltage & ~schedule.is_slack  # so it counts as a negative load
        net.load["p_mw"] = schedule.load_mw - schedule.output_mw * is_fixed
        net.load["q_mvar"] = schedule.load_mvar - data.fixed_mvar * working * is_fixed
        net.gen["p_mw"], net.gen["slack"] = schedule.output_mw, schedule.is_slack
        net.gen["in_service"] = (working > 0) & ~is_fixed
        net.gen["max_q_mvar"], net.gen["min_q_mvar"] = data.q_max * working, data.q_min * working
        try:
            pandapower.runpp(net, enforce_q_lims=True, numba=False, init="flat")
        except (pandapower.LoadflowNotConverged, UserWarning, np.linalg.LinAlgError):
            return None
        flows = net.res_impedance
        at_ends = [np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"]).to_numpy() for side in ("from", "to")]
        return Flow(
            voltage=net.res_bus.vm_pu.to_numpy() * np.exp(1j * np.radians(net.res_bus.va_degree.to_numpy())),
            output_mw=np.where(is_fixed, schedule.output_mw, net.res_gen.p_mw),
            output_mvar=np.where(is_fixed, data.fixed_mvar * working, net.res_gen.q_mvar),
            loading_mva=np.fmax(*at_ends),
            loss_mw=float(flows.p_from_mw.sum() + flows.p_to_mw.sum()),
        )

    def violations(
        self,
        capacity: Array,
        served: Array,
        output: Array,
        is_closed: Array,
        exported: Array | float = 0.0,
        load_share: float = 1.0,
    ) -> tuple[bool, bool]:
        """Whether a voltage is out of range, and whether a branch is overloaded. No solution counts as both.

        Arrays are by area in MW, but `is_closed` is by tie. `exported` is what leaves each area over DC lines. The
        reactive load of a bus follows its own real load, or if it has none, the system's `load_share` of its peak.
        """
        data, is_closed = self.data, is_closed[self.data.is_branch]
        served = np.maximum(served - np.maximum(data.bus[:, matpower.GS], 0), 0)  # the shunts draw that themselves
        share = np.divide(served, data.peak_mw, out=np.full(len(served), load_share), where=data.peak_mw > 0)
        available = np.clip(capacity / np.maximum(data.installed, SLACK), 0, 1)
        working = np.where(data.installed > 0, available, data.has_generator | (capacity > 0))
        island, has_let_go = islands(len(served), data.ends[:, is_closed]), np.zeros(len(served), bool)

        # In each island the running generator with most to spare makes up the losses. pandapower keeps no reactive
        # limit there. So one that passes its limit lets go of its voltage and hands over to another, as in MATPOWER.
        for _ in range(MAX_SLACK_MOVES):
            order = np.lexsort((output - capacity, ~data.holds_voltage, has_let_go, capacity <= 0))
            first = order[np.unique(island[order], return_index=True)[1]]
            is_slack = np.isin(np.arange(len(order)), first) & (capacity > 0)
            flow = self.flow(Schedule(served + exported, data.bus[:, QD] * share, output, is_slack), working, is_closed)
            if flow is None:
                return True, True
            is_strained = _is_strained(data, flow, working) & is_slack
            breaks_voltage = is_strained.any() or _is_out_of_range(data, flow).any()
            found = bool(breaks_voltage), bool(_is_overloaded(data, flow).any())
            if not (is_strained & ~has_let_go).any():
                break
            has_let_go |= is_strained | _is_at_reactive_limit(data, flow, working)
        return found

"""An AC power flow, by pandapower, on sampled states of a bus-level study."""

import logging
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from gpu_narp.backends.twins import TwinBatch
from gpu_narp.errors import refusal
from gpu_narp.formats import matpower
from gpu_narp.model import Model
from gpu_narp.model.arrays import ceil_div
from gpu_narp.prepare import Plan
from gpu_narp.relief import Hours, relieve
from gpu_narp.study import Study
from gpu_narp.study.fields import Array
from gpu_narp.study.limits import MOST_MW

QD, BS, VMAX, VMIN = 3, 5, 11, 12
BR_R, BR_B = 2, 4
QMAX, QMIN, VG = 3, 4, 5
SAMPLES_PER_YEAR = 20
SLACK = 1e-6
BASE_KV = 100.0
COUPLER = 1e-6  # the reactance of a branch that has no impedance


def _pi_models(branch: Array) -> dict[str, Array]:
    """Branches as pandapower's impedances, which can hold any admittance matrix. MATPOWER's tap is at the from bus."""
    has_impedance = branch[:, [BR_R, matpower.BR_X]].any(axis=1)
    series = 1 / (branch[:, BR_R] + 1j * np.where(has_impedance, branch[:, matpower.BR_X], COUPLER))
    tap = np.where(branch[:, matpower.TAP] != 0, branch[:, matpower.TAP], 1)
    ratio = tap * np.exp(1j * np.radians(branch[:, matpower.SHIFT]))
    at_to = series + 0.5j * branch[:, BR_B]
    forward, backward = ratio.conj() / series, ratio / series
    from_shunt, to_shunt = at_to / np.abs(ratio) ** 2 - 1 / forward, at_to - 1 / backward
    return {
        **{"rft_pu": forward.real, "xft_pu": forward.imag, "rtf_pu": backward.real, "xtf_pu": backward.imag},
        **{"gf_pu": from_shunt.real, "bf_pu": from_shunt.imag, "gt_pu": to_shunt.real, "bt_pu": to_shunt.imag},
    }


class AcNetwork:
    """The case's network, with one generator and one load at each of the study's buses.

    It is built in per unit on one base voltage. pandapower's own converter would move taps to the high-voltage ends.
    """

    def __init__(self, study: Study, path: Path) -> None:
        import pandapower

        self.case = case = matpower.read_case(path)
        row_of = {matpower.bus_name(number): at for at, number in enumerate(case.bus[:, matpower.BUS_I])}
        if strangers := [area.name for area in study.areas if area.name not in row_of]:
            raise refusal(f"area '{strangers[0]}' is not a bus of this case", "Name each area by its bus number", path)
        self.bus = case.bus[[row_of[area.name] for area in study.areas]]
        self.numbers = self.bus[:, matpower.BUS_I].astype(int)
        self.is_branch, self.branch = self._match_branches(study, path)

        self.net = net = pandapower.create_empty_network(sn_mva=case.base_mva)
        pandapower.create_buses(net, len(self.numbers), vn_kv=BASE_KV, index=self.numbers)
        pandapower.create_shunts(net, self.numbers, p_mw=self.bus[:, matpower.GS], q_mvar=-self.bus[:, BS])
        ends = self.branch[:, [matpower.F_BUS, matpower.T_BUS]].T.astype(int)
        pandapower.create_impedances(net, *ends, sn_mva=case.base_mva, **_pi_models(self.branch))

        running = case.gen[case.gen[:, matpower.GEN_STATUS] > 0]
        is_load, at_bus = matpower.is_dispatchable_load(running), running[:, matpower.GEN_BUS] == self.numbers[:, None]
        self.peak_mw = self.bus[:, matpower.PD] - at_bus[:, is_load] @ running[is_load, matpower.PMIN]
        running, at_bus = running[~is_load].clip(-MOST_MW, MOST_MW), at_bus[:, ~is_load]
        self.installed, self.q_max, self.q_min = (at_bus @ running[:, column] for column in (matpower.PMAX, QMAX, QMIN))
        self.is_condenser = at_bus.any(axis=1) & (self.installed == 0)
        setpoint = np.where(at_bus.any(axis=1), running[at_bus.argmax(axis=1), VG], 1.0)
        pandapower.create_gens(net, self.numbers, 0.0, vm_pu=setpoint)
        pandapower.create_loads(net, self.numbers, 0.0)

    def _match_branches(self, study: Study, path: Path) -> tuple[Array, Array]:
        """Which ties are branches, and their rows of the case. The others are its DC lines."""
        spare = defaultdict(list)
        for at, branch in enumerate(self.case.branch):
            if branch[matpower.BR_STATUS] > 0:
                spare[frozenset(map(matpower.bus_name, branch[:2]))].append(at)
        dc_lines = {frozenset(map(matpower.bus_name, line[:2])) for line in self.case.dcline}
        is_branch, matched = [], []
        for tie in study.ties:
            ends = frozenset((tie.from_area, tie.to_area))
            is_branch.append(not (tie.is_transport and ends in dc_lines))
            if is_branch[-1] and not spare[ends]:
                raise refusal(f"tie '{tie.name}' is not a branch of this case", "Add it to mpc.branch", path)
            matched += [spare[ends].pop(0)] if is_branch[-1] else []
        return np.array(is_branch, bool), self.case.branch[matched]

    def _set_state(
        self, study: Study, capacity: Array, served: Array, output: Array, is_closed: Array, exported: Array | float
    ) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        net, is_closed = self.net, is_closed & self.is_branch
        net.impedance["in_service"] = is_closed[self.is_branch]
        served = np.maximum(served - np.maximum(self.bus[:, matpower.GS], 0), 0)  # the shunts draw that themselves
        net.load["p_mw"] = served + exported
        net.load["q_mvar"] = self.bus[:, QD] * served / np.where(self.peak_mw > 0, self.peak_mw, np.inf)
        working = np.where(self.installed > 0, np.minimum(capacity / np.maximum(self.installed, SLACK), 1), 1)
        net.gen["p_mw"], net.gen["in_service"] = output, (capacity > 0) | self.is_condenser
        net.gen["max_q_mvar"], net.gen["min_q_mvar"] = self.q_max * working, self.q_min * working
        number = {area.name: at for at, area in enumerate(study.areas)}
        ends = np.array([(number[tie.from_area], number[tie.to_area]) for tie in study.ties], int).reshape(-1, 2)[
            is_closed
        ]
        _, island = connected_components(
            coo_array((np.ones(len(ends)), ends.T), shape=(len(number),) * 2), directed=False
        )
        # In each island the running generator with most to spare makes up the losses.
        order = np.argsort(np.where(capacity > 0, output - capacity, np.inf), kind="stable")
        first = order[np.unique(island[order], return_index=True)[1]]
        net.gen["slack"] = np.isin(np.arange(len(number)), first) & (capacity > 0)

    def violations(
        self,
        study: Study,
        capacity: Array,
        served: Array,
        output: Array,
        is_closed: Array,
        exported: Array | float = 0.0,
    ) -> tuple[bool, bool]:
        """Whether a voltage is out of range, and whether a branch is overloaded. No solution counts as both.

        Arrays are by area in MW, but `is_closed` is by tie. `exported` is what leaves each area over DC lines.
        """
        import pandapower

        self._set_state(study, capacity, served, output, is_closed, exported)
        try:
            pandapower.runpp(self.net, enforce_q_lims=True, numba=False, init="flat")
        except (pandapower.LoadflowNotConverged, UserWarning, np.linalg.LinAlgError):
            return True, True
        voltage = self.net.res_bus.vm_pu.loc[self.numbers].to_numpy()
        flows = self.net.res_impedance
        loading = np.fmax(*(np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"]) for side in ("from", "to")))
        rating = self.branch[:, matpower.RATE_A]
        is_outside = (voltage > self.bus[:, VMAX] + SLACK) | (voltage < self.bus[:, VMIN] - SLACK)
        return bool(is_outside.any()), bool(((loading > rating + SLACK) & (rating > 0)).any())


def _exports(model: Model, flow: Array) -> Array:
    """[hour, area], from [hour, tie]."""
    exports = np.zeros((model.areas.count, len(flow)))
    np.add.at(exports, model.network.tie_from, flow.T)
    np.subtract.at(exports, model.network.tie_to, flow.T)
    return exports.T


def sample_violations(study: Study, plan: Plan, path: Path, samples: int, seed: int) -> Array:
    """[sample, voltage or thermal], for states at random hours, each dispatched as in the DC model."""
    model, generator = plan.model, np.random.default_rng(seed)
    years = ceil_div(samples, SAMPLES_PER_YEAR)
    steps = generator.integers(model.step_count, size=(years, SAMPLES_PER_YEAR))
    level = generator.choice(model.level_count, samples, p=plan.levels.weight)
    weather = generator.choice(model.weather_count, steps.shape, p=plan.weather_weights)
    matrix = np.empty((model.state_rows, *steps.shape))
    for year in range(years):
        for own in np.unique(weather[year]):
            batch, has_it = TwinBatch(model, year, np.array([own * model.step_count])), weather[year] == own
            matrix[:, year, has_it] = batch.states(steps[year, has_it])
    states = Hours.of(model, matrix.reshape(model.state_rows, -1)[:, :samples], level)
    dispatch = relieve(model, states, with_flows=True)
    served = states.load - dispatch.shed
    output = served + _exports(model, dispatch.flow)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = AcNetwork(study, path)
        exported = _exports(model, dispatch.flow * ~network.is_branch)
        cases = zip(states.margin + states.load, served, output, states.admittance != 0, exported, strict=True)
        return np.array([network.violations(study, *case) for case in cases], float)

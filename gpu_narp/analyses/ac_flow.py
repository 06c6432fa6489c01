"""An AC power flow, by pandapower, on sampled states of a bus-level study."""

import logging
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np

from gpu_narp.backends.twins import TwinBatch
from gpu_narp.errors import refusal
from gpu_narp.formats import matpower
from gpu_narp.model.arrays import ceil_div
from gpu_narp.prepare import Plan
from gpu_narp.relief import Hours, relieve
from gpu_narp.study import Study
from gpu_narp.study.fields import Array

QD, VMAX, VMIN = 3, 11, 12
QMAX, QMIN, VG = 3, 4, 5
SAMPLES_PER_YEAR = 20
SLACK = 1e-6


class AcNetwork:
    """The case's network, with one generator and one load at each of the study's buses."""

    def __init__(self, study: Study, path: Path) -> None:
        import pandapower
        from pandapower.converter.pypower import from_ppc

        self.case = case = matpower.read_case(path)
        row_of = {matpower.bus_name(number): at for at, number in enumerate(case.bus[:, matpower.BUS_I])}
        if strangers := [area.name for area in study.areas if area.name not in row_of]:
            raise refusal(f"area '{strangers[0]}' is not a bus of this case", "Name each area by its bus number", path)
        self.bus = case.bus[[row_of[area.name] for area in study.areas]]
        self.numbers = self.bus[:, matpower.BUS_I].astype(int)
        self.branch_of = self._match_branches(study, path)
        buses = case.bus.copy()
        buses[:, 9] = np.where(buses[:, 9] > 0, buses[:, 9], 100.0)  # pandapower needs a base voltage
        self.net = from_ppc(
            {
                "version": "2",
                "baseMVA": case.base_mva,
                "bus": buses,
                "gen": case.gen.copy(),
                "branch": case.branch.copy(),
            }
        )
        self.elements = self.net._from_ppc_lookups["branch"].iloc[self.branch_of]
        for table in ("gen", "sgen", "ext_grid", "load"):
            self.net[table] = self.net[table].iloc[:0]
        running = case.gen[case.gen[:, matpower.GEN_STATUS] > 0]
        at_bus = running[:, matpower.GEN_BUS] == self.numbers[:, None]
        self.installed, self.q_max, self.q_min = (at_bus @ running[:, column] for column in (matpower.PMAX, QMAX, QMIN))
        self.is_condenser = at_bus.any(axis=1) & (self.installed == 0)
        setpoint = np.where(at_bus.any(axis=1), running[at_bus.argmax(axis=1), VG], 1.0)
        pandapower.create_gens(self.net, self.numbers, 0.0, vm_pu=setpoint)
        pandapower.create_loads(self.net, self.numbers, 0.0)

    def _match_branches(self, study: Study, path: Path) -> list[int]:
        spare = defaultdict(list)
        for at, branch in enumerate(self.case.branch):
            if branch[matpower.BR_STATUS] > 0:
                spare[frozenset(map(matpower.bus_name, branch[:2]))].append(at)
        matched = []
        for tie in study.ties:
            if not (rows := spare[frozenset((tie.from_area, tie.to_area))]):
                raise refusal(f"tie '{tie.name}' is not a branch of this case", "Add it to mpc.branch", path)
            matched.append(rows.pop(0))
        return matched

    def _set_state(self, study: Study, capacity: Array, served: Array, output: Array, is_closed: Array) -> None:
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        net, peak = self.net, self.bus[:, matpower.PD]
        for kind in ("line", "trafo", "impedance"):
            net[kind]["in_service"] = net[kind].index.isin(
                self.elements.element[(self.elements.element_type == kind) & is_closed]
            )
        net.load["p_mw"], net.load["q_mvar"] = served, self.bus[:, QD] * served / np.where(peak > 0, peak, np.inf)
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
        self, study: Study, capacity: Array, served: Array, output: Array, is_closed: Array
    ) -> tuple[bool, bool]:
        """Whether a voltage is out of range, and whether a branch is overloaded. No solution counts as both."""
        import pandapower

        self._set_state(study, capacity, served, output, is_closed)
        try:
            pandapower.runpp(self.net, enforce_q_lims=True, numba=False, init="flat")
        except (pandapower.LoadflowNotConverged, UserWarning, np.linalg.LinAlgError):
            return True, True
        voltage = self.net.res_bus.vm_pu.loc[self.numbers].to_numpy()
        loading = np.zeros(len(self.branch_of))
        for kind, sides in (("line", ("from", "to")), ("impedance", ("from", "to")), ("trafo", ("hv", "lv"))):
            own = (self.elements.element_type == kind).to_numpy()
            flows = self.net[f"res_{kind}"].loc[self.elements.element[own].astype(int)]
            loading[own] = np.fmax(*(np.hypot(flows[f"p_{side}_mw"], flows[f"q_{side}_mvar"]) for side in sides))
        rating = self.case.branch[self.branch_of, matpower.RATE_A]
        is_outside = (voltage > self.bus[:, VMAX] + SLACK) | (voltage < self.bus[:, VMIN] - SLACK)
        return bool(is_outside.any()), bool(((loading > rating + SLACK) & (rating > 0)).any())


def sample_violations(study: Study, plan: Plan, path: Path, samples: int, seed: int) -> Array:
    """[sample, voltage or thermal], for states at random hours, each dispatched as in the DC model."""
    model, generator = plan.model, np.random.default_rng(seed)
    years = ceil_div(samples, SAMPLES_PER_YEAR)
    steps = generator.integers(model.step_count, size=(years, SAMPLES_PER_YEAR))
    matrix = np.hstack(
        [TwinBatch(model, year, plan.time_offsets(year, 1)).states(steps[year]) for year in range(years)]
    )[:, :samples]
    states = Hours.of(model, matrix, generator.choice(model.level_count, samples, p=plan.levels.weight))
    dispatch = relieve(model, states, with_flows=True)
    served = states.load - dispatch.shed
    output = served.copy()
    np.add.at(output.T, model.network.tie_from, dispatch.flow.T)
    np.subtract.at(output.T, model.network.tie_to, dispatch.flow.T)
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = AcNetwork(study, path)
        cases = zip(states.margin + states.load, served, output, states.admittance != 0, strict=True)
        return np.array([network.violations(study, *case) for case in cases], float)

"""Hard hours of large networks, and a formulation of their own to check the engines by.

`python -m tests.validation.hard_hours` checks some thousands of them. The tests check a part.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from gpu_narp import Area, Settings, Store, Study, Tie, Unit
from gpu_narp.engines.audit_samples import AuditSamples
from gpu_narp.engines.engine import Engine
from gpu_narp.formats.matpower import case as matpower
from gpu_narp.prepare import prepare

TOLERANCE_MW = 0.01


class Grid(NamedTuple):
    """Hours with nothing left to chance. Arrays are in MW, and [hour, ...] where they vary."""

    load: np.ndarray
    capacity: np.ndarray
    storage: np.ndarray  # [area] that can discharge in every hour
    ends: np.ndarray  # [tie, 2]
    susceptance: np.ndarray  # MW a radian; not a number for a transport tie
    shift: np.ndarray  # radians
    limit: np.ndarray  # 0 when the tie is out
    loss_sharing: bool


def random_mesh(areas, hours, seed, with_stores):
    """A lattice with some diagonals, admittances over three decades, and some transport ties."""
    random, width = np.random.default_rng([seed, areas]), int(np.sqrt(2 * areas))
    steps = [(at, step) for at in range(areas) for step in (1, width, width + 1) if at + step < areas]
    ends = np.array(
        [(at, at + step) for at, step in steps if step == width or random.random() < 0.8 - 0.5 * (step > 1)]
    )
    susceptance = 10 ** random.uniform(2, 5, len(ends))
    susceptance[random.random(len(ends)) < random.choice([0, 0.05])] = np.nan
    load = random.uniform(50, 1000, areas) * random.uniform(0.85, 1.1, (hours, 1))
    capacity = load[0] * random.uniform(0.75, 1.55, areas) * random.uniform(0.8, 1.1, (hours, areas))
    limit = random.uniform(20, 200, len(ends)) * (random.random((hours, len(ends))) > 0.02)
    storage = random.uniform(10, 80, areas) * (random.random(areas) < 0.5 * with_stores)
    rounded = (each.round(1) for each in (load, capacity, storage))
    return Grid(*rounded, ends, susceptance, np.zeros(len(ends)), limit.round(1), bool(seed % 2))


def study_of(grid):
    names = [f"a{at}" for at in range(len(grid.storage))]
    ties = [
        Tie(
            name=at, from_area=names[a], to_area=names[b], admittance=None if np.isnan(y) else y / 100, forward_mw=limit
        )
        for at, ((a, b), y, limit) in enumerate(zip(grid.ends, grid.susceptance, grid.limit.T, strict=True))
    ]
    powers = zip(names, grid.storage, strict=True)
    return Study(
        areas=[Area(name=name, load_mw=load) for name, load in zip(names, grid.load.T, strict=True)],
        units=[Unit(name=name, area=name, capacity_mw=mw) for name, mw in zip(names, grid.capacity.T, strict=True)],
        ties=ties,
        stores=[
            Store(name=name, area=name, discharge_mw=mw, charge_mw=0, energy_mwh=1e4 * mw) for name, mw in powers if mw
        ],
        settings=Settings(loss_sharing=grid.loss_sharing),
    )


def stressed_case(path, study, hours, seed):
    """The study of a MATPOWER case under raised load and random outages, and its Grid straight from the matrices."""
    random, case = np.random.default_rng(seed), matpower.read_case(path)
    index = {number: at for at, number in enumerate(case.bus[:, 0])}
    gen_is_in = (random.random((hours, len(case.gen))) > 0.1) & (case.gen[:, 7] > 0)
    branch_is_in = (random.random((hours, len(case.branch))) > 0.01) & (case.branch[:, 10] > 0)
    demand = np.maximum(case.bus[:, 2], 0) + np.maximum(case.bus[:, 4], 0)
    capacity = np.tile(np.maximum(-case.bus[:, 2], 0) + np.maximum(-case.bus[:, 4], 0), (hours, 1))
    for gen, is_in in zip(case.gen, gen_is_in.T, strict=True):
        capacity[:, index[gen[0]]] += max(gen[8], 0) * is_in
        demand[index[gen[0]]] -= gen[9] * (gen[9] < 0 and gen[8] <= 0 and gen[7] > 0)
    scale = random.uniform(0.85, 1.05, hours) * capacity.sum(axis=1) / demand.sum()
    rating = np.where(case.branch[:, 5] > 0, case.branch[:, 5], 1e9)
    grid = Grid(
        load=np.outer(scale, demand).round(3),
        capacity=capacity,
        storage=np.zeros(len(demand)),
        ends=np.array([[index[number] for number in row] for row in case.branch[:, :2]]),
        susceptance=case.base_mva / (case.branch[:, 3] * np.where(case.branch[:, 8] != 0, case.branch[:, 8], 1)),
        shift=np.radians(case.branch[:, 9]),
        limit=rating * branch_is_in,
        loss_sharing=True,
    )

    def is_in(name, by_row):
        return by_row[:, int(name.split()[0][1:]) - 1] if name[1].isdigit() else 1

    units = [
        unit.replace(capacity_mw=unit.installed_mw * is_in(unit.name, gen_is_in), forced_outage_rate=0)
        for unit in study.units
    ]
    ties = [
        tie.replace(forward_mw=(tie.forward_mw or 1e9) * is_in(tie.name, branch_is_in), forced_outage_rate=0)
        for tie in study.ties
    ]
    areas = [area.replace(load_mw=area.peak_mw * scale) for area in study.areas]
    return study.replace(areas=areas, units=units, ties=ties), grid


class HourProgram:
    """Variables are generation, discharge, shed and angles by area, and then flows."""

    def __init__(self, grid, hour):
        load, capacity, limit = grid.load[hour], grid.capacity[hour], grid.limit[hour]
        count, ties = len(load), len(limit)
        leaving = sparse.csr_array(
            (np.tile([1.0, -1.0], ties), (np.repeat(np.arange(ties), 2), grid.ends.ravel())), (ties, count)
        )
        obeys = np.flatnonzero((limit > 0) & ~np.isnan(grid.susceptance))
        one, by_angle = sparse.eye_array(count), sparse.diags_array(grid.susceptance[obeys] / 1e3) @ leaving[obeys]
        blocks = [
            [one, one, one, None, -leaving.T],
            [None, None, None, by_angle, -sparse.eye_array(ties).tocsr()[obeys]],
        ]
        self.matrix = sparse.block_array(blocks)
        self.right = np.concatenate([load, grid.susceptance[obeys] * grid.shift[obeys]])
        self.sheddable = load if grid.loss_sharing else np.maximum(load - capacity - grid.storage, 0)
        least = np.zeros(count) if grid.loss_sharing else np.minimum(load, capacity)
        island = connected_components(abs(leaving[obeys]).T @ abs(leaving[obeys]))[1]
        widest_angle = np.full(count, np.inf)
        widest_angle[np.unique(island, return_index=True)[1]] = 0
        low = np.concatenate([least, np.zeros(2 * count), -widest_angle, -limit])
        high = np.concatenate([capacity, grid.storage, self.sheddable, widest_angle, limit])
        self.bounds, self.discharge, self.shed = (
            np.column_stack([low, high]),
            slice(count, 2 * count),
            slice(2 * count, 3 * count),
        )

    def minimise(self, part, cost):
        """The least cost of some variables. Those that then have a price stay where they are from now on."""
        costs = np.zeros(len(self.bounds))
        costs[part] = cost
        options = {"dual_feasibility_tolerance": 1e-10}
        found = linprog(
            costs, A_eq=self.matrix, b_eq=self.right, bounds=self.bounds, method="highs-ds", options=options
        )
        assert found.status == 0, found.message
        has_dual = np.abs(found.lower.marginals + found.upper.marginals) > 1e-7
        self.bounds[has_dual] = found.x[has_dual, None]
        return found.fun


def check(grid, answers):
    """Each answer is shed [hour, area] and total discharge [hour]. Returns the number of hours that lose load."""
    for hour in range(len(grid.load)):
        program = HourProgram(grid, hour)
        program.minimise(slice(program.discharge.start, program.shed.stop), np.repeat([0.05, 1], len(grid.storage)))
        least = program.minimise(program.shed, 1)
        discharge = program.minimise(program.discharge, 1) if grid.storage.any() and least > TOLERANCE_MW else None
        shed = answers[0][0][hour]
        for own_shed, own_discharge in answers:
            assert np.abs(own_shed[hour] - shed).max() <= TOLERANCE_MW, f"hour {hour}"
            assert not own_shed[hour].any() or discharge is None or abs(own_discharge[hour] - discharge) <= TOLERANCE_MW
        if abs(shed.sum() - least) > TOLERANCE_MW:  # areas that shed a negligible amount count as none
            assert 0 < least - shed.sum() <= TOLERANCE_MW * (program.sheddable[shed == 0] > 0).sum(), f"hour {hour}"
        elif shed.any():
            # A convex function is least where no allowed move lowers its tangent.
            slope = np.divide(shed, program.sheddable, out=np.zeros_like(shed), where=shed > 0)
            assert abs(program.minimise(program.shed, slope) - slope @ shed) <= TOLERANCE_MW, f"sharing in hour {hour}"
    return int(answers[0][0].any(axis=1).sum())


def answer_of(study, engine, solves_by_cvxpy=False):
    hours = study.shape[1]
    plan = replace(prepare(study, 1), audited_hours=hours, solves_by_cvxpy=solves_by_cvxpy)
    told = AuditSamples.of(plan.model, Engine(plan, engine)(0, 1).lost_samples)
    shed, discharge = np.zeros((hours, len(study.areas))), np.zeros(hours)
    shed[told.step.astype(int)], discharge[told.step.astype(int)] = told.shed_mw, told.output_mw.sum(axis=1)
    return shed, discharge


def check_mesh(areas, hours, seed, with_stores, engines=("compiled", "numpy"), with_cvxpy=False):
    grid = random_mesh(areas, hours, seed, with_stores)
    study = study_of(grid)
    return check(
        grid,
        [answer_of(study, engine) for engine in engines]
        + [answer_of(study, "compiled", True) for _ in range(with_cvxpy)],
    )


if __name__ == "__main__":
    for size, hours_each in ((30, 300), (60, 150), (134, 60), (250, 20), (500, 8)):
        engines = ("compiled", "numpy") if size < 100 else ("compiled",)  # NumPy would take many minutes
        lost = sum(check_mesh(size, hours_each, seed, stores, engines) for seed in (1, 2) for stores in (False, True))
        print(f"{size} areas: {4 * hours_each} hours agree, and {lost} of them lose load", flush=True)

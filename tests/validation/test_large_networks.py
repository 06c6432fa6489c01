"""Large networks against a separate formulation, on every engine and with cvxpy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from gpu_narp import load_study
from tests.checks import run
from tests.validation.hard_hours import answer_of, check, check_mesh, random_mesh, stressed_case, study_of


@pytest.mark.parametrize(("areas", "hours"), [(30, 30), (134, 4), (500, 1)])
@pytest.mark.parametrize(("seed", "with_stores"), [(1, False), (2, True)])
@pytest.mark.long
def test_hard_hours_of_meshes(areas, hours, seed, with_stores):
    assert check_mesh(areas, hours, seed, with_stores, with_cvxpy=True) > hours / 2


def test_the_check_would_see_shed_that_is_misplaced():
    grid = random_mesh(30, 1, 1, False)
    grid = grid._replace(limit=grid.limit * 1000, capacity=grid.capacity / 2)
    shed, discharge = answer_of(study_of(grid), "compiled")
    assert check(grid, [(shed, discharge)]) == 1
    shed[0, :2] += [1, -1]
    with pytest.raises(AssertionError, match="sharing"):
        check(grid, [(shed, discharge)])


CASES = {
    "24_ieee_rts": 20,
    "73_ieee_rts": 8,
    "89_pegase": 8,
    "118_ieee": 8,
    "240_pserc": 4,
    "300_ieee": 4,
    "1354_pegase": 1,
}


@pytest.mark.long_except("24_ieee_rts")
@pytest.mark.parametrize("name", [pytest.param(name, marks=[pytest.mark.long] * ("1354" in name)) for name in CASES])
def test_stressed_hours_of_pglib(data, cuda, name):
    path = data / "pglib" / f"pglib_opf_case{name}.m"
    study, grid = stressed_case(path, load_study(path), CASES[name], seed=1)
    with ThreadPoolExecutor(1) as apart:
        answers = [apart.submit(answer_of, study, engine).result() for engine in ("compiled", "numpy", "cuda")]
    assert check(grid, answers) > 0


def test_the_300_bus_case_sheds_what_matpower_does(data):
    study = load_study(data / "pglib" / "pglib_opf_case300_ieee.m")
    intact = study.replace(
        areas=[area.replace(load_mw=np.array([1.2 * area.peak_mw])) for area in study.areas],
        units=[unit.replace(capacity_mw=unit.installed_mw, forced_outage_rate=0) for unit in study.units],
        ties=[tie.replace(forced_outage_rate=0) for tie in study.ties],
    )
    assert run(intact, 1, audit=1).pool.eue.mean == pytest.approx(109.7, abs=0.05)

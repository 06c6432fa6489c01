"""The least EUE that any dispatch could reach: by hand, and as a check of the rule."""

import json
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import InputError, NarpError, foresight, save_study
from gpu_narp.analyses.perfect_foresight import program, years
from gpu_narp.analyses.perfect_foresight.foresight import ForesightAccumulator
from gpu_narp.simulation.runner import Compute, Run
from tests.by_hand import EMPTY, dam, flex, store, system, with_neighbour
from tests.checks import run
from tests.families import FAMILIES, over_foresight
from tests.mixed import mixed_study
from tests.systems import two_areas

HERE = {"backend": "cpu", "workers": 1}
LATE_PEAK = [10, *[0] * 200, 20]


@pytest.mark.parametrize(
    ("study", "by_rule", "least"),
    [
        (system([10, 20], store("Long", 10, 30, priority=1), store("Short", 10, 10)), 10, 0),
        (system(LATE_PEAK, store("Long", 10, 30, priority=1), store("Short", 10, 10)), 10, 0),
        (system([0, 0, 20], store("Full", 10, 100), EMPTY), 10, 0),
        (system([0, 20], store("Full", 10, 100), EMPTY.replace(charge_efficiency=0.5)), 10, 5),
        (system([10, 10, 10], store("Lake", 10, 20, minimum_level=0.25)), 15, 15),
        (system(np.full(48, 10), dam(20, 100, budget_period="day")), 280, 280),
        (system([0], dam(120, 9000), reserve_mw=130), 10, 10),
        (system([10, 10], flex(calls_per_year=0)), 20, 0),
        (system([10, 0], flex(payback_hours=1, energy_mwh=4)), 10, 6),
        (with_neighbour(system([30]), 10, 1).replace(stores=[store("S", 30, 99, "B")]), 20, 20),
    ],
)
def test_by_hand(study, by_rule, least):
    answer = foresight(study, **HERE)
    assert (answer.eue.mean, answer.eue_with_foresight.mean) == pytest.approx((by_rule, least), abs=1e-5)
    assert answer.difference.mean == pytest.approx(by_rule - least, abs=1e-5)


def test_it_has_the_outages_of_a_run_and_nothing_to_gain_without_stores():
    answer = foresight(two_areas(), years=7, seed=3, **HERE)
    assert answer.eue_with_foresight.mean == answer.eue.mean == pytest.approx(run(two_areas(), 7, 3).pool.eue.mean)


def simulated(study, skips_quiet_steps=True):
    return Run(ForesightAccumulator(study, 1, skips_quiet_steps), 2, Compute("cpu", 1)).finish()


@pytest.mark.long
@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_the_rule_never_beats_foresight(seed):
    accumulator = simulated(mixed_study(seed, days=2))
    assert (np.array(accumulator.least_mwh) <= accumulator.yearly("eue") + 0.05).all()  # shed of 0.01 MW counts as none


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(2, 30))])
def test_leaving_out_quiet_steps_changes_nothing(seed, monkeypatch):
    monkeypatch.setattr(years, "FIRST_PADDING_HOURS", 1)
    study = mixed_study(seed, days=5).with_load(0.8)
    assert simulated(study).least_mwh == pytest.approx(simulated(study, False).least_mwh, abs=1e-3)


def test_only_years_with_a_loss_are_solved_and_only_near_it(monkeypatch):
    solved, least_mwh = [], program.Program.least_mwh
    monkeypatch.setattr(
        program.Program, "least_mwh", lambda own, gaps: solved.append(own.steps) or least_mwh(own, gaps)
    )
    deficits = np.full((2, 2000), -5)
    deficits[1, 700] = 15
    assert foresight(system(deficits, store("S", 10, 20)), **HERE).eue_with_foresight.mean == pytest.approx(2.5)
    assert [steps.tolist() for steps in solved] == [list(range(700 - 24, 700 + 25))]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if "ample" in name else pytest.mark.long) for name in FAMILIES]
)
def test_the_rule_comes_close_to_foresight(name):
    assert 1 <= over_foresight(FAMILIES[name]) <= 1.25


def test_the_command_says_how_much_could_be_removed(cli):
    save_study(
        system([10, 30], store("Long", 10, 30, priority=1), store("Short", 10, 10), flex(hours_per_year=0, power=0)),
        "study",
    )
    printed = cli("foresight", "study", "--json", "--out", "out")
    answer = json.loads(printed.out)
    assert [answer[key]["mean"] for key in ("eue", "eue_with_foresight", "difference")] == pytest.approx([20, 10, 10])
    assert "at most 50.0% of the EUE" in printed.err and "leaves out limits on calls" in printed.err
    assert Path("out/foresight.html").exists()


def test_a_solver_failure_is_an_error_and_no_saving(monkeypatch):
    def fail(*_, **__):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    with pytest.raises(NarpError, match="No solver"):
        foresight(system([5], EMPTY), **HERE)


def test_a_run_that_beats_foresight_is_an_error(monkeypatch):
    monkeypatch.setattr(program.Program, "least_mwh", lambda *_: 6.0)
    with pytest.raises(NarpError, match="cannot be"):
        foresight(system([5], EMPTY), **HERE)


def test_daily_peaks_are_refused():
    with pytest.raises(InputError, match="every hour"):
        foresight(two_areas().with_settings(peak_hours_only=True))

"""Weather years take their turns, and the error is taken within them."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, Study, Tie, Unit, save_study
from gpu_narp.engines.engine import Engine
from gpu_narp.prepare import prepare
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import summarise
from tests.checks import agrees, run

HERE = {"backend": "cpu", "workers": 1}


def one_bad_year(count=40, steps=24, **settings):
    """The unit is out in a tenth of the hours. In the last weather year a second is needed, which is out in half."""
    load = np.full((count, steps), 10.0)
    load[:-1, 1:], load[-1] = 0, 150
    units = [
        Unit(name="U", area="A", capacity_mw=100, forced_outage_rate=0.1),
        Unit(
            name="V",
            area="A",
            capacity_mw=np.outer(np.arange(count) == count - 1, np.full(steps, 100.0)),
            forced_outage_rate=0.5,
        ),
    ]
    return Study(areas=[Area(name="A", load_mw=load)], units=units, settings=settings)


def test_means_are_weighted_and_errors_are_within_weather_years():
    weights = [0.7, 0.2, 0.1]
    study = one_bad_year(3, weather_weights=weights, reporting={"each_year": True})
    results = run(study, 200)
    for index in ("hlole", "eue"):
        strata = [np.array(results.annual[index])[at::3, -1] for at in range(3)]
        mean = np.dot(weights, [each.mean() for each in strata])
        error = np.sqrt(np.dot(np.square(weights), [each.var(ddof=1) / len(each) for each in strata]))
        assert (results.pool[index].mean, results.pool[index].stderr) == pytest.approx((mean, error))
        paired = gpu_narp.sweep(study, "load", [1], years=200, **HERE).points[0].pool[index]
        assert (paired.mean, paired.stderr) == pytest.approx((mean, error))
        for each, own in zip(results.weather_years, strata, strict=True):
            assert (each.years, each.pool[index].mean) == (len(own), pytest.approx(own.mean()))
            assert each.share_of_risk[index] == pytest.approx(each.weight * own.mean() / mean)
    eue, hlole = (np.array(results.annual[index])[:, -1] for index in ("eue", "hlole"))
    residuals = [(eue - results.pool.xlol_hourly.mean * hlole)[at::3] for at in range(3)]
    error = np.sqrt(np.dot(np.square(weights), [each.var(ddof=1) / len(each) for each in residuals]))
    assert results.pool.xlol_hourly.stderr == pytest.approx(error / results.pool.hlole.mean)


def test_everything_else_is_weighted_too():
    study = Study(
        areas=[Area(name="A", load_mw=[[0, 0], [0, 30], [50, 60]]), Area(name="B")],
        units=[Unit(name="U", area="B", capacity_mw=100)],
        ties=[Tie(name="T", from_area="B", to_area="A", forward_mw=10)],
        settings={"weather_weights": [0.9, 0.08, 0.02]},
    )
    results = run(study, 7)
    assert (results.pool.hlole.mean, results.pool.hlole.stderr) == pytest.approx((0.12, 0))
    assert results.pool.distributions["hlole"][:3] == pytest.approx([0.9, 0.08, 0.02])
    assert results.pool.eue_cvar.mean == pytest.approx((0.02 * 90 + 0.03 * 20) / 0.05)
    assert results.risk.hlole_by_month_and_hour[0][:2] == pytest.approx([0.02, 0.1])
    assert results.risk.hlole_by_week[0].mean == results.study.ties["T"].binding_hours[0] == pytest.approx(0.12)


@pytest.mark.long
def test_a_run_waits_for_its_bad_year_and_covers_as_it_claims():
    study = one_bad_year(convergence={"index": "eue", "tolerance": 0.1})
    truth = gpu_narp.exact(study).pool["eue"].mean
    runs = [run(study, seed=seed) for seed in range(100)]
    assert all(each.converged and each.years % 40 == 0 for each in runs)
    assert sum(low <= truth <= high for low, high in (each.pool.eue.interval for each in runs)) >= 89  # 1% has fewer


def test_a_run_that_misses_weather_years_says_so(caplog):
    results = run(one_bad_year(steps=8760, count=4), 3)
    assert not results.converged and results.verdict.pool == "open" and "only 3 of the 4 weather years" in caplog.text
    agrees(results.pool.hlole, 0.1, 0.2)


def test_batches_change_neither_the_sums_nor_the_stop():
    study = one_bad_year(7, convergence={"tolerance": 0.02})
    plan, whole = prepare(study, 1), run(study)
    accumulator = Accumulator(study, plan, has_details=True, has_breakdowns=True)
    engine = Engine(accumulator.plan, "compiled")
    while accumulator.years % 7 or not accumulator.is_converged:
        accumulator.add(engine(accumulator.years, 1 + accumulator.years % 11), stop_when_converged=True)
    assert summarise(accumulator, 1) == whole


def test_a_run_resumes_in_the_middle_of_a_round(tmp_path, no_html):
    run(one_bad_year(7), 10, out=tmp_path)
    assert run(one_bad_year(7), 33, out=tmp_path, resume=True) == run(one_bad_year(7), 33)


@pytest.mark.long
def test_each_weather_year_is_reported(cli):
    save_study(one_bad_year(3), "study")
    assert "Share of EUE" in cli("run", "study", "--years", 30, "--audit", 0, "--out", "out").out
    saved = json.loads(Path("out/results.json").read_text())["weather_years"]
    assert [each["name"] for each in saved] == ["1", "2", "3"] and saved[2]["share_of_risk"]["eue"] > 0.99
    table = gpu_narp.load_results("out").to_frame("weather_years")
    assert table.query("area == 'Pool' and index == 'eue'").share_of_risk.sum() == pytest.approx(1)
    assert 'alt="Weather years"' in Path("out/report.html").read_text() and Path("out/weather_years.csv").exists()

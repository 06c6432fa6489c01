"""Control variates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import Area, InputError, Study, Tie, Unit, exact, load_study
from gpu_narp.engines.engine import Engine
from gpu_narp.prepare import prepare
from gpu_narp.prepare.controls import prepare_controls
from gpu_narp.statistics.control_values import ControlValues
from tests.checks import agrees, on_every_engine, run
from tests.systems import CASES, every_feature, random_study, two_areas, with_winter_features


def reduced(study, *arguments, **options):
    return run(study, *arguments, reduce_variance=True, **options)


def chain(steps, outage_rate):
    """Two units serve B through C. The first tie has a profile of rates, so the controls miss its outages."""
    load = np.full(steps, 50.0)
    return Study(
        areas=[Area(name="A"), Area(name="B", load_mw=load), Area(name="C")],
        units=[Unit(name=name, area="A", capacity_mw=40, forced_outage_rate=outage_rate) for name in "UV"],
        ties=[
            Tie(
                name="AC",
                from_area="A",
                to_area="C",
                forward_mw=99,
                mttr_hours=1,
                forced_outage_rate=np.full(steps, outage_rate / 2),
            ),
            Tie(name="CB", from_area="C", to_area="B", forward_mw=99),
        ],
    )


def chain_indices(steps, rate):
    cut = rate / 2
    lost = {"hlole": 1 - (1 - rate) ** 2, "eue": 10 * 2 * rate * (1 - rate) + 50 * rate**2}
    return {"hlole": steps * (cut + (1 - cut) * lost["hlole"]), "eue": steps * (50 * cut + (1 - cut) * lost["eue"])}


@pytest.mark.long
def test_a_cut_that_explains_every_loss_gives_the_exact_answer(cuda):
    results = on_every_engine(two_areas(), 50, reduce_variance=True)
    for place in (results.pool, results.pool.by_cause["transmission"], results.areas["East"]):
        assert (place.hlole.mean, place.eue.mean) == pytest.approx((20, 400))
    assert results.areas["West"].eue.mean == 0 and results.variance_reduction.gain["eue"] > 100


def test_distributions_and_events_are_those_of_the_plain_years():
    plain, results = run("five-area", 1500), reduced("five-area", 1500)
    assert (results.events, results.risk) == (plain.events, plain.risk)
    for field in ("distributions", "percentiles", "eue_cvar", "events", "xlol_hourly"):
        assert getattr(results.pool, field) == getattr(plain.pool, field)
    assert results.variance_reduction.plain["eue"] == plain.pool.eue and results.variance_reduction.gain["eue"] > 4
    agrees(results.pool.eue, 246.1, 0.8)
    assert sum(area.eue.mean for area in results.areas.values()) == pytest.approx(results.pool.eue.mean)
    assert sum(cause.eue.mean for cause in results.pool.by_cause.values()) == pytest.approx(results.pool.eue.mean)


@pytest.mark.long
def test_convergence_tests_the_reduced_error_however_the_run_is_cut(no_html, tmp_path):
    study = load_study("five-area").with_settings(reduce_variance=True, convergence={"index": "eue", "tolerance": 0.02})
    whole = run(study)
    assert whole.converged and whole.variance_reduction.plain["eue"].stderr > 0.04 * whole.pool.eue.mean
    assert whole.convergence.relative_error == pytest.approx(whole.pool.eue.stderr / whole.pool.eue.mean)
    run(study, 37, out=tmp_path)
    assert run(study, out=tmp_path, resume=True) == whole
    assert run(study, whole.years + 99, out=tmp_path, resume=True) == run(study, whole.years + 99)
    with pytest.raises(InputError, match="began with --reduce-variance"):
        run(study.with_settings(reduce_variance=False), out=tmp_path, resume=True)


def test_where_it_cannot_help_it_says_so(cli):
    unit = Unit(name="U", area="A", capacity_mw=5, mttf_hours=9, mttr_hours=3, weibull_shape=2)
    study = Study(areas=[Area(name="A", load_mw=np.ones(50))], units=[unit])
    results = reduced(study, 40)
    assert results.pool == run(study, 40).pool and not results.variance_reduction.is_used
    assert "divide the pool's variance" in cli("run", "rts79", "--reduce-variance", "--audit", 0).out


def control_errors(study, years):
    """How many standard errors each control's mean over simulated years is from the one by convolution."""
    plan = prepare(study, 3)
    if (controls := prepare_controls(study, plan)) is None:
        return np.zeros(1)
    values = ControlValues(controls).by_year(Engine(plan, "compiled").record(0, years))
    differences = values - controls.mean[np.arange(years) % len(controls.mean)]
    is_met = (values > 0).sum(axis=0) >= 20
    return np.abs(differences.mean(axis=0))[is_met] / (differences.std(axis=0)[is_met] / years**0.5 + 1e-7)


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=12)
def test_the_controls_have_the_means_that_convolution_gives(seed):
    study = random_study(seed, steps=12)
    assert control_errors(with_winter_features(study, seed) if seed % 2 else study, 400).max(initial=0) < 5


@pytest.mark.parametrize("build", [every_feature, lambda: load_study(CASES / "exact" / "everything")])
def test_so_have_those_of_studies_with_everything(build):
    assert control_errors(build(), 60).max(initial=0) < 5


def test_one_area_gets_its_exact_indices():
    expected, pool = exact("rts79").pool, reduced("rts79", 30).pool
    assert [pool[name].mean for name in ("hlole", "eue", "lole")] == pytest.approx(
        [expected[name].mean for name in ("hlole", "eue", "lole")], rel=1e-4
    )


@pytest.mark.long
@pytest.mark.parametrize(("years", "steps", "rate"), [(200, 100, 0.02), (30, 20, 0.004), (10, 20, 0.002)])
def test_the_interval_covers_the_exact_value_and_the_mean_is_not_biased(years, steps, rate):
    runs = [reduced(chain(steps, rate), years, seed).pool for seed in range(200)]
    for name, expected in chain_indices(steps, rate).items():
        means, (low, high) = (
            np.array([pool[name].mean for pool in runs]),
            np.transpose([pool[name].interval for pool in runs]),
        )
        assert abs(means.mean() - expected) < 4 * means.std() / 200**0.5
        assert ((low <= expected) & (expected <= high)).sum() >= 182  # 95%, less 2.6 standard errors

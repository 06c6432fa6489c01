"""Indices, their errors, the convergence rule, and systems at the edges."""

from statistics import NormalDist

import numpy as np
import pytest

from gpu_narp import Area, Contract, Convergence, Estimate, Settings, Study, Tie, Unit, load_study
from tests.checks import agrees, run
from tests.systems import first_weeks, two_areas


def with_rule(study, **rule):
    return study.with_settings(convergence=Convergence(**rule), reporting={"each_year": True})


@pytest.mark.parametrize(("index", "area", "column"), [("hlole", None, -1), ("eue", "East", 1), ("lole", None, -1)])
def test_the_run_ends_with_the_first_year_that_meets_the_rule(index, area, column):
    study = with_rule(two_areas(steps=24), index=index, area=area, tolerance=0.04)
    results = run(study)
    values = np.array(run(study, results.years + 50).annual[index])[:, column]
    meets = [n for n in range(30, len(values)) if values[:n].std(ddof=1) / n**0.5 < 0.04 * values[:n].mean()]
    assert results.converged and results.years == meets[0] > 30
    assert results.pool[index].stderr == pytest.approx(Estimate.of(values[: meets[0]]).stderr)


def test_convergence_can_go_by_the_level_with_no_error():
    base = two_areas(50, steps=24)
    study = base.replace(areas=[base.areas[0], base.areas[1].replace(forecast_uncertainty_pct=10)])
    assert run(with_rule(study, max_years=500, tolerance=0.05)).converged
    unweighted = run(with_rule(study, weighted=False, max_years=500, tolerance=0.05))
    assert not unweighted.converged and unweighted.years == 500
    pool = unweighted.pool
    assert [level.z for level in pool.by_level] == [2.5, 1, 0, -1, -2.5]
    assert pool.eue.mean == pytest.approx(sum(level.weight * level.eue.mean for level in pool.by_level))
    assert pool.distributions["hlole"][0] == 1


def test_a_system_that_never_loses_load_reports_a_bound(caplog):
    results = run(with_rule(two_areas(60), max_years=300))
    assert (results.converged, results.years, results.pool.eue.mean) == (False, 300, 0)
    assert results.convergence.upper_bound == pytest.approx(3 / 300, rel=0.01) and "upper bound" in caplog.text


def test_rare_losses_do_not_converge_early():
    study = Study(
        areas=[Area(name="A", load_mw=[1])], units=[Unit(name="U", area="A", capacity_mw=2, forced_outage_rate=0.001)]
    )
    results = run(with_rule(study, tolerance=0.3))
    assert (
        not np.any(results.annual["hlole"][:30]) and results.converged and results.pool.hlole.mean * results.years > 10
    )


def test_chronological_indices_by_hand():
    load = np.zeros(24 * 40)
    load[[5, 6, 7, 23, 24, 24 * 35 + 3]] = [10, 20, 30, 40, 50, 60]
    results = run(Study(areas=[Area(name="A", load_mw=load), Area(name="Empty")]))
    pool = results.pool
    assert results.converged and results.years == 30 and pool.eue.stderr == 0
    assert [pool[name].mean for name in ("hlole", "eue", "lole", "loss_days", "events")] == [6, 210, 3, 3, 3]
    assert [pool[name].mean for name in ("event_duration", "event_size", "xlol_hourly", "xlol_peak", "eue_ppm")] == [
        2,
        70,
        35,
        50,
        pytest.approx(1e6),
    ]
    assert (results.risk.eue_by_month_and_hour[0][23], results.risk.eue_by_month_and_hour[1][3]) == (40, 60)
    assert pool.distributions["hlole"][6] == pool.distributions["eue"][4] == 1 and len(pool.distributions["eue"]) == 22
    assert results.areas["Empty"].eue_ppm.mean == 0


def test_cvar_and_ratios_match_the_yearly_values():
    results = run(with_rule(load_study("rts79")), 2000)
    eue, hlole = (np.array(results.annual[index])[:, -1] for index in ("eue", "hlole"))
    assert results.pool.eue_cvar.mean == pytest.approx(np.sort(eue)[-100:].mean(), rel=1e-3)
    random = np.random.default_rng(1)
    resampled = [np.sort(random.choice(eue, len(eue)))[-100:].mean() for _ in range(1000)]
    assert results.pool.eue_cvar.stderr == pytest.approx(np.std(resampled), rel=0.1)
    ratio = Estimate.of_ratio(eue, hlole)
    assert (results.pool.xlol_hourly.mean, results.pool.xlol_hourly.stderr) == pytest.approx((ratio.mean, ratio.stderr))


@pytest.mark.parametrize(
    ("mean", "stderr", "text"),
    [(1.8444, 0.0123, "1.844 ± 0.012"), (244.81, 5.2, "245 ± 5"), (26412, 1130, "26,400 ± 1,100"), (0, 0, "0")],
)
def test_an_estimate_prints_only_its_significant_digits(mean, stderr, text):
    assert str(Estimate(mean=mean, stderr=stderr, unit="MW")) == f"{text} MW"


def test_the_interval_holds_95_percent_of_a_normal_error():
    low, high = Estimate(mean=10, stderr=2).interval
    assert (NormalDist(10, 2).cdf(low), NormalDist(10, 2).cdf(high)) == pytest.approx((0.025, 0.975), abs=1e-6)


@pytest.mark.parametrize(("first", "last", "days"), [(2, 4, 3), (3, 3, 1), (2, None, 5), (1, 6, 6)])
def test_a_contract_holds_from_its_first_day_to_its_last(first, last, days):
    """The exporter has nothing to spare, so it sheds what it must deliver."""
    study = Study(
        areas=[Area(name=name, load_mw=np.full(6 * 24, 10.0)) for name in "AB"],
        units=[Unit(name="U", area="A", capacity_mw=10)],
        ties=[Tie(name="T", from_area="A", to_area="B")],
        contracts=[Contract(from_area="A", to_area="B", power_mw=4, first_day=first, last_day=last)],
    )
    assert run(study, 1).areas["A"].eue.mean == pytest.approx(4 * 24 * days)


@pytest.mark.parametrize(("load", "hours"), [(100, 0), (100.01, 0), (100.011, 1)])
def test_a_hundredth_of_a_megawatt_is_no_loss(load, hours):
    study = Study(areas=[Area(name="A", load_mw=[load])], units=[Unit(name="U", area="A", capacity_mw=100)])
    assert run(study, 1).pool.hlole.mean == hours


def edges():
    base = two_areas()
    west, east = base.areas
    link = base.ties[0]
    yield "no ties", base.replace(ties=[]), 1000
    yield "every tie open", base.replace(ties=[link.replace(forced_outage_rate=1)]), 1000
    yield "no units", base.replace(units=base.units[:1]), 2000
    yield "no load", base.replace(areas=[west.replace(load_mw=0), east]), 400
    yield (
        "nothing at all",
        base.replace(units=[], areas=[west.replace(load_mw=np.zeros(9)), east.replace(load_mw=0)]),
        0,
    )
    yield (
        "always out",
        base.replace(units=[base.units[0], base.units[1].replace(forced_outage_rate=1, mttr_hours=5)]),
        2000,
    )
    tiny = [Unit(name=at, area="East", capacity_mw=0.3, forced_outage_rate=0.5) for at in range(10)]
    yield (
        "0.3 MW beside 1,300 MW",
        base.replace(units=[base.units[0], base.units[1].replace(capacity_mw=1300), *tiny]),
        20 * 18.5,
    )
    yield (
        "3,000 GW",
        base.with_load(20_000).replace(
            units=[unit.replace(capacity_mw=unit.capacity_mw * 20_000) for unit in base.units],
            ties=[link.replace(forward_mw=600_000)],
        ),
        400 * 20_000,
    )
    weak = Tie(name="Weak", from_area="West", to_area="East", admittance=1e-3, forward_mw=1e-5 * 100)
    strong = link.replace(admittance=1e3, forward_mw=30)
    yield "admittances a million apart", base.replace(ties=[strong, weak]), 400


@pytest.mark.parametrize("loss_sharing", [False, True])
@pytest.mark.parametrize(("study", "eue"), [pytest.param(study, eue, id=name) for name, study, eue in edges()])
def test_systems_at_the_edges(study, eue, loss_sharing):
    results = run(study.replace(settings=Settings(loss_sharing=loss_sharing)), 200)
    agrees(results.pool.eue, eue)
    assert "NaN" not in results.to_json()


def test_a_season_ends_with_the_week_that_is_named():
    unit = Unit(name="U", area="A", seasonal_capacity_mw=(9, 10, 8, 10))
    settings = Settings(step_minutes=7 * 1440, season_end_weeks=(2, 5, 6))
    risk = run(Study(areas=[Area(name="A", load_mw=np.full(52, 10))], units=[unit], settings=settings), 1).risk
    assert [week for week, hlole in enumerate(risk.hlole_by_week, 1) if hlole.mean] == [1, 2, 6]


def test_risk_and_binding_are_in_hours_whatever_the_step():
    results = run(two_areas().with_settings(step_minutes=15), 20)
    hlole, eue = results.pool.hlole.mean, results.pool.eue.mean
    assert (
        np.sum(results.risk.hlole_by_month_and_hour)
        == results.study.ties["Link"].binding_hours[0]
        == pytest.approx(hlole)
    )
    assert (np.sum(results.risk.eue_by_month_and_hour), results.risk.hlole_by_week[0].mean) == pytest.approx(
        (eue, hlole)
    )


def test_cvar_of_small_losses_and_years_counted_from_one():
    unit = Unit(name="U", area="A", capacity_mw=1, forced_outage_rate=0.3)
    results = run(with_rule(Study(areas=[Area(name="A", load_mw=[0.02, 0.04, 0.08, 0.16])], units=[unit])), 400)
    years = results.to_frame("years").query("area == 'Pool'")
    assert results.pool.eue_cvar.mean == pytest.approx(years.eue.nlargest(20).mean())
    assert list(years.year) == list(range(1, 401))


def test_one_year_is_its_own_error():
    assert Estimate.of(np.array([-3.0])).stderr == 3


def test_short_hours_are_counted_alike_with_and_without_loss_sharing():
    """Some area is short in half the hours for certain, and in the rest by chance."""
    study = first_weeks("five-area", 1.2)
    study = study.replace(
        areas=[*study.areas, Area(name="Town", load_mw=np.arange(336) // 12 % 2)],
        ties=[*study.ties, Tie(name="Spur", from_area="A1", to_area="Town", admittance=1)],
    )
    shared, unshared = (run(study.with_settings(loss_sharing=shares), 100).hours.short for shares in (True, False))
    assert shared == unshared > 100 * 168

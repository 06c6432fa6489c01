"""The peak hour, the index that a system is judged by, and how much evidence a verdict needs."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, DemandResponse, Store, Study, Tie, Unit, load_study, save_study
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.expected_output import outage_rate
from gpu_narp.reports.narp_text import narp_report
from gpu_narp.results.verdict import judge
from tests.checks import on_every_engine, run
from tests.systems import two_areas

HERE = {"backend": "cpu", "workers": 1}


def every_day(by_hour, otherwise, days=365):
    return np.tile([by_hour.get(hour, otherwise) for hour in range(24)], days).astype(float)


def sunny(days=365):
    """The sun covers the noon peak, and three hours of each evening lack 10 MW."""
    return Study(
        areas=[Area(name="A", load_mw=every_day({12: 140, 18: 110, 19: 110, 20: 110}, 80, days))],
        units=[
            Unit(name="Gas", area="A", capacity_mw=100),
            Unit(name="Sun", area="A", capacity_mw=every_day({12: 60}, 0, days)),
        ],
    )


def test_the_peak_hour_is_that_of_net_load_unless_the_study_says_gross():
    assert on_every_engine(sunny(3), 1, ["cpu"]).pool.lole.mean == gpu_narp.exact(sunny(3)).pool["lole"].mean == 3
    gross = sunny().with_settings(peak_hour="gross")
    results = run(gross, 2)
    assert results.pool.lole.mean == gpu_narp.exact(gross).pool["lole"].mean == 0
    assert (results.verdict.index, results.verdict.pool) == ("loss_days", "missed")
    assert gpu_narp.exact(gross).pool["daily_highest_lolp"].mean == 365
    answer = gpu_narp.firm_capacity(gross, years=2, **HERE)
    assert (answer.index, answer.firm_mw.mean) == ("loss_days", pytest.approx(10, abs=0.05))


def test_the_net_peak_goes_by_expected_output_and_may_be_below_zero():
    units = [
        Unit(
            name="Wind", area="A", capacity_mw=[100, 0, 100], forced_outage_rate=0.5, derated_rate=0.2, derating_pct=50
        )
    ]
    for load, lole in (([45, 6, 0], 1), ([47, 6, 0], 0.5)):
        assert gpu_narp.exact(Study(areas=[Area(name="A", load_mw=load)], units=units)).pool["lole"].mean == lole
    windy = Study(areas=[Area(name="A", load_mw=[10, 20])], units=[units[0].replace(capacity_mw=[100, 90])])
    assert gpu_narp.exact(windy).pool["lole"].mean == 0.5


def test_outages_with_duration_lag_behind_their_rate():
    unit = Unit(name="U", area="A", capacity_mw=1, failure_probability=[0, 0.5, 0.5, 0, 0], repair_probability=0.2)
    calendar = Calendar.of(Study(areas=[Area(name="A")], units=[unit]))
    assert outage_rate(unit, calendar) == pytest.approx([0, 0.5, 0.65, 0.52, 0.416])


def with_battery():
    """The battery covers the peak hour, and the next lacks 10 MW."""
    return Study(
        areas=[Area(name="A", load_mw=every_day({18: 130, 19: 110}, 50))],
        units=[Unit(name="Gas", area="A", capacity_mw=100)],
        stores=[Store(name="Cell", area="A", discharge_mw=30, energy_mwh=30)],
    )


def test_a_system_with_storage_is_judged_by_loss_days_unless_it_says_otherwise(cli):
    save_study(with_battery(), "study")
    assert json.loads(cli("run", "study", "--years", 2, "--audit", 0, "--json").out)["verdict"] == {
        "index": "loss_days",
        "criterion_days": 0.1,
        "pool": "missed",
        "areas": {"A": "missed"},
    }
    printed = cli("run", "study", "--years", 2, "--audit", 0).out
    assert (
        "does not meet the criterion of 0.1 days a year, judged by loss days" in printed
        and "Loss days, d/yr" in printed
    )
    answer = gpu_narp.firm_capacity("study", years=2, **HERE)
    assert (answer.index, answer.firm_mw.mean) == ("loss_days", pytest.approx(5, abs=0.05))
    by_lole = with_battery().with_settings(reporting={"criterion_index": "lole"})
    assert (run(by_lole, 2).verdict.index, run(by_lole, 2).verdict.pool) == ("lole", "met")
    assert gpu_narp.firm_capacity(by_lole, years=2, **HERE).index == "lole"


def test_loss_days_can_be_chosen_anywhere():
    study = two_areas(steps=48).with_settings(convergence={"index": "loss_days"}, reporting={"each_year": True})
    results = run(study)
    assert results.converged and results.convergence.index == "loss_days"
    assert np.mean(results.annual["loss_days"], axis=0)[-1] == pytest.approx(results.pool.loss_days.mean)
    assert gpu_narp.capacity_credit(with_battery(), "Gas", index="loss_days", years=2, **HERE).index == "loss_days"
    assert gpu_narp.compare(sunny(2), sunny(2).with_load(0.5), years=2, **HERE).pool["loss_days"].difference.mean == -2


def test_loss_days_are_shown_when_outages_have_durations(cli):
    assert "Loss days" in cli("run", "rts79", "--years", 5, "--audit", 0).out
    assert "Loss days" not in cli("run", "five-area", "--years", 50, "--audit", 0).out


def test_each_area_has_its_own_verdict():
    results = run(two_areas(steps=8760), 40)
    assert (results.verdict.index, results.verdict.areas) == ("lole", {"West": "met", "East": "missed"})
    assert run(two_areas(steps=8760), 30).verdict.areas["West"] == "open"


def test_a_short_run_with_no_loss_is_no_evidence_where_losses_cluster():
    safe = load_study("solar-wind-battery").with_load(0.5)
    results = run(safe, 40)
    assert results.pool.loss_days.mean == 0 and results.verdict.pool == "open"
    assert run(safe, 600).verdict.pool == "met"


def rare_long_outages(days_a_year):
    """One unit serves the load, and an outage lasts ten days."""
    unit = Unit(name="U", area="A", capacity_mw=2, forced_outage_rate=days_a_year / 365, mttr_hours=240)
    return Study(areas=[Area(name="A", load_mw=np.ones(365))], units=[unit], settings={"step_minutes": 1440})


@pytest.mark.long
@pytest.mark.parametrize(
    "years", [40, pytest.param(400, marks=pytest.mark.long), pytest.param(4000, marks=pytest.mark.long)]
)
def test_verdicts_are_wrong_no_more_often_than_they_claim(years):
    """Each system is only just on its side of the criterion, where a wrong verdict is likeliest."""
    for days, wrong in ((0.101, "met"), (0.099, "missed")):
        findings = [run(rare_long_outages(days), years, seed).verdict.pool for seed in range(80)]
        assert findings.count(wrong) <= 5  # 2.5% claims 2, and more than 5 has a chance of 1.5%


def test_enough_years_settle_a_verdict():
    assert [run(rare_long_outages(days), 20_000).verdict.pool for days in (0.05, 0.2)] == ["met", "missed"]


@pytest.mark.long
@pytest.mark.parametrize("years", [60, 600])
def test_the_interval_of_a_rare_index_covers_as_it_claims(years):
    unit = Unit(name="U", area="A", capacity_mw=100, forced_outage_rate=0.01)
    study = Study(areas=[Area(name="A", load_mw=np.arange(1.0, 11) ** 2)], units=[unit])
    intervals = [run(study, years, seed).pool.eue.interval for seed in range(200)]
    assert min(low for low, _ in intervals) >= 0
    assert sum(low <= 3.85 <= high for low, high in intervals) >= 183  # 95% claims 190; fewer has a chance of 1%


@pytest.mark.long
def test_a_week_is_not_called_a_year(cli):
    save_study(week := sunny(7), "week")
    results = run(week, 2)
    assert results.verdict is None and str(results.pool.hlole) == "21 h per 168 hours"
    outputs = [
        cli("run", "week", "--years", 2, "--audit", 0, "--out", "out").out,
        Path("out/report.html").read_text(),
        Path("out/indices.csv").read_text(),
        narp_report(results, week),
        cli("exact", "week").out,
        cli("sweep", "week", "--values", 1, "--years", 2).out,
        cli("firm-capacity", "week", "--years", 2).out,
    ]
    assert all("per 168 hours" in text.lower() and "/yr" not in text.lower() for text in outputs)


def test_a_study_of_whole_years_is_judged_by_their_sum():
    load = np.zeros(730)
    load[5] = 1
    study = Study(areas=[Area(name="A", load_mw=load)], settings={"step_minutes": 1440})
    results = run(study, 2)
    assert results.pool.lole.unit == "d per 17,520 hours"
    assert [judge(results, days).pool for days in (0.49, 0.5)] == ["missed", "met"]


def test_a_run_that_lacks_only_years_says_so(caplog):
    run(two_areas(steps=8760), 10)
    assert "minimum of 30 years" in caplog.text


def test_the_reserve_at_the_net_peak_counts_what_is_there_then():
    store = Store(name="S", area="A", discharge_mw=21, energy_mwh=21)
    summary = run(sunny(1).replace(stores=[store]), 1).study
    assert summary.areas["A"].reserve_pct == pytest.approx(100 * (160 / 140 - 1))
    assert summary.areas["A"].net_peak_reserve_pct == summary.pool_net_peak_reserve_pct == pytest.approx(10)
    assert gpu_narp.firm_capacity(sunny(), years=2, **HERE).net_peak_reserve_pct.mean == pytest.approx(0, abs=0.05)


def borrowing(load, tie_mw=None, **fields):
    """A has 100 MW. B, if there is a tie to it, has 20 MW to spare."""
    response = DemandResponse(name="D", area="A", **{"power_mw": 40, "energy_mwh": 400, "payback_hours": 3} | fields)
    study = Study(
        areas=[Area(name="A", load_mw=load)],
        units=[Unit(name="U", area="A", capacity_mw=100)],
        demand_response=[response],
    )
    if tie_mw is None:
        return study
    return study.replace(
        areas=[*study.areas, Area(name="B")],
        units=[*study.units, Unit(name="V", area="B", capacity_mw=20)],
        ties=[Tie(name="T", from_area="B", to_area="A", forward_mw=tie_mw)],
    )


def test_unpaid_debt_has_the_cause_of_its_borrowing_and_stays_out_of_xlol(cuda):
    pool = on_every_engine(borrowing([130, 145, 100, 100]), 1).pool
    assert [pool[name].mean for name in ("eue", "unrepaid", "hlole", "xlol_hourly")] == [75, 70, 2, 5]
    assert (pool.by_cause["generation"].hlole.mean, pool.by_cause["transmission"].eue.mean) == (2, 0)
    # 30 MWh are borrowed for lack of generation and 10 for lack of a tie. Half is repaid.
    pool = on_every_engine(borrowing([130, 110, 80, 100], tie_mw=0), 1).pool
    by_cause = [(own.unrepaid.mean, own.hlole.mean) for own in pool.by_cause.values()]
    assert by_cause == [(15, 1), (5, 0)] and pool.xlol_hourly.mean == 0
    assert run(two_areas(), 1).pool.unrepaid is None


def test_a_debt_that_falls_due_in_an_hour_with_shed_adds_no_hour():
    results = on_every_engine(borrowing([110, 100, 100, 150]), 1, ["cpu"])
    assert [results.pool[name].mean for name in ("eue", "unrepaid", "hlole", "events")] == [60, 50, 1, 1]
    assert np.sum(results.risk.eue_by_month_and_hour) == 60


def test_the_two_rules_of_debt_that_differ_from_pras_are_as_the_manual_says():
    assert run(borrowing([130, 100, 100, 100], borrow_efficiency=0.8), 1).pool.eue.mean == pytest.approx(37.5)
    assert run(borrowing([100, 130]), 1).pool.eue.mean == 0

"""What a manager reads: the verdicts, the fleet, the histograms, the joined report and the workbook."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_narp
from gpu_narp import Area, Criteria, Settings, Study, Unit
from gpu_narp.reports.html import html_report
from gpu_narp.reports.saved_answers import ANSWERS
from gpu_narp.statistics.histograms import FINE_BINS, fine_bin, histogram
from tests.checks import run
from tests.systems import STORED, two_areas
from tests.unit.analyses.test_coverage import ANSWERS as ANSWERS_OF_FUNCTIONS

HERE = {"backend": "cpu", "workers": 1}


def yearly(rate, repair_hours=None, **settings):
    """A day is lost whenever the village's unit is out on the one day with load."""
    load = np.append(10, np.zeros(364))
    return Study(
        areas=[Area(name="City", load_mw=1000), Area(name="Village", load_mw=load)],
        units=[
            Unit(name="C", area="City", kind="nuclear", capacity_mw=1000),
            Unit(name="V", area="Village", capacity_mw=10, forced_outage_rate=rate, mttr_hours=repair_hours),
        ],
        settings=Settings(step_minutes=1440, **settings),
    )


def test_a_criterion_that_an_area_misses_is_not_shown_as_met():
    results = run(yearly(0.05, criteria=Criteria(eue_ppm=100)), 2000)
    days, energy = results.verdict_rows()
    assert (days.finding, days.missed_in, days.doubt) == ("met", "", "") and str(results.pool.lole) in days.sentence
    assert days.interval[0] < 0.05 < days.interval[1] < 0.1
    assert (energy.pool, energy.finding, energy.missed_in) == ("met", "missed", "Village")
    assert re.findall(r'class="verdict (\w+)"', html_report(results)) == ["met", "missed"]
    assert results.to_frame("criteria").query("area == 'Pool'")["index"].tolist() == ["lole", "eue_ppm"]


@pytest.mark.parametrize(
    ("study", "reason"),
    [(yearly(0.004, 24 * 30), "one bad spell can bring 31 loss days"), (yearly(0.07), "within its error")],
)
def test_an_open_verdict_says_why_and_the_years_that_it_names_do(study, reason):
    (row,) = run(study, 100).verdict_rows()
    assert row.finding == "open" and reason in row.doubt
    years = max(int(own.replace(",", "")) for own in re.findall(r"About ([\d,]+) years would do", row.doubt))
    assert years > 100 and run(study, 4 * years).verdict_rows()[0].finding == "met"


def test_a_comparison_says_whether_the_variant_meets_the_criterion():
    answer = gpu_narp.compare(yearly(0.3), yearly(0.01), years=1000, **HERE)
    assert (answer.verdicts_before[0].finding, answer.verdicts_after[0].finding) == ("missed", "met")
    assert answer.notes[-1].startswith("After the change: The pool meets")


def test_the_fleet_by_kind():
    study = gpu_narp.load_study("solar-wind-battery")
    fleet = gpu_narp.maintenance_schedule(study).study.fleet
    assert (fleet["nuclear"].count, fleet["solar"].installed_mw, fleet["battery"].energy_mwh) == (2, 400, 600)
    assert fleet["wind"].capacity_factor_pct == pytest.approx(study.units[-2].capacity_mw.mean() / 5)
    unnamed = study.replace(units=[unit.replace(kind=None) for unit in study.units])
    assert gpu_narp.maintenance_schedule(unnamed).study.fleet["units with a profile"].installed_mw == 900


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=60), st.sampled_from([0.25, 1, 7.3]))
def test_bins_from_the_data_hold_what_a_histogram_of_the_years_does(counts, unit):
    values = np.array(counts) * unit
    own = histogram(np.bincount(fine_bin(values), minlength=FINE_BINS) / (2 * len(values)), 0.0)
    expected = np.bincount(np.minimum(values / own.bin_width * (1 + 1e-9), 20).astype(int)) / (2 * len(values))
    assert own.shares == pytest.approx(expected) and own.none == pytest.approx(0.5)
    assert not own.is_last_open or own.shares[-1] <= 0.05 / 2 + 1e-9


def test_a_run_has_both_kinds_of_bins():
    pool = run(two_areas(steps=1000), 400).pool
    assert pool.distributions["hlole"][-1] == 1 and pool.histograms["hlole"].bin_width == 20
    assert sum(pool.histograms["hlole"].shares[9:11]) > 0.8  # 200 hours, give or take 13
    assert gpu_narp.plot(STORED / "v1", "distributions").axes


def test_a_report_joins_the_run_and_its_analyses(cli, tmp_path):
    assert set(ANSWERS) == set(ANSWERS_OF_FUNCTIONS.values())
    study, page = yearly(0.3), tmp_path / "report.html"
    gpu_narp.save_results(gpu_narp.exact(study), tmp_path)
    cli("report", tmp_path)
    assert re.findall(r'<h2 id="(\w+)"', page.read_text("utf-8")) == ["exact"]
    gpu_narp.save_results(gpu_narp.firm_capacity(study, area="Village", years=50, **HERE), tmp_path)
    (tmp_path / "results.json").write_text(run(study.with_load(0), 5).to_json())
    (tmp_path / "sweep.json").write_text("{")
    assert "sweep.json is left out" in cli("report", tmp_path).err
    assert re.findall(r'<h2 id="(\w+)"', page.read_text("utf-8"))[-3:] == ["reproduce", "firm_capacity", "exact"]


def test_the_workbook_opens_on_a_summary(tmp_path, no_html):
    results = run(yearly(0.3), 300, 77)
    gpu_narp.save_results(results, tmp_path)
    sheets = pd.read_excel(tmp_path / "results.xlsx", sheet_name=None, header=None, engine="calamine")
    summary = sheets[next(iter(sheets))].set_index(0)
    assert next(iter(sheets)) == "Summary" and summary.loc["Seed", 1] == 77
    assert summary.loc["EUE, MWh/yr", 1] == pytest.approx(results.pool.eue.mean)
    assert summary.loc[results.verdict_rows()[0].criterion, [1, 6]].tolist() == ["Missed", "Village"]
    assert sheets["By month"].iloc[1, :2].tolist() == ["January", pytest.approx(results.pool.eue.mean)]
    assert sheets["indices"].iloc[0].tolist() == ["area", "cause", "index", "mean", "stderr", "unit"]
    assert "xl/charts/chart1.xml" in zipfile.ZipFile(tmp_path / "results.xlsx").namelist()

"""Indices by month and season, their criteria, and searches within a season."""

import shutil

import numpy as np
import pytest

import gpu_narp
from gpu_narp import Area, Season, Settings, Store, Study, Unit, load_study
from gpu_narp.indices import CHOICES
from tests.checks import agrees, refused, run
from tests.systems import STORED, every_feature

HERE = {"backend": "cpu", "workers": 1}
JANUARY_2, JULY_1 = 24, 181 * 24
SEASONS = [
    Season(name="Cold", months=[12, 1], lole_criterion_days=2),
    Season(name="Hot", months=["Jul"], hlole_hours=1),
]


def two_peaks(rate=0.0, **changes):
    """With its 100 MW, it lacks 10 MW for two hours of a January day, and 30 MW for an hour on two days of July."""
    load = np.zeros(8760)
    load[[JANUARY_2 + 17, JANUARY_2 + 18]], load[[JULY_1, JULY_1 + 24]] = 110, 130
    unit = Unit(name="U", area="A", capacity_mw=100, forced_outage_rate=rate)
    return Study(areas=[Area(name="A", load_mw=load)], units=[unit], settings=Settings(seasons=SEASONS)).replace(
        **changes
    )


def means(own):
    return own.loss_days.mean, own.hlole.mean, own.eue.mean


def test_by_hand():
    results = run(two_peaks(), 2)
    assert [means(own) for own in results.pool.by_month if own.eue.mean] == [(1, 2, 20), (2, 2, 60)]
    assert {name: means(own) for name, own in results.areas["A"].by_season.items()} == {
        "Cold": (1, 2, 20),
        "Hot": (2, 2, 60),
    }
    assert [(own.season, own.index, own.pool) for own in results.criteria] == [
        ("Cold", "lole", "met"),
        ("Hot", "hlole", "missed"),
    ]
    assert "1 h/yr on HLOLE in Hot, with 2 h/yr" in results.verdicts()[-1][1]
    assert results.to_frame("seasons").query("area == 'Pool'").eue.tolist() == [20, 60]
    usual = run(two_peaks(settings=Settings()), 2).pool.by_season
    assert {name: own.eue.mean for name, own in usual.items()} == {"winter": 20, "spring": 0, "summer": 60, "autumn": 0}


def test_the_error_of_a_season_is_that_of_its_yearly_sums():
    cold = run(two_peaks(0.2), 4000).pool.by_season["Cold"].eue
    agrees(cold, 20 + 2 * 0.2 * 100)
    assert cold.stderr == pytest.approx(100 * np.sqrt(2 * 0.2 * 0.8 / 4000), rel=0.05)


@pytest.mark.long
def test_months_add_up_to_the_year_and_a_search_counts_the_same_losses():
    study = every_feature().with_settings(start="2030-02-26T00:00")
    results = run(study, 20)
    for _, place in results.places():
        for index in CHOICES:
            for spans in (place.by_month, place.by_season.values()):
                assert sum(own[index].mean for own in spans) == pytest.approx(place[index].mean)
    for index in ("eue", "lole"):
        spring = results.pool.by_season["spring"][index]
        today = gpu_narp.firm_capacity(study, 1e9, index=index, season="Spring", years=20, seed=1, **HERE).today
        assert 0 < spring.mean < results.pool[index].mean
        assert (today.mean, today.stderr) == pytest.approx((spring.mean, spring.stderr))


def test_searches_go_by_the_seasons_losses_and_criterion():
    study = two_peaks()
    assert gpu_narp.firm_capacity(study, season="cold", target=0.5, **HERE).firm_mw.mean == pytest.approx(10, abs=0.05)
    hot = gpu_narp.firm_capacity(study, season="hot", **HERE)
    assert (hot.index, hot.target, hot.season, hot.firm_mw.mean) == ("hlole", 1, "Hot", pytest.approx(30, abs=0.05))
    margin = gpu_narp.reserve_margin(study, season="cold", target=0.5, **HERE)
    assert (margin.study_peak_mw, margin.peak_mw.mean) == pytest.approx((110, 100), abs=0.05)


def test_credits_differ_by_season():
    sun = Unit(name="Sun", area="A", capacity_mw=10, capacity_profile=np.where(np.arange(8760) >= JULY_1, 0.8, 0.1))
    cell = Store(name="Cell", area="A", discharge_mw=4, energy_mwh=6)
    study = two_peaks(units=[*two_peaks().units, sun], stores=[cell])
    for season, sun_pct, cell_pct in (("Cold", 10, 75), ("Hot", 80, 100)):
        credits = gpu_narp.accredit(study, season=season, years=2, **HERE).resources
        assert (credits["Sun"].credit_pct.mean, credits["Cell"].credit_pct.mean) == pytest.approx((sun_pct, cell_pct))
        assert gpu_narp.capacity_credit(study, "Sun", season=season, years=2, **HERE).efc.mean == pytest.approx(
            sun_pct / 10, abs=0.03
        )


def test_energy_that_another_seasons_loss_would_take_is_worth_nothing():
    dam = Store(name="Dam", area="A", discharge_mw=50, energy_mwh=15, charge_mw=0)
    credits = gpu_narp.accredit(two_peaks(stores=[dam]), season="Hot", years=2, **HERE).resources
    assert credits["Dam"].credit_pct.mean == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        '[seasons]\nCold = {months = [12, 1], lole_criterion_days = 2}\nHot = {months = ["july"], hlole_hours = 1}',
        '[[seasons]]\nname = "Cold"\nmonths = [12, 1]\nlole_criterion_days = 2\n'
        '[[seasons]]\nname = "Hot"\nmonths = [7]\nhlole_hours = 1',
    ],
)
def test_seasons_are_read_and_saved(tmp_path, text):
    gpu_narp.save_study(two_peaks(settings=Settings()), tmp_path)
    with (tmp_path / "study.toml").open("a") as file:
        file.write(text)
    assert load_study(tmp_path).settings.seasons == tuple(SEASONS)
    for name in ("copy", "copy.xlsx"):
        gpu_narp.save_study(load_study(tmp_path / "study.toml"), tmp_path / name)
        assert load_study(tmp_path / name).settings.seasons == tuple(SEASONS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = [1, 13]", "not a month"),
        ("a = [1]\nb = [1]", "January is in both"),
        ("a = []", "needs months"),
        ("a = {month = [1]}", "'months'"),
    ],
)
def test_bad_seasons_are_refused(tmp_path, text, words):
    gpu_narp.save_study("feeder", tmp_path)
    (tmp_path / "study.toml").write_text(f"format_version = 1\n[seasons]\n{text}")
    refused(tmp_path, "study.toml", "seasons", words)


def test_a_checkpoint_without_seasons_goes_on_without_them(tmp_path, no_html, caplog):
    folder = shutil.copytree(STORED / "unaffected", tmp_path / "old")
    shutil.copy(folder / "checkpoint-4.npz", folder / "checkpoint.npz")
    results = run(folder, 12, None, out=folder, resume=True)
    assert results.years == 12 and not results.pool.by_season and "month and season" in caplog.text

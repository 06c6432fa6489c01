"""A unit keeps its nameplate apart from its profile, and a study knows both of its peaks."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import Area, Study, Unit, accredit, capacity_credit, exact, load_study, save_study
from gpu_narp.study.grid import median_peak_mw
from tests.checks import run

HERE = {"years": 2, "backend": "cpu", "workers": 1}
SUN = Unit(name="Sun", area="A", capacity_mw=100, capacity_profile=[0.5, 0.2])


def sunny(sun=SUN):
    """The second hour lacks 20 MW, and the sun then gives a fifth of its nameplate."""
    return Study(areas=[Area(name="A", load_mw=[70, 100])], units=[Unit(name="Gas", area="A", capacity_mw=60), sun])


def write(folder, **tables):
    for name, text in tables.items():
        (folder / ("study.toml" if name == "study" else f"{name}.csv")).write_text(text)
    return folder


@pytest.mark.parametrize("sun", [SUN, Unit(name="Sun", area="A", capacity_mw=[50, 20], nameplate_mw=100)])
def test_credits_and_reserves_go_by_the_nameplate(sun):
    study = sunny(sun)
    own, results = accredit(study, **HERE).resources["Sun"], run(study, 2)
    assert (own.installed_mw, own.credit_pct.mean, own.credit_mw.mean) == pytest.approx((100, 20, 20))
    assert (results.pool.eue.mean, exact(study).pool["eue"].mean) == pytest.approx((20, 20))
    assert results.study.areas["A"].installed_mw == 160 and capacity_credit(study, "Sun", **HERE).nameplate_mw == 100


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
@pytest.mark.parametrize("sun", [SUN, SUN.canonical(), SUN.replace(capacity_profile=0.3)])
def test_it_survives_conversion(tmp_path, name, sun):
    save_study(sunny(sun), tmp_path / name)
    assert load_study(tmp_path / name) == sunny(sun) and load_study(tmp_path / name).units[1].installed_mw == 100


def test_programs_and_checkpoints_of_earlier_releases_see_the_same_unit(tmp_path):
    units = "name,area,capacity_mw,capacity_profile\nGas,A,60,\nSun,A,100,2030"
    write(tmp_path, study="format_version = 1", areas="name\nA", load="A\n70\n100", units=units)
    study = load_study(write(tmp_path, profiles="step,2030\n1,0.5\n2,0.2"))
    sun = study.units[1]
    assert sun.capacity_mw.tolist() == [50, 20] and sun.installed_mw == 100
    assert study.fingerprint == sunny(Unit(name="Sun", area="A", capacity_mw=[50, 20])).fingerprint
    assert sun.replace(capacity_mw=400).installed_mw == 400 and sun.replace(kind="solar").installed_mw == 100
    assert SUN.replace(capacity_mw=400).highest_mw == 200


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"capacity_mw": [1, 2], "capacity_profile": [1, 1]}, "one capacity"),
        ({"capacity_mw": 100, "capacity_profile": [50, 20]}, "fractions of capacity_mw"),
        ({"capacity_mw": [50, 20], "nameplate_mw": 0.1}, "far above the nameplate"),
    ],
)
def test_a_profile_in_the_wrong_unit_is_refused(fields, words):
    with pytest.raises(ValueError, match=words):
        Unit(name="Sun", area="A", **fields)


def test_a_pypsa_generator_keeps_its_size():
    pypsa = pytest.importorskip("pypsa")
    network = pypsa.Network(snapshots=range(2))
    network.add("Bus", "A")
    network.add("Generator", "Sun", bus="A", p_nom=100, p_max_pu=[0.5, 0.2])
    network.add("Generator", "Coal", bus="A", p_nom=200, p_max_pu=0.9)
    assert [(unit.installed_mw, unit.highest_mw) for unit in load_study(network).units] == [(100, 50), (200, 180)]


@pytest.fixture
def three_years(tmp_path):
    load = "weather_year,A\n2011,900\n2011,500\n2012,600\n2012,1200\n2013,1000\n2013,100"
    units = "name,area,capacity_mw\nFleet,A,1150"
    return write(tmp_path, study="format_version = 1", areas="name\nA", load=load, units=units)


def test_both_peaks_are_shown_by_name(three_years, cli):
    summary = json.loads(cli("check", three_years, "--json").out)
    area = summary["areas"]["A"]
    assert (area["peak_mw"], area["median_peak_mw"], summary["pool_median_peak_mw"]) == (1200, 1000, 1000)
    assert (area["reserve_pct"], area["median_reserve_pct"]) == pytest.approx((-100 / 24, 15))
    printed = cli("check", three_years).out
    assert all(words in printed for words in ("Highest", "50/50", "-4.2%", "15.0%"))


def test_the_peak_that_load_is_scaled_to(three_years, caplog):
    write(three_years, areas="name,peak_mw\nA,600")
    assert load_study(three_years).areas[0].load_mw.max(axis=1).tolist() == [450, 600, 500]
    assert "50/50 peak of 'A' is then 500.0 MW" in caplog.text and "peak_basis" in caplog.text
    write(three_years, study='format_version = 1\npeak_basis = "Median"')
    assert load_study(three_years).areas[0].load_mw.max(axis=1) == pytest.approx([540, 720, 600])
    write(three_years, study='format_version = 1\npeak_basis = "median"\nweather_weights = [0.6, 0.2, 0.2]')
    assert load_study(three_years).areas[0].load_mw.max(axis=1) == pytest.approx([600, 800, 2000 / 3])


@given(st.lists(st.tuples(st.floats(0, 1e6), st.integers(1, 4)), min_size=1, max_size=9))
def test_a_weighted_median_is_that_of_the_years_repeated(years):
    peaks, repeats = np.array(years).T
    found = median_peak_mw(peaks[:, None], (repeats / repeats.sum()).tolist())
    assert found == pytest.approx(np.median(np.repeat(peaks, repeats.astype(int))))

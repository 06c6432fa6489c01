"""Service dates, load growth and peaks by year."""

import inspect
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_narp
from gpu_narp import Area, DemandResponse, HydroPlant, InputError, Settings, Store, Study, Tie, Unit, load_study
from gpu_narp.cli import app
from gpu_narp.study.system import RESOURCE_TABLES
from tests.checks import edit, refused, run, same_indices
from tests.systems import every_feature


def dated():
    """In one hour the town needs 100 MW. Each resource gives its own power of two."""
    return Study(
        areas=[Area(name="Town", load_mw=[100], load_growth_pct=10), Area(name="Hills")],
        units=[
            Unit(name="Coal", area="Town", capacity_mw=1, retirement_year=2031),
            Unit(name="Far", area="Hills", capacity_mw=50),
        ],
        stores=[Store(name="Cell", area="Town", discharge_mw=2, energy_mwh=9, in_service_year=2031)],
        hydro_plants=[HydroPlant(name="Dam", area="Town", turbine_mw=4, energy_mwh=99, retirement_year=2032)],
        demand_response=[DemandResponse(name="Mill", area="Town", power_mw=8, in_service_year=2032)],
        ties=[
            Tie(name="L", from_area="Hills", to_area="Town", forward_mw=16, in_service_year=2031, retirement_year=2032)
        ],
        settings=Settings(base_year=2030),
    )


@pytest.mark.parametrize(
    ("year", "shed_mw"), [(2029, 100 / 1.1 - 5), (2030, 100 - 5), (2031, 110 - 22), (2032, 121 - 10), (None, 100 - 31)]
)
def test_a_year_has_its_own_resources_and_load(year, shed_mw, caplog):
    results = run(dated(), 1, target_year=year)
    assert results.pool.eue.mean == pytest.approx(shed_mw, abs=1e-3)
    assert ("no target year" in caplog.text) == (year is None) and results.study.settings["target_year"] == year


def test_the_setting_does_what_the_option_does_and_dates_alone_change_no_year():
    assert run(dated().with_settings(target_year=2031), 1).pool.eue.mean == pytest.approx(88)
    assert run(dated().with_settings(target_year=2031), 1, target_year=2030).pool.eue.mean == pytest.approx(95)
    plain = every_feature()
    assert (
        plain.replace(units=[unit.replace(retirement_year=2000) for unit in plain.units]).fingerprint
        == plain.fingerprint
    )


def with_peaks(growth=None, **settings):
    area = Area(name="A", load_mw=[[50, 80], [50, 120]], peaks_by_year={2030: 200, 2034: 280}, load_growth_pct=growth)
    return Study(areas=[area], settings=Settings(**settings))


@pytest.mark.parametrize(
    ("study", "year", "highest_mw"),
    [
        (with_peaks(), 2030, 200),
        (with_peaks(), 2031, 220),
        (with_peaks(peak_basis="median"), 2030, 240),
        (with_peaks(10), 2036, 280 * 1.21),
        (with_peaks(base_year=2026), 2028, 160),
    ],
)
def test_peaks_by_year(study, year, highest_mw):
    assert load_study(study, target_year=year).areas[0].load_mw[1].tolist() == pytest.approx(
        [highest_mw * 5 / 12, highest_mw]
    )


@pytest.mark.parametrize(
    ("study", "year", "words"),
    [
        (with_peaks(), 2035, "run from 2030 to 2034"),
        (dated().with_settings(base_year=None), 2030, "base_year"),
        (dated(), 30, "not a year"),
        (dated(), 9999, "would pass"),
    ],
)
def test_a_year_whose_load_is_not_known_is_refused(study, year, words):
    with pytest.raises(InputError, match=words):
        load_study(study, target_year=year)


@given(st.data())
def test_whatever_retires_the_study_stays_valid_and_keeps_its_length(data):
    study = every_feature(24)
    tables = {
        table: [
            part.replace(retirement_year=data.draw(st.sampled_from([None, 2030]))) for part in getattr(study, table)
        ]
        for table in RESOURCE_TABLES
    }
    later = load_study(study.replace(**tables), target_year=2030)
    assert later.shape == study.shape and later.replace() == later


def test_a_retired_resource_counts_as_one_that_gives_nothing():
    study = every_feature()
    watched, joined = study.deratings[0].units[0], study.interfaces[0].ties[0].lstrip("+-")

    def changed(unit_change, tie_change):
        units = [unit_change(unit) if unit.name == watched else unit for unit in study.units]
        return study.replace(units=units, ties=[tie_change(tie) if tie.name == joined else tie for tie in study.ties])

    retired = changed(*[lambda part: part.replace(retirement_year=2030)] * 2)
    idle = changed(
        lambda unit: Unit(name=unit.name, area=unit.area, capacity_mw=0), lambda tie: tie.replace(normally_open=True)
    )
    same_indices(run(retired, 6, target_year=2030), run(idle, 6))


@pytest.mark.parametrize("name", ["study", "study.xlsx"])
def test_dates_and_peaks_are_saved(tmp_path, name):
    study = dated().replace(areas=[dated().areas[0].replace(peaks_by_year={2035: 150.5}), Area(name="Hills")])
    gpu_narp.save_study(study, tmp_path / name)
    assert load_study(tmp_path / name) == study


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("ties.csv", "2031,2032", "2031,2031", ["ties.csv, row 2, retirement_year", "not after"]),
        ("units.csv", "2031", "31", ["units.csv, row 2, retirement_year", "in full"]),
        ("peaks_by_year.csv", "Town", "Tovn", ["peaks_by_year.csv", "Tovn", "'Town'"]),
        ("peaks_by_year.csv", "2036", "2035", ["row 3, year", "twice"]),
        ("peaks_by_year.csv", "160", "-1", ["row 3, Town", "not a peak"]),
    ],
)
def test_bad_dates_are_refused_with_their_row(tmp_path, file, old, new, words):
    gpu_narp.save_study(dated(), tmp_path)
    (tmp_path / "peaks_by_year.csv").write_text("year,Town\n2035,150\n2036,160\n")
    edit(tmp_path / file, old, new)
    refused(tmp_path, *words)


def test_every_command_that_takes_a_study_takes_a_target_year(cli):
    for each in app.registered_commands:
        has_no_study = each.callback.__name__ in ("example", "report", "doctor")
        assert ("target_year" in inspect.signature(each.callback).parameters) != has_no_study, each.callback.__name__
    gpu_narp.save_study(dated(), "study")
    assert "--target-year" in cli("check", "study").err
    assert json.loads(cli("check", "study", "--target-year", 2032, "--json").out)["pool_peak_mw"] == pytest.approx(121)
    swept = json.loads(cli("sweep", "study", "--values", 1, "--target-year", 2031, "--workers", 1, "--json").out)
    assert (swept["target_year"], swept["points"][0]["pool"]["eue"]["mean"]) == (2031, pytest.approx(88))
    assert "changes nothing" in cli("check", "feeder", "--target-year", 2030).err
    cli("convert", "study", "later", "--target-year", 2032)
    assert np.max(load_study("later").areas[0].load_mw) == pytest.approx(121)
    assert "target year" not in cli("check", "later").err

"""Tables as others publish them."""

import re
import shutil

import h5py
import numpy as np
import pytest

from gpu_narp import exact, load_study
from tests.checks import agrees, refused, run
from tests.manual import DOCS
from tests.operators import table, write_study
from tests.systems import CASES


def with_units(folder, units, settings="", **tables):
    return write_study(folder, settings, "name,peak_mw\nVale,10", units, **tables)


def test_unknown_columns_are_listed_and_zeros_never_fail(tmp_path, caplog):
    header = "name,area,Fuel,capacity_mw,Heat rate,forced_outage_rate,mttf_hours,mttr_hours,old_mttf_hours"
    unit = load_study(with_units(tmp_path, f"{header}\nGas,Vale,NG,100,7.1,0,0,0,5")).units[0]
    assert unit.unavailability == 0 and "'Fuel', 'Heat rate', 'old_mttf_hours' are not used" in caplog.text


@pytest.mark.parametrize("header", ["Country", "County", "Plant ID", "Number", "Capacity factor", "Ramp rate"])
def test_other_words_are_no_near_miss(header, tmp_path):
    assert load_study(with_units(tmp_path, f"name,area,capacity_mw,{header}\nGas,Vale,100,x")).units


@pytest.mark.parametrize("header", ["counts", "forced_outage_rat", "FOR", "EFORd", "Outage rate", "MTTF Hr", "mttr"])
def test_a_near_miss_of_an_absent_column_is_refused_unless_listed_as_unused(header, tmp_path):
    units = f"name,area,capacity_mw,{header}\nGas,Vale,100,0.1"
    refused(with_units(tmp_path, units), f"{header}: unknown column", "nearest valid name")
    assert (
        load_study(with_units(tmp_path, units, f'[tables.units]\nunused = ["{header}"]')).units[0].unavailability == 0
    )


def test_frequencies_counts_and_fractional_weeks(tmp_path, caplog):
    header = "name,area,capacity_mw,outages_per_year,duration_hours,count,maintenance_weeks"
    study = load_study(with_units(tmp_path, f"{header}\nCT,Vale,5,4,30,3,1.5\nST,Vale,9,0,0,,0.3\nOld,Vale,9,,,0,"))
    assert [unit.name for unit in study.units] == ["CT 1", "CT 2", "CT 3", "ST"]
    first, last = study.units[0], study.units[-1]
    assert (first.mttf_hours, first.mttr_hours, first.maintenance[0].weeks, last.maintenance) == (2190, 30, 2, ())
    assert "'CT', 'ST' is rounded" in caplog.text
    refused(with_units(tmp_path, f"{header}\nCT,Vale,5,4,,1,"), "duration_hours: the value is missing")
    refused(with_units(tmp_path, f"{header}\nCT,Vale,5,,,1000000000,"), "count", "limit of 100,000")


@pytest.mark.long
def test_rts_gmlc_runs_as_published_with_the_manuals_settings(data, tmp_path):
    folder = shutil.copytree(data / "rts-gmlc" / "as-published", tmp_path / "study")
    manual = (DOCS / "time-series.md").read_text("utf-8")
    (folder / "study.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", manual)[1])
    study = load_study(folder)
    assert (study.shape, len(study.areas), len(study.units)) == ((1, 8784), 3, 93)
    assert sum(unit.installed_mw for unit in study.units) == 9076
    agrees(run(study, 300).areas["1"].hlole, exact(study).areas["1"]["hlole"].mean)


def test_a_mapping_is_checked(tmp_path):
    units = "Plant,area,MW,name\nGas,Vale,100,ignored"
    mapped = '[tables.units.columns]\nname = "Plant"\ncapacity_mw = "MW"'
    assert load_study(with_units(tmp_path, units, mapped)).units[0].name == "Gas"
    refused(with_units(tmp_path, units, mapped.replace('"MW"', '"MVV"')), "'MVV', which is missing")
    refused(with_units(tmp_path, units, mapped.replace("capacity_mw", "capacity")), "'capacity_mw'")
    refused(with_units(tmp_path, units, mapped.replace("units", "unit")), "tables.unit", "'units'")
    refused(with_units(tmp_path, units, "[tables.units]\nfil = 1\n[files]\ntime_zone = 'Mars'"), "'file'", "'Mars'")


def test_an_assumed_encoding_is_stated_and_can_be_set(tmp_path, caplog):
    with_units(tmp_path, "")
    (tmp_path / "units.csv").write_bytes("name,area,capacity_mw\nŁódź,Vale,1".encode("cp1250"))
    assert load_study(tmp_path).units[0].name == "£ódŸ" and "Windows-1252 is assumed" in caplog.text
    (tmp_path / "study.toml").write_text('format_version = 1\n[files]\nencoding = "cp1250"')
    assert load_study(tmp_path).units[0].name == "Łódź" and caplog.text.count("is assumed") == 1


def test_a_hundred_errors_with_one_cause_are_one_message(tmp_path):
    units = table("name,area,capacity_mw,forced_outage_rate", (f"U{at},Vale,1,{2 + at % 7}" for at in range(300)))
    (problem,) = refused(with_units(tmp_path, units), "row 2", "299 more rows", "0.02 for 2%").problems
    assert problem.field == "forced_outage_rate"
    units = table("name,area,capacity_mw", [*(f"U{at},Bus {at},1" for at in range(100)), "V,Vale,x"])
    assert len(refused(with_units(tmp_path, units), "unknown area 'Bus 0'", "'x'").problems) == 2


@pytest.fixture
def pras(tmp_path):
    return shutil.copyfile(CASES / "pras" / "storage.pras", tmp_path / "system.pras")


@pytest.mark.parametrize(("seconds", "minutes"), [(300, 5), (30, 0.5)])
def test_pras_steps_in_seconds(pras, seconds, minutes):
    with h5py.File(pras, "r+") as file:
        file.attrs["timestep_unit"], file.attrs["timestep_length"] = "sec", seconds
        file["regions/load"][...] = 10**6
    results = run(pras, 1)
    assert results.study.settings["step_minutes"] == minutes
    assert results.pool.hlole.mean == pytest.approx(results.study.steps * minutes / 60)


def test_pras_efficiency_of_zero_no_limit_and_a_newer_version(pras, caplog):
    with h5py.File(pras, "r+") as file:
        file.attrs["pras_dataversion"] = "v0.10.0"
        file["storages/chargeefficiency"][0] = 0
        file["storages/dischargecapacity"][...] = 2147483647
    store = load_study(pras).stores[0]
    assert np.ravel(store.charge_mw)[0] == 0 and store.discharge_mw == 1e9 and "newer than 0.8" in caplog.text

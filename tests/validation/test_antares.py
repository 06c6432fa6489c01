"""Antares's own test studies, against its own results."""

import json
import tarfile

import numpy as np
import pandas as pd
import pytest

from gpu_narp import Unit, foresight, load_study
from tests.checks import agrees, refused, run


@pytest.fixture
def antares(data, tmp_path):
    def unpacked(name):
        with tarfile.open(data / "antares" / f"{name}.tar.xz") as archive:
            archive.extractall(tmp_path, filter="data")
        entries = json.loads((data / "antares" / "index.json").read_text("utf-8"))
        return tmp_path / name, next(each["reference"] for each in entries if each["file"].startswith(name))

    return unpacked


@pytest.mark.parametrize("name", ["002-thermal", "ntc-scenario-builder"])
def test_studies_without_hydro_match_exactly(antares, name):
    folder, reference = antares(name)
    study = load_study(folder)
    results = run(study, study.shape[0])
    by_year = {f"year {at}": year.areas for at, year in enumerate(results.weather_years or (), 1)}
    for key, areas in ({"mean": results.areas} | by_year).items():
        for area, own in areas.items():
            expected = reference[key][area.lower()]
            assert (own["eue"].mean, own["hlole"].mean) == pytest.approx(
                (expected["unsupplied_mwh"], expected["lold_h"])
            )


@pytest.mark.long
def test_link_outages_have_their_exact_mean(antares):
    folder, reference = antares("064-link-outages")
    pool = run(folder, 500).pool
    agrees(pool.eue, 2184 * (10_000 - 0.95 * 2700))
    agrees(pool.eue, reference["mean"]["@ all areas"]["unsupplied_mwh"], pool.eue.stderr * 10)  # it has five years


@pytest.mark.long
def test_the_balkans_differ_only_by_the_schedule_of_hydro(antares):
    folder, reference = antares("balkans")
    study, theirs = load_study(folder), sum(area["unsupplied_mwh"] for area in reference["mean"].values())

    def hourly(area, column):
        files = (folder / f"reference/economy/mc-ind/0000{year}/areas/{area.lower()}/hourly.csv" for year in "123")
        return np.array([pd.read_csv(file)[column] for file in files], float)

    scheduled = [Unit(name=area.name, area=area.name, capacity_mw=hourly(area.name, "H. STOR")) for area in study.areas]
    as_they_did = study.replace(stores=(), hydro_plants=(), units=[*study.units, *scheduled])
    assert run(as_they_did, 3).pool.eue.mean == pytest.approx(theirs, rel=1e-5)  # its hours are rounded to the MW
    answer = foresight(study, years=3, workers=1)
    assert (answer.eue.mean, answer.eue_with_foresight.mean) == pytest.approx((4_232_888, 4_232_560), abs=2)


@pytest.mark.parametrize("name", ["adequacy-patch", "short-term-storage"])
def test_the_others_run(antares, name):
    results = run(antares(name)[0], 2, audit=4)
    assert results.audit.largest_difference_mw < 0.01 and (results.pool.eue.mean > 0) == (name == "adequacy-patch")


@pytest.mark.parametrize("name", ["020-kirchhoff", "033-pumped-storage"])
def test_those_that_generate_their_wind_are_refused(antares, name):
    refused(antares(name)[0], "would generate the wind series")

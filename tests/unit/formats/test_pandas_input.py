"""A Series or DataFrame means what the same data would in a file."""

import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import Area, Settings, Study, Unit, assess, load_study


def series(start, count, freq="h", **options):
    return pd.Series(np.arange(count) + 100.0, pd.date_range(start, periods=count, freq=freq, **options))


def study_of(load, capacity=150, **fields):
    unit = Unit(name="Plant", area="Vale", capacity_mw=capacity)
    return Study(areas=[Area(name="Vale", load_mw=load)], units=[unit], **fields)


def from_files(folder, load, capacity):
    (folder / "areas.csv").write_text("name,load\nVale,demand.csv\n")
    (folder / "units.csv").write_text("name,area,capacity_mw\nPlant,Vale,plant.csv\n")
    for name, data in (("demand", load), ("plant", capacity)):
        data = data if data.ndim == 2 else data.rename("value")
        data.to_csv(folder / f"{name}.csv", index_label="timestamp" if data.index.nlevels == 1 else None)
    return load_study(folder)


def years_frame(labels, start="2030-01-01", count=48):
    return pd.DataFrame({label: series(start, count) + int(label) % 10 for label in labels})


def test_quarter_hours_of_july_are_just_that():
    load = pd.Series(160.0, pd.date_range("2030-07-01", periods=96, freq="15min"))
    study = study_of(load)
    assert (study.settings.step_minutes, study.settings.start) == (15, datetime(2030, 7, 1))
    assert type(study.areas[0].load_mw) is np.ndarray
    assert assess(study, years=2).pool.eue.mean == pytest.approx(10 * 24)


PAIRS = {
    "one index": (series("2030-07-01", 96, "15min"), series("2030-07-01", 96, "15min") * 2),
    "a longer profile": (series("2030-07-02", 24), series("2030-07-01", 96)),
    "another year": (series("2030-07-01", 48), series("2019-07-01", 48)),
    "two time zones": (series("2030-01-02", 24, tz="Europe/Berlin"), series("2030-01-01", 72, tz="UTC")),
    "a clock change": (series("2030-03-30", 72, tz="Europe/Berlin"), series("2030-03-30", 72, tz="Europe/Berlin")),
    "newest first": (series("2030-07-01", 48)[::-1], series("2030-07-01", 48)),
    "a leap year and a common one": (series("2020-01-01", 8784), series("2019-01-01", 8760)),
    "three years in a row": (series("2019-01-01", 8760 * 3 + 24), series("2019-01-01", 8760)),
    "a column for each year": (years_frame([2001, 2002, 2003]), years_frame(["2003", "2001", "2002"])),
    "dates as text": (series("2030-07-01", 8, "30min").rename(str), series("2030-07-01", 8, "30min")),
    "periods": (series("2030-07-01", 8, "30min").to_period(), series("2030-07-01", 8, "30min")),
    "weather years in the index": (
        pd.concat({2001: series("2030-01-01", 24), 2002: series("2030-01-01", 24) + 1}, names=["weather_year", "time"]),
        series("2030-01-01", 24),
    ),
}


@pytest.mark.parametrize("case", PAIRS)
def test_it_is_the_study_that_files_give(case, tmp_path):
    given_directly, read = study_of(*PAIRS[case]), from_files(tmp_path, *PAIRS[case])
    assert given_directly.settings == read.settings and given_directly.settings.start is not None
    assert given_directly.shape == read.shape and given_directly.fingerprint == read.fingerprint


def test_values_meet_at_their_times():
    study = study_of(*PAIRS["two time zones"])
    assert study.units[0].capacity_mw[0] == 100 + 23  # midnight in Berlin is 23:00 UTC
    study = study_of(*PAIRS["a column for each year"])
    assert study.settings.weather_names == ("2001", "2002", "2003")
    assert study.areas[0].load_mw[:, 0].tolist() == study.units[0].capacity_mw[:, 0].tolist() == [101, 102, 103]


def test_a_frame_may_hold_its_times_and_other_areas_in_columns():
    load = series("2030-07-01", 8, "15min")
    frame = pd.DataFrame({"Hill": load * 2, "Vale": load}).rename_axis("when").reset_index()
    assert study_of(frame) == study_of(load) == study_of(load.to_frame())


def test_columns_that_are_no_years_are_named(caplog):
    load = series("2030-07-01", 8)
    assert study_of(pd.DataFrame({"cold": load, "mild": load})).settings.weather_names == ("cold", "mild")
    assert "'cold', 'mild' of the frame for 'Vale' are taken for weather years" in caplog.text


def test_without_labels_it_is_an_array():
    values = np.arange(72.0).reshape(3, 24)
    assert study_of(pd.DataFrame(values)) == study_of(values)
    assert study_of(pd.Series(values[0])) == study_of(values[0])
    year = np.arange(8760.0 * 2).reshape(2, -1)
    assert study_of(pd.DataFrame(year.T)) == study_of(year)
    named = study_of(pd.DataFrame(values.T, columns=[1990, 1991, 1992]))
    assert named == study_of(values, settings=Settings(weather_names=("1990", "1991", "1992")))


def test_a_unit_joins_a_study_at_the_right_times():
    study = study_of(series("2030-07-02", 24))
    sun = Unit(name="Sun", area="Vale", capacity_mw=1000, capacity_profile=series("2030-07-01", 72) / 1000)
    for unit in (sun, sun.canonical(), pickle.loads(pickle.dumps(sun))):
        assert study.replace(units=[unit]).units[0].canonical().capacity_mw[0] == pytest.approx(124)


def test_labels_outlive_arithmetic():
    area = Area(name="Vale", load_mw=series("2030-07-01", 8, "15min"))
    assert type(area.load_mw.max()) is np.float64
    assert Study(areas=[area.replace(load_mw=1.1 * area.load_mw)]).settings.step_minutes == 15


@pytest.mark.parametrize(
    ("capacity", "settings", "words"),
    [
        (series("2030-07-01", 96), Settings(), r"units\[0\].capacity_mw: its steps are 60 minutes, but those of areas"),
        (150, Settings(step_minutes=30), "its steps are 15 minutes, but those of settings.step_minutes are 30"),
        (series("2030-01-01", 8, "15min"), Settings(), "it covers 2030-01-01"),
    ],
)
def test_series_that_cannot_meet_are_refused(capacity, settings, words):
    with pytest.raises(ValueError, match=words):
        study_of(series("2030-07-01", 96, "15min"), capacity, settings=settings)


def test_an_uneven_index_still_runs_with_a_warning(caplog):
    days = pd.concat([series("2030-07-01", 96, "15min"), series("2030-12-01", 96, "15min")])
    study = study_of(days)
    assert study.shape == (1, 192) and (study.settings.step_minutes, study.settings.start.month) == (15, 7)
    assert "rows are taken in order, as steps of 15 minutes" in caplog.text


def test_what_is_not_used_is_named(caplog):
    study = study_of(series("2030-07-01", 8).rename("Load [kW]"), settings=Settings(start=datetime(2030, 1, 1)))
    assert study.areas[0].peak_mw == 107 and study.settings.start.month == 1
    assert "values are taken as MW" in caplog.text and "settings.start, 2030-01-01 00:00:00, is kept" in caplog.text


@given(st.sampled_from([5, 15, 30, 60, 180]), st.dates(datetime(1990, 1, 1).date(), datetime(2060, 1, 1).date()))
def test_each_value_keeps_its_moment(minutes, day):
    load = series(day, 40, f"{minutes}min")
    study = study_of(load)
    assert (study.settings.moments(40) == load.index.to_numpy()).all() and (study.areas[0].load_mw == load).all()


def test_units_with_one_profile_share_it():
    sun = series("2030-07-01", 24) / 1000
    units = [Unit(name=name, area="Vale", capacity_mw=5, capacity_profile=sun) for name in "AB"]
    one, other = Study(areas=[Area(name="Vale", load_mw=1)], units=units).units
    assert one.capacity_profile is other.capacity_profile

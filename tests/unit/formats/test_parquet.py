"""A large Parquet file is read by column, and gives just what its text does."""

import numpy as np
import pandas as pd
import pytest

from gpu_narp import InputError, load_study
from gpu_narp.formats.tables import parquet
from tests.checks import refused
from tests.operators import write_study

HOURS = pd.date_range("2030-07-01", periods=48, freq="h", name="timestamp")
LOAD = pd.DataFrame(np.random.default_rng(1).uniform(50, 150, (48, 2)), HOURS, ["Hill", "Vale"])
YEARS = LOAD.reset_index(drop=True).assign(weather_year=np.repeat([1990, 1991], 24))


def with_cell(value):
    return LOAD.assign(Vale=LOAD["Vale"].mask(np.arange(48) == 30, value))


FRAMES = {
    "index of times": LOAD,
    "column of times": LOAD.reset_index(),
    "times as text": LOAD.reset_index().astype({"timestamp": str}),
    "time zone": LOAD.tz_localize("Europe/Berlin"),
    "no times": LOAD.reset_index(drop=True),
    "weather years": YEARS,
    "index of two levels": YEARS.assign(hour=np.tile(np.arange(1, 25), 2)).set_index(["weather_year", "hour"]),
    "32 bits": LOAD.round(2).astype("float32"),
    "whole numbers": LOAD.astype(int),
    "nullable": LOAD.round().astype("Int64"),
    "numbers as text": LOAD.astype(str),
    "long form": LOAD.melt(var_name="area", value_name="load_mw", ignore_index=False),
}
FAULTY = {
    "missing": with_cell(np.nan),
    "infinite": with_cell(np.inf),
    "gap": LOAD.drop(HOURS[20]),
    "unknown area": LOAD.rename(columns={"Vale": "Dale"}),
    "uneven years": YEARS[:-1],
}


def both_ways(frame, folder, monkeypatch):
    frame.to_parquet(write_study(folder) / "load.parquet", row_group_size=20)
    outcomes = []
    monkeypatch.setattr(parquet, "HEAD_ROWS", 10)
    for least_values in (10**9, 0):
        monkeypatch.setattr(parquet, "MIN_VALUES_BY_COLUMN", least_values)
        try:
            outcomes.append(load_study(folder))
        except InputError as error:
            outcomes.append(str(error))
    return outcomes


@pytest.mark.parametrize("name", FRAMES)
def test_the_study_is_the_same(name, tmp_path, monkeypatch):
    as_text, by_column = both_ways(FRAMES[name], tmp_path, monkeypatch)
    assert as_text == by_column and by_column.areas[0].load_mw.size == 48


@pytest.mark.parametrize("name", FAULTY)
def test_the_refusal_is_the_same(name, tmp_path, monkeypatch):
    as_text, by_column = both_ways(FAULTY[name], tmp_path, monkeypatch)
    assert as_text == by_column and "load.parquet" in by_column


def test_a_large_file_is_never_turned_into_text(tmp_path, monkeypatch):
    LOAD.to_parquet(write_study(tmp_path) / "load.parquet")
    monkeypatch.setattr(parquet, "MIN_VALUES_BY_COLUMN", 0)
    monkeypatch.delattr(parquet.ParquetTable, "text")
    assert load_study(tmp_path).areas[0].load_mw.tolist() == LOAD["Vale"].tolist()


def test_too_many_values_are_refused_with_their_number(tmp_path, monkeypatch):
    LOAD.to_parquet(write_study(tmp_path) / "load.parquet")
    monkeypatch.setattr(parquet, "MAX_PARQUET_VALUES", 100)
    refused(tmp_path, "48 rows and 144 values", "and 100")

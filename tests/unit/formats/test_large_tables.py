"""The quick way to read a large table gives just what the careful way does."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import InputError, load_study
from gpu_narp.formats.series import grid, parsed_columns, timestamps
from gpu_narp.formats.series.parsed_columns import ParsedColumns
from gpu_narp.formats.tables.sources import Source
from tests import operators
from tests.operators import AUTUMN, moments, table, write_study

HEADER = "timestamp,a,b,c,d,Hill,Vale"
ROWS = [f"{datetime(2030, 7, 1) + timedelta(hours=at)},1,2,3,4,{at}.5,{100 + at / 8}" for at in range(30)]
ODD_CELLS = ("", "nan", "inf", "x", "1_0", "5%", '"7"', " 7", "True")


def both_ways(folder, monkeypatch):
    outcomes = []
    for least_size in (10**9, 0):
        monkeypatch.setattr(grid, "LARGE_TEXT", least_size)
        monkeypatch.setattr(parsed_columns, "PIECE_CHARACTERS", 300)
        try:
            outcomes.append(load_study(folder))
        except InputError as error:
            outcomes.append(str(error))
    return outcomes


def test_a_tidy_table_takes_the_quick_way(monkeypatch):
    monkeypatch.setattr(grid, "LARGE_TEXT", 0)
    found = grid.read_grid(Source("load.csv", "A title\n" + table(HEADER, ROWS)), ())
    assert (found.numbers(6)[1], found.cells(6)[1], found.lines[0]) == (100.125, "100.125", 3)


@pytest.mark.parametrize("at", [0, 7, 29])
@pytest.mark.parametrize(
    "change",
    [
        *(lambda row, cell=cell: f"{row.rpartition(',')[0]},{cell}" for cell in ODD_CELLS),
        lambda row: row.rpartition(",")[0],
        lambda row: row + ",9",
        lambda row: row + "\n",
        lambda row: row + "\n,,,,,,",
        lambda row: row + "\n# a remark",
        lambda row: row + "\nTotal,1,2,3,4,5,6",
        lambda row: row.replace("07-0", "07-4"),
    ],
)
def test_anything_untidy_is_read_or_refused_as_in_a_small_table(change, at, tmp_path, monkeypatch):
    rows = [change(row) if number == at else row for number, row in enumerate(ROWS)]
    careful, quick = both_ways(write_study(tmp_path, load=table(HEADER, rows)), monkeypatch)
    assert careful == quick


@pytest.mark.parametrize("form", [operators.ercot, operators.pjm, operators.gmlc, operators.ferc_714, operators.iso_ne])
def test_operators_files(form, tmp_path, monkeypatch):
    times = moments(AUTUMN["US"], "UTC" if form is operators.gmlc else "America/New_York")
    careful, quick = both_ways(write_study(tmp_path, load=form(times)), monkeypatch)
    assert careful == quick and quick.areas[0].load_mw.tolist() == list(range(100, 100 + len(times)))


NUMBERS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.builds("{}e{}".format, st.integers(-(10**15), 10**15), st.integers(-40, 40)),
    st.builds("{:.{}f}".format, st.floats(-1e6, 1e6), st.integers(0, 12)),
)


@given(st.lists(NUMBERS, min_size=1, max_size=4))
def test_numbers_are_exactly_pythons(cells):
    columns = ParsedColumns("\n".join(f"t,{cell}" for cell in cells), 0, ",", 2)
    assert columns.numbers(1).tolist() == list(map(float, cells))


@given(st.lists(st.datetimes(datetime(1900, 1, 1), datetime(2199, 1, 1)), min_size=1), st.sampled_from([16, 19]))
def test_iso_timestamps_are_read_as_any_others(times, length):
    texts = [time.isoformat(" ", "seconds")[:length] for time in times]
    (quick,), (careful,) = timestamps.readings(texts), timestamps.readings([text.replace("-", "/") for text in texts])
    assert np.array_equal(quick.minutes, careful.minutes)


def test_a_long_run_of_blank_rows_below_the_header(tmp_path, monkeypatch):
    monkeypatch.setattr(parsed_columns, "HEAD_ROWS", 3)
    careful, quick = both_ways(write_study(tmp_path, load=table(HEADER, [""] * 5 + ROWS)), monkeypatch)
    assert careful == quick and quick.shape == (1, 30)

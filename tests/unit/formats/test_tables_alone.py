"""Studies that leave out all that can be worked out."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_narp import load_study
from tests.checks import refused
from tests.operators import table, write_study

UNITS = "name,area,capacity_mw\nA,North,100\nB,South,50"
LOAD = table("hour,North,South", (f"{at + 1},{80 + at},{40 + at % 3}" for at in range(24)))


def tables(folder, **content):
    for name, text in content.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def names(parts):
    return [part.name for part in parts]


def test_tables_alone_are_the_same_study(tmp_path):
    whole = load_study(write_study(tmp_path / "whole", areas="name\nNorth\nSouth", units=UNITS, load=LOAD))
    (tmp_path / "bare").mkdir()
    assert load_study(tables(tmp_path / "bare", units=UNITS, load=LOAD)).fingerprint == whole.fingerprint


def test_an_area_with_no_load_is_named_and_a_slip_is_refused(tmp_path, caplog):
    study = load_study(tables(tmp_path, units=UNITS + "\nC,Offshore,9", load=LOAD))
    assert names(study.areas) == ["North", "South", "Offshore"] and "'Offshore', so it has no load" in caplog.text
    refused(tables(tmp_path, units=UNITS.replace("South", "Souht")), "units.csv, row 3, area", "'South'")


@pytest.mark.parametrize(("excess", "areas"), [(0, 2), (0.1, 2), (5, 3)])
def test_a_column_of_totals_is_no_area(excess, areas, tmp_path):
    rows = (f"{at + 1},{80.3 + at},{40 + at % 3},{120.3 + at + at % 3 + excess * (at % 2):.1f}" for at in range(24))
    assert len(load_study(tables(tmp_path, units=UNITS, load=table("hour,North,South,Both", rows))).areas) == areas


def test_repeated_names_are_told_apart_by_another_column(tmp_path, caplog):
    units = "name,area,capacity_mw,plant\n1,North,10,Mill\n1,North,20,Weir\nGT,South,5,Dock"
    study = load_study(tables(tmp_path, units=units, load=LOAD))
    assert names(study.units) == ["Mill 1", "Weir 1", "GT"] and "told apart by the column 'plant'" in caplog.text


@given(
    st.lists(
        st.tuples(st.sampled_from(["GT", "gt", "ST", "North GT"]), st.sampled_from(["North", "South"])), min_size=1
    )
)
def test_no_unit_is_lost_to_its_name(tmp_path_factory, rows):
    units = table("name,area,capacity_mw", (f"{name},{area},{at + 1}" for at, (name, area) in enumerate(rows)))
    study = load_study(tables(tmp_path_factory.mktemp("study"), units=units, load=LOAD))
    assert [(unit.area, unit.capacity_mw) for unit in study.units] == [(row[1], at + 1) for at, row in enumerate(rows)]


def test_stores_take_a_count_and_hours(tmp_path):
    header = "name,area,discharge_mw,storage_hours,count\n"
    study = load_study(tables(tmp_path, units=UNITS, load=LOAD, stores=header + "Cell,North,25,4,2"))
    assert [(store.name, store.energy_mwh) for store in study.stores] == [("Cell 1", 100), ("Cell 2", 100)]
    refused(tables(tmp_path, stores=header + "Cell,North,25,,2"), "row 2, energy_mwh", "or storage_hours")
    refused(tables(tmp_path, stores=header + "Cell,North,25,-4,2"), "row 2, storage_hours: -4 is negative")


def test_the_words_of_settings_may_be_in_any_case(tmp_path):
    words = 'peak_hour = "Gross"\n[convergence]\nindex = "EUE"\n[reporting]\ncriterion_index = "LOLE"'
    own = load_study(write_study(tmp_path, words, areas="name,peak_mw\nVale,1")).settings
    assert (own.peak_hour, own.convergence.index, own.reporting.criterion_index) == ("gross", "eue", "lole")

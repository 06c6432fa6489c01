"""What a PRAS file may hold beyond its series."""

import shutil

import h5py
import pytest

from gpu_narp import load_study
from tests.checks import refused
from tests.systems import CASES


@pytest.fixture
def path(tmp_path):
    return shutil.copyfile(CASES / "pras" / "storage.pras", tmp_path / "system.pras")


def set_initial_levels(path, level):
    with h5py.File(path, "r+") as file:
        file["storages"].pop("initialsoc", None)
        file["storages/initialsoc"] = [level] * len(file["storages/_core"])


def test_stores_start_at_their_initialsoc(path):
    assert load_study(path).stores[0].initial_level == 0
    set_initial_levels(path, 0.75)
    assert load_study(path).stores[0].initial_level == 0.75
    set_initial_levels(path, 75)
    refused(path, "initialsoc", "75 is above 1")


@pytest.mark.parametrize("name", ["system.h5", "system.hdf5", "system.nc", "system"])
def test_it_is_known_by_its_content(path, name):
    expected = load_study(path).fingerprint
    assert load_study(path.rename(path.with_name(name))).fingerprint == expected


def test_what_the_format_does_not_define_is_named(path, caplog):
    load_study(path)
    assert "unknown" not in caplog.text
    with h5py.File(path, "r+") as file:
        file["generators/ramprate"], file["reserves/spinning"], file.attrs["scenario"] = [1], [2], "high"
    load_study(path)
    assert all(name in caplog.text for name in ("'generators/ramprate'", "'reserves'", "'scenario'"))

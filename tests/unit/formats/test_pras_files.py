"""What a PRAS file may hold beyond its series."""

import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

from gpu_narp import load_study
from gpu_narp.formats.pras import series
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


@pytest.mark.parametrize("chunks", [None, (4, 3), (50, 1), (1, 11)])
def test_series_are_read_in_blocks_of_any_shape(chunks, tmp_path, monkeypatch):
    values = np.tile(np.arange(11), (50, 1))
    values[0, 2], values[49, 5], values[20:30, 10] = 99, 98, 97
    monkeypatch.setattr(series, "BLOCK_VALUES", 30)
    with h5py.File(tmp_path / "data.h5", "w") as file:
        found = list(series.series_of(file.create_dataset("capacity", data=values, chunks=chunks)))
    assert [at for at, own in enumerate(found) if len(own) > 1] == [2, 5, 10]
    assert np.array_equal(np.transpose([np.broadcast_to(own, 50) for own in found]), values)


def with_generators(path, count, steps):
    """The series are declared but not stored, so each has its fill value throughout."""
    with h5py.File(path, "r+") as file:
        core = np.repeat(file["generators/_core"][:1], count)
        core["name"] = [f"G{at}" for at in range(count)]
        file.attrs["timestep_count"] = steps
        for name in [*(name for name in file if name != "regions"), "regions/load"]:
            del file[name]
        file["generators/_core"] = core
        file.create_dataset("regions/load", (steps, len(file["regions/_core"])), "i4", fillvalue=100)
        for name, value in (("capacity", 5), ("failureprobability", 0.01), ("repairprobability", 0.1)):
            file.create_dataset(f"generators/{name}", (steps, count), "f8", fillvalue=value)
    return path


@pytest.mark.long
def test_twenty_thousand_generators_for_two_years_need_little_memory(path):
    tracemalloc.start()
    study = load_study(with_generators(path, 20_000, 17_544))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (len(study.units), study.shape, study.units[-1].capacity_mw) == (20_000, (1, 17_544), 5)
    assert peak < 200e6


def test_more_are_refused_with_their_size(path):
    refused(with_generators(path, 500, 900_000), "500 series of 900,000 steps", "limit is 400,000,000")


def test_what_the_format_does_not_define_is_named(path, caplog):
    load_study(path)
    assert "unknown" not in caplog.text
    with h5py.File(path, "r+") as file:
        file["generators/ramprate"], file["reserves/spinning"], file.attrs["scenario"] = [1], [2], "high"
    load_study(path)
    assert all(name in caplog.text for name in ("'generators/ramprate'", "'reserves'", "'scenario'"))

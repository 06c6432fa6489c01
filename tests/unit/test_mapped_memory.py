"""Arrays that are kept in files behave as any others, and leave no file."""

import gc
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest

from gpu_narp import mapped_memory
from gpu_narp.prepare import prepare
from gpu_narp.simulation import shared_plan
from tests.checks import run, same_indices
from tests.systems import every_feature


@pytest.fixture
def map_everything(monkeypatch, tmp_path):
    def begin():
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        for name, size in (("MIN_MAPPED_BYTES", 1), ("MIN_MAPPED_SERIES_BYTES", 1), ("SERIES_FILE_BYTES", 20_000)):
            monkeypatch.setattr(mapped_memory, name, size)

    return begin


def test_the_results_are_the_same_and_the_files_go_with_the_arrays(map_everything, tmp_path):
    expected = run(every_feature(), 4)
    map_everything()
    same_indices(run(every_feature(), 4), expected)
    plan = prepare(every_feature(), 1)
    assert list(tmp_path.iterdir())
    del plan
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_workers_are_given_the_files_that_the_arrays_already_have(map_everything, monkeypatch):
    map_everything()
    monkeypatch.setattr(shared_plan, "MIN_SHARED_BYTES", 1)
    plan = prepare(every_feature(), 1)
    shared = shared_plan.SharedPlan(plan)
    file, load_kw = shared.for_worker(), plan.model.areas.load_kw
    assert mapped_memory.span_of(pickle.PickleBuffer(load_kw).raw()) in file.spans
    assert np.array_equal(file.open().model.areas.load_kw, load_kw) and load_kw.any()
    shared.close()


def test_series_outlive_the_release_of_their_pages(map_everything):
    map_everything()
    series = np.random.default_rng(1).random((9, 700))
    copies = [mapped_memory.series_copy(each) for each in series]
    mapped_memory.release_series()
    assert np.array_equal(copies, series) and not copies[0].flags.owndata


def test_with_a_full_disk_they_are_kept_in_memory(map_everything, monkeypatch, tmp_path):
    def fail(*_):
        raise OSError(28, "No space left on device")

    expected = run(every_feature(), 4)
    map_everything()
    monkeypatch.setattr(mapped_memory, "_map", fail)
    monkeypatch.setattr(mapped_memory, "_series_files", mapped_memory._SeriesFiles())
    same_indices(run(every_feature(), 4), expected)
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_still_mapped_on_windows_is_removed_later(monkeypatch):
    def in_use(path):
        raise PermissionError(path)

    with mapped_memory.new_file() as file:
        path = Path(file.name)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", in_use)
        mapped_memory.remove_file(path)
    assert path.exists()
    mapped_memory.remove_unwanted_files()
    assert not path.exists()

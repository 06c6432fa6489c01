"""Checkpoints of every released version: each resumes, or is kept apart if a corrected rule would change its years."""

import shutil

import h5py
import numpy as np
import pytest

from gpu_narp import InputError, PlannedOutage, Unit, load_results, load_study
from gpu_narp.prepare import prepare
from gpu_narp.simulation.old_formats import corrected_rules
from tests.by_hand import EMPTY, dam, flex, store, system, with_neighbour
from tests.checks import run, same_indices, without_breakdowns
from tests.systems import CASES, STORED

pytestmark = pytest.mark.usefixtures("no_html")


def folder_with(checkpoint, tmp_path):
    shutil.copy(checkpoint, tmp_path / "checkpoint.npz")
    return tmp_path


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_one_whose_study_is_unaffected_resumes(version, tmp_path, caplog):
    """Its study has one area with a battery."""
    study = STORED / "unaffected"
    resumed = run(study, 9, out=folder_with(study / f"checkpoint-{version}.npz", tmp_path), resume=True, audit=4)
    assert resumed.pool.eue.mean == pytest.approx(run(study, 9).pool.eue.mean) and resumed.audit.hours == 4
    assert "starts again" not in caplog.text and not list(tmp_path.glob("checkpoint-*"))
    assert (resumed.events is None) == ("without events" in caplog.text) == (version < 4)


def test_one_of_a_pras_file_resumes_though_that_now_has_a_refill_margin(tmp_path, caplog):
    study = CASES / "pras" / "one-region.pras"
    resumed = run(study, 90, out=folder_with(STORED / "v4-pras" / "checkpoint.npz", tmp_path), resume=True)
    assert resumed.pool == without_breakdowns(run(study, 90)).pool and "starts again" not in caplog.text


def test_one_of_a_file_that_is_now_read_otherwise_is_kept(tmp_path, caplog):
    study = shutil.copyfile(CASES / "pras" / "storage.pras", tmp_path / "full.pras")
    with h5py.File(study, "r+") as file:
        file["storages/initialsoc"] = [1.0] * len(file["storages/_core"])
    resumed = run(study, 5, out=folder_with(STORED / "v4-pras" / "initialsoc.npz", tmp_path), resume=True)
    assert resumed.pool == run(study, 5).pool and "stores start at their initialsoc" in caplog.text
    assert load_results(tmp_path / "checkpoint-4.npz").years == 3


def test_version_5_resumes(tmp_path, caplog):
    resumed = run(STORED / "v1", 5, out=folder_with(STORED / "v5" / "checkpoint.npz", tmp_path), resume=True)
    same_indices(resumed, without_breakdowns(run(STORED / "v1", 5)))
    assert "starts again" not in caplog.text


# The years and the pool's EUE of each, as the release that saved it gives them.
@pytest.mark.parametrize(
    ("version", "years", "eue"), [(1, 3, 431.3115855), (2, 3, 431.3115855), (3, 3, 549.2748139), (4, 18, 501.8400685)]
)
def test_one_that_a_corrected_rule_would_change_is_kept_and_not_mixed(version, years, eue, tmp_path, caplog):
    original = STORED / f"v{version}" / "checkpoint.npz"
    resumed = run(STORED / "v1", 2, out=folder_with(original, tmp_path), resume=True)
    kept = tmp_path / f"checkpoint-{version}.npz"
    assert resumed == run(STORED / "v1", 2) and kept.read_bytes() == original.read_bytes()
    assert "inflow counts as generation" in caplog.text and ("weather years" in caplog.text) == (version < 3)
    old = load_results(kept)
    assert (old.years, old.pool.eue.mean, list(old.areas)) == (years, pytest.approx(eue), list(resumed.areas))
    assert run(STORED / "v1", 3, out=tmp_path, resume=True).years == 3 and caplog.text.count("starts again") == 1


def test_its_saved_results_are_kept_whole_and_no_kept_checkpoint_is_replaced(tmp_path):
    folder = shutil.copytree(STORED / "v1", tmp_path / "v1")
    saved = load_results(folder)
    assert (saved.years, saved.fingerprint) == (3, load_study(folder).fingerprint)
    (folder / "checkpoint-1.npz").write_bytes(b"another run")
    run(folder, 1, out=folder, resume=True)
    assert load_results(folder / "checkpoint-1-2.npz") == saved != load_results(folder)
    with pytest.raises(InputError, match=r"checkpoint-1\.json.*--resume"):
        load_results(folder / "checkpoint-1.npz")


def test_old_results_without_a_checkpoint_are_not_passed_off_as_new(tmp_path):
    shutil.copy(STORED / "v1" / "results.json", tmp_path)
    with pytest.raises(InputError, match="have since been corrected"):
        run(STORED / "v1", 3, out=tmp_path, resume=True)


def with_maintenance(wind_mw):
    big = Unit(name="Big", area="A", capacity_mw=50, maintenance=[PlannedOutage(weeks=1)])
    study = system(np.repeat([0, 5], 7), step_minutes=1440)
    return study.replace(units=[big, Unit(name="Wind", area="A", capacity_mw=np.repeat([0, wind_mw], 7))])


@pytest.mark.parametrize(
    ("study", "words"),
    [
        (system([1], EMPTY, flex(hours_per_call=2)), None),
        (system([1], dam(5, 9)), None),
        (system([1], store("a", 20, 20), store("b", 10, 20)), None),
        (with_maintenance(4), None),
        (with_maintenance(6), "maintenance"),
        (system([1], store("b", 20, 20), store("a", 10, 20)), "names"),
        (system([1], store("a", 20, 2000), store("b", 10, 20)), "refill"),
        (system([1], EMPTY.replace(inflow_mw=1)), "inflow"),
        (with_neighbour(system([1], EMPTY), 5), "cause"),
        (system([1], EMPTY, reserve_mw=5), "reserve"),
        (system([1], flex(hours_per_call=2), step_minutes=30), "rests"),
        (system([1, 1], dam(5, 9), start="2030-01-31T23:00"), "month"),
        (system([1], dam(5, 9, minimum_mw=1, forced_outage_rate=0.1)), "outages"),
    ],
)
def test_a_rule_is_named_where_it_can_matter(study, words):
    rules = corrected_rules(study, prepare(study, 1), 4, has_first_rules=False)
    assert len(rules) == (words is not None) and all(words in rule for rule in rules)

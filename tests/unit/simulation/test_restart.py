"""Checkpoints, interruptions, and what may be written where."""

import errno
import json
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from gpu_narp import InputError, NarpError, load_results, load_study, save_study
from tests.checks import run
from tests.systems import every_feature, two_areas

pytestmark = pytest.mark.usefixtures("no_html")
YEARS = 25_000
EAGER = (
    "import sys, gpu_narp.cli; from gpu_narp.simulation import checkpointer; "
    "checkpointer.CHECKPOINT_SECONDS = 0; gpu_narp.cli.main(sys.argv[1:])"
)


@pytest.fixture(scope="module")
def uninterrupted():
    return run("five-area", YEARS, seed=7)


@pytest.mark.long
@pytest.mark.parametrize(("name", "status"), [("SIGKILL", -9), ("SIGTERM", 130), ("SIGINT", 130)])
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals between processes")
def test_a_stopped_run_resumes_to_the_same_result(name, status, uninterrupted, tmp_path):
    how = getattr(signal, name)
    arguments = [
        "run",
        "five-area",
        f"--years={YEARS}",
        "--seed=7",
        "--backend=cpu",
        "--workers=1",
        "--audit=0",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen([sys.executable, "-c", EAGER, *arguments], stderr=subprocess.PIPE, text=True) as process:
        while not (tmp_path / "checkpoint.npz").exists() and process.poll() is None:
            time.sleep(0.01)
        time.sleep(random.Random(int(how)).uniform(0, 0.6))
        process.send_signal(how)
        message = process.stderr.read()
    assert process.returncode == status and "Traceback" not in message and not (tmp_path / "results.json").exists()
    assert run("five-area", seed=None, out=tmp_path, resume=True) == uninterrupted


def test_a_finished_run_extends_to_more_years(tmp_path):
    study = every_feature().with_settings(reporting={"each_year": True, "log_solved_hours": True})
    run(study, 2, out=tmp_path)
    extended, whole = run(study, 4, out=tmp_path, resume=True), run(study, 4)
    assert (extended.pool, extended.annual, len(extended.solved_hours)) == (
        whole.pool,
        whole.annual,
        len(whole.solved_hours),
    )
    assert load_results(tmp_path) == extended


def test_a_finished_run_extends_to_a_tighter_tolerance(tmp_path):
    loose, tight = (two_areas(steps=10).with_settings(convergence={"tolerance": share}) for share in (0.05, 0.02))
    first = run(loose, out=tmp_path)
    assert run(loose, out=tmp_path, resume=True) == first
    assert run(tight, out=tmp_path, resume=True) == run(tight) != first


def test_resuming_before_any_checkpoint_starts_afresh(tmp_path):
    assert run(two_areas(), 9, out=tmp_path / "new", resume=True) == run(two_areas(), 9)


def test_ir_zero_removes_the_checkpoint(cards, tmp_path):
    finished = run(cards, 1, out=tmp_path / "out")
    assert not (tmp_path / "out" / "checkpoint.npz").exists()
    assert run(cards, 1, out=tmp_path / "out", resume=True) == finished
    with pytest.raises(InputError, match="IR = 0"):
        run(cards, 2, out=tmp_path / "out", resume=True)


def test_what_is_refused_leaves_the_folder_as_it_was(tmp_path):
    run(two_areas(), 20, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for study, options, why in (
        (two_areas(), {}, "--resume or --overwrite"),
        (two_areas(31), {"resume": True}, "study has changed"),
        (two_areas(), {"resume": True, "seed": 2}, "seed 1"),
        (two_areas(), {"resume": True, "years": 5}, "already has 20"),
    ):
        with pytest.raises(InputError, match=why):
            run(study, **{"years": 30, "out": tmp_path} | options)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(two_areas(31), 5, out=tmp_path, overwrite=True) == load_results(tmp_path)


@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[:-40], lambda old: old[:150] + bytes([old[150] ^ 1]) + old[151:]]
)
def test_a_damaged_checkpoint_is_refused(tmp_path, damage):
    run(two_areas(), 20, out=tmp_path)
    file = tmp_path / "checkpoint.npz"
    assert all(array.dtype != object for array in np.load(file, allow_pickle=False).values())
    file.write_bytes(damage(file.read_bytes()))
    with pytest.raises(InputError, match="damaged"):
        run(two_areas(), 30, out=tmp_path, resume=True)


def test_checkpoints_are_no_closer_than_asked(tmp_path, monkeypatch):
    saved = []
    monkeypatch.setattr("gpu_narp.simulation.checkpointer.CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(
        "gpu_narp.simulation.checkpointer.checkpoint_bytes",
        lambda accumulator, *_: saved.append(accumulator.years) or b"",
    )
    run(two_areas(steps=4).with_settings(reporting={"checkpoint_years": 30_000}), 100_000, out=tmp_path)
    assert len(saved) > 2 and np.diff([0, *saved[:-1]]).min() >= 30_000


def test_a_full_disk_leaves_the_last_good_files(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    first = run(two_areas(), 20, out=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(NarpError, match="No space"):
        patch.setattr(os, "fsync", full)
        run(two_areas(), 40, out=tmp_path, resume=True)
    assert load_results(tmp_path) == first and not list(tmp_path.glob(".*"))
    assert run(two_areas(), 40, out=tmp_path, resume=True) == run(two_areas(), 40)


def test_an_unwritable_folder_is_found_before_the_run(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_narp.api.Run", None)
    (tmp_path / "file").touch()
    assert "cannot write" in cli("run", "five-area", "--out", "file/results", status=2).err


def test_results_beside_a_study_do_not_touch_it(cli):
    save_study(two_areas(), "study")
    printed = cli("run", "study", "--years", 5, "--out", "study", "--json").out
    assert load_study("study") == two_areas() and json.loads(printed) == load_results("study").model_dump(mode="json")

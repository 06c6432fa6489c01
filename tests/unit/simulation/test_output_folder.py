"""A folder holds one run, whatever else is going on and however that run ends."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from gpu_narp import InputError, NarpError, corridors, exact, load_results, load_study, save_results, save_study
from gpu_narp.files import write_together
from gpu_narp.folder_lock import locked_folder
from tests.checks import needs_links, run
from tests.systems import ROOT, every_feature, two_areas

pytestmark = pytest.mark.usefixtures("no_html")
HOLDER = """
import os, sys, pathlib, gpu_narp.folder_lock as locks
with locks.locked_folder(pathlib.Path(sys.argv[1])):
    print(os.getpid(), flush=True)
    sys.stdin.read()
"""


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def in_another_thread(work):
    with ThreadPoolExecutor(1) as apart:
        return apart.submit(work).exception()


@contextmanager
def held_by_another_process(folder):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", HOLDER, folder], cwd=ROOT, **pipes) as process:
        yield int(process.stdout.readline())
        process.kill()


def test_a_folder_in_use_is_refused_and_a_killed_run_blocks_nothing(cli, tmp_path):
    first = run(two_areas(), 20, out="out")
    with held_by_another_process(tmp_path / "out") as process:
        for command in ("run rts79 --overwrite --out", "run rts79 --resume --out", "exact rts79 --out", "report"):
            assert f"in use by process {process} on" in cli(*command.split(), "out", status=2).err
    assert load_results("out") == first
    (tmp_path / "out" / ".results.json.0123456789abcdef.partial").touch()
    assert run(two_areas(), 40, out="out", resume=True) == run(two_areas(), 40)
    assert not list((tmp_path / "out").glob(".*"))


def test_a_run_holds_its_folder_from_its_first_year_to_its_last_file(tmp_path, monkeypatch):
    refusals = []

    def try_another(*_):
        refusals.append(in_another_thread(lambda: run(two_areas(31), 5, out=tmp_path, overwrite=True)))
        return ""

    monkeypatch.setattr("gpu_narp.reports.folder.narp_report", try_another)
    results = run(two_areas(), 20, out=tmp_path, progress=lambda _: bool(try_another()))
    assert len(refusals) >= 2 and all(isinstance(each, InputError) and "in use" in str(each) for each in refusals)
    assert results == load_results(tmp_path) == run(two_areas(), 20)


def test_different_analyses_may_share_a_folder_but_not_with_a_run(tmp_path):
    answer, same = exact("rts79"), corridors(two_areas(), years=2, backend="cpu", workers=1)
    with locked_folder(tmp_path, "corridors"):
        assert in_another_thread(lambda: save_results(answer, tmp_path)) is None
        assert "in use" in str(in_another_thread(lambda: save_results(same, tmp_path)))
        assert "in use" in str(in_another_thread(lambda: run(two_areas(), 2, out=tmp_path)))


def test_where_nothing_can_be_locked_the_run_goes_on_with_a_warning(tmp_path, monkeypatch, caplog):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("filelock.FileLock.acquire", no_locks)
    assert run(two_areas(), 5, out=tmp_path) == load_results(tmp_path) and "cannot be locked" in caplog.text


@needs_links
@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_no_link_is_written_through(link, tmp_path):
    (outside := tmp_path / "precious").write_text("mine")
    run(two_areas(), 5, out=tmp_path / "first")
    save_study(two_areas(), tmp_path / "first")
    names = [*contents(tmp_path / "first"), ".gpu-narp-run.lock", ".gpu-narp-run.holder", f".write-test-{os.getpid()}"]
    (folder := tmp_path / "out").mkdir()
    for name in (*names, *(f".{name}.partial" for name in names)):
        link(outside, folder / name)
    results = run(two_areas(), 5, out=folder, overwrite=True)
    save_study(two_areas(), folder, overwrite=True)
    assert outside.read_text() == "mine" and load_results(folder) == results and load_study(folder) == two_areas()


def interrupt(*_):
    raise KeyboardInterrupt


def test_an_interrupted_overwrite_leaves_only_the_new_run(cli, tmp_path, monkeypatch):
    run(every_feature(), 2, out="out")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("gpu_narp.api.summarise", interrupt)
        run(two_areas(), 50, out="out", overwrite=True)
    assert list(contents(tmp_path / "out")) == ["checkpoint.npz"]
    assert "has not finished" in cli("report", "out", status=2).err
    assert run(two_areas(), out="out", resume=True) == run(two_areas(), 50)


def test_an_overwrite_that_has_saved_nothing_leaves_the_old_run(tmp_path, monkeypatch):
    run(two_areas(), 20, out=tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr("gpu_narp.api.Run", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(two_areas(31), 50, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("later", [{"years": 30}, {"years": 20, "seed": 2}])
def test_results_beside_a_later_checkpoint_are_read_with_a_warning(later, cli):
    run(two_areas(), 20, out="out")
    assert "later run" not in cli("report", "out").err
    run(two_areas(), out="other", **later)
    shutil.copy("other/checkpoint.npz", "out")
    assert "later run that has not finished" in cli("report", "out").err


def test_saving_other_results_leaves_nothing_of_the_old_run(tmp_path):
    first = run(two_areas(), 20, out=tmp_path)
    names = set(contents(tmp_path))
    save_results(first, tmp_path, overwrite=True)
    assert set(contents(tmp_path)) == names
    save_results(run(two_areas(31), 5), tmp_path, overwrite=True)
    assert names - set(contents(tmp_path)) >= {"checkpoint.npz", "output.txt", "worst_event.json"}
    assert load_results(tmp_path).events.kept == (tmp_path / "events.csv").read_text().count("\n") - 1


def full_disk(*_):
    raise NarpError("No space left on device")


@pytest.mark.parametrize(("fault", "status"), [(interrupt, 130), (full_disk, 1)])
@pytest.mark.parametrize("asked", ["--years=40", "--tolerance=0.02"])
def test_a_run_that_ends_while_it_writes_its_files_is_finished_as_it_was_asked(asked, fault, status, cli, monkeypatch):
    save_study(two_areas(steps=10), "study")
    command = ("run", "study", "--audit=0", "--backend=cpu", "--json")
    expected = cli(*command, asked).out
    with monkeypatch.context() as patch:
        patch.setattr("gpu_narp.reports.folder.write_together", fault)
        assert "Add --resume" in cli(*command, asked, "--out=out", status=status).err
    assert cli(*command, "--resume", "--out=out").out == expected


def test_a_finished_run_of_fixed_length_goes_on_until_it_converges(tmp_path):
    run(two_areas(steps=10), 31, out=tmp_path)
    assert run(two_areas(steps=10), out=tmp_path, resume=True) == run(two_areas(steps=10))


@pytest.mark.parametrize("error", [KeyboardInterrupt(), PermissionError(errno.EACCES, "Open in Excel")])
@pytest.mark.parametrize("failing_step", range(9))
def test_a_set_of_files_is_never_mixed(failing_step, error, tmp_path, monkeypatch):
    """Three files are written, three put aside and three put in place. A crash could come after any of those steps."""
    old, new = dict.fromkeys("abc", b"old"), dict.fromkeys("abd", b"new")
    write_together(tmp_path, old)
    steps = iter(range(100))

    def watched(action):
        def act(*arguments):
            shown = {name: own for name, own in contents(tmp_path).items() if not name.startswith(".")}
            assert len(set(shown.values())) <= 1 and ("a" not in shown or shown in (old, new))
            if next(steps) == failing_step:
                raise error
            return action(*arguments)

        return act

    with monkeypatch.context() as patch, pytest.raises((KeyboardInterrupt, NarpError)):
        patch.setattr(os, "fsync", watched(os.fsync))
        patch.setattr(Path, "replace", watched(Path.replace))
        write_together(tmp_path, new | {"c": None})
    assert contents(tmp_path) == old
    write_together(tmp_path, new | {"c": None})
    assert contents(tmp_path) == new

import os
import shutil
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import HealthCheck, settings

from gpu_narp.cli import main
from tests.checks import forget_cuda, has_gpu, need
from tests.emulator import stand_in
from tests.systems import CASES

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        marker = item.get_closest_marker("long_except")
        if marker and item.callspec.id not in marker.args:
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def data():
    """Other people's files, which are not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        if os.environ.get("CI") == "true" and folder.parent.is_dir():
            pytest.fail(f"{folder.parent} is there, so CI needs the public reference files in {folder}")
        pytest.skip("the public reference files are not beside this checkout")
    return folder


@pytest.fixture
def emulator(monkeypatch):
    """The real CUDA backend on the emulator; gives the emulated machine."""
    need(shutil.which("g++"), "g++")
    monkeypatch.setattr(stand_in, "machine", stand_in.new_machine())
    monkeypatch.setattr(stand_in, "current", stand_in.Current())
    with stand_in.installed():
        forget_cuda()
        yield stand_in.machine
        forget_cuda()


@pytest.fixture
def cuda(request):
    """A real GPU if there is one, else the emulator."""
    if not has_gpu():
        request.getfixturevalue("emulator")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert (stopped.value.code or 0) == status, err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def cards(tmp_path):
    """A card study that uses every card, free to edit."""
    return Path(shutil.copytree(CASES / "exact" / "everything", tmp_path / "cards"))


@pytest.fixture
def no_html(monkeypatch):
    """Drawing the report takes seconds, and has tests of its own."""
    monkeypatch.setattr("gpu_narp.reports.html.html_report", lambda *_: "")
    monkeypatch.setattr("gpu_narp.reports.html.answer_report", lambda *_: "")

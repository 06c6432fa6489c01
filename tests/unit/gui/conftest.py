import pytest

from gpu_narp import save_study
from tests.systems import two_areas


@pytest.fixture
def root(tmp_path, monkeypatch):
    """Where the window is started. A study lies beside it, outside."""
    save_study(two_areas(), tmp_path / "outside")
    save_study(two_areas(), tmp_path / "root" / "mine")
    monkeypatch.chdir(tmp_path / "root")
    return tmp_path / "root"

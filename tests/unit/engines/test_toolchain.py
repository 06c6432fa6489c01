"""The compiled CPU engine's library: which one runs, and what happens without it."""

import ctypes
import json

import pytest

from gpu_narp.engines.devices import choice, compiled
from gpu_narp.toolchain import compiler
from tests.checks import run
from tests.systems import every_feature, first_weeks

TINY = 'extern "C" __attribute__((visibility("default"))) int vector_level() { return 0; } // %s'


@pytest.fixture
def no_library(monkeypatch, tmp_path):
    """An empty folder of libraries. Gives a function that sets the source and forgets what was loaded."""
    remembered = (compiled.load_library, choice.why_not_compiled, choice.say_once, compiler._source_hash)

    def set_source(source):
        monkeypatch.setattr(compiler, "kernel_source", lambda _: source)
        for each in remembered:
            each.cache_clear()

    monkeypatch.setattr(compiler, "LIBRARY_FOLDER", tmp_path / "libraries")
    set_source(TINY)
    yield set_source
    set_source(None)


@pytest.mark.long
def test_every_width_of_vector_gives_the_same_bits(monkeypatch):
    _, widest = compiled.load_library()
    studies = (
        every_feature(),
        first_weeks("rts79-composite", 1.25),
        first_weeks("five-area", 1.3),
        first_weeks("twelve-zones", 1.4),
    )
    expected = [run(study, 20) for study in studies]
    for variant in compiler.variants()[: compiler.variants().index(widest)]:
        library = ctypes.CDLL(str(compiler.library_path(variant, compiler.LIBRARY_FOLDER)))
        monkeypatch.setattr(compiled, "load_library", lambda library=library: (library, ""))
        assert [run(study, 20) for study in studies] == expected
    assert all(each.pool.eue.mean for each in expected)


def test_a_checkout_never_runs_a_stale_library(no_library):
    first = compiled.load_library()[0]._name
    no_library(TINY % "changed")
    second = compiled.load_library()[0]._name
    assert first != second and first not in map(str, compiler.LIBRARY_FOLDER.iterdir())


@pytest.mark.parametrize("is_checkout", [True, False])
def test_without_the_library_runs_use_numpy_and_say_so_in_one_line(no_library, monkeypatch, cli, is_checkout):
    monkeypatch.setattr(compiled, "is_checkout", lambda: is_checkout)
    monkeypatch.setattr(compiler, "_compilers", lambda: iter(()))
    done = cli("run", "rts79", "--years=2", "--backend=cpu", "--json")
    assert [json.loads(done.out)[key] for key in ("backend", "engine")] == ["cpu", "numpy"]
    assert sum("NumPy" in line for line in done.err.splitlines()) == 1


def test_a_compiler_that_fails_leaves_nothing_behind(no_library):
    no_library("#error spoilt")
    assert "failed" in choice.why_not_compiled() and not list(compiler.LIBRARY_FOLDER.iterdir())

"""The compiled CPU engine's library: which one runs, and what happens without it."""

import ctypes
import json
import shutil
import sys

import pytest
from packaging.tags import mac_platforms

from gpu_narp.engines.devices import choice, compiled
from gpu_narp.toolchain import compiler, platforms
from tests.checks import run
from tests.systems import every_feature, first_weeks

TINY = 'extern "C" __attribute__((visibility("default"))) int vector_level() { return 0; } // %s'
pytestmark = pytest.mark.compiler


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
    monkeypatch.setattr(compiler, "_compilers", lambda *_: iter(()))
    done = cli("run", "rts79", "--years=2", "--backend=cpu", "--json")
    assert [json.loads(done.out)[key] for key in ("backend", "engine")] == ["cpu", "numpy"]
    assert sum("NumPy" in line for line in done.err.splitlines()) == 1


def test_a_compiler_that_fails_leaves_nothing_behind(no_library):
    no_library("#error spoilt")
    assert "failed" in choice.why_not_compiled() and not list(compiler.LIBRARY_FOLDER.iterdir())


def fake_compiler(folder, name, script):
    (path := folder / name).write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize("script", ["exit 1", "exit 0", 'for last; do :; done; echo junk > "$last"'])
def test_a_compiler_that_fails_or_makes_what_cannot_be_loaded_leads_to_the_next(
    script, no_library, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CXX", fake_compiler(tmp_path, "my compiler", script))
    assert next(compiler._compilers()).command == [str(tmp_path / "my compiler")]
    assert compiled.load_library()[0].vector_level() == 0


def test_if_every_compiler_fails_the_build_knows_that_it_needs_zig(no_library, monkeypatch, tmp_path):
    assert compiler.can_build()
    fake_compiler(tmp_path, "clang++", "exit 1")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(compiler, "find_spec", lambda _: None)
    assert compiler.has_compiler() and not compiler.can_build()
    monkeypatch.setattr(compiler, "find_spec", lambda _: True)
    assert [each.family for each in compiler._compilers()] == ["gcc", "zig"]


def test_a_library_for_this_machine_never_goes_into_a_wheel_for_another(no_library, monkeypatch, tmp_path):
    monkeypatch.setenv("CXX", shutil.which("g++"))
    monkeypatch.setattr(compiler, "find_spec", lambda _: None)
    other = next(each for each in platforms.PLATFORMS.values() if each.machine != compiler.HERE.machine)
    with pytest.raises(compiler.CompileError):
        compiler.build_libraries(tmp_path / "other", platform=other)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (r"C:\msys64\bin\g++.exe", [r"C:\msys64\bin\g++.exe"]),
        (r'"C:\Program Files\LLVM\clang++.exe" -m64', [r"C:\Program Files\LLVM\clang++.exe", "-m64"]),
    ],
)
def test_cxx_keeps_its_backslashes_on_windows(text, words):
    assert compiler.split_command(text, is_windows=True) == words


def test_for_windows_gcc_links_statically_and_none_is_given_fpic():
    windows = platforms.PLATFORMS["win_amd64"]
    assert "-static" in windows.options("gcc")
    assert all("-fPIC" not in (*compiler.OPTIONS, *windows.options(family)) for family in ("gcc", "clang", "zig"))


@pytest.mark.parametrize(
    ("own_tag", "machine", "tag"),
    [("macosx-14.5-arm64", "arm64", "macosx_11_0_arm64"), ("macosx-10.9-universal2", "x86_64", "macosx_11_0_x86_64")],
)
def test_the_tag_of_a_wheel_for_macos_is_one_that_pip_takes(own_tag, machine, tag, monkeypatch):
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr("sysconfig.get_platform", lambda: own_tag)
    monkeypatch.setattr("platform.machine", lambda: machine)
    assert platforms.this_platform().wheel_tag == tag and tag in mac_platforms((14, 5), machine)

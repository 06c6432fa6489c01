"""The CUDA backend, on a GPU if there is one and otherwise on the emulator."""

import inspect
import os
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_narp import NarpError, assess, load_study
from gpu_narp.backends import choice, choose_backend, kernel_source
from gpu_narp.simulation.worker import WorkerProcess
from tests.checks import has_gpu, need, run, same_indices
from tests.emulator import stand_in
from tests.emulator.compiler import SANITIZE
from tests.emulator.nvrtc import compile_for
from tests.systems import CASES, EXACT, every_feature, five_areas_with_durations_and_battery, importers

ROOT = Path(__file__).parents[1]
STUDIES = {
    **{name: (lambda name=name: load_study(CASES / "exact" / name), 1) for name in EXACT},
    **{
        name: (lambda name=name: load_study(CASES / "pras" / f"{name}.pras"), 300)
        for name in ("one-region", "storage", "three-regions")
    },
    "five-area": (lambda: load_study("five-area"), 40),
    "fifty-area": (lambda: load_study("fifty-area"), 1),
    "rts79": (lambda: load_study("rts79"), 30),
    "composite": (lambda: load_study("rts79-composite"), 1),
    "solar-wind-battery": (lambda: load_study("solar-wind-battery").with_load(1.1), 8),
    "battery": (five_areas_with_durations_and_battery, 8),
    "importers": (importers, 1),
    "daily draws": (lambda: load_study("five-area").with_load(1.1).with_settings(daily_draws=True), 5),
    "daily peaks": (lambda: load_study("five-area").with_load(1.1).with_settings(peak_hours_only=True), 10),
    "every feature": (every_feature, 4),
}


def on_both(study, years):
    on_cpu, on_gpu = (run(study, years, backend=backend) for backend in ("cpu", "cuda"))
    assert on_gpu.backend == "cuda" and on_cpu.hours.short > 0
    same_indices(on_cpu, on_gpu)


@pytest.mark.parametrize("name", STUDIES)
def test_equals_numpy(cuda, name):
    build, years = STUDIES[name]
    on_both(build(), years)


def test_equals_numpy_on_the_pras_rts(cuda, data):
    on_both(load_study(data / "pras" / "rts.pras").with_load(1.25), 2)


def test_no_hour_is_lost_when_the_gather_buffer_overflows(cuda, monkeypatch):
    monkeypatch.setattr(import_module("gpu_narp.backends.cuda"), "GATHER_BYTES", 40_000)
    on_both(load_study(CASES / "exact" / "everything"), 1)


def test_batches_fit_free_memory_and_shrink_when_it_runs_out(emulator):
    emulator.free_bytes = 2**23
    on_both(load_study("five-area"), 12)
    in_small_batches = emulator.launches.pop("find_short_hours")
    emulator.free_bytes, emulator.largest_allocation = 2**32, 100_000
    on_both(load_study("five-area"), 12)
    assert in_small_batches >= 5 and emulator.launches["find_short_hours"] >= 12
    emulator.largest_allocation = 50_000
    with pytest.raises(NarpError, match="not enough CUDA memory"):
        run("five-area", 2, backend="cuda")


def test_workers_take_turns_over_the_devices(emulator, monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text(
        "from tests.emulator import stand_in\nstand_in.machine.devices = 2\nstand_in.install()"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    emulator.devices, given = 2, []
    prepare = WorkerProcess.prepare
    monkeypatch.setattr(
        WorkerProcess, "prepare", lambda self, *arguments: given.append(arguments[1:]) or prepare(self, *arguments)
    )
    same_indices(run("five-area", 150, backend="cuda", workers=3), run("five-area", 150))
    assert sorted(given) == [("cuda", 0), ("cuda", 1)]


def test_a_run_resumes_on_the_other_backend(cuda, no_html, tmp_path):
    run("five-area", 10, backend="cuda", out=tmp_path)
    same_indices(run("five-area", 40, out=tmp_path, resume=True), run("five-area", 40))


@pytest.mark.parametrize("architecture", ["sm_75", "sm_86", "sm_89", "sm_90", "sm_120"])
def test_kernels_compile_under_nvrtc_without_spills(architecture):
    _, usage = compile_for(architecture)
    assert usage.keys() == set(kernel_source.KERNELS)
    assert all(spilled == 0 for _, _, spilled in usage.values()), usage


def test_every_kernel_has_a_twin():
    assert {path.stem for path in (ROOT / "kernels").glob("*.cu")} == set(kernel_source.KERNELS)
    assert all(callable(getattr(import_module(f"cpu_fallback.{name}"), name)) for name in kernel_source.KERNELS)


def under_sanitizers(code):
    need(shutil.which("g++"), "g++")
    asan = subprocess.run(["g++", "-print-file-name=libasan.so"], capture_output=True, text=True).stdout.strip()
    environment = os.environ | {SANITIZE: "1", "LD_PRELOAD": f"{asan} libstdc++.so.6", "ASAN_OPTIONS": "detect_leaks=0"}
    start = "from tests.emulator import stand_in; stand_in.install()\n"
    start += "from tests.systems import *\nfrom tests.checks import run\n"
    return subprocess.run(
        [sys.executable, "-c", start + code], env=environment, cwd=ROOT, capture_output=True, text=True
    )


def test_sanitizers_are_clean_and_would_see_an_overrun():
    done = under_sanitizers(
        "from gpu_narp.backends import cuda, kernel_source\n"
        "cuda.GATHER_BYTES = 4000\n"
        "for study in (every_feature(), two_areas(), load_study('rts79-composite'), load_study('five-area')):\n"
        "    run(study, 1, backend='cuda')\n"
        "assert stand_in.machine.launches.keys() == set(kernel_source.KERNELS)\n"
        "print('clean', flush=True)\n"
        "cuda.SCRATCH_ROWS -= 1\n"
        "run(every_feature(), 1, backend='cuda')\n"
    )
    assert done.stdout == "clean\n", done.stderr
    assert "heap-buffer-overflow" in done.stderr


def test_the_stand_in_offers_only_what_cupy_has():
    need(find_spec("cupy"), "CuPy")

    def check(ours, real):
        for name, member in vars(ours).items():
            if not name.startswith("_") or name in ("__enter__", "__len__", "__getitem__", "__call__"):
                assert hasattr(real, name), name
                if isinstance(member, SimpleNamespace) or inspect.isclass(member):
                    check(member, getattr(real, name))

    for name, module in stand_in.MODULES.items():
        check(module, import_module(name))


def test_the_stand_in_refuses_wrong_arguments(emulator):
    kernel = stand_in.RawKernel(kernel_source.kernel_source(), "gather_hours")
    flags, whole, real, one = (
        stand_in.zeros(4, np.uint8),
        stand_in.zeros(4, np.int64),
        stand_in.zeros(8, np.float64),
        np.int64(1),
    )
    good = (flags, one, whole, one, real, one, real, one, whole)
    kernel((1,), (32,), good)
    for wrong in (
        good[1:],
        (whole, *good[1:]),
        (flags, 1, *good[2:]),
        (flags[::2], *good[1:]),
        (np.zeros(4, np.uint8), *good[1:]),
    ):
        with pytest.raises(AssertionError):
            kernel((1,), (32,), wrong)


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [("0xD256D193u", "0xD256D195u", "other results"), ("struct Hour {", "struct {{", "could not run")],
)
def test_auto_takes_the_cpu_if_the_probe_fails(emulator, monkeypatch, caplog, old, new, why):
    source = kernel_source.kernel_source()
    monkeypatch.setattr(import_module("gpu_narp.backends.cuda"), "kernel_source", lambda: source.replace(old, new))
    choice._say_once.cache_clear()
    assert choose_backend("auto").name == "cpu"
    assert why in caplog.text and len(caplog.text.strip().splitlines()) == 1


def test_auto_takes_a_working_gpu(cuda):
    assert assess("five-area", years=2, workers=1).backend == "cuda"


def test_doctor_compares_the_backends(cuda, cli, monkeypatch):
    monkeypatch.setattr("gpu_narp.cli.machine.DOCTOR_YEARS", 10)
    monkeypatch.setattr("gpu_narp.simulation.runner.core_count", lambda: 1)
    assert "agree on every index" in cli("doctor").out


def test_cuda_without_a_gpu_says_what_to_install(cli):
    if has_gpu():
        pytest.skip("there is a GPU")
    assert "cuda13" in cli("run", "five-area", "--backend", "cuda", status=1).err
    assert "not used" in cli("doctor").out

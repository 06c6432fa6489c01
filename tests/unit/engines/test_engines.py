"""The kernels against NumPy: compiled for the CPU, and on a GPU if there is one or otherwise on the emulator."""

import inspect
import os
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gpu_narp import NarpError, load_study
from gpu_narp.engines import launcher
from gpu_narp.engines.devices import choose_backend
from gpu_narp.engines.engine import Engine
from gpu_narp.model.launch import CPU, GPU
from gpu_narp.prepare import prepare
from gpu_narp.simulation.resuming import read_checkpoint
from gpu_narp.simulation.worker import WorkerProcess
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.toolchain.source import KERNELS, joined_source, kernel_source
from tests.checks import forget_cuda, need, on_every_engine, run, same_indices
from tests.emulator import stand_in
from tests.emulator.compiler import SANITIZE
from tests.systems import (
    CASES,
    EXACT,
    ROOT,
    every_feature,
    first_weeks,
    five_areas_with_durations_and_battery,
    importers,
    random_study,
    two_areas,
)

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
    "twelve-zones": (lambda: load_study("twelve-zones").with_load(1.03), 2),
    "importers": (importers, 1),
    "daily draws": (lambda: load_study("five-area").with_load(1.1).with_settings(daily_draws=True), 5),
    "daily peaks": (lambda: load_study("five-area").with_load(1.1).with_settings(peak_hours_only=True), 10),
    "every feature": (every_feature, 4),
}


def on_both(study, years):
    assert on_every_engine(study, years).hours.short > 0


@pytest.mark.long_except("solar-wind-battery", "five-area")
@pytest.mark.parametrize("name", STUDIES)
def test_equals_numpy(cuda, name):
    build, years = STUDIES[name]
    on_both(build(), years)


@pytest.mark.long
@given(st.integers(0, 2**32))
@settings(max_examples=25)
def test_equals_numpy_on_random_studies(cuda, seed):
    on_every_engine(random_study(seed, steps=30), 2)


@pytest.mark.long
def test_equals_numpy_on_the_pras_rts(cuda, data):
    on_both(load_study(data / "pras" / "rts.pras").with_load(1.25), 2)


@pytest.mark.long
def test_equals_numpy_on_the_australian_market(cuda, data):
    study = load_study(data / "nem" / "twelve-regions.pras").with_load(1.8)
    assert on_every_engine(study, 1).pool.eue.mean > 0


def in_a_new_thread(job):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(job).result()


def test_a_worker_touches_only_its_own_device_and_probes_every_kernel_there(emulator):
    emulator.devices = 2
    plan = prepare(two_areas(), 1)
    in_a_new_thread(lambda: Engine(plan, "cuda", 1))
    assert emulator.launches.keys() == {(1, kernel) for kernel in KERNELS}
    emulator.selections.clear()
    in_a_new_thread(lambda: [engine(first, 2) for engine in [Engine(plan, "cuda", 1)] for first in (0, 2, 4)])
    assert emulator.contexts == {1} and list(emulator.selections.values()) == [1]


def test_runs_share_one_stream_and_leave_the_callers_own_alone(emulator):
    for _ in range(3):
        run(two_areas(), 2, backend="cuda")
    assert len(emulator.streams) == 1 and not stand_in.current.streams


@pytest.mark.long
def test_a_cuda_error_saves_the_checkpoint_and_says_what_to_try(emulator, cli, no_html, monkeypatch, tmp_path):
    add = Accumulator.add

    def fail(event, device):
        if event == "synchronisation":
            raise stand_in.CUDARuntimeError("cudaErrorLaunchFailure: unspecified launch failure")

    def add_and_break(*arguments, **options):
        add(*arguments, **options)
        emulator.fault = fail

    monkeypatch.setattr(Accumulator, "add", add_and_break)
    said = cli("run", "five-area", "--years=3000", "--backend=cuda", "--workers=1", "--out=out", status=1).err
    assert all(words in said for words in ("GPU 0 failed", "cudaErrorLaunchFailure", "--backend cpu", "--resume"))
    assert 0 < read_checkpoint(tmp_path / "out").header.years < 3000
    same_indices(run("five-area", seed=None, out=tmp_path / "out", resume=True), run("five-area", 3000, seed=None))


WORKER_MACHINE = """
from tests.emulator import stand_in
def fault(event, device):
    if (event, device) == ("context", 2):
        raise stand_in.CUDARuntimeError("cudaErrorDevicesUnavailable")
stand_in.machine.devices, stand_in.machine.fault = 3, fault
stand_in.install()
"""


@pytest.mark.long
def test_workers_share_the_devices_and_one_with_no_context_hands_back(emulator, monkeypatch, tmp_path, caplog):
    (tmp_path / "cupy.py").write_text(WORKER_MACHINE)
    monkeypatch.syspath_prepend(tmp_path)
    emulator.devices, given, started = 3, [], threading.Barrier(3, timeout=120)
    prepare_worker, prepare_here = WorkerProcess.prepare, Engine.__init__

    def in_worker(self, *arguments):
        given.append(arguments[1:])
        try:
            return prepare_worker(self, *arguments)
        finally:
            started.wait()

    monkeypatch.setattr(WorkerProcess, "prepare", in_worker)
    monkeypatch.setattr(Engine, "__init__", lambda *arguments: (started.wait(), prepare_here(*arguments))[1])
    results = run("five-area", 150, backend="cuda", workers=3)
    monkeypatch.undo()
    same_indices(results, run("five-area", 150))
    assert sorted(given) == [("cuda", 1), ("cuda", 2)]
    assert "could not start (GPU 2: CUDARuntimeError: cudaErrorDevicesUnavailable)" in caplog.text


@pytest.mark.long
def test_a_run_resumes_on_the_other_backend(cuda, no_html, tmp_path):
    run("five-area", 10, backend="cuda", out=tmp_path)
    same_indices(run("five-area", 40, out=tmp_path, resume=True), run("five-area", 40))


KERNEL_FILES = sorted(path.relative_to(ROOT / "kernels").as_posix() for path in (ROOT / "kernels").rglob("*.cu*"))


def test_every_file_of_the_kernels_is_compiled():
    assert {name for name in KERNEL_FILES if name.endswith(".cu")} == set(KERNELS.values())
    assert all(f'#line 1 "{name}"' in kernel_source(GPU) for name in KERNEL_FILES)


@pytest.mark.long
@pytest.mark.parametrize("name", KERNEL_FILES)
def test_each_file_of_the_kernels_includes_all_that_it_needs(name):
    need(shutil.which("g++"), "g++")
    command = ["g++", "-std=c++17", "-fsyntax-only", "-w", "-x", "c++", "-"]
    checked = subprocess.run(command, input=joined_source(CPU, name), text=True, capture_output=True)
    assert checked.returncode == 0, checked.stderr


def under_sanitizers(code):
    need(shutil.which("g++"), "g++")
    asan = subprocess.run(["g++", "-print-file-name=libasan.so"], capture_output=True, text=True).stdout.strip()
    environment = os.environ | {SANITIZE: "1", "LD_PRELOAD": f"{asan} libstdc++.so.6", "ASAN_OPTIONS": "detect_leaks=0"}
    start = "from tests.emulator import stand_in; stand_in.install()\n"
    start += "from tests.systems import *\nfrom tests.checks import run\n"
    return subprocess.run(
        [sys.executable, "-c", start + code], env=environment, cwd=ROOT, capture_output=True, text=True
    )


@pytest.mark.long
def test_sanitizers_are_clean_and_would_see_an_overrun():
    done = under_sanitizers(
        "from gpu_narp.engines import launcher\nfrom gpu_narp.engines.devices import compiled\n"
        "from gpu_narp.model import device\n"
        "from tests.emulator.compiler import sanitized_cpu_library\n"
        "compiled.load_library = sanitized_cpu_library\n"
        "launcher.NOTE_CAPACITY = 100\n"
        "for backend in ('cuda', 'cpu'):\n"
        "    for study in (every_feature(), *map(random_study, range(30)), first_weeks('rts79-composite', 1.2),\n"
        "                  first_weeks('five-area', 1.3), first_weeks('twelve-zones', 1.4)):\n"
        "        run(study, 2, backend=backend)\n"
        "print('clean', flush=True)\n"
        "launcher.layout_words = lambda *layout: [*device.layout_words(*layout)[:-1], 64]\n"
        "run(every_feature(), 1)\n"
    )
    assert done.stdout == "clean\n", done.stderr
    # The planted overrun lands beside its buffer or in a freed one, as the heap happens to lie.
    assert "AddressSanitizer: heap-" in done.stderr and ".cu:" in done.stderr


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


def test_the_stand_in_refuses_the_default_stream_and_a_launch_of_the_wrong_size(emulator):
    module = stand_in.RawModule(code=kernel_source(GPU))
    module.compile()
    with pytest.raises(AssertionError, match="default stream"):
        module.get_function("follow_years")((1,), (32,), ())
    stand_in.Stream().use()
    with pytest.raises(AssertionError, match="does not fit"):
        stand_in.ndarray((10,), np.int64, module.get_global("current_launch"))


def spoil_results(monkeypatch):
    totals = launcher.KernelBatch.totals
    monkeypatch.setattr(launcher.KernelBatch, "totals", lambda batch: [2 * each for each in totals(batch)])


def spoil_source(monkeypatch):
    monkeypatch.setattr(import_module("gpu_narp.engines.devices.cuda"), "kernel_source", lambda _: "#error spoilt")


@pytest.mark.parametrize(("spoil", "why"), [(spoil_results, "other results"), (spoil_source, "could not run")])
def test_a_gpu_that_fails_its_probe_is_refused(emulator, monkeypatch, spoil, why):
    spoil(monkeypatch)
    with pytest.raises(NarpError, match=why):
        choose_backend("cuda")


@pytest.fixture
def quick_doctor(monkeypatch):
    monkeypatch.setattr("gpu_narp.cli.doctor.COMPARED_YEARS", 2)
    monkeypatch.setattr("gpu_narp.cli.doctor.TIMED_SECONDS", 0)
    for module in ("simulation.pool", "cli.doctor"):
        monkeypatch.setattr(f"gpu_narp.{module}.core_count", lambda: 1)


@pytest.mark.long
def test_doctor_times_three_studies_on_both_backends(cuda, cli, quick_doctor):
    said = cli("doctor").out
    rows = [line.strip("|").split("|") for line in said.splitlines() if line.startswith("| ")]
    assert [cell.strip() for cell in rows[0]] == ["Years a second", "CPU, 1 cores", "GPU", "GPU over CPU"]
    assert [row[0].split()[-1] for row in rows[1:]] == ["(small)", "(storage)", "ties"]
    assert "agree on every index" in said


def test_doctor_refuses_a_gpu_that_passes_the_probe_and_then_differs(emulator, cli, quick_doctor, monkeypatch):
    choose_backend("cuda")
    totals = launcher.KernelBatch.totals
    monkeypatch.setattr(
        launcher.KernelBatch, "totals", lambda batch: [each + (batch.device.target == GPU) for each in totals(batch)]
    )
    assert "results for five-area (small) differ" in cli("doctor", status=1).err


def test_cuda_without_a_gpu_says_what_to_install(cli, monkeypatch, request):
    monkeypatch.setitem(sys.modules, "cupy", None)
    forget_cuda()
    request.addfinalizer(forget_cuda)
    assert "cuda13" in cli("run", "five-area", "--backend", "cuda", status=1).err
    assert "not used" in cli("doctor").out


@pytest.mark.parametrize("varies", ["load", "limit"])
def test_the_neighbours_proof_heeds_what_varies(varies):
    study = first_weeks("five-area", 1.15)
    if varies == "load":
        study = study.replace(areas=[area.replace(load_variation_pct=8) for area in study.areas])
    else:
        limits = np.resize([300.0, 5.0], 336)
        study = study.replace(ties=[tie.replace(states=(), admittance=1, forward_mw=limits) for tie in study.ties])
    assert on_every_engine(study, 60, ["cpu"]).pool.hlole.mean > 0

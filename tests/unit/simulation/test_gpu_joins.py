"""With the auto backend a GPU joins the CPU's workers. Whatever it does, the result is theirs and they never wait."""

import json
import sys
import threading
import time
from dataclasses import replace

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_narp
from gpu_narp.engines.engine import Engine
from gpu_narp.prepare import prepare
from gpu_narp.results.wording import engines_phrase
from gpu_narp.simulation import cluster, pool
from gpu_narp.simulation.worker import WorkerLost, WorkerProcess
from gpu_narp.simulation.year_queue import YearQueue
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import summarise
from tests.checks import forget_cuda, run, same_indices
from tests.systems import every_feature, two_areas

YEARS = 600
PATIENCE_SECONDS = 300

# A `cupy` for other processes. `fault` sees each event of the stand-in, and `tell` leaves a file for the test.
MACHINE = """
import os, pathlib, sys, time
from tests.emulator import stand_in
def tell(what):
    pathlib.Path({folder!r}, f"{{what}}-{{os.getpid()}}").touch()
def has_task():
    return getattr(sys.modules.get("gpu_narp.simulation.worker"), "_engine", None) is not None
def fault(event, device):
    {fault}
stand_in.machine.fault = fault
stand_in.install()
"""


@pytest.fixture
def install_cupy(tmp_path, monkeypatch):
    """Takes the source of a `cupy` module, which every new process then gets."""
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(pool, "WORTH_WORKERS_SECONDS", 0.0)
    forget_cuda()
    yield (tmp_path / "cupy.py").write_text
    forget_cuda()


def hold_cpu_until(monkeypatch, has_happened):
    """The CPU stops after its first task, so that the test does not depend on how soon the GPU starts."""
    simulate, deadline = Engine.__call__, time.monotonic() + PATIENCE_SECONDS

    def held(self, first_year, count):
        while first_year and not has_happened():
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return simulate(self, first_year, count)

    monkeypatch.setattr(Engine, "__call__", held)


def told(folder, what):
    return [int(path.name.rpartition("-")[2]) for path in folder.glob(f"{what}-*")]


@pytest.mark.long
def test_a_working_gpu_joins_and_each_engines_years_are_counted(install_cupy, monkeypatch, tmp_path, no_html):
    expected, out = run(two_areas(), YEARS), tmp_path / "out"
    install_cupy(MACHINE.format(folder=str(tmp_path), fault="pass"))
    added, add = [], Accumulator.add
    monkeypatch.setattr(Accumulator, "add", lambda *given, **rule: (added.append(given[1].engine), add(*given, **rule)))
    hold_cpu_until(monkeypatch, lambda: "cuda" in added)
    results = run(two_areas(), YEARS, backend="auto", out=out)
    same_indices(results, expected)
    assert (results.backend, results.engine) == ("cuda", "compiled+cuda")
    on_cpu, on_gpu = json.loads(results.to_json())["years_by_engine"].values()
    assert on_cpu + on_gpu == YEARS
    assert engines_phrase(results) == f"compiled engine for {on_cpu} years and cuda engine for {on_gpu} years"
    extended = run(two_areas(), YEARS + 50, out=out, resume=True)
    assert extended.years_by_engine == {"compiled": on_cpu + 50, "cuda": on_gpu}


FAULTS = {
    "hangs in its compile": ("if event == 'compile': tell('fault'); time.sleep(9999)", "before the GPU was ready"),
    "hangs in a batch": ("if event == 'launch' and has_task(): tell('fault'); time.sleep(9999)", ""),
    "fails in a batch": (
        "if event == 'launch' and has_task(): tell('fault'); raise stand_in.CUDARuntimeError('cudaErrorECC')",
        "A worker failed (GPU 0: CUDARuntimeError: cudaErrorECC)",
    ),
    "crashes in a batch": ("if event == 'launch' and has_task(): tell('fault'); os._exit(1)", "worker process died"),
    "cannot write its cache": ("if event == 'compile': tell('fault'); raise OSError('read-only')", "read-only"),
}


@pytest.mark.long_except("hangs in its compile")
@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_gpu_changes_nothing_and_is_not_waited_for(install_cupy, monkeypatch, tmp_path, caplog, name):
    expected, (fault, message) = run(two_areas(), YEARS), FAULTS[name]
    caplog.clear()
    install_cupy(MACHINE.format(folder=str(tmp_path), fault=fault))
    hold_cpu_until(
        monkeypatch, lambda: told(tmp_path, "fault") and (name.startswith("hangs") or message in caplog.text)
    )
    assert run(two_areas(), YEARS, backend="auto") == expected
    assert message in caplog.text
    assert not any(map(psutil.pid_exists, told(tmp_path, "fault")))


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("raise PermissionError(13, 'Permission denied', '.cupy')", "CuPy cannot start (PermissionError"),
        ("import os; os._exit(7)", "CuPy crashed as it started (exit status 7)"),
        ("import no_such_library", "CuPy cannot load its libraries"),
    ],
)
def test_a_cupy_that_cannot_start_leaves_the_run_to_the_cpu(install_cupy, monkeypatch, caplog, source, reason):
    install_cupy(source)
    monkeypatch.setattr(pool, "SEARCH_SECONDS", PATIENCE_SECONDS)
    assert run(two_areas(), 5, backend="auto") == run(two_areas(), 5)
    assert f"Using the CPU: {reason}" in caplog.text


def test_a_cupy_that_hangs_as_it_is_imported_is_not_waited_for(install_cupy):
    install_cupy("import time; time.sleep(9999)")
    assert run(two_areas(), 5, backend="auto") == run(two_areas(), 5)


def test_the_cuda_backend_gives_the_reason_too(install_cupy, cli):
    install_cupy("raise PermissionError(13, 'Permission denied', '.cupy')")
    assert "CuPy cannot start (PermissionError" in cli("run", "five-area", "--backend", "cuda", status=1).err


def test_an_analysis_keeps_its_workers_for_all_its_variants(monkeypatch):
    made, closed, start, close = [], [], WorkerProcess.__init__, WorkerProcess.close
    monkeypatch.setattr(WorkerProcess, "__init__", lambda self, **role: (made.append(self), start(self, **role))[1])
    monkeypatch.setattr(WorkerProcess, "close", lambda self: (closed.append(self), close(self)))
    answer = gpu_narp.zone_to_zone(two_areas(), years=200, backend="cpu", workers=2)
    assert len(made) == 1 and closed == made
    assert answer == gpu_narp.zone_to_zone(two_areas(), years=200, backend="cpu", workers=1)


def test_an_analysis_compiles_the_kernels_once(emulator):
    events = []
    emulator.fault = lambda event, device: events.append(event)
    assert gpu_narp.zone_to_zone(two_areas(), years=4, backend="cuda", workers=1).backend == "cuda"
    assert events.count("compile") == 1


def test_a_clusters_worker_tries_its_gpu_and_leaves_it_when_it_fails(emulator, caplog):
    def fail(event, device):
        raise RuntimeError("lost")

    cluster._gpu_probe.cache_clear()
    engine = cluster.FasterEngine(prepare(two_areas(), 1))
    assert engine(0, 2).engine == "compiled"
    cluster._gpu_probe().result()
    assert engine(2, 2).engine == "cuda"
    emulator.fault, engine._seconds_a_year["cuda"] = fail, 0.0
    assert [engine(first, 2).engine for first in (4, 6)] == ["compiled"] * 2
    assert caplog.text.count("goes on with its CPU") == 1
    cluster._gpu_probe.cache_clear()


@pytest.fixture(scope="module")
def audited():
    """A maker of empty accumulators, and the sums of 40 years from one engine."""
    study = every_feature()
    plan = replace(prepare(study, 1), audited_hours=20)
    alone = Accumulator(study, plan, has_details=True)
    alone.add(Engine(alone.plan, "compiled")(0, 40), False)
    return lambda: Accumulator(study, plan, has_details=True), alone


@pytest.mark.long
@given(st.integers(1, 39), st.data())
@settings(max_examples=8)
def test_a_block_can_be_entered_at_any_of_its_years(audited, first_part, data):
    new_accumulator, alone = audited
    joined, overlap_from = new_accumulator(), data.draw(st.integers(0, first_part))
    joined.add(Engine(joined.plan, "compiled")(0, first_part), False)
    joined.add(Engine(joined.plan, "compiled")(overlap_from, 40 - overlap_from).since(first_part), False)
    assert summarise(joined, 1) == summarise(alone, 1)
    assert joined.lost_samples.tobytes() == alone.lost_samples.tobytes()
    assert joined.cleared_samples.tobytes() == alone.cleared_samples.tobytes()


@pytest.mark.parametrize("stuck_is_gpu", [True, False])
@pytest.mark.parametrize("comes_back", [True, False])
def test_neither_kind_of_worker_waits_for_the_other(stuck_is_gpu, comes_back):
    plan = prepare(two_areas(), 1)
    queue, has_claimed, may_go_on = YearQueue(plan, 0), threading.Event(), threading.Event()

    def stuck(*task):
        has_claimed.set()
        may_go_on.wait()
        if not comes_back:
            raise WorkerLost("It died")
        return Engine(plan, "compiled")(*task)

    queue.allow_until(YEARS)
    queue.add_worker(lambda: stuck, stuck_is_gpu)
    has_claimed.wait()
    queue.add_worker(lambda: Engine(plan, "compiled"), not stuck_is_gpu)
    years = 0
    while years < YEARS:
        block = queue.take(PATIENCE_SECONDS)
        assert block.first_year == years
        years += len(block)
        may_go_on.set()
    queue.close()
    assert years == YEARS

"""Workers on one machine map the same arrays."""

import subprocess
import sys
import tempfile
import time
import tracemalloc

import numpy as np
import pytest

from gpu_narp import Area, Study, Unit
from gpu_narp.engines.engine import Engine
from gpu_narp.prepare import prepare
from gpu_narp.simulation import shared_plan
from gpu_narp.simulation.shared_plan import PlanFile, SharedPlan
from gpu_narp.simulation.worker import WorkerProcess
from tests.checks import run
from tests.systems import ROOT, two_areas


def many_weather_years():
    load = 80 + 40 * np.random.default_rng(1).random((40, 8760))
    units = [Unit(name=name, area="A", capacity_mw=60, forced_outage_rate=0.01) for name in "xyz"]
    return Study(areas=[Area(name="A", load_mw=load)], units=units)


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: list(tmp_path.glob("*.arrays"))


def test_opening_it_copies_no_large_array(temporary):
    plan = prepare(many_weather_years(), 1)
    shared = SharedPlan(plan)
    file = shared.for_worker()
    tracemalloc.start()
    opened = file.open()
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shared.for_worker() is file and allocated < plan.model.areas.load_kw.nbytes
    shared.close()
    assert np.array_equal(opened.model.sources.trigger, plan.model.sources.trigger)
    assert len(temporary()) == (sys.platform == "win32")  # which keeps a mapped file until the process ends


@pytest.mark.long
def test_a_worker_simulates_from_the_file_and_a_run_removes_it(temporary, monkeypatch):
    expected, given, workers_years = run(many_weather_years(), 400), [], []
    here, there, start = Engine.__call__, WorkerProcess.__call__, WorkerProcess.prepare

    def after_the_worker(self, *years):
        deadline = time.monotonic() + 60
        while not workers_years and time.monotonic() < deadline:
            time.sleep(0.05)
        return here(self, *years)

    monkeypatch.setattr(Engine, "__call__", after_the_worker)
    monkeypatch.setattr(WorkerProcess, "__call__", lambda *task: (there(*task), workers_years.append(task))[0])
    monkeypatch.setattr(WorkerProcess, "prepare", lambda *task: (given.append(task[1]), start(*task))[1])
    assert run(many_weather_years(), 400, workers=2).pool == expected.pool
    assert workers_years and isinstance(given[0], PlanFile) and not temporary()


def test_a_small_plan_or_a_full_disk_needs_no_file(temporary, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shared_plan, "_append", fail)
    for plan in (prepare(two_areas(), 1), prepare(many_weather_years(), 1)):
        shared = SharedPlan(plan)
        assert shared.for_worker() is plan
        shared.close()
    assert not temporary()


@pytest.mark.long
def test_a_killed_run_leaves_no_file(tmp_path):
    script = f"""
import os, tempfile
from tests.unit.simulation.test_shared_plan import *
tempfile.tempdir = {str(tmp_path)!r}
print(SharedPlan(prepare(many_weather_years(), 1)).for_worker().spans[0].path.exists(), flush=True)
os._exit(1)
"""
    # Reading the output to its end waits for the process that cleans up, which shares the pipes.
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True).stdout.strip() == b"True"
    assert not list(tmp_path.glob("*.arrays"))

"""Processes and clusters change nothing but the time taken."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from gpu_narp import InputError, NarpError, load_study
from gpu_narp.engines.engine import Engine
from gpu_narp.prepare import prepare
from gpu_narp.simulation import cluster, pool
from gpu_narp.simulation.runner import Compute, Run
from gpu_narp.simulation.worker import WorkerProcess
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.summary import summarise
from tests.checks import run
from tests.systems import ROOT, every_feature, two_areas

YEARS = 20_000


@pytest.fixture(scope="module")
def alone():
    return run("five-area", YEARS)


@pytest.fixture
def before_worker_task(alone, monkeypatch):
    """A list of hooks. This process is held back until a worker has taken a task, however slowly it starts."""
    taken, hooks = threading.Event(), []
    here, there = Engine.__call__, WorkerProcess.__call__

    def in_worker(self, *task):
        taken.set()
        for hook in hooks:
            hook(self)
        return there(self, *task)

    monkeypatch.setattr(Engine, "__call__", lambda self, *task: taken.wait(60) and here(self, *task))
    monkeypatch.setattr(WorkerProcess, "__call__", in_worker)
    return hooks


def test_two_workers_give_the_same_bits(alone, before_worker_task):
    workers = []
    before_worker_task.append(workers.append)
    assert run("five-area", YEARS, workers=2) == alone and workers


def test_workers_start_whatever_the_folder_for_temporary_files_is_called(tmp_path):
    (folder := tmp_path / ("long" * 30)).mkdir()
    code = (
        "import gpu_narp.prepare, gpu_narp.simulation.worker as workers, tests.systems as systems\n"
        "worker = workers.WorkerProcess().prepare(gpu_narp.prepare.prepare(systems.two_areas(), 1), 'numpy', 0)\n"
        "print(len(worker(0, 3)))\n"
        "worker.close()"
    )
    environment = os.environ | {"TMPDIR": str(folder)}
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("3\n", "")


def test_the_year_of_convergence_does_not_depend_on_workers():
    assert run("five-area", workers=2) == run("five-area", workers=1)


@pytest.mark.long
def test_a_worker_that_dies_is_replaced_by_the_others(alone, before_worker_task, caplog):
    before_worker_task.append(lambda worker: worker.ask(os._exit, 1))
    assert run("five-area", YEARS, workers=2) == alone
    assert "worker process died" in caplog.text


@pytest.mark.long
def test_a_worker_outlasts_ctrl_c_and_growing_memory():
    worker, plan = WorkerProcess(), prepare(two_areas(), 1)
    try:
        with ThreadPoolExecutor(1) as worker_loop:
            worker_loop.submit(worker.prepare, plan, "numpy", 0).result()
        process = worker.ask(os.getpid)
        assert worker.ask(signal.getsignal, signal.SIGINT) == signal.SIG_IGN
        os.kill(process, signal.SIGINT)
        worker.ask(lambda: setattr(sys, "ballast", b"x" * 400 * 2**20) or time.sleep(1.1))
        assert len(worker(0, 3)) == 3 and worker.ask(os.getpid) == process
    finally:
        worker.close()


@pytest.mark.long
def test_a_worker_ends_with_a_parent_that_is_killed():
    code = (
        "import os, gpu_narp.prepare, gpu_narp.simulation.worker as workers, tests.systems as systems\n"
        "worker = workers.WorkerProcess().prepare(gpu_narp.prepare.prepare(systems.two_areas(), 1), 'numpy', 0)\n"
        "os.kill(os.getpid(), 9)"
    )
    # The worker shares the parent's pipes, so this returns only once it has gone too.
    ended = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, timeout=100)
    assert ended.returncode == -9 and b"Traceback" not in ended.stderr


def test_running_leaves_a_plan_as_it_is_so_another_thread_can_send_it():
    plan = prepare(every_feature(), 1)
    before = pickle.dumps(plan)
    for engine in ("compiled", "numpy"):
        Engine(plan, engine)(0, 1)
    assert pickle.dumps(plan) == before


def test_a_short_run_starts_no_process(monkeypatch):
    monkeypatch.setattr(pool, "WORTH_WORKERS_SECONDS", 1000)
    monkeypatch.setattr(pool, "WorkerProcess", None)
    assert run("five-area", 50, workers=None).years == 50


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker(alone, monkeypatch):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as local, Client(local) as client:
        killed = []

        def kill_one(progress):
            if progress.accumulator.years > 1000 and not killed:
                killed.append(progress.accumulator.years)
                local.workers[0].process.process._process.kill()

        study = load_study("five-area")
        empty = Accumulator(study, prepare(study, 1), has_details=True, has_breakdowns=True)
        accumulator = Run(empty, YEARS, Compute("cpu", scheduler=client)).finish(kill_one)
        assert summarise(accumulator, 1) == alone and killed[0] < YEARS
        assert run(two_areas(), 50, scheduler=local.scheduler_address) == run(two_areas(), 50)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1)
    with LocalCluster(n_workers=0, **options) as empty, pytest.raises(NarpError, match="no worker"):
        run(two_areas(), 50, scheduler=empty.scheduler_address)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with pytest.raises(InputError, match="no Dask scheduler"):
        run(two_areas(), 50, scheduler=empty.scheduler.address)


def peak_bytes(study, years):
    tracemalloc.start()
    try:
        run(study, years)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.long
def test_memory_does_not_grow_with_the_years():
    study = two_areas(steps=4)
    assert peak_bytes(study, 400_000) < 2 * peak_bytes(study, 40_000) + 2**20


@pytest.mark.long
def test_five_hundred_areas_need_far_less_than_four_gigabytes():
    code = (
        "import resource, gpu_narp, tests.systems as systems\n"
        "assert gpu_narp.assess(systems.mesh(500), 1, backend='cpu').hours.short > 1000\n"
        "assert resource.getrusage(resource.RUSAGE_SELF).ru_maxrss < 2 * 2**20"  # KB
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)

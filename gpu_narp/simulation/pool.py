"""The worker processes of a run, or of all the runs of an analysis, and when each is put to work."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

from gpu_narp.engines.devices import choose_backend
from gpu_narp.engines.devices.choice import say_once
from gpu_narp.engines.devices.search import GpuSearch, gpu_search
from gpu_narp.engines.engine import Engine
from gpu_narp.mapped_memory import remove_unwanted_files
from gpu_narp.prepare import Plan
from gpu_narp.processes import core_count
from gpu_narp.simulation.shared_plan import SharedPlan
from gpu_narp.simulation.worker import WorkerProcess
from gpu_narp.simulation.year_queue import YearQueue

WORTH_WORKERS_SECONDS = 1.0
WORKERS_PER_DEVICE = 2  # so that one does the host's part of its years while the GPU runs those of the other
SEARCH_SECONDS = 1.0  # for which a process may wait, once, to learn why it has no GPU


class WorkerPool:
    """Processes, each under its engine and its number. They keep their devices and compiled kernels from run to run."""

    def __init__(self) -> None:
        self.processes: dict[tuple[str, int], WorkerProcess] = {}
        self.search: GpuSearch | None = None
        self.seconds = 0.0  # that its finished runs took

    def add_seconds(self, seconds: float) -> None:
        """Count the time that a run took."""
        self.seconds += seconds

    def look_for_gpus(self) -> None:
        """Begin to do so in the background."""
        self.search = gpu_search()

    def say_why_no_gpu(self) -> None:
        """If one was looked for, and is known not to be there."""
        if self.search and self.search.why_none:
            say_once(f"Using the CPU: {self.search.why_none}.")

    def close(self) -> None:
        """End the processes, whatever they are doing."""
        spares = [process for process in self.processes.values() if process.is_spare]
        if spares and not any(process.has_started or process.is_lost for process in spares):
            say_once("The run ended before the GPU was ready. gpu-narp doctor compiles its kernels for later runs.")
        for process in self.processes.values():
            process.close()
        remove_unwanted_files()


_open_pool: ContextVar[WorkerPool | None] = ContextVar("open_pool", default=None)


@contextmanager
def keeping_workers() -> Iterator[WorkerPool]:
    """All the runs inside the outermost such block share one pool."""
    if pool := _open_pool.get():
        yield pool
        return
    pool = WorkerPool()
    token = _open_pool.set(pool)
    try:
        yield pool
    finally:
        _open_pool.reset(token)
        pool.close()
    if pool.search:
        pool.search.wait(SEARCH_SECONDS)
        pool.say_why_no_gpu()


class LocalWorkers:
    """Those of one run on this machine. This process begins at once, and `recruit` adds others from the pool."""

    def __init__(self, pool: WorkerPool, queue: YearQueue, plan: Plan, backend: str, workers: int | None) -> None:
        self.pool, self.queue, self.shared_plan, self.workers = pool, queue, SharedPlan(plan), workers
        self.choice, self._may_add_gpus = choose_backend(backend), backend == "auto"
        self._enlisted: set[tuple[str, int]] = set()
        if self._may_add_gpus:
            pool.look_for_gpus()
        queue.add_worker(partial(Engine, plan, self.choice.engine), is_gpu=self.choice.engine == "cuda")

    def _enlist(self, engine: str, number: int, devices: int) -> WorkerProcess:
        key = engine, number
        if key not in self.pool.processes:
            self.pool.processes[key] = WorkerProcess(is_spare=engine != self.choice.engine)
        process = self.pool.processes[key]
        if key not in self._enlisted and not process.is_lost:
            self._enlisted.add(key)

            def connect() -> WorkerProcess:
                return process.prepare(self.shared_plan.for_worker(), engine, number % max(devices, 1))

            self.queue.add_worker(connect, is_gpu=engine == "cuda", turn=process.turn)
        return process

    def _add_processes(self) -> None:
        engine, devices = self.choice
        default = max(devices, min(core_count(), WORKERS_PER_DEVICE * devices)) if devices else core_count()
        for number in range(1, self.workers or default):
            self._enlist(engine, number, devices)

    def _add_gpus(self, devices: int) -> None:
        """One after another, so that the first compiles the kernels and the others find them in CuPy's cache."""
        for number in range(WORKERS_PER_DEVICE * devices):
            first_on_device = self.pool.processes.get(("cuda", number % devices))
            if first_on_device and first_on_device.is_lost:
                continue
            process = self._enlist("cuda", number, devices)
            if not (process.has_started or process.is_lost):
                return

    def recruit(self, seconds_so_far: float, years_per_second: float) -> None:
        """Add the workers that would pay, given how the run has gone."""
        # The runs of an analysis share the cost of starting a process, and each has only its study to send.
        worth_seconds = WORTH_WORKERS_SECONDS / (4 if self.pool.seconds > WORTH_WORKERS_SECONDS else 1)
        is_long = seconds_so_far > 0.15 * worth_seconds and self.queue.unclaimed > years_per_second * worth_seconds
        if is_long or self.workers is not None:
            self._add_processes()
        if self._may_add_gpus and self.pool.search:
            self.pool.say_why_no_gpu()
            if is_long:
                self._add_gpus(self.pool.search.count)

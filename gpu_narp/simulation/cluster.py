"""Years on a Dask cluster. Each worker picks its own backend, so CPU and GPU workers can be mixed."""

import threading
import time
import uuid
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any

from gpu_narp.engines.devices import choose_backend
from gpu_narp.engines.devices.choice import probe_cuda
from gpu_narp.engines.engine import Engine
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import BackendError, NarpError, log, refusal
from gpu_narp.prepare import Plan

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60  # for a cluster that has no worker

_worker_thread = threading.local()


def _hold(parcel: "Parcel") -> "Parcel":
    return parcel


class Parcel:
    """Keeps Dask from taking the plan apart to look for tasks in it."""

    def __init__(self, plan: Plan, backend: str) -> None:
        self.plan, self.backend, self.token = plan, backend, uuid.uuid4().hex


@cache
def _gpu_probe() -> Future[tuple[int, str]]:
    """Begins to compile and check the kernels in the background, once in a worker's life."""
    return ThreadPoolExecutor(1).submit(probe_cuda)


class FasterEngine:
    """The auto backend on a cluster's worker: its CPU until its GPU is ready, and then the faster of the two."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._cpu = plan, choose_backend("cpu").engine
        self._engines: dict[str, Engine] = {}
        self._seconds_a_year = {self._cpu: 0.0, "cuda": 0.0}  # in the last task of each, so each is tried

    def _on(self, name: str, first_year: int, count: int) -> YearBlock:
        if name not in self._engines:
            self._engines[name] = Engine(self._plan, name)
        started = time.perf_counter()
        block = self._engines[name](first_year, count)
        self._seconds_a_year[name] = (time.perf_counter() - started) / count
        return block

    def __call__(self, first_year: int, count: int) -> YearBlock:
        """Simulate some years."""
        has_gpu = _gpu_probe().done() and _gpu_probe().result()[0]
        if has_gpu and self._seconds_a_year["cuda"] < self._seconds_a_year[self._cpu]:
            try:
                return self._on("cuda", first_year, count)
            except BackendError as error:
                log.warning("This worker goes on with its CPU. %s", error)
                self._seconds_a_year["cuda"] = float("inf")
        return self._on(self._cpu, first_year, count)


def _simulate(parcel: Parcel, first_year: int, count: int) -> YearBlock:
    if getattr(_worker_thread, "token", None) != parcel.token:
        plan, backend = parcel.plan, parcel.backend
        _worker_thread.engine = (
            FasterEngine(plan) if backend == "auto" else Engine(plan, choose_backend(backend).engine)
        )
        _worker_thread.token = parcel.token
    block: YearBlock = _worker_thread.engine(first_year, count)
    return block


class Cluster:
    """Simulates years on whichever worker of a cluster is free. Several threads may call it."""

    def __init__(self, scheduler: Any, plan: Plan, backend: str) -> None:
        try:
            import distributed
        except ImportError:
            raise refusal("Dask is not installed", 'Run pip install ".[dask]" in the gpu-narp folder') from None
        self._owns_client = not isinstance(scheduler, distributed.Client)
        try:
            options = {"timeout": CONNECT_SECONDS, "set_as_default": False}
            self.client = distributed.Client(scheduler, **options) if self._owns_client else scheduler
        except (OSError, ValueError, TypeError):
            raise refusal(f"no Dask scheduler answers at {scheduler}", "Check the address and that it runs") from None
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        self._parcel = self.client.submit(_hold, Parcel(plan, backend), pure=False)
        self._is_closed = False

    def threads(self) -> int:
        """How many tasks the cluster can run at once."""
        return int(sum(self.client.nthreads().values()))

    def __call__(self, first_year: int, count: int) -> YearBlock:
        """Simulate some years. Raises NarpError if the cluster fails or stays empty."""
        try:
            future = self.client.submit(_simulate, self._parcel, first_year, count, pure=False)
            staffed = time.monotonic()
            while not self._is_closed and time.monotonic() - staffed < PATIENCE_SECONDS:
                try:
                    block: YearBlock = future.result(timeout=1)
                    return block
                except TimeoutError:
                    staffed = time.monotonic() if self.threads() else staffed
        except NarpError:
            raise
        except Exception as error:  # whatever went wrong on the cluster, it is not a result
            raise NarpError(f"The Dask cluster failed ({type(error).__name__}: {error}). Check its logs.") from error
        raise NarpError(f"The Dask cluster has had no worker for {PATIENCE_SECONDS} s. Start one, and run again.")

    def close(self) -> None:
        """Stop waiting for tasks, and close the connection if it is this one's own."""
        self._is_closed = True
        if self._owns_client:
            self.client.close()

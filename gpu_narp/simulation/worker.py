"""A worker process, and the parent's handle on it.

loky starts a fresh interpreter. A fork would break CUDA, and `multiprocessing` would run the user's script again.
"""

import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from multiprocessing import Pipe, current_process
from typing import Any

from gpu_narp.engines.engine import Engine
from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import BackendError, DeviceError, NarpError
from gpu_narp.prepare import Plan
from gpu_narp.processes import follow_parent
from gpu_narp.simulation.shared_plan import PlanFile

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
NO_LOCAL_IMPORTS = {"PYTHONSAFEPATH": "1"}  # a user's file must not stand in for a module
# loky would take a large study's buffers for a leak, and replace the worker with one that has no engine.
NO_LEAK_CHECK = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}

_engine: Engine | None = None  # of this process, if it is a worker


class WorkerLost(Exception):
    """The worker died, or could not start. Its years are still to do."""


def _start(plan: Plan | PlanFile, engine: str, device: int) -> None:
    global _engine
    _engine = None  # the last study's memory is freed first
    try:
        plan = plan.open() if isinstance(plan, PlanFile) else plan
    except OSError as error:
        raise WorkerLost(f"A worker could not map the study's arrays ({error.strerror})") from error
    _engine = Engine(plan, engine, device)


def _simulate(first_year: int, count: int) -> YearBlock:
    assert _engine is not None
    return _engine(first_year, count)


def _cause_of(error: Exception) -> str:
    return f"GPU {error.number}: {error.cause}" if isinstance(error, DeviceError) else str(error).rstrip(".")


class WorkerProcess:
    """Simulates years in another process. Each has a pool of its own, so that its death ends no other.

    The failure of one that `is_spare` does not end the run. A run holds `turn` for as long as it uses the worker.
    """

    def __init__(self, is_spare: bool = False) -> None:
        from loky import ProcessPoolExecutor

        # The worker inherits the pipe as it starts. Sent later, it would need a socket with a short path in TMPDIR.
        lifeline, self._parent_end = Pipe(duplex=False)
        environment = ONE_THREAD | NO_LOCAL_IMPORTS | NO_LEAK_CHECK
        self._pool = ProcessPoolExecutor(1, env=environment, initializer=follow_parent, initargs=(lifeline,))
        self.is_spare, self.turn = is_spare, threading.Lock()
        self.has_started = self.is_lost = False

    def _lost(self, message: str) -> WorkerLost:
        self.is_lost = True
        return WorkerLost(message)

    def ask(self, task: Callable[..., Any], *arguments: object) -> Any:
        """Call a function in the worker. Raises WorkerLost if it is gone."""
        try:
            answer = self._pool.submit(task, *arguments)
        except (OSError, RuntimeError) as error:  # the system has no room for a process, or the pool is closed
            raise self._lost(f"A worker could not start ({error})") from error
        try:
            return answer.result()
        except (BrokenExecutor, CancelledError) as error:
            raise self._lost("A worker process died") from error

    def prepare(self, plan: Plan | PlanFile, engine: str, device: int) -> "WorkerProcess":
        """Start the worker on a study, from a thread other than the main one. Raises WorkerLost if it cannot."""
        if current_process().daemon:
            raise self._lost("A worker could not start (this process is a daemon, which may have none)")
        if hasattr(signal, "pthread_sigmask"):  # the worker inherits this, so it is deaf from its first moment
            signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self.ask(_start, plan, engine, device)
        except BackendError as error:  # such as a GPU that has no room for another context
            raise self._lost(f"A worker could not start ({_cause_of(error)})") from error
        self.has_started = True
        return self

    def __call__(self, first_year: int, count: int) -> YearBlock:
        """Simulate some years."""
        try:
            block: YearBlock = self.ask(_simulate, first_year, count)
        except NarpError as error:
            if not self.is_spare:
                raise
            raise self._lost(f"A worker failed ({_cause_of(error)})") from error
        return block

    def close(self) -> None:
        """End the worker, whatever it is doing."""
        self._parent_end.close()
        self._pool.shutdown(wait=True, kill_workers=True)

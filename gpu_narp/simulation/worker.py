"""A worker process, and the parent's handle on it.

It is a fresh interpreter that talks over its pipes. A fork would break CUDA, and `multiprocessing` would run the
user's script again.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from gpu_narp.errors import BackendError, DeviceError, NarpError
from gpu_narp.prepare import Plan
from gpu_narp.results.block import YearBlock
from gpu_narp.simulation.engine import Engine

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class WorkerLost(Exception):
    """The worker died, or could not start. Its years are still to do."""


class WorkerProcess:
    def __init__(self) -> None:
        paths = [str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(paths)},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )

    def _ask(self, *request: object) -> Any:
        assert self.process.stdin and self.process.stdout
        try:
            pickle.dump(request, self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
            answer = pickle.load(self.process.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            raise WorkerLost("A worker process died") from error
        if isinstance(answer, NarpError):
            raise answer
        return answer

    def prepare(self, plan: Plan, engine: str, device: int) -> "WorkerProcess":
        try:
            self._ask(plan, engine, device)
        except BackendError as error:  # such as a GPU that has no room for another context
            cause = f"GPU {device}: {error.cause}" if isinstance(error, DeviceError) else str(error).rstrip(".")
            raise WorkerLost(f"A worker could not start ({cause})") from error
        return self

    def __call__(self, first_year: int, count: int) -> YearBlock:
        block: YearBlock = self._ask(first_year, count)
        return block

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with suppress(OSError):
                pipe.close()


def serve() -> None:
    """Answer requests until the parent goes away."""
    answers = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # whatever a library prints must not land among the answers
    engine = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            request = pickle.load(sys.stdin.buffer)
            answer: object = None
            try:
                if engine is None:
                    engine = Engine(*request)
                else:
                    answer = engine(*request)
            except NarpError as error:
                answer = error
            unsent = memoryview(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))
            while unsent:
                unsent = unsent[answers.write(unsent) :]


if __name__ == "__main__":
    serve()

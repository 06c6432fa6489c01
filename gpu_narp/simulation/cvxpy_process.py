"""A process that imports cvxpy while a command reads and simulates its study, and then solves the audit's hours.

The import takes longer than a small study's whole run. A thread would gain little, since imports hold Python's lock.
This module imports nothing slow, so that a command can start the process before its own imports.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gpu_narp.processes import core_count, start_python

MAX_SENT_BYTES = 2**26  # a larger study takes longer to send than cvxpy takes to import


class CvxpyProcess:
    """It solves once, and ends. It also ends when its parent does."""

    def __init__(self) -> None:
        self._process = start_python(__file__, stdin=subprocess.PIPE)

    def solve(self, *arguments: object) -> Any:
        """What `solve_dispatch` gives by cvxpy. With None the caller must solve, and so sees any error."""
        arrays: list[pickle.PickleBuffer] = []
        pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
        if sum(array.raw().nbytes for array in arrays) > MAX_SENT_BYTES:
            return None
        answer, _ = self._process.communicate(pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL))
        return pickle.loads(answer) if answer and not self._process.returncode else None

    def close(self) -> None:
        """End it, whatever it is doing."""
        with self._process:
            self._process.kill()


@contextmanager
def cvxpy_process(is_wanted: bool) -> Iterator[CvxpyProcess | None]:
    """None where it would not pay, or cannot start."""
    try:
        process = CvxpyProcess() if is_wanted and "cvxpy" not in sys.modules and core_count() > 1 else None
    except OSError:
        process = None
    try:
        yield process
    finally:
        if process:
            process.close()


def _serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a solver that prints must not spoil the answer
    import cvxpy  # noqa: F401 (this is the point of the process)

    from gpu_narp.dispatch import Method, solve_dispatch

    with answers:
        pickle.dump(solve_dispatch(*pickle.load(sys.stdin.buffer), method=Method.CVXPY), answers)
    os._exit(0)  # unloading cvxpy is slow too


if __name__ == "__main__":
    _serve()

"""The cores of this machine, and helper processes on them."""

import os
import signal
import subprocess
import sys
import threading
from typing import Any


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_python(script: str, stdin: int = subprocess.DEVNULL) -> "subprocess.Popen[bytes]":
    """Run a script with the modules of this process, and none from the working folder. Its output can be read."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", script], env=environment, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


def _leave_when_cut(lifeline: Any) -> None:
    """Only the parent holds the other end, so this returns however the parent ends."""
    try:
        lifeline.poll(None)
    finally:
        os._exit(0)


def follow_parent(lifeline: Any) -> None:
    """In a worker: end with the parent, and leave it Ctrl-C, which reaches every process of a console."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_leave_when_cut, args=(lifeline,), daemon=True).start()

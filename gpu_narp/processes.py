"""The cores of this machine, and helper processes on them."""

import os
import subprocess
import sys


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_python(script: str, stdin: int = subprocess.DEVNULL) -> "subprocess.Popen[bytes]":
    """Run a script with the modules of this process, and none from the working folder. Its output can be read."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", script], env=environment, stdin=stdin, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )

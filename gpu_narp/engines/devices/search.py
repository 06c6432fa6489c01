"""Looks for GPUs beside a run. Another process does it, so a CuPy or a driver that hangs or crashes harms nothing."""

import atexit
import json
import sys
import threading
from functools import cache
from importlib.util import find_spec
from time import monotonic

from gpu_narp.engines.devices import gpu_count
from gpu_narp.processes import start_python


class GpuSearch:
    """`count` is 0 until some are found, and `why_none` is empty until it is known that there are none."""

    def __init__(self) -> None:
        self.count, self.why_none = 0, ""
        self._started, self._has_ended = monotonic(), threading.Event()
        if sys.modules.get("cupy") or find_spec("cupy"):
            threading.Thread(target=self._search, daemon=True).start()
        else:
            self.why_none = "CuPy is not installed"
            self._has_ended.set()

    def _search(self) -> None:
        try:
            with start_python(gpu_count.__file__) as process:
                atexit.register(process.kill)
                printed, _ = process.communicate()
            self.count, self.why_none = json.loads(printed.splitlines()[-1])
        except OSError as error:
            self.why_none = f"no process could be started to look for a GPU ({error})"
        except (IndexError, ValueError):
            self.why_none = f"CuPy crashed as it started (exit status {process.returncode})"
        self._has_ended.set()

    def wait(self, seconds_from_start: float) -> None:
        """Wait for the search to end, but not beyond so long after it began."""
        self._has_ended.wait(max(self._started + seconds_from_start - monotonic(), 0.0))


@cache
def gpu_search() -> GpuSearch:
    """The one search of this process, which begins at the first call."""
    return GpuSearch()

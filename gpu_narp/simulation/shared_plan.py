"""Gives a plan to the workers of one machine through a file that they all map, so that they share its arrays."""

import mmap
import pickle
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from gpu_narp.prepare import Plan

MIN_SHARED_BYTES = 2**20  # of an array
ALIGNMENT = 64  # a cache line


class PlanFile(NamedTuple):
    """A pickled plan, whose large arrays are in a file."""

    pickled: bytes
    path: Path
    spans: list[tuple[int, int]]  # the first byte of each array, and its end

    def open(self) -> Plan:
        """Its arrays are copied only where they are written to."""
        with self.path.open("rb") as file:
            memory = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        plan: Plan = pickle.loads(self.pickled, buffers=[memory[start:end] for start, end in self.spans])
        return plan


def _append(file: IO[bytes], buffer: pickle.PickleBuffer) -> tuple[int, int]:
    file.write(bytes(-file.tell() % ALIGNMENT))
    start = file.tell()
    return start, start + file.write(buffer.raw())


class SharedPlan:
    """The file is written when the first worker asks, and is removed by `close`, or when this process dies."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._lock = plan, threading.Lock()
        self._shared: Plan | PlanFile | None = None
        self._path: Path | None = None

    def for_worker(self) -> Plan | PlanFile:
        """The plan itself if it is small, or if there is no room for the file."""
        with self._lock:
            if self._shared is None:
                self._shared = self._plan
                with suppress(OSError):
                    self._shared = self._write()
            return self._shared

    def _write(self) -> Plan | PlanFile:
        from loky.backend import resource_tracker

        large: list[pickle.PickleBuffer] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < MIN_SHARED_BYTES:
                return True
            large.append(buffer)
            return False

        pickled = pickle.dumps(self._plan, protocol=5, buffer_callback=stays_inside)
        if not large:
            return self._plan
        with tempfile.NamedTemporaryFile(prefix="gpu-narp-", suffix=".arrays", delete=False) as file:
            self._path = Path(file.name)
            resource_tracker.register(file.name, "file")
            return PlanFile(pickled, self._path, [_append(file, buffer) for buffer in large])

    def close(self) -> None:
        """Workers that have mapped the file keep their arrays."""
        with self._lock:
            path, self._path, self._shared = self._path, None, self._plan
        if path is not None:
            from loky.backend import resource_tracker

            with suppress(OSError):  # Windows keeps a file that is mapped, so it is left to the tracker
                path.unlink()
                resource_tracker.unregister(str(path), "file")

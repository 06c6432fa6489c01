"""Gives a plan to the workers of one machine through a file that they all map, so that they share its arrays."""

import mmap
import pickle
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, NamedTuple

from gpu_narp.mapped_memory import Span, new_file, remove_file, span_of
from gpu_narp.prepare import Plan

MIN_SHARED_BYTES = 2**20  # of an array
ALIGNMENT = 64  # a cache line


def _mapped(path: Path) -> memoryview:
    with path.open("rb") as file:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))


class PlanFile(NamedTuple):
    """A pickled plan, whose large arrays are in files."""

    pickled: bytes
    spans: list[Span]

    def open(self) -> Plan:
        """Its arrays are copied only where they are written to."""
        memory = {path: _mapped(path) for path in {span.path for span in self.spans}}
        plan: Plan = pickle.loads(self.pickled, buffers=[memory[path][start:end] for path, start, end in self.spans])
        return plan


def _append(file: IO[bytes], memory: memoryview) -> Span:
    file.write(bytes(-file.tell() % ALIGNMENT))
    start = file.tell()
    return Span(Path(file.name), start, start + file.write(memory))


class SharedPlan:
    """Arrays that have no file yet are written when the first worker asks. `close` removes their file."""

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
        large: list[pickle.PickleBuffer] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes < MIN_SHARED_BYTES:
                return True
            large.append(buffer)
            return False

        pickled = pickle.dumps(self._plan, protocol=5, buffer_callback=stays_inside)
        if not large:
            return self._plan
        with new_file() as file:
            self._path = Path(file.name)
            return PlanFile(pickled, [span_of(buffer.raw()) or _append(file, buffer.raw()) for buffer in large])

    def close(self) -> None:
        """Workers that have mapped the file keep their arrays."""
        with self._lock:
            path, self._path, self._shared = self._path, None, self._plan
        if path is not None:
            remove_file(path)

"""Keeps very large arrays in temporary files that are mapped into memory.

The system can then drop their pages when it needs the room, and other processes can map the same ones. If a file cannot
be had, an array is kept in ordinary memory.
"""

import mmap
import os
import tempfile
import threading
import weakref
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from gpu_narp.model.arrays import Array, ceil_div

MIN_MAPPED_BYTES = 128 * 2**20  # of an array of the model
MIN_MAPPED_SERIES_BYTES = 8 * 2**20  # which is 120 weather years of hours
SERIES_FILE_BYTES = 256 * 2**20  # Series share their files, because each mapping holds a file open.


class Span(NamedTuple):
    """Where some bytes are."""

    path: Path
    start: int
    end: int


_named: weakref.WeakKeyDictionary[mmap.mmap, Path] = weakref.WeakKeyDictionary()
_of_series: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_lock = threading.RLock()


def new_file() -> IO[bytes]:
    """A temporary file with a name. It is removed by `remove_file`, or else when this process ends in any way."""
    from loky.backend import resource_tracker

    file = tempfile.NamedTemporaryFile(prefix="gpu-narp-", suffix=".arrays", delete=False)  # noqa: SIM115
    resource_tracker.register(file.name, "file")
    return file


_unwanted: set[Path] = set()


def remove_file(path: Path) -> None:
    """One from `new_file`. Processes that have mapped it keep their arrays."""
    _unwanted.add(path)
    remove_unwanted_files()


def remove_unwanted_files() -> None:
    """Windows keeps a file for as long as it is mapped, so those that could not be removed are tried again."""
    for path in list(_unwanted):
        from loky.backend import resource_tracker

        with suppress(OSError, KeyError):  # another thread may have removed it
            path.unlink()
            _unwanted.remove(path)
            resource_tracker.unregister(str(path), "file")


def _map(file: IO[bytes], size: int) -> mmap.mmap:
    """The room is claimed first, since a write to a mapping on a full disk would kill the process."""
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file.fileno(), 0, size)
    else:
        for written in range(0, size, SERIES_FILE_BYTES):
            file.write(bytes(min(size - written, SERIES_FILE_BYTES)))
        file.flush()
    return mmap.mmap(file.fileno(), size)


def large_zeros(shape: tuple[int, ...], element: Any) -> Array:
    """As `np.zeros`. If the array is very large, `span_of` tells other processes where to find it."""
    size, path = prod(shape) * np.dtype(element).itemsize, None
    if size < MIN_MAPPED_BYTES:
        return np.zeros(shape, element)
    try:
        with new_file() as file:
            path = Path(file.name)
            mapping = _map(file, size)
    except OSError:
        if path is not None:
            remove_file(path)
        return np.zeros(shape, element)
    weakref.finalize(mapping, remove_file, path)
    with _lock:
        _named[mapping] = path
    return np.frombuffer(mapping, element).reshape(shape)


def _address(memory: Any) -> int:
    return int(np.frombuffer(memory, np.uint8).ctypes.data)


def span_of(memory: memoryview) -> Span | None:
    """None unless the bytes are of an array from `large_zeros` that has a file."""
    with _lock:
        for mapping, path in _named.items():
            if 0 <= (start := _address(memory) - _address(mapping)) < len(mapping):
                return Span(path, start, start + memory.nbytes)
    return None


class _SeriesFiles:
    """Fills one file after another. Each is gone once none of its series is used."""

    def __init__(self) -> None:
        self._latest: weakref.ref[mmap.mmap] | None = None
        self._used, self._process = 0, os.getpid()

    def room_for(self, size: int) -> memoryview:
        mapping = self._latest() if self._latest and self._process == os.getpid() else None
        if mapping is None or self._used + size > len(mapping):
            with tempfile.TemporaryFile() as file:
                mapping = _map(file, max(size, SERIES_FILE_BYTES))
            self._latest, self._used, self._process = weakref.ref(mapping), 0, os.getpid()
            _of_series.add(mapping)
        start, self._used = self._used, self._used + ceil_div(size, mmap.PAGESIZE) * mmap.PAGESIZE
        return memoryview(mapping)[start : start + size]


_series_files = _SeriesFiles()


def series_copy(values: Array) -> Array:
    """A copy of a series, which is mapped if it is very long."""
    if values.nbytes < MIN_MAPPED_SERIES_BYTES:
        return values.copy()
    try:
        with _lock:
            copy = np.frombuffer(_series_files.room_for(values.nbytes), values.dtype).reshape(values.shape)
    except OSError:
        return values.copy()
    release_series()
    copy[:] = values
    return copy


def release_series() -> None:
    """Hand the pages of all mapped series back to the system's cache. They come back as they are read."""
    if _of_series and hasattr(mmap, "MADV_DONTNEED"):
        with _lock:
            for mapping in _of_series:
                mapping.madvise(mmap.MADV_DONTNEED)

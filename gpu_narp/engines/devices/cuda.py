"""A GPU as a device, through CuPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from time import perf_counter
from typing import Any

import cupy
import numpy as np

from gpu_narp.engines.devices.device import Allowance, Buffer
from gpu_narp.engines.devices.gpu_count import describe_error
from gpu_narp.errors import DeviceError
from gpu_narp.model import Array
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import BLOCK, WARP_LANES
from gpu_narp.model.launch import GPU
from gpu_narp.toolchain.source import KERNELS, NVRTC_OPTIONS, kernel_source

SHARE_OF_FREE_MEMORY = 1 / 4  # several workers may share a device
SHARE_FOR_SERIES = 0.4
THREADS_PER_MULTIPROCESSOR = 512
SHARED_BYTES = 11 * 1024  # of one warp, so that a multiprocessor of 100 kB holds RESIDENT_WARPS
# A display driver resets the device after a launch of two seconds. A warp's share of work starts small, and then
# follows the time that launches take.
PATCH_WORK, STEP_WORK = 2**20, 2**22
MIN_LAUNCH_WORK, MAX_LAUNCH_WORK = 2**16, 2**22
LAUNCH_SECONDS = 0.2
_CONSTANT_MEMORY = Lock()  # that one launch has filled, until its kernel is in the stream too


def describe_devices() -> list[str]:
    """A line for each GPU."""
    runtime = cupy.cuda.runtime
    cards = [runtime.getDeviceProperties(number) for number in range(runtime.getDeviceCount())]
    return [
        f"GPU {number}: {card['name'].decode()}, sm_{card['major']}{card['minor']}, {card['totalGlobalMem'] >> 20} MB"
        for number, card in enumerate(cards)
    ]


@cache
def _stream_of(device_number: int) -> Any:
    """One for the life of the process, because CuPy's pool keeps memory apart for each stream."""
    return cupy.cuda.Stream(non_blocking=True)


@cache
def _module_of(device_number: int) -> Any:
    """The kernels, which are compiled once in the life of the process. The device must be selected."""
    module = cupy.RawModule(code=kernel_source(GPU), options=NVRTC_OPTIONS)
    module.compile()
    return module


class CudaDevice:
    """Selects its GPU once, for the thread that opens it. Leaving `with Device` would open a context on GPU 0."""

    target = GPU

    def __init__(self, number: int) -> None:
        self.number = number
        with self._explaining_errors():
            cupy.cuda.Device(number).use()
            self._stream = _stream_of(number)
            self._stream.use()
            self._kernels = {name: _module_of(number).get_function(name) for name in KERNELS}
            self._current_launch = _module_of(number).get_global("current_launch")
            # Waiting on the stream itself would spin, and take a core from the CPU's workers.
            self._finished = cupy.cuda.Event(block=True, disable_timing=True)
            free_bytes = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
            self._multiprocessors = cupy.cuda.runtime.getDeviceProperties(number)["multiProcessorCount"]
        self.allowance = Allowance(
            memory_bytes=int(free_bytes * SHARE_OF_FREE_MEMORY),
            threads=self._multiprocessors * THREADS_PER_MULTIPROCESSOR,
            shared_bytes=SHARED_BYTES,
            patch_work=PATCH_WORK,
            launch_work=MIN_LAUNCH_WORK,
            step_work=STEP_WORK,
            series_bytes=int(free_bytes * SHARE_FOR_SERIES),
        )

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:  # CuPy's OutOfMemoryError is one, and a smaller batch may fit
            raise
        except Exception as error:  # CuPy's compile, driver and runtime errors share no base class
            raise DeviceError(self.number, describe_error(error)) from error

    def upload(self, array: Array) -> Buffer:
        """Copy an array to the GPU."""
        with self._explaining_errors():
            return cupy.asarray(array)

    def empty(self, count: int, dtype: Any) -> Buffer:
        """Memory that may hold anything."""
        with self._explaining_errors():
            return cupy.empty(count, dtype)

    def zeros(self, count: int, dtype: Any) -> Buffer:
        """Memory that is cleared."""
        with self._explaining_errors():
            return cupy.zeros(count, dtype)

    def download(self, buffer: Buffer) -> Array:
        """Copy a buffer to the host."""
        with self._explaining_errors():
            return np.asarray(buffer.get())

    def address(self, buffer: Buffer) -> int:
        """Where a buffer starts."""
        return int(buffer.data.ptr)

    def team_count(self, shared_bytes: int) -> int:
        """The warps of `follow_years` that are resident at once, if each has so much shared memory."""
        with self._explaining_errors():
            function = self._kernels["follow_years"].kernel.ptr
            resident = cupy.cuda.driver.occupancyMaxActiveBlocksPerMultiprocessor(function, WARP_LANES, shared_bytes)
        return int(self._multiprocessors * resident)

    def launch_threads(self, kernel: str, threads: int, words: Array) -> None:
        """Run a kernel that has a thread for each piece of work."""
        self._run(kernel, ceil_div(threads, BLOCK), BLOCK, 0, words)

    def launch_teams(self, teams: int, shared_bytes: int, words: Array) -> None:
        """Run `follow_years`, with a warp in each block."""
        started = perf_counter()
        self._run("follow_years", teams, WARP_LANES, shared_bytes, words)
        self._adjust_work(perf_counter() - started)

    def _run(self, kernel: str, blocks: int, threads: int, shared_bytes: int, words: Array) -> None:
        with self._explaining_errors():
            with _CONSTANT_MEMORY:
                cupy.ndarray(words.shape, words.dtype, self._current_launch).set(words, self._stream)
                self._kernels[kernel]((blocks,), (threads,), (), shared_mem=shared_bytes)
            self._finished.record(self._stream)
            self._finished.synchronize()

    def _adjust_work(self, seconds: float) -> None:
        work = self.allowance.launch_work * min(2.0, LAUNCH_SECONDS / max(seconds, 1e-6))
        self.allowance = self.allowance._replace(launch_work=int(np.clip(work, MIN_LAUNCH_WORK, MAX_LAUNCH_WORK)))

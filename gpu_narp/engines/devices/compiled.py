"""The CPU as a device: the kernels' library, with the widest vectors that this processor has."""

import ctypes
from functools import cache
from typing import Any

import numpy as np

from gpu_narp.engines.devices.device import Allowance
from gpu_narp.errors import BackendError, log
from gpu_narp.files import is_checkout
from gpu_narp.model import Array
from gpu_narp.model.launch import CPU
from gpu_narp.toolchain import compiler

ALLOWANCE = Allowance(
    memory_bytes=8 * 2**20, threads=2**16, shared_bytes=0, patch_work=2**33, launch_work=2**31, step_work=2**33
)


@cache
def load_library() -> tuple[ctypes.CDLL, str]:
    """The library and the name of its variant. In a checkout it is built again if the kernels have changed."""
    folder = compiler.LIBRARY_FOLDER
    try:
        if not compiler.library_path("baseline", folder).exists():
            if not is_checkout():
                raise BackendError("the kernels were not compiled when gpu-narp was installed")
            if compiler.has_compiler():
                log.warning("Compiling the kernels, which are new or have changed.")
            compiler.build_libraries(folder)
        baseline = ctypes.CDLL(str(compiler.library_path("baseline", folder)))
        variant = compiler.variants()[baseline.vector_level()]
        return ctypes.CDLL(str(compiler.library_path(variant, folder))), variant
    except (compiler.CompileError, OSError) as error:
        raise BackendError(f"the compiled kernels are not available ({str(error).splitlines()[0][:200]})") from None


class CpuDevice:
    """Launches run in the calling thread, without the GIL."""

    target = CPU

    def __init__(self) -> None:
        self._library, _ = load_library()
        self.allowance = ALLOWANCE

    def upload(self, array: Array) -> Array:
        """The kernels read the host's own arrays."""
        return array

    def empty(self, count: int, dtype: Any) -> Array:
        """Memory that starts at a cache line."""
        size = count * np.dtype(dtype).itemsize
        memory = np.empty(size + CPU.alignment, np.uint8)
        first = -memory.ctypes.data % CPU.alignment
        return np.asarray(memory[first : first + size].view(dtype))

    def zeros(self, count: int, dtype: Any) -> Array:
        """Memory that is cleared."""
        return np.zeros(count, dtype)

    def download(self, buffer: Array) -> Array:
        """The buffer itself."""
        return buffer

    def address(self, buffer: Array) -> int:
        """Where a buffer starts."""
        return int(buffer.ctypes.data)

    def team_count(self, shared_bytes: int) -> int:
        """The calling thread is the only team."""
        return 1

    def launch_threads(self, kernel: str, threads: int, words: Array) -> None:
        """Run all the threads, one after another."""
        self.run(kernel, words)

    def launch_teams(self, teams: int, shared_bytes: int, words: Array) -> None:
        """Run `follow_years`."""
        self.run("follow_years", words)

    def run(self, kernel: str, words: Array) -> None:
        """Call a kernel of the library."""
        getattr(self._library, kernel)(ctypes.c_void_p(words.ctypes.data))

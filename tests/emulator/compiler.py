"""Builds the kernels into a host library with g++, as for a GPU or with the CPU engine's options."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
from filelock import FileLock

from gpu_narp.model.launch import CPU
from gpu_narp.toolchain.compiler import OPTIONS
from gpu_narp.toolchain.source import kernel_source

HEADER = Path(__file__).with_name("cuda_on_host.h")
RESIDENT_BLOCKS = 3  # so that teams take several years each, and a run of few years is cut into parts
SANITIZE = "EMULATOR_SANITIZE"
SANITIZERS = ("-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")


def kept_file(key, suffix, make):
    """The path of a file that is kept for later runs. If this key has none, `make` is given a path to write."""
    folder = Path(tempfile.gettempdir()) / f"gpu-narp-emulator-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    path = folder / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}{suffix}"
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            make(path.with_suffix(".partial"))
            path.with_suffix(".partial").replace(path)
    return path


def compiled(text, flags):
    """The path of a library that g++ has built."""

    def compile_to(path):
        environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
        command = ["g++", *flags, "-x", "c++", "-", "-o", path]
        done = subprocess.run(command, input=text, text=True, capture_output=True, env=environment)
        if done.returncode:
            raise SyntaxError(done.stderr)

    return str(kept_file((flags, text), ".so", compile_to))


@cache
def build(source):
    flags = ["-std=c++17", "-ffp-contract=off", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas"]
    flags += ["-fno-strict-aliasing", "-fcf-protection=none", "-fvisibility-inlines-hidden", "-Wl,-Bsymbolic"]
    flags += ["-O0", *SANITIZERS] if os.environ.get(SANITIZE) else ["-O1"]
    size = '\nextern "C" int size_of_launch() { return sizeof gpu_narp::current_launch; }'
    # The library keeps the GIL, since the emulator's state is global.
    return ctypes.PyDLL(compiled(HEADER.read_text() + source + size * ("current_launch" in source), flags))


class EmulatedModule:
    """The kernels of a source, built for the host."""

    def __init__(self, source, options=()):
        self._library = build(source)
        self._library.launch_kernel.restype = ctypes.c_bool

    def variable(self, name):
        """The bytes of the one variable in constant memory."""
        return np.ctypeslib.as_array((ctypes.c_uint8 * self._library.size_of_launch()).in_dll(self._library, name))

    def resident_blocks(self, kernel, threads, shared_bytes):
        return RESIDENT_BLOCKS

    def launch(self, kernel, blocks, threads, shared_bytes, arguments, allocations):
        assert not arguments, "the kernels take no arguments"
        have_met = self._library.launch_kernel(getattr(self._library, kernel), blocks, threads, shared_bytes)
        assert have_met, "some lanes of a warp did not come to a meeting"


@cache
def sanitized_cpu_library():
    """In place of `load_library`: the compiled CPU engine under the sanitizers."""
    return ctypes.CDLL(compiled(kernel_source(CPU), [*OPTIONS, "-fPIC", "-O0", *SANITIZERS])), "baseline"

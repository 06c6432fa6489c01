"""Builds the kernels into a host library with g++, as for a GPU or with the CPU engine's options."""

import ctypes
import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from filelock import FileLock

from gpu_narp.model.launch import CPU
from gpu_narp.toolchain.compiler import OPTIONS
from gpu_narp.toolchain.source import KERNELS, kernel_source

HEADER = Path(__file__).with_name("cuda_on_host.h")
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
    flags += ["-O0", *SANITIZERS] if os.environ.get(SANITIZE) else ["-O1"]
    text = (
        HEADER.read_text()
        + source
        + "\nusing namespace gpu_narp;"
        + "".join(f"\nENTRY_POINT({name})" for name in KERNELS)
    )
    return ctypes.PyDLL(compiled(text, flags))  # keeps the GIL, since the emulator's state is global


class EmulatedModule:
    """The kernels of a source, built for the host."""

    def __init__(self, source, options=()):
        self._library = build(source)

    def launch(self, kernel, blocks, threads, shared_bytes, arguments, allocations):
        (struct,), launch = arguments, getattr(self._library, f"launch_{kernel}")
        launch.restype = ctypes.c_bool
        assert launch(blocks, threads, struct, len(struct)), "the argument does not fit"


@cache
def sanitized_cpu_library():
    """In place of `load_library`: the compiled CPU engine under the sanitizers."""
    return ctypes.CDLL(compiled(kernel_source(CPU), [*OPTIONS, "-O0", *SANITIZERS])), "baseline"

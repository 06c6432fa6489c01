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


def compiled(text, flags):
    """The path of a library, which is kept for later runs."""
    folder = Path(tempfile.gettempdir()) / f"gpu-narp-emulator-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    library = folder / f"{hashlib.sha256(repr((flags, text)).encode()).hexdigest()[:20]}.so"
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            partial = library.with_suffix(".partial")
            environment = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
            command = ["g++", *flags, "-x", "c++", "-", "-o", partial]
            done = subprocess.run(command, input=text, text=True, capture_output=True, env=environment)
            if done.returncode:
                raise SyntaxError(done.stderr)
            partial.replace(library)
    return str(library)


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


@cache
def sanitized_cpu_library():
    """In place of `load_library`: the compiled CPU engine under the sanitizers."""
    return ctypes.CDLL(compiled(kernel_source(CPU), [*OPTIONS, "-O0", *SANITIZERS])), "baseline"

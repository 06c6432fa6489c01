"""Compiles the kernels into a library for each width of vector that the CPU's architecture has.

A library's name holds a hash of its source and options, so one that is out of date is never found.
"""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from gpu_narp.model.launch import CPU
from gpu_narp.toolchain.source import kernel_source

LIBRARY_FOLDER = Path(__file__).parents[1] / "_compiled"
SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
# No option may change a rounding: every library must give the same bits.
OPTIONS = (
    *("-std=c++17", "-O3", "-shared", "-fPIC", "-fvisibility=hidden", "-fno-exceptions", "-fno-rtti"),
    *("-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"),
)
# By the `vector_level` of kernels/cpu.h.
VARIANTS = {"baseline": (), "avx2": ("-mavx2", "-mbmi", "-mbmi2", "-mpopcnt")}
MAX_SECONDS = 900


class CompileError(Exception):
    """No compiler could build the kernels."""


def variants() -> list[str]:
    """Those of this machine's architecture, from the narrowest."""
    return list(VARIANTS) if platform.machine().lower() in ("x86_64", "amd64") else ["baseline"]


@cache
def _source_hash() -> str:
    return hashlib.sha256(repr((kernel_source(CPU), OPTIONS, VARIANTS)).encode()).hexdigest()[:16]


def library_path(variant: str, folder: Path) -> Path:
    """Where the library of today's source is, if it has been built."""
    return folder / f"kernels-{_source_hash()}-{variant}{SUFFIX}"


def _compilers() -> Iterator[list[str]]:
    """Those on the path, led by the one that CXX names, and then the one from PyPI."""
    for command in (shlex.split(os.environ.get("CXX", "")), ["g++"], ["clang++"], ["c++"]):
        if command and shutil.which(command[0]):
            yield command
    if find_spec("ziglang"):  # it would otherwise tune for this very processor
        yield [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline", "-s"]


def has_compiler() -> bool:
    """Whether a build is worth trying."""
    return any(_compilers())


def _compile(command: Sequence[str], source: Path, library: Path) -> None:
    try:
        done = subprocess.run(
            [*command, str(source), "-o", str(library)], capture_output=True, timeout=MAX_SECONDS, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CompileError(f"{command[0]}: {error}") from error
    if done.returncode or not library.exists():
        raise CompileError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()[-4000:]}")


def _build_with(compiler: Sequence[str], folder: Path, extra_options: Sequence[str]) -> list[Path]:
    libraries = [library_path(variant, folder) for variant in variants()]
    with tempfile.TemporaryDirectory(dir=folder, prefix=".building") as name, ThreadPoolExecutor() as pool:
        source = Path(name) / "kernels.cpp"
        source.write_text(kernel_source(CPU), encoding="utf-8")
        jobs = [
            pool.submit(
                _compile,
                [*compiler, *OPTIONS, *VARIANTS[variant], *extra_options],
                source,
                source.with_name(library.name),
            )
            for variant, library in zip(variants(), libraries, strict=True)
        ]
        for job in jobs:
            job.result()
        for library in reversed(libraries):  # the baseline comes last, since its presence stands for all
            source.with_name(library.name).replace(library)
    return libraries


def build_libraries(folder: Path, extra_options: Sequence[str] = ()) -> list[Path]:
    """Build every variant into `folder`, with the first compiler that can, and remove those of other sources."""
    failure = CompileError("there is no C++ compiler")
    for compiler in _compilers():
        try:
            folder.mkdir(parents=True, exist_ok=True)
            libraries = _build_with(compiler, folder, extra_options)
            for stale in set(folder.glob(f"kernels-*{SUFFIX}")) - set(libraries):
                stale.unlink(missing_ok=True)
        except CompileError as error:
            failure = error
        except OSError as error:
            raise CompileError(f"cannot write to {folder} ({error.strerror})") from error
        else:
            return libraries
    raise failure

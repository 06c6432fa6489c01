"""Compiles the kernels into a library for each width of vector that the CPU's architecture has.

A library's name holds a hash of its source and options, so one that is out of date is never found.
"""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpu_narp.model.launch import CPU
from gpu_narp.toolchain.platforms import PLATFORMS, Platform, this_platform
from gpu_narp.toolchain.source import kernel_source

LIBRARY_FOLDER = Path(__file__).parents[1] / "_compiled"
HERE = this_platform()
# No option may change a rounding: every library must give the same bits.
OPTIONS = (
    *("-std=c++17", "-O3", "-shared", "-fvisibility=hidden", "-fno-exceptions", "-fno-rtti"),
    *("-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math"),
)
# By the `vector_level` of kernels/cpu.h.
VARIANTS = {"baseline": (), "avx2": ("-mavx2", "-mbmi", "-mbmi2", "-mpopcnt")}
MAX_SECONDS = 900


class CompileError(Exception):
    """No compiler could build the kernels."""


class Compiler(NamedTuple):
    """`family` is "gcc", "clang" or "zig"."""

    command: list[str]
    family: str


def variants(platform: Platform = HERE) -> list[str]:
    """Those of a platform's architecture, from the narrowest."""
    return list(VARIANTS) if platform.machine == "x86_64" else ["baseline"]


@cache
def _source_hash() -> str:
    return hashlib.sha256(repr((kernel_source(CPU), OPTIONS, VARIANTS)).encode()).hexdigest()[:16]


def library_path(variant: str, folder: Path, platform: Platform = HERE) -> Path:
    """Where the library of today's source is, if it has been built."""
    return folder / f"kernels-{_source_hash()}-{variant}{platform.suffix}"


def split_command(text: str, is_windows: bool = sys.platform == "win32") -> list[str]:
    """The words of CXX. A path to a program is one word, whatever spaces or backslashes it has."""
    if shutil.which(text):
        return [text]
    try:
        return [word.strip('"') for word in shlex.split(text, posix=False)] if is_windows else shlex.split(text)
    except ValueError:  # a quote is not closed
        return [text]


def _output_of(command: Sequence[str]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, timeout=MAX_SECONDS, check=False)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise CompileError(f"{command[0]}: {error}") from error
    if done.returncode:
        raise CompileError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()[-4000:]}")
    return done.stdout.decode(errors="replace")


def _family_of(command: Sequence[str]) -> str:
    """Its name says little: on macOS, g++ is clang."""
    with suppress(CompileError):
        return "clang" if "clang" in _output_of([*command, "--version"]) else "gcc"
    return "gcc"


def _compilers(platform: Platform = HERE) -> Iterator[Compiler]:
    """The one that CXX names, those on the path if the library is for this machine, and then the one from PyPI."""
    on_path = [["g++"], ["clang++"], ["c++"]] if platform == HERE else []
    for command in (split_command(os.environ.get("CXX", "")), *on_path):
        if command and shutil.which(command[0]):
            yield Compiler(command, _family_of(command))
    if find_spec("ziglang"):
        target = ["-target", platform.zig_target] if platform.wheel_tag in PLATFORMS else []
        # It would otherwise tune for this very processor.
        yield Compiler([sys.executable, "-m", "ziglang", "cc", *target, "-mcpu=baseline", "-s"], "zig")


def has_compiler() -> bool:
    """Whether a build is worth trying."""
    return any(_compilers())


def _compile(compiler: Compiler, platform: Platform, options: Sequence[str], source: Path, library: Path) -> None:
    """A compiler has also failed if what it makes is for another platform, or cannot be loaded."""
    command = compiler.command
    _output_of([*command, *OPTIONS, *platform.options(compiler.family), *options, str(source), "-o", str(library)])
    if not library.exists() or (platform != HERE and not platform.runs(library.read_bytes())):
        raise CompileError(f"{command[0]} failed: it made no library for {platform.wheel_tag}")
    if platform == HERE:  # in another process, since Windows would keep the file for as long as it is loaded
        _output_of([sys.executable, "-I", "-c", "import ctypes, sys; ctypes.CDLL(sys.argv[1])", str(library)])


def _write_source(folder: Path) -> Path:
    source = folder.absolute() / "kernels.cpp"
    source.write_text(kernel_source(CPU), encoding="utf-8")
    return source


def _build_with(compiler: Compiler, platform: Platform, folder: Path, extra_options: Sequence[str]) -> list[Path]:
    libraries = {variant: library_path(variant, folder, platform) for variant in variants(platform)}
    with tempfile.TemporaryDirectory(dir=folder, prefix=".building") as name, ThreadPoolExecutor() as pool:
        source = _write_source(Path(name))

        def compile_variant(variant: str) -> None:
            options = [*VARIANTS[variant], *extra_options]
            _compile(compiler, platform, options, source, source.with_name(libraries[variant].name))

        list(pool.map(compile_variant, libraries))
        for library in reversed(libraries.values()):  # the baseline comes last, since its presence stands for all
            source.with_name(library.name).replace(library)
    return list(libraries.values())


def build_libraries(folder: Path, extra_options: Sequence[str] = (), platform: Platform = HERE) -> list[Path]:
    """Build every variant into `folder`, with the first compiler that can, and remove those of other sources."""
    failures = []
    for compiler in _compilers(platform):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            libraries = _build_with(compiler, platform, folder, extra_options)
        except CompileError as error:
            failures.append(str(error))
        except OSError as error:
            raise CompileError(f"cannot write to {folder} ({error.strerror})") from error
        else:
            for stale in set(folder.glob(f"kernels-*{platform.suffix}")) - set(libraries):
                with suppress(OSError):  # Windows keeps one that is loaded
                    stale.unlink()
            return libraries
    raise CompileError("\n".join(failures) or "there is no C++ compiler")


def can_build(platform: Platform = HERE) -> bool:
    """Whether any compiler here does. This takes only seconds, since it makes one library and optimises nothing."""
    with tempfile.TemporaryDirectory() as name:
        source, library = _write_source(Path(name)), library_path("baseline", Path(name), platform)
        for compiler in _compilers(platform):
            with suppress(CompileError):
                _compile(compiler, platform, ["-O0"], source, library)
                return True
    return False

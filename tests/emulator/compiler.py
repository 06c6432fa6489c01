"""Builds CUDA source into a host library with g++, and reads the kernels' signatures."""

import ctypes
import hashlib
import os
import re
import subprocess
import tempfile
from functools import cache
from pathlib import Path

HEADER = Path(__file__).with_name("cuda_on_host.h")
SANITIZE = "EMULATOR_SANITIZE"
KERNEL = re.compile(
    r'extern "C" __global__ void (?:__launch_bounds__\([\w, ]+\) )?(\w+)\(([^)]*)\) \{(.*?)\n\}', re.DOTALL
)


@cache
def kernels(source):
    """For each kernel: its parameters as (type, is a pointer), and whether its threads shuffle."""
    macros = dict(re.findall(r"#define (\w+) (.*)", source.replace("\\\n", "")))
    found = {}
    for name, parameters, body in KERNEL.findall(source):
        parameters = re.sub(r"\w+", lambda word: macros.get(word[0], word[0]), parameters)
        signature = [(re.search(r"(?!const\b)\b\w+", each)[0], "*" in each) for each in parameters.split(",")]
        found[name] = signature, "reserve_places" in body
    return found


@cache
def build(source):
    flags = ["-std=c++17", "-O1", "-ffp-contract=off", "-shared", "-fPIC", "-Wall", "-Werror", "-Wno-unknown-pragmas"]
    if os.environ.get(SANITIZE):
        flags += ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    text = HEADER.read_text() + source + "".join(f"\nENTRY_POINT({name})" for name in kernels(source))
    folder = Path(tempfile.gettempdir()) / f"gpu-narp-emulator-{os.getuid()}"
    folder.mkdir(exist_ok=True)
    library = folder / f"{hashlib.sha256(repr((flags, text)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        partial = library.with_suffix(f".{os.getpid()}")
        done = subprocess.run(
            ["g++", *flags, "-x", "c++", "-", "-o", partial], input=text, text=True, capture_output=True
        )
        if done.returncode:
            raise SyntaxError(done.stderr)
        partial.replace(library)
    return ctypes.PyDLL(str(library))  # keeps the GIL, since the emulator's state is global

"""Compiles the kernels as CuPy would, with no driver.

`python -m tests.emulator.nvrtc sm_75 sm_120` prints what each kernel uses, and fails if any function spills.
"""

import io
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from gpu_narp.model.launch import GPU
from gpu_narp.toolchain.source import KERNELS, NVRTC_OPTIONS, kernel_source

PROPERTIES = r"properties for (\w+)\D+(\d+) bytes stack frame, (\d+) bytes spill stores.*\n(?:.*Used (\d+) registers)?"


class Usage(NamedTuple):
    stack_bytes: int
    spilled_bytes: int
    registers: int  # 0 for a function that is no kernel


def compile_for(architecture, source=None):
    """What each kernel, and each function that they call, uses."""
    from cuda.core import Program, ProgramOptions

    assert NVRTC_OPTIONS == ("--std=c++17", "--fmad=false")
    options = ProgramOptions(arch=architecture, std="c++17", fma=False, ftz=True, ptxas_options="-v", no_cache=True)
    log = io.StringIO()
    Program(source or kernel_source(GPU), "c++", options).compile("cubin", logs=log)
    found = re.findall(PROPERTIES, log.getvalue())
    return {name: Usage(*(int(figure or 0) for figure in figures)) for name, *figures in found}


if __name__ == "__main__":
    architectures = sys.argv[1:] or ["sm_89"]
    with ProcessPoolExecutor() as pool:
        for architecture, usage in zip(architectures, pool.map(compile_for, architectures), strict=True):
            for kernel in KERNELS:
                print(f"{architecture:7} {kernel:18} {usage[kernel]}")
            if spilling := [name for name, each in usage.items() if each.spilled_bytes]:
                sys.exit(f"These spill on {architecture}: {spilling}")

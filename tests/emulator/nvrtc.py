"""Compiles the kernels as CuPy would, with no driver. `python -m tests.emulator.nvrtc` prints what they use."""

import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from gpu_narp.backends.kernel_source import COMPILE_OPTIONS, kernel_source


def compile_for(architecture):
    """The cubin, and each kernel's registers, stack bytes and spilled bytes."""
    from cuda.core import Program, ProgramOptions

    assert COMPILE_OPTIONS == ("--std=c++17", "--fmad=false")
    options = ProgramOptions(arch=architecture, std="c++17", fma=False, ftz=True, ptxas_options="-v", no_cache=True)
    log = io.StringIO()
    cubin = Program(kernel_source(), "c++", options).compile("cubin", logs=log)
    pattern = r"properties for (\w+)\D+(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers"
    found = re.findall(pattern, log.getvalue(), re.DOTALL)
    return cubin.code, {name: (int(registers), int(stack), int(spills)) for name, stack, spills, registers in found}


if __name__ == "__main__":
    code, usage = compile_for(sys.argv[1] if len(sys.argv) > 1 else "sm_89")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(code)
        tool = next(Path(sys.prefix).rglob("nvdisasm"))  # from the package nvidia-cuda-nvdisasm
        listing = subprocess.run([tool, "-c", file.name], capture_output=True, text=True, check=True).stdout
    for name, section in re.findall(r"\n\.text\.(\w+):(.*?)(?=\n\.text\.|\Z)", listing, re.DOTALL):
        registers, stack, spills = usage[name]
        instructions = len(re.findall(r"/\*[0-9a-f]{4,}\*/", section))
        print(f"{name:20} {registers:4} registers {instructions:6} instructions {stack} B stack {spills} B spilled")

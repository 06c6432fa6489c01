"""The one piece of CUDA source that CuPy compiles."""

import re
from functools import cache

import numpy as np

from gpu_narp.files import bundled

HEADERS = ("model.cuh", "philox.cuh", "source_draws.cuh", "components.cuh", "dc_flow.cuh")
KERNELS = (
    "walk_outages",
    "find_short_hours",
    "screen_neighbours",
    "screen_intact",
    "sample_states",
    "screen_hours",
    "accumulate_hours",
    "gather_hours",
)
# Fused multiply-adds would round differently from NumPy.
COMPILE_OPTIONS = ("--std=c++17", "--fmad=false")
BLOCK = 128
SCRATCH_ROWS = 10
DTYPES = {"u8": np.uint8, "u16": np.uint16, "u64": np.uint64, "i64": np.int64, "double": np.float64}


@cache
def kernel_source() -> str:
    """Joined rather than included, because CuPy's cache does not see changes in included files."""
    names = (*HEADERS, *(f"{kernel}.cu" for kernel in KERNELS))
    return "\n".join(f'#line 1 "{name}"\n{(bundled("kernels") / name).read_text()}' for name in names)


@cache
def model_fields() -> list[tuple[str, type | None]]:
    """The fields of the device's Model in order, each with its element type, or None for a number."""
    body = kernel_source().partition("struct Model {")[2].partition("};")[0]
    return [(name, DTYPES.get(element)) for element, name in re.findall(r"(?:Table<(\w+)>|i64) (\w+);", body)]

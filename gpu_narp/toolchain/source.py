"""The one piece of source that is compiled for a GPU or for the CPU."""

import re
from functools import cache

from gpu_narp.files import bundled
from gpu_narp.model.device import array_declarations, constant_declarations, struct_declarations
from gpu_narp.model.launch import CPU, Target

KERNELS = {
    "find_short_hours": "screening/find_short_hours.cu",
    "help_listed_hours": "screening/help_listed_hours.cu",
    "find_tie_outages": "screening/find_tie_outages.cu",
    "screen_intact": "screening/screen_intact.cu",
    "follow_years": "follow_years.cu",
}
# Fused multiply-adds would round differently from NumPy.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")


def joined_source(target: Target, *files: str) -> str:
    """Some files of `kernels`, with each `#include` filled in once. CuPy's cache would not see a header change."""
    generated = {
        "generated/constants.cuh": constant_declarations(target),
        "generated/structs.cuh": struct_declarations(),
        "generated/arrays.cuh": array_declarations(),
    }
    included: set[str] = set()

    def include(name: str) -> str:
        if name in included:
            return ""
        included.add(name)
        text = generated.get(name) or (bundled("kernels") / name).read_text(encoding="utf-8")
        lines = [f'#line 1 "{name}"']
        for number, line in enumerate(text.splitlines(), 1):
            header = re.fullmatch('#include "(.+)"', line)
            lines.append(f'{include(header[1])}\n#line {number + 1} "{name}"' if header else line)
        return "\n".join(lines)

    # Inside a namespace the kernels' own min and max hide CUDA's, which treat NaN and signed zeros differently.
    platform = include("cpu.h" if target == CPU else "gpu.h")
    return "\n".join(["namespace gpu_narp {", platform, *map(include, files), "}"])


@cache
def kernel_source(target: Target) -> str:
    """All the kernels."""
    return joined_source(target, *KERNELS.values())

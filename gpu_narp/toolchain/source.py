"""The one piece of source that is compiled for a GPU or for the CPU."""

from functools import cache

from gpu_narp.files import bundled
from gpu_narp.model.device import constant_declarations, struct_declarations
from gpu_narp.model.launch import CPU, Target

KERNELS = ("find_short_hours", "find_tie_outages", "screen_intact", "follow_years")
# Each uses only those before it.
HEADERS = (
    "philox",
    "draws",
    "local_help",
    "intact_flow",
    "patch",
    "lane",
    "walk_outages",
    "causes",
    "window",
    "sample_states",
    "storage_bounds",
    "storage_offers",
    "stores",
    "paths",
    "transport_step",
    "dc_flow",
    "tableau",
    "simplex",
    "dc_step",
    "notes",
    "settle_step",
)
# Fused multiply-adds would round differently from NumPy.
NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")


def _file(name: str) -> str:
    return f'#line 1 "{name}"\n{(bundled("kernels") / name).read_text(encoding="utf-8")}'


@cache
def kernel_source(target: Target) -> str:
    """Joined rather than included, because CuPy's cache does not see changes in included files."""
    return "\n".join(
        [
            _file("cpu.h") if target == CPU else "",
            f'#line 1 "constants"\n{constant_declarations(target)}',
            _file("basics.cuh"),
            f'#line 1 "structs"\n{struct_declarations()}',
            *(_file(f"{header}.cuh") for header in HEADERS),
            *(_file(f"{kernel}.cu") for kernel in KERNELS),
        ]
    )

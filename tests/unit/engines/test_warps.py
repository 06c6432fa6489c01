"""The product's kernels as warps: on the emulator with shuffled lanes, and on the simulator."""

import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

from gpu_narp import load_study
from gpu_narp.model.launch import GPU
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.toolchain.source import KERNELS, kernel_source
from tests.checks import need
from tests.modern import modern_study
from tests.simulator.studies import simulate
from tests.systems import ROOT, every_feature, first_weeks, random_study

pytestmark = pytest.mark.long


# In a process of its own, since a kernel with a race may do anything.
RUN_ON_THE_EMULATOR = """
import sys
from tests.emulator import stand_in
stand_in.install()
from gpu_narp.engines.devices import cuda
from tests.checks import run, same_indices
from tests.systems import every_feature
cuda.kernel_source = lambda target, source=sys.stdin.read(): source
cuda.CudaDevice(0)
print("compiled", flush=True)
same_indices(run(every_feature(), 2, backend="cuda"), run(every_feature(), 2))
"""
EACH = """__syncwarp(ALL_LANES);
        FOR (int at = lane(); at < count; at += SIZE) body(at);
        __syncwarp(ALL_LANES);"""
ONCE = "__syncwarp(ALL_LANES);\n        if constexpr (IS_VOID<Result>) {"


@pytest.mark.parametrize("without_syncwarp", ["", EACH, ONCE], ids=["none", "each", "once"])
def test_the_emulator_shows_a_missing_syncwarp(without_syncwarp):
    need(shutil.which("g++"), "g++")
    assert without_syncwarp in kernel_source(GPU)
    source = kernel_source(GPU).replace(without_syncwarp, without_syncwarp.replace("__syncwarp(ALL_LANES);", ""))
    command = [sys.executable, "-c", RUN_ON_THE_EMULATOR]
    done = subprocess.run(command, input=source, cwd=ROOT, capture_output=True, text=True, timeout=600)
    assert done.stdout == "compiled\n" and bool(done.returncode) == bool(without_syncwarp), done.stderr


def simulated(study, years):
    need(shutil.which("g++") and find_spec("cuda"), "g++ and NVRTC")
    return simulate(plan_run(study, study.settings.seed), years)


def test_the_ptx_gives_the_cpus_totals_and_breaks_no_rule_of_a_card():
    studies = [every_feature(), first_weeks("rts79-composite", 1.2), first_weeks("twelve-zones", 1.4)]
    launched = set()
    for study in (*studies, first_weeks("five-area", 1.3), *map(random_study, range(40))):
        launched |= {launch.kernel for launch in simulated(study, 3).module.launches}
    assert launched == set(KERNELS)


# The years, and the warp instructions of each. Lower a count when a change has lowered it.
COUNTS = {
    "five-area": (lambda: load_study("five-area"), 256, 79_800),
    "12 zones": (lambda: modern_study(12), 16, 918_000),
    "134 zones": (lambda: modern_study(134), 4, 11_290_000),
    "134 DC zones": (lambda: modern_study(134, dc=True), 2, 88_500_000),
}
ROOM_FOR_OTHER_COMPILERS = 0.05


@pytest.mark.parametrize("name", COUNTS)
def test_instruction_counts_do_not_creep_back(name):
    build, years, count = COUNTS[name]
    figures = simulated(build(), years).figures()
    assert figures["warp_instructions_per_year"] <= count * (1 + ROOM_FOR_OTHER_COMPILERS)
    assert figures["host_steps_per_year"] == 0

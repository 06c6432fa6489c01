"""The simulator of warps, on small kernels whose results and times can be worked out by hand."""

import shutil
from importlib.util import find_spec

import numpy as np
import pytest

from tests.checks import need
from tests.simulator import card
from tests.simulator.instructions import meaning_of
from tests.simulator.module import COUNTS, KernelFault, SimulatedModule

# Every kernel takes an array and a number.
SOURCE = """
#define KERNEL(name) extern "C" __global__ void name(long long* cells, long long n)
#define LOOP(turns) _Pragma("unroll 1") for (int turn = 0; turn < (turns); ++turn)
#define lane threadIdx.x
constexpr unsigned ALL = ~0u;
extern __shared__ long long near[];
__device__ __noinline__ long long collatz(long long x) { return x % 2 ? 3 * x + 1 : x / 2; }

KERNEL(diverges) {
    long long steps = 0;
    for (long long x = lane + 1; x != 1; x = collatz(x)) ++steps;
    __syncwarp(ALL);
    cells[lane] = steps;
}
KERNEL(cooperates) {
    near[lane] = lane * lane;
    __syncwarp(ALL);
    long long total = near[31 - lane];
    for (int apart = 16; apart; apart /= 2) total += __shfl_xor_sync(ALL, total, apart);
    cells[lane] = total + __ballot_sync(ALL, lane % 8 == 0);
    atomicAdd((unsigned long long*)cells + 32, lane);
}
KERNEL(forgets_a_lane) { if (lane < n) cells[lane] = __ballot_sync(ALL, lane % 2); }
KERNEL(reads_at) { cells[0] = *(long long*)((char*)cells + n); }
KERNEL(shares_at) { near[n] = 1; }

KERNEL(chases) { long long at = 0; LOOP(n) at = cells[at]; cells[at] = at; }
KERNEL(chases_nearby) { near[0] = 0; __syncwarp(ALL); long long at = cells[1]; LOOP(n) at = near[at]; cells[0] = at; }
KERNEL(multiplies) { double x = cells[0]; LOOP(n) x = x * x * x; cells[0] = x; }
KERNEL(takes_turns) { double x = cells[lane]; LOOP(lane < 8 ? n : 0) x = x * x * x; cells[lane] = x; }
KERNEL(streams) { long long sum = 0; LOOP(n) sum += cells[32 * turn + lane]; cells[lane] = sum; }
KERNEL(takes_jobs) {
    for (unsigned job; (job = __shfl_sync(ALL, lane ? 0 : atomicInc((unsigned*)cells, ALL), 0)) < 3;) {
        double x = cells[1];
        LOOP(n * (job + 1)) x = x * x * x;
        cells[2] = x;
    }
}
"""
TURNS = 1000


@pytest.fixture(scope="module")
def launch():
    need(shutil.which("g++") and find_spec("cuda"), "g++ and NVRTC")
    module = SimulatedModule(SOURCE, ("--std=c++17", "--fmad=false"))

    def run(kernel, cells, number=0):
        arguments = [np.int64(each).tobytes() for each in (cells.ctypes.data, number)]
        module.launch(kernel, 1, 32, 256, arguments, [cells])
        return module.launches[-1].jobs

    return run


def zeros(count=64):
    return np.zeros(count, np.int64)


def test_lanes_that_diverge_get_their_own_results_and_meet_again(launch):
    launch("diverges", cells := zeros())
    assert cells[:10].tolist() == [0, 1, 7, 2, 5, 8, 16, 3, 19, 6] and cells[26] == 111


def test_shared_memory_shuffles_votes_and_atomics(launch):
    launch("cooperates", cells := zeros())
    assert set(cells[:32]) == {sum(lane**2 for lane in range(32)) + 0x01010101} and cells[32] == sum(range(32))


@pytest.mark.parametrize(
    ("kernel", "sound", "unsound", "fault"),
    [
        ("forgets_a_lane", 32, 31, "names a lane that is absent"),
        ("reads_at", 8, 4, "misaligned"),
        ("reads_at", 504, 512, "global access is out of bounds"),
        ("reads_at", 0, -8, "global access is out of bounds"),
        ("shares_at", 31, 32, "shared, local or constant access is out of bounds"),
    ],
)
def test_what_a_card_would_not_allow_is_a_fault(launch, kernel, sound, unsound, fault):
    launch(kernel, zeros(), sound)
    with pytest.raises(KernelFault, match=f"{fault}, at kernels.cu:.* in {kernel}"):
        launch(kernel, zeros(), unsound)


def test_an_unknown_opcode_is_refused():
    with pytest.raises(NotImplementedError, match=r"fma\.rn\.f64"):
        meaning_of("fma.rn.f64")


def of_one_turn(launch, kernel, cells):
    """What a loop's turn adds to each count."""
    short, long = (launch(kernel, cells.copy(), turns)[0] for turns in (TURNS, 2 * TURNS))
    return {name: (long[name] - short[name]) / TURNS for name in COUNTS.names}


def ring(stride, length):
    """Each cell in use holds the number of the next."""
    cells = zeros(stride * length)
    cells[::stride] = np.roll(np.arange(length) * stride, -1)
    return cells


@pytest.mark.parametrize(
    ("kernel", "cells", "memory"),
    [("chases_nearby", zeros(), "SHARED"), ("chases", ring(4, 4), "L1"), ("chases", ring(4, 4 * TURNS), "DRAM")],
)
def test_a_chain_of_loads_takes_the_latency_of_each(launch, kernel, cells, memory):
    # Each load waits for the last, and then for the shift and the sum that make its address.
    assert of_one_turn(launch, kernel, cells)["cycles"] == pytest.approx(card.LATENCIES[memory] + 2 * 4)


def test_a_chain_that_outgrows_l1_comes_from_l2(launch):
    # A warp has 138 sectors of L1 and 384 of L2. 256 in a row fill each set of L1 twice over, and overfill none of L2.
    assert of_one_turn(launch, "chases", ring(4, 256))["cycles"] == pytest.approx(card.LATENCIES["L2"] + 2 * 4)


def test_doubles_and_idle_lanes_are_counted(launch):
    every, few = (of_one_turn(launch, kernel, zeros()) for kernel in ("multiplies", "takes_turns"))
    assert every["doubles"] == few["doubles"] == 2
    assert [turn["active_lanes"] / turn["instructions"] for turn in (every, few)] == [32, 8]


def test_a_chain_of_doubles_takes_the_latency_of_each(launch):
    (job,) = launch("multiplies", zeros(), TURNS)
    assert job["cycles"] == pytest.approx(TURNS * 2 * card.COSTS["DOUBLE"].latency, rel=0.01)


def test_a_stream_misses_each_of_its_sectors_once(launch):
    assert of_one_turn(launch, "streams", zeros(64 * TURNS + 32))["missed_sectors"] == 32 * 8 / card.SECTOR_BYTES


def test_the_jobs_that_a_warp_takes_are_counted_apart(launch):
    assert launch("takes_jobs", zeros(), TURNS)["doubles"].round(-2).tolist() == [0, 2000, 4000, 6000, 0]


@pytest.mark.parametrize(
    ("registers", "threads", "shared_bytes", "blocks"),
    [(32, 32, 0, 24), (32, 256, 0, 6), (128, 32, 0, 16), (130, 64, 0, 6), (64, 32, 9 * 1024, 10)],
)
def test_registers_and_shared_memory_limit_the_blocks(registers, threads, shared_bytes, blocks):
    assert card.resident_blocks(registers, threads, shared_bytes) == blocks


@pytest.mark.parametrize(
    ("count", "amount", "microseconds"),
    [
        ("cycles", 25_000, 20),  # one job more than the 2,048 places, so two in a row
        ("instructions", 1e6, 2049 * 1.4e6 / 2 / 128 / 2500),
        ("doubles", 1e4, 2049 * 16e4 / 128 / 2500),
        ("missed_sectors", 1e5, 2049 * 32e5 / 1e6),
    ],
)
def test_a_launch_takes_as_long_as_its_tightest_limit(count, amount, microseconds):
    jobs = np.ones(1, COUNTS)
    jobs[count] = amount
    assert card.launch_us(jobs, resident_warps=16, scale=2049) == pytest.approx(10 + microseconds)

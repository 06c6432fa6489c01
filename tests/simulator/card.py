"""The card of the estimate, an RTX 4090, and the time that it would take for a launch.

These are all the constants of the estimate. None has been fitted to a result. The latencies of memory are those that
Luo and others measured (arXiv 2402.13499), and those of arithmetic are rough.
"""

import heapq
from typing import NamedTuple

import numpy as np

MULTIPROCESSORS = 128
CYCLES_PER_US = 2_500
MEMORY_BYTES = 24 * 2**30

# Of one multiprocessor
MAX_WARPS, MAX_BLOCKS = 48, 24
SCHEDULERS, REGISTERS_PER_SCHEDULER, REGISTER_GRAIN = 4, 16_384, 256
L1_AND_SHARED_BYTES, MAX_SHARED_BYTES, RESERVED_SHARED_BYTES_PER_BLOCK = 128 * 1024, 100 * 1024, 1024
INSTRUCTIONS_PER_CYCLE = 2
CYCLES_PER_DOUBLE = 16

MACHINE_INSTRUCTIONS_PER_PTX = 1.4
L2_BYTES, SECTOR_BYTES = 72 * 2**20, 32
DRAM_BYTES_PER_US, COPIED_BYTES_PER_US = 1e6, 2e4
US_PER_LAUNCH = US_PER_COPY = 10


class Cost(NamedTuple):
    """Of one warp instruction, in cycles."""

    issue: float
    latency: float
    doubles: int = 0  # turns of the double-precision units


# A load's latency is that of the memory that it reaches.
COSTS = {
    "FREE": Cost(0, 0),  # a move or a change of type, which the assembler of a real card removes
    "ALU": Cost(MACHINE_INSTRUCTIONS_PER_PTX, 4),
    "DIVISION": Cost(20, 80),
    "DOUBLE": Cost(16, 48, doubles=1),
    "DOUBLE_DIVISION": Cost(160, 480, doubles=10),
    "ACROSS_LANES": Cost(MACHINE_INSTRUCTIONS_PER_PTX, 30),
    "LOAD": Cost(MACHINE_INSTRUCTIONS_PER_PTX, 0),
    "READ_ONLY_LOAD": Cost(MACHINE_INSTRUCTIONS_PER_PTX, 0),
    "STORE": Cost(MACHINE_INSTRUCTIONS_PER_PTX, 0),
    "BRANCH": Cost(0, 8),
}
LATENCIES = {"SHARED": 30, "L1": 43, "L2": 273, "DRAM": 541}
CYCLES_PER_SECTOR = 0.5  # that a request takes on top of its latency


def resident_blocks(registers, threads, shared_bytes):
    """The blocks of a kernel that a multiprocessor holds at once."""
    warps = -(-threads // 32)
    registers_of_a_warp = -(-32 * registers // REGISTER_GRAIN) * REGISTER_GRAIN
    by_registers = SCHEDULERS * (REGISTERS_PER_SCHEDULER // registers_of_a_warp) // warps
    by_shared = MAX_SHARED_BYTES // (shared_bytes + RESERVED_SHARED_BYTES_PER_BLOCK)
    return min(MAX_BLOCKS, MAX_WARPS // warps, by_registers, by_shared)


def cache_bytes_of_a_warp(blocks, threads, shared_bytes):
    """Its share of L1, and its share of the half of L2 that is left for writable memory. Tables have the other half."""
    warps = blocks * -(-threads // 32)
    l1_bytes = L1_AND_SHARED_BYTES - blocks * (shared_bytes + RESERVED_SHARED_BYTES_PER_BLOCK)
    return l1_bytes // warps, L2_BYTES // 2 // (MULTIPROCESSORS * warps)


def makespan(cycles, places):
    """When the last of some jobs ends, if each in turn goes to the place that is free first."""
    free_at = [0.0] * min(places, len(cycles))
    for own in cycles:
        heapq.heapreplace(free_at, free_at[0] + own)
    return max(free_at, default=0.0)


def launch_limits_us(jobs, resident_warps, scale=1.0):
    """The time that each limit would allow a launch of `scale` times these jobs. It takes the longest of them."""
    count = max(round(scale * len(jobs)), 1)
    cycles = np.random.default_rng(0).permutation(np.resize(jobs["cycles"], count))
    each_multiprocessor = scale / MULTIPROCESSORS / CYCLES_PER_US
    machine_instructions = MACHINE_INSTRUCTIONS_PER_PTX * jobs["instructions"].sum()
    return {
        "latency": makespan(cycles.tolist(), MULTIPROCESSORS * resident_warps) / CYCLES_PER_US,
        "issue": machine_instructions / INSTRUCTIONS_PER_CYCLE * each_multiprocessor,
        "doubles": jobs["doubles"].sum() * CYCLES_PER_DOUBLE * each_multiprocessor,
        "memory": scale * jobs["missed_sectors"].sum() * SECTOR_BYTES / DRAM_BYTES_PER_US,
    }


def launch_us(jobs, resident_warps, scale=1.0):
    """The estimated time of such a launch."""
    return US_PER_LAUNCH + max(launch_limits_us(jobs, resident_warps, scale).values())


def copies_us(count, copied_bytes):
    """The estimated time of some copies between the host and the card."""
    return count * US_PER_COPY + copied_bytes / COPIED_BYTES_PER_US

"""Runs some years of a study on the simulator, under the product's own engine, and scales them up to a full card."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module
from typing import NamedTuple
from unittest import mock

import numpy as np

from gpu_narp.engines.engine import Engine
from gpu_narp.engines.year_block import HOUR_COUNTS
from gpu_narp.simulation.task_sizes import max_task_years
from tests.checks import forget_cuda
from tests.emulator import stand_in
from tests.simulator import card
from tests.simulator.module import SimulatedModule

FIRST_YEAR = 16  # the audit takes more from year 0


class Simulated(NamedTuple):
    """What the years took on the simulator."""

    years: int
    scale: float  # the years of a task on a full card, over these
    module: SimulatedModule
    copies: list[int]
    cleared: list[int]
    host_steps: int

    def total(self, count):
        return sum(launch.jobs[count].sum() for launch in self.module.launches)

    def kernel_us(self):
        """The estimated time of a full task, by kernel. An array is cleared by a launch too."""
        times = Counter()
        for kernel, jobs, resident_warps in self.module.launches:
            times[kernel] += card.launch_us(jobs, resident_warps, self.scale)
        times["copies"] = card.copies_us(len(self.copies), self.scale * sum(self.copies))
        cleared_bytes = self.scale * sum(self.cleared)
        times["clearing"] = len(self.cleared) * card.US_PER_LAUNCH + cleared_bytes / card.DRAM_BYTES_PER_US
        return times

    def figures(self):
        launches = [card.launch_us(jobs, warps, self.scale) for _, jobs, warps in self.module.launches]
        return {
            "kernel_us_per_year": self.kernel_us().total() / (self.years * self.scale),
            "warp_instructions_per_year": self.total("instructions") / self.years,
            "active_lane_share": self.total("active_lanes") / (32 * self.total("instructions")),
            "host_steps_per_year": self.host_steps / self.years,
            "longest_launch_ms": max(launches) / 1000,
        }


@contextmanager
def simulated_card(share=1 / card.MULTIPROCESSORS):
    """CuPy's stand-in, with the simulator behind it as some share of the card. Gives the stand-in's machine."""
    machine = stand_in.new_machine()
    machine.module_type, machine.free_bytes = SimulatedModule, int(card.MEMORY_BYTES * share)
    machine.multiprocessors = int(np.ceil(card.MULTIPROCESSORS * share))
    machine.multiprocessor_share = card.MULTIPROCESSORS * share / machine.multiprocessors
    with mock.patch.multiple(stand_in, machine=machine, current=stand_in.Current()), stand_in.installed():
        forget_cuda()
        try:
            yield machine
        finally:
            forget_cuda()


def _same_years(block, expected):
    assert np.array_equal(block.totals, expected.totals), "the totals differ from the CPU's"
    assert np.array_equal(block.hours[:, 0], expected.hours[:, 0]), "the short hours differ from the CPU's"
    assert np.array_equal(block.events, expected.events), "the events differ from the CPU's"
    assert np.array_equal(block.loss_days, expected.loss_days), "the loss days differ from the CPU's"


def simulate(plan, years):
    """Raises AssertionError if a kernel faults, or if the years differ from those of the CPU."""
    scale = max(max_task_years(plan, is_gpu=True) / years, 1.0)
    with simulated_card(1 / scale) as machine, ThreadPoolExecutor(1) as own_thread:
        # A card is fast enough for the longest launches, and the simulator is not.
        cuda = import_module("gpu_narp.engines.devices.cuda")
        cuda.MIN_LAUNCH_WORK = cuda.MAX_LAUNCH_WORK
        engine = own_thread.submit(Engine, plan, "cuda").result()
        (module,) = machine.modules
        module.profile[:] = 0
        for records in (module.launches, machine.copies, machine.cleared):
            records.clear()
        block = own_thread.submit(engine, FIRST_YEAR, years).result()
    _same_years(block, Engine(plan, "compiled")(FIRST_YEAR, years))
    cleared = [size for size in machine.cleared if size]
    return Simulated(
        years, scale, module, machine.copies, cleared, int(block.hours[:, HOUR_COUNTS.index("gathered")].sum())
    )

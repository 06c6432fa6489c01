"""Estimates what a year of a study would take on an RTX 4090, from the simulator of warps.

python -m tests.benchmarks.on_simulated_gpu STUDY [--years N] [--json] [--profile]
"""

import argparse
import json
import pickle
import re
import sys
from collections import Counter, defaultdict
from time import perf_counter, thread_time

import numpy as np
from loky.backend.reduction import dumps
from threadpoolctl import threadpool_limits

from gpu_narp import load_study
from gpu_narp.engines.engine import Engine
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.task_sizes import max_task_years
from gpu_narp.statistics.accumulator import Accumulator
from tests.simulator import card
from tests.simulator.studies import FIRST_YEAR, simulate

SAMPLE_CPU_SECONDS = 0.1  # the sample is as many years as a core simulates in this time, within these bounds
MIN_YEARS, MAX_YEARS = 16, 512
HOST_SECONDS, HOST_ROUNDS = 2.0, 5


def cpu_seconds_a_year(plan):
    engine = Engine(plan, "compiled")
    engine(0, 1)
    started = perf_counter()
    engine(FIRST_YEAR, MIN_YEARS)
    return (perf_counter() - started) / MIN_YEARS


def host_us_a_year(accumulator, years):
    """All that Python does for a task, from launching its kernels to adding its years to the sums. The least of a few.

    The kernels are those of the CPU, in batches as large as a card's, and their own time is taken off.
    """
    engine, in_kernels, times = Engine(accumulator.plan, "compiled"), [0.0], []
    launcher = engine.years.launcher
    launcher.memory_bytes, launch = card.MEMORY_BYTES // 4, launcher.device.run

    def timed_launch(*arguments):
        started = thread_time()
        launch(*arguments)
        in_kernels[0] += thread_time() - started

    launcher.device.run = timed_launch
    accumulator.add(engine(0, FIRST_YEAR), stop_when_converged=False)
    for _ in range(HOST_ROUNDS):
        started = thread_time() - in_kernels[0]
        accumulator.add(pickle.loads(dumps(engine(accumulator.years, years))), stop_when_converged=False)
        times.append(thread_time() - in_kernels[0] - started)
    return 1e6 * min(times) / years


def print_profile(simulated):
    """Where the time goes, by kernel and its limits, and by function and line."""
    years, limits = simulated.years * simulated.scale, defaultdict(Counter)
    for kernel, jobs, warps in simulated.module.launches:
        limits[kernel, warps].update(card.launch_limits_us(jobs, warps, simulated.scale))
    for (kernel, warps), own in limits.items():
        listed = ", ".join(f"{name} {us / years:.3g}" for name, us in own.items())
        print(f"{kernel}, {warps} warps on a multiprocessor; us a year by limit: {listed}", file=sys.stderr)
    profile = simulated.module.profile.view(float).reshape(len(simulated.module.profile), -1)
    for names in zip(*simulated.module.program.origins, strict=True):
        distinct, which = np.unique(names, return_inverse=True)
        sums = np.array([np.bincount(which, column) for column in profile.T]).T / simulated.years
        print(f"{'cycles':>12}{'instructions':>14}{'lanes':>7}{'doubles':>10}", file=sys.stderr)
        for at in np.argsort(-sums[:, 0])[:25]:
            cycles, instructions, lanes, doubles, _ = sums[at]
            name = re.sub(r"^_ZNK?8gpu_narp\d+", "", distinct[at])[:50]
            mean_lanes = lanes / max(instructions, 1e-9)
            print(f"{cycles:12,.0f}{instructions:14,.0f}{mean_lanes:7.1f}{doubles:10,.0f}  {name}", file=sys.stderr)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study")
    parser.add_argument("--years", type=int, help="to simulate; by default from 16 to 512, as the study's size allows")
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--profile", action="store_true", help="also say where the time goes, on standard error")
    options = parser.parse_args()
    study = load_study(options.study)
    accumulator = Accumulator(study, plan_run(study, study.settings.seed), has_details=True)
    plan = accumulator.plan
    cpu_seconds = cpu_seconds_a_year(plan)
    years = options.years or 2 ** int(np.log2(np.clip(SAMPLE_CPU_SECONDS / cpu_seconds, MIN_YEARS, MAX_YEARS)))
    simulated = simulate(plan, years)
    host_years = int(np.clip(HOST_SECONDS / cpu_seconds, MIN_YEARS, max_task_years(plan, is_gpu=True)))
    figures = simulated.figures() | {"host_us_per_year": host_us_a_year(accumulator, host_years)}
    figures = {name: float(f"{value:.3g}") for name, value in figures.items()} | {"simulated_years": years}
    if options.profile:
        print_profile(simulated)
    if options.json:
        print(json.dumps(figures))
        return
    for name, value in figures.items():
        print(f"{name:28}{value:>14,.10g}")
    print("The kernels' times are estimates for a full RTX 4090. The host's time is measured on this machine.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

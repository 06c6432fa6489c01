"""Runs a study until it converges or has its years, on as many workers as pay."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from time import perf_counter
from typing import Any

from threadpoolctl import ThreadpoolController

from gpu_narp.engines.devices.choice import check_backend_name
from gpu_narp.errors import refusal
from gpu_narp.simulation.cluster import Cluster
from gpu_narp.simulation.cyclic_levels import plan_run
from gpu_narp.simulation.pool import LocalWorkers, keeping_workers
from gpu_narp.simulation.year_queue import YearQueue
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import Study
from gpu_narp.study.limits import MAX_YEARS, MIN_YEARS

MAX_WORKERS = 1024
POLL_SECONDS = 0.1


def check_count(name: str, value: object, least: int, most: int) -> None:
    """Raises InputError unless an option is None or a whole number in this range."""
    if value is not None and not (hasattr(value, "__index__") and least <= value.__index__() <= most):
        raise refusal(f"{value} is out of range", f"Give a whole number from {least} to {most:,}", field=name)


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


@dataclass(frozen=True)
class Compute:
    """Where years are simulated. None of it changes a result."""

    backend: str = "auto"
    workers: int | None = None
    scheduler: Any = None

    def __post_init__(self) -> None:
        check_backend_name(self.backend)
        check_count("workers", self.workers, 1, MAX_WORKERS)


def seed_of(study: Study, seed: int | None) -> int:
    """The seed that was asked for, or else the study's."""
    check_count("seed", seed, 0, 2**64 - 1)
    return study.settings.seed if seed is None else int(seed)


class Run:
    """Adds years to an accumulator: up to `years` in all, or without that until the study's rule stops it."""

    def __init__(self, accumulator: Accumulator, years: int | None, compute: Compute) -> None:
        check_count("years", years, 1, MAX_YEARS)
        self.accumulator, self.compute, self.has_fixed_length = accumulator, compute, years is not None
        self.last_year = int(years or accumulator.study.settings.convergence.max_years)
        self.queue = YearQueue(accumulator.plan, accumulator.years)
        self._first_year, self._started = accumulator.years, perf_counter()

    @property
    def is_finished(self) -> bool:
        """Whether no more years are needed."""
        may_stop = not self.has_fixed_length and self.accumulator.years % len(self.accumulator.strata) == 0
        return self.accumulator.years >= self.last_year or (may_stop and self.accumulator.is_converged)

    @property
    def expected_years(self) -> int:
        """The likely length of the whole run."""
        needed = None if self.has_fixed_length else self.accumulator.years_needed
        return min(self.last_year, max(needed or self.last_year, self.accumulator.years))

    @property
    def seconds(self) -> float:
        """Since this run began."""
        return perf_counter() - self._started

    @property
    def years_per_second(self) -> float:
        """Since this run began."""
        return (self.accumulator.years - self._first_year) / self.seconds

    def stop(self) -> None:
        """End with the years so far."""
        self.last_year = self.accumulator.years

    def _add_cluster_workers(self, cluster: Cluster) -> None:
        # One more than the threads, so that a task is always waiting.
        for _ in range(len(self.queue.threads), cluster.threads() + 1):
            self.queue.add_worker(lambda: cluster)

    def _recruiter(self, resources: ExitStack) -> Callable[[], None]:
        if self.compute.scheduler is not None:
            cluster = Cluster(self.compute.scheduler, self.accumulator.plan, self.compute.backend)
            resources.callback(cluster.close)
            return partial(self._add_cluster_workers, cluster)
        pool = resources.enter_context(keeping_workers())
        workers = LocalWorkers(pool, self.queue, self.accumulator.plan, self.compute.backend, self.compute.workers)
        resources.callback(workers.shared_plan.close)
        resources.callback(lambda: pool.add_seconds(self.seconds))
        return lambda: workers.recruit(self.seconds, self.years_per_second)

    def finish(self, *watchers: Callable[["Run"], None]) -> Accumulator:
        """Watchers are called several times a second, between additions of years, and may raise to stop the run."""
        if self.is_finished:
            return self.accumulator
        with ExitStack() as resources:
            resources.enter_context(_thread_pools().limit(limits=1))  # idle BLAS threads spin on the workers' cores
            try:
                recruit = self._recruiter(resources)
                while not self.is_finished:
                    self.queue.allow_until(min(self.last_year, int(self.expected_years * 1.1) + MIN_YEARS))
                    recruit()
                    if block := self.queue.take(POLL_SECONDS):
                        self.accumulator.add(block, stop_when_converged=not self.has_fixed_length)
                    for watch in watchers:
                        watch(self)
            finally:
                self.queue.close()
        self.queue.threads[0].join()
        return self.accumulator


def simulate(study: Study, years: int | None, seed: int, compute: Compute, keep_years: bool = False) -> Accumulator:
    """The sums of a whole run, with no files and no audit."""
    return Run(Accumulator(study, plan_run(study, seed), keep_years), years, compute).finish()

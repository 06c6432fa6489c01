"""Hands runs of years to whoever is free, and gives the finished ones back in order.

GPUs and CPU cores may share a queue, and either may be far slower than the other. So a worker that would soon have to
wait for the other kind simulates those years too, and the first result counts. Both results are the same.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from time import perf_counter
from typing import Any, NamedTuple

from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import log
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import CELL_YEARS, Total
from gpu_narp.prepare import Plan
from gpu_narp.simulation.task_sizes import TaskSize
from gpu_narp.simulation.worker import WorkerLost

Simulate = Callable[[int, int], YearBlock]

MAX_BACKLOG = 4  # finished tasks that may wait to be taken, for each worker


class Task(NamedTuple):
    """Some years, and the kind of worker that took them."""

    years: range
    is_gpu: bool


def _first_gap(within: range, tasks: Iterable[Task]) -> range:
    """The first run of years that none of the tasks has. It is empty if they have all."""
    first = within.start
    for years in sorted((task.years for task in tasks), key=lambda years: years.start):
        if years.start > first:
            return range(first, min(years.start, within.stop))
        first = max(first, years.stop)
    return range(first, within.stop)


class YearQueue:
    """Shared by the main thread, which takes years, and a thread for each worker."""

    def __init__(self, plan: Plan, first_year: int) -> None:
        self._plan = plan
        self._changed = threading.Condition()
        self._next = self._wanted = self._horizon = first_year
        self._running: list[Task] = []
        self._done: dict[Task, YearBlock] = {}
        self._workers: Counter[bool] = Counter()  # by whether they are GPUs
        self._failure: BaseException | None = None
        self._is_closed = False
        self.threads: list[threading.Thread] = []

    def allow_until(self, year: int) -> None:
        """Hand out no year from this one on."""
        with self._changed:
            self._horizon = year
            self._changed.notify_all()

    @property
    def unclaimed(self) -> int:
        """The allowed years that nobody has taken."""
        return max(self._horizon - self._next, 0)

    def add_worker(
        self, connect: Callable[[], Simulate], is_gpu: bool = False, turn: AbstractContextManager[Any] | None = None
    ) -> None:
        """A worker takes no years until it is connected, so a slow start delays nothing.

        One that may still be busy with an earlier run has a lock as its `turn`.
        """
        self._workers[is_gpu] += 1
        arguments = (connect, is_gpu, turn or nullcontext())
        self.threads.append(threading.Thread(target=self._work, args=arguments, daemon=True))
        self.threads[-1].start()

    def _finished_next(self) -> Task | None:
        """The finished task that has the most of the years that are wanted next."""
        holding = [task for task in self._done if self._wanted in task.years]
        return max(holding, key=lambda task: task.years.stop, default=None)

    def _open_years(self, is_gpu: bool) -> range:
        """The years from which a worker is to take its next task, if it is not to wait."""
        claimed = range(self._wanted, self._next)
        if dropped := _first_gap(claimed, [*self._done, *self._running]):
            return dropped
        backlog = sum(task.is_gpu == is_gpu for task in self._done) / self._workers[is_gpu]
        would_soon_wait = not self.unclaimed or backlog >= MAX_BACKLOG / 2
        if would_soon_wait and not self._finished_next():
            of_own_kind = [task for task in self._running if task.is_gpu == is_gpu]
            if held_by_others := _first_gap(claimed, [*self._done, *of_own_kind]):
                return held_by_others
        return range(self._next, self._horizon if backlog < MAX_BACKLOG else self._next)

    def _claim(self, size: TaskSize, is_gpu: bool) -> Task | None:
        with self._changed:
            self._changed.wait_for(lambda: self._is_closed or self._open_years(is_gpu))
            if self._is_closed:
                return None
            years = self._open_years(is_gpu)
            fair_share = max(ceil_div(len(years), self._workers[is_gpu]), size.years // 3)
            count = min(size.years, size.max_years, fair_share, len(years))
            if CELL_YEARS < count < len(years):  # years of one cell share draws
                count -= (years.start + count) % CELL_YEARS
            self._next = max(self._next, years.start + count)
            self._running.append(Task(years[:count], is_gpu))
            return self._running[-1]

    def _serve(self, simulate: Simulate, is_gpu: bool) -> None:
        size = TaskSize(self._plan, is_gpu)
        while task := self._claim(size, is_gpu):
            started, block = perf_counter(), None
            try:
                block = simulate(task.years.start, len(task.years))
            finally:
                with self._changed:
                    self._running.remove(task)
                    if block is not None and task.years.stop > self._wanted:
                        self._done[task] = block
                    self._changed.notify_all()
            losses = int(block.totals[..., Total.LOSS_STEPS].sum())
            size.learn(len(task.years), perf_counter() - started + 1e-6, losses)

    def _work(self, connect: Callable[[], Simulate], is_gpu: bool, turn: AbstractContextManager[Any]) -> None:
        try:
            with turn:
                if not self._is_closed:
                    self._serve(connect(), is_gpu)
        except WorkerLost as loss:
            if not self._is_closed:
                log.warning("%s. The others will simulate its years.", loss)
        except BaseException as error:  # raised again in the thread that waits for results
            with self._changed:
                self._failure = self._failure or error
                self._changed.notify_all()

    def take(self, timeout: float) -> YearBlock | None:
        """The next years in order, if they are finished in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._failure or self._finished_next(), timeout)
            task = self._finished_next()
            if task is None:
                if self._failure:
                    raise self._failure
                return None
            block, first_year = self._done[task], self._wanted
            self._wanted = task.years.stop
            self._done = {other: kept for other, kept in self._done.items() if other.years.stop > self._wanted}
            self._changed.notify_all()
        return block.since(first_year)

    def close(self) -> None:
        """Hand out nothing more."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

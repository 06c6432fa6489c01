"""Hands runs of years to whoever is free, and gives the finished ones back in order."""

import threading
from collections.abc import Callable
from time import perf_counter

from gpu_narp.engines.year_block import YearBlock
from gpu_narp.errors import log
from gpu_narp.model.arrays import ceil_div
from gpu_narp.model.constants import CELL_YEARS
from gpu_narp.prepare import Plan
from gpu_narp.simulation.worker import WorkerLost

Simulate = Callable[[int, int], YearBlock]

TASK_SECONDS = 0.6
STORAGE_TASK_SECONDS = 2.0
LONG_TASK_SECONDS = 3.0
MAX_TASK_CELLS = 32_768  # years x levels x places; a store or a redrawn unit is a part of a place


class YearQueue:
    """Shared by the main thread, which takes years, and a thread for each worker."""

    def __init__(self, plan: Plan, first_year: int) -> None:
        model = plan.model
        redraws = any(recorder.redraws_states for recorder in plan.recorders)
        redrawn_units = sum(map(len, plan.source_units)) * redraws
        cells = model.level_count * (model.areas.count + 1 + model.stores.count // 4) + redrawn_units // 64
        self._max_years = max(1, MAX_TASK_CELLS // cells)
        self._task_seconds = STORAGE_TASK_SECONDS if model.stores.count else TASK_SECONDS
        self._first_size = max(1, (2048 if model.stores.count else 64) // (model.level_count * model.areas.count))
        if any(recorder.is_slow for recorder in plan.recorders):
            self._first_size = 1
        self._changed = threading.Condition()
        self._next = self._wanted = self._horizon = first_year
        self._dropped: list[tuple[int, int]] = []
        self._done: dict[int, YearBlock] = {}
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

    def add_worker(self, connect: Callable[[], Simulate]) -> None:
        """A worker takes no years until it is connected, so a slow start delays nothing."""
        self.threads.append(threading.Thread(target=self._work, args=(connect,), daemon=True))
        self.threads[-1].start()

    def _claim(self, size: int) -> tuple[int, int] | None:
        with self._changed:
            self._changed.wait_for(
                lambda: self._is_closed or self._dropped or (self.unclaimed and len(self._done) < 4 * len(self.threads))
            )
            if self._is_closed:
                return None
            if self._dropped:
                return self._dropped.pop()
            fair_share = max(ceil_div(self.unclaimed, len(self.threads)), size // 3)
            count = min(size, self._max_years, fair_share, self.unclaimed)
            if CELL_YEARS < count < self.unclaimed:  # years of one cell share draws
                count -= (self._next + count) % CELL_YEARS
            self._next += count
            return self._next - count, count

    def _work(self, connect: Callable[[], Simulate]) -> None:
        task, size, quickest = None, self._first_size, float("inf")
        try:
            simulate = connect()
            while task := self._claim(size):
                started = perf_counter()
                block = simulate(*task)
                seconds = perf_counter() - started + 1e-6
                quickest = min(quickest, seconds)
                # In a large study even the smallest task takes long, and most of that does not grow with its years.
                wanted = max(self._task_seconds, min(6 * quickest, max(LONG_TASK_SECONDS, 3 * quickest)))
                size = max(size, int(task[1] * min(8, wanted / seconds)))
                with self._changed:
                    self._done[task[0]] = block
                    self._changed.notify_all()
        except WorkerLost as loss:
            with self._changed:
                if not self._is_closed:
                    log.warning("%s. The others will simulate its years.", loss)
                self._dropped += [task] if task else []
                self._changed.notify_all()
        except BaseException as error:  # raised again in the thread that waits for results
            with self._changed:
                self._failure = self._failure or error
                self._changed.notify_all()

    def take(self, timeout: float) -> YearBlock | None:
        """The next years in order, if they are finished in time."""
        with self._changed:
            self._changed.wait_for(lambda: self._failure or self._wanted in self._done, timeout)
            block = self._done.pop(self._wanted, None)
            if block is not None:
                self._wanted += len(block)
                self._changed.notify_all()
            elif self._failure:
                raise self._failure
            return block

    def close(self) -> None:
        """Hand out nothing more."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()

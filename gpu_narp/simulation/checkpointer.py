"""Saves a run as it goes, and when it is interrupted."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from gpu_narp.errors import log
from gpu_narp.simulation.checkpoint import save_checkpoint
from gpu_narp.simulation.runner import Run
from gpu_narp.statistics.accumulator import Accumulator

CHECKPOINT_SECONDS = 3.0


@contextmanager
def signals_deferred() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM only raise a flag, so that the sums are never saved half updated."""
    stop = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


class Checkpointer:
    """Watches a run, and saves it every few seconds and when it is told to stop."""

    def __init__(
        self, folder: Path, accumulator: Accumulator, seed: int, years: int | None, stop: threading.Event
    ) -> None:
        self.folder, self.accumulator, self.seed, self.years, self.stop = folder, accumulator, seed, years, stop
        self.fingerprint = accumulator.study.fingerprint
        self.seconds_to_save = 0.0
        self.saved_at, self.saved_years = monotonic(), accumulator.years

    def save(self) -> None:
        """Write the checkpoint now."""
        unfinished = self.years if self.years and self.years > self.accumulator.years else None
        started = monotonic()
        save_checkpoint(self.folder, self.accumulator, self.fingerprint, self.seed, unfinished)
        self.seconds_to_save = monotonic() - started
        self.saved_at, self.saved_years = monotonic(), self.accumulator.years

    def save_before_stopping(self) -> None:
        """Write it, and tell the user how to go on."""
        self.save()
        log.warning("Saved %s years in %s. Add --resume to go on.", f"{self.accumulator.years:,}", self.folder)

    def __call__(self, run: Run) -> None:
        """Save if it is time to. Raises KeyboardInterrupt, after saving, if told to stop."""
        if self.stop.is_set():
            self.save_before_stopping()
            raise KeyboardInterrupt
        new_years = self.accumulator.years - self.saved_years
        has_enough = new_years >= self.accumulator.study.settings.reporting.checkpoint_years
        if has_enough and monotonic() - self.saved_at >= CHECKPOINT_SECONDS * max(1, 3 * self.seconds_to_save):
            self.save()

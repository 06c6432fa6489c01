"""Saves a run as it goes, and when it is interrupted."""

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from time import monotonic

from gpu_narp.errors import log
from gpu_narp.files import write_together, write_whole
from gpu_narp.results.run import CHECKPOINT_FILE
from gpu_narp.simulation.checkpoint import checkpoint_bytes
from gpu_narp.simulation.resuming import Start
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
    """Watches a run, and saves it every few seconds and when it is told to stop.

    The `run_files` of an earlier run stay until the first checkpoint of a new one takes their place.
    """

    def __init__(
        self, folder: Path, accumulator: Accumulator, start: Start, stop: threading.Event, run_files: Sequence[str]
    ) -> None:
        self.folder, self.accumulator, self.start, self.stop = folder, accumulator, start, stop
        self._of_another_run = () if start.checkpoint else run_files
        self.fingerprint = accumulator.study.fingerprint
        self.seconds_to_save = 0.0
        self.saved_at, self.saved_years = monotonic(), accumulator.years

    def save(self) -> None:
        """Write the checkpoint now."""
        started, start = monotonic(), self.start
        content = checkpoint_bytes(self.accumulator, self.fingerprint, start.seed, start.years, start.tolerance)
        if self._of_another_run:
            write_together(self.folder, dict.fromkeys(self._of_another_run) | {CHECKPOINT_FILE: content})
            self._of_another_run = ()
        else:
            write_whole(self.folder / CHECKPOINT_FILE, content)
        self.seconds_to_save = monotonic() - started
        self.saved_at, self.saved_years = monotonic(), self.accumulator.years

    def say_how_to_go_on(self) -> None:
        """After `save`, when the run cannot finish."""
        log.warning("Saved %s years in %s. Add --resume to go on.", f"{self.accumulator.years:,}", self.folder)

    def save_before_stopping(self) -> None:
        """Both of those."""
        self.save()
        self.say_how_to_go_on()

    def __call__(self, run: Run) -> None:
        """Save if it is time to. Raises KeyboardInterrupt, after saving, if told to stop."""
        if self.stop.is_set():
            self.save_before_stopping()
            raise KeyboardInterrupt
        new_years = self.accumulator.years - self.saved_years
        has_enough = new_years >= self.accumulator.study.settings.reporting.checkpoint_years
        if has_enough and monotonic() - self.saved_at >= CHECKPOINT_SECONDS * max(1, 3 * self.seconds_to_save):
            self.save()

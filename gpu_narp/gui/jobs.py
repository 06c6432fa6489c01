"""One piece of work at a time, in a thread, with its progress and its messages."""

import logging
import threading
from collections.abc import Callable

import gpu_narp

MAX_WARNINGS = 20


def message_of(error: BaseException) -> str:
    """What the command line would say."""
    if isinstance(error, gpu_narp.InputError) and len(error.problems) > 1:
        return f"Error: the input has problems.\n{error}"
    if isinstance(error, gpu_narp.NarpError | OSError | MemoryError):
        return f"Error: {str(error) or 'out of memory'}"
    return f"Error: gpu-narp itself has failed ({type(error).__name__}: {error}). Please report this."


class Jobs(logging.Handler):
    """Also collects the package's warnings, for the page to show."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.doing = ""  # empty if nothing is going on
        self.progress: gpu_narp.Progress | None = None
        self.error, self.warnings = "", list[str]()
        self.asked_by: str | None = None  # the browser's tab that started the latest work
        self.who_asks: Callable[[], str | None] = lambda: None
        self._stop, self._thread = threading.Event(), threading.Thread()

    def emit(self, record: logging.LogRecord) -> None:
        """Keep a warning."""
        if record.getMessage() not in self.warnings:
            self.warnings = [*self.warnings, record.getMessage()][-MAX_WARNINGS:]

    @property
    def is_stopping(self) -> bool:
        """Whether the work has been told to stop, and has not yet."""
        return bool(self.doing) and self._stop.is_set()

    def watch(self, progress: gpu_narp.Progress) -> bool:
        """The `progress` of a run or an analysis."""
        self.progress = progress
        return self._stop.is_set()

    def attempt(self, work: Callable[[], object]) -> bool:
        """Do some work now, and keep the message of any error. Says whether it was done."""
        self.error = ""
        try:
            work()
        except Exception as error:  # whatever it is, the page must say so and go on
            self.error = message_of(error)
        return not self.error

    def _do(self, work: Callable[[], object]) -> None:
        try:
            self.attempt(work)
        finally:
            self.doing, self.progress = "", None

    def start(self, doing: str, work: Callable[[], object]) -> None:
        """Begin some work, unless other work is going on."""
        if self.doing:
            self.error = f"{self.doing} is still going on. Wait for it, or stop it."
            return
        self.doing, self.warnings, self.asked_by = doing, [], self.who_asks()
        self._stop.clear()
        self._thread = threading.Thread(target=self._do, args=(work,), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Ask the work to stop. A run keeps its years so far."""
        self._stop.set()

    def wait(self, seconds: float | None = None) -> None:
        """Until the work has ended."""
        if self._thread.is_alive():
            self._thread.join(seconds)

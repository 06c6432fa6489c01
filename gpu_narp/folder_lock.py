"""Keeps two processes from writing the same files of a folder.

A run has the whole folder. Analyses write files of their own, so they may share one with each other. The system
releases a lock when its process ends in any way, so a file that is left behind blocks nothing.
"""

import errno
import os
import platform
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from datetime import datetime
from pathlib import Path

from gpu_narp.errors import log, refusal
from gpu_narp.files import make_folder, printable, write_whole

WHOLE_FOLDER = "run"
PATIENCE_SECONDS = 0.3  # for a process that is only looking whether the lock is free
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)

_held: ContextVar[frozenset[Path]] = ContextVar("held", default=frozenset())  # by this thread


def _holder_file(lock_file: Path) -> Path:
    """It is a file apart, because Windows lets nobody read one that is locked."""
    return lock_file.with_suffix(".holder")


def _holder(lock_file: Path) -> str:
    file = _holder_file(lock_file)
    with suppress(OSError):
        if file.is_file() and not file.is_symlink():
            return printable(file.read_text("utf-8", "replace")[:200])
    return "another process"


@contextmanager
def _holding(lock_file: Path, folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(lock_file, timeout=PATIENCE_SECONDS, fallback_to_soft=False)
    try:
        if lock_file.is_symlink():
            lock_file.unlink(missing_ok=True)
        lock.acquire()
    except Timeout:
        cause = f"the folder is in use by {_holder(lock_file)}"
        raise refusal(cause, "Wait until that has ended, or choose another folder", folder) from None
    except OSError as error:
        if error.errno not in NO_LOCKS:
            cause = f"it cannot be locked ({error.strerror})"
            raise refusal(cause, "Delete it if no run is going on, or choose another folder", lock_file) from None
        log.warning("%s cannot be locked (%s). Make sure that no other run writes there.", folder, error.strerror)
    try:
        yield
    finally:
        for file in (_holder_file(lock_file), lock_file):
            with suppress(OSError):  # on Windows it is filelock that removes the lock's file
                file.unlink()
        lock.release()


@contextmanager
def locked_folder(folder: Path, command: str = WHOLE_FOLDER) -> Iterator[None]:
    """Makes the folder. Raises InputError if it cannot be written to, or if another process or thread is doing so."""
    make_folder(folder)
    own, whole = (folder.resolve() / f".gpu-narp-{name}.lock" for name in (command, WHOLE_FOLDER))
    if _held.get() & {own, whole}:
        yield
        return
    with ExitStack() as stack:
        stack.enter_context(_holding(own, folder))
        write_whole(
            _holder_file(own), f"process {os.getpid()} on {platform.node()}, since {datetime.now():%Y-%m-%d %H:%M:%S}"
        )
        rivals = set(own.parent.glob(".gpu-narp-*.lock" if own == whole else whole.name)) - _held.get() - {own}
        for rival in rivals:
            with _holding(rival, folder):
                pass  # so nobody else has it
        stack.callback(_held.reset, _held.set(_held.get() | {own}))
        yield

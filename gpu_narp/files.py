"""Files that ship with the package, and safe writing of the files that it makes."""

import csv
import errno
import io
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from gpu_narp.errors import NarpError, refusal

CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
WRITING_REMEDIES: dict[int | None, str] = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "Free some space"),
    **dict.fromkeys(
        (errno.EACCES, errno.EPERM, errno.EBUSY),
        "Close it if it is open in Excel or another program, or check its permissions",
    ),
}


def is_checkout() -> bool:
    """Whether the package runs from its repository, as in an editable install."""
    return not (Path(__file__).parent / "_bundled").is_dir()


def bundled(folder: str) -> Path:
    """`kernels` or `configs`: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent
    return (package.parent if is_checkout() else package / "_bundled") / folder


def write_whole(path: Path, content: bytes | str) -> None:
    """Replace a file in one step, so that a crash or a full disk leaves the old one as it was."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        remedy = WRITING_REMEDIES.get(error.errno, "Check the folder")
        raise NarpError(
            f"Could not write {path}: {error.strerror}. Any earlier copy is intact. {remedy}, and run again."
        ) from error


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool, remedy: str = "Pass --overwrite") -> None:
    """Make sure that `names` can be written in `folder` without losing anything."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe = folder / f".write-test-{os.getpid()}"
        probe.write_bytes(b"test")
        probe.unlink()
    except OSError as error:
        cause = f"cannot write here ({error.strerror})"
        raise refusal(cause, "Choose a folder that you can write to", folder) from None
    present = [name for name in names if (folder / name).exists()]
    if present and not overwrite:
        raise refusal(f"already holds {', '.join(present[:3])}", f"{remedy}, or choose another folder", folder)


def printable(text: str) -> str:
    """Text without its control characters, but for the ends of lines. A tab becomes a space."""
    return "".join(letter for letter in text.replace("\t", " ") if letter == "\n" or not CONTROL.match(letter))


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV that is safe to open in a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue()

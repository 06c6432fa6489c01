"""Files that ship with the package, and safe writing of the files that it makes."""

import csv
import errno
import io
import os
import re
import secrets
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gpu_narp.errors import NarpError, refusal

CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")
MAX_NAME_KEPT = 50  # letters, so that the name of a partial file is never too long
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


def _partial_of(path: Path) -> Path:
    """A name beside it that nobody can have foreseen."""
    return path.with_name(f".{path.name[:MAX_NAME_KEPT]}.{secrets.token_hex(8)}.partial")


def _create(path: Path, content: bytes | str) -> None:
    """This fails if the name is taken, so it never follows a link."""
    with path.open("xb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        os.fsync(file.fileno())


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


@contextmanager
def _explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = WRITING_REMEDIES.get(error.errno, "Check the folder")
        raise NarpError(
            f"Could not write {path}: {error.strerror}. Any earlier copy is intact. {remedy}, and run again."
        ) from error


def write_whole(path: Path, content: bytes | str) -> None:
    """Replace a file, or a link, in one step. A crash or a full disk leaves the old one as it was."""
    partial = _partial_of(path)
    try:
        with _explaining_failure(path):
            _create(partial, content)
            partial.replace(path)
    finally:
        _discard([partial])


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """Or else none: after a failure, those that were moved go back."""
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            begun.append((source, target))
            with _explaining_failure(target if source.suffix == ".partial" else source):
                source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                with suppress(OSError):
                    target.replace(source)
        raise


def write_together(folder: Path, contents: Mapping[str, bytes | str | None]) -> None:
    """Replace some files as a set, and remove those whose content is None.

    A failure leaves the old set. Even a crash leaves no old file beside a new one, and the first file, which stands
    for the set, is there only while all the others are.
    """
    paths = [folder / name for name in contents]
    new = {path: _partial_of(path) for path in paths if contents[path.name] is not None}
    old = {path: _partial_of(path) for path in paths if path.is_symlink() or path.is_file()}
    try:
        for path, partial in new.items():
            with _explaining_failure(path):
                _create(partial, contents[path.name] or b"")
        _move_all([*old.items(), *((partial, path) for path, partial in reversed(new.items()))])
    finally:
        _discard(new.values())
    _discard(old.values())


def make_folder(folder: Path) -> None:
    """Unless it is there. Raises InputError if no file can be written in it."""
    probe = _partial_of(folder / "test")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch(exist_ok=False)
    except OSError as error:
        cause = f"cannot write here ({error.strerror})"
        raise refusal(cause, "Choose a folder that you can write to", folder) from None
    _discard([probe])


def claim_folder(folder: Path, names: Iterable[str], overwrite: bool, remedy: str = "Pass --overwrite") -> None:
    """Make sure that `names` can be written in `folder` without losing anything."""
    make_folder(folder)
    present = [name for name in names if (folder / name).exists()]
    if present and not overwrite:
        raise refusal(f"already holds {', '.join(present[:3])}", f"{remedy}, or choose another folder", folder)


def remove_partial_files(folder: Path, names: Iterable[str]) -> None:
    """Those that a killed process has left of some files. No other process may be writing them."""
    for name in names:
        _discard(list(folder.glob(f".{name}.*.partial")))


def printable(text: str) -> str:
    """Text without its control characters, but for the ends of lines. A tab becomes a space."""
    return CONTROL.sub("", text.replace("\t", " "))


def without_apostrophe(cell: str) -> str:
    """The text that `inert` was given."""
    return cell[1:] if inert(cell[1:]) == cell else cell


def inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS) else cell


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV that is safe to open in a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([inert(cell) for cell in row] for row in rows)
    return text.getvalue()

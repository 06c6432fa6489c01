"""Text files, however an editor saved them."""

import codecs
import csv
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from gpu_narp.errors import InputError, log, refusal
from gpu_narp.study.limits import MAX_FILE_BYTES

CONTROL = re.compile("[\x00-\x08\x0b\x0e-\x1f]")
BINARY = "this is a binary file, not text", "Save it as CSV or plain text"
TEXT_SUFFIXES = ("", ".csv", ".txt", ".tsv", ".dat", ".eei")


_allowed_folders: ContextVar[list[Path] | None] = ContextVar("allowed_folders", default=None)


def _decode(path: Path, content: bytes, assumed: str | None) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    sample = content[:400]
    whole_units = content.removesuffix(b"\x1a") if len(content) % 2 else content
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return whole_units.decode("utf-16")
    for encoding, high_bytes in (("utf-16-le", sample[1::2]), ("utf-16-be", sample[::2])):
        if high_bytes.count(0) > len(sample) / 3:
            return whole_units.decode(encoding)
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode(assumed or "cp1252", "replace")
    if assumed is None and not CONTROL.search(text.rstrip("\x1a\r\n "), 0, 2**22):
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        log.warning(
            "%s is not UTF-8, so Windows-1252 is assumed, which gives '%s'. If that is wrong, save it as UTF-8, or set "
            "encoding under [files] in study.toml.",
            path,
            word and word[0],
        )
    return text


@contextmanager
def confined_to(folders: Iterable[Path]) -> Iterator[None]:
    """Meanwhile this thread reads no file outside these folders, whatever a study or a link names."""
    token = _allowed_folders.set([folder.resolve() for folder in folders])
    try:
        yield
    finally:
        _allowed_folders.reset(token)


def check_allowed(path: Path) -> None:
    """Raises InputError if reading is confined to folders that do not hold this path."""
    folders = _allowed_folders.get()
    if folders is not None and not any(map(Path(os.path.realpath(path)).is_relative_to, folders)):
        raise refusal("this lies outside the folders that may be read", "Copy it into the study's folder", path)


def check_readable(path: Path) -> None:
    """Raises InputError unless this is a file that may be read."""
    check_allowed(path)
    if not path.is_file():
        raise refusal("there is no such file", "Add it, or check its name", path)


def check_size(path: Path) -> None:
    """The same, and it must be within the limit on size."""
    check_readable(path)
    if path.stat().st_size > MAX_FILE_BYTES:
        raise refusal(f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MB", "Use a smaller study", path)


def _column_at(lines_before: list[str], before: str, after: str) -> str:
    """The header of the cell in which a line is cut, if it seems to be in a table."""
    delimiter = max(",;\t", key=(before + after).count)
    with suppress(csv.Error):
        cells, whole, *earlier = (
            next(csv.reader([line], delimiter=delimiter), [])
            for line in (f"{before}?", f"{before}?{after}", *lines_before)
        )
        return next((header[len(cells) - 1].strip() for header in earlier if len(header) == len(whole)), "")
    return ""


def _refusal_of_control(path: Path, text: str, at: int) -> InputError:
    """Text has a stray one, and a binary file has many."""
    nearby = text[at : at + 500]
    if len(CONTROL.findall(nearby)) > max(3, len(nearby) / 20):
        return refusal(*BINARY, path)
    *lines_before, before = text[:at].split("\n")
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt")
    column = _column_at(lines_before[:50], before, text[at + 1 : at + 2**20].partition("\n")[0]) if is_table else ""
    cause = f"there is a control character (U+{ord(text[at]):04X})" + (f" after '{before[-20:]}'" if before else "")
    return refusal(
        cause, "Delete it. An editor may not show it, so type that part again", path, len(lines_before) + 1, column
    )


def read_text(path: Path, may_be_empty: bool = False, encoding: str | None = None) -> str:
    """The file's text, with plain newlines. `encoding` is for a file that is neither UTF-8 nor UTF-16."""
    try:
        check_size(path)
        return decoded_text(path, path.read_bytes(), may_be_empty, encoding)
    except OSError as error:
        raise refusal(f"cannot be read ({error.strerror})", "Check its permissions", path) from None


def decoded_text(path: Path, content: bytes, may_be_empty: bool = False, encoding: str | None = None) -> str:
    """The same from the bytes of a file. Its path serves only for messages."""
    try:
        text = _decode(path, content, encoding).rstrip("\x1a\r\n ")
    except UnicodeDecodeError:
        raise refusal(*BINARY, path) from None
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if control := CONTROL.search(text, 0, 2**22):
        raise _refusal_of_control(path, text, control.start())
    if (not text or text.isspace()) and not may_be_empty:
        raise refusal("the file is empty", "Restore its content, or delete it if it is optional", path)
    return text


def check_line_count(path: Path | str, text: str, most: int, what: str) -> None:
    """A quick refusal of what is far too long, with room for blank rows."""
    if text.count("\n") > 3 * most + 1000:
        raise refusal(f"there are more than the limit of {most:,} {what}", "Use a smaller study", path)


def files_in(folder: Path) -> list[Path]:
    """The files of a folder, in order of name."""
    check_allowed(folder)
    try:
        return sorted(path for path in folder.iterdir() if path.is_file())
    except OSError as error:
        raise refusal(f"cannot be listed ({error.strerror})", "Check its permissions", folder) from None


def find_file(folder: Path, stem: str, suffixes: Iterable[str] = TEXT_SUFFIXES) -> Path | None:
    """The one file of this name in any case or spacing. Windows may have added `.txt` to it."""
    names = {f"{stem}{suffix}{added}".casefold().replace(" ", "") for suffix in suffixes for added in ("", ".txt")}
    found = [path for path in files_in(folder) if path.name.casefold().replace(" ", "") in names]
    if len(found) > 1:
        raise refusal(f"both {found[0].name} and {found[1].name} are here", "Keep only the one that you mean", folder)
    return found[0] if found else None

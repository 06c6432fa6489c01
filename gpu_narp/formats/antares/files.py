"""The files of an Antares study, in a folder or in a zip."""

import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpu_narp.errors import InputError, refusal
from gpu_narp.formats.antares.ini import Ini, as_number
from gpu_narp.formats.tables.text import check_allowed, check_readable, decoded_text, read_text
from gpu_narp.study.fields import Array
from gpu_narp.study.limits import MAX_FILE_BYTES, MAX_SERIES_VALUES

HEADER_FILE = "study.antares"
HOURS, DAYS = 8760, 365
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, RuntimeError, NotImplementedError, OSError, EOFError, UnicodeError)


def _fault_in(file: str, lines: list[str], width: int) -> InputError:
    """For a matrix that could not be parsed."""
    for number, line in enumerate(lines, 1):
        cells = line.split()
        for column, cell in enumerate(cells, 1):
            if as_number(cell) is None:
                remedy = "Write plain numbers, such as 12.5, with tabs between them"
                return refusal(f"'{cell[:40]}' is not a number", remedy, file, number, f"column {column}")
        if len(cells) != width:
            cause = f"the row has {len(cells)} values, but the first has {width}"
            return refusal(cause, "Give every row the same number", file, number)
    return refusal("this is not a table of numbers", "Save it again from Antares", file)


class StudyFiles:
    """Names are paths from the study's own folder, with slashes. Each method raises InputError for a bad file."""

    def __init__(self, source: Path, archive: zipfile.ZipFile | None = None) -> None:
        self.source, self._archive = source, archive
        self._members = self._members_of(archive) if archive else {}

    def _members_of(self, archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
        members = {member.filename.replace("\\", "/"): member for member in archive.infolist()}
        headers = [name for name in members if name.rpartition("/")[2] == HEADER_FILE]
        outermost = [name for name in headers if name.count("/") == min(each.count("/") for each in headers)]
        if len(outermost) != 1:
            cause = f"the zip holds {len(outermost)} Antares studies, which each have a {HEADER_FILE}"
            raise refusal(cause, "Zip the folder of one. A study of any other format must be unpacked", self.source)
        root = outermost[0].removesuffix(HEADER_FILE)
        return {name.removeprefix(root): member for name, member in members.items() if name.startswith(root)}

    def place(self, name: str) -> str:
        """As a message gives it."""
        return f"{self.source}, {name}" if self._archive else str(self.source / name)

    def has(self, name: str) -> bool:
        """Whether a file is there."""
        return name in self._members if self._archive else os.path.isfile(self.source / name)  # noqa: PTH113

    def names_in(self, folder: str) -> list[str]:
        """Of its files and folders."""
        if self._archive:
            inside = (name.removeprefix(f"{folder}/") for name in self._members if name.startswith(f"{folder}/"))
            return sorted({name.partition("/")[0] for name in inside} - {""})
        check_allowed(self.source / folder)
        return sorted(path.name for path in (self.source / folder).glob("*"))

    def text(self, name: str, is_required: bool = False) -> str:
        """That of a file that is missing is empty, unless the file is required."""
        if not self.has(name):
            if self.has(f"{name}.link"):
                cause = "this is only a link to a matrix that Antares Web keeps"
                raise refusal(cause, "Export the study with its matrices", self.place(f"{name}.link"))
            if is_required:
                raise refusal("there is no such file", "Restore it. An empty file gives defaults", self.place(name))
            return ""
        if self._archive is None:
            return read_text(self.source / name, may_be_empty=True, encoding="cp1252")
        if (size := self._members[name].file_size) > MAX_FILE_BYTES:
            cause = f"unpacked, it has {size >> 20:,} MB, but the limit is {MAX_FILE_BYTES >> 20} MB"
            raise refusal(cause, "Keep fewer columns", self.place(name))
        try:
            content = self._archive.read(self._members[name])
        except ZIP_ERRORS as error:
            remedy = "Zip the study again, with no password"
            raise refusal(f"cannot be unpacked ({error})", remedy, self.place(name)) from None
        return decoded_text(Path(self.place(name)), content, may_be_empty=True, encoding="cp1252")

    def ini(self, name: str, is_required: bool = False) -> Ini:
        """It has no sections if it is missing."""
        return Ini(self.place(name), self.text(name, is_required))

    def width(self, name: str) -> int:
        """The number of columns of a matrix. An empty one has one."""
        return len(self.text(name).partition("\n")[0].split()) or 1

    def matrix(self, name: str, rows: int, default: Array | float = 0.0, is_required: bool = False) -> Array:
        """[row, column]. An empty file gives the `default` in each row, which also sets the fewest columns."""
        text, usual = self.text(name, is_required), np.atleast_1d(default)
        if not text.strip():
            return np.broadcast_to(usual, (rows, len(usual)))
        file, lines = self.place(name), text.split("\n", rows)[:rows]
        if len(lines) < rows:
            raise refusal(f"there are {len(lines):,} rows", f"Give {rows:,}", file, len(lines))
        width = len(lines[0].split(maxsplit=MAX_SERIES_VALUES // rows))
        if width * rows > MAX_SERIES_VALUES:
            raise refusal(f"there are more than {width - 1:,} columns, which is the limit", "Keep fewer", file, 1)
        if width < len(usual):
            raise refusal(f"the row has {width} values", f"Give {len(usual)}, with tabs between them", file, 1)
        try:
            values = np.loadtxt(io.StringIO("\n".join(lines)), ndmin=2, comments=None)
        except ValueError:
            raise _fault_in(file, lines, width) from None
        if len(values) < rows or not np.isfinite(values).all():
            raise _fault_in(file, lines, width)
        return values


@contextmanager
def opened(path: Path) -> Iterator[StudyFiles]:
    """From a study's header file, or from a zip."""
    if path.suffix.lower() != ".zip":
        yield StudyFiles(path.parent)
        return
    check_readable(path)
    try:
        archive = zipfile.ZipFile(path)
    except ZIP_ERRORS as error:
        raise refusal(f"this is not a whole zip file ({error})", "Zip the study's folder again", path) from None
    with archive:
        yield StudyFiles(path, archive)

"""Finds the tables of a native study: files beside study.toml, or the sheets of one workbook."""

from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import NamedTuple

from gpu_narp.errors import log, refusal
from gpu_narp.formats.native.layout import SETTINGS_SHEET, STEMS
from gpu_narp.formats.tables.reading_options import ReadingOptions, TableOptions
from gpu_narp.formats.tables.sources import TABLE_SUFFIXES, TEXT_TABLE_SUFFIXES, Source, open_source, sheet_source
from gpu_narp.formats.tables.text import files_in, find_file
from gpu_narp.formats.tables.workbook import Sheets, Workbook, is_workbook
from gpu_narp.study.fields import fold


class Address(NamedTuple):
    """A file, and a sheet if it is a workbook and one is named."""

    path: Path
    sheet: str | None = None


class TableFolder:
    """`path` is study.toml, or else the workbook `book`."""

    def __init__(self, path: Path, options: ReadingOptions, book: Sheets | None) -> None:
        self.path, self.directory, self.options, self.book = path, path.parent, options, book
        self._used: set[Address] = set()
        self._workbook = cache(lambda path: book if book and path == book.path else Workbook(path))
        self._file = cache(self._find_file)

    def _find_file(self, name: str) -> Path | None:
        path = self.directory / name
        try:
            return find_file(path.parent, path.name, [""]) if name and path.parent.is_dir() else None
        except OSError:  # a name that no file can have
            return None

    def options_of(self, table: str) -> TableOptions:
        """What the study says of one table."""
        return self.options.tables.get(table, TableOptions())

    def locate(self, name: str) -> tuple[Address, str | None] | None:
        """The table and column that `FILE[:SHEET][:COLUMN]` names. The study's own sheets need no FILE."""
        pieces = name.split(":")
        if self.book is not None and fold(pieces[0]) in self.book.names:
            return Address(self.path, self.book.names[fold(pieces[0])]), ":".join(pieces[1:]).strip() or None
        for count in range(1, len(pieces) + 1):  # a path may hold a colon too
            if (path := self._file(":".join(pieces[:count]).strip())) is not None:
                rest, sheet = pieces[count:], None
                if rest and is_workbook(path) and fold(rest[0]) in self._workbook(path).names:
                    sheet, rest = self._workbook(path).names[fold(rest[0])], rest[1:]
                self._used.add(Address(path, sheet))
                return Address(path, sheet), ":".join(rest).strip() or None
        return None

    def address_of_table(self, table: str) -> Address | None:
        """None if the study does not have it."""
        if (name := self.options_of(table).file) is not None:
            if (found := self.locate(name)) is None or found[1] is not None:
                cause = f"there is no file or sheet '{name}'"
                raise refusal(cause, "Give its path from the study's folder", self.path, field=f"tables.{table}.file")
            return found[0]
        if self.book is not None:
            sheet = next(
                (own for key, own in self.book.names.items() if key.replace("_", "") == table.replace("_", "")), None
            )
            return None if sheet is None else Address(self.path, sheet)
        # A workbook beside a text table is usually what that was saved from.
        path = find_file(self.directory, table, TEXT_TABLE_SUFFIXES) or find_file(self.directory, table, TABLE_SUFFIXES)
        return None if path is None else Address(path)

    def source(self, address: Address, is_series: bool = False) -> Source:
        """The table at an address."""
        self._used.add(address)
        if is_workbook(address.path):
            return sheet_source(self._workbook(address.path), address.sheet)
        return open_source(address.path, self.options.files.encoding, is_series)

    def name_of(self, table: str) -> str:
        """What a message calls a table that may be missing."""
        return f"the sheet '{table}'" if self.book else f"{table}.csv"

    def warn_of_misnamed_tables(self) -> None:
        """Point out what looks like a table but was not read."""
        if self.book is not None:
            used = {address.sheet for address in self._used if address.path == self.path}
            unread = {f"{self.path}, sheet {name}": name for name in self.book.names.values() if name not in used}
        else:
            used_paths = {self.path, *(address.path for address in self._used)}
            unread = {str(path): path.stem for path in files_in(self.directory) if path not in used_paths}
        for place, name in unread.items():
            if fold(name) != SETTINGS_SHEET and (near := get_close_matches(name.lower(), STEMS, 1, 0.7)):
                log.warning("%s is not read. If it is the study's table, save it as %s.", place, self.name_of(near[0]))

"""A study as a dictionary of pandas frames, each of which is a native table."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_narp.errors import listed, log, refusal
from gpu_narp.formats.native.layout import SETTINGS_SHEET
from gpu_narp.formats.native.reader import NativeReader
from gpu_narp.formats.native.settings import read_settings_sheet
from gpu_narp.formats.native.table_folder import Address, TableFolder
from gpu_narp.formats.tables.parquet import frame_as_csv
from gpu_narp.formats.tables.sources import Source
from gpu_narp.study import Study
from gpu_narp.study.fields import fold

PATH = Path("frames")  # what messages call them


class Frames:
    """Stands in for a workbook whose sheets they are."""

    def __init__(self, frames: Mapping[str, Any]) -> None:
        self.path, self.frames = PATH, dict[str, pd.DataFrame]()
        for name, frame in frames.items():
            if name == SETTINGS_SHEET and isinstance(frame, Mapping):
                frame = pd.DataFrame(list(frame.items()), columns=["key", "value"], dtype=object)
            if not isinstance(frame, pd.DataFrame | pd.Series):
                raise refusal(
                    f"a {type(frame).__name__} is not a table", "Give a pandas DataFrame", PATH, field=str(name)
                )
            self.frames[str(name)] = pd.DataFrame(frame)
        self.names = {fold(name): name for name in self.frames}

    def sheet(self, name: str | None) -> tuple[str, list[list[Any]]]:
        """The name and the cells of one, with its header."""
        own = self.names[fold(name or "")]
        frame = self.frames[own].reset_index() if self.frames[own].index.name else self.frames[own]
        cells = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
        return own, [list(frame.columns), *cells]


class FrameFolder(TableFolder):
    """Its tables are frames, and no cell of them names a file."""

    def _find_file(self, name: str) -> None:
        return None

    def source(self, address: Address, is_series: bool = False) -> Source:
        """Rows are counted as in a file, whose header is row 1."""
        assert isinstance(self.book, Frames)
        self._used.add(address)
        return Source(f"the frame '{address.sheet}'", frame_as_csv(self.book.frames[address.sheet or ""]), ",")

    def name_of(self, table: str) -> str:
        """What a message calls a table that may be missing."""
        return f"the frame '{table}'"

    def warn_of_misnamed_tables(self) -> None:
        """Nothing else belongs in the dictionary, so whatever was not read is named."""
        assert self.book is not None
        used = {SETTINGS_SHEET, *(fold(address.sheet or "") for address in self._used)}
        if unread := [name for key, name in self.book.names.items() if key not in used]:
            log.warning("The frame %s is not read. Give it the name of a table.", listed(unread))


class FrameReader(NativeReader):
    """Reads one dictionary of frames."""

    def __init__(self, frames: Mapping[str, Any]) -> None:
        self._frames = Frames(frames)
        super().__init__(PATH)

    def _open(self, path: Path) -> None:
        self.settings = read_settings_sheet(self._frames)
        self.folder = FrameFolder(path, self._reading_options(), self._frames)


def read_frames(frames: Mapping[str, Any]) -> Study:
    """Raises InputError with every problem."""
    return FrameReader(frames).read()

"""Reads a large, tidy table with pandas's parser, which is several times as fast as going cell by cell."""

import csv
import io
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpu_narp.study.fields import Array

HEAD_ROWS = 3000
LEADING_COLUMNS = 5  # whose whole numbers are kept as text, since they may give the time
# The fast parser rounds as Python does if a number has at most 15 digits, and lies in this range.
EXACT_RANGE = 1e-7, 1e22
PIECE_CHARACTERS = 2**22


def _has_long_numbers(content: bytes) -> bool:
    codes = np.frombuffer(content, np.uint8)
    in_run = (codes >= ord(".")) & (codes <= ord("9"))
    for length in (1, 2, 4, 8):  # which finds runs of 2, 4, 8 and then 16
        in_run = in_run[:-length] & in_run[length:]
    return bool(in_run.any())


def _is_in_exact_range(values: Array) -> bool:
    sizes = np.abs(values)
    return bool(sizes.max() < EXACT_RANGE[1] and not ((sizes > 0) & (sizes < EXACT_RANGE[0])).any())


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


class ParsedColumns:
    """The rows of a text from `start` on. Raises ValueError unless they are alike, with columns of finite numbers."""

    def __init__(self, text: str, start: int, delimiter: str, width: int) -> None:
        self._text, self._start, self._delimiter, self._width = text, start, delimiter, width
        self.row_count = text.count("\n", start) + (not text.endswith("\n"))
        first_lines = next(self._pieces()).decode().split("\n", HEAD_ROWS)[: min(HEAD_ROWS, self.row_count)]
        self.head = [line.split(delimiter) for line in first_lines if line]
        if not self.head or len(self.head[0]) != width or text.find('"', start) >= 0:
            raise ValueError("the rows are not alike")
        leading = min(LEADING_COLUMNS, width - 1)
        numeric = [at for at, cell in enumerate(self.head[0]) if _is_number(cell) and (at >= leading or "." in cell)]
        if not numeric:
            raise ValueError("a blank row or a remark could go unseen")
        values, row = np.empty((len(numeric), self.row_count)), 0
        self._texts: dict[int, list[str]] = {at: [] for at in range(width) if at not in numeric}
        for piece in self._pieces():
            frame = self._checked(piece, numeric)
            values[:, row : row + len(frame)] = frame[numeric].to_numpy().T
            for at, cells in self._texts.items():
                cells += frame[at].tolist()
            row += len(frame)
        if row != self.row_count:
            raise ValueError("there are blank rows")
        self._numbers: dict[int, Array] = dict(zip(numeric, values, strict=True))

    def _pieces(self) -> Iterator[bytes]:
        start = self._start
        while start < len(self._text):
            end = self._text.find("\n", start + PIECE_CHARACTERS) + 1 or len(self._text)
            yield self._text[start:end].encode()
            start = end

    def _parse(self, piece: bytes, numeric: Sequence[int], is_careful: bool = False) -> Any:
        import pandas as pd

        return pd.read_csv(
            io.BytesIO(piece),
            sep=self._delimiter,
            header=None,
            dtype=dict.fromkeys(range(self._width), object) | dict.fromkeys(numeric, np.float64),
            na_filter=False,
            skipinitialspace=True,
            quoting=csv.QUOTE_NONE,
            float_precision="round_trip" if is_careful else "high",
        )

    def _checked(self, piece: bytes, numeric: list[int]) -> Any:
        """The parser refuses a row that is longer than the first, and counting finds one that is shorter."""
        frame = self._parse(piece, numeric, is_careful=_has_long_numbers(piece))
        if frame.shape[1] != self._width or piece.count(self._delimiter.encode()) != len(frame) * (self._width - 1):
            raise ValueError("the rows are not alike")
        if not np.isfinite(values := frame[numeric].to_numpy()).all():
            raise ValueError("a value is missing")
        return frame if _is_in_exact_range(values) else self._parse(piece, numeric, is_careful=True)

    def is_numeric(self, column: int) -> bool:
        """Whether all its cells were parsed as finite numbers."""
        return column in self._numbers

    def numbers(self, column: int) -> Array:
        """Of a column that `is_numeric`."""
        return self._numbers[column]

    @cached_property
    def _as_text(self) -> list[Any]:
        return [self._parse(piece, []) for piece in self._pieces()]

    def cells(self, column: int) -> list[str]:
        """As they are written. For a column of `numbers` that takes a second reading of the text."""
        if column in self._texts:
            return self._texts[column]
        return [cell for frame in self._as_text for cell in frame[column].tolist()]

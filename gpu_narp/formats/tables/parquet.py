"""Reads a Parquet file: as CSV text if it is small, and else one column at a time, as each is asked for."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.errors import InputError, refusal
from gpu_narp.formats.tables.text import check_readable
from gpu_narp.study.fields import Array
from gpu_narp.study.limits import MAX_FILE_BYTES, MAX_PARQUET_VALUES, MAX_SERIES_VALUES, MAX_STEPS

HEAD_ROWS = 3000
MIN_VALUES_BY_COLUMN = 1_000_000
READ_BYTES = 2**20  # at a time


@contextmanager
def _explaining_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Arrow, pandas and the JSON in the metadata each report damage in their own way
        raise refusal(f"this is not a whole Parquet file ({error})", "Save it again", path) from None


def _has_labels(frame: Any) -> bool:
    """Whether its index says more than the number of each row."""
    return bool(frame.index.dtype.kind != "i" or frame.index.name is not None)


def frame_as_csv(frame: Any) -> str:
    """A pandas frame as text, with its index if that has labels."""
    return str(frame.to_csv(index=_has_labels(frame), lineterminator="\n"))


class ParquetTable:
    """Its columns are numbered as those of its text, with any index of pandas first."""

    def __init__(self, path: Path) -> None:
        try:
            import pyarrow.parquet  # noqa: F401
        except ImportError:
            raise refusal(
                "Parquet needs pyarrow", 'Run pip install ".[parquet]" in the gpu-narp folder', path
            ) from None
        self.path = path
        check_readable(path)
        with self._opened() as file:
            about, self._schema = file.metadata, file.schema_arrow
            self._unpacked = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        self.row_count, self._value_count = about.num_rows, about.num_rows * about.num_columns
        self._is_numeric: dict[int, bool] = {}

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        from pyarrow import parquet

        with _explaining_damage(self.path), parquet.ParquetFile(self.path, buffer_size=READ_BYTES) as file:
            yield file

    @property
    def _fits_as_text(self) -> bool:
        return bool(self._unpacked <= MAX_FILE_BYTES and self._value_count <= MAX_SERIES_VALUES)

    def text(self) -> str:
        """The whole table. Raises InputError if it is too large."""
        if not self._fits_as_text:
            found = f"unpacked, it has {self._unpacked >> 20:,} MB and {self._value_count:,} values"
            limits = f"the limits are {MAX_FILE_BYTES >> 20} MB and {MAX_SERIES_VALUES:,}"
            raise refusal(f"{found}, but {limits}", "Keep only what the study uses", self.path)
        with self._opened() as file:
            return frame_as_csv(file.read().to_pandas())

    @cached_property
    def _head_frame(self) -> Any:
        with self._opened() as file:
            return next(file.iter_batches(HEAD_ROWS, use_threads=False)).to_pandas()

    @cached_property
    def head_text(self) -> str:
        """The header and the first rows."""
        return frame_as_csv(self._head_frame)

    @cached_property
    def head(self) -> list[list[str]]:
        """The cells of those rows."""
        return list(csv.reader(io.StringIO(self.head_text)))[1:]

    @cached_property
    def _fields(self) -> list[Any]:
        """The name of each column in the file. An index that is only a range has none."""
        index = (self._schema.pandas_metadata or {}).get("index_columns", [])
        others = [name for name in self._schema.names if name not in index]
        return [*(index if _has_labels(self._head_frame) else ()), *others]

    def is_read_by_column(self) -> bool:
        """Whether it is large, and has no blank row or footer to pass over. Raises InputError if it is too large."""
        if self.row_count > MAX_STEPS or self._value_count > MAX_PARQUET_VALUES:
            found = f"it has {self.row_count:,} rows and {self._value_count:,} values"
            limits = f"the limits are {MAX_STEPS:,} and {MAX_PARQUET_VALUES:,}"
            raise refusal(f"{found}, but {limits}", "Use fewer weather years, or fewer columns", self.path)
        if self._value_count < MIN_VALUES_BY_COLUMN or self._head_frame.columns.nlevels > 1:
            return False
        if not all(isinstance(name, str) and self._schema.names.count(name) == 1 for name in self._fields):
            return False
        if not self._fits_as_text:
            return True
        first = self._read(0)
        return not first.null_count and first[:1].to_numpy().dtype != object

    def _read(self, column: int) -> Any:
        with self._opened() as file:
            return file.read([self._fields[column]], use_threads=False).column(0)

    def cells(self, column: int) -> list[str]:
        """As the text would have them."""
        with _explaining_damage(self.path):
            values = self._read(column).to_pandas()
            if values.dtype.kind in "iu":  # so that a year's many cells are one string
                distinct, which = np.unique(values, return_inverse=True)
                return list(distinct.astype(str).astype(object)[which])
            return list(values.astype(str).where(values.notna(), ""))

    def is_numeric(self, column: int) -> bool:
        """Whether all its cells are finite numbers."""
        from pyarrow import types

        if column not in self._is_numeric:
            kind = self._schema.field(self._fields[column]).type
            is_number = types.is_integer(kind) or types.is_float32(kind) or types.is_float64(kind)
            self._is_numeric[column] = is_number and bool(np.isfinite(self._read(column).to_numpy()).all())
        return self._is_numeric[column]

    def numbers(self, column: int) -> Array:
        """Of a column that `is_numeric`. A float of 32 bits stands for its shortest decimal, as it does in the text."""
        values = self._read(column)
        return np.asarray(
            (values.cast("string").cast("double") if values.type == "float" else values).to_numpy(), float
        )

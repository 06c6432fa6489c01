"""What study.toml says about how its files are read. None of it is part of the study itself."""

import codecs
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import model_validator

from gpu_narp.study.described import Form, Kind
from gpu_narp.study.fields import bounded, invalid
from gpu_narp.study.part import Part

MAX_INTERPOLATED_HOURS = 744


class FileOptions(Part):
    """The table `[files]`."""

    encoding: str | None = None
    """Of text that is not UTF-8 or UTF-16, such as `cp1250`. Without it, Windows-1252 is assumed."""
    time_zone: str | None = None
    """Of timestamps that name none, such as `America/Chicago`. It matters beside a file that does name its zone."""
    interpolate_hours: Annotated[
        float, bounded(0, MAX_INTERPOLATED_HOURS, "hours from 0 to 744"), Kind(Form.NUMBER, "h")
    ] = 0.0
    """Gaps in a series up to this long are filled in along a straight line."""
    one_period: bool = False
    """Keep a series of several years as one period, and not as weather years."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        try:
            b"a".decode(codecs.lookup(self.encoding or "ascii").name, "replace")
        except (LookupError, ValueError):
            raise invalid(f"'{self.encoding}' is no known encoding", "Give one such as cp1250", "encoding") from None
        try:
            ZoneInfo(self.time_zone or "UTC")
        except (KeyError, ValueError, OSError):
            raise invalid(f"'{self.time_zone}' is no known zone", "Give one such as Europe/Oslo", "time_zone") from None
        return self


class CutColumn(Part):
    """The start of each cell of a column, as when a bus's number begins with that of its area."""

    column: str
    """Its header."""
    characters: Annotated[int, bounded(1, 1000, "a number of characters, such as 1")]
    """How many are kept."""


class TableOptions(Part):
    """A table such as `[tables.units]`."""

    file: str | None = None
    """The table's file, or `FILE:SHEET`, if it has another name."""
    columns: dict[str, str | CutColumn] = {}  # noqa: RUF012 (pydantic copies defaults)
    """For a column of ours, the header that it has in the file. `{ column = "Bus", characters = 1 }` cuts its cells."""
    unused: tuple[str, ...] = ()
    """Headers to pass over, though they look like ours."""
    skip: dict[str, tuple[str, ...]] = {}  # noqa: RUF012
    """By header: the rows that hold one of these values are left out."""


class ReadingOptions(Part):
    """Both tables."""

    files: FileOptions = FileOptions()
    """For all files."""
    tables: dict[str, TableOptions] = {}  # noqa: RUF012
    """By table."""

"""Lays any table out as text, HTML or a frame. A table is rows of cells, and the first row is its header."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import isfinite
from typing import TYPE_CHECKING, Any, TypeAlias

from gpu_narp.errors import refusal, suggest

if TYPE_CHECKING:
    import pandas as pd

TableRows: TypeAlias = Iterable[Sequence[Any]]


def _is_estimate(cell: Any) -> bool:
    return hasattr(cell, "stderr")


def tidy(rows: TableRows) -> list[list[Any]]:
    """A column of estimates becomes two: the mean, and its error."""
    header, *body = rows
    columns: list[list[Any]] = []
    for at, name in enumerate(header):
        cells = [row[at] for row in body]
        if any(map(_is_estimate, cells)):
            columns.append([name, *(cell and cell.mean for cell in cells)])
            columns.append([f"{name}_stderr", *(cell and cell.stderr for cell in cells)])
        else:
            columns.append([name, *cells])
    return [list(row) for row in zip(*columns, strict=True)]


def frame_of(tables: Mapping[str, TableRows], name: str) -> "pd.DataFrame":
    """One of some tables, made tidy. Raises InputError if there is none of that name."""
    import pandas as pd

    if name not in tables:
        raise refusal(f"there is no table '{name}'", suggest(name, tables))
    header, *rows = tidy(tables[name])
    return pd.DataFrame(rows, columns=header)


def cell_text(cell: Any) -> str:
    """A cell as it is printed."""
    if _is_estimate(cell):
        return str(cell.digits)
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1e6 else f"{cell:,.6g}"
    return "" if cell is None else str(cell)


def cell_number(cell: Any) -> float | None:
    """What a cell is sorted by, if it is a number, an estimate or a percentage."""
    try:
        number = float(cell.replace(",", "").removesuffix("%") if isinstance(cell, str) else cell)
    except (TypeError, ValueError):
        return None
    return number if isfinite(number) else None


def text_columns(rows: Sequence[Sequence[Any]]) -> list[bool]:
    """For each column: whether it is the first, or holds words."""
    header, *body = rows
    return [at == 0 or all(cell_number(row[at]) is None for row in body) for at in range(len(header))]


def aligned(rows: TableRows) -> list[str]:
    """A table as lines of plain text."""
    cells = [[cell_text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]


def html_table(caption: str, rows: TableRows) -> str:
    """A table for a notebook."""

    def line(tag: str, row: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell_text(cell))}</{tag}>" for cell in row) + "</tr>"

    header, *body = rows
    lines = [line("th", header), *(line("td", row) for row in body)]
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"

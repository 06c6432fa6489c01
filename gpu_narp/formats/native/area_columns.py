"""The columns that are named for areas, in flow_limits.csv and peaks_by_year.csv."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

from gpu_narp.errors import refusal
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native.layout import columns_of
from gpu_narp.formats.tables.cells import clean_name
from gpu_narp.formats.tables.table import REMARKS, Row, header_key
from gpu_narp.study import Study

NO_HEADER = ""


def _area_of_headers(draft: Draft, first: Row, unused: Collection[str]) -> dict[str, str]:
    """A header that names no area is refused, since a slip would otherwise drop that area's figures."""
    passed_over, area_of = {NO_HEADER, *map(header_key, unused)}, dict[str, str]()
    for label in (label for label, _ in first.tail if header_key(label) not in passed_over):
        header = replace(first, line=0, cells={label: label}, sheet_columns=None)
        if (area := draft.refer("areas", header, label)) in area_of.values():
            header.refuse(label, "the column appears twice", "Delete one")
        elif area is not None:
            area_of[label] = area
    return area_of


def numbers_by_area(draft: Draft, rows: Sequence[Row], unused: Collection[str]) -> Iterator[dict[str, float]]:
    """Those of each row, by area. An empty cell gives none."""
    area_of = _area_of_headers(draft, max(rows, key=lambda row: len(row.tail)), unused) if rows else {}
    for row in rows:
        own = replace(row, cells=dict(row.tail))
        if stray := [cell for label, cell in row.tail if label == NO_HEADER and clean_name(cell)]:
            own.refuse("", f"'{stray[0][:40]}' stands under no header", "Remove it, or name its area")
        numbers = {area: own.number(label) for label, area in area_of.items() if own.has(label)}
        row.is_bad |= own.is_bad
        yield numbers


def check_headers(table: str, areas: list[str]) -> None:
    """Raises InputError if an area's name could not be read back from the header of a table."""
    for area, column in zip(areas, columns_of(table).recognise(areas), strict=True):
        if column or header_key(area) in (NO_HEADER, *REMARKS):
            raise refusal(f"area '{area}' cannot head a column of {table}.csv", "Rename it", field="name")


def factor_columns(study: Study) -> list[list[Any]]:
    """The header and the rows of those columns of flow_limits.csv."""
    named = {area for limit in study.flow_limits for area in limit.factors}
    areas = [area.name for area in study.areas if area.name in named]
    check_headers("flow_limits", areas)
    return [areas, *([limit.factors.get(area) for area in areas] for limit in study.flow_limits)]

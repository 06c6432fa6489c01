"""peaks_by_year.csv: a row for each year, and a column for each area."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native.area_columns import check_headers, numbers_by_area
from gpu_narp.formats.native.layout import PEAKS
from gpu_narp.formats.tables.table import Row
from gpu_narp.study import Study
from gpu_narp.study.fields import FIRST_YEAR, LAST_YEAR
from gpu_narp.study.limits import MAX_MW


def peaks_by_area(draft: Draft, rows: Sequence[Row], unused: Collection[str]) -> dict[str, dict[int, float]]:
    """By area and year. An empty cell gives none."""
    peaks, seen = defaultdict[str, dict[int, float]](dict), set()
    for row, of_areas in zip(rows, numbers_by_area(draft, rows, unused), strict=True):
        year = row.integer("year")
        if year is not None and (year in seen or not FIRST_YEAR <= year <= LAST_YEAR):
            row.refuse("year", f"{year} is no year, or is given twice", "Give each year once and in full, such as 2030")
        seen.add(year)
        for area, peak_mw in of_areas.items():
            if peak_mw is not None and not 0 <= peak_mw <= MAX_MW:
                row.refuse(area, f"{peak_mw:g} is not a peak", "Give 0 or more, in MW")
            elif not row.is_bad:
                peaks[area][year] = peak_mw
    return peaks


def peak_rows(study: Study) -> list[list[Any]]:
    """The table, with its header. Raises InputError if an area's name could not be read back."""
    peaks = {area.name: area.peaks_by_year for area in study.areas if area.peaks_by_year}
    check_headers(PEAKS, list(peaks))
    years = sorted({year for own in peaks.values() for year in own})
    return [["year", *peaks], *([year, *(own.get(year) for own in peaks.values())] for year in years)]

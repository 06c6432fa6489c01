"""The areas of a study that has no table of them: the series of its load, and those that its other tables name."""

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches

import numpy as np

from gpu_narp.errors import listed, log
from gpu_narp.formats.series.header_units import without_unit
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.tables.cells import BadCell, parse_number
from gpu_narp.formats.tables.table import Row
from gpu_narp.study.fields import fold
from gpu_narp.study.system import REFERS_TO

MAX_ROWS_ADDED = 500
MIN_LIKENESS = 0.75  # of a name to a series of the load, for it to be taken for a slip


def named_areas(rows: Mapping[str, Sequence[Row]]) -> dict[str, str]:
    """Those that the rows of each table name, by their folded names."""
    names: dict[str, str] = {}
    for table, fields in REFERS_TO.items():
        columns = [field for field, target in fields.items() if target == "areas"]
        for name in (row.name(column, None) for row in rows[table] for column in columns):
            if name:
                names.setdefault(fold(name), name)
    return names


def _first_values(load: SeriesFile, name: str) -> Iterable[float]:
    place = load.places[fold(name)][0]
    if (numbers := load.grid.numbers(place.column)) is not None:
        yield from (numbers[row] if row >= 0 else np.nan for row in place.rows[:MAX_ROWS_ADDED])
        return
    cells = load.grid.cells(place.column)
    for row in place.rows[:MAX_ROWS_ADDED].tolist():
        try:
            yield parse_number(cells[row], load.grid.decimals) if row >= 0 else np.nan
        except BadCell:
            yield np.nan


def _totals(load: SeriesFile, names: list[str]) -> list[str]:
    """The series that are the sum of two or more others, which are all the rest, to within their rounding."""
    if len(names) < 3:
        return []
    values = np.array([list(_first_values(load, name)) for name in names])
    values = values[:, ~np.isnan(values).any(axis=0)]
    rounding = next((10.0**-digits for digits in range(6) if np.allclose(values, values.round(digits), 0, 1e-9)), 1e-6)
    allowance = len(names) * rounding / 2 + 1e-5 * np.abs(values).max(initial=0)
    is_total = (np.abs(2 * values - values.sum(axis=0)) <= allowance).all(axis=1) & (
        values.max(axis=1, initial=0) > 4 * allowance
    )
    return [name for name, own in zip(names, is_total, strict=True) if own] if is_total.sum() == 1 else []


def implied_areas(load: SeriesFile, named: Mapping[str, str], lists_them_all: bool) -> list[dict[str, str]]:
    """The cells of each area's row. `named` is what `named_areas` gives.

    Unless the load `lists_them_all`, an area that is only named has no load. One that is nearly a series of the load
    is left out, so that the row which names it is refused.
    """
    if len(named) == 1 and (load.year_columns or (load.only_series and not lists_them_all)):
        return [{"name": name} for name in named.values()]
    names = load.names_with_numbers
    totals = [name for name in _totals(load, names) if not {fold(name), fold(without_unit(name))} & named.keys()]
    if totals:
        log.warning("%s: %s is the sum of the other series, so it is not an area.", load.name, listed(totals))
    areas = [
        named.get(fold(without_unit(name)), name) if fold(name) not in named else name
        for name in names
        if name not in totals
    ]
    if lists_them_all:
        return [{"name": name} for name in areas]
    known = set(map(fold, areas))
    unnamed = sorted(known - named.keys())
    unloaded = [
        name for key, name in named.items() if key not in known and not get_close_matches(key, unnamed, 1, MIN_LIKENESS)
    ]
    if unloaded:
        log.warning("%s has no series for area %s, so it has no load.", load.name, listed(unloaded))
    if alone := [name for name in areas if fold(name) in unnamed]:
        log.warning("%s: %s is taken for an area, though no other table names it.", load.name, listed(alone))
    return [*({"name": name} for name in areas), *({"name": name, "peak_mw": "0"} for name in unloaded)]

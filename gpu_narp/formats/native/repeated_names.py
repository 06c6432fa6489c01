"""Tells apart the rows of a table whose names repeat, as generators' do when they are numbered within each plant."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

from gpu_narp.errors import listed, log
from gpu_narp.formats.tables.cells import clean_name
from gpu_narp.formats.tables.table import Row
from gpu_narp.study.fields import fold

OWN_COLUMNS = ("plant", "area", "kind")
ABOUT_IDENTITY = re.compile(r"plant|station|name|\bid\b|code|bus|site", re.IGNORECASE)


def _labels(row: Row) -> dict[str, str]:
    """The cells that could be part of a name, by their headers."""
    unused = {header: cell for header, cell in row.tail if ABOUT_IDENTITY.search(header)}
    own = {row.labels[column]: row.cells[column] for column in OWN_COLUMNS if row.has(column)}
    return {header: clean_name(cell) for header, cell in (own | unused).items() if clean_name(cell)}


def make_names_distinct(rows: Sequence[Row]) -> None:
    """Each repeated name gets another column's cell before it, or else a number after it."""
    names = [row.name("name", None) for row in rows]
    counts = Counter(fold(name) for name in names if name)
    repeated = [(row, name) for row, name in zip(rows, names, strict=True) if name and counts[fold(name)] > 1]
    if not repeated:
        return
    labels = [_labels(row) for row, _ in repeated]
    headers = [header for header in labels[0] if all(header in own for own in labels)]
    for header in sorted(headers, key=lambda header: (labels[0][header].isdigit(), "plant" not in header.lower())):
        joined = [f"{own[header]} {name}" for own, (_, name) in zip(labels, repeated, strict=True)]
        if len(set(map(fold, joined)) - counts.keys()) == len(joined):
            how = f"told apart by the column '{header}'"
            break
    else:
        number_of, joined, how = defaultdict[str, int](int), [], "numbered. Check that no row is there twice"
        for _, name in repeated:
            number_of[fold(name)] += 1
            joined.append(f"{name} ({number_of[fold(name)]})")
    for (row, _), name in zip(repeated, joined, strict=True):
        row.cells["name"] = name
    log.warning("%s: units with duplicate names are %s. They are now %s.", rows[0].file, how, listed(joined))

"""Results as tidy tables. The first row of each is its header."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, TypeAlias

from gpu_narp.errors import refusal, suggest
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.records import IndicesByCause, Overview, Results

if TYPE_CHECKING:
    import pandas as pd

Rows: TypeAlias = Iterator[Sequence[Any]]

HEADLINE = (("lole", "LOLE, d/yr"), ("hlole", "HLOLE, h/yr"), ("eue", "EUE, MWh/yr"))


def tidy(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    """A column of estimates becomes two: the mean, and its error."""
    header, *body = rows
    is_split = [any(isinstance(row[at], Estimate) for row in body) for at in range(len(header))]

    def spread(row: Sequence[Any], pair: Callable[[Any], tuple[Any, Any]]) -> list[Any]:
        return [item for cell, split in zip(row, is_split, strict=True) for item in (pair(cell) if split else (cell,))]

    return [
        spread(header, lambda name: (name, f"{name}_stderr")),
        *(spread(row, lambda cell: (cell.mean, cell.stderr) if cell else (None, None)) for row in body),
    ]


def frame_of(tables: Mapping[str, Iterable[Sequence[Any]]], name: str) -> "pd.DataFrame":
    import pandas as pd

    if name not in tables:
        raise refusal(f"there is no table '{name}'", suggest(name, tables))
    header, *rows = tidy(tables[name])
    return pd.DataFrame(rows, columns=header)


def headline(results: Results) -> Rows:
    shown = [(name, label) for name, label in HEADLINE if getattr(results.pool, name) is not None]
    yield ("Area", *(label for _, label in shown))
    for name, place in results.places():
        yield (name, *(place[index].digits for index, _ in shown))


def cell_text(cell: Any) -> str:
    if isinstance(cell, Estimate):
        return cell.digits
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1e6 else f"{cell:,.6g}"
    return "" if cell is None else str(cell)


def aligned(rows: Iterable[Sequence[Any]]) -> list[str]:
    """A table as lines of plain text."""
    cells = [[cell_text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells]


def html_table(caption: str, rows: Iterable[Sequence[Any]]) -> str:
    lines = [
        "<tr>" + "".join(f"<{tag}>{escape(cell_text(cell))}</{tag}>" for cell in row) + "</tr>"
        for number, row in enumerate(rows)
        for tag in ["td" if number else "th"]
    ]
    return f"<table><caption>{escape(caption)}</caption>{''.join(lines)}</table>"


def _estimates(indices: IndicesByCause) -> Rows:
    for cause, group in (("all", indices), *indices.by_cause.items()):
        for name, value in group:
            if isinstance(value, Estimate):
                yield cause, name, value.mean, value.stderr, value.unit


def _indices(results: Results) -> Rows:
    yield "area", "cause", "index", "mean", "stderr", "unit"
    for name, place in results.places():
        yield from ((name, *row) for row in _estimates(place))


def _levels(results: Results) -> Rows:
    yield "area", "z", "weight", "cause", "index", "mean", "stderr", "unit"
    for name, place in results.places():
        for level in place.by_level:
            yield from ((name, level.z, level.weight, *row) for row in _estimates(level))


def bin_starts(results: Results, index: str) -> list[float]:
    bins = len(results.pool.distributions[index])
    width = results.study.settings["reporting"]["eue_histogram_max_mwh"] / (bins - 2) if index == "eue" else 1.0
    return [number * width for number in range(bins)]


def _distributions(results: Results) -> Rows:
    yield "area", "index", "bin_start", "probability"
    for name, place in results.places():
        for index, shares in place.distributions.items():
            yield from ((name, index, *pair) for pair in zip(bin_starts(results, index), shares, strict=True))


def _risk(results: Results) -> Rows:
    yield "month", "hour", "hlole", "eue"
    for month, pair in enumerate(
        zip(results.risk.hlole_by_month_and_hour, results.risk.eue_by_month_and_hour, strict=True)
    ):
        yield from ((month + 1, hour, *cell) for hour, cell in enumerate(zip(*pair, strict=True)))


def _ties(results: Results) -> Rows:
    yield "tie", "from_area", "to_area", "forward_mw", "reverse_mw", "forward_binding_hours", "reverse_binding_hours"
    for name, tie in results.study.ties.items():
        yield name, tie.from_area, tie.to_area, tie.forward_mw, tie.reverse_mw, *tie.binding_hours


def maintenance_rows(study: Overview) -> Rows:
    yield "unit", "area", "capacity_mw", "first_week", "last_week", "is_fixed"
    yield from (tuple(value for _, value in outage) for outage in study.maintenance)


def _convergence(results: Results) -> Rows:
    yield "years", "mean", "stderr"
    yield from results.convergence.trace


def _years(results: Results) -> Rows:
    annual = results.annual or {}
    names = [name for name, _ in results.places()]
    yield "year", "area", *annual
    for year, by_index in enumerate(zip(*annual.values(), strict=True), 1):
        yield from ((year, *row) for row in zip(names, *by_index, strict=True))


def _solved_hours(results: Results) -> Rows:
    yield "year", "step", "z", "element", "quantity", "value"
    for hour in results.solved_hours or ():
        for group, names in (("areas", results.study.areas), ("ties", results.study.ties)):
            for quantity, values in hour[group].items():
                for name, value in zip(names, values, strict=True):
                    yield hour["year"], hour["step"], hour["z"], name, quantity, value


TABLES: dict[str, Callable[[Results], Rows]] = {
    "indices": _indices,
    "levels": _levels,
    "distributions": _distributions,
    "risk": _risk,
    "binding_ties": _ties,
    "maintenance_schedule": lambda results: maintenance_rows(results.study),
    "convergence": _convergence,
    "years": _years,
    "solved_hours": _solved_hours,
}

"""Indices against load, capacity or a tie's limit; and the firm capacity that meets a target."""

from collections.abc import Sequence
from math import isfinite
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common import (
    FEWEST_PAIRED_YEARS,
    PairedRuns,
    Simulated,
    Table,
    check_index,
    estimates,
    indices_of,
    named,
    place_of,
    shares_by_peak,
    with_firm_capacity,
    with_tie_limits,
)
from gpu_narp.analyses.options import RunOptions, shows_run_options
from gpu_narp.analyses.search import crossing
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.formats.draft import as_input_error
from gpu_narp.indices import INDICES
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.overview import pool_peak_mw, reserve_pct
from gpu_narp.results.places import with_pool
from gpu_narp.study import Study, Tie
from gpu_narp.study.fields import Array

QUANTITIES = {"load": "load_scale", "capacity": "added_firm_mw", "tie": "tie_limit_mw"}
LOSSES_AT_TARGET = 400  # gives about 5% error in a count
MOST_TARGET_YEARS = 20_000


class Point(Record):
    """The indices at one value of a sweep."""

    value: float
    """A factor, or MW."""
    pool: dict[str, Estimate]
    """By index."""
    areas: dict[str, dict[str, Estimate]]
    """By area and index."""


class Sweep(Simulated):
    """What `sweep` returns."""

    quantity: str
    """What was varied: load_scale, added_firm_mw or tie_limit_mw."""
    points: list[Point]
    """In the order of the values."""

    def tables(self) -> dict[str, Table]:
        """A row for each value and place."""
        rows = [
            (point.value, name, *own.values())
            for point in self.points
            for name, own in with_pool(point.areas, point.pool)
        ]
        return {"sweep": [(self.quantity, "area", *self.points[0].pool), *rows]}


def _with_limit(study: Study, tie: Tie, limit_mw: float) -> Study:
    if not tie.states:
        return with_tie_limits(study, tie.replace(forward_mw=limit_mw, reverse_mw=None))
    normal = np.array(limits_kw(tie_states(tie)[0])) / 1000
    return with_tie_limits(study, tie, limit_mw / np.where(normal > 0, normal, np.inf), limit_mw * (normal == 0))


@shows_run_options
def sweep(
    study: StudyLike,
    over: str,
    values: Sequence[float],
    *,
    area: str | None = None,
    tie: str | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Indices against load, added firm capacity or a tie's limit.

    Args:
        study: a `Study`, or what `load_study` takes.
        over: "load", "capacity" or "tie".
        values: factors on load, or MW.
        area: the one area whose load or capacity varies. By default all, with capacity shared by their peaks.
        tie: the name of the tie whose limit varies.

    Returns:
        The indices of the pool and each area at each value.

    Raises:
        InputError: for a bad study or option, or an unknown name.

    >>> low, high = sweep("five-area", "load", [1.0, 1.05], years=100).points
    >>> low.pool["eue"].mean < high.pool["eue"].mean
    True
    """
    base = load_study(study)
    if over not in QUANTITIES or (over == "tie") != (tie is not None):
        raise refusal(f"cannot sweep '{over}' like this", "Sweep load or capacity, or a tie and name it", field="over")
    if over == "tie" and area is not None:
        raise refusal("an area plays no part in the sweep of a tie", "Leave it out", field="area")
    if (
        isinstance(values, str)
        or not np.size(values)
        or not all(isfinite(value) and (value >= 0 or over == "capacity") for value in values)
    ):
        raise refusal(
            "there is no value, or one is negative or not finite", "Give some, such as 1,1.05", field="values"
        )
    shares = shares_by_peak(base, area)
    with as_input_error(Study, "values"):
        if tie is not None:
            variants = [_with_limit(base, named(tie, base.ties, "tie"), value) for value in values]
        elif over == "load":
            variants = [base.with_load(scale=value, area=area) for value in values]
        else:
            variants = [with_firm_capacity(base, value, shares) for value in values]
    runs, names, points = PairedRuns(base, **options), indices_of(base), []
    for value, variant in zip(values, variants, strict=True):
        annual = runs.run(variant).annual
        areas = {each.name: estimates(annual[:, at], names) for at, each in enumerate(base.areas)}
        points.append(Point(value=value, pool=estimates(annual[:, -1], names), areas=areas))
    return Sweep(**runs.header, quantity=QUANTITIES[over], points=points)


class FirmCapacity(Simulated):
    """What `firm_capacity` returns."""

    index: str
    """The index that has the target."""
    target: float
    """In the unit of that index."""
    area: str | None
    """Whose index it is. None is the pool."""
    today: Estimate
    """The index of the study as it is."""
    firm_mw: Estimate | None
    """What it takes, or if negative what there is to spare. None if it could not be found."""
    reserve_margin_pct: Estimate | None
    """How far the installed capacity would then be above the peak."""

    def tables(self) -> dict[str, Table]:
        """One row."""
        row = (self.area or "Pool", self.index, self.target, self.today, self.firm_mw, self.reserve_margin_pct)
        return {"target": [("area", "index", "target", "today", "firm_mw", "reserve_margin_pct"), row]}


@shows_run_options
def firm_capacity(
    study: StudyLike,
    target: float = 0.1,
    *,
    index: str = "lole",
    area: str | None = None,
    **options: Unpack[RunOptions],
) -> FirmCapacity:
    """The firm capacity that it takes for an index to meet a target.

    Args:
        study: a `Study`, or what `load_study` takes.
        target: in the unit of the index.
        index: the index to go by.
        area: the area that has the target and gets the capacity. By default the pool, with capacity shared by the
            areas' peaks.

    Returns:
        The MW, which are negative if there is capacity to spare, and the reserve margin that they give.

    Raises:
        InputError: for a bad study or option, or an unknown name.
    """
    base = load_study(study)
    check_index(base, index)
    if not 0 < target < np.inf:
        raise refusal(f"{target} is not above 0", "Give a target such as 0.1", field="target")
    shares, place = shares_by_peak(base, area), place_of(base, area)
    fewest = (
        FEWEST_PAIRED_YEARS
        if index == "eue"
        else int(np.clip(LOSSES_AT_TARGET / target, FEWEST_PAIRED_YEARS, MOST_TARGET_YEARS))
    )
    runs = PairedRuns(base, fewest, **options)

    def excess(firm_mw: float) -> Array:
        return runs.run(with_firm_capacity(base, firm_mw, shares)).yearly(index, place) - target

    peak = pool_peak_mw(base) if area is None else base.areas[place].peak_mw
    firm = crossing(excess, max(0.05 * peak, 1.0), is_signed=True)
    margin, notes = None, ["The target was not reached, or noise hides where. Try more years."]
    if firm is not None:
        notes = ["The target is met already: a negative figure is firm capacity to spare."] * (firm.mean < 0)
        installed = sum(unit.installed_mw for unit in base.units if unit.area in shares)
        if (reserve := reserve_pct(installed + firm.mean, peak)) is not None:
            margin = Estimate(mean=reserve, stderr=100 * firm.stderr / peak, unit="%")
    today = Estimate.of(runs.base.yearly(index, place), INDICES[index].unit)
    return FirmCapacity(
        **runs.header,
        notes=notes,
        index=index,
        target=target,
        area=area,
        today=today,
        firm_mw=firm,
        reserve_margin_pct=margin,
    )

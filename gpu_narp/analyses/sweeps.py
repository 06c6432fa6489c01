"""Indices against load, capacity or a tie's limit; and the firm capacity that meets a target."""

from collections.abc import Sequence
from math import isfinite
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common import (
    FEWEST_PAIRED_YEARS,
    INDICES,
    PairedRuns,
    RunOptions,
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
from gpu_narp.analyses.search import crossing
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, as_study
from gpu_narp.formats.draft import as_input_error
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.estimate import UNITS, Estimate, Record
from gpu_narp.results.overview import pool_peak_mw, reserve_pct
from gpu_narp.results.records import with_pool
from gpu_narp.study import Study, Tie
from gpu_narp.study.fields import Array

QUANTITIES = {"load": "load_scale", "capacity": "added_firm_mw", "tie": "tie_limit_mw"}
LOSSES_AT_TARGET = 400  # gives about 5% error in a count
MOST_TARGET_YEARS = 20_000


class Point(Record):
    value: float
    pool: dict[str, Estimate]
    areas: dict[str, dict[str, Estimate]]


class Sweep(Simulated):
    quantity: str
    points: list[Point]

    def tables(self) -> dict[str, Table]:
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


def sweep(
    study: StudyLike,
    over: str,
    values: Sequence[float],
    *,
    area: str | None = None,
    tie: str | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Indices at each value of a factor on "load", of added firm "capacity" in MW, or of a "tie" limit in MW."""
    base = as_study(study)
    if over not in QUANTITIES or (over == "tie") != (tie is not None):
        raise refusal(f"cannot sweep '{over}' like this", "Sweep load or capacity, or a tie and name it", field="over")
    if not len(values) or not all(isfinite(value) and (value >= 0 or over == "capacity") for value in values):
        raise refusal(
            "there is no value, or one is negative or not finite", "Give some, such as 1,1.05", field="values"
        )
    shares = shares_by_peak(base, area)
    with as_input_error(Study, "values"):
        if tie is not None:
            variants = [_with_limit(base, named(tie, base.ties, "tie"), value) for value in values]
        elif over == "load":
            variants = [base.with_load(scale=value, area=area and next(iter(shares))) for value in values]
        else:
            variants = [with_firm_capacity(base, value, shares) for value in values]
    runs, names, points = PairedRuns(base, **options), indices_of(base), []
    for value, variant in zip(values, variants, strict=True):
        annual = runs.run(variant).annual
        areas = {each.name: estimates(annual[:, at], names) for at, each in enumerate(base.areas)}
        points.append(Point(value=value, pool=estimates(annual[:, -1], names), areas=areas))
    return Sweep(**runs.header, quantity=QUANTITIES[over], points=points)


class FirmCapacity(Simulated):
    index: str
    target: float
    area: str | None
    today: Estimate
    firm_mw: Estimate | None  # negative if there is that much to spare
    reserve_margin_pct: Estimate | None

    def tables(self) -> dict[str, Table]:
        row = (self.area or "Pool", self.index, self.target, self.today, self.firm_mw, self.reserve_margin_pct)
        return {"target": [("area", "index", "target", "today", "firm_mw", "reserve_margin_pct"), row]}


def firm_capacity(
    study: StudyLike,
    target: float = 0.1,
    *,
    index: str = "lole",
    area: str | None = None,
    **options: Unpack[RunOptions],
) -> FirmCapacity:
    """The firm MW that an area, or the pool in proportion to its areas' peaks, needs for an index to meet a target."""
    base = as_study(study)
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
        return runs.run(with_firm_capacity(base, firm_mw, shares)).annual[:, place, INDICES.index(index)] - target

    peak = pool_peak_mw(base) if area is None else base.areas[place].peak_mw
    firm = crossing(excess, max(0.05 * peak, 1.0), is_signed=True)
    margin, notes = None, ["The target was not reached, or noise hides where. Try more years."]
    if firm is not None:
        notes = ["The target is met already: a negative figure is firm capacity to spare."] * (firm.mean < 0)
        installed = sum(unit.installed_mw for unit in base.units if unit.area in shares)
        if (reserve := reserve_pct(installed + firm.mean, peak)) is not None:
            margin = Estimate(mean=reserve, stderr=100 * firm.stderr / peak, unit="%")
    today = Estimate.of(runs.base.annual[:, place, INDICES.index(index)], UNITS[index])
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

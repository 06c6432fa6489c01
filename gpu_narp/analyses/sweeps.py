"""Indices against load, capacity or a tie's limit."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import PairedRuns, estimates, indices_of
from gpu_narp.analyses.common.resources import chosen_shares
from gpu_narp.analyses.common.variants import (
    in_words,
    keeping_its_maintenance,
    named,
    shares_by_peak,
    with_firm_capacity,
    with_tie_limits,
)
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike
from gpu_narp.formats.draft import as_input_error
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.estimate import Estimate, Record
from gpu_narp.results.places import with_pool
from gpu_narp.study import Study, Tie

QUANTITIES = {"load": "load_scale", "capacity": "added_firm_mw", "tie": "tie_limit_mw"}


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

    command, title = "sweep", "Sweep"
    coverage = AS_A_RUN

    quantity: str
    """What was varied: load_scale, added_firm_mw or tie_limit_mw."""
    points: list[Point]
    """In the order of the values."""
    placed: dict[str, float] = {}  # noqa: RUF012 (pydantic copies defaults)
    """In a sweep of capacity, the share of it that went to each area."""

    def tables(self) -> dict[str, Table]:
        """A row for each value and place."""
        rows = [
            (point.value, name, *own.values())
            for point in self.points
            for name, own in with_pool(point.areas, point.pool)
        ]
        return {"sweep": [(self.quantity, "area", *self.points[0].pool), *rows]}


def _with_limit(study: Study, tie: Tie, limit_mw: float) -> Study:
    if tie.normally_open:
        raise refusal(f"tie '{tie.name}' is normally open, so its limit plays no part", "Close it first", field="tie")
    if not tie.states:
        return with_tie_limits(study, tie.replace(forward_mw=limit_mw, reverse_mw=None))
    normal = np.array(limits_kw(tie_states(tie)[0])) / 1000
    return with_tie_limits(study, tie, limit_mw / np.where(normal > 0, normal, np.inf), limit_mw * (normal == 0))


@simulates
def sweep(
    study: StudyLike,
    over: str,
    values: Sequence[float],
    *,
    area: str | None = None,
    tie: str | None = None,
    at: str | Mapping[str, float] | None = None,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Indices against load, added firm capacity or a tie's limit.

    Args:
        study: a `Study`, or what `load_study` takes.
        over: "load", "capacity" or "tie".
        values: factors on load, or MW.
        area: the one area whose load or capacity varies. By default all, with capacity shared by their peaks.
        tie: the name of the tie whose limit varies.
        at: in a sweep of capacity, the area that gets it, or weights by area.

    Returns:
        The indices of the pool and each area at each value.

    Raises:
        InputError: for a bad study or option, or an unknown name.

    >>> low, high = sweep("five-area", "load", [1.0, 1.05], years=100).points
    >>> low.pool["eue"].mean < high.pool["eue"].mean
    True
    """
    base = keeping_its_maintenance(study_asked_for(study, options))
    if over not in QUANTITIES or (over == "tie") != (tie is not None):
        raise refusal(f"cannot sweep '{over}' like this", "Sweep load or capacity, or a tie and name it", field="over")
    if over == "tie" and area is not None:
        raise refusal("an area plays no part in the sweep of a tie", "Leave it out", field="area")
    if (
        isinstance(values, str)
        or not np.size(values)
        or not all(isfinite(value) and (value >= 0 or over == "capacity") for value in values)
    ):
        cause = "there is no value, or one is negative or not finite"
        raise refusal(cause, "Give some, such as 1,1.05", field="values")
    if at is not None and (over != "capacity" or area is not None):
        raise refusal(
            "this says where the MW of a sweep of capacity go", "Leave it out, or leave out --area", field="at"
        )
    shares = shares_by_peak(base, area) if at is None else chosen_shares(base, at)
    with as_input_error("values"):
        if tie is not None:
            variants = [_with_limit(base, named(tie, base.ties, "tie"), value) for value in values]
        elif over == "load":
            variants = [base.with_load(scale=value, area=area) for value in values]
        else:
            variants = [with_firm_capacity(base, value, shares) for value in values]
    runs, names, points = PairedRuns(base, 1 + len(variants), **options), indices_of(base), []
    for value, variant in zip(values, variants, strict=True):
        run = runs.run(variant)
        areas = {each.name: estimates(run, place, names) for place, each in enumerate(base.areas)}
        points.append(Point(value=value, pool=estimates(run, -1, names), areas=areas))
    answer = Sweep(**runs.header, quantity=QUANTITIES[over], points=points)
    if over != "capacity":
        return answer
    is_by_peak = area is None and at is None and len(base.areas) > 1
    why = ", in proportion to their peaks. To put it where it is needed, give --at" if is_by_peak else ""
    return answer.model_copy(update={"placed": shares, "notes": [f"The capacity went to {in_words(shares)}{why}."]})

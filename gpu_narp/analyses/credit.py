"""Capacity credit: what a resource is worth in firm MW (EFC), or in load (ELCC)."""

from collections import defaultdict
from collections.abc import Sequence
from math import ceil
from typing import Any, Unpack

import numpy as np

from gpu_narp.analyses.common import (
    PairedRuns,
    Simulated,
    Table,
    check_index,
    named,
    place_of,
    with_firm_capacity,
)
from gpu_narp.analyses.options import RunOptions, shows_run_options
from gpu_narp.analyses.search import crossing
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import Z_95, Estimate
from gpu_narp.study import Store, Study, Unit
from gpu_narp.study.fields import Array

# An answer is useful once its 95% interval reaches no further than this share of the nameplate to either side.
USEFUL_HALF_WIDTH = 0.1
GROUPS = ("units", "stores", "demand_response")


class CapacityCredit(Simulated):
    """What `capacity_credit` returns."""

    resources: list[str]
    """The names of those that were valued together."""
    index: str
    """The index that was held equal."""
    area: str | None
    """Whose index it is. None is the pool."""
    nameplate_mw: float
    """Of the resources together."""
    with_resources: Estimate
    """The index of the study as it is."""
    without_resources: Estimate
    """The index without them."""
    elcc: Estimate | None
    """The load that they let the system carry, in MW. None if it could not be found."""
    efc: Estimate | None
    """The firm capacity that could take their place, in MW."""
    conclusive: bool
    """Whether both 95% intervals are within a tenth of the nameplate either way."""
    years_needed: int | None
    """If not, about how many years would do."""

    def tables(self) -> dict[str, Table]:
        """The credits, and the index with and without."""
        rows = [
            (name, value, *(round(end, 2) for end in value.interval), value.scaled(100 / self.nameplate_mw, "%"))
            if value
            else (name, None, None, None, None)
            for name, value in (("ELCC", self.elcc), ("EFC", self.efc))
        ]
        indices = (self.index, INDICES[self.index].unit, self.without_resources, self.with_resources)
        return {
            "capacity_credit": [("method", "credit_mw", "low_95_mw", "high_95_mw", "pct_of_nameplate"), *rows],
            "capacity_credit_indices": [("index", "unit", "without", "with"), indices],
        }


def _nameplate_mw(part: Any) -> float:
    if isinstance(part, Unit):
        return part.installed_mw
    return float(np.max(part.discharge_mw if isinstance(part, Store) else part.power_mw))


def _without(study: Study, parts: Sequence[Any]) -> Study:
    """Units stay with no capacity, so that whatever refers to them still can."""
    gone = {id(part) for part in parts}
    changes = {group: [part for part in getattr(study, group) if id(part) not in gone] for group in GROUPS[1:]}
    idle = {"capacity_mw": 0.0, "seasonal_capacity_mw": None}
    units = [unit.replace(**idle) if id(unit) in gone else unit for unit in study.units]
    steps = np.ones(study.shape)  # the resources may hold the only series, and with it the length of the year
    return study.replace(
        units=units, areas=[area.replace(load_mw=area.load_mw * steps) for area in study.areas], **changes
    )


@shows_run_options
def capacity_credit(
    study: StudyLike,
    resources: str | Sequence[str],
    *,
    index: str = "eue",
    area: str | None = None,
    **options: Unpack[RunOptions],
) -> CapacityCredit:
    """What some resources of a study are worth in load (ELCC) and in firm capacity (EFC).

    Args:
        study: a `Study`, or what `load_study` takes.
        resources: the names of units, stores or demand response, which are valued together.
        index: the index that is held equal.
        area: the area whose index that is. By default the pool.

    Returns:
        The two credits in MW, with their errors.

    Raises:
        InputError: for a bad study or option, or an unknown name.

    >>> credit = capacity_credit("rts79", "U400-1", years=200)
    >>> credit.nameplate_mw, 200 < credit.elcc.mean < 300
    (400.0, True)
    """
    whole = load_study(study)
    check_index(whole, index)
    candidates = [part for group in GROUPS for part in getattr(whole, group)]
    names = [resources] if isinstance(resources, str | int) else resources
    parts = list({id(part): part for name in names for part in [named(name, candidates, "resource")]}.values())
    if not (nameplate := sum(map(_nameplate_mw, parts))):
        raise refusal("the resources have no capacity", "Name at least one that has some", field="resource")
    shares: dict[str, float] = defaultdict(float)
    for part in parts:
        shares[part.area] += _nameplate_mw(part) / nameplate
    place, reduced = place_of(whole, area), _without(whole, parts)
    runs = PairedRuns(whole, **options)

    def yearly(variant: Study, firm_mw: float) -> Array:
        return runs.run(with_firm_capacity(variant, firm_mw, shares)).yearly(index, place)

    present, absent = runs.base.yearly(index, place), yearly(reduced, 0)
    elcc = efc = None
    if absent.any():
        efc = crossing(lambda firm_mw: yearly(reduced, firm_mw) - present, nameplate, is_signed=False)
        # Load may grow for as long as the index is no worse than it was.
        elcc = crossing(lambda load_mw: absent - yearly(whole, -load_mw) + 2e-12, nameplate, is_signed=False)
    half_width = max(Z_95 * credit.stderr if credit else nameplate for credit in (elcc, efc)) / nameplate
    needed = ceil(1.2 * runs.years * (half_width / USEFUL_HALF_WIDTH) ** 2) if half_width > USEFUL_HALF_WIDTH else None
    notes = [f"Noise hides the answer at {runs.years:,} years. About {needed:,} years would do."] if needed else []
    if not absent.any():
        notes = [
            f"No load is lost even without the resources, so noise hides the answer. Try {needed:,} years or more."
        ]
    return CapacityCredit(
        **runs.header,
        notes=notes,
        resources=[part.name for part in parts],
        index=index,
        area=area,
        nameplate_mw=nameplate,
        with_resources=Estimate.of(present, INDICES[index].unit),
        without_resources=Estimate.of(absent, INDICES[index].unit),
        elcc=elcc,
        efc=efc,
        conclusive=needed is None,
        years_needed=needed,
    )

"""The firm capacity that meets a target."""

from functools import cache
from typing import Unpack

import numpy as np

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.options import RunOptions, simulates
from gpu_narp.analyses.common.paired import MIN_PAIRED_YEARS, PairedRuns, check_index, indices_of
from gpu_narp.analyses.common.search import RUNS_OF_A_SEARCH, Crossing, Excess, crossing
from gpu_narp.analyses.common.variants import keeping_its_maintenance, place_of, shares_by_peak, with_firm_capacity
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import Estimate, IndexEstimate, bounds_of_sum
from gpu_narp.results.overview import at_net_peak, installed_ratings_mw, pool_peak_mw
from gpu_narp.results.records import reserve_pct
from gpu_narp.results.verdict import misses_the_risk
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study
from gpu_narp.study.resolved import resolved

LOSSES_AT_TARGET = 400  # gives about 5% error in a count
MAX_TARGET_YEARS = 20_000


class FirmCapacity(Simulated):
    """What `firm_capacity` returns."""

    command, title = "firm_capacity", "Firm capacity needed"

    index: str
    """The index that has the target."""
    target: float
    """In the unit of that index."""
    area: str | None
    """Whose index it is. None is the pool."""
    today: IndexEstimate
    """The index of the study as it is."""
    firm_mw: Estimate | None
    """What it takes, or if negative what there is to spare. None if no amount gives the target."""
    reserve_margin_pct: Estimate | None
    """How far the installed capacity would then be above the peak."""
    net_peak_reserve_pct: Estimate | None = None
    """The same at the net peak, with wind and sun as they are then, and storage at its power."""

    def tables(self) -> dict[str, Table]:
        """One row."""
        columns = ("index", "target", "today", "firm_mw", "reserve_margin_pct", "net_peak_reserve_pct")
        row = (self.area or "Pool", *(getattr(self, column) for column in columns), self.today.unit)
        return {"target": [("area", *columns, "unit"), row]}


def _default_index(study: Study) -> str | None:
    """The criterion's index, if the study alone decides it."""
    if study.settings.peak_hours_only:
        return "lole"
    return study.settings.reporting.criterion_index or ("loss_days" if study.energy_limited else None)


def _reserve(capacity_mw: float, load_mw: float, firm: Estimate) -> Estimate | None:
    margin = reserve_pct(capacity_mw + firm.mean, load_mw)
    return None if margin is None else Estimate(mean=margin, stderr=100 * firm.stderr / load_mw, unit="%")


def _notes(found: Crossing | None, index: str, unit: str, target: float, is_met_today: bool) -> list[str]:
    goal = f"{target:g} {unit} of {INDICES[index].label}"
    if found is None and is_met_today:
        return [f"However much load is added, the study stays within {goal}: it is too short to have more."]
    if found is None:
        return [f"No firm capacity there brings the study down to {goal}. Ties or contracts keep it from the load."]
    notes = [f"The target is {goal}."]
    if found.megawatts.mean < 0:
        notes.append("It is met already: a negative figure is firm capacity to spare.")
    if not found.is_bounded:
        notes.append("Noise hides the answer: the run meets too few losses to bound its error. Try more years.")
    return notes


@simulates
def firm_capacity(
    study: StudyLike,
    target: float = 0.1,
    *,
    index: str | None = None,
    area: str | None = None,
    **options: Unpack[RunOptions],
) -> FirmCapacity:
    """The firm capacity that it takes for an index to meet a target.

    Args:
        study: a `Study`, or what `load_study` takes.
        target: in the unit of the index.
        index: "lole", "loss_days", "hlole" or "eue". By default that of the criterion: loss days where the peak hour
            need not be the riskiest, and else LOLE.
        area: the area that has the target and gets the capacity. By default the pool, with capacity shared by the
            areas' peaks.

    Returns:
        The MW, which are negative if there is capacity to spare, and the reserve margins that they give.

    Raises:
        InputError: for a bad study or option, or an unknown name.
    """
    base = keeping_its_maintenance(load_study(study))
    chosen = index or _default_index(base)
    check_index(base, chosen or "lole")
    if not 0 < target < np.inf:
        raise refusal(f"{target} is not above 0", "Give a target such as 0.1", field="target")
    shares, place = shares_by_peak(base, area), place_of(base, area)
    for_counts = int(np.clip(LOSSES_AT_TARGET / target, MIN_PAIRED_YEARS, MAX_TARGET_YEARS))
    runs = PairedRuns(base, RUNS_OF_A_SEARCH, MIN_PAIRED_YEARS if index == "eue" else for_counts, **options)
    peak = pool_peak_mw(base) if area is None else base.areas[place].peak_mw

    @cache
    def indices_with(firm_mw: float) -> dict[str, Sample]:
        run = runs.run(with_firm_capacity(base, firm_mw, shares)) if firm_mw else runs.base
        return {name: run.sample(name, place) for name in indices_of(base)}

    def search(name: str) -> Crossing | None:
        def excess(firm_mw: float) -> Excess:
            value = indices_with(firm_mw)[name]
            low, high = bounds_of_sum(value.mean, value.stderr * runs.is_random, runs.smallest_step(name))
            return Excess(low - target, value.mean - target, high - target)

        return crossing(excess, max(0.05 * peak, 1.0), is_signed=True)

    def is_off_peak(firm_mw: float) -> bool:
        return misses_the_risk(indices_with(firm_mw)["hlole"].mean, indices_with(firm_mw)["lole"].mean)

    index = chosen or ("loss_days" if is_off_peak(0.0) else "lole")
    found = search(index)
    if not chosen and index == "lole" and found and is_off_peak(found.megawatts.mean):
        index = "loss_days"
        found = search(index)

    today, firm = indices_with(0.0)[index].as_index(runs.period.unit(index)), found and found.megawatts
    areas = [each for each in base.areas if each.name in shares]
    units = [unit for unit in resolved(base).units if unit.area in shares]
    installed_mw = sum(installed_ratings_mw(base, shares, units))
    return FirmCapacity(
        **runs.header,
        notes=_notes(found, index, today.unit, target, today.mean <= target),
        index=index,
        target=target,
        area=area,
        today=today,
        firm_mw=firm,
        reserve_margin_pct=firm and _reserve(installed_mw, peak, firm),
        net_peak_reserve_pct=firm and _reserve(*at_net_peak(base, areas, units, runs.base.plan.calendar), firm),
    )

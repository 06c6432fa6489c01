"""The firm capacity that meets a target."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Unpack

import numpy as np

from gpu_narp.analyses.common import criterion
from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.criterion import Goal
from gpu_narp.analyses.common.options import RunOptions, simulates, study_asked_for
from gpu_narp.analyses.common.paired import MIN_PAIRED_YEARS, PairedRuns
from gpu_narp.analyses.common.resources import chosen_shares
from gpu_narp.analyses.common.search import RUNS_OF_A_SEARCH, Crossing
from gpu_narp.analyses.common.variants import (
    in_words,
    keeping_its_maintenance,
    place_of,
    shares_by_peak,
)
from gpu_narp.analyses.firm.placement import RUNS_OF_A_PLACEMENT
from gpu_narp.analyses.firm.search import Search
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike
from gpu_narp.results.estimate import Estimate, IndexEstimate
from gpu_narp.results.overview import at_net_peak, installed_ratings_mw, is_random, median_peak_of, pool_peak_mw
from gpu_narp.results.records import reserve_pct
from gpu_narp.study import Study
from gpu_narp.study.resolved import resolved

USUAL_TARGET = 0.1
PLACEMENTS = {"least": ", where it saves most", "peak": ", in proportion to their peaks"}


class FirmCapacity(Simulated):
    """What `firm_capacity` returns."""

    command, title = "firm_capacity", "Firm capacity needed"
    coverage = AS_A_RUN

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
    firm_mw_by_area: dict[str, float] = {}  # noqa: RUF012 (pydantic copies defaults)
    """Where that goes. Empty if no amount gives the target."""
    reserve_margin_pct: Estimate | None
    """How far the installed capacity would then be above the highest peak."""
    median_reserve_margin_pct: Estimate | None = None
    """The same above the 50/50 peak. None unless there are several weather years."""
    net_peak_reserve_pct: Estimate | None = None
    """The same at the net peak, with wind and sun as they are then, and storage at its power."""

    def tables(self) -> dict[str, Table]:
        """One row, and then the areas that get capacity."""
        columns = ["index", "target", "today", "firm_mw", "reserve_margin_pct", "net_peak_reserve_pct", "unit"]
        columns += ["median_reserve_margin_pct"] * (self.median_reserve_margin_pct is not None)
        row = (self.today.unit if column == "unit" else getattr(self, column) for column in columns)
        placed = sorted(self.firm_mw_by_area.items(), key=lambda pair: -abs(pair[1]))
        return {
            "target": [("area", *columns), (self.area or "Pool", *row)],
            "firm_by_area": [("area", "firm_mw"), *((name, round(mw, 1)) for name, mw in placed if mw)],
        }


def _reserve(capacity_mw: float, load_mw: float, firm: Estimate) -> Estimate | None:
    margin = reserve_pct(capacity_mw + firm.mean, load_mw)
    return None if margin is None else Estimate(mean=margin, stderr=100 * firm.stderr / load_mw, unit="%")


def _notes(found: Crossing | None, goal: str, is_met_today: bool) -> list[str]:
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


class Found(NamedTuple):
    """What a search found, with each area's share of it, and some words on why."""

    crossing: Crossing | None
    shares: Mapping[str, float]
    why: str

    @property
    def firm_mw(self) -> Estimate | None:
        """None if no amount gives the target."""
        return self.crossing and self.crossing.megawatts

    def in_words(self) -> str:
        """Where it goes."""
        is_spare = self.firm_mw is not None and self.firm_mw.mean < 0
        what = "That is the load that can be added to" if is_spare else "The capacity goes to"
        return f"{what} {in_words(self.shares)}{self.why}."


@simulates
def firm_capacity(
    study: StudyLike,
    target: float | None = None,
    *,
    index: str | None = None,
    area: str | None = None,
    at: str | Mapping[str, float] | None = None,
    placement: str = "least",
    season: str | None = None,
    **options: Unpack[RunOptions],
) -> FirmCapacity:
    """The firm capacity that it takes for an index to meet a target.

    Args:
        study: a `Study`, or what `load_study` takes.
        target: in the unit of the index. By default 0.1, or the season's criterion.
        index: "lole", "loss_days", "hlole" or "eue". By default that of the criterion: loss days where the peak hour
            need not be the riskiest, and else LOLE.
        area: the area that has the target. By default the pool.
        at: the area that gets the capacity, or weights by area. By default `area`, or else as `placement` says.
        placement: "least" puts the capacity where it saves most, so that the least of it is needed. "peak" shares it
            in proportion to the areas' peaks, as is always done with capacity to spare.
        season: count only the losses in this season.

    Returns:
        The MW, which are negative if there is capacity to spare; where they go; and the reserve margins that they give.

    Raises:
        InputError: for a bad study or option, or an unknown name.
    """
    base = study_asked_for(study, options)
    goal = Goal.of(base, index, USUAL_TARGET if target is None and season is None else target, season)
    return find_firm_capacity(base, goal, options, placement, area, at)


def check_placement(placement: str) -> None:
    """Raises InputError if there is no such way to share capacity."""
    if placement not in PLACEMENTS:
        raise refusal(f"there is no placement '{placement}'", f"Use {' or '.join(PLACEMENTS)}", field="placement")


def find_firm_capacity(
    study: Study,
    goal: Goal,
    options: RunOptions,
    placement: str,
    area: str | None = None,
    at: str | Mapping[str, float] | None = None,
) -> FirmCapacity:
    """As `firm_capacity`, for a study and a goal that have been checked."""
    base, chosen, target = keeping_its_maintenance(study), goal.index, goal.target
    check_placement(placement)
    if at is not None and placement == "peak":
        raise refusal("--at already says where the capacity goes", "Give one or the other", field="placement")
    given_shares, place = shares_by_peak(base, area) if at is None else chosen_shares(base, at), place_of(base, area)
    is_free = area is None and at is None and len(base.areas) > 1
    for_counts = int(np.clip(criterion.LOSSES_AT_TARGET / target, MIN_PAIRED_YEARS, criterion.MAX_TARGET_YEARS))
    fewest_years = for_counts if chosen != "eue" and is_random(base) else MIN_PAIRED_YEARS
    variant_count = RUNS_OF_A_SEARCH + RUNS_OF_A_PLACEMENT * (is_free and placement == "least")
    runs = PairedRuns(base, variant_count, fewest_years, season=goal.season, **options)
    areas = list(base.areas) if area is None else [base.areas[place]]
    peak_mw, search = pool_peak_mw(base) if area is None else areas[0].peak_mw, Search(runs, place, target)

    def found_by(name: str) -> Found:
        step_mw = max(0.05 * peak_mw, 1.0)
        if is_free and placement == "least" and (best := search.best_shares(name)):
            shares, enough_mw = best
            least = search.crossing(name, shares, enough_mw / 2)
            if least and not least.is_bounded and step_mw > enough_mw / 2:  # a small need may have a far larger error
                least = search.crossing(name, shares, step_mw)
            return Found(least, shares, PLACEMENTS["least"])
        return Found(search.crossing(name, given_shares, step_mw), given_shares, PLACEMENTS["peak"] * is_free)

    index = chosen or ("loss_days" if search.is_off_peak(0.0, {}) else "lole")
    found = found_by(index)
    if not chosen and index == "lole" and found.firm_mw and search.is_off_peak(found.firm_mw.mean, found.shares):
        index = "loss_days"
        found = found_by(index)

    today, firm = search.indices_with(0.0, {})[index].as_index(runs.period.unit(index)), found.firm_mw
    notes = _notes(found.crossing, replace(goal, index=index).in_words(base), today.mean <= target)
    names = {each.name for each in areas}
    units = [unit for unit in resolved(base).units if unit.area in names]
    installed_mw = sum(installed_ratings_mw(base, names, units))
    own_firm = firm and firm.scaled(sum(found.shares.get(name, 0.0) for name in names), "MW")  # of those areas
    median_mw = median_peak_of(base, areas) if base.shape[0] > 1 else 0.0
    return FirmCapacity(
        **runs.header,
        notes=[*notes, found.in_words()] if firm and len(base.areas) > 1 else notes,
        index=index,
        target=target,
        area=area,
        today=today,
        firm_mw=firm,
        firm_mw_by_area={name: firm.mean * found.shares.get(name, 0.0) + 0.0 for name in search.names} if firm else {},
        reserve_margin_pct=own_firm and _reserve(installed_mw, peak_mw, own_firm),
        median_reserve_margin_pct=own_firm and _reserve(installed_mw, median_mw, own_firm),
        net_peak_reserve_pct=own_firm and _reserve(*at_net_peak(base, areas, units, runs.base.plan.calendar), own_firm),
    )

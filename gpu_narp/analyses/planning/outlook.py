"""The indices, the verdict and the firm capacity needed in each of some target years."""

from dataclasses import replace
from typing import Any, Unpack

from gpu_narp.analyses.common.answer import Simulated, Table
from gpu_narp.analyses.common.coverage import AS_A_RUN
from gpu_narp.analyses.common.criterion import Goal, peak_in
from gpu_narp.analyses.common.options import RunOptions, simulates
from gpu_narp.analyses.common.paired import PairedRuns, indices_of, judged_accumulator
from gpu_narp.analyses.common.resources import supply_mw
from gpu_narp.analyses.common.search import ROUNDING
from gpu_narp.analyses.firm.target import FirmCapacity, check_placement, find_firm_capacity
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.indices import in_reading_order
from gpu_narp.results import Results
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record
from gpu_narp.results.places import PlaceIndices
from gpu_narp.results.records import Finding
from gpu_narp.results.verdict import criterion_index, findings
from gpu_narp.results.wording import criterion_name
from gpu_narp.simulation.progress import working_on
from gpu_narp.statistics.summary import summarise
from gpu_narp.study import Study
from gpu_narp.study.target_year import check_year, has_dates, in_year

USUAL_SPAN, LONGEST_SPAN = 10, 100


class TargetYear(Record):
    """One year of an outlook."""

    year: int
    """The target year."""
    peak_mw: float
    """The 50/50 peak of the pool."""
    installed_mw: float
    """The nameplates of its units, hydro plants, stores and demand response."""
    pool: dict[str, IndexEstimate]
    """By index."""
    areas: dict[str, dict[str, IndexEstimate]]
    """By area and index."""
    verdict: Finding
    """Whether the pool meets the criterion, at 95% confidence."""
    area_verdicts: dict[str, Finding]
    """The same for each area."""
    also_missed: list[str]
    """The study's further criteria that the pool or some area misses."""
    firm_mw: Estimate | None
    """The firm capacity that it takes to meet the criterion, or if negative what there is to spare."""
    firm_mw_by_area: dict[str, float]
    """Where that goes."""


class Outlook(Simulated):
    """What `outlook` returns."""

    command, title = "outlook", "Outlook"
    coverage = AS_A_RUN

    index: str
    """The index that has the criterion."""
    target: float
    """The most that it may be."""
    target_years: list[TargetYear]
    """From the first to the last."""
    first_missed_year: int | None
    """The first in which the pool's estimate is above the criterion. None if there is none."""

    def tables(self) -> dict[str, Table]:
        """A row for each year, and then for each year and area."""
        names = [index.name for index in in_reading_order(self.target_years[0].pool)]
        of_pool = [
            (
                str(own.year),
                round(own.peak_mw, 1),
                own.installed_mw,
                *map(own.pool.get, names),
                own.verdict,
                own.firm_mw,
            )
            for own in self.target_years
        ]
        of_areas = [
            (
                str(own.year),
                name,
                *map(area.get, names),
                own.area_verdicts[name],
                round(own.firm_mw_by_area.get(name, 0), 1),
            )
            for own in self.target_years
            for name, area in own.areas.items()
        ]
        return {
            "outlook": [("year", "peak_mw", "installed_mw", *names, "verdict", "firm_mw"), *of_pool],
            "outlook_by_area": [("year", "area", *names, "verdict", "firm_mw"), *of_areas],
        }

    def printed_tables(self) -> dict[str, Table]:
        """The pool's."""
        return {"outlook": self.tables()["outlook"]}


def _span(study: Study, first_year: int | None, last_year: int | None, target_year: int | None) -> range:
    if target_year is not None:
        if first_year is not None or last_year is not None:
            raise refusal("--from and --to already give the years", "Leave it out", field="target_year")
        first_year = last_year = target_year
    first_year = study.settings.base_year if first_year is None else first_year
    if first_year is None:
        raise refusal("the study has no base_year to start from", "Give the first year, such as 2027", field="--from")
    check_year(first_year, "--from")
    last_year = first_year + USUAL_SPAN - 1 if last_year is None else last_year
    check_year(last_year, "--to")
    if not 0 <= last_year - first_year < LONGEST_SPAN:
        cause = f"{last_year} is before {first_year}, or {LONGEST_SPAN} years or more after it"
        raise refusal(cause, "Give the last year of the outlook", field="--to")
    return range(first_year, last_year + 1)


def _row(year: int, study: Study, results: Results, goal: Goal, firm: FirmCapacity) -> TargetYear:
    def indices(place: PlaceIndices) -> dict[str, IndexEstimate]:
        return {name: getattr(place, name) for name in indices_of(study)}

    found = findings(results, firm.index, goal.target)
    further = [] if goal.season else results.criteria
    return TargetYear(
        year=year,
        peak_mw=peak_in(study, study.areas, goal.season),
        installed_mw=supply_mw(study),
        pool=indices(results.pool),
        areas={name: indices(area) for name, area in results.areas.items()},
        verdict=found["pool"],
        area_verdicts=found["areas"],
        also_missed=[criterion_name(results, own) for own in further if "missed" in (own.pool, *own.areas.values())],
        firm_mw=firm.firm_mw,
        firm_mw_by_area=firm.firm_mw_by_area,
    )


def _notes(rows: list[TargetYear], first_missed: int | None, criterion: str) -> list[str]:
    when = f"is first missed in {first_missed}" if first_missed else f"is not missed by {rows[-1].year}"
    notes = [f"The criterion of {criterion} {when}."]
    if unsure := [str(row.year) for row in rows if row.verdict == "open"]:
        notes.append(f"In {', '.join(unsure)} the run cannot tell the index from the criterion. More years would.")
    for name in dict.fromkeys(name for row in rows for name in row.also_missed):
        year = next(row.year for row in rows if name in row.also_missed)
        notes.append(f"The criterion of {name} is first missed in {year}. The firm capacity does not allow for it.")
    if unmet := [str(row.year) for row in rows if row.firm_mw is None]:
        notes.append(f"In {', '.join(unmet)} no amount of firm capacity or of load brings the index to the criterion.")
    if any(row.firm_mw and row.firm_mw.mean < 0 for row in rows):
        notes.append("A negative firm capacity is the load that could be added.")
    return notes


@simulates
def outlook(
    study: StudyLike,
    first_year: int | None = None,
    last_year: int | None = None,
    *,
    index: str | None = None,
    target: float | None = None,
    season: str | None = None,
    placement: str = "least",
    **options: Unpack[RunOptions],
) -> Outlook:
    """The indices, the verdict and the firm capacity needed in each year, as resources come and go and load grows.

    Args:
        study: a `Study`, or what `load_study` takes.
        first_year: by default the study's `base_year`.
        last_year: by default the tenth.
        index: "lole", "loss_days", "hlole" or "eue". By default that of the verdict.
        target: in the unit of the index. By default the study's criterion.
        season: count only the losses in this season, and go by its criterion.
        placement: where the firm capacity goes, as for `firm_capacity`.

    Returns:
        Each year's figures, and the first year that misses the criterion.

    Raises:
        InputError: for a bad study or option, or a year whose load is not known.
    """
    dated = load_study(study)
    span = _span(dated, first_year, last_year, options.get("target_year"))
    goal = Goal.of(dated, index, target, season)
    check_placement(placement)
    for year in (span[0], span[-1]):  # refused now, and not after all the years between
        in_year(dated, year)
    options["years"] = goal.years_to_see(dated) if options.get("years") is None else options["years"]

    results = {}
    for year in span:
        with working_on(str(year)):
            runs = PairedRuns(
                in_year(dated, year), 1, new_accumulator=judged_accumulator, season=goal.season, **options
            )
        results[year] = summarise(runs.base, runs.seed)
    is_off_peak = any(criterion_index(own) == "loss_days" for own in results.values())
    goal = replace(goal, index=goal.index or ("loss_days" if is_off_peak else "lole"))

    rows = []
    for year in span:
        own = in_year(dated, year)
        with working_on(f"{year} of {span[0]} to {span[-1]}"):
            rows.append(_row(year, own, results[year], goal, firm := find_firm_capacity(own, goal, options, placement)))
    first_missed = next((row.year for row in rows if row.pool[firm.index].mean > goal.target + ROUNDING), None)
    alike = [] if has_dates(dated) else ["The study has no service dates and no growth, so all its years are alike."]
    header: dict[str, Any] = {**runs.header, "target_year": None}
    return Outlook(
        **header,
        notes=_notes(rows, first_missed, goal.in_words(dated)) + alike,
        index=firm.index,
        target=goal.target,
        target_years=rows,
        first_missed_year=first_missed,
    )

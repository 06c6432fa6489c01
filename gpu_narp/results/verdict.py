"""Whether a system meets its criterion, and whether the run is evidence enough to say."""

from collections.abc import Iterator
from math import inf, sqrt
from typing import Any

from gpu_narp.results.estimate import Estimate, bounds_of_sum
from gpu_narp.results.places import PlaceIndices
from gpu_narp.results.records import CriterionVerdict, Finding, RunRecord, Verdict

HOURS_PER_DAY = 24
TELLING_LOSS_DAYS = 30  # seen in an area, before its own ratio of HLOLE to LOLE counts
UNMET_LOSS_DAY = {"hlole": HOURS_PER_DAY, "eue_ppm": 1e6 / 365 / 10}  # every hour, and a tenth of the day's demand


def misses_the_risk(hlole: float, lole: float) -> bool:
    """Whether so much is lost away from the peak hours that LOLE cannot stand for it."""
    return hlole > HOURS_PER_DAY * lole * (1 + 1e-9)


def criterion_index(results: RunRecord) -> str:
    """Loss days where the peak hour need not be the riskiest, and else LOLE, unless the study chooses."""
    study, pool = results.study, results.pool
    if pool.loss_days is None:
        return "lole"
    if chosen := study.settings["reporting"].get("criterion_index"):
        return str(chosen)
    telling = [
        pool,
        *(area for area in results.areas.values() if area.loss_days.mean * results.years >= TELLING_LOSS_DAYS),
    ]
    has_storage = study.has_storage or any(area.storage_mw for area in study.areas.values())
    is_off_peak = any(misses_the_risk(place.hlole.mean, place.lole.mean) for place in telling)
    return "loss_days" if has_storage or is_off_peak else "lole"


def _bounds(value: Estimate, results: RunRecord, per_loss_day: float | None, longer: float) -> tuple[float, float]:
    """The 95% interval, allowing for a cluster of loss days that the run has not met yet.

    Each of those days adds `per_loss_day` to its year. With None, the cluster adds 1 however long it is. The run is
    taken to be so many times `longer` than it is.
    """
    study = results.study
    if study.weather_years > 1 and results.weather_years is None:  # drawn at random, so a whole year may be unmet
        days, weight = study.period.hours / HOURS_PER_DAY, 1 / results.years
    elif results.years < study.weather_years:
        return 0.0, inf
    elif not study.cluster_days:  # nothing is left to chance
        return value.mean, value.mean
    else:
        weights = [each.weight / each.years for each in results.weather_years or ()]
        days, weight = study.cluster_days, max(weights, default=1 / results.years)
    unmet = weight * (1 if per_loss_day is None else days * per_loss_day)
    return bounds_of_sum(value.mean, value.stderr / sqrt(longer), unmet / longer)


def _per_loss_day(place: PlaceIndices, index: str) -> float | None:
    """What a loss day adds to an index: as much as those of the run did, or if it had none, a bad day's worth."""
    if index in ("lole", "loss_days"):
        return 1.0
    if index not in ("eue", *UNMET_LOSS_DAY):
        return None
    if place[index].mean and place.loss_days.mean:
        return float(place[index].mean / place.loss_days.mean)
    return UNMET_LOSS_DAY.get(index, 0.0)


def judged_value(place: PlaceIndices, index: str, season: str | None = None) -> Estimate:
    """An index of a place, in a season or in the whole year."""
    return place[index] if season is None else place.by_season[season][index]


def judged_interval(
    results: RunRecord, place: PlaceIndices, index: str, season: str | None = None, longer: float = 1.0
) -> tuple[float, float]:
    """The 95% interval that a verdict goes by, or that a run would give if it were so many times `longer`."""
    return _bounds(judged_value(place, index, season), results, _per_loss_day(place, index), longer)


def findings(results: RunRecord, index: str, limit: float, season: str | None = None) -> dict[str, Any]:
    """Whether the `pool` and each of the `areas` keep an index within a limit for the study's whole period."""

    def finding(place: PlaceIndices) -> Finding:
        low, high = judged_interval(results, place, index, season)
        if high <= limit * (1 + 1e-9):
            return "met"
        return "missed" if low > limit else "open"

    return {"pool": finding(results.pool), "areas": {name: finding(area) for name, area in results.areas.items()}}


def judge(results: RunRecord, criterion_days: float | None = None) -> Verdict | None:
    """By the study's criterion, or another in days a year. None unless the study spans whole years."""
    if not (years_spanned := results.study.period.whole_years):
        return None
    criterion = criterion_days or results.study.settings["reporting"]["lole_criterion_days"]
    index = criterion_index(results)
    return Verdict(index=index, criterion_days=criterion, **findings(results, index, criterion * years_spanned))


def _judge_seasons(results: RunRecord) -> Iterator[CriterionVerdict]:
    years_spanned = results.study.period.whole_years
    for season in results.study.settings["seasons"] if years_spanned and results.pool.by_season else ():
        limits = {criterion_index(results): season["lole_criterion_days"], "hlole": season["hlole_hours"]}
        for index, limit in limits.items():
            if limit is not None:
                found = findings(results, index, limit * years_spanned, season["name"])
                yield CriterionVerdict(index=index, limit=limit, season=season["name"], **found)


def judge_criteria(results: RunRecord) -> list[CriterionVerdict]:
    """By each of the study's further criteria, if it spans whole years. A share of years needs just one."""
    limits, years_spanned = results.study.settings["criteria"], results.study.period.whole_years
    scales = {"hlole": years_spanned, "eue_ppm": min(years_spanned, 1)}
    scales |= dict.fromkeys(("long_event_share", "deep_event_share"), int(years_spanned == 1))
    yearly = [
        CriterionVerdict(index=index, limit=limit, **findings(results, index, limit * scale))
        for index, scale in scales.items()
        if scale and (limit := limits["hlole_hours" if index == "hlole" else index]) is not None
    ]
    return [*yearly, *_judge_seasons(results)]

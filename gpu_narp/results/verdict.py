"""Whether a system meets its criterion, and whether the run is evidence enough to say."""

from math import inf

from gpu_narp.results.estimate import Estimate, bounds_of_sum
from gpu_narp.results.records import Finding, RunRecord, Verdict

HOURS_PER_DAY = 24
TELLING_LOSS_DAYS = 30  # seen in an area, before its own ratio of HLOLE to LOLE counts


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


def _bounds(days: Estimate, results: RunRecord) -> tuple[float, float]:
    """The 95% interval, allowing for a cluster of loss days that the run has not met yet."""
    study = results.study
    if study.weather_years > 1 and results.weather_years is None:  # drawn at random, so a whole year may be unmet
        return bounds_of_sum(days.mean, days.stderr, study.period.hours / HOURS_PER_DAY / results.years)
    if results.years < study.weather_years:
        return 0.0, inf
    if not study.cluster_days:  # nothing is left to chance
        return days.mean, days.mean
    weights = [each.weight / each.years for each in results.weather_years or ()] or [1 / results.years]
    return bounds_of_sum(days.mean, days.stderr, study.cluster_days * max(weights))


def _finding(days: Estimate, results: RunRecord, most_days: float) -> Finding:
    low, high = _bounds(days, results)
    if high <= most_days * (1 + 1e-9):
        return "met"
    return "missed" if low > most_days else "open"


def judge(results: RunRecord, criterion_days: float | None = None) -> Verdict | None:
    """By the study's criterion, or another in days a year. None unless the study spans whole years."""
    if not (years_spanned := results.study.period.whole_years):
        return None
    criterion = criterion_days or results.study.settings["reporting"]["lole_criterion_days"]
    index = criterion_index(results)
    *areas, (_, pool) = (
        (name, _finding(place[index], results, criterion * years_spanned)) for name, place in results.places()
    )
    return Verdict(index=index, criterion_days=criterion, pool=pool, areas=dict(areas))

"""The verdicts as one table. Where a verdict is open, a row says why, and how many years would settle it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import ceil, floor, log10

from gpu_narp.errors import in_a_row
from gpu_narp.indices import INDICES
from gpu_narp.results.estimate import Estimate, IndexEstimate, Record
from gpu_narp.results.places import PlaceIndices
from gpu_narp.results.readable import riskiest_first
from gpu_narp.results.records import CriterionVerdict, Finding, RunRecord
from gpu_narp.results.verdict import judge, judged_interval, judged_value
from gpu_narp.results.wording import criterion_name

MAX_AREAS_NAMED = 8
MAX_YEARS_ADVISED, GROWTH = 1e7, 1.15
DAYS_JUDGED = {"lole": "LOLE (days with a loss in the peak hour)", "loss_days": "loss days (a loss in any hour)"}
FINDINGS = {"met": "Met", "missed": "Missed", "open": "Too early to tell"}


class VerdictRow(Record):
    """One criterion."""

    criterion: str
    """In words."""
    finding: Finding
    """Missed if the pool or any area misses it, and met only if all meet it."""
    pool: Finding
    """For the pool alone."""
    value: Estimate
    """The pool's figure."""
    interval: tuple[float, float] | None
    """The 95% interval that it is judged by. None until every weather year has been simulated."""
    missed_in: str
    """The areas that miss it, in words. Empty if none does."""
    doubt: str
    """For whom it is too early to tell, why, and how many years would do. Empty if it is for none."""
    sentence: str
    """All that in words."""

    @property
    def words(self) -> str:
        """The finding, as a table shows it."""
        is_only_in_areas = self.pool == "met" and self.finding != "met"
        return FINDINGS[self.finding] + ", though the pool meets it" * is_only_in_areas

    @property
    def figure(self) -> str:
        """The pool's figure with its interval, which has as many digits as it supports."""
        if self.interval is None or self.interval[0] == self.interval[1]:
            return str(self.value)
        decimals = max(1 - floor(log10(self.interval[1] - self.interval[0])), 0)
        mean, low, high = (f"{own:,.{decimals}f}" for own in (self.value.mean, *self.interval))
        return f"{mean} {self.value.unit} ({low} to {high})"


def _rounded_up(years: float) -> int:
    step = 10 ** max(floor(log10(years)) - 1, 0)
    return int(ceil(years / step) * step)


def _years_to_tell(results: RunRecord, place: PlaceIndices, verdict: CriterionVerdict, limit: float) -> int | None:
    """If the estimate stays as it is. None if no run of a sensible length would do."""
    longer = GROWTH
    while longer * results.years < MAX_YEARS_ADVISED:
        low, high = judged_interval(results, place, verdict.index, verdict.season, longer)
        if not low <= limit < high:
            return _rounded_up(longer * results.years)
        longer *= GROWTH
    return None


def _why_open(results: RunRecord, value: Estimate, limit: float) -> str:
    study = results.study
    if IndexEstimate(mean=value.mean, stderr=value.stderr).interval[1] >= limit:
        return "the estimate is within its error of the limit"
    if study.weather_years > 1 and results.weather_years is None:
        return "weather years were drawn at random, so a bad one may have been missed"
    days = round(study.cluster_days)
    spell = f"one bad spell can bring {days} loss days" if days > 1 else "a single bad day would move it"
    return f"the estimate is below the limit, but {spell}, and {results.years:,} years may have missed it"


def _in_words(results: RunRecord, areas: Sequence[str], has_pool: bool = False) -> str:
    if len(areas) == len(results.areas):
        return "the pool and every area" if has_pool else "every area"
    if len(areas) > MAX_AREAS_NAMED:
        areas = [name for name, _ in riskiest_first(results) if name in areas]
    return in_a_row([*["the pool"] * has_pool, *areas], MAX_AREAS_NAMED + has_pool)


def _doubts(results: RunRecord, verdict: CriterionVerdict, limit: float) -> Iterator[str]:
    if results.years < results.study.weather_years and results.weather_years:
        weather_years = results.study.weather_years
        simulated = f"Only {results.years:,} of the {weather_years:,} weather years have been simulated."
        yield f"{simulated} Give at least {2 * weather_years:,} years."
        return
    unsure: dict[str | None, PlaceIndices] = {None: results.pool} if verdict.pool == "open" else {}
    if len(results.areas) > 1:
        unsure |= {name: results.areas[name] for name, finding in verdict.areas.items() if finding == "open"}
    by_reason = defaultdict[str, list[str | None]](list)
    for name, place in unsure.items():
        by_reason[_why_open(results, judged_value(place, verdict.index, verdict.season), limit)].append(name)
    for reason, names in by_reason.items():
        needed = [_years_to_tell(results, unsure[name], verdict, limit) for name in names]
        advice = (
            "It is too close to call." if None in needed else f"About {max(filter(None, needed)):,} years would do."
        )
        who = _in_words(results, [name for name in names if name is not None], None in names)
        yield f"It is too early to tell for {who}: {reason}. {advice}"


def _row(results: RunRecord, verdict: CriterionVerdict, criterion: str) -> VerdictRow:
    is_yearly_sum = verdict.index in ("lole", "loss_days", "hlole")
    limit = verdict.limit * (results.study.period.whole_years if is_yearly_sum else 1)
    scale, value = 1 if verdict.index in INDICES else 100, judged_value(results.pool, verdict.index, verdict.season)
    value = value if verdict.index in INDICES else value.scaled(scale, "%")
    low, high = judged_interval(results, results.pool, verdict.index, verdict.season)
    missed = [name for name, own in verdict.areas.items() if own == "missed" and len(results.areas) > 1]
    missed_in, doubt = _in_words(results, missed) if missed else "", " ".join(_doubts(results, verdict, limit))
    of_pool = {
        "met": "The pool meets",
        "missed": "The pool does not meet",
        "open": "This run is too short to tell whether the pool meets",
    }
    found = {verdict.pool, *verdict.areas.values()}
    of_areas = (
        f"It is missed in {missed_in}."
        if missed
        else "Every area meets it." * (found == {"met"} and len(results.areas) > 1)
    )
    return VerdictRow(
        criterion=criterion[:1].upper() + criterion[1:],
        finding="missed" if "missed" in found else "open" if "open" in found else "met",
        pool=verdict.pool,
        value=value,
        interval=(scale * low, scale * high) if high < float("inf") else None,
        missed_in=missed_in,
        doubt=doubt,
        sentence=" ".join(
            filter(None, [f"{of_pool[verdict.pool]} the criterion of {criterion}, with {value}.", of_areas, doubt])
        ),
    )


def all_verdicts(results: RunRecord, criterion_days: float | None = None) -> list[CriterionVerdict]:
    """That on days with a loss, by the study's criterion or another, and then the further ones."""
    if (main := judge(results, criterion_days)) is None:
        return []
    return [
        CriterionVerdict(index=main.index, limit=main.criterion_days, pool=main.pool, areas=main.areas),
        *results.criteria,
    ]


def verdict_rows(results: RunRecord, criterion_days: float | None = None) -> list[VerdictRow]:
    """A row for each of those. A study that does not span whole years has none."""
    if not (verdicts := all_verdicts(results, criterion_days)):
        return []
    (main, *further), years = verdicts, results.study.period.whole_years
    days = f"{main.limit:g} days a year, judged by {DAYS_JUDGED[main.index]}" + f" over the study's {years} years" * (
        years > 1
    )
    return [_row(results, main, days), *(_row(results, own, criterion_name(results, own)) for own in further)]

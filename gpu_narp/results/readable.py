"""Results as tables for people to read. The first row of each is its header."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from gpu_narp.indices import CHOICES, HEADLINES, INDICES, Index, in_reading_order
from gpu_narp.layout import TableRows
from gpu_narp.results.places import PlaceIndices, SeasonIndices
from gpu_narp.results.records import RunRecord
from gpu_narp.results.verdict import criterion_index
from gpu_narp.study.seasons import MONTH_NAMES
from gpu_narp.study.system import ENERGY_LIMITED_TABLES


def headline_indices(results: RunRecord) -> list[Index]:
    """The indices that lead a report of these results."""
    shows_days = results.study.has_durations or criterion_index(results) == "loss_days"
    names = [*HEADLINES, "loss_days"] if shows_days else HEADLINES
    return [index for index in in_reading_order(names) if getattr(results.pool, index.name) is not None]


def headline(results: RunRecord) -> TableRows:
    """The headline indices of each area and the pool."""
    shown = headline_indices(results)
    yield ("Area", *(results.study.period.heading(index.name) for index in shown))
    for name, place in results.places():
        yield (name, *(place[index.name] for index in shown))


def riskiest_first(results: RunRecord) -> list[tuple[str, PlaceIndices]]:
    """The areas, by their EUE, or in a run of daily peaks by their LOLE."""
    index = headline_indices(results)[-1].name
    return sorted(results.areas.items(), key=lambda pair: -pair[1][index].mean)


def ranked_areas(results: RunRecord) -> TableRows:
    """The headline indices of each area and its verdict, riskiest first."""
    shown, verdict = [index.name for index in headline_indices(results)], results.verdict
    yield "Area", *map(results.study.period.heading, shown), *(["Criterion"] if verdict else [])
    for name, area in riskiest_first(results):
        yield name, *(area[index] for index in shown), *([verdict.areas[name]] if verdict else [])


def by_cause(results: RunRecord, name: str, place: PlaceIndices) -> TableRows:
    """The headline indices of a place for each cause, and at each level of the forecast."""
    shown = [index.name for index in headline_indices(results) if index.has_causes]
    yield name, *map(results.study.period.heading, shown)
    for what, own in (*place.by_cause.items(), *((f"load at z = {level.z:+g}", level) for level in place.by_level)):
        yield what, *(own[index] for index in shown)


def _span_rows(results: RunRecord, what: str, spans: Mapping[str, SeasonIndices]) -> TableRows:
    shown = [index.name for index in in_reading_order(CHOICES) if getattr(results.pool, index.name) is not None]
    yield what, *map(results.study.period.heading, shown)
    yield from ((name, *(own[index] for index in shown)) for name, own in spans.items())


def _months_in_words(months: Sequence[int]) -> str:
    names = [MONTH_NAMES[month - 1][:3] for month in months]
    follow_on = all(later == earlier % 12 + 1 for earlier, later in pairwise(months))
    return f"{names[0]}–{names[-1]}" if follow_on and len(months) > 1 else ", ".join(names)


def by_season(results: RunRecord, place: PlaceIndices) -> TableRows:
    """The indices of a place in each season."""
    seasons = {f"{name} ({_months_in_words(own.months)})": own for name, own in place.by_season.items()}
    return _span_rows(results, "Season", seasons)


def by_month(results: RunRecord, place: PlaceIndices, has_all: bool = False) -> TableRows:
    """The indices of a place in each month in which it loses load, or in all."""
    months = zip(MONTH_NAMES, place.by_month, strict=False)
    return _span_rows(results, "Month", {name: own for name, own in months if has_all or (own.hlole or own.lole).mean})


def binding_ties(results: RunRecord) -> TableRows:
    """Each direction of a tie that is ever at its limit while load is lost, most often first."""
    ways = [
        (name, *ends, float(f"{hours:.3g}"))
        for name, tie in results.study.ties.items()
        for ends, hours in zip(
            [(tie.from_area, tie.to_area), (tie.to_area, tie.from_area)], tie.binding_hours, strict=True
        )
        if hours
    ]
    yield "Tie", "From", "To", f"At its limit, {results.study.period.unit('hlole')}"
    yield from sorted(ways, key=lambda way: -way[-1])


def binding_flow_limits(results: RunRecord) -> TableRows:
    """Each flow limit that ever binds while load is lost, most often first."""
    limits = results.study.flow_limits.items()
    rows = [(name, float(f"{limit.binding_hours:.3g}")) for name, limit in limits if limit.binding_hours]
    yield "Flow limit", f"Binds, {results.study.period.unit('hlole')}"
    yield from sorted(rows, key=lambda row: -row[-1])


def riskiest_weather(results: RunRecord, most: int | None = None) -> TableRows:
    """The pool's headline indices in the weather years that hold most of its risk."""
    shown, period = [index.name for index in headline_indices(results)], results.study.period
    ranked = sorted(results.weather_years or (), key=lambda each: -each.share_of_risk[shown[-1]])
    yield "Weather year", "Weight", *map(period.heading, shown), f"Share of {INDICES[shown[-1]].label}"
    for each in ranked[:most]:
        share = each.share_of_risk[shown[-1]]
        yield each.name, f"{each.weight:.1%}", *(each.pool[name] for name in shown), f"{share:.1%}"


def use_rows(results: RunRecord) -> TableRows:
    """What each store, hydro plant and demand response gave, most first."""
    per = results.study.period.per
    uses = [pair for table in ENERGY_LIMITED_TABLES for pair in getattr(results, table).items()]
    yield "Resource", f"Calls{per}", f"Hours{per}", f"Energy given, MWh{per}"
    for name, use in sorted(uses, key=lambda pair: -pair[1].energy.mean):
        yield name, use.calls, use.hours, use.energy


def percentile_rows(place: PlaceIndices) -> TableRows:
    """The percentiles of a place's years and events."""
    labels = {"annual_eue": "EUE of a year", "event_duration": "Length of an event", "event_depth": "Depth of an event"}
    yield "Percentile", "Median", "95th", "99th"
    for name, own in place.percentiles.items():
        yield f"{labels[name]}, {own.unit}", *(float(f"{value:.3g}") for value in (own.median, own.p95, own.p99))


def worst_events(results: RunRecord) -> TableRows:
    """The pool's, worst first."""
    has_levels = bool(results.pool.by_level)
    yield "Year", "Start", "Length, h", "Depth, MW", "Energy, MWh", "Cause", *["Forecast error, z"] * has_levels
    for event in results.events.worst if results.events else ():
        yield (
            event.year,
            event.start,
            event.duration_hours,
            round(event.peak_mw, 1),
            round(event.energy_mwh, 1),
            event.cause,
            *[event.z] * has_levels,
        )

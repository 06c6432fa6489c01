"""Results as tidy tables. The first row of each is its header."""

from collections.abc import Callable

from gpu_narp.indices import CHOICES, bin_width
from gpu_narp.layout import TableRows
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.places import IndicesByCause, Percentiles, with_pool
from gpu_narp.results.records import Event, KindSummary, Overview, RunRecord
from gpu_narp.results.verdict import judged_value
from gpu_narp.results.verdict_table import all_verdicts
from gpu_narp.study.system import ENERGY_LIMITED_TABLES


def _estimates(indices: IndicesByCause) -> TableRows:
    for cause, group in (("all", indices), *indices.by_cause.items()):
        for name, value in group:
            if isinstance(value, Estimate):
                yield cause, name, value.mean, value.stderr, value.unit


def _indices(results: RunRecord) -> TableRows:
    yield "area", "cause", "index", "mean", "stderr", "unit"
    for name, place in results.places():
        yield from ((name, *row) for row in _estimates(place))


def _levels(results: RunRecord) -> TableRows:
    yield "area", "z", "weight", "cause", "index", "mean", "stderr", "unit"
    for name, place in results.places():
        for level in place.by_level:
            yield from ((name, level.z, level.weight, *row) for row in _estimates(level))


def bin_starts(results: RunRecord, index: str) -> list[float]:
    """Where each bin of an index's distribution starts."""
    width = bin_width(index, results.study.settings["reporting"]["eue_histogram_max_mwh"])
    return [number * width for number in range(len(results.pool.distributions[index]))]


def _distributions(results: RunRecord) -> TableRows:
    yield "area", "index", "bin_start", "probability"
    for name, place in results.places():
        for index, shares in place.distributions.items():
            yield from ((name, index, *pair) for pair in zip(bin_starts(results, index), shares, strict=True))


def _risk(results: RunRecord) -> TableRows:
    yield "month", "hour", "hlole", "eue"
    hlole, eue = results.risk.hlole_by_month_and_hour, results.risk.eue_by_month_and_hour
    for month in range(12):
        yield from ((month + 1, hour, hlole[month][hour], eue[month][hour]) for hour in range(24))


def _area_risk(results: RunRecord) -> TableRows:
    yield "area", "month", "hour", "hlole", "eue"
    for name, risk in results.risk.areas.items():
        for month, (hlole, eue) in enumerate(
            zip(risk.hlole_by_month_and_hour, risk.eue_by_month_and_hour, strict=True)
        ):
            yield from ((name, month + 1, hour, hlole[hour], eue[hour]) for hour in range(24) if hlole[hour])


def _by_month(results: RunRecord) -> TableRows:
    yield "area", "month", *CHOICES
    for name, place in results.places():
        yield from ((name, *own.months, *(getattr(own, index) for index in CHOICES)) for own in place.by_month)


def _by_season(results: RunRecord) -> TableRows:
    yield "area", "season", *CHOICES
    for name, place in results.places():
        yield from (
            (name, season, *(getattr(own, index) for index in CHOICES)) for season, own in place.by_season.items()
        )


def _percentiles(results: RunRecord) -> TableRows:
    yield "area", "quantity", *Percentiles.model_fields
    for name, place in results.places():
        yield from ((name, quantity, *dict(own).values()) for quantity, own in place.percentiles.items())


def _worst_events(results: RunRecord) -> TableRows:
    yield tuple(Event.model_fields)
    yield from (tuple(dict(event).values()) for event in (results.events.worst if results.events else ()))


def _criteria(results: RunRecord) -> TableRows:
    yield "area", "index", "mean", "stderr", "unit", "limit", "verdict", "season"
    for criterion in all_verdicts(results):
        for (name, place), finding in zip(results.places(), [*criterion.areas.values(), criterion.pool], strict=True):
            value = judged_value(place, criterion.index, criterion.season)
            yield (
                name,
                criterion.index,
                value.mean,
                value.stderr,
                value.unit,
                criterion.limit,
                finding,
                criterion.season,
            )


def _fleet(results: RunRecord) -> TableRows:
    yield "kind", *KindSummary.model_fields
    yield from ((kind, *dict(own).values()) for kind, own in results.study.fleet.items())


def _uses(results: RunRecord) -> TableRows:
    yield "name", "table", "calls", "hours", "energy_mwh"
    for table in ENERGY_LIMITED_TABLES:
        yield from ((name, table, use.calls, use.hours, use.energy) for name, use in getattr(results, table).items())


def _ties(results: RunRecord) -> TableRows:
    yield "tie", "from_area", "to_area", "forward_mw", "reverse_mw", "forward_binding_hours", "reverse_binding_hours"
    for name, tie in results.study.ties.items():
        yield name, tie.from_area, tie.to_area, tie.forward_mw, tie.reverse_mw, *tie.binding_hours


def _flow_limits(results: RunRecord) -> TableRows:
    yield "flow_limit", "limit_mw", "binding_hours"
    yield from ((name, limit.limit_mw, limit.binding_hours) for name, limit in results.study.flow_limits.items())


def maintenance_rows(study: Overview) -> TableRows:
    """A row for each planned outage."""
    yield "unit", "area", "capacity_mw", "first_week", "last_week", "is_fixed"
    yield from (tuple(value for _, value in outage) for outage in study.maintenance)


def _convergence(results: RunRecord) -> TableRows:
    yield "years", "mean", "stderr"
    yield from results.convergence.trace


def _years(results: RunRecord) -> TableRows:
    annual = results.annual or {}
    names = [name for name, _ in results.places()]
    yield "year", "area", *annual
    for year, by_index in enumerate(zip(*annual.values(), strict=True), 1):
        yield from ((year, *row) for row in zip(names, *by_index, strict=True))


def _weather_years(results: RunRecord) -> TableRows:
    yield "weather_year", "weight", "years", "area", "index", "mean", "stderr", "unit", "share_of_risk"
    whole = dict(results.places())
    simulated_weight = sum(each.weight for each in results.weather_years or ())
    for each in results.weather_years or ():
        for place, own in with_pool(each.areas, each.pool):
            for name, value in own.items():
                share = each.weight * value.mean / (simulated_weight * whole[place][name].mean or 1)
                yield each.name, each.weight, each.years, place, name, value.mean, value.stderr, value.unit, share


def _solved_hours(results: RunRecord) -> TableRows:
    yield "year", "step", "z", "element", "quantity", "value"
    for hour in results.solved_hours or ():
        for group, names in (("areas", results.study.areas), ("ties", results.study.ties)):
            for quantity, values in hour[group].items():
                for name, value in zip(names, values, strict=True):
                    yield hour["year"], hour["step"], hour["z"], name, quantity, value


TABLES: dict[str, Callable[[RunRecord], TableRows]] = {
    "indices": _indices,
    "levels": _levels,
    "distributions": _distributions,
    "risk": _risk,
    "area_risk": _area_risk,
    "months": _by_month,
    "seasons": _by_season,
    "percentiles": _percentiles,
    "worst_events": _worst_events,
    "criteria": _criteria,
    "fleet": _fleet,
    "energy_given": _uses,
    "binding_ties": _ties,
    "binding_flow_limits": _flow_limits,
    "maintenance_schedule": lambda results: maintenance_rows(results.study),
    "convergence": _convergence,
    "years": _years,
    "weather_years": _weather_years,
    "solved_hours": _solved_hours,
}

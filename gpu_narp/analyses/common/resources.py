"""The resources whose capacity credit is wanted: their size, the study without them, and where their worth is felt."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any, TypeAlias, TypeVar

import numpy as np

from gpu_narp.analyses.common.variants import keeping_its_length, named
from gpu_narp.errors import log, refusal, suggest
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.overview import pool_peak_mw
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import DemandResponse, HydroPlant, Store, Study, Tie, Unit
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import fold
from gpu_narp.study.kinds import NO_KIND, installed_mw, kind_of
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.part import Part
from gpu_narp.study.resolved import carrying_nothing

Resource: TypeAlias = Unit | Store | HydroPlant | DemandResponse | Tie
P = TypeVar("P", bound=Part)

PREFIXES = {"unit": "units", "store": "stores", "hydro": "hydro_plants", "demand": "demand_response", "tie": "ties"}


def resources_of_kind(study: Study, kind: str) -> list[Resource]:
    """In any case or spacing. Failing that, those of the table of that name. Raises InputError if there is none."""
    every: list[Resource] = [part for table in PREFIXES.values() for part in getattr(study, table)]
    of_table = [part for part in every if fold(NO_KIND[type(part)]) == fold(str(kind))]
    if not (found := [part for part in every if fold(kind_of(part)) == fold(str(kind))] or of_table):
        raise refusal(f"no resource is of kind '{kind}'", suggest(str(kind), map(kind_of, every)), field="kind")
    return found


def spelt_kind(study: Study, kind: str) -> str:
    """A kind as the study spells it. Raises InputError if there is no resource of it."""
    first = resources_of_kind(study, kind)[0]
    return kind_of(first) if fold(kind_of(first)) == fold(str(kind)) else NO_KIND[type(first)]


def find_resource(study: Study, name: str) -> Resource:
    """The resource of this name, which may have a prefix such as "tie:". Raises InputError if there is none."""
    every = [(prefix, part) for prefix, table in PREFIXES.items() for part in getattr(study, table)]
    found = [(prefix, part) for prefix, part in every if fold(part.name) == fold(name)]
    found = found or [(prefix, part) for prefix, part in every if fold(f"{prefix}:{part.name}") == fold(name)]
    if not found:
        raise refusal(f"unknown resource '{name}'", suggest(name, (part.name for _, part in every)), field="resource")
    resource: Resource = found[0][1]
    if len(found) > 1:
        resource = [part for prefix, part in found if prefix != "tie"][-1]
        choices = " or ".join(f"{prefix}:{part.name}" for prefix, part in found)
        log.warning("'%s' is taken to be the %s. To choose, write %s.", name, type(resource).__name__, choices)
    return resource


def nameplates_mw(study: Study, resources: Sequence[Resource]) -> list[float]:
    """The installed capacity of each. No tie can usefully carry more than the pool's peak."""
    peak_mw = pool_peak_mw(study)
    return [min(_max_mw(each), peak_mw) if isinstance(each, Tie) else _max_mw(each) for each in resources]


def supply_mw(study: Study, area: str | None = None) -> float:
    """The nameplates of the units, hydro plants, stores and demand response of an area, or of all."""
    return sum(installed_mw(part) for part in (*study.units, *study.energy_limited) if area in (None, part.area)) + 0.0


def _max_mw(resource: Resource) -> float:
    if isinstance(resource, Tie):
        return max(float(limit.max()) for limit in limits_kw(tie_states(resource)[0])) / 1000
    return installed_mw(resource)


def _idle(resource: Unit | Tie) -> Unit | Tie:
    if isinstance(resource, Unit):
        return resource.replace(capacity_mw=0.0, seasonal_capacity_mw=None, capacity_profile=None)
    return carrying_nothing(resource)


def without(study: Study, resources: Sequence[Resource]) -> Study:
    """Units and ties stay with no capacity, so that whatever refers to them still can."""
    gone = {id(resource) for resource in resources}
    return keeping_its_length(study).replace(
        units=[_idle(unit) if id(unit) in gone else unit for unit in study.units],
        ties=[_idle(tie) if id(tie) in gone else tie for tie in study.ties],
        stores=[store for store in study.stores if id(store) not in gone],
        hydro_plants=[plant for plant in study.hydro_plants if id(plant) not in gone],
        demand_response=[response for response in study.demand_response if id(response) not in gone],
    )


def scaled_part(part: P, factor: float) -> P:
    """With all its power and energy multiplied by a factor."""

    def times(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(times, value))
        if isinstance(value, Part):
            return scaled_part(value, factor)
        return None if value is None else np.minimum(value * factor, MAX_MW)

    sizes = [
        name for name, field in declarations(type(part)).items() if field.unit in ("MW", "MWh") or name == "states"
    ]
    return part.replace(**{name: times(getattr(part, name)) for name in sizes})


def resized(study: Study, factor_of: Mapping[int, float]) -> Study:
    """All the power and energy of some resources, given by their `id`, is multiplied by a factor, which may be 0."""

    def own(part: Resource) -> Resource:
        return scaled_part(part, factor_of[id(part)]) if factor_of.get(id(part), 1) not in (0, 1) else part

    changed = study.replace(**{table: list(map(own, getattr(study, table))) for table in PREFIXES.values()})
    gone = [part for table in PREFIXES.values() for part in getattr(changed, table) if factor_of.get(id(part)) == 0]
    return without(changed, gone) if gone else changed


def scaled(study: Study, resources: Sequence[Resource], factor: float) -> Study:
    """The same, with one factor."""
    return resized(study, dict.fromkeys(map(id, resources), factor))


def chosen_shares(study: Study, at: str | Mapping[str, float]) -> dict[str, float]:
    """The share of each area, from one area's name or from weights by name."""
    given = at if isinstance(at, Mapping) else {at: 1.0}
    weights = {named(name, study.areas, "area").name: weight for name, weight in given.items()}
    if not all(isfinite(weight) and weight >= 0 for weight in weights.values()) or not sum(weights.values()):
        raise refusal("the weights of the areas must be 0 or more, and not all 0", "Give them like A=2", field="at")
    return {name: weight / sum(weights.values()) for name, weight in weights.items() if weight}


def shares_by_need(study: Study, resources: Sequence[Resource], absent: Accumulator) -> dict[str, float]:
    """Each resource counts in its own area if that loses load without it, and else in all by their EUE."""
    eue = {area.name: absent.sample("eue", at).mean for at, area in enumerate(study.areas)}
    sizes = nameplates_mw(study, resources)
    shares: dict[str, float] = defaultdict(float)
    for resource, size in zip(resources, sizes, strict=True):
        needs = {resource.area: 1.0} if not isinstance(resource, Tie) and eue[resource.area] else eue
        for name in (name for name in needs if needs[name] and size):
            shares[name] += size / sum(sizes) * needs[name] / sum(needs.values())
    return dict(shares)

"""Finds the parts of a study by name, and makes the variants that analyses compare."""

from collections.abc import Container, Iterable, Mapping
from typing import Any

import numpy as np

from gpu_narp.errors import refusal, suggest
from gpu_narp.prepare.maintenance.by_area import Schedule, schedule_name
from gpu_narp.prepare.maintenance.coordination import plan_maintenance
from gpu_narp.study import CommonCause, PlannedOutage, Store, Study, Tie, Unit
from gpu_narp.study.fields import fold
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.removal import removed

MAX_AREAS_NAMED = 6


def named(name: str, parts: Iterable[Any], kind: str) -> Any:
    """The part of this name, in any case or spacing. Raises InputError if there is none."""
    name, by_name = str(name), {fold(part.name): part for part in parts}
    if fold(name) not in by_name:
        raise refusal(f"unknown {kind} '{name}'", suggest(name, (part.name for part in by_name.values())), field=kind)
    return by_name[fold(name)]


def place_of(study: Study, area: str | None) -> int:
    """The column of an area, or of the pool, in yearly values."""
    return -1 if area is None else [each.name for each in study.areas].index(named(area, study.areas, "area").name)


def with_fixed_weeks(study: Study, schedule: Schedule, names: Container[str]) -> Study:
    """The named units and stores get their weeks in a schedule as fixed dates."""

    def fixed(part: Unit | Store, name: str) -> Unit | Store:
        if name not in names:
            return part
        outages = [PlannedOutage(weeks=outage.weeks, start_week=outage.start + 1) for outage in schedule[name]]
        return part.replace(maintenance=outages)

    return study.replace(
        units=[fixed(unit, unit.name) for unit in study.units],
        stores=[fixed(store, schedule_name(store)) for store in study.stores],
    )


def keeping_its_maintenance(study: Study) -> Study:
    """The same system, whose variants cannot move an outage. Rescheduling would blur what a change itself does."""
    schedule = plan_maintenance(study)
    return with_fixed_weeks(study, schedule, schedule).with_settings(coordination=None) if schedule else study


def keeping_its_length(study: Study) -> Study:
    """The same system, whose year keeps its length even if the part that holds its only series is dropped."""
    first, *others = study.areas
    return study.replace(areas=[first.replace(load_mw=np.broadcast_to(first.load_mw, study.shape)), *others])


def causes_without_ties(study: Study) -> list[CommonCause]:
    """Its common causes as they bear on units alone."""
    return [cause.replace(ties=()) for cause in study.common_causes if cause.units]


def shares_by_peak(study: Study, area: str | None) -> dict[str, float]:
    """Where added capacity goes: all to one area, or to each in proportion to its peak."""
    if area is not None:
        return {named(area, study.areas, "area").name: 1.0}
    total = sum(each.peak_mw for each in study.areas)
    return {each.name: each.peak_mw / total if total else 1 / len(study.areas) for each in study.areas}


def in_words(shares: Mapping[str, float]) -> str:
    """The areas that get a share, from the largest down.

    >>> in_words({"North": 0.25, "South": 0.75, "West": 0.0})
    'South (75%), North (25%)'
    """
    ranked = sorted((name for name in shares if shares[name]), key=lambda name: -shares[name])
    names = [f"{name} ({shares[name]:.0%})" if len(ranked) > 1 else name for name in ranked[:MAX_AREAS_NAMED]]
    return ", ".join(names) + (f" and {len(ranked) - len(names):,} other areas" if len(ranked) > len(names) else "")


def with_firm_capacity(study: Study, megawatts: float, shares: Mapping[str, float]) -> Study:
    """Capacity that never fails. A negative amount is added load."""
    if megawatts < 0:
        areas = [area.replace(load_mw=area.load_mw - megawatts * shares.get(area.name, 0)) for area in study.areas]
        return study.replace(areas=areas)
    added = [Unit(name=f"<firm in {area}>", area=area, capacity_mw=megawatts * share) for area, share in shares.items()]
    return study.replace(units=[*study.units, *added])


def with_tie_limits(study: Study, tie: Tie, scale: Iterable[float] = (1, 1), add_mw: Iterable[float] = (0, 0)) -> Study:
    """Change a tie's forward and reverse limits in every state that is not open."""

    def changed(link: Any) -> Any:
        limits = (link.forward_mw, link.forward_mw if link.reverse_mw is None else link.reverse_mw)
        forward, reverse = (
            MAX_MW if limit is None else np.minimum(limit * factor + extra, MAX_MW)
            for limit, factor, extra in zip(limits, scale, add_mw, strict=True)
        )
        return link.replace(forward_mw=forward, reverse_mw=reverse)

    states = [state if state.is_open else changed(state) for state in tie.states]
    new = tie.replace(states=states) if states else changed(tie)
    return study.replace(ties=[new if each.name == tie.name else each for each in study.ties])


def without_ties(study: Study) -> Study:
    """Each area stands alone."""
    causes = causes_without_ties(study)
    return keeping_its_length(study).replace(ties=(), interfaces=(), flow_limits=(), deratings=(), common_causes=causes)


def with_unlimited_ties(study: Study) -> Study:
    """Every tie that is closed carries any flow, loses nothing and never fails."""
    ties = [
        Tie(name=tie.name, from_area=tie.from_area, to_area=tie.to_area) for tie in study.ties if not tie.normally_open
    ]
    alone = without_ties(study)
    return alone.replace(ties=ties, areas=[area.replace(net_flow_limit_mw=None) for area in alone.areas])


def area_alone(study: Study, name: str) -> Study:
    """A study of one area, with the resources that stand in it."""
    elsewhere = [part for part in (*study.units, *study.energy_limited) if part.area != name]
    rest, area = removed(without_ties(study), elsewhere), named(name, study.areas, "area")
    return rest.replace(
        areas=[area.replace(load_mw=np.broadcast_to(area.load_mw, study.shape))],
        units=[unit.replace(owners_pct=None) if unit.owners_pct else unit for unit in rest.units],
        contracts=(),
        settings=rest.settings.replace(convergence=rest.settings.convergence.replace(area=None)),
    )

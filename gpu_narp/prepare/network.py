"""Ties and interfaces as flat arrays, and the order in which DC flow eliminates areas."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cpu_fallback.model import UNLIMITED_KW
from gpu_narp.prepare.calendar import kilowatts
from gpu_narp.prepare.streams import Components, integers, starts_of
from gpu_narp.prepare.walkers import Walkers
from gpu_narp.study import Interface, Study, Tie, TieState
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.limits import MOST_MW

OPEN = TieState(probability=0.0, admittance=0.0, forward_mw=0.0)


def limit_kw(limit_mw: Series | None) -> Array:
    limit = MOST_MW if limit_mw is None else limit_mw
    return np.where(limit < MOST_MW, kilowatts(limit), UNLIMITED_KW)


def limits_kw(link: Tie | TieState | Interface) -> tuple[Array, Array]:
    """Forward and reverse; the reverse limit defaults to the forward one."""
    return limit_kw(link.forward_mw), limit_kw(link.forward_mw if link.reverse_mw is None else link.reverse_mw)


def tie_states(tie: Tie) -> list[TieState]:
    """The states that a tie can take, the normal one first. A limit that varies is given at its highest."""
    if tie.states:
        total = sum(state.probability for state in tie.states)
        states = [state.model_copy(update={"probability": state.probability / total}) for state in tie.states]
        return sorted(
            (state for state in states if state.probability),
            key=lambda state: (state.is_open, -state.probability, -int(sum(limits_kw(state)))),
        )
    forward, reverse = (min(limit / 1000, MOST_MW) for limit in map(np.max, limits_kw(tie)))
    out = float(np.mean(tie.unavailability))
    normal = TieState(probability=1 - out, admittance=tie.admittance, forward_mw=forward, reverse_mw=reverse)
    return [normal, OPEN.model_copy(update={"probability": out})]


def add_two_state(name: str, part: Any, components: Components, walkers: Walkers) -> None:
    """A tie or store that is in state 0, or out in state 1."""
    if part.has_durations and np.any(part.unavailability):
        walkers.add(name, part, components.add_channel(name), [(1, part.unavailability)])
    else:
        tables = components.tables
        components.add_drawn(
            name,
            components.tables_by_rate(part.unavailability, lambda rate: tables.of_states([1, 0], [rate, 1 - rate])),
        )


def _add_tie(tie: Tie, states: list[TieState], components: Components, walkers: Walkers) -> None:
    name = f"tie/{tie.name}"
    chances = [(number, state.probability) for number, state in enumerate(states)][::-1]
    if not tie.states:
        add_two_state(name, tie, components, walkers)
    elif tie.has_durations and len(states) > 1:
        walkers.add(name, tie, components.add_channel(name), chances[:-1])
    else:
        components.add_drawn(name, components.tables.of_states(*zip(*chances, strict=True)))


def _admittances(states: Sequence[TieState], limits: Array) -> Array:
    """The screen lends a transport tie the admittance at which it would fill together with the others."""
    admittance = np.array([0.0 if state.is_open else abs(state.admittance or 0.0) for state in states])
    is_transport = np.array([state.admittance is None and not state.is_open for state in states], bool)
    size = limits.max(axis=1, initial=0)
    is_limited = (size > 0) & (size < UNLIMITED_KW)
    size = np.minimum(size, 10 * size[is_limited].max(initial=1))
    measured = is_limited & (admittance > 0)
    full_angle = np.median(size[measured] / admittance[measured]) if measured.any() else 1000.0
    return np.asarray(np.where(is_transport, size / full_angle, admittance * (size > 0)))


def _elimination(area_count: int, ends: list[tuple[int, int]]) -> dict[str, Any]:
    """Fewest neighbours first, which keeps the links that elimination adds few."""
    neighbours: list[set[int]] = [set() for _ in range(area_count)]
    for first, second in ends:
        neighbours[first].add(second)
        neighbours[second].add(first)
    queue = sorted((len(linked), area) for area, linked in enumerate(neighbours))
    later: dict[int, list[int]] = {}
    while queue:
        degree, area = heapq.heappop(queue)
        if area in later or degree != len(neighbours[area]):
            continue
        later[area] = sorted(neighbours[area])
        for other in later[area]:
            neighbours[other] |= neighbours[area]
            neighbours[other] -= {area, other}
            heapq.heappush(queue, (len(neighbours[other]), other))
    links = [(area, other) for area, others in later.items() for other in others]
    slot = {pair: number for number, link in enumerate(links) for pair in (link, link[::-1])}
    fills = [slot[one, other] for others in later.values() for at, one in enumerate(others) for other in others[:at]]
    return {
        "slot_count": len(links),
        "pivot_area": integers(list(later)),
        "slot_start": starts_of(later.values()),
        "slot_area": integers([other for _, other in links]),
        "fill_slot": integers(fills),
        "tie_slot": integers([slot[pair] for pair in ends]),
    }


def _incidence(area_count: int, ends: list[tuple[int, int]]) -> dict[str, Any]:
    incident: list[list[int]] = [[] for _ in range(area_count)]
    for tie, pair in enumerate(ends):
        for area in pair:
            incident[area].append(tie)
    return {
        "incident_start": starts_of(incident),
        "incident_tie": integers([tie for ties in incident for tie in ties]),
        "most_parallel": integers(
            [max(Counter(sum(ends[tie]) for tie in ties).values(), default=1) for ties in incident]
        ),
    }


def _deratings(study: Study, source_of: Mapping[str, int]) -> dict[str, Any]:
    rules_of: dict[str, list[Any]] = {tie.name: [] for tie in study.ties}
    for rule in sorted(study.deratings, key=lambda rule: len(set(rule.units))):
        rules_of[rule.tie].append(rule)
    rules = [rule for group in rules_of.values() for rule in group]
    return {
        "derating_start": starts_of(rules_of.values()),
        "derating_factor": np.array([(rule.forward_factor, rule.reverse_factor) for rule in rules], float).reshape(
            -1, 2
        ),
        "rule_start": starts_of(rule.units for rule in rules),
        "rule_source": integers([source_of[name] for rule in rules for name in rule.units]),
    }


def _interfaces(study: Study, highest_kw: Array, components: Components) -> dict[str, Any]:
    """Only the interfaces that are tighter than their ties."""
    number_of = {tie.name: number for number, tie in enumerate(study.ties)}
    members, profiles = [], []
    for interface in study.interfaces:
        ties = [study.ties[number_of[name]] for name in interface.ties]
        is_reversed = [tie.from_area == ties[0].to_area or tie.to_area == ties[0].from_area for tie in ties]
        signed = [(number_of[tie.name], -1 if flip else 1) for tie, flip in zip(ties, is_reversed, strict=True)]
        reach = sum(highest_kw[tie, ::sign] for tie, sign in signed)
        limits = limits_kw(interface)
        if (np.array([limit.min() for limit in limits]) < np.minimum(reach, UNLIMITED_KW)).any():
            members.append(signed)
            profiles.append([components.profiles.add(components.calendar.spread(limit)) for limit in limits])
    return {
        "interface_count": len(members),
        "interface_start": starts_of(members),
        "interface_tie": integers([tie for group in members for tie, _ in group]),
        "interface_sign": np.array([sign for group in members for _, sign in group], float),
        "interface_profile": integers(profiles, 2),
    }


def network_fields(
    study: Study, source_of: Mapping[str, int], components: Components, walkers: Walkers
) -> dict[str, Any]:
    area_number = {area.name: number for number, area in enumerate(study.areas)}
    ends = [(area_number[tie.from_area], area_number[tie.to_area]) for tie in study.ties]
    states_of = [tie_states(tie) for tie in study.ties]
    for tie, own_states in zip(study.ties, states_of, strict=True):
        _add_tie(tie, own_states, components, walkers)
    states = [state for own_states in states_of for state in own_states]
    limits = np.array([(0, 0) if state.is_open else limits_kw(state) for state in states], float).reshape(-1, 2)
    starts = starts_of(states_of)[:-1]
    profiles = [
        [components.profiles.add(components.calendar.spread(limit)) if limit.ndim else -1 for limit in limits_kw(tie)]
        for tie in study.ties
    ]
    return {
        "tie_count": len(ends),
        "tie_from": integers([first for first, _ in ends]),
        "tie_to": integers([second for _, second in ends]),
        "tie_is_transport": np.array([tie.is_transport for tie in study.ties], bool),
        "state_start": starts,
        "state_admittance": _admittances(states, limits),
        "state_limit_kw": limits,
        "tie_profile": integers(profiles, 2),
        **_deratings(study, source_of),
        **_interfaces(study, np.maximum.reduceat(limits, starts), components),
        **_incidence(len(study.areas), ends),
        **_elimination(len(study.areas), ends),
    }

"""Ties and interfaces as flat arrays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpu_narp.model.constants import DISCHARGE_COST, UNLIMITED_KW, Chance
from gpu_narp.model.groups import Network
from gpu_narp.prepare.calendar import kilowatts
from gpu_narp.prepare.sequential import SequentialList
from gpu_narp.prepare.streams import Components, integers, starts_of
from gpu_narp.study import Interface, Study, Tie, TieDerating, TieState
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.grid import BASE_MVA
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.outages import Failing

MIN_REACTANCE = 1e-12
COUPLER_STIFFNESS = 1e5  # times the median admittance: enough to take all the flow, and little enough to solve
OPEN = TieState(probability=0.0, admittance=0.0, forward_mw=0.0)


def limit_kw(limit_mw: Series | None) -> Array:
    """A limit in whole kW, or UNLIMITED_KW."""
    limit = MAX_MW if limit_mw is None else limit_mw
    return np.where(limit < MAX_MW, kilowatts(limit), UNLIMITED_KW)


def limits_kw(link: Tie | TieState | Interface) -> tuple[Array, Array]:
    """Forward and reverse; the reverse limit defaults to the forward one."""
    return limit_kw(link.forward_mw), limit_kw(link.forward_mw if link.reverse_mw is None else link.reverse_mw)


def tie_states(tie: Tie) -> list[TieState]:
    """The states that a tie can take, the normal one first. A limit that varies is given at its highest."""
    if tie.states:
        total = sum(state.probability for state in tie.states)
        states = [state.model_copy(update={"probability": state.probability / total}) for state in tie.states]
        possible = (state for state in states if state.probability)
        return sorted(possible, key=lambda state: (state.is_open, -state.probability, -int(sum(limits_kw(state)))))
    forward, reverse = (min(limit / 1000, MAX_MW) for limit in map(np.max, limits_kw(tie)))
    out = float(np.mean(tie.unavailability))
    admittance = tie.admittance if tie.reactance is None else 1 / max(abs(tie.reactance), MIN_REACTANCE)
    normal = TieState(probability=1 - out, admittance=admittance, forward_mw=forward, reverse_mw=reverse)
    return [normal, OPEN.model_copy(update={"probability": out})]


def add_two_state(name: str, part: Failing, components: Components, sequential: SequentialList) -> None:
    """A tie or store that is in state 0, or out in state 1."""
    if part.has_durations and np.any(part.unavailability):
        sequential.add(name, part, components.add_channel(name), [(1, part.unavailability)])
    else:
        tables = components.tables
        table_of = components.tables_by_rate(
            part.unavailability, lambda rate: tables.of_states([1, 0], [rate, 1 - rate])
        )
        components.add_drawn(name, table_of, is_steady=not np.any(part.unavailability))


def _add_tie(tie: Tie, states: list[TieState], components: Components, sequential: SequentialList) -> None:
    name = f"tie/{tie.name}"
    chances = [(number, state.probability) for number, state in enumerate(states)][::-1]
    if not tie.states:
        add_two_state(name, tie, components, sequential)
    elif tie.has_durations and len(states) > 1:
        sequential.add(name, tie, components.add_channel(name), chances[:-1])
    else:
        components.add_drawn(name, components.tables.of_states(*zip(*chances, strict=True)), is_steady=len(states) == 1)


def _admittances(states: Sequence[TieState], limits: Array, reactance: Array) -> Array:
    """The screen lends a transport tie the admittance at which it would fill together with the others.

    `reactance` is that of each state's tie, and not a number where it has none.
    """
    admittance = np.array([0.0 if state.is_open else abs(state.admittance or 0.0) for state in states])
    is_coupler = (reactance == 0) & (admittance > 0)
    ordinary = admittance[(admittance > 0) & ~is_coupler]
    admittance[is_coupler] = COUPLER_STIFFNESS * np.median(ordinary) if len(ordinary) else 1.0
    is_transport = np.array([state.admittance is None and not state.is_open for state in states], bool)
    size = limits.max(axis=1, initial=0)
    is_limited = (size > 0) & (size < UNLIMITED_KW)
    size = np.minimum(size, 10 * size[is_limited].max(initial=1))
    measured = is_limited & (admittance > 0)
    full_angle = np.median(size[measured] / admittance[measured]) if measured.any() else 1000.0
    of_dc_tie = admittance * (size > 0) * np.where(reactance < 0, -1, 1)
    return np.asarray(np.where(is_transport, size / full_angle, of_dc_tie))


class Bottleneck(NamedTuple):
    """A flow limit, or an interface that is tighter than its ties."""

    members: list[tuple[int, float]]  # each tie, and the weight of its flow
    profiles: list[int]  # of its two limits


def _bottlenecks(study: Study, highest_kw: Array, components: Components) -> list[Bottleneck]:
    number_of = {tie.name: number for number, tie in enumerate(study.ties)}
    tie_of = {tie.name: tie for tie in study.ties}
    found = [
        Bottleneck([], [components.profiles.add(limit_kw(limit)) for limit in (each.limit_mw, None)])
        for each in study.flow_limits
    ]
    for interface in study.interfaces:
        members = [(number_of[member.tie.name], member.weight) for member in interface.members(tie_of) if member.weight]
        reach = sum(abs(weight) * highest_kw[tie, :: 1 if weight > 0 else -1] for tie, weight in members)
        limits = limits_kw(interface)
        if (np.array([limit.min() for limit in limits]) < np.minimum(reach, UNLIMITED_KW)).any():
            profiles = [components.profiles.add(limit) for limit in limits]
            found.append(Bottleneck(members, profiles))
    return found


def _deratings_by_tie(study: Study) -> list[list[TieDerating]]:
    """Each tie's rules, by rising precedence."""
    rules_of: dict[str, list[TieDerating]] = {tie.name: [] for tie in study.ties}
    for rule in sorted(study.deratings, key=lambda rule: len(set(rule.units))):
        rules_of[rule.tie].append(rule)
    return list(rules_of.values())


def _incident(area_count: int, ends: list[tuple[int, int]]) -> list[list[tuple[int, int]]]:
    """For each area: its ties, each with the area at the other end."""
    incident: list[list[tuple[int, int]]] = [[] for _ in range(area_count)]
    for tie, (first, second) in enumerate(ends):
        incident[first].append((tie, second))
        incident[second].append((tie, first))
    return incident


def prepare_network(
    study: Study, source_of: Mapping[str, int], first_component: int, components: Components, sequential: SequentialList
) -> Network:
    """Adds each tie to `components`, where the first gets the number `first_component`."""
    area_number = {area.name: number for number, area in enumerate(study.areas)}
    ends = [(area_number[tie.from_area], area_number[tie.to_area]) for tie in study.ties]
    states_of = [tie_states(tie) for tie in study.ties]
    for tie, own_states in zip(study.ties, states_of, strict=True):
        _add_tie(tie, own_states, components, sequential)
    states = [state for own_states in states_of for state in own_states]
    limits = np.array([(0, 0) if state.is_open else limits_kw(state) for state in states], float).reshape(-1, 2)
    starts = starts_of(states_of)[:-1]
    profiles = [
        [components.profiles.add(limit) if limit.ndim else -1 for limit in limits_kw(tie)] for tie in study.ties
    ]
    rules_by_tie = _deratings_by_tie(study)
    rules = [rule for group in rules_by_tie for rule in group]
    bottlenecks = _bottlenecks(study, np.maximum.reduceat(limits, starts), components)
    incident = _incident(len(study.areas), ends)
    reactance = np.array([tie.reactance for tie in study.ties], float).repeat(np.diff(starts, append=len(states)))
    admittance = _admittances(states, limits, reactance)
    shift = BASE_MVA * np.radians([tie.phase_shift_deg for tie in study.ties])
    is_transport = np.array([tie.is_transport for tie in study.ties], bool)
    loss = np.array([tie.loss_pct / 100 for tie in study.ties])
    factors = [[limit.factors.get(area.name, 0.0) for area in study.areas] for limit in study.flow_limits]
    return Network(
        tie_count=len(ends),
        tie_from=integers([first for first, _ in ends]),
        tie_to=integers([second for _, second in ends]),
        tie_is_transport=is_transport,
        tie_shift=shift,
        tie_loss=loss,
        flow_ends=np.array([ends, [pair[::-1] for pair in ends]], np.int32),
        flow_injection=np.array([np.column_stack([-1.0 * is_transport, is_transport - loss])] * 2),
        least_efficiency=np.array([max(np.sort(1 - loss)[: len(study.areas) - 1].prod(), DISCHARGE_COST)]),
        has_losses=bool(loss.any()),
        has_dc_losses=any(tie.loss_pct and not tie.is_transport for tie in study.ties),
        has_transport=bool(is_transport.any()),
        has_shifts=bool(shift.any()),
        has_negative_admittance=bool((admittance < 0).any()),
        has_drawn_ties=bool((components.chances(first_component, len(ends)) == Chance.DRAWN).any()),
        has_varying_limits=bool(rules) or any(max(rows) >= 0 for rows in profiles),
        state_start=starts,
        state_admittance=admittance,
        state_limit_kw=limits,
        tie_profile=integers(profiles, 2),
        derating_start=starts_of(rules_by_tie),
        derating_factor=np.array([(rule.forward_factor, rule.reverse_factor) for rule in rules], float).reshape(-1, 2),
        rule_start=starts_of(rule.units for rule in rules),
        rule_source=integers([source_of[name] for rule in rules for name in rule.units]),
        interface_count=len(bottlenecks),
        interface_start=starts_of(each.members for each in bottlenecks),
        interface_tie=integers([tie for each in bottlenecks for tie, _ in each.members]),
        interface_weight=np.array([weight for each in bottlenecks for _, weight in each.members], float),
        interface_profile=integers([each.profiles for each in bottlenecks], 2),
        flow_limit_count=len(factors),
        export_factor=np.array(factors, float).reshape(-1, len(study.areas)),
        incident_start=starts_of(incident),
        incident_tie=integers([tie for links in incident for tie, _ in links]),
        incident_area=integers([other for links in incident for _, other in links]),
        max_parallel=integers([max(Counter(other for _, other in links).values(), default=1) for links in incident]),
    )

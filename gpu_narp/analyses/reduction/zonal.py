"""A study of zones, from one of buses."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from gpu_narp.analyses.common.coverage import Coverage
from gpu_narp.errors import listed, log, refusal
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.formats.bus_zones import zones_of
from gpu_narp.formats.draft import as_input_error
from gpu_narp.layout import TableRows
from gpu_narp.model.constants import UNLIMITED_KW
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.study import Area, Interface, Study, Tie, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.system import ENERGY_LIMITED_TABLES
from gpu_narp.study.target_year import undated

NEGLIGIBLE_MW = 0.01
DECIMALS = 3
HIDDEN = (
    "The zones hide congestion inside each of them, loop flows, and the outages of {:,} branches. Each limit is the "
    "most that the intact network allows at peak load with the best dispatch, and they may not all be reached at once. "
    "So the risk is usually understated: run the buses too, and compare."
)
COVERAGE = Coverage(
    models="""forecast_uncertainty operating_reserve unit_outages maintenance unit_causes ties tie_outages derated_ties
    loss_sharing contracts ownership stores inflow cyclic_levels varying_floors hydro_plants demand_response payback
    call_limits peak_hours_only""",
    leaves_out={
        "interfaces flow_limits": "The limits between zones allow for the mean of {}, which are then dropped.",
        "tie_causes deratings tie_losses": "Only transport ties between zones keep their {}.",
        "load_variation net_flow_limits withheld_help": "A zone of several buses has no {}.",
    },
)


def _with_empty_buses(study: Study, zone_of: Mapping[str, str]) -> dict[str, str]:
    """A bus that holds nothing, such as a transformer's star point, may take the zone of a neighbour."""
    found = {area.name: zone_of[area.name] for area in study.areas if area.name in zone_of}
    holders = {part.area for part in (*study.units, *study.energy_limited)}
    empty = {area.name for area in study.areas if area.name not in holders and not np.any(area.load_mw)}
    pairs = [ends for tie in study.ties for ends in ((tie.from_area, tie.to_area), (tie.to_area, tie.from_area))]
    while more := {
        bus: found[other] for bus, other in pairs[::-1] if bus in empty and bus not in found and other in found
    }:
        found |= more
    if lacking := [area.name for area in study.areas if area.name not in found]:
        raise refusal(f"bus {listed(lacking)} has no zone", "Give one to every bus", field="zones")
    return found


def _zone(name: str, buses: Sequence[Area]) -> Area:
    """What cannot be added up is the mean by peak load, or else that of the largest bus."""
    if len(buses) == 1:
        return buses[0].replace(name=name)
    largest = max(buses, key=lambda bus: bus.peak_mw)

    def mean_of(field: str) -> Any:
        known = [bus for bus in buses if getattr(bus, field) is not None]
        weights = [bus.peak_mw for bus in known] if any(bus.peak_mw for bus in known) else [1.0] * len(known)
        total = sum(weight * getattr(bus, field) for weight, bus in zip(weights, known, strict=True))
        return np.round(total / sum(weights), 9) if known else None

    return Area(
        name=name,
        load_mw=sum(bus.load_mw for bus in buses),
        operating_reserve_mw=sum(bus.held_back_mw for bus in buses),
        forecast_uncertainty_pct=mean_of("forecast_uncertainty_pct"),
        temperature_c=mean_of("temperature_c"),
        maintenance_window=largest.maintenance_window,
        forbidden_weeks=largest.forbidden_weeks,
    )


def _unit_in_its_zone(unit: Unit, zone_of: Mapping[str, str]) -> Unit:
    owners = defaultdict[str, float](float)
    for bus, share_pct in (unit.owners_pct or {}).items():
        owners[zone_of[bus]] += share_pct
    return unit.replace(
        area=zone_of[unit.area], owners_pct={zone: min(pct, 100) for zone, pct in owners.items()} or None
    )


def _limits(forward_mw: float, reverse_mw: float) -> dict[str, Any]:
    if min(forward_mw, reverse_mw) >= MAX_MW:
        return {}
    return {
        "forward_mw": round(min(forward_mw, MAX_MW), DECIMALS),
        "reverse_mw": round(min(reverse_mw, MAX_MW), DECIMALS),
    }


class ZonalNetwork:
    """Transport ties between zones stay as they are. The DC ties of each border become one transport tie."""

    def __init__(self, study: Study, zone_of: Mapping[str, str]) -> None:
        from gpu_narp.analyses.reduction.transfers import Transfers  # cvxpy is slow to import

        self.study, self.transfers = study, Transfers(study, zone_of)
        self._ends = [(zone_of[tie.from_area], zone_of[tie.to_area]) for tie in study.ties]
        self._is_dc = np.array([not (tie.is_transport or tie.normally_open) for tie in study.ties], bool)
        self.ties = [
            tie.replace(from_area=start, to_area=end)
            for tie, (start, end) in zip(study.ties, self._ends, strict=True)
            if tie.is_transport and start != end
        ]
        self.kept = {tie.name for tie in self.ties}
        order = self.transfers.zones.index
        borders = {tuple(sorted(ends, key=order)) for ends, is_dc in zip(self._ends, self._is_dc, strict=True) if is_dc}
        for start, end in sorted(borders, key=lambda ends: tuple(map(order, ends))):
            if start != end:
                limits = _limits(*self._both_ways_mw(self._directions(start, end) * self._is_dc, start, [end]))
                name = f"{start}-{end}" + " AC" * (f"{start}-{end}" in self.kept)
                self.ties.append(Tie(name=name, from_area=start, to_area=end, **limits))

    def _both_ways_mw(self, weights: Array, zone: str, others: Collection[str]) -> tuple[float, float]:
        return self.transfers.most_mw(weights, others), self.transfers.most_mw(-weights, [zone])

    def _directions(self, zone: str, other: str | None = None) -> Array:
        """[tie]: 1 if it leads from a zone to the other, or to any, and -1 if it leads back."""
        leads = [
            [start == zone != end and other in (end, None) for start, end in (own, own[::-1])] for own in self._ends
        ]
        return np.asarray(np.array(leads, float) @ [1, -1])

    def interfaces(self) -> Iterator[Interface]:
        """One round each zone whose ties cannot all be full together."""
        for zone in self.transfers.zones:
            own = [tie for tie in self.ties if zone in (tie.from_area, tie.to_area)]
            if len(own) < 2 and not any(tie.name in self.kept for tie in own):
                continue
            both = [[limit / 1000 for limit in limits_kw(tie_states(tie)[0])] for tie in own]
            apart_mw = np.sum([mw if tie.from_area == zone else mw[::-1] for tie, mw in zip(own, both, strict=True)], 0)
            together_mw = self._both_ways_mw(self._directions(zone), zone, set(self.transfers.zones) - {zone})
            if (np.array(together_mw) < np.minimum(apart_mw, MAX_MW) - NEGLIGIBLE_MW).any():
                ties = tuple(("+" if tie.from_area == zone else "-") + tie.name for tie in own)
                yield Interface(name=f"Out of {zone}", ties=ties, **_limits(*together_mw))


def _say_what_is_hidden(study: Study, network: ZonalNetwork) -> None:
    log.warning(HIDDEN.format(len(study.ties) - len(network.kept)))
    for zone, unserved_mw in network.transfers.unserved_mw.items():
        if unserved_mw > NEGLIGIBLE_MW:
            message = "The intact network cannot deliver %s MW of the peak of zone '%s'. The zones hide that loss."
            log.warning(message, f"{unserved_mw:,.1f}", zone)
    for note in COVERAGE.left_out_of(study)[1]:
        log.warning("%s", note)


def limit_rows(zonal: Study) -> TableRows:
    """The highest limits of its ties and interfaces, with headings."""
    yield "Tie or interface", "Forward, MW", "Reverse, MW"
    limits = [(tie.name, limits_kw(tie_states(tie)[0])) for tie in zonal.ties]
    for name, both_kw in limits + [(each.name, limits_kw(each)) for each in zonal.interfaces]:
        yield name, *("no limit" if kw >= UNLIMITED_KW else round(float(kw) / 1000, 1) for kw in both_kw)


def reduce_to_zones(
    study: StudyLike, zones: str | os.PathLike[str] | Mapping[Any, Any] = "area", *, target_year: int | None = None
) -> Study:
    """Gather the buses of a network into zones, with the transfer limits that its DC flow allows between them.

    What the zones hide is logged as warnings.

    Args:
        study: a `Study`, or what `load_study` takes.
        zones: `area` or `zone` for a MATPOWER or PSS/E case, or a column of a PyPSA network's buses. For any study, a
            CSV file with the columns `bus` and `zone`, or the zone of each bus by its name.
        target_year: reduce the network of this year. The zones have no dates of their own.

    Returns:
        A study whose areas are the zones, and whose ties are transport ties.

    Raises:
        InputError: for a bad study, or a bus with no zone.

    >>> lines = [Tie(name=x, from_area="A", to_area="B", reactance=x, forward_mw=100) for x in (1, 2)]
    >>> buses = Study(areas=[Area(name="A"), Area(name="B")], ties=lines)
    >>> reduce_to_zones(buses, {"A": "North", "B": "South"}).ties[0].forward_mw
    150.0
    """
    buses = undated(study_to_assess(study, target_year))
    zone_of = _with_empty_buses(buses, zones_of(study, buses, zones))
    members = defaultdict[str, list[Area]](list)
    for bus in buses.areas:
        members[zone_of[bus.name]].append(bus)
    with as_input_error("zones"):
        areas = [_zone(name, own) for name, own in members.items()]
        network, rule = ZonalNetwork(buses, zone_of), buses.settings.convergence
        causes = [(cause, [name for name in cause.ties if name in network.kept]) for cause in buses.common_causes]
        zonal = buses.replace(
            areas=areas,
            units=[_unit_in_its_zone(unit, zone_of) for unit in buses.units],
            ties=network.ties,
            interfaces=list(network.interfaces()),
            flow_limits=(),
            contracts=[
                each.replace(from_area=zone_of[each.from_area], to_area=zone_of[each.to_area])
                for each in buses.contracts
                if zone_of[each.from_area] != zone_of[each.to_area]
            ],
            deratings=[rule for rule in buses.deratings if rule.tie in network.kept],
            common_causes=[cause.replace(ties=ties) for cause, ties in causes if ties or cause.units],
            settings=buses.settings.replace(convergence=rule.replace(area=rule.area and zone_of[rule.area])),
            **{
                table: [part.replace(area=zone_of[part.area]) for part in getattr(buses, table)]
                for table in ENERGY_LIMITED_TABLES
            },
        )
    _say_what_is_hidden(buses, network)
    return zonal

"""Binding constraints. Those that are hourly and on the flows of links become interfaces with weights.

Antares has no outages of links, so modellers bound a link by the output of a cluster that stands alone in a virtual
area. That output is free, so such a term counts as the cluster's availability.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import comb
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.formats.antares.files import HOURS
from gpu_narp.formats.antares.ini import Section, as_number, id_of
from gpu_narp.formats.antares.layout import CONSTRAINT
from gpu_narp.formats.antares.reading import Cluster, Reading, plain
from gpu_narp.formats.antares.thermal import fleet_of
from gpu_narp.formats.foreign import Use
from gpu_narp.study.fields import MAX_FACTOR, Series
from gpu_narp.study.grid import MAX_TIE_STATES
from gpu_narp.study.limits import MAX_MW

FOLDER = "input/bindingconstraints"
SPLIT_FILES_SINCE = 8, 7
SIDES = {"less": ("lt", None), "greater": (None, "gt"), "equal": ("eq", "eq"), "both": ("lt", "gt")}  # upper, lower
OLD_COLUMNS = ("lt", "gt", "eq")
UNBOUND = "so the flows and clusters that they bind are free, and the risk may be understated"

Ends = tuple[str, str]  # the ids of a link's areas


class Constraint(NamedTuple):
    """One that is enabled."""

    name: str
    id: str
    group: str
    sides: tuple[str | None, str | None]
    section: Section

    def files(self) -> Iterator[str]:
        """Those of its right side, from version 8.7."""
        return (f"{FOLDER}/{self.id}_{side}.txt" for side in self.sides if side)


def constraints_of(reading: Reading) -> list[Constraint]:
    """Those that Antares would apply."""
    found, is_included = [], reading.optimization.truth("include-constraints", True)
    for section in reading.files.ini(f"{FOLDER}/bindingconstraints.ini").sections if is_included else ():
        if section.truth("enabled", True):
            name, sides = (
                section.text("name", section.text("id", section.name)),
                section.choice("operator", "less", SIDES),
            )
            group = id_of(section.text("group", "default"))
            found.append(Constraint(name, id_of(section.text("id", name)), group, SIDES[sides], section))
    return found


def groups_with_alternatives(reading: Reading, constraints: list[Constraint]) -> list[str]:
    """Those for which Antares draws a column, in its order."""
    newer = constraints if reading.version >= SPLIT_FILES_SINCE else []
    return sorted({each.group for each in newer if any(reading.files.width(name) > 1 for name in each.files())})


class Bound(NamedTuple):
    """The sum of the weighted flows is at most `limit_mw` plus the sum of the weighted availabilities."""

    flows: dict[Ends, float]
    limit_mw: Series
    clusters: list[tuple[Cluster, float]]


class Constraints:
    """Turns them into interfaces. `ties` has the fields of each link, which it may give states."""

    def __init__(self, reading: Reading, ties: Mapping[Ends, dict[str, Any]]) -> None:
        self.reading, self.ties = reading, ties
        linked = {area for ends in ties for area in ends}
        alone = (area for area in reading.areas if area in reading.virtual_areas - linked)
        self._free = {(each.area, each.id): each for area in alone for each in reading.clusters("thermal", area)}
        self._bounds: list[tuple[Constraint, list[Bound | None]]] = []  # each with its upper and its lower

    def _right_side(self, constraint: Constraint, side: str) -> Series:
        reading = self.reading
        if reading.version >= SPLIT_FILES_SINCE:
            return reading.hourly(f"{FOLDER}/{constraint.id}_{side}.txt", ("bc", constraint.group), is_required=True)
        matrix = reading.files.matrix(f"{FOLDER}/{constraint.id}.txt", HOURS, np.zeros(3), is_required=True)
        return plain(matrix[reading.hours, OLD_COLUMNS.index(side)])

    def _terms(self, section: Section) -> tuple[dict[Ends, float], list[tuple[Cluster, float]]] | str:
        """Its flows and its free clusters, or else what keeps it from being modelled."""
        flows, clusters = defaultdict[Ends, float](float), []
        for key in (key for key in section if CONSTRAINT.use_of(key) is Use.UNKNOWN):
            first, mark, second = key.partition("%" if "%" in key else ".")
            if not mark:
                self.reading.remarks.unknown("keys of binding constraints", key)
                continue
            text, _, offset = section.text(key).partition("%")
            if (weight := as_number(text)) is None:
                raise section.refusal(key, f"'{text[:40]}' is not a weight", "Give a number, such as 0.5")
            ends = id_of(first), id_of(second)
            if not weight or (mark == "." and self.reading.is_adequacy_mode):
                continue
            if as_number(offset or "0") != 0:
                return "with time offsets"
            if mark == "." and ends not in self._free:
                return "on the output of clusters"
            if mark == ".":
                clusters += [(self._free[ends], weight)] * self._free[ends].is_enabled
            elif ends in self.ties or ends[::-1] in self.ties:
                flows[ends if ends in self.ties else ends[::-1]] += weight if ends in self.ties else -weight
            else:
                raise section.refusal(key, "there is no such link", "Name two areas that a link joins")
        return dict(flows), clusters

    def read(self, constraint: Constraint) -> None:
        """Take one more, or name it as left out."""
        period = constraint.section.choice("type", "hourly", ("hourly", "daily", "weekly"))
        terms = self._terms(constraint.section) if period == "hourly" else "that are daily or weekly"
        if not isinstance(terms, str) and terms[1] and (all(constraint.sides) or not terms[0]):
            terms = "on the output of clusters"
        if isinstance(terms, str):
            self.reading.remarks.add(f"not modelled: binding constraints {terms}, {UNBOUND}", constraint.name)
            return
        (flows, clusters), bounds = terms, list[Bound | None]()
        for side, sign in zip(constraint.sides, (1, -1), strict=True):
            signed = {ends: sign * weight for ends, weight in flows.items()}
            easing = [(cluster, -sign * weight) for cluster, weight in clusters if sign * weight < 0]
            bounds.append(Bound(signed, sign * self._right_side(constraint, side), easing) if side else None)
        self._bounds += [(constraint, bounds)] * bool(flows)

    def _states(self, tie: dict[str, Any], cluster: Cluster) -> dict[str, Any]:
        """The fields of a tie that can carry what a cluster has available. Empty unless all is constant."""
        count, size_mw, rate, hours = fleet_of(self.reading, cluster)
        limits = {field: tie[field] for field in ("forward_mw", "reverse_mw")}
        if any(map(np.ndim, (size_mw, rate, hours, *limits.values()))) or not (rate and count < MAX_TIE_STATES):
            return {}
        states = [
            {field: min(own_mw, working * size_mw) for field, own_mw in limits.items()}
            | {"probability": comb(count, working) * (1 - rate) ** working * rate ** (count - working)}
            for working in range(count + 1)
        ]
        all_work = states[-1]["probability"]
        until_all_work = (1 - all_work) / (all_work * count * rate / (1 - rate)) * hours
        return dict.fromkeys(limits) | {"states": states, "mttr_hours": until_all_work if all_work > 0.5 else None}

    def _make_link_outages(self) -> None:
        """Of each two constraints that keep a link within one cluster's availability, in its two directions."""
        alike: dict[tuple[Ends, str], list[tuple[int, float]]] = defaultdict(list)
        cluster_of = {}
        for number, (_, bounds) in enumerate(self._bounds):
            for flows, limit_mw, clusters in (bound for bound in bounds if bound):
                if len(flows) == len(clusters) == 1 and not np.any(limit_mw):
                    ((ends, weight),), ((cluster, factor),) = flows.items(), clusters
                    alike[ends, cluster.name].append((number, weight / factor))
                    cluster_of[cluster.name] = cluster
        modelled = set()
        for (ends, name), own in alike.items():
            tie = self.ties[ends]
            if sorted(weight for _, weight in own) != [-1, 1] or "states" in tie:
                continue
            if fields := self._states(tie, cluster_of[name]):
                tie.update(fields)
                modelled |= {number for number, _ in own}
                self.reading.remarks.add("the outages of a virtual cluster become states of the link", tie["name"])
        self._bounds = [each for number, each in enumerate(self._bounds) if number not in modelled]

    def _limit_mw(self, constraint: Constraint, bound: Bound) -> Series:
        limit_mw = bound.limit_mw
        for cluster, weight in bound.clusters:
            fleet = fleet_of(self.reading, cluster)
            if np.any(fleet.outage_rate):
                remark = "a virtual cluster counts at its mean availability, which may understate the risk, in"
                self.reading.remarks.add(remark, constraint.name)
            limit_mw = limit_mw + weight * fleet.expected_mw
        if np.any(limit_mw < 0):
            self.reading.remarks.left_out("the least flow that is asked by the binding constraint", constraint.name)
        return np.maximum(limit_mw, 0)

    def interfaces(self) -> Iterator[tuple[Section, dict[str, Any]]]:
        """After `read`: the fields of each."""
        self._make_link_outages()
        for constraint, (upper, lower) in self._bounds:
            flows = upper.flows if upper else {ends: -weight for ends, weight in lower.flows.items()} if lower else {}
            scale = 1 if (largest := max(map(abs, flows.values()))) <= MAX_FACTOR else 1 / largest
            fields: dict[str, Any] = {
                field: plain(np.minimum(scale * self._limit_mw(constraint, bound), MAX_MW)) if bound else MAX_MW
                for field, bound in (("forward_mw", upper), ("reverse_mw", lower))
            }
            ties = [f"{scale * weight:.12g}*{self.ties[ends]['name']}" for ends, weight in flows.items()]
            yield constraint.section, fields | {"name": constraint.name, "ties": ties}

"""The study that a build gives."""

from collections.abc import Iterator, Sequence
from itertools import count, islice
from typing import Any, TypeAlias

import numpy as np

from gpu_narp.analyses.common.resources import Resource, nameplates_mw, scaled_part
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.study import Candidate, DemandResponse, Study, Tie, Unit
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.system import RESOURCE_TABLES, TABLES

Build: TypeAlias = tuple[int, ...]

SLIVER, LEAST_SLIVER_MW = 1e-3, 0.05  # of a block. Less than the second would be lost in rounding.


def _can_only_help(resource: Resource, index: str) -> bool:
    """A DC tie moves the other flows, a debt may go unpaid, and a profile moves the peak hour that LOLE looks at."""
    if isinstance(resource, Tie):
        return resource.is_transport
    if isinstance(resource, DemandResponse):
        return resource.payback_hours is None
    return not (index == "lole" and isinstance(resource, Unit) and resource.canonical().has_capacity_series)


class Blocks:
    """Each block has a name of its own, and so the same outages in every build that has it."""

    def __init__(self, study: Study, candidates: Sequence[Candidate]) -> None:
        self.study, self.candidates = study, candidates
        self.resources: list[Resource] = [each.resource.canonical() for each in candidates]
        self.cost = np.array([each.annual_cost for each in candidates])
        self.most = np.array([each.max_count for each in candidates])
        self.size_mw = np.array(nameplates_mw(study, self.resources))
        self.has_storage = not all(isinstance(each, Unit | Tie) for each in self.resources)
        self._taken = {fold(part.name) for table in RESOURCE_TABLES for part in getattr(study, table)}

    def can_only_help(self, index: str) -> Array:
        """[candidate]: whether one more block is taken never to raise the risk."""
        return np.array([_can_only_help(resource, index) for resource in self.resources])

    def _blocks(self, number: int) -> Iterator[Resource]:
        resource = self.resources[number]
        names = (f"{resource.name} (new {each})" for each in count(1))
        return (resource.model_copy(update={"name": name}) for name in names if fold(name) not in self._taken)

    def built(self, build: Build) -> list[list[Resource]]:
        """The blocks of each candidate."""
        return [list(islice(self._blocks(number), blocks)) for number, blocks in enumerate(build)]

    def sliver(self, number: int, built: int) -> Resource:
        """So little of a candidate's next block that it changes next to nothing, but has a marginal value."""
        block, size_mw = next(islice(self._blocks(number), built, None)), self.size_mw[number]
        share = min(max(SLIVER, LEAST_SLIVER_MW / size_mw), 1) if size_mw else 1
        if not isinstance(block, Tie):
            return scaled_part(block, share)
        # A sliver of a DC tie would hold the angle across it, so it stands in as a transport tie.
        forward, reverse = (share * np.minimum(kw / 1000, size_mw) for kw in limits_kw(tie_states(block)[0]))
        ends: dict[str, Any] = {"name": block.name, "from_area": block.from_area, "to_area": block.to_area}
        return Tie(forward_mw=forward, reverse_mw=reverse, loss_pct=block.loss_pct, **ends)

    def study_with(self, blocks: Sequence[Sequence[Resource]]) -> Study:
        """The study with some blocks."""
        added = [block for own in blocks for block in own]
        tables: dict[str, Any] = {
            table: [*getattr(self.study, table), *(block for block in added if isinstance(block, TABLES[table]))]
            for table in RESOURCE_TABLES
        }
        return self.study.replace(**tables)

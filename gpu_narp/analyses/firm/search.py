"""Runs a study with firm capacity in its areas, and finds the amount that meets a target."""

from collections.abc import Callable, Mapping

import numpy as np

from gpu_narp.analyses.common.firm_variants import FirmVariants
from gpu_narp.analyses.common.paired import PairedRuns, indices_of
from gpu_narp.analyses.common.search import ROUNDING, Crossing, Excess, crossing
from gpu_narp.analyses.common.variants import shares_by_peak
from gpu_narp.analyses.firm.placement import Losses, Placement
from gpu_narp.results.estimate import bounds_of_sum
from gpu_narp.results.verdict import misses_the_risk
from gpu_narp.statistics.strata import Sample
from gpu_narp.study.fields import Array


def meeting_target(
    runs: PairedRuns, index_at: Callable[[float], Sample], index: str, target: float, step_mw: float
) -> Crossing | None:
    """The MW, of either sign, at which a falling index meets a target. A run has shown that amount to be enough."""
    enough_mw = []

    def excess(megawatts: float) -> Excess:
        value = index_at(megawatts)
        low, high = bounds_of_sum(value.mean, value.stderr * runs.is_random, runs.smallest_step(index))
        if value.mean < target + ROUNDING:
            enough_mw.append(megawatts)
        return Excess(low - target, value.mean - target, high - target)

    if (found := crossing(excess, step_mw, is_signed=True)) is None:
        return None
    nearest_mw = min(enough_mw, key=lambda megawatts: abs(megawatts - found.megawatts.mean))
    return found._replace(megawatts=found.megawatts.model_copy(update={"mean": nearest_mw}))


class Search:
    """Finds the firm capacity that brings an index of an area, or of the pool (-1), to a target."""

    def __init__(self, runs: PairedRuns, place: int, target: float) -> None:
        self.runs, self.study, self.place, self.target = runs, runs.base.study, place, target
        self.names = [area.name for area in self.study.areas]
        self._variants = FirmVariants(runs, self.study)
        self._found: dict[bytes, tuple[dict[str, Sample], dict[str, Losses]]] = {}

    def _run(self, capacity: Array) -> tuple[dict[str, Sample], dict[str, Losses]]:
        if (key := (capacity + 0.0).tobytes()) not in self._found:
            run, total_mw = self.runs.base, float(capacity.sum())
            if total_mw:
                shares = {name: mw / total_mw for name, mw in zip(self.names, capacity.tolist(), strict=True) if mw}
                run = self._variants.run(total_mw, shares)
            indices = indices_of(self.study)
            self._found[key] = (
                {name: run.sample(name, self.place) for name in indices},
                {name: Losses.of(run, name) for name in indices},
            )
        return self._found[key]

    def indices_with(self, firm_mw: float, shares: Mapping[str, float]) -> dict[str, Sample]:
        """By name."""
        return self._run(firm_mw * np.array([shares.get(name, 0.0) for name in self.names]))[0]

    def best_shares(self, index: str) -> tuple[dict[str, float], float] | None:
        """Those that need least in all, and a total that is enough. None if there is no such choice to make."""
        if len(self.names) == 1 or self.indices_with(0.0, {})[index].mean < self.target + ROUNDING:
            return None
        placement = Placement(lambda own: self._run(own)[1][index], len(self.names), self.target, self.runs.is_random)
        if (capacity := placement.least(np.array(list(shares_by_peak(self.study, None).values())))) is None:
            return None
        return dict(zip(self.names, (capacity / capacity.sum()).tolist(), strict=True)), float(capacity.sum())

    def crossing(self, index: str, shares: Mapping[str, float], step_mw: float) -> Crossing | None:
        """With the capacity shared like this."""
        return meeting_target(self.runs, lambda mw: self.indices_with(mw, shares)[index], index, self.target, step_mw)

    def is_off_peak(self, firm_mw: float, shares: Mapping[str, float]) -> bool:
        """Whether LOLE would then miss most of the risk."""
        indices = self.indices_with(firm_mw, shares)
        return misses_the_risk(indices["hlole"].mean, indices["lole"].mean)

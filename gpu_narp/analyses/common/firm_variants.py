"""Paired runs of a study with more firm capacity or more load, which differ so little that it is prepared once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.variants import with_firm_capacity
from gpu_narp.prepare import Plan
from gpu_narp.prepare.preparation import Preparation
from gpu_narp.simulation.cyclic_levels import with_cyclic_levels
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study import Study
from gpu_narp.study.fields import Array

MAX_KEPT_VARIANTS = 200


def _loses_less_with_more(study: Study, plan: Plan) -> bool:
    """Whether a step that loses nothing cannot lose any with a wider margin. On DC ties and with stores it can."""
    model = plan.model
    is_plain = not (model.stores.count or model.has_schedule or model.areas.keeps_reserve)
    return is_plain and model.arcs.suffice and not study.settings.peak_hours_only


class Lossless(NamedTuple):
    """A variant, and the years in which it lost nothing."""

    added_mw: Array  # [area]
    scale: float  # of the load
    years: Array


class FirmVariants:
    """Of a study that keeps its maintenance. Years that lost nothing in a tighter variant are not followed again."""

    def __init__(self, runs: PairedRuns, study: Study) -> None:
        self.runs, self.study, self._preparation = runs, study, Preparation(study, runs.seed)
        self._lossless: list[Lossless] = []
        self._has_negative_load = any(np.min(area.load_mw) < 0 for area in study.areas)

    def _known_lossless(self, added_mw: Array, scale: float) -> Array:
        known = np.zeros(self.runs.years, bool)
        for other in self._lossless:
            has_no_less_load = other.scale == scale or (other.scale > scale and not self._has_negative_load)
            if has_no_less_load and (other.added_mw <= added_mw).all():
                known |= other.years
        return known

    def run(self, megawatts: float, shares: Mapping[str, float], scale: float = 1.0) -> Accumulator:
        """Simulate the variant that `with_firm_capacity` gives, once all load is multiplied by `scale`."""
        added_mw = megawatts * np.array([shares.get(area.name, 0.0) for area in self.study.areas])
        variant = with_firm_capacity(self.study if scale == 1 else self.study.with_load(scale), megawatts, shares)
        plan = self._preparation.plan(variant.areas, np.maximum(added_mw, 0))
        plan = with_cyclic_levels(variant, plan, self.runs.seed)
        if not _loses_less_with_more(variant, plan):
            return self.runs.extend(Accumulator(variant, plan, keep_years=True))
        plan = replace(plan, lossless_years=self._known_lossless(added_mw, scale))
        run = self.runs.extend(Accumulator(variant, plan, keep_years=True))
        self._lossless = [*self._lossless[-MAX_KEPT_VARIANTS:], Lossless(added_mw, scale, run.yearly("eue") == 0)]
        return run

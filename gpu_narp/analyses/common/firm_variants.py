"""Paired runs of a study with more firm capacity or more load, which differ so little that it is prepared once."""

from collections.abc import Mapping
from dataclasses import replace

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


class FirmVariants:
    """Of a study that keeps its maintenance. Years that lost nothing in a tighter variant are not followed again."""

    def __init__(self, runs: PairedRuns, study: Study) -> None:
        self.runs, self.study, self._preparation = runs, study, Preparation(study, runs.seed)
        self._lossless: list[tuple[Array, Array]] = []  # the MW by area of each variant, and its years without a loss

    def run(self, megawatts: float, shares: Mapping[str, float]) -> Accumulator:
        """Simulate the variant that `with_firm_capacity` gives."""
        added_mw = megawatts * np.array([shares.get(area.name, 0.0) for area in self.study.areas])
        variant = with_firm_capacity(self.study, megawatts, shares)
        plan = self._preparation.plan(variant.areas, np.maximum(added_mw, 0))
        plan = with_cyclic_levels(variant, plan, self.runs.seed)
        if not _loses_less_with_more(variant, plan):
            return self.runs.extend(Accumulator(variant, plan, keep_years=True))
        known = np.zeros(self.runs.years, bool)
        for other_mw, is_lossless in self._lossless:
            known |= is_lossless & (other_mw <= added_mw).all()
        run = self.runs.extend(Accumulator(variant, replace(plan, lossless_years=known), keep_years=True))
        self._lossless = [*self._lossless[-MAX_KEPT_VARIANTS:], (added_mw, run.yearly("eue") == 0)]
        return run

"""The ELCC of a kind of resource against its size. At each size the load is changed until the EUE is the study's."""

from functools import cache
from typing import NamedTuple

from gpu_narp.analyses.accreditation.credits import CreditAccumulator
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.resources import Resource, nameplates_mw, scaled, without
from gpu_narp.analyses.common.search import ROUNDING, root
from gpu_narp.results.estimate import Estimate
from gpu_narp.statistics.strata import Sample
from gpu_narp.study import Study
from gpu_narp.study.fields import Array

FACTORS = (0.2, 0.6, 1.0, 1.5, 2.0)  # on the kind's size
RUNS_OF_A_CURVE = 40  # about


class Size(NamedTuple):
    """The study with more or less of a kind."""

    run: CreditAccumulator
    cumulative_elcc_mw: Estimate | None


class Carried(NamedTuple):
    """The load that a variant carries beyond the study's, and its EUE with that load."""

    load_mw: float
    eue: Sample


def with_more_load(study: Study, more_mw: Array) -> Study:
    """So many MW in each area and step."""
    areas = [area.replace(load_mw=area.load_mw + mw) for area, mw in zip(study.areas, more_mw.tolist(), strict=True)]
    return study.replace(areas=areas)


class Curve:
    """The load is shared among the areas by their EUE in the study, as the perfect MW of the system credits is."""

    def __init__(self, runs: PairedRuns, base: CreditAccumulator, resources: list[Resource]) -> None:
        self.runs, self.base, self.resources = runs, base, resources
        self.size_mw = sum(nameplates_mw(base.study, resources))
        self.shares, self.goal = base.risk_shares(), base.sample("eue")

    def eue_with(self, variant: Study, more_mw: float) -> Sample:
        """Of a variant with more load."""
        return self.runs.run(with_more_load(variant, more_mw * self.shares)).sample("eue")

    def load_carried(self, variant: Study, changed_mw: float, guess_mw: float = 0.0) -> Carried | None:
        """For a variant that is about so many MW from a guess. None if no load gives it the study's EUE."""
        eue_with = cache(lambda beyond_mw: self.eue_with(variant, guess_mw + beyond_mw))
        if not self.goal.mean or not changed_mw:
            return None
        if abs(eue_with(0.0).mean - self.goal.mean) <= 1e-9 * self.goal.mean:
            return Carried(guess_mw, eue_with(0.0))
        less_mw = root(lambda less_mw: eue_with(-less_mw).mean - self.goal.mean - ROUNDING, changed_mw / 2, True)
        return None if less_mw is None else Carried(guess_mw - less_mw, eue_with(-less_mw))

    def sizes(self) -> list[Size]:
        """At each of `FACTORS`."""
        study, found = self.base.study, []
        with_none = self.load_carried(without(study, self.resources), self.size_mw)
        for factor in FACTORS:
            run = self.base
            carried: Carried | None = Carried(0.0, self.goal)
            if factor != 1:
                variant = scaled(study, self.resources, factor)
                own = self.load_carried(variant, abs(factor - 1) * self.size_mw)
                variant = with_more_load(variant, own.load_mw * self.shares) if own else variant
                run, carried = self.runs.extend(CreditAccumulator(variant, self.runs.seed)), own
            found.append(Size(run, self._cumulative(run, carried, with_none)))
        return found

    def _cumulative(
        self, run: CreditAccumulator, carried: Carried | None, with_none: Carried | None
    ) -> Estimate | None:
        """The error is that of the paired EUE, over what a MW of load adds to it."""
        slope = run.saved_by_shared_mw(self.shares)
        if carried is None or with_none is None or slope is None:
            return None
        error_mw = (carried.eue - with_none.eue).stderr / slope.mean * self.runs.is_random
        return Estimate(mean=carried.load_mw - with_none.load_mw, stderr=error_mw, unit="MW")

"""The ELCC of two kinds together, against the size of each. As for one kind, the EUE is held at the study's."""

from itertools import product

from gpu_narp.analyses.accreditation.credits import CreditAccumulator
from gpu_narp.analyses.accreditation.curve import Curve
from gpu_narp.analyses.accreditation.records import CreditOfBoth
from gpu_narp.analyses.common.paired import PairedRuns
from gpu_narp.analyses.common.resources import Resource, nameplates_mw, resized
from gpu_narp.statistics.strata import Sample

FACTORS = (0.0, 0.5, 1.0, 1.5, 2.0)  # on each kind's size
RUNS_OF_A_SURFACE = 200  # about
SLOPE_STEP = 0.01  # of the two kinds' size

Factors = tuple[float, float]


class Surface:
    """Finds the load that the system carries with each pair of sizes."""

    def __init__(self, runs: PairedRuns, base: CreditAccumulator, kinds: list[list[Resource]]) -> None:
        self.study, self.kinds, self.is_random = base.study, kinds, runs.is_random
        self.size_mw = [sum(nameplates_mw(base.study, resources)) for resources in kinds]
        self.curve = Curve(runs, base, [*kinds[0], *kinds[1]])
        self.carried: dict[Factors, Sample | None] = {}

    def _guess_mw(self, row: int, column: int) -> float:
        """From the neighbours that are known, as if the two kinds did not interact."""
        known = {
            (down, left): own.mean
            for down, left in ((0, 1), (1, 0), (1, 1))
            if min(row - down, column - left) >= 0
            and (own := self.carried[FACTORS[row - down], FACTORS[column - left]])
        }
        return known[0, 1] + known[1, 0] - known[1, 1] if len(known) == 3 else next(iter(known.values()), 0.0)

    def _load_carried(self, factors: Factors, guess_mw: float) -> Sample | None:
        """Each year's part in its error is that in the paired EUE, over what a MW of load adds to the EUE."""
        goal, total_mw = self.curve.goal, sum(self.size_mw)
        if factors == (1, 1):
            return goal * 0.0
        variant = resized(
            self.study, {id(part): own for own, parts in zip(factors, self.kinds, strict=True) for part in parts}
        )
        if (found := self.curve.load_carried(variant, total_mw / 4, guess_mw)) is None:
            return None
        if not self.is_random:
            return Sample(found.load_mw, goal.deviations * 0)
        step_mw = SLOPE_STEP * total_mw
        slope = (self.curve.eue_with(variant, found.load_mw + step_mw).mean - found.eue.mean) / step_mw
        return Sample(found.load_mw, (goal - found.eue).deviations / slope) if slope > 0 else None

    def _point(self, first: float, second: float) -> CreditOfBoth:
        corners = [self.carried[own] for own in ((first, second), (first, 0.0), (0.0, second), (0.0, 0.0))]
        sizes = [first * self.size_mw[0], second * self.size_mw[1]]
        if len(known := [own for own in corners if own is not None]) < len(corners):
            return CreditOfBoth(installed_mw=sizes, combined_elcc_mw=None, synergy_mw=None)
        both, first_alone, second_alone, neither = known
        synergy = (both - first_alone) - (second_alone - neither)
        return CreditOfBoth(
            installed_mw=sizes, combined_elcc_mw=(both - neither).estimate("MW"), synergy_mw=synergy.estimate("MW")
        )

    def points(self) -> list[CreditOfBoth]:
        """For each pair of `FACTORS`, with the second kind's changing fastest."""
        for (row, first), (column, second) in product(enumerate(FACTORS), repeat=2):
            self.carried[first, second] = self._load_carried((first, second), self._guess_mw(row, column))
        return [self._point(*factors) for factors in self.carried]

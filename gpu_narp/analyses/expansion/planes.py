"""All the cuts so far: the risk that they foretell for a build, and the integer program that chooses the next."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_narp.analyses.expansion.cuts import Cut
from gpu_narp.analyses.expansion.limits import Limit
from gpu_narp.analyses.expansion.trials import Trial, Trials
from gpu_narp.errors import SolverError
from gpu_narp.study.fields import Array

EUE = Limit("eue", np.inf)  # of the pool, which follows the limits among a trial's risks
TANGENTS = 14
OVERSTATED, NEGLIGIBLE = 1.1, 0.2  # how far a cut may overstate a trial: by this factor, plus this share of its limit
MISSING_COSTS = 100.0  # times all that could be built, for each time the limit by which a cut is exceeded
SOLVER = {"solver": "HIGHS", "mip_rel_gap": 0.003, "mip_max_nodes": 1000}  # nodes and not seconds, so that it repeats


class Planes:
    """`most` has the limits that are aimed at, and `value` is that of a MWh of EUE, or 0."""

    def __init__(self, trials: Trials, most: Array, value: float) -> None:
        self.trials, self.most, self.value = trials, most, value
        self.cuts: list[tuple[Cut, Trial]] = []

    def excess(self, trial: Trial) -> float:
        """The largest ratio of an index to its limit."""
        return float((trial.risks[:-1] / self.most).max(initial=0))

    def _limits_of(self, cut: Cut) -> Array:
        return np.array([cut.bears_on(limit) for limit in self.trials.limits], bool)

    def _excess_of(self, cut: Cut, trial: Trial) -> float:
        return float((trial.risks[:-1] / self.most)[self._limits_of(cut)].max(initial=0))

    def add_cut(self, trial: Trial) -> None:
        """For the losses that bear on the limit which the build misses most, or is nearest to."""
        ratios = trial.risks[:-1] / self.most
        limit = EUE if self.value and ratios.max(initial=0) <= 1 else self.trials.limits[int(ratios.argmax())]
        if (cut := self.trials.cut_at(trial, limit)) is not None:
            self.cuts.append((cut, trial))

    def straighten(self) -> None:
        """No cut should bar a build that a trial has shown to be better than it says."""
        trials = list(self.trials.made.values())
        builds = np.array([trial.build for trial in trials])
        for cut, own in self.cuts:
            if self.value and cut.bears_on(EUE) and own.risks[-1]:
                eue = np.array([trial.risks[-1] for trial in trials])
                least_total = min(trial.cost + self.value * trial.risks[-1] for trial in trials)
                cut.straighten(builds, (OVERSTATED * eue + 0.01 * least_total / self.value) / own.risks[-1])
            if at_centre := self._excess_of(cut, own):
                seen = np.array([self._excess_of(cut, trial) for trial in trials])
                cut.straighten(builds, (OVERSTATED * seen + NEGLIGIBLE) / at_centre)

    def _scales(self) -> Iterator[tuple[Cut, float, float]]:
        """Each cut, with the excess and the EUE that its share is a share of."""
        for cut, trial in self.cuts:
            yield cut, self._excess_of(cut, trial), trial.risks[-1] * cut.bears_on(EUE)

    def foretold(self, builds: Array) -> tuple[Array, Array]:
        """[build]: the excess and the EUE, each by the cut that gives most."""
        excess, eue = np.zeros((2, len(builds)))
        for cut, own_excess, own_eue in self._scales():
            left = cut.share_left(builds)
            excess, eue = np.maximum(excess, own_excess * left), np.maximum(eue, own_eue * left)
        return excess, eue

    def _share_left(self, cut: Cut, counts: Any, least_left: float) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        removed, left = cp.Variable(len(cut.weight)), cp.Variable(len(cut.weight), nonneg=True)
        change, most = counts - cut.centre, self.trials.blocks.most
        added, grows = cp.Variable(len(most), nonneg=True), cp.Variable(len(most), boolean=True)
        constraints = [
            added
            <= cp.multiply(most - cut.centre, grows),  # with the next, so that it is the change if that is above 0
            added <= change + cp.multiply(cut.centre, 1 - grows),
            grows >= (cut.centre == 0),
            removed == cut.built_slope @ change + (cut.slope - cut.built_slope) @ added,
        ]
        constraints += [
            left >= at + slope * removed for at, slope in zip(*cut.tangents(least_left, TANGENTS), strict=True)
        ]
        return cut.weight @ left, constraints

    def next_build(self, strictness: float = 1.0) -> Array:
        """The cheapest that the cuts allow, or the nearest to that.

        `strictness` divides the limits, and multiplies the value of lost load.
        """
        import cvxpy as cp

        blocks = self.trials.blocks
        money = float(blocks.cost.mean())  # the unit of cost, so that the coefficients are near 1
        counts, missing, loss = (
            cp.Variable(len(blocks.cost), integer=True),
            cp.Variable(nonneg=True),
            cp.Variable(nonneg=True),
        )
        constraints = [counts >= 0, counts <= blocks.most]
        for cut, excess, eue in self._scales():
            own_loss = strictness * self.value * eue / money
            left, own = self._share_left(cut, counts, 0.1 / max(strictness * excess, own_loss, 1))
            constraints += [*own, strictness * excess * left <= 1 + missing, own_loss * left <= loss]
        cost = blocks.cost / money
        problem = cp.Problem(
            cp.Minimize(cost @ counts + loss + MISSING_COSTS * (cost @ blocks.most) * missing), constraints
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # cvxpy warns if the nodes run out, and any build will do then
                problem.solve(**SOLVER)
        except cp.error.SolverError as error:
            raise SolverError(f"The integer program that chooses the next build failed: {error}") from None
        if counts.value is None:
            raise SolverError(f"The integer program that chooses the next build ended as '{problem.status}'.")
        return np.asarray(np.clip(np.rint(counts.value), 0, blocks.most), np.int64)

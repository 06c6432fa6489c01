"""Finds the cheapest build: by cutting planes, by a local search, and if there are few builds by ruling all out."""

from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.expansion.neighbours import NEAR, builds_near, corrected, is_enumerable
from gpu_narp.analyses.expansion.planes import Planes
from gpu_narp.analyses.expansion.trials import Trial, Trials
from gpu_narp.study.fields import Array

MAX_CUTS, MAX_CUTS_TO_MEET = 8, 24  # the second if no build has met the limits yet
LOCAL_RUNS, LOCAL_RUNS_OF_FEW_BUILDS, PROOF_RUNS = 24, 60, 50
MAX_OPEN_TO_PROVE = 400
WORTH_A_RUN, WORTH_A_RUN_OF_FEW_BUILDS = 5e-4, 1e-5  # the saving that is to be expected, as a share of the cost
CURVE_STRICTNESS = (1 / 4, 1 / 2, 2)
RUNNERS_UP_TRIED = 3
ROUNDING, TINY = 1e-9, 1e-12


class Prospects(NamedTuple):
    """What is expected of some builds."""

    chance: Array  # of meeting the limits
    cost: Array
    loss: Array  # the median cost of the lost load
    spread: Array  # the standard deviation of its logarithm


class BuildSearch:
    """`value` is that of a MWh of EUE, or 0. If no build meets the limits, they are eased to what the best reaches."""

    def __init__(self, trials: Trials, value: float) -> None:
        self.trials, self.blocks, self.value = trials, trials.blocks, value
        self.planes = Planes(trials, np.array([max(limit.most, TINY) for limit in trials.limits]), value)
        looks_at_peaks = any(limit.index == "lole" for limit in trials.limits)
        self.can_only_help = self.blocks.can_only_help("lole" if looks_at_peaks else "eue")
        self.is_enumerable, self.is_reachable = is_enumerable(self.blocks.most), True

    def total(self, trial: Trial) -> float:
        """What is minimised."""
        return float(trial.cost + self.value * trial.risks[-1])

    def meets(self, trial: Trial) -> bool:
        """Whether it keeps every limit."""
        return self.planes.excess(trial) <= 1 + ROUNDING

    def ranked(self) -> list[Trial]:
        """The trials that meet the limits, cheapest first."""
        meeting = filter(self.meets, self.trials.made.values())
        return sorted(meeting, key=lambda trial: (self.total(trial), self.planes.excess(trial)))

    def _cut_until_settled(self, trial: Trial) -> None:
        """A build that the program chooses twice has settled. If it misses the limits, the program must aim lower."""
        strictness = 1.0
        for number in range(1, MAX_CUTS_TO_MEET + 1):
            if not any(own is trial for _, own in self.planes.cuts):
                self.planes.add_cut(trial)
            self.planes.straighten()
            known = len(self.trials.made)
            trial = self.trials.of(self.planes.next_build(strictness))
            is_new, has_met = len(self.trials.made) > known, bool(self.ranked())
            if has_met and (number >= MAX_CUTS or not is_new):
                return
            if not has_met and not is_new and strictness > 4:
                return
            strictness *= 1.0 if has_met else 1.5 if not is_new else 1.03 if number >= MAX_CUTS / 2 else 1.0

    def _safest(self) -> Trial:
        """All that can be built, less what turns out to raise the risk."""
        best = min([self.trials.of(self.blocks.most), *self.trials.made.values()], key=self.planes.excess)
        for number in np.flatnonzero(~self.can_only_help)[:LOCAL_RUNS] if not self.meets(best) else ():
            other = np.array(best.build)
            other[number] = 0 if other[number] else self.blocks.most[number]
            best = min(best, self.trials.of(other), key=self.planes.excess)
        return best

    def _is_open(self, builds: Array) -> Array:
        """[build]: whether it could still beat the best. It is taken to be no safer than a trial that it is part of."""
        least_total, cost = self.total(self.ranked()[0]) * (1 - ROUNDING), builds @ self.blocks.cost
        is_open = cost < least_total
        for trial in self.trials.made.values():
            at = np.flatnonzero(is_open)
            is_part = np.where(self.can_only_help, builds[at] <= trial.build, builds[at] == trial.build).all(axis=1)
            is_worse = cost[at] + self.value * trial.risks[-1] >= least_total if self.meets(trial) else True
            is_open[at[is_part & is_worse]] = False
        return np.asarray(is_open)

    def _corrected(
        self, builds: Array, foretold: Array, of_trials: Array, seen: Array, floor: float
    ) -> tuple[Array, Array]:
        """The mean and the deviation of the logarithm of a risk, given what was foretold of the trials and was seen."""
        best = self.ranked()[0]
        tried, centre = np.array(list(self.trials.made)), np.array(best.build)
        cut, _ = min(self.planes.cuts, key=lambda pair: np.abs(pair[0].centre - centre).sum())
        foretold, of_trials, seen = (np.log(own + floor) for own in (foretold, of_trials, seen))
        is_near = np.abs(seen - seen[list(self.trials.made).index(best.build)]) < NEAR
        error, spread = corrected(
            builds - centre, (tried - centre)[is_near], (seen - of_trials)[is_near], cut.weight @ cut.slope
        )
        return foretold + error, spread

    def _prospects(self, builds: Array) -> Prospects:
        from scipy.special import ndtr

        trials, cost = list(self.trials.made.values()), builds @ self.blocks.cost
        chance, loss, spread = np.ones(len(builds)), np.full(len(builds), TINY), np.full(len(builds), TINY)
        if not self.planes.cuts:
            return Prospects(chance, cost, loss, spread)
        (excess, eue), tried = self.planes.foretold(builds), self.planes.foretold(np.array(list(self.trials.made)))
        if self.trials.limits:
            seen, floor = np.array([self.planes.excess(trial) for trial in trials]), 0.1
            mean, deviation = self._corrected(builds, excess, tried[0], seen, floor)
            chance = ndtr((np.log(1 + floor) - mean) / deviation)
        if self.value:
            seen, floor = np.array([trial.risks[-1] for trial in trials]), 0.01 * self.blocks.cost.min() / self.value
            mean, spread = self._corrected(builds, eue, tried[1], seen, floor)
            loss = self.value * np.exp(mean)
        return Prospects(chance, cost, loss, spread)

    def _expected_saving(self, builds: Array) -> Array:
        from scipy.special import ndtr

        chance, cost, loss, spread = self._prospects(builds)
        room = np.maximum(self.total(self.ranked()[0]) - cost, TINY)  # for the lost load, whose cost is log-normal
        z = np.log(room / loss) / spread
        return np.asarray(chance * (room * ndtr(z) - loss * np.exp(spread**2 / 2) * ndtr(z - spread)))

    def _near_the_best(self) -> Array:
        return builds_near(np.array(self.ranked()[0].build), self.blocks.most, self.blocks.cost)

    def _search_locally(self) -> None:
        """Each run goes to the neighbour of the best build from which most is to be expected."""
        runs, worth = (
            (LOCAL_RUNS_OF_FEW_BUILDS, WORTH_A_RUN_OF_FEW_BUILDS) if self.is_enumerable else (LOCAL_RUNS, WORTH_A_RUN)
        )
        best, builds = None, np.zeros(0)
        for _ in range(runs):
            if best is not (best := self.ranked()[0]):
                builds = self._near_the_best()
            if not len(builds := builds[self._is_open(builds)]):
                return
            saving = self._expected_saving(builds)
            if saving.max() < worth * self.total(best):
                return
            self.trials.of(builds[saving.argmax()])

    def _prove(self) -> bool:
        """Whether every build that could be better has been ruled out. The largest rule out most."""
        if not self.total(self.ranked()[0]):
            return True
        if not self.is_enumerable:
            return False
        builds = self._near_the_best()
        for _ in range(PROOF_RUNS):
            if not 0 < len(builds := builds[self._is_open(builds)]) <= MAX_OPEN_TO_PROVE:
                break
            self.trials.of(builds[(builds @ self.blocks.cost).argmax()])
        return not self._is_open(builds).any()

    def _try_runners_up(self) -> None:
        """The cheapest other builds that are likely to do, and that are not just the best with more."""
        best, builds = self.ranked()[0], self._near_the_best()
        builds = builds[(builds < best.build).any(axis=1)] if not self.value else builds
        chance, cost, loss, _ = self._prospects(builds)
        total = cost + loss
        likely = builds[chance > 0.5][total[chance > 0.5].argsort(kind="stable")[: 4 * len(self.trials.made)]]
        new = [build for build in dict.fromkeys(map(tuple, likely.tolist())) if build not in self.trials.made]
        for build in new[:RUNNERS_UP_TRIED]:
            self.trials.of(build)

    def run(self) -> bool:
        """Says whether the first of `ranked` is proven to be the best."""
        nothing = self.trials.of(self.trials.nothing)
        if self.meets(nothing) and not self.total(nothing):
            return True
        self._cut_until_settled(nothing)
        if not self.ranked():
            safest = self._safest()
            self.is_reachable = self.meets(safest)
            self.planes.most = np.maximum(self.planes.most, safest.risks[:-1])
            self._cut_until_settled(safest)
        for strictness in CURVE_STRICTNESS:
            self.trials.of(self.planes.next_build(strictness))
        self._search_locally()
        self._try_runners_up()
        return self._prove() and (self.is_reachable or bool(self.can_only_help.all()))

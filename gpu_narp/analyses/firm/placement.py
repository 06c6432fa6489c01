"""Where to put firm capacity so that the least of it meets a target.

A greedy pass adds capacity in steps, to the areas that lose load most often, until the target is met. A pattern search
then takes capacity from the areas that need it least, and gives a part of it to the area where it saves most. Every
move is tried by a run, so the answer holds for any network, storage or index. It is a local optimum.
"""

from collections.abc import Callable
from math import log
from typing import NamedTuple

import numpy as np

from gpu_narp.analyses.common.search import ROUNDING
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.study.fields import Array

AIMED_REMAINDER, LEAST_REMAINDER = 0.35, 0.1  # the share of the loss that a greedy step should leave, and must
SMALL_STEP = 0.01  # of the total so far
CAREFUL_STEPS, MAX_STEPS = 30, 45
BISECTIONS = 5
MAX_CANDIDATES = 6  # areas to take from, and to give to
MAX_MOVES = 8  # of one size
MOVED_SHARE = 0.85  # of what is taken, so that each move lowers the total
MOVE_SIZES, FINE_MOVE_SIZES = (1 / 4, 1 / 16), (1 / 64, 1 / 256)  # of the total. Noise would hide the fine ones.
RUNS_OF_A_PLACEMENT = 30  # about


class Losses(NamedTuple):
    """The means of a run. Arrays are by area, with the pool last."""

    targeted: Array  # the index that has the target
    hours: Array  # with a loss; or days, in a run of daily peaks
    energy: Array  # shed in them

    @classmethod
    def of(cls, run: Accumulator, index: str) -> "Losses":
        """From the run's plain sums, which also have the shed of a run of daily peaks."""
        count, amount = ("lole", "peak_shed") if run.study.settings.peak_hours_only else ("hlole", "eue")
        return cls(*(run.index_by_place(name) for name in (index, count, amount)))


class Placement:
    """Capacity is an array of MW by area. `losses_with` runs the study with it."""

    def __init__(self, losses_with: Callable[[Array], Losses], area_count: int, target: float, is_random: bool) -> None:
        self.losses_with, self.area_count, self.target = losses_with, area_count, target
        self.move_sizes = MOVE_SIZES if is_random else MOVE_SIZES + FINE_MOVE_SIZES

    def _is_enough(self, capacity: Array) -> bool:
        return bool(self.losses_with(capacity).targeted[-1] < self.target + ROUNDING)

    def _lacking_mw(self, losses: Losses) -> Array:
        """The mean shed of the areas that lose load most often, and of any that misses the target by itself."""
        index, hours, energy = (each[:-1] for each in losses)
        is_chosen = ((hours >= hours.max() / 2) | (index > self.target)) & (hours > 0)
        return np.asarray(np.divide(energy, hours, out=np.zeros(self.area_count), where=is_chosen))

    def _greedy(self) -> Array | None:
        """None if no capacity meets the target."""
        capacity, stride = np.zeros(self.area_count), 0.5
        for number in range(MAX_STEPS):
            losses = self.losses_with(capacity)
            lacking_mw = self._lacking_mw(losses)
            if not lacking_mw.any():
                return None
            # Steps that halve what is left would never end, so a small one is made large enough to finish.
            is_finishing = stride * lacking_mw.sum() < SMALL_STEP * capacity.sum() / 2 or number >= CAREFUL_STEPS
            stride = max(2 * stride, 1) if is_finishing else stride
            trial, is_chosen = capacity + stride * lacking_mw, lacking_mw > 0
            remainder = self.losses_with(trial).energy[:-1][is_chosen].sum() / losses.energy[:-1][is_chosen].sum()
            is_small = stride * lacking_mw.sum() < 4 * SMALL_STEP * capacity.sum()
            if remainder < LEAST_REMAINDER and not (is_finishing or is_small):
                stride /= 2
                continue
            if self._is_enough(trial):
                return trial
            capacity = trial
            stride *= np.clip(log(AIMED_REMAINDER) / log(np.clip(remainder, 1e-9, 1 - 1e-9)), 0.5, 2)
        return None

    def _scaled_down(self, capacity: Array) -> Array:
        """The last greedy step may have gone well past the target."""
        too_little, enough = 0.5, 1.0
        for _ in range(BISECTIONS):
            middle = (too_little + enough) / 2
            too_little, enough = (too_little, middle) if self._is_enough(middle * capacity) else (middle, enough)
        return enough * capacity

    def _risk(self, capacity: Array) -> Array:
        """The index, and then the shed, which tells apart what a count cannot."""
        losses = self.losses_with(capacity)
        return np.array([losses.targeted[-1], losses.energy[-1]])

    def _where_it_saves_most(self, capacity: Array) -> list[int]:
        """Areas, best first. They are tried with a little too little capacity, so that there is a loss to save."""
        short, step_mw = capacity * (1 - MOVE_SIZES[0]), capacity.sum() * MOVE_SIZES[0] / 2
        candidates = np.argsort(-self.losses_with(short).hours[:-1], kind="stable")[:MAX_CANDIDATES].tolist()
        return sorted(candidates, key=lambda area: self._risk(short + step_mw * self._only(area)).tolist())

    def _only(self, area: int) -> Array:
        return np.asarray(np.arange(self.area_count) == area)

    def _better(self, capacity: Array, size: float, takers: list[int]) -> Array | None:
        """A smaller total that is still enough. None if none is found."""
        givers = [area for area in np.argsort(-capacity, kind="stable")[:MAX_CANDIDATES].tolist() if capacity[area]]
        taken_mw = size * np.minimum(capacity.sum(), capacity / MOVE_SIZES[0])  # finer for an area that has little
        taken = {area: taken_mw[area] * self._only(area) for area in givers}
        risk = self._risk(capacity)
        givers.sort(key=lambda area: ((self._risk(capacity - taken[area]) - risk) / taken[area].sum()).tolist())
        trials = [capacity - taken[area] for area in givers]
        for giver in givers[:2]:
            taker = next(area for area in takers if area != giver)
            trials.append(capacity - taken[giver] + MOVED_SHARE * taken[giver].sum() * self._only(taker))
        return next((trial for trial in trials if trial.any() and self._is_enough(trial)), None)

    def least(self, peak_shares: Array) -> Array | None:
        """Capacity that meets the target, which the study itself must miss. None if there is none."""
        if (capacity := self._greedy()) is None:
            return None
        capacity = self._scaled_down(capacity)
        takers = self._where_it_saves_most(capacity)
        for size in self.move_sizes:
            for _ in range(MAX_MOVES):
                if (better := self._better(capacity, size, takers)) is None:
                    break
                capacity = better
        by_peak = capacity.sum() * peak_shares
        return min(capacity, by_peak, key=lambda own: self._risk(own).tolist())

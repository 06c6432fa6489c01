"""Weighs what switching restores by how long each tie or common cause is out in a year."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from gpu_narp.analyses.common.sampled_states import Sample, every_state, random_states
from gpu_narp.analyses.comparison import Change
from gpu_narp.analyses.switching.network import NEGLIGIBLE_MW, Network, Shed
from gpu_narp.analyses.switching.records import Fault, FaultImpact
from gpu_narp.analyses.switching.variants import during_a_repair, with_cause, with_every_unit_working
from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array
from gpu_narp.prepare import Plan, prepare
from gpu_narp.results.estimate import Estimate, IndexEstimate
from gpu_narp.results.overview import is_random
from gpu_narp.study import CommonCause, Study, Tie
from gpu_narp.study.fields import Series

Failure: TypeAlias = Tie | CommonCause

MAX_LISTED_CELLS = 20_000_000


def chance_out(failure: Failure) -> Series:
    """The chance that a tie is open, or that a common cause lasts."""
    if isinstance(failure, Tie) and failure.states:
        return sum(state.probability for state in failure.states if state.is_open)
    return failure.unavailability


def _peak_state(study: Study, plan: Plan) -> Array:
    load = sum(plan.calendar.spread(area.load_mw) for area in study.areas)
    weather, step = divmod(int(np.argmax(load)), plan.model.step_count)
    return NumpyBatch(plan.model, 0, np.array([weather * plan.model.step_count])).states(np.array([step]))


class Faults:
    """Works out the faults of ties on the same states, or else that of one common cause.

    Stores and hydro plants give what they could keep up for `repair_hours`.
    """

    def __init__(self, study: Study, repair_hours: float, cause: CommonCause | None, samples: int, seed: int) -> None:
        self.study, self.normally_open = study, [at for at, tie in enumerate(study.ties) if tie.normally_open]

        def intact_and_faulted(base: Study) -> list[Study]:
            return [base] if cause is None else [with_cause(base, cause, lasts) for lasts in (False, True)]

        closed = during_a_repair(study, repair_hours)
        variants = intact_and_faulted(closed)
        plans = [prepare(variant, seed) for variant in variants]
        self.plan, model = plans[0], plans[0].model
        is_small = model.time_count * model.level_count * model.state_rows <= MAX_LISTED_CELLS
        self.is_exact = is_small and not is_random(variants[0])
        if self.is_exact:
            self._take([every_state(plan) for plan in plans])
            self.is_exact = len(self.year.distinct) <= samples
        if not self.is_exact:
            self._take([random_states(plan, samples, seed) for plan in plans])
        sound_plans = [prepare(variant, seed) for variant in intact_and_faulted(with_every_unit_working(closed))]
        self.peak = Network(sound_plans[0], [_peak_state(closed, plan) for plan in sound_plans], self.normally_open)

    def _take(self, samples: list[Sample]) -> None:
        self.sample = samples[0]
        self.year = Network(self.plan, [sample.matrix for sample in samples], self.normally_open)

    def _change(self, index: str, before: Array, after: Array) -> Change:
        """From what each state stands for in a year."""
        unit, scale = self.study.period.unit(index), self.sample.weight * len(before)
        before, after = before * scale, after * scale
        found = {
            "before": IndexEstimate.of(before, unit),
            "after": IndexEstimate.of(after, unit),
            "difference": Estimate.of(after - before, unit),
            "effectiveness": Estimate.of_ratio(before - after, before) if before.any() else None,
        }
        if self.is_exact:
            found = {name: value and value.model_copy(update={"stderr": 0.0}) for name, value in found.items()}
        return Change.model_validate(found)

    def _impact(self, year: Shed, peak: Shed, areas: slice, hours_out: Array, waiting: float) -> dict[str, Any]:
        """The fields of `FaultImpact`. `waiting` is the share of an outage that passes before the switching is done."""
        before, after = (shed[:, areas].sum(axis=1) for shed in year)
        cut_off, left = (float(shed[0, areas].sum()) for shed in peak)

        def change(index: str, unswitched: Array, switched: Array) -> Change:
            saved = (1 - waiting) * np.subtract(unswitched, switched, dtype=float)
            return self._change(index, hours_out * unswitched, hours_out * (unswitched - saved))

        return {
            "cut_off_mw": round(cut_off, 4),
            "restored_mw": round(cut_off - left, 4) + 0.0,
            "hlole": change("hlole", before > NEGLIGIBLE_MW, after > NEGLIGIBLE_MW),
            "eue": change("eue", before, after),
        }

    def _best_single(self, failed: set[int]) -> list[int]:
        """The tie that leaves least energy unserved, and then least load at the peak; or none, if none helps."""

        def left(closed: list[int]) -> tuple[float, float]:
            year, peak = (network.shed(failed, closed).after.sum(axis=1) for network in (self.year, self.peak))
            return round(float(year @ self.sample.weight), 6), round(float(peak[0]), 4)

        return min([[], *([at] for at in self.normally_open)], key=left)

    def of(self, failure: Failure, repair_hours: float, switching_hours: float, close: Sequence[Tie]) -> Fault:
        """Without ties to close, the best single one is taken."""
        names = [each.name for each in self.study.ties]
        failed = {names.index(failure.name)} if isinstance(failure, Tie) else set()
        closed = [names.index(each.name) for each in close]
        waiting = min(switching_hours / repair_hours, 1)
        closed = (closed or self._best_single(failed)) if waiting < 1 else []
        year, peak = self.year.shed(failed, closed), self.peak.shed(failed, closed)
        chance = np.broadcast_to(self.plan.calendar.spread(chance_out(failure)), self.plan.model.time_count)
        hours_out = chance[self.sample.time] * self.study.period.hours
        is_hurt = np.vstack([*year, *peak]).max(axis=0) > NEGLIGIBLE_MW
        return Fault(
            **self._impact(year, peak, slice(None), hours_out, waiting),
            tie=failure.name,
            is_common_cause=isinstance(failure, CommonCause),
            outages=float(chance.mean()) * self.study.period.hours / repair_hours,
            repair_hours=repair_hours,
            closed=[names[at] for at in closed],
            areas={
                self.study.areas[at].name: FaultImpact(
                    **self._impact(year, peak, slice(at, at + 1), hours_out, waiting)
                )
                for at in np.flatnonzero(is_hurt).tolist()
            },
        )

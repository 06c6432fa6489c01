"""The *measures* of a year: each yearly sum, in all and by cause, as the named columns of one array."""

import numpy as np

from gpu_narp.engines.year_block import YearBlock
from gpu_narp.indices import CAUSES, INDICES, Formula, Index
from gpu_narp.model.arrays import cached_pieces
from gpu_narp.model.constants import Total
from gpu_narp.prepare import Plan
from gpu_narp.study.fields import Array

ALL = "all"  # in place of a cause
WATTS_PER_MW = 1e6

Measure = tuple[str, str]  # the name of an index, and a cause


def _by_cause(indices: list[Index]) -> list[Measure]:
    """The order of stored checkpoints: what has causes, for each of them, and then the rest."""
    split = [(index.name, cause) for cause in (ALL, *CAUSES) for index in indices if index.has_causes]
    return split + [(index.name, ALL) for index in indices if not index.has_causes]


RATIOS = _by_cause([index for index in INDICES.values() if index.formula is Formula.RATIO])


class Measures:
    """The columns of a study. Sums that set unpaid debt apart have their own only if there can be any."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        sums = [index for index in INDICES.values() if index.formula is Formula.MEAN]
        stored = _by_cause([index for index in sums if plan.sets_debt_apart or not index.is_about_debt])
        self.width = len(stored)
        self.column = {measure: column for column, measure in enumerate(stored)}
        for name, cause in _by_cause([index for index in sums if index.of]):
            self.column.setdefault((name, cause), self.column[INDICES[name].of[0], cause])

    def columns(self, names: tuple[str, ...], cause: str = ALL) -> list[int]:
        """The columns of some yearly sums."""
        return [self.column[name, cause] for name in names]

    def of_ratio(self, ratio: Measure) -> list[int]:
        """The columns of a ratio's top and bottom."""
        name, cause = ratio
        return self.columns(INDICES[name].of, cause)

    def _put(self, measures: Array, name: str, by_cause: Array, scale: float) -> None:
        of_cause = {cause: by_cause[..., number] for number, cause in enumerate(CAUSES)}
        for cause, amount in (of_cause | {ALL: np.add(*of_cause.values())}).items():
            np.multiply(amount, scale, out=measures[..., self.column[name, cause]])

    def _by_level(self, block: YearBlock) -> Array:
        # Each column lies together in memory, since most passes take one.
        measures = np.moveaxis(np.empty((self.width, *block.totals.shape[:3])), 0, -1)
        for years in cached_pieces(block.totals):
            self._put_totals(measures[years], block.totals[years], block.debt_totals[years])
            measures[years, ..., self.column["loss_days", ALL]] = (
                block.loss_days[years] * self.plan.calendar.days_per_step
            )
            measures[years, ..., self.column["events", ALL]] = block.events[years]
        return measures

    def _put_totals(self, measures: Array, totals: Array, debt_totals: Array) -> None:
        hours, days = self.plan.calendar.step_hours, self.plan.calendar.days_per_step
        totals_and_scales = {
            "hlole": (Total.LOSS_STEPS, hours),
            "eue": (Total.SHED_W, hours / WATTS_PER_MW),
            "lole": (Total.PEAK_LOSS_STEPS, days),
            "peak_shed": (Total.PEAK_SHED_W, days / WATTS_PER_MW),
        }
        with_debt = totals + debt_totals if debt_totals.size else totals
        for name, (total, scale) in totals_and_scales.items():
            self._put(measures, name, with_debt[..., total], scale)
            if self.plan.sets_debt_apart:
                self._put(measures, f"direct_{name}", totals[..., total], scale)
        if self.plan.sets_debt_apart:
            self._put(measures, "unrepaid", debt_totals[..., Total.SHED_W], hours / WATTS_PER_MW)

    def of(self, block: YearBlock) -> Array:
        """[year, row, area or pool, column], each in the unit of its index.

        The first row is the mean over the forecast levels. If there are several levels, each then has a row.
        """
        by_level = self._by_level(block)
        if by_level.shape[1] == 1:
            return by_level
        weighted = sum(weight * by_level[:, level, None] for level, weight in enumerate(self.plan.levels.weight))
        return np.concatenate([weighted, by_level], axis=1)

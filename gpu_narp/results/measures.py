"""The *measures* of a year: each yearly sum, in all and by cause, as the named columns of one array."""

import numpy as np

from gpu_narp.indices import CAUSES, INDICES, YEARLY_SUMS, Formula
from gpu_narp.model.constants import Total
from gpu_narp.prepare import Plan
from gpu_narp.results.block import YearBlock
from gpu_narp.study.fields import Array

ALL = "all"  # in place of a cause
WATTS_PER_MW = 1e6

Measure = tuple[str, str]  # the name of an index, and a cause


def _by_cause(names: list[str]) -> list[Measure]:
    """The order of stored checkpoints: what has causes, for each of them, and then the rest."""
    split = [(name, cause) for cause in (ALL, *CAUSES) for name in names if INDICES[name].has_causes]
    return split + [(name, ALL) for name in names if not INDICES[name].has_causes]


COLUMN = {measure: column for column, measure in enumerate(_by_cause(list(YEARLY_SUMS)))}
RATIOS = _by_cause([index.name for index in INDICES.values() if index.formula is Formula.RATIO])


def columns(names: tuple[str, ...], cause: str = ALL) -> list[int]:
    """The columns of some yearly sums."""
    return [COLUMN[name, cause] for name in names]


def ratio_columns(ratio: Measure) -> list[int]:
    """The columns of a ratio's top and bottom."""
    name, cause = ratio
    return columns(INDICES[name].of, cause)


def _by_level(block: YearBlock, plan: Plan) -> Array:
    hours, days = plan.calendar.step_hours, plan.calendar.days_per_step
    totals_and_scales = {
        "hlole": (Total.LOSS_STEPS, hours),
        "eue": (Total.SHED_W, hours / WATTS_PER_MW),
        "lole": (Total.PEAK_LOSS_STEPS, days),
        "peak_shed": (Total.PEAK_SHED_W, days / WATTS_PER_MW),
    }
    measures = np.empty((*block.totals.shape[:3], len(COLUMN)))
    for name, (total, scale) in totals_and_scales.items():
        of_cause = {cause: block.totals[..., number, total] for number, cause in enumerate(CAUSES)}
        for cause, amount in (of_cause | {ALL: sum(of_cause.values())}).items():
            np.multiply(amount, scale, out=measures[..., COLUMN[name, cause]])
    measures[..., COLUMN["loss_days", ALL]] = block.loss_days * days
    measures[..., COLUMN["events", ALL]] = block.events
    return measures


def yearly_measures(block: YearBlock, plan: Plan) -> Array:
    """[year, row, area or pool, column], each in the unit of its index.

    The first row is the mean over the forecast levels. If there are several levels, each then has a row.
    """
    by_level = _by_level(block, plan)
    if by_level.shape[1] == 1:
        return by_level
    weighted = sum(weight * by_level[:, level, None] for level, weight in enumerate(plan.levels.weight))
    return np.concatenate([weighted, by_level], axis=1)

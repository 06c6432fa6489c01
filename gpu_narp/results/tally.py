"""Running sums over years, in memory that does not grow with them.

Years are added strictly in order, so the sums are the same to the last bit however the years were batched.
"""

from collections import Counter
from typing import Any

import numpy as np

from gpu_narp.prepare import Plan
from gpu_narp.results.block import HOUR_COUNTS, YearBlock
from gpu_narp.results.estimate import standard_error
from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS, Array

# A year's measures: these four in all, by generation and by transmission; then days with loss, and events.
INDICES = ("hlole", "eue", "lole", "peak_shed")
LOSS_DAYS, EVENTS, MEASURES = 12, 13, 14
# Ratios of measures, as (top, bottom): mean shed for each cause, then the duration and size of an event.
RATIOS = (*((top, top - 1) for top in range(1, 12, 2)), (0, EVENTS), (1, EVENTS))

FEWEST_YEARS = 30
BINS = 22
TAIL_BINS_PER_OCTAVE, TAIL_BINS, SMALLEST_TAIL_MWH = 16, 800, 2.0**-10
TRACE_YEARS = np.unique(np.rint(np.geomspace(2, 1e9, 350)).astype(np.int64))
MOST_LOGGED_HOURS = 10_000


def _add_in_order(total: Array, rows: Array) -> None:
    """Reducing over the first axis adds row after row; `rows` is used up."""
    rows[0] += total
    np.add.reduce(rows, axis=0, out=total)


class Tally:
    """Rows are the weighted mean and then, if there are several, each forecast level. The pool follows the areas."""

    def __init__(self, study: Study, plan: Plan, keep_years: bool = False) -> None:
        self.study, self.plan = study, plan
        self.keeps_years = keep_years or study.settings.reporting.each_year
        self.years = 0
        self.engines: set[str] = set()
        self.seconds: Counter[str] = Counter()
        self.log: list[dict[str, Any]] = []
        levels, places = plan.model.level_count, plan.model.areas.count + 1
        rows = 1 if levels == 1 else 1 + levels
        self.no_error_row = 0 if levels == 1 else 1 + plan.levels.no_error
        self.arrays: dict[str, Array] = {
            # Sums are of differences from the first year, which keeps a small spread exact beside a large mean.
            "origin": np.zeros((rows, places, MEASURES)),
            "sum": np.zeros((rows, places, MEASURES)),
            "squares": np.zeros((rows, places, MEASURES)),
            "products": np.zeros((rows, places, len(RATIOS))),
            "hours": np.zeros(len(HOUR_COUNTS), np.int64),
            "histogram": np.zeros((places, 3, BINS), np.int64),
            "tail": np.zeros((3, places, TAIL_BINS)),  # count, sum and squares of annual EUE
            "month_hour": np.zeros((2, 12 * 24)),
            "weekly": np.zeros((2, WEEKS)),  # sum and squares of HLOLE
            "binding": np.zeros(2 * plan.model.network.tie_count),
            "trace": np.zeros((0, 3)),
        }
        self.annual_parts = [np.zeros((0, places, 3))]
        self.lost_witnesses = self.cleared_witnesses = np.zeros((0, 2 + places + 2 * plan.model.stores.count))
        rule = study.settings.convergence
        self.tested_index = rule.index
        if study.settings.peak_hours_only:
            self.tested_index = "lole" if rule.index in ("hlole", "lole") else "peak_shed"
        place = [area.name for area in study.areas].index(rule.area) if rule.area else -1
        self._tested = (0 if rule.weighted else self.no_error_row, place, INDICES.index(self.tested_index))

    @property
    def backend(self) -> str:
        """Where the years were simulated: cpu, cuda, or both."""
        return "+".join(sorted({"cuda" if engine == "cuda" else "cpu" for engine in self.engines}))

    @property
    def annual(self) -> Array:
        """[year, area or pool, HLOLE or EUE or LOLE], if years are kept."""
        self.annual_parts = [np.concatenate(self.annual_parts)]
        return self.annual_parts[0]

    def _measures(self, block: YearBlock) -> Array:
        calendar = self.plan.calendar
        hours, days = calendar.step_hours, calendar.days_per_step
        by_level = np.empty((*block.totals.shape[:3], MEASURES))
        of_causes = block.totals.reshape(-1, 2 * len(INDICES))
        flat = by_level.reshape(-1, MEASURES)
        flat[:, len(INDICES) : LOSS_DAYS] = of_causes
        flat[:, : len(INDICES)] = of_causes[:, : len(INDICES)] + of_causes[:, len(INDICES) :]
        flat[:, LOSS_DAYS:] = block.spells.reshape(-1, 2)
        flat *= [hours, hours / 1e6, days, days / 1e6] * 3 + [days, 1]
        if by_level.shape[1] == 1:
            return by_level
        weighted = sum(weight * by_level[:, level, None] for level, weight in enumerate(self.plan.levels.weight))
        return np.concatenate([weighted, by_level], axis=1)

    def _running(self, tested: Array) -> tuple[Array, Array, Array]:
        """The count, mean and error of the tested index after each further year."""
        origin = self.arrays["origin"][self._tested]
        count = self.years + np.arange(1, len(tested) + 1)
        total, squares = (
            np.cumsum(np.append(self.arrays[name][self._tested], (tested - origin) ** power))[1:]
            for name, power in (("sum", 1), ("squares", 2))
        )
        return count, (origin * count + total) / count, standard_error(total, squares, count)

    def _meets_rule(self, count: Any, mean: Any, error: Any) -> Any:
        return (count >= FEWEST_YEARS) & (mean > 0) & (error < self.study.settings.convergence.tolerance * mean)

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        measures = self._measures(block)
        if not self.years:
            self.arrays["origin"][:] = measures[0]
        count, mean, error = self._running(measures[(slice(None), *self._tested)])
        met = np.flatnonzero(self._meets_rule(count, mean, error))
        if stop_when_converged and len(met):
            block, measures = block.head(met[0] + 1), measures[: met[0] + 1]
        points = np.column_stack([count, mean, error])[: len(block)]
        self.arrays["trace"] = np.vstack([self.arrays["trace"], points[np.isin(count[: len(block)], TRACE_YEARS)]])
        self._add_distributions(measures)
        self._add_timing(block)
        if self.keeps_years:
            self.annual_parts.append(measures[:, 0, :, :3].copy())
        measures -= self.arrays["origin"]
        top, bottom = zip(*RATIOS, strict=True)
        _add_in_order(self.arrays["products"], measures.take(top, axis=3) * measures.take(bottom, axis=3))
        _add_in_order(self.arrays["squares"], measures * measures)
        _add_in_order(self.arrays["sum"], measures)
        self.arrays["hours"] += block.hours.sum(axis=0)
        self.log += block.log[: MOST_LOGGED_HOURS - len(self.log)]
        self.lost_witnesses = np.vstack([self.lost_witnesses, block.lost_witnesses])[: self.plan.audited_hours]
        self.cleared_witnesses = np.vstack([self.cleared_witnesses, block.cleared_witnesses])
        self.engines.add(block.engine)
        self.seconds.update(block.seconds)
        self.years += len(block)

    def _add_distributions(self, measures: Array) -> None:
        annual = measures[:, self.no_error_row, :, :3]
        widths = [1, self.study.settings.reporting.eue_histogram_max_mwh / (BINS - 2), 1]
        histogram, tail = self.arrays["histogram"], self.arrays["tail"]
        cell = np.minimum(annual / widths + 1e-9, BINS - 1).astype(np.int64)
        cell += np.arange(0, histogram.size, BINS).reshape(-1, 3)
        histogram += np.bincount(cell.ravel(), minlength=histogram.size).reshape(histogram.shape)
        year, place = np.nonzero(annual[..., 1])
        eue = annual[year, place, 1]
        octave = np.log2(eue / SMALLEST_TAIL_MWH) * TAIL_BINS_PER_OCTAVE
        cell = place * TAIL_BINS + np.clip(octave, 0, TAIL_BINS - 1).astype(np.int64)
        for power in range(3):
            np.add.at(tail[power].reshape(-1), cell, eue**power)

    def _add_timing(self, block: YearBlock) -> None:
        calendar, weight = self.plan.calendar, self.plan.levels.weight
        year, level, step, shed_w = block.losses.T
        hours = weight[level] * calendar.step_hours
        for total, amount in zip(self.arrays["month_hour"], (hours, hours * shed_w / 1e6), strict=True):
            np.add.at(total, calendar.month_hour[step], amount)
        cells, which = np.unique(year * WEEKS + calendar.week[step], return_inverse=True)
        for power, total in enumerate(self.arrays["weekly"], 1):
            np.add.at(total, cells % WEEKS, np.bincount(which, hours) ** power)
        np.add.at(self.arrays["binding"], block.bindings[:, 2], weight[block.bindings[:, 1]] * calendar.step_hours)

    def means_and_errors(self) -> tuple[Array, Array]:
        origin, total, squares = (self.arrays[name] for name in ("origin", "sum", "squares"))
        count = max(self.years, 1)
        mean = (origin * count + total) / count
        return mean, standard_error(total, squares, count) if count > 1 else mean

    @property
    def tested(self) -> tuple[float, float]:
        mean, error = self.means_and_errors()
        return float(mean[self._tested]), float(error[self._tested])

    @property
    def is_converged(self) -> bool:
        return bool(self._meets_rule(self.years, *self.tested))

    @property
    def years_needed(self) -> int | None:
        """An estimate of the length of a converged run."""
        mean, error = self.tested
        if mean <= 0 or self.years < 2:
            return None
        return max(FEWEST_YEARS, int(self.years * (error / mean / self.study.settings.convergence.tolerance) ** 2) + 1)

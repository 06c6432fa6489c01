"""Running sums over years, in memory that does not grow with them.

Years are added strictly in order, so the sums are the same to the last bit however the years were batched.
"""

from collections import Counter
from typing import Any

import numpy as np

from gpu_narp.indices import HEADLINES
from gpu_narp.prepare import Plan
from gpu_narp.results.block import HOUR_COUNTS, YearBlock
from gpu_narp.results.estimate import standard_error
from gpu_narp.results.measures import ALL, COLUMN, RATIOS, WATTS_PER_MW, columns, ratio_columns, yearly_measures
from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS, Array

FEWEST_YEARS = 30
BINS = 22
TAIL_BINS_PER_OCTAVE, TAIL_BINS, SMALLEST_TAIL_MWH = 16, 800, 2.0**-10
TRACE_YEARS = np.unique(np.rint(np.geomspace(2, 1e9, 350)).astype(np.int64))
MOST_LOGGED_HOURS = 10_000


def _add_in_order(total: Array, rows: Array) -> None:
    """Reducing over the first axis adds row after row; `rows` is used up."""
    rows[0] += total
    np.add.reduce(rows, axis=0, out=total)


def bin_width(index: str, eue_histogram_max_mwh: float) -> float:
    """The width of the bins of an index's distribution. The last two bins lie beyond the maximum."""
    return eue_histogram_max_mwh / (BINS - 2) if index == "eue" else 1.0


class Tally:
    """The sums of a run. Rows and columns are those of `yearly_measures`, and the pool follows the areas."""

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
            "origin": np.zeros((rows, places, len(COLUMN))),
            "sum": np.zeros((rows, places, len(COLUMN))),
            "squares": np.zeros((rows, places, len(COLUMN))),
            "products": np.zeros((rows, places, len(RATIOS))),  # of each ratio's top and bottom
            "hours": np.zeros(len(HOUR_COUNTS), np.int64),
            "histogram": np.zeros((places, len(HEADLINES), BINS), np.int64),
            "tail": np.zeros((3, places, TAIL_BINS)),  # count, sum and squares of annual EUE
            "month_hour": np.zeros((2, 12 * 24)),  # HLOLE and EUE
            "weekly": np.zeros((2, WEEKS)),  # sum and squares of HLOLE
            "binding": np.zeros(2 * plan.model.network.tie_count),  # hours, by tie and direction
            "trace": np.zeros((0, 3)),  # years, and the mean and error of the tested index then
        }
        self.annual_parts = [np.zeros((0, places, len(HEADLINES)))]
        self.lost_witnesses = self.cleared_witnesses = np.zeros((0, 2 + places + 2 * plan.model.stores.count))
        rule = study.settings.convergence
        self.tested_index = rule.index
        if study.settings.peak_hours_only:
            self.tested_index = "lole" if rule.index in ("hlole", "lole") else "peak_shed"
        place = [area.name for area in study.areas].index(rule.area) if rule.area else -1
        self._tested = (0 if rule.weighted else self.no_error_row, place, COLUMN[self.tested_index, ALL])

    @property
    def backend(self) -> str:
        """Where the years were simulated: cpu, cuda, or both."""
        return "+".join(sorted({"cuda" if engine == "cuda" else "cpu" for engine in self.engines}))

    @property
    def annual(self) -> Array:
        """[year, area or pool, headline index], if years are kept."""
        self.annual_parts = [np.concatenate(self.annual_parts)]
        return self.annual_parts[0]

    def yearly(self, index: str, place: int = -1) -> Array:
        """An index of an area or the pool in each year, if years are kept."""
        return self.annual[:, place, HEADLINES.index(index)]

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
        """Add the next years: all of them, or those up to the first at which the run has converged."""
        measures = yearly_measures(block, self.plan)
        if not self.years:
            self.arrays["origin"][:] = measures[0]
        count, mean, error = self._running(measures[(slice(None), *self._tested)])
        met = np.flatnonzero(self._meets_rule(count, mean, error))
        if stop_when_converged and len(met):
            block, measures = block.head(met[0] + 1), measures[: met[0] + 1]
        points = np.column_stack([count, mean, error])[: len(block)]
        self.arrays["trace"] = np.vstack([self.arrays["trace"], points[np.isin(count[: len(block)], TRACE_YEARS)]])
        self._add_distributions(measures[:, self.no_error_row])
        self._add_timing(block)
        if self.keeps_years:
            self.annual_parts.append(measures[:, 0].take(columns(HEADLINES), axis=-1))
        self._add_moments(measures)
        self.arrays["hours"] += block.hours.sum(axis=0)
        self.log += block.log[: MOST_LOGGED_HOURS - len(self.log)]
        self.lost_witnesses = np.vstack([self.lost_witnesses, block.lost_witnesses])[: self.plan.audited_hours]
        self.cleared_witnesses = np.vstack([self.cleared_witnesses, block.cleared_witnesses])
        self.engines.add(block.engine)
        self.seconds.update(block.seconds)
        self.years += len(block)

    def _add_moments(self, measures: Array) -> None:
        """`measures` is used up."""
        measures -= self.arrays["origin"]
        top, bottom = zip(*map(ratio_columns, RATIOS), strict=True)
        _add_in_order(self.arrays["products"], measures.take(top, axis=3) * measures.take(bottom, axis=3))
        _add_in_order(self.arrays["squares"], measures * measures)
        _add_in_order(self.arrays["sum"], measures)

    def _add_distributions(self, measures: Array) -> None:
        """From [year, area or pool, column]."""
        histogram, tail = self.arrays["histogram"], self.arrays["tail"]
        widths = [bin_width(name, self.study.settings.reporting.eue_histogram_max_mwh) for name in HEADLINES]
        bin_of = np.minimum(measures.take(columns(HEADLINES), axis=-1) / widths + 1e-9, BINS - 1).astype(np.int64)
        first_cell = np.arange(0, histogram.size, BINS).reshape(histogram.shape[:2])
        histogram += np.bincount((first_cell + bin_of).ravel(), minlength=histogram.size).reshape(histogram.shape)

        year, place = np.nonzero(measures[..., COLUMN["eue", ALL]])
        eue = measures[year, place, COLUMN["eue", ALL]]
        tail_bin = np.clip(np.log2(eue / SMALLEST_TAIL_MWH) * TAIL_BINS_PER_OCTAVE, 0, TAIL_BINS - 1).astype(np.int64)
        for power, total in enumerate(tail):
            np.add.at(total.reshape(-1), place * TAIL_BINS + tail_bin, eue**power)

    def _add_timing(self, block: YearBlock) -> None:
        calendar, level_hours = self.plan.calendar, self.plan.levels.weight * self.plan.calendar.step_hours
        year, level, step, shed_w = block.losses.T
        hours = level_hours[level]
        for total, amount in zip(self.arrays["month_hour"], (hours, hours * shed_w / WATTS_PER_MW), strict=True):
            np.add.at(total, calendar.month_hour[step], amount)
        year_and_week, which = np.unique(year * WEEKS + calendar.week[step], return_inverse=True)
        for power, total in enumerate(self.arrays["weekly"], 1):
            np.add.at(total, year_and_week % WEEKS, np.bincount(which, hours) ** power)
        _, level, way = block.bindings.T
        np.add.at(self.arrays["binding"], way, level_hours[level])

    def means_and_errors(self) -> tuple[Array, Array]:
        """Each is [row, area or pool, column]. One year gives its values as their own errors."""
        origin, total, squares = (self.arrays[name] for name in ("origin", "sum", "squares"))
        count = max(self.years, 1)
        mean = (origin * count + total) / count
        return mean, standard_error(total, squares, count) if count > 1 else mean

    @property
    def tested(self) -> tuple[float, float]:
        """The mean and error of the index that decides convergence."""
        mean, error = self.means_and_errors()
        return float(mean[self._tested]), float(error[self._tested])

    @property
    def is_converged(self) -> bool:
        """Whether the years so far meet the study's rule."""
        return bool(self._meets_rule(self.years, *self.tested))

    @property
    def years_needed(self) -> int | None:
        """An estimate of the length of a converged run."""
        mean, error = self.tested
        if mean <= 0 or self.years < 2:
            return None
        times_too_large = error / mean / self.study.settings.convergence.tolerance
        return max(FEWEST_YEARS, int(self.years * times_too_large**2) + 1)

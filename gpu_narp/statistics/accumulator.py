"""Running sums over years. Their memory does not grow with the years, unless each year's indices are kept.

Years are added strictly in order, so the sums are the same to the last bit however the years were batched.
"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_narp.engines.year_block import HOUR_COUNTS, MAX_LOGGED_HOURS, YearBlock
from gpu_narp.indices import BINS, CHOICES, HEADLINES, bin_width
from gpu_narp.model.arrays import cached_pieces, is_among
from gpu_narp.prepare import Plan
from gpu_narp.prepare.controls import Controls
from gpu_narp.results.estimate import standard_error
from gpu_narp.statistics.by_season import SeasonRisk
from gpu_narp.statistics.control_values import ControlValues
from gpu_narp.statistics.event_recorders import EventSizes, WorstEvents
from gpu_narp.statistics.histograms import FINE_BINS, fine_bin
from gpu_narp.statistics.log_bins import add_at, log_bin
from gpu_narp.statistics.measures import ALL, RATIOS, Measures
from gpu_narp.statistics.recorders import AreaRisk, BindingTies, Congestion, PoolRisk, Recorder, StorageUse
from gpu_narp.statistics.reduction import Reducer, with_unseen
from gpu_narp.statistics.stopping import Standing
from gpu_narp.statistics.strata import Sample, Strata
from gpu_narp.study import Study
from gpu_narp.study.fields import Array

TAIL_BINS, SMALLEST_TAIL_MWH = 800, 2.0**-10
TRACE_ROUNDS = np.unique(np.rint(np.geomspace(2, 1e9, 350)).astype(np.int64))


def _add_in_order(total: Array, rows: Array) -> None:
    """Reducing over the first axis of a C-ordered array adds row after row; `rows` is used up."""
    rows[0] += total
    np.add.reduce(rows, axis=0, out=total)


def recorders_of(study: Study, plan: Plan, has_details: bool, has_breakdowns: bool = False) -> list[Recorder]:
    """What a run records. Analyses that need only the indices go without the details."""
    details = [EventSizes(plan, study.settings.criteria), WorstEvents(), AreaRisk(plan), Congestion(), StorageUse(plan)]
    seasons = [SeasonRisk(plan, study.settings.reported_seasons)] if has_breakdowns else []
    return [PoolRisk(), BindingTies(plan), *(details if has_details else ()), *seasons]


class Accumulator:
    """The sums of a run. Rows and columns are those of `Measures`, and the pool follows the areas.

    Its years must be simulated with its own `plan`, which has its recorders.
    With `controls`, a last row has the first with less variance.
    `has_breakdowns` adds the indices by month and season, and fine histograms.
    The strata are the weather years, unless it is given its own.
    """

    def __init__(
        self,
        study: Study,
        plan: Plan,
        keep_years: bool = False,
        has_details: bool = False,
        controls: Controls | None = None,
        own_strata: Strata | None = None,
        has_breakdowns: bool = False,
    ) -> None:
        self.study, self.has_details, self.has_breakdowns = study, has_details, has_breakdowns
        self._control_values = None if controls is None else ControlValues(controls)
        recorders = [
            *recorders_of(study, plan, has_details, has_breakdowns),
            *plan.recorders,
            *filter(None, [self._control_values]),
        ]
        self.plan = replace(plan, recorders=tuple(recorders))
        self.keeps_years = keep_years or study.settings.reporting.each_year
        self.measures = Measures(plan)
        self.strata = Strata(plan.weather_weights) if own_strata is None else own_strata
        self.years = 0
        self.years_by_engine: Counter[str] = Counter()
        self.seconds: Counter[str] = Counter()
        self.log: list[dict[str, Any]] = []
        levels, places = plan.model.level_count, plan.model.areas.count + 1
        self.plain_rows = 1 if levels == 1 else 1 + levels
        rows = self.plain_rows + (controls is not None)
        self.no_error_row = 0 if levels == 1 else 1 + plan.levels.no_error
        strata, moments = len(self.strata), (len(self.strata), rows, places, self.measures.width)
        self.arrays: dict[str, Array] = {
            # Sums are of differences from the first year, which keeps a small spread exact beside a large mean.
            "origin": np.zeros(moments),
            "sum": np.zeros(moments),
            "squares": np.zeros(moments),
            "products": np.zeros((strata, rows, places, len(RATIOS))),  # of each ratio's top and bottom
            "histogram": np.zeros((strata, places, len(HEADLINES), BINS), np.int64),
            "tail": np.zeros((strata, 3, places, TAIL_BINS)),  # count, sum and squares of annual EUE
            "hours": np.zeros(len(HOUR_COUNTS), np.int64),
            "trace": np.zeros((0, 3)),  # years, and the mean and error of the tested index then
        }
        if has_breakdowns:  # years count by their weather's weight, so that this need not be kept for each stratum
            self.arrays["fine_histogram"] = np.zeros((places, len(HEADLINES), FINE_BINS))
        for recorder in self.plan.recorders:
            self.arrays |= recorder.new_sums(strata)
        self.reducer = None if controls is None else Reducer(controls, self.measures, self.strata, self.arrays)
        self.annual_parts = [np.zeros((0, places, len(CHOICES)))]
        sample_width = 2 + places + plan.model.stores.storage_rows + plan.model.stores.count
        self.lost_samples = self.cleared_samples = np.zeros((0, sample_width))
        rule = study.settings.convergence
        self.tested_index = rule.index
        if study.settings.peak_hours_only:
            self.tested_index = "lole" if rule.index in ("hlole", "lole", "loss_days") else "peak_shed"
        place = [area.name for area in study.areas].index(rule.area) if rule.area else -1
        row = (0 if controls is None else self.plain_rows) if rule.weighted or levels == 1 else self.no_error_row
        self._tested = (slice(None), row, place, self.measures.column[self.tested_index, ALL])

    @property
    def engines(self) -> list[str]:
        """Those that simulated the years. An older checkpoint does not say how many each did, and joins their names."""
        return sorted({engine for names in self.years_by_engine for engine in names.split("+")})

    @property
    def backend(self) -> str:
        """cuda if a GPU simulated any of the years, and otherwise cpu."""
        return "cuda" if "cuda" in self.engines else "cpu"

    @property
    def annual(self) -> Array:
        """[year, area or pool, index of CHOICES], if years are kept."""
        self.annual_parts = [np.concatenate(self.annual_parts)]
        return self.annual_parts[0]

    def yearly(self, index: str, place: int = -1) -> Array:
        """An index of an area or the pool in each year, if years are kept."""
        return self.annual[:, place, CHOICES.index(index)]

    def sample(self, index: str, place: int = -1) -> Sample:
        """The mean of those years."""
        return self.strata.sample(self.yearly(index, place))

    def index_by_place(self, index: str) -> Array:
        """[area or pool]: the plain mean of any index that is a yearly sum."""
        by_stratum = self.of_each_stratum((slice(None), 0, slice(None), self.measures.column[index, ALL]))
        return self.strata.together(*by_stratum, self.years)[0]

    def mean_of(self, name: str) -> Array:
        """The yearly mean of one of the plain sums."""
        return self.strata.mean(self.arrays[name], self.years)

    def of_squared_sums(self, name: str) -> tuple[Array, Array]:
        """The yearly mean and its error, from a recorder's sums that are [stratum, sum or squares, ...]."""
        return self.mean_and_error(*self.arrays[name].swapaxes(0, 1))

    def mean_and_error(self, total: Array, squares: Array) -> tuple[Array, Array]:
        """The yearly mean and its error, from plain sums and squares that are [stratum, ...]."""
        return self.strata.together(*self.strata.each(total, squares, self.years), self.years)

    @property
    def tests_reduced_error(self) -> bool:
        """Whether convergence goes by the row with less variance."""
        return self._tested[1] == self.plain_rows

    def _standing(self, years: Array, means: Array, errors: Array, unseen: Array) -> Standing:
        standing = Standing.of(self.strata, years, means, errors)
        if not self.tests_reduced_error:
            return standing
        return replace(standing, error=with_unseen(standing.error, standing.mean, unseen, self.strata, years))

    def _after_each_round(self, tested: Array, unseen: Array) -> Standing:
        """From the tested index in some further years: the standing at each end of a round among them."""
        size, (origin, total, squares) = len(self.strata), self._moments(self._tested)
        begun = self.years % size
        rounds = (begun + len(tested)) // size
        differences = np.append(np.zeros(begun), tested - origin[self.strata.of_years(self.years, len(tested))])
        by_round = differences[: rounds * size].reshape(rounds, size).T
        total = np.cumsum(np.column_stack([total, by_round]), axis=1)[:, 1:]
        squares = np.cumsum(np.column_stack([squares, by_round**2]), axis=1)[:, 1:]
        count = self.years // size + np.arange(1, rounds + 1)
        means = (origin[:, None] * count + total) / count
        errors = np.where(count > 1, standard_error(total, squares, count), np.abs(means))
        return self._standing(count * size, means, errors, unseen[count * size - self.years - 1])

    def _follow_convergence(self, tested: Array, unseen: Array, may_stop: bool) -> int:
        """Trace the tested index through some further years, and say how many of them are to be added."""
        if self.years % len(self.strata) + len(tested) < len(self.strata):
            return len(tested)
        standing = self._after_each_round(tested, unseen)
        converged_years = standing.years[standing.meets(self.study.settings.convergence.tolerance)]
        last_year = converged_years[0] if may_stop and len(converged_years) else self.years + len(tested)
        is_traced = is_among(standing.years // len(self.strata), TRACE_ROUNDS) & (standing.years <= last_year)
        points = np.column_stack([standing.years, standing.mean, standing.error])[is_traced]
        self.arrays["trace"] = np.vstack([self.arrays["trace"], points])
        return int(last_year - self.years)

    def _with_reduced_row(self, block: YearBlock) -> tuple[Array, Array]:
        """The measures, and the size of an unseen event of the tested index as each year ends."""
        measures = self.measures.of(block)
        if self.reducer is None or self._control_values is None:
            return measures, np.zeros(len(block))
        measures = np.ascontiguousarray(measures)
        reduced, unseen = self.reducer.reduce(measures[:, 0], self._control_values.values_in(block), self.years)
        return np.concatenate([measures, reduced[:, None]], axis=1), unseen[:, self._tested[2], self._tested[3]]

    def add(self, block: YearBlock, stop_when_converged: bool) -> None:
        """Add the next years: all of them, or those up to the first round after which the run has converged."""
        before = dict(self.arrays)
        measures, unseen = self._with_reduced_row(block)
        firsts = measures[: max(len(self.strata) - self.years, 0)]
        self.arrays["origin"][self.years : self.years + len(firsts)] = firsts
        if (wanted := self._follow_convergence(measures[self._tested], unseen, stop_when_converged)) < len(block):
            self.arrays.update(before, trace=self.arrays["trace"])  # the reducer must not keep the later years
            block = block.head(wanted)
            measures, _ = self._with_reduced_row(block)
        stratum = self.strata.of_years(self.years, len(block))
        self._add_distributions(measures[:, self.no_error_row], stratum)
        for recorder in self.plan.recorders:
            recorder.add(self.arrays, block, stratum)
        if self.keeps_years:
            self.annual_parts.append(measures[:, 0].take(self.measures.columns(CHOICES), axis=-1))
        for first, own in enumerate(stratum[: len(self.strata)]):
            self._add_moments(measures[first :: len(self.strata)], own)
        self.arrays["hours"] += block.hours.sum(axis=0)
        self.log += block.log[: MAX_LOGGED_HOURS - len(self.log)]
        self.lost_samples = np.vstack([self.lost_samples, block.lost_samples])[: self.plan.audited_hours]
        self.cleared_samples = np.vstack([self.cleared_samples, block.cleared_samples])
        self.years_by_engine[block.engine] += len(block)
        self.seconds.update(block.seconds)
        self.years += len(block)

    def _add_moments(self, measures: Array, stratum: int) -> None:
        top, bottom = zip(*map(self.measures.of_ratio, RATIOS), strict=True)
        for years in cached_pieces(measures):
            own = np.subtract(measures[years], self.arrays["origin"][stratum], order="C")
            _add_in_order(self.arrays["products"][stratum], own.take(top, axis=3) * own.take(bottom, axis=3))
            _add_in_order(self.arrays["squares"][stratum], own * own)
            _add_in_order(self.arrays["sum"][stratum], own)

    def _add_distributions(self, measures: Array, stratum: Array) -> None:
        """From [year, area or pool, column], and the stratum of each year."""
        histogram, tail = self.arrays["histogram"], self.arrays["tail"]
        widths = [bin_width(name, self.study.settings.reporting.eue_histogram_max_mwh) for name in HEADLINES]
        every_eue = measures[..., self.measures.column["eue", ALL]]
        lossy = np.flatnonzero(every_eue != 0)
        year = lossy // every_eue.shape[1]
        eue, own_stratum, place = every_eue.take(lossy), stratum.take(year), lossy - year * every_eue.shape[1]
        # A place that loses no energy in a year has every index in its first bin.
        lossless = np.bincount(stratum, minlength=len(histogram))[:, None].repeat(every_eue.shape[1], axis=1)
        add_at(lossless, (own_stratum, place), np.full(len(year), -1))
        histogram[..., 0] += lossless[..., None]
        for at, (column, width) in enumerate(zip(self.measures.columns(HEADLINES), widths, strict=True)):
            values = measures[..., column].take(lossy)
            bin_of = np.minimum(values / width + 1e-9, BINS - 1).astype(np.int64)
            add_at(histogram, (own_stratum, place, at, bin_of), np.ones(len(year), np.int64))
            if self.has_breakdowns:
                own = np.flatnonzero(values)
                cell = (place[own], at, fine_bin(values[own]))
                add_at(self.arrays["fine_histogram"], cell, self.strata.weights[own_stratum[own]])

        tail_bin = log_bin(eue, SMALLEST_TAIL_MWH, TAIL_BINS)
        for power, amounts in enumerate((np.ones(len(eue)), eue, eue * eue)):
            add_at(tail, (own_stratum, power, place, tail_bin), amounts)

    def _moments(self, where: Any) -> tuple[Array, Array, Array]:
        return self.arrays["origin"][where], self.arrays["sum"][where], self.arrays["squares"][where]

    def of_each_stratum(self, where: Any = ...) -> tuple[Array, Array]:
        """Means and errors, [stratum, row, area or pool, column], or the part of them that `where` picks."""
        origin, total, squares = self._moments(where)
        return self.strata.each(total, squares, self.years, origin)

    def means_and_errors(self) -> tuple[Array, Array]:
        """Each is [row, area or pool, column]."""
        return self.strata.together(*self.of_each_stratum(), self.years)

    @property
    def standing(self) -> Standing:
        """Of the index that decides convergence."""
        unseen = (
            self.reducer.unseen(self.years, self.measures.width)[self._tested[2:]] if self.reducer else np.zeros(())
        )
        return self._standing(np.asarray(self.years), *self.of_each_stratum(self._tested), unseen)

    @property
    def is_converged(self) -> bool:
        """Whether the years so far meet the study's rule."""
        return bool(self.standing.meets(self.study.settings.convergence.tolerance))

    @property
    def years_needed(self) -> int | None:
        """An estimate of the length of a converged run."""
        needed = self.standing.years_needed(self.study.settings.convergence.tolerance)
        return needed and self.strata.whole_rounds(needed)

"""From running sums to results."""

from functools import partial
from typing import Any

import numpy as np

from gpu_narp.engines.year_block import HOUR_COUNTS
from gpu_narp.indices import CAUSES, CHOICES, HEADLINES, INDICES, Formula, Index
from gpu_narp.results.estimate import IndexEstimate
from gpu_narp.results.overview import overview
from gpu_narp.results.places import Histogram, LevelIndices, PlaceIndices
from gpu_narp.results.records import Audit, ConvergenceRecord, HourCounts, Risk, VarianceReduction, WeatherYear
from gpu_narp.results.run import Results
from gpu_narp.results.verdict import judge, judge_criteria
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.by_season import season_fields
from gpu_narp.statistics.detail_summary import DetailSummary
from gpu_narp.statistics.event_labels import EventLabels, weather_names
from gpu_narp.statistics.histograms import histogram
from gpu_narp.statistics.measures import ALL, RATIOS
from gpu_narp.statistics.reduction import with_unseen
from gpu_narp.study.fields import Array
from gpu_narp.version import __version__

CVAR_TAIL = 0.05
MIN_GAIN = 1.05  # of control variates that count as helping
TELLING_EVENTS = 30  # before which the plain error is too uncertain to compare with


class Summary:
    """Works out the indices of an accumulator. A row is the mean over the forecast levels (0), or one of them."""

    def __init__(self, accumulator: Accumulator) -> None:
        self.study, self.plan = accumulator.study, accumulator.plan
        self.accumulator = accumulator
        self.years = accumulator.years
        self.strata = accumulator.strata
        self.column = accumulator.measures.column
        self.unit = {name: accumulator.plan.calendar.period.unit(name) for name in INDICES}
        self.stratum_means, self.stratum_errors = accumulator.of_each_stratum()
        self.mean, self.error = self.strata.together(self.stratum_means, self.stratum_errors, self.years)
        self.ratio, self.ratio_error = self._ratios()
        self.reduction = self._reduce() if accumulator.study.settings.reduce_variance else None
        self.details = DetailSummary(accumulator) if accumulator.has_details else None
        self.by_season = accumulator.of_squared_sums("by_season") if accumulator.has_breakdowns else None
        self.shares_of_years = accumulator.mean_of("histogram")
        self.demand_mwh = accumulator.plan.levels.weight @ accumulator.plan.demand_mwh()

    def gives(self, name: str) -> bool:
        """Whether the run gives an index."""
        index = INDICES[name]
        if index.is_about_debt and not self.plan.sets_debt_apart:
            return False
        return not (index.needs_every_hour and self.study.settings.peak_hours_only)

    def _reduce(self) -> VarianceReduction:
        """Puts the means with less variance in the first row, if they are better."""
        names, reducer = [name for name in CHOICES if self.gives(name)], self.accumulator.reducer
        plain = {name: self._mean(name, 0, -1, ALL) for name in names}
        if reducer is None:
            return VarianceReduction(is_used=False, gain={}, plain=plain)
        mean, unseen = self.mean[-1], reducer.unseen(self.years, self.accumulator.measures.width)
        error = with_unseen(self.error[-1], mean, unseen, self.strata, self.years)
        reduced_error = {name: error[-1, self.column[name, ALL]] for name in names}
        comparable = [name for name in names if reduced_error[name] and plain[name].stderr]
        gain = {name: (plain[name].stderr / reduced_error[name]) ** 2 for name in comparable}
        is_telling = self.mean[0, -1, self.column["events", ALL]] * self.years >= TELLING_EVENTS
        is_used = not is_telling or max(gain.values(), default=0) >= MIN_GAIN
        if is_used:
            self.mean[0], self.error[0] = np.maximum(mean, 0), error
            self.stratum_means[:, 0] = np.maximum(self.stratum_means[:, -1], 0)
            self.stratum_errors[:, 0] = self.stratum_errors[:, -1]
        return VarianceReduction(is_used=is_used, gain=gain, plain=plain)

    def _ratios(self) -> tuple[Array, Array]:
        """[row, place, ratio]. The error is that of the mean of top - ratio x bottom, over the mean of bottom."""
        top, bottom = (list(columns) for columns in zip(*map(self.accumulator.measures.of_ratio, RATIOS), strict=True))
        scale = np.where(self.mean[..., bottom] > 0, self.mean[..., bottom], np.inf)
        ratio = self.mean[..., top] / scale
        if self.years <= len(self.strata):
            return ratio, ratio
        sums = self.accumulator.arrays
        origin, total, squares, products = sums["origin"], sums["sum"], sums["squares"], sums["products"]
        origin, total = (each[..., top] - ratio * each[..., bottom] for each in (origin, total))
        squares = squares[..., top] - 2 * ratio * products + ratio**2 * squares[..., bottom]
        _, error = self.strata.together(*self.strata.each(total, squares, self.years, origin), self.years)
        # Without products, which an older checkpoint may lack, the two errors are added in full.
        at_most = self.error[..., top] + ratio * self.error[..., bottom]
        return ratio, np.where(np.isnan(error), at_most, error) / scale

    def _mean(self, name: str, row: int, place: int, cause: str) -> IndexEstimate:
        at = row, place, self.column[name, cause]
        return IndexEstimate(mean=self.mean[at], stderr=self.error[at], unit=self.unit[name])

    def _estimate(self, index: Index, row: int, place: int, cause: str) -> IndexEstimate:
        if index.formula is Formula.MEAN:
            return self._mean(index.name, row, place, cause)
        if index.formula is Formula.RATIO:
            at = row, place, RATIOS.index((index.name, cause))
            return IndexEstimate(mean=self.ratio[at], stderr=self.ratio_error[at], unit=index.unit)
        if index.formula is Formula.PPM_OF_DEMAND:
            demand = self.demand_mwh[place] if place >= 0 else self.demand_mwh.sum()
            return self._mean(index.of[0], row, place, cause).scaled(1e6 / demand if demand else 0, index.unit)
        return self._cvar(place)

    def _indices(self, row: int, place: int, cause: str = ALL, has_causes: bool = True) -> dict[str, Any]:
        return {
            name: self._estimate(index, row, place, cause) if self.gives(name) else None
            for name, index in INDICES.items()
            if index.is_reported and index.has_causes == has_causes
        }

    def _by_cause(self, row: int, place: int) -> dict[str, Any]:
        return self._indices(row, place) | {"by_cause": {cause: self._indices(row, place, cause) for cause in CAUSES}}

    def _cvar(self, place: int) -> IndexEstimate:
        """The mean annual EUE of the worst years: the threshold, plus the mean excess over it per tail year."""
        # [stratum, count or sum or squares, worst bin first]
        by_stratum = self.accumulator.arrays["tail"][:, :, place, ::-1]
        share, total, _ = np.tensordot(self.strata.year_weights(self.years), by_stratum, axes=1)
        whole_bins = int(np.cumsum(share).searchsorted(CVAR_TAIL * (1 - 1e-12)))
        threshold = total[whole_bins] / share[whole_bins] if whole_bins < len(share) else 0.0
        count, total, squares = by_stratum[..., :whole_bins].sum(axis=2).T
        excess = total - count * threshold
        excess_squares = squares - 2 * threshold * total + count * threshold**2
        mean, error = self.accumulator.mean_and_error(excess, excess_squares)
        return IndexEstimate(mean=float(threshold + mean / CVAR_TAIL), stderr=float(error / CVAR_TAIL), unit="MWh")

    def index(self, name: str, place: int) -> IndexEstimate:
        """One index of an area, by its number, or of the pool (-1)."""
        return self._estimate(INDICES[name], 0, place, ALL)

    def seasons_of(self, place: int) -> dict[str, Any]:
        """The fields of `PlaceIndices` by month and by season."""
        if self.by_season is None:
            return {}
        (mean, error), seasons = self.by_season, self.study.settings.reported_seasons
        given = [name for name in CHOICES if self.gives(name)]
        return season_fields(mean[place], error[place], seasons, self.plan.calendar.period, given)

    def _histograms(self, place: int) -> dict[str, Histogram]:
        total = self.strata.weights @ self.strata.counts(self.years)
        if not (self.accumulator.has_breakdowns and total):
            return {}
        calendar, weights = self.plan.calendar, self.accumulator.arrays["fine_histogram"][place]
        steps = {"hlole": calendar.step_hours, "lole": calendar.days_per_step}
        fine = zip(HEADLINES, weights / total, strict=True)
        return {name: histogram(shares, steps.get(name, 0.0)) for name, shares in fine if self.gives(name)}

    def place(self, place: int) -> PlaceIndices:
        """All indices of an area, by its number, or of the pool (-1)."""
        levels = self.plan.levels
        shares = zip(HEADLINES, self.shares_of_years[place].tolist(), strict=True)
        value = self.study.settings.reporting.value_of_lost_load
        eue = self._mean("eue", 0, place, ALL) if value and self.gives("eue") else None
        return PlaceIndices(
            **(self.details.of_place(place) if self.details else {}),
            **self.seasons_of(place),
            histograms=self._histograms(place),
            cost=eue.scaled(value, self.plan.calendar.period.per.strip()) if eue and value else None,
            **self._by_cause(0, place),
            **self._indices(0, place, has_causes=False),
            distributions={name: of_bins for name, of_bins in shares if self.gives(name)},
            by_level=[
                LevelIndices(z=levels.z[row - 1], weight=levels.weight[row - 1], **self._by_cause(row, place))
                for row in range(1, self.accumulator.plain_rows)
            ],
        )

    def convergence(self) -> ConvergenceRecord:
        """How near the run is to its rule for stopping."""
        accumulator, rule = self.accumulator, self.study.settings.convergence
        standing = accumulator.standing
        mean, error = float(standing.mean), float(standing.error)
        telling_years = 1 / self.strata.year_weights(self.years).max()  # fewer if some weigh more than others
        points = accumulator.arrays["trace"].tolist()
        trace = [(int(year), value, spread) for year, value, spread in points if year < self.years]
        return ConvergenceRecord(
            index=accumulator.tested_index,
            area=rule.area,
            tolerance=rule.tolerance,
            relative_error=error / mean if mean > 0 else None,
            years_needed=accumulator.years_needed,
            fewest_years=int(standing.fewest_years),
            upper_bound=None if mean > 0 else 1 - 0.05 ** (1 / telling_years),
            trace=[*trace, (self.years, mean, error)],
        )

    def risk(self) -> Risk:
        """When the pool loses load."""
        hlole, eue = self.accumulator.mean_of("month_hour").reshape(2, 12, 24).tolist()
        weeks = zip(*self.accumulator.of_squared_sums("weekly"), strict=True)
        return Risk(
            congested_share=self.details.congested_share() if self.details else None,
            areas=self.details.area_risk() if self.details else {},
            hlole_by_month_and_hour=hlole,
            eue_by_month_and_hour=eue,
            hlole_by_week=[IndexEstimate(mean=mean, stderr=error, unit="h") for mean, error in weeks],
        )

    def weather_year(self, stratum: int) -> WeatherYear:
        """The indices of one weather year that has been simulated."""
        column_of = {name: self.column[name, ALL] for name in CHOICES if self.gives(name)}
        means, errors = self.stratum_means[stratum, 0], self.stratum_errors[stratum, 0]
        *areas, pool = (
            {
                name: IndexEstimate(mean=mean[at], stderr=error[at], unit=self.unit[name])
                for name, at in column_of.items()
            }
            for mean, error in zip(means, errors, strict=True)
        )
        weighted = self.strata.shares(self.years)[stratum] * means[-1]
        return WeatherYear(
            name=weather_names(self.study, len(self.strata))[stratum],
            weight=self.strata.weights[stratum],
            years=self.strata.counts(self.years)[stratum],
            pool=pool,
            areas=dict(zip((area.name for area in self.study.areas), areas, strict=True)),
            share_of_risk={name: weighted[at] / (self.mean[0, -1, at] or 1) for name, at in column_of.items()},
        )


def summarise(accumulator: Accumulator, seed: int, command: str | None = None, audit: Audit | None = None) -> Results:
    """The results of a finished run."""
    study, plan, summary = accumulator.study, accumulator.plan, Summary(accumulator)
    evaluated = int(plan.model.is_evaluated[: plan.calendar.steps].sum())
    # An older checkpoint did not keep every index of its years.
    given = [(at, name) for at, name in enumerate(CHOICES) if summary.gives(name)]
    kept = [(at, name) for at, name in given if not np.isnan(accumulator.yearly(name)).any()]
    simulated_strata = range(min(len(accumulator.strata), accumulator.years))
    results = Results(
        version=__version__,
        backend=accumulator.backend,
        engine="+".join(accumulator.engines),
        years_by_engine=dict(sorted(accumulator.years_by_engine.items())),
        seed=seed,
        years=accumulator.years,
        converged=accumulator.is_converged,
        fingerprint=study.fingerprint,
        command=command,
        hours=HourCounts(
            simulated=accumulator.years * evaluated,
            **dict(zip(HOUR_COUNTS, accumulator.arrays["hours"].tolist(), strict=True)),
        ),
        audit=audit,
        pool=summary.place(-1),
        areas={area.name: summary.place(number) for number, area in enumerate(study.areas)},
        weather_years=list(map(summary.weather_year, simulated_strata)) if len(accumulator.strata) > 1 else None,
        events=summary.details.events() if summary.details else None,
        **(summary.details.uses() if summary.details else {}),
        variance_reduction=summary.reduction,
        convergence=summary.convergence(),
        risk=summary.risk(),
        study=overview(study, plan.maintenance, accumulator.mean_of("binding").reshape(-1, 2)),
        annual={name: accumulator.annual[..., at].tolist() for at, name in kept} if accumulator.keeps_years else None,
        solved_hours=accumulator.log if plan.logs_hours else None,
    )
    results = results.model_copy(update={"verdict": judge(results), "criteria": judge_criteria(results)})
    if not accumulator.has_details:
        return results
    kept_events = {"worst_events": accumulator.arrays["worst_events"]}
    return results.with_events(partial(EventLabels(study, plan).rows, kept_events))

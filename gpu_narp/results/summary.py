"""From running sums to results."""

from typing import Any

import numpy as np

from gpu_narp.indices import CAUSES, HEADLINES, INDICES, Formula, Index
from gpu_narp.results.block import HOUR_COUNTS
from gpu_narp.results.estimate import Estimate, standard_error
from gpu_narp.results.measures import ALL, COLUMN, RATIOS, ratio_columns
from gpu_narp.results.overview import overview
from gpu_narp.results.places import LevelIndices, PlaceIndices
from gpu_narp.results.records import Audit, ConvergenceRecord, HourCounts, Risk
from gpu_narp.results.run import Results
from gpu_narp.results.tally import Tally
from gpu_narp.version import __version__

CVAR_TAIL = 0.05


class Summary:
    """Works out the indices of a tally. A row is the mean over the forecast levels (0), or one of them."""

    def __init__(self, tally: Tally) -> None:
        self.tally, self.years = tally, tally.years
        self.mean, self.error = tally.means_and_errors()
        self.demand_mwh = tally.plan.levels.weight @ tally.plan.demand_mwh()

    def gives(self, name: str) -> bool:
        """Whether the run gives an index."""
        return not (INDICES[name].needs_every_hour and self.tally.study.settings.peak_hours_only)

    def _mean(self, name: str, row: int, place: int, cause: str) -> Estimate:
        at = row, place, COLUMN[name, cause]
        return Estimate(mean=self.mean[at], stderr=self.error[at], unit=INDICES[name].unit)

    def _ratio(self, index: Index, row: int, place: int, cause: str) -> Estimate:
        """Its error is that of the mean of top - ratio x bottom, over the mean of bottom."""
        (top, bottom), mean = ratio_columns((index.name, cause)), self.mean[row, place]
        if mean[bottom] <= 0:
            return Estimate(mean=0, stderr=0, unit=index.unit)
        ratio = mean[top] / mean[bottom]
        total, squares, products = (self.tally.arrays[name][row, place] for name in ("sum", "squares", "products"))
        product = products[RATIOS.index((index.name, cause))]
        if np.isnan(product):  # not in the checkpoint that the run went on from, so the two errors are added in full
            error = self.error[row, place, top] + ratio * self.error[row, place, bottom]
        else:
            spread = squares[top] - 2 * ratio * product + ratio**2 * squares[bottom]
            error = standard_error(total[top] - ratio * total[bottom], spread, self.years)
        return Estimate(mean=ratio, stderr=error / mean[bottom] if self.years > 1 else ratio, unit=index.unit)

    def _estimate(self, index: Index, row: int, place: int, cause: str) -> Estimate:
        if index.formula is Formula.MEAN:
            return self._mean(index.name, row, place, cause)
        if index.formula is Formula.RATIO:
            return self._ratio(index, row, place, cause)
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

    def _cvar(self, place: int) -> Estimate:
        """The mean annual EUE of the worst years: the threshold, plus the mean excess over it per tail year."""
        count, total, squares = self.tally.arrays["tail"][:, place, ::-1]  # worst bin first
        whole_bins = int(np.cumsum(count).searchsorted(CVAR_TAIL * self.years))
        threshold = total[whole_bins] / count[whole_bins] if whole_bins < len(count) else 0.0
        count, total, squares = (part[:whole_bins].sum() for part in (count, total, squares))
        excess = total - count * threshold
        excess_squares = squares - 2 * threshold * total + count * threshold**2
        error = standard_error(excess, excess_squares, self.years) / CVAR_TAIL
        return Estimate(mean=threshold + excess / self.years / CVAR_TAIL, stderr=float(error), unit="MWh")

    def place(self, place: int) -> PlaceIndices:
        """All indices of an area, by its number, or of the pool (-1)."""
        levels = self.tally.plan.levels
        shares = zip(HEADLINES, (self.tally.arrays["histogram"][place] / self.years).tolist(), strict=True)
        return PlaceIndices(
            **self._by_cause(0, place),
            **self._indices(0, place, has_causes=False),
            distributions={name: of_bins for name, of_bins in shares if self.gives(name)},
            by_level=[
                LevelIndices(z=levels.z[row - 1], weight=levels.weight[row - 1], **self._by_cause(row, place))
                for row in range(1, len(self.mean))
            ],
        )

    def convergence(self) -> ConvergenceRecord:
        """How near the run is to its rule for stopping."""
        tally, rule = self.tally, self.tally.study.settings.convergence
        mean, error = tally.tested
        trace = [
            (int(year), value, spread) for year, value, spread in tally.arrays["trace"].tolist() if year < self.years
        ]
        return ConvergenceRecord(
            index=tally.tested_index,
            area=rule.area,
            tolerance=rule.tolerance,
            relative_error=error / mean if mean > 0 else None,
            years_needed=tally.years_needed,
            upper_bound=None if mean > 0 else 1 - 0.05 ** (1 / self.years),
            trace=[*trace, (self.years, mean, error)],
        )

    def risk(self) -> Risk:
        """When the pool loses load."""
        hlole, eue = (self.tally.arrays["month_hour"] / self.years).reshape(2, 12, 24).tolist()
        total, squares = self.tally.arrays["weekly"]
        weeks = zip(total / self.years, standard_error(total, squares, self.years), strict=True)
        return Risk(
            hlole_by_month_and_hour=hlole,
            eue_by_month_and_hour=eue,
            hlole_by_week=[Estimate(mean=mean, stderr=error, unit="h") for mean, error in weeks],
        )


def summarise(tally: Tally, seed: int, command: str | None = None, audit: Audit | None = None) -> Results:
    """The results of a finished run."""
    study, plan, summary = tally.study, tally.plan, Summary(tally)
    evaluated = int(plan.model.is_evaluated[: plan.calendar.steps].sum())
    kept = [(at, name) for at, name in enumerate(HEADLINES) if summary.gives(name)]
    return Results(
        version=__version__,
        backend=tally.backend,
        engine="+".join(sorted(tally.engines)),
        seed=seed,
        years=tally.years,
        converged=tally.is_converged,
        fingerprint=study.fingerprint,
        command=command,
        hours=HourCounts(
            simulated=tally.years * evaluated, **dict(zip(HOUR_COUNTS, tally.arrays["hours"].tolist(), strict=True))
        ),
        audit=audit,
        pool=summary.place(-1),
        areas={area.name: summary.place(number) for number, area in enumerate(study.areas)},
        convergence=summary.convergence(),
        risk=summary.risk(),
        study=overview(study, plan.maintenance, tally.arrays["binding"].reshape(-1, 2) / tally.years),
        annual={name: tally.annual[..., at].tolist() for at, name in kept} if tally.keeps_years else None,
        solved_hours=tally.log if plan.logs_hours else None,
    )

"""From running sums to results."""

from typing import Any

import numpy as np

from gpu_narp.results.block import HOUR_COUNTS
from gpu_narp.results.estimate import UNITS, Estimate, standard_error
from gpu_narp.results.overview import overview
from gpu_narp.results.records import Audit, ConvergenceRecord, HourCounts, LevelIndices, PlaceIndices, Results, Risk
from gpu_narp.results.tally import EVENTS, INDICES, LOSS_DAYS, RATIOS, Tally
from gpu_narp.version import __version__

CVAR_TAIL = 0.05
CAUSES = ("generation", "transmission")


class Summary:
    def __init__(self, tally: Tally) -> None:
        self.tally, self.years = tally, tally.years
        self.mean, self.error = tally.means_and_errors()
        self.is_hourly = not tally.study.settings.peak_hours_only
        self.demand_mwh = tally.plan.levels.weight @ tally.plan.demand_mwh()

    def _estimate(self, row: int, place: int, measure: int, unit: str) -> Estimate:
        return Estimate(mean=self.mean[row, place, measure], stderr=self.error[row, place, measure], unit=unit)

    def _ratio(self, row: int, place: int, top: int, bottom: int, unit: str) -> Estimate:
        """Its error is that of the mean of top - ratio x bottom, over the mean of bottom."""
        mean = self.mean[row, place]
        if mean[bottom] <= 0:
            return Estimate(mean=0, stderr=0, unit=unit)
        ratio = mean[top] / mean[bottom]
        total, squares, products = (self.tally.arrays[name][row, place] for name in ("sum", "squares", "products"))
        spread = squares[top] - 2 * ratio * products[RATIOS.index((top, bottom))] + ratio**2 * squares[bottom]
        error = standard_error(total[top] - ratio * total[bottom], spread, self.years) / mean[bottom]
        return Estimate(mean=ratio, stderr=error if self.years > 1 else ratio, unit=unit)

    def _hourly(self, **estimates: Estimate) -> dict[str, Any]:
        return {name: estimate if self.is_hourly else None for name, estimate in estimates.items()}

    def _indices(self, row: int, place: int, first: int) -> dict[str, Any]:
        hlole, eue, lole = (self._estimate(row, place, first + at, UNITS[name]) for at, name in enumerate(INDICES[:3]))
        return {
            **self._hourly(hlole=hlole, eue=eue, xlol_hourly=self._ratio(row, place, first + 1, first, "MW")),
            "lole": lole,
            "xlol_peak": self._ratio(row, place, first + 3, first + 2, "MW"),
        }

    def _by_cause(self, row: int, place: int) -> dict[str, Any]:
        causes = {cause: self._indices(row, place, len(INDICES) * at) for at, cause in enumerate(CAUSES, 1)}
        return {**self._indices(row, place, 0), "by_cause": causes}

    def _cvar(self, place: int) -> Estimate:
        """The mean annual EUE of the worst years: the threshold, plus the mean excess over it per tail year."""
        count, total, squares = self.tally.arrays["tail"][:, place, ::-1]
        whole = int(np.cumsum(count).searchsorted(CVAR_TAIL * self.years))
        threshold = total[whole] / count[whole] if whole < len(count) else 0.0
        count, total, squares = (part[:whole].sum() for part in (count, total, squares))
        excess, excess_squares = total - count * threshold, squares - 2 * threshold * total + count * threshold**2
        error = standard_error(excess, excess_squares, self.years) / CVAR_TAIL
        return Estimate(mean=threshold + excess / self.years / CVAR_TAIL, stderr=float(error), unit="MWh")

    def place(self, place: int) -> PlaceIndices:
        levels = self.tally.plan.levels
        demand = self.demand_mwh[place] if place >= 0 else self.demand_mwh.sum()
        shares = dict(zip(INDICES, (self.tally.arrays["histogram"][place] / self.years).tolist(), strict=False))
        return PlaceIndices(
            **self._by_cause(0, place),
            **self._hourly(
                loss_days=self._estimate(0, place, LOSS_DAYS, "d/yr"),
                events=self._estimate(0, place, EVENTS, "/yr"),
                event_duration=self._ratio(0, place, 0, EVENTS, "h"),
                event_size=self._ratio(0, place, 1, EVENTS, "MWh"),
                eue_ppm=self._estimate(0, place, 1, "").scaled(1e6 / demand if demand else 0, "ppm"),
                eue_cvar=self._cvar(place),
            ),
            distributions=shares if self.is_hourly else {"lole": shares["lole"]},
            by_level=[
                LevelIndices(z=levels.z[row - 1], weight=levels.weight[row - 1], **self._by_cause(row, place))
                for row in range(1, len(self.mean))
            ],
        )

    def convergence(self) -> ConvergenceRecord:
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
        hlole, eue = (self.tally.arrays["month_hour"] / self.years).reshape(2, 12, 24).tolist()
        total, squares = self.tally.arrays["weekly"]
        weeks = zip(total / self.years, standard_error(total, squares, self.years), strict=True)
        return Risk(
            hlole_by_month_and_hour=hlole,
            eue_by_month_and_hour=eue,
            hlole_by_week=[Estimate(mean=mean, stderr=error, unit="h") for mean, error in weeks],
        )


def summarise(tally: Tally, seed: int, command: str | None = None, audit: Audit | None = None) -> Results:
    study, plan, summary = tally.study, tally.plan, Summary(tally)
    evaluated = int(plan.model.is_evaluated[: plan.calendar.steps].sum())
    kept = [(at, name) for at, name in enumerate(INDICES[:3]) if summary.is_hourly or name == "lole"]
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

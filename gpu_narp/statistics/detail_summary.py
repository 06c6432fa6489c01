"""From the sums of a run's details, such as events and the use of stores, to their part of the results."""

from typing import Any

import numpy as np

from gpu_narp.indices import CAUSES
from gpu_narp.model.constants import Use
from gpu_narp.results.estimate import IndexEstimate
from gpu_narp.results.places import Percentiles
from gpu_narp.results.records import AreaRisk, EventList, StoreUse
from gpu_narp.statistics.accumulator import Accumulator
from gpu_narp.statistics.event_labels import EventLabels
from gpu_narp.statistics.event_recorders import DEPTH, DURATION, each_day_once, kept_count, worst_events
from gpu_narp.statistics.log_bins import percentile
from gpu_narp.study.fields import Array
from gpu_narp.study.storage_order import stores_in_order
from gpu_narp.study.system import ENERGY_LIMITED_TABLES

WORST_EVENTS_LISTED, WORST_EVENTS_READ = 20, 2000


def _percentiles(weight: Array, total: Array, unit: str, weight_of_zero: float = 0.0) -> Percentiles:
    median, p95, p99 = (percentile(share, weight, total, weight_of_zero) for share in (0.5, 0.95, 0.99))
    return Percentiles(median=median, p95=p95, p99=p99, unit=unit)


class DetailSummary:
    """Of an accumulator that has the details."""

    def __init__(self, accumulator: Accumulator) -> None:
        self.study, self.plan = accumulator.study, accumulator.plan
        self.accumulator, self.period = accumulator, accumulator.plan.calendar.period
        year_weights = accumulator.strata.year_weights(accumulator.years)
        self._event_bins = np.tensordot(year_weights, accumulator.arrays["event_bins"], axes=1)
        self._tail = np.tensordot(year_weights, accumulator.arrays["tail"][:, :2], axes=1)
        self._extreme_years = accumulator.mean_and_error(*np.moveaxis(accumulator.arrays["extreme_years"], 2, 0))

    def of_place(self, place: int) -> dict[str, Any]:
        """The fields of `PlaceIndices` that follow from events."""
        share_of_years, total = self._tail[:, place]
        percentiles = {"annual_eue": _percentiles(share_of_years, total, "MWh", max(1 - share_of_years.sum(), 0))}
        for name, size, unit in (("event_duration", DURATION, "h"), ("event_depth", DEPTH, "MW")):
            weight, total = self._event_bins[size, :, place]
            if weight.any():
                percentiles[name] = _percentiles(weight, total, unit)
        criteria, (mean, error) = self.study.settings.criteria, self._extreme_years
        shares = {
            name: IndexEstimate(mean=mean[size, place], stderr=error[size, place], unit="of years")
            for name, size in (("long_event_share", DURATION), ("deep_event_share", DEPTH))
            if getattr(criteria, name) is not None
        }
        return {"percentiles": percentiles, **shares}

    def area_risk(self) -> dict[str, AreaRisk]:
        """Of the areas that lose any load."""
        name = "area_month_hour" if len(self.study.areas) > 1 else "month_hour"
        grids = self.accumulator.mean_of(name).reshape(-1, 2, 12, 24)
        return {
            area.name: AreaRisk(hlole_by_month_and_hour=hlole.tolist(), eue_by_month_and_hour=eue.tolist())
            for area, (hlole, eue) in zip(self.study.areas, grids, strict=True)
            if hlole.any()
        }

    def events(self) -> EventList:
        """How many there were, and the pool's worst."""
        of_pool = worst_events(self.accumulator.arrays, len(self.study.areas), WORST_EVENTS_READ)
        worst = each_day_once(of_pool, self.plan.calendar.day, WORST_EVENTS_LISTED)
        sums, records = self.accumulator.arrays, EventLabels(self.study, self.plan).records(worst)
        return EventList(count=int(sums["event_count"][0]), kept=kept_count(sums), worst=records)

    def congested_share(self) -> dict[str, float]:
        """By cause: the share of the pool's loss hours in which some tie binds."""
        accumulator = self.accumulator
        means, _ = accumulator.means_and_errors()
        lost = means[0, -1, [accumulator.measures.column["hlole", cause] for cause in CAUSES]]
        shares = accumulator.mean_of("congested") / np.maximum(lost, 1e-300)
        return dict(zip(CAUSES, shares.round(9).tolist(), strict=True))

    def uses(self) -> dict[str, Any]:
        """By the table that each is in, and then by its name."""
        study, per = self.study, self.period.per
        mean, error = self.accumulator.of_squared_sums("uses")
        number_of = {id(part): number for number, part in enumerate(stores_in_order(study))}

        def use_of(number: int) -> StoreUse:
            calls, hours, energy = (
                IndexEstimate(mean=mean[number, use], stderr=error[number, use], unit=(unit + per).strip())
                for use, unit in ((Use.DISCHARGE_CALLS, ""), (Use.DISCHARGE_STEPS, "h"), (Use.DISCHARGED_W, "MWh"))
            )
            return StoreUse(calls=calls, hours=hours, energy=energy)

        return {
            table: {part.name: use_of(number_of[id(part)]) for part in getattr(study, table)}
            for table in ENERGY_LIMITED_TABLES
        }

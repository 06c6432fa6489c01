"""The indices of each month and season: their recorder, and their part of the results."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_narp.engines.batch_recorder import BatchRecorder
from gpu_narp.engines.losses import begins
from gpu_narp.engines.year_block import Rows
from gpu_narp.indices import CHOICES, Period
from gpu_narp.prepare import Plan
from gpu_narp.results.estimate import IndexEstimate
from gpu_narp.results.places import SeasonIndices
from gpu_narp.statistics.measures import WATTS_PER_MW
from gpu_narp.statistics.recorders import Recorder
from gpu_narp.study import Season
from gpu_narp.study.fields import Array
from gpu_narp.study.hydro import MONTHS


class SeasonRisk(Recorder):
    """The sum and squares of each place's yearly indices in each *span*: the twelve months, and then the seasons."""

    def __init__(self, plan: Plan, seasons: Sequence[Season]) -> None:
        self.places, self.spans = plan.model.areas.count + 1, MONTHS + len(seasons)
        super().__init__(by_season=(2, self.places, self.spans, len(CHOICES)))
        self.span_of_month = np.full(MONTHS, -1)
        for span, season in enumerate(seasons, MONTHS):
            self.span_of_month[np.subtract(season.months, 1)] = span

    def _amounts(self, batch: BatchRecorder, first: Array) -> Array:
        """[index, run], of the runs of losses that begin at some."""
        losses, calendar = batch.losses, batch.plan.calendar
        by_index = {
            "hlole": np.diff(first, append=len(losses.step)) * calendar.step_hours,
            "eue": np.add.reduceat(losses.shed_w, first) * (calendar.step_hours / WATTS_PER_MW),
            "lole": np.add.reduceat(batch.is_peak_loss, first, dtype=np.int64) * calendar.days_per_step,
            "loss_days": self._days_in_runs(batch.first_losses_of_days, first) * calendar.days_per_step,
        }
        return np.asarray([by_index[name] for name in CHOICES] * batch.plan.levels.weight[losses.level[first]])

    @staticmethod
    def _days_in_runs(first_of_days: Array, first: Array) -> Array:
        return np.diff(first_of_days.searchsorted(first), append=len(first_of_days))

    def record(self, batch: BatchRecorder) -> Iterator[Rows]:
        """From the losses, which lie in runs of one year, level, place and month."""
        losses = batch.losses
        month = batch.plan.calendar.month[losses.step]
        first = begins(losses, np.diff(month, prepend=0) != 0)
        amounts, month = self._amounts(batch, first), month[first]
        in_season = np.flatnonzero(self.span_of_month[month] >= 0)
        run, span = np.append(np.arange(len(first)), in_season), np.append(month, self.span_of_month[month[in_season]])
        year_and_place = (losses.year[first] * self.places + losses.place[first])[run]
        keys, which = np.unique(year_and_place * self.spans + span, return_inverse=True)
        year, cell = np.divmod(keys, self.places * self.spans)
        cell *= len(CHOICES)
        for number, of_runs in enumerate(amounts):
            yearly = np.bincount(which, of_runs[run], len(keys)).astype(float, copy=False)
            yield Rows("by_season", year, yearly, cell, number)
            yield Rows("by_season", year, yearly**2, cell, number + self.places * self.spans * len(CHOICES))


def season_fields(
    mean: Array, error: Array, seasons: Sequence[Season], period: Period, given: Container[str]
) -> dict[str, Any]:
    """The fields of one place's `PlaceIndices`, from arrays that are [span, index], for the `given` indices."""
    units = [period.unit(name) for name in CHOICES]
    nothing = {unit: IndexEstimate(mean=0, stderr=0, unit=unit) for unit in units}

    def indices(span: int, months: Sequence[int]) -> SeasonIndices:
        own = zip(CHOICES, mean[span].tolist(), error[span].tolist(), units, strict=True)
        estimates: dict[str, Any] = dict.fromkeys(CHOICES) | {
            name: IndexEstimate(mean=value, stderr=spread, unit=unit) if value else nothing[unit]
            for name, value, spread, unit in own
            if name in given
        }
        return SeasonIndices(months=list(months), **estimates)

    return {
        "by_month": [indices(month, [month + 1]) for month in range(MONTHS)],
        "by_season": {season.name: indices(span, season.months) for span, season in enumerate(seasons, MONTHS)},
    }

"""What a run of consecutive years comes to, before any averaging."""

from dataclasses import dataclass, replace
from typing import Any

from gpu_narp.study.fields import Array

HOUR_COUNTS = ("short", "gathered", "solved")


@dataclass(frozen=True)
class YearBlock:
    """Its years are counted from `first_year`, except in the witnesses and the log."""

    first_year: int
    engine: str
    totals: Array  # [year, level, area or pool, cause, total]
    debt_totals: Array  # what unpaid debt adds to those; it has no years if the study can have none
    loss_days: Array  # [year, level, area or pool]: days with a loss, or steps if those are longer
    events: Array  # [year, level, area or pool]
    hours: Array  # [year, HOUR_COUNTS]
    losses: Array  # rows of year, level, step and the pool's shed in W, in that order
    bindings: Array  # rows of year, level and 2 x tie + direction, for each tie that binds in an hour of loss
    lost_witnesses: Array  # steps for the audit, each a row that starts with its year
    cleared_witnesses: Array
    log: list[dict[str, Any]]
    seconds: dict[str, float]

    def __len__(self) -> int:
        return len(self.totals)

    def head(self, years: int) -> "YearBlock":
        """Its first years."""
        return replace(
            self,
            totals=self.totals[:years],
            debt_totals=self.debt_totals[:years],
            loss_days=self.loss_days[:years],
            events=self.events[:years],
            hours=self.hours[:years],
            losses=self.losses[self.losses[:, 0] < years],
            bindings=self.bindings[self.bindings[:, 0] < years],
            lost_witnesses=self.lost_witnesses[self.lost_witnesses[:, 0] < self.first_year + years],
            log=[entry for entry in self.log if entry["year"] <= self.first_year + years],
        )

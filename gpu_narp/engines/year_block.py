"""What a run of consecutive years comes to, before any averaging."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpu_narp.study.fields import Array

HOUR_COUNTS = ("short", "gathered", "solved")
MAX_LOGGED_HOURS = 10_000


class Losses(NamedTuple):
    """The steps in which an area or the pool loses load, in the order of these columns."""

    year: Array
    level: Array
    place: Array
    step: Array
    shed_w: Array
    cause: Array  # its number in CAUSES

    def take(self, which: Array) -> "Losses":
        """Some of them."""
        return Losses(*(column[which] for column in self))


class Events(NamedTuple):
    """Runs of consecutive steps in which an area or the pool loses load."""

    year: Array
    level: Array
    place: Array
    first_step: Array
    steps: Array
    peak_w: Array
    shed_w: Array  # summed over its steps
    cause: Array

    def take(self, which: Array) -> "Events":
        """Some of them."""
        return Events(*(column[which] for column in self))


@dataclass(frozen=True)
class YearBlock:
    """Its years are counted from `first_year`, except in the audit samples and the log."""

    first_year: int
    engine: str
    totals: Array  # [year, level, area or pool, cause, total]
    debt_totals: Array  # what unpaid debt adds to those; it has no years if the study can have none
    loss_days: Array  # [year, level, area or pool]: days with a loss, or steps if those are longer
    events: Array  # [year, level, area or pool]
    uses: Array  # [year, level, store, Use]
    hours: Array  # [year, HOUR_COUNTS]
    losses: Losses
    events_listed: Events
    bindings: Array  # rows of year, level and 2 x tie + direction, for each tie that binds in an hour of loss
    congested: Array  # rows of year, level and cause, for each of those hours
    lost_samples: Array  # steps for the audit, each a row that starts with its year
    cleared_samples: Array
    log: list[dict[str, Any]]
    seconds: dict[str, float]
    findings: Array  # [year, ...] of the plan's examiner; it has no years without one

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
            uses=self.uses[:years],
            hours=self.hours[:years],
            losses=self.losses.take(self.losses.year < years),
            events_listed=self.events_listed.take(self.events_listed.year < years),
            findings=self.findings[:years],
            bindings=self.bindings[self.bindings[:, 0] < years],
            congested=self.congested[self.congested[:, 0] < years],
            lost_samples=self.lost_samples[self.lost_samples[:, 0] < self.first_year + years],
            log=[entry for entry in self.log if entry["year"] <= self.first_year + years],
        )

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


class Rows(NamedTuple):
    """A part of what a recorder found. Each row belongs to one year."""

    name: str
    year: Array
    values: Array
    cell: Array  # the flat index of the sum that a row is added to, if it is summed
    first_cell: int = 0  # from which those count. Parts that share their arrays are sent to another process as one.

    def before(self, year: int) -> "Rows":
        """Those of the earlier years."""
        is_kept = self.year < year
        return self._replace(year=self.year[is_kept], values=self.values[is_kept], cell=self.cell[is_kept])

    def since(self, year: int) -> "Rows":
        """Those of this year and the later ones, which are then counted from it."""
        is_kept = self.year >= year
        return self._replace(year=self.year[is_kept] - year, values=self.values[is_kept], cell=self.cell[is_kept])


@dataclass(frozen=True)
class YearBlock:
    """Its years are counted from `first_year`, except in the audit samples and the log."""

    first_year: int
    engine: str
    totals: Array  # [year, level, area or pool, cause, total]
    debt_totals: Array  # what unpaid debt adds to those; it has no years if the study can have none
    loss_days: Array  # [year, level, area or pool]: days with a loss, or steps if those are longer
    events: Array  # [year, level, area or pool]
    hours: Array  # [year, HOUR_COUNTS]
    recorded: list[Rows]
    lost_samples: Array  # steps for the audit, each a row that starts with its year
    cleared_samples: Array
    log: list[dict[str, Any]]
    seconds: dict[str, float]

    def __len__(self) -> int:
        return len(self.totals)

    def values_of(self, name: str) -> Array:
        """The values of a recorder that gives one part under this name."""
        return next(rows.values for rows in self.recorded if rows.name == name)

    def head(self, years: int) -> "YearBlock":
        """Its first years."""
        return replace(
            self,
            totals=self.totals[:years],
            debt_totals=self.debt_totals[:years],
            loss_days=self.loss_days[:years],
            events=self.events[:years],
            hours=self.hours[:years],
            recorded=[rows.before(years) for rows in self.recorded],
            lost_samples=self.lost_samples[self.lost_samples[:, 0] < self.first_year + years],
            log=[entry for entry in self.log if entry["year"] <= self.first_year + years],
        )

    def since(self, first_year: int) -> "YearBlock":
        """Its years from one on, which is counted from the start of the run."""
        skipped = first_year - self.first_year
        if not skipped:
            return self
        return replace(
            self,
            first_year=first_year,
            totals=self.totals[skipped:],
            debt_totals=self.debt_totals[skipped:],
            loss_days=self.loss_days[skipped:],
            events=self.events[skipped:],
            hours=self.hours[skipped:],
            recorded=[rows.since(skipped) for rows in self.recorded],
            lost_samples=self.lost_samples[self.lost_samples[:, 0] >= first_year],
            cleared_samples=self.cleared_samples[self.cleared_samples[:, 0] >= first_year],
            log=[entry for entry in self.log if entry["year"] > first_year],
        )

"""Collects what the hours of a run of years come to."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import numpy as np

from cpu_fallback.accumulate_hours import accumulate_hours
from cpu_fallback.screen_hours import outcome_rows
from gpu_narp.model import Array
from gpu_narp.prepare import Plan
from gpu_narp.results.block import HOUR_COUNTS, YearBlock
from gpu_narp.results.tally import MOST_LOGGED_HOURS
from gpu_narp.simulation.debts import DebtBook
from gpu_narp.simulation.witnesses import WitnessBox


class Ledger:
    """Hours are counted from the first of its years. A *position* is `(year x levels + level) x steps + step`."""

    def __init__(self, plan: Plan, first_year: int, count: int, witnessed_losses: int = 0) -> None:
        self.plan, self.model, self.first_year = plan, plan.model, first_year
        self.time_offset = plan.time_offsets(first_year, count)
        self.totals = np.zeros(plan.model.totals_shape(count), np.int64)
        self.hours = np.zeros((count, len(HOUR_COUNTS)), np.int64)
        self.seconds: Counter[str] = Counter()
        self.witnesses = WitnessBox(plan, first_year, witnessed_losses)
        self.debts = DebtBook(plan.model, self.time_offset)
        self._losses = [np.zeros((3, 0), np.int64)]
        self._bindings = [np.zeros(0, np.int64)]
        self._log: list[dict[str, Any]] = []

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Time spent in a stage inside this one counts for that stage alone."""
        started = perf_counter() - sum(self.seconds.values())
        yield
        self.seconds.update({stage: perf_counter() - sum(self.seconds.values()) - started})

    def position(self, hours: Array, level: int | Array) -> Array:
        """Of hours at their load levels."""
        year, step = np.divmod(hours, self.model.step_count)
        return np.asarray((year * self.model.level_count + level) * self.model.step_count + step)

    def add_totals(self, years: slice, totals: Array, short_hours: Array) -> None:
        """What an engine has summed itself."""
        self.totals[years] += totals
        self.hours[years, HOUR_COUNTS.index("short")] = short_hours

    def note_shed(self, position: Array, place: Array, shed_w: Array) -> None:
        """Shed of areas and of the pool that is in the totals already."""
        self._losses.append(np.array([position, place, shed_w], np.int64))

    def note_outcomes(self, hours: Array, level: int | Array, outcome: Array) -> None:
        """The same, from `outcome_rows`."""
        shed_w = np.vstack([outcome[:-1], outcome[:-1].sum(axis=0)])
        place, column = np.nonzero(shed_w)
        self.note_shed(self.position(hours, level)[column], place, shed_w[place, column])

    def add_losses(self, hours: Array, level: Array, shed_mw: Array, margin_kw: Array) -> None:
        """Add hours to the totals. Shed and margins are [area, hour]."""
        outcome = outcome_rows(shed_mw * 1e6, margin_kw)
        accumulate_hours(self.model, self.time_offset, hours, level, outcome, self.totals)
        self.note_outcomes(hours, level, outcome)

    def note_binding_ways(self, position: Array, way: Array) -> None:
        """Ties that bind in a step that loses load. A way is 2 x tie + direction."""
        self._bindings.append(position // self.model.step_count * 2 * self.model.network.tie_count + way)

    def note_bindings(self, hours: Array, level: int | Array, is_binding: Array) -> None:
        """The same, from [hour, tie, direction]."""
        at, tie, direction = np.nonzero(is_binding)
        self.note_binding_ways(self.position(hours, level)[at], 2 * tie + direction)

    def count_solves(self, hours: Array, needed_cvxpy: Array) -> None:
        """Hours that the host has solved."""
        year = hours // self.model.step_count
        for name, years in (("gathered", year), ("solved", year[needed_cvxpy])):
            np.add.at(self.hours[:, HOUR_COUNTS.index(name)], years, 1)

    def note_log(self, entries: list[dict[str, Any]]) -> None:
        """Entries for the log, of which the earliest are kept."""
        self._log += entries
        if len(self._log) > 2 * MOST_LOGGED_HOURS:
            self._log = self._first_logged()

    def _first_logged(self) -> list[dict[str, Any]]:
        return sorted(self._log, key=lambda entry: (entry["year"], entry["step"], -entry["z"]))[:MOST_LOGGED_HOURS]

    def _days_and_events(self, position: Array, place: Array) -> tuple[Array, Array]:
        """Days with loss, and runs of consecutive steps with loss. Each is [year, level, area or pool]."""
        steps, shape = self.model.step_count, self.totals.shape[:3]
        year_and_level, step = np.divmod(position, steps)
        cell, step = np.divmod(np.sort((year_and_level * shape[2] + place) * steps + step), steps)
        begins_cell = np.diff(cell, prepend=-1) != 0
        begins_day = np.diff(self.plan.calendar.day[step], prepend=0) != 0
        follows_gap = np.diff(step, prepend=0) != 1

        def count(begins: Array) -> Array:
            return np.bincount(cell[begins_cell | begins], minlength=int(np.prod(shape))).reshape(shape)

        return count(begins_day), count(follows_gap)

    def close(self, engine: str) -> YearBlock:
        """The finished years."""
        years_and_levels = self.totals.shape[:2]
        with self.timing("tally"):
            shed_notes, debt_totals = np.hstack(self._losses), self.totals[:0]
            lost, cleared = self.witnesses.choose(*shed_notes)
            if self.model.stores.must_repay.any():
                debt_totals, shed_notes = self.debts.close(shed_notes)
            position, place, shed = shed_notes
            loss_days, events = self._days_and_events(position, place)
            pool = np.flatnonzero(place == self.model.areas.count)
            pool = pool[position[pool].argsort()]
            when = np.unravel_index(position[pool], (*years_and_levels, self.model.step_count))
            ways = max(1, 2 * self.model.network.tie_count)
            bindings = np.unravel_index(np.sort(np.concatenate(self._bindings)), (*years_and_levels, ways))
        return YearBlock(
            first_year=self.first_year,
            engine=engine,
            totals=self.totals,
            debt_totals=debt_totals,
            loss_days=loss_days,
            events=events,
            hours=self.hours,
            losses=np.column_stack([*when, shed[pool]]),
            bindings=np.column_stack(bindings),
            lost_witnesses=lost,
            cleared_witnesses=cleared,
            log=self._first_logged(),
            seconds=dict(self.seconds),
        )

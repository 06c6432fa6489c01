"""Collects all that an engine and the host find in some years, and passes it on to the run's recorders."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from time import perf_counter
from typing import Any

import numpy as np

from gpu_narp.engines.audit_samples import AuditSampler
from gpu_narp.engines.debts import DebtBook
from gpu_narp.engines.losses import count_by_place, events_of, first_of_each_day, losses_in_order, totals_of
from gpu_narp.engines.storage_trace import StoreTrace
from gpu_narp.engines.year_block import HOUR_COUNTS, MAX_LOGGED_HOURS, Events, Losses, YearBlock
from gpu_narp.model import Array
from gpu_narp.model.arrays import NoteTable, spread_notes
from gpu_narp.prepare import Plan
from gpu_narp.rules.shed import accumulate_hours, outcome_rows


class BatchRecorder:
    """Hours and positions are those of `StepIndex`, counted from the first of its years."""

    def __init__(self, plan: Plan, first_year: int, count: int, audited_losses: int = 0) -> None:
        self.plan, self.model, self.first_year = plan, plan.model, first_year
        self.time_offset = plan.time_offsets(first_year, count)
        self.totals = np.zeros(plan.model.totals_shape(count), np.int64)
        self._has_totals = False
        self.hours = np.zeros((count, len(HOUR_COUNTS)), np.int64)
        self.seconds: Counter[str] = Counter()
        self.audit_sampler = AuditSampler(plan, first_year, audited_losses)
        self.debts = DebtBook(plan.model, self.time_offset)
        self.uses = np.zeros(plan.model.uses_shape(count), np.int64)
        self.trace = StoreTrace(plan.model, self.time_offset)
        self.shed = NoteTable(4, np.int64)  # position, area or pool, cause and W, of shed that is in the totals
        self.binding_ways = NoteTable(2, np.int64)  # position of a loss, and 2 x tie or flow limit + direction
        self._log: list[dict[str, Any]] = []

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Time spent in a stage inside this one counts for that stage alone."""
        started = perf_counter() - sum(self.seconds.values())
        yield
        self.seconds.update({stage: perf_counter() - sum(self.seconds.values()) - started})

    def add_totals(self, years: slice, totals: Array, short_hours: Array) -> None:
        """What an engine has summed itself. It must not change `totals` afterwards."""
        if len(totals) == len(self.totals) and not self._has_totals:
            self.totals = totals  # which spares a pass over fresh memory
        else:
            self.totals[years] += totals
        self._has_totals = True
        self.hours[years, HOUR_COUNTS.index("short")] = short_hours

    def note_outcomes(self, hours: Array, level: int | Array, outcome: Array) -> None:
        """Note shed that is in the totals already, from `outcome_rows`."""
        shed_w = np.vstack([outcome[:-1], outcome[:-1].sum(axis=0)])
        place, column = np.nonzero(shed_w)
        position = self.model.index.position_of_hour(hours, level)
        self.shed.add(position[column], place, outcome[-1, column], shed_w[place, column])

    def add_losses(self, hours: Array, level: Array, shed_mw: Array, lacks_generation: Array) -> None:
        """Add hours to the totals. Shed is [area, hour], and the cause is that of the pool in each hour."""
        outcome = outcome_rows(shed_mw * 1e6, lacks_generation)
        accumulate_hours(self.model, self.time_offset, hours, level, outcome, self.totals)
        self._has_totals = True
        self.note_outcomes(hours, level, outcome)

    def note_bindings(self, hours: Array, level: int | Array, is_binding: Array) -> None:
        """Note the limits that bind in hours that lose load, from [hour, tie and then flow limit, direction]."""
        at, tie, direction = np.nonzero(is_binding)
        self.binding_ways.add(self.model.index.position_of_hour(hours, level)[at], 2 * tie + direction)

    def count_solves(self, hours: Array, needed_cvxpy: Array) -> None:
        """Hours that the host has solved."""
        year = self.model.index.year_of_hour(hours)
        for name, years in (("gathered", year), ("solved", year[needed_cvxpy])):
            np.add.at(self.hours[:, HOUR_COUNTS.index(name)], years, 1)

    def note_log(self, entries: list[dict[str, Any]]) -> None:
        """Entries for the log, of which the earliest are kept."""
        self._log += entries
        if len(self._log) > 2 * MAX_LOGGED_HOURS:
            self._log = self._first_logged()

    def _first_logged(self) -> list[dict[str, Any]]:
        return sorted(self._log, key=lambda entry: (entry["year"], entry["step"], -entry["z"]))[:MAX_LOGGED_HOURS]

    def loss_positions(self) -> Array:
        """The steps in which the network sheds load, rising."""
        position, place, _, _ = self.shed.columns
        return np.sort(position[place == self.model.areas.count])

    def counts(self, positions: Array) -> Array:
        """Whether a loss would count in each of some steps."""
        counted = self.plan.counted_steps
        return np.ones(len(positions), bool) if counted is None else counted[self.model.index.split(positions)[2]]

    def shed_w_in(self, steps: Array) -> Array:
        """[area, step]: what it sheds in each of some rising positions, without any debt."""
        position, place, _, shed_w = self.shed.columns
        return spread_notes(steps, self.model.areas.count + 1, position, place, shed_w)[:-1]

    def binds_in(self, steps: Array) -> Array:
        """[step, tie, direction]: whether it binds in each of some rising positions that shed."""
        position, way = self.binding_ways.columns
        binds = spread_notes(steps, 2 * self.model.network.reported_count, position, way, True)
        return binds.T.reshape(len(steps), -1, 2)[:, : self.model.network.tie_count]

    @cached_property
    def _with_debt(self) -> tuple[Array, Array]:
        """What unpaid debt adds to the totals, and the notes of shed with that debt."""
        shed_notes = self.shed.columns
        return self.debts.close(shed_notes) if self.model.stores.must_repay.any() else (self.totals[:0], shed_notes)

    @cached_property
    def losses(self) -> Losses:
        """Once the years are simulated: the steps in which each area and the pool lose load, unpaid debt included."""
        notes = self._with_debt[1]
        return losses_in_order(
            self.model, notes if self.plan.counted_steps is None else notes[:, self.counts(notes[0])]
        )

    @cached_property
    def first_losses_of_days(self) -> Array:
        """The numbers of those that make a day one with a loss."""
        return first_of_each_day(self.losses, self.plan.calendar.day)

    @cached_property
    def is_peak_loss(self) -> Array:
        """Whether each is in a day's peak hour."""
        return np.asarray(self.model.is_peak[self.time_offset[self.losses.year] + self.losses.step])

    def _counted_totals(self) -> tuple[Array, Array]:
        """Those of the shed and of the debt. An engine sums the whole year, so a season's come from its losses."""
        debt_totals = self._with_debt[0]
        if self.plan.counted_steps is None:
            return self.totals, debt_totals
        return totals_of(self.losses, self.is_peak_loss, self.totals.shape), np.zeros_like(debt_totals)

    @cached_property
    def pool_losses(self) -> Losses:
        """Those of the pool alone."""
        return self.losses.take(np.flatnonzero(self.losses.place == self.model.areas.count))

    @cached_property
    def events(self) -> Events:
        """The events that those losses make."""
        return events_of(self.losses)

    @cached_property
    def bindings(self) -> tuple[Array, Array]:
        """The position and the way of each tie that binds in a step that loses load, by rising position."""
        position, way = self.binding_ways.columns
        order = position.argsort()
        return position[order], way[order]

    def close(self, engine: str) -> YearBlock:
        """The finished years."""
        places = self.totals.shape[:3]
        with self.timing("tally"):
            position, place, _, shed_w = self.shed.columns
            lost, cleared = self.audit_sampler.choose(position, place, shed_w)
            loss_days = count_by_place(self.losses, places, self.first_losses_of_days)
            totals, debt_totals = self._counted_totals()
            recorded = [rows for recorder in self.plan.recorders for rows in recorder.record(self)]
        return YearBlock(
            first_year=self.first_year,
            engine=engine,
            totals=totals,
            debt_totals=debt_totals,
            loss_days=loss_days,
            events=count_by_place(self.events, places),
            hours=self.hours,
            recorded=recorded,
            lost_samples=lost,
            cleared_samples=cleared,
            log=self._first_logged(),
            seconds=dict(self.seconds),
        )

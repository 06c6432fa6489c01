"""Chooses the steps that the audit will check, with what the engine made of them.

Those that lose load come from the earliest years that have any, and those that were cleared from the first year. Within
a year a hash decides, so the choice depends on neither the engine nor the batches.
"""

from typing import NamedTuple

import numpy as np

from gpu_narp.engines.numpy_batch import NumpyBatch
from gpu_narp.model import Array, Model, States, load_at_level
from gpu_narp.model.arrays import NoteTable, spread_notes
from gpu_narp.model.constants import NOTHING_MW
from gpu_narp.prepare import Plan
from gpu_narp.rules.schedules import stores_back_schedule

HASH_MULTIPLIER, HASH_RANGE = 2654435761, 2**32
SUSPECTS_PER_SHORT_HOUR = 4


class AuditSamples(NamedTuple):
    """Views of the columns of a table that has a row for each step."""

    year: Array
    level: Array
    step: Array
    shed_mw: Array  # [row, area]
    level_before: Array  # [row, Stores.storage_rows]; not a number where the engine found generation enough
    output_mw: Array  # [row, store]

    @classmethod
    def of(cls, model: Model, table: Array) -> "AuditSamples":
        """Split a table."""
        shed, before, output = np.split(table[:, 3:], np.cumsum([model.areas.count, model.stores.storage_rows]), axis=1)
        return cls(table[:, 0], table[:, 1], table[:, 2], shed, before, output)


class AuditSampler:
    """Collects the stores' side of audited steps for a batch recorder, whose positions it uses."""

    def __init__(self, plan: Plan, first_year: int, wanted_losses: int) -> None:
        self.plan, self.model, self.first_year, self.wanted_losses = plan, plan.model, first_year, wanted_losses
        self.wanted_cleared = plan.audited_hours if first_year == 0 else 0
        self._per_year = self.model.index.position(year=1)
        self.states = NoteTable(3)  # position, row and value, for all the storage state before each audited step
        self.outputs_mw = NoteTable(3)  # position, store and MW in those steps; one that is left out is zero

    def note_steps(self, position: Array, has_loss: Array, level_before: Array, output_mw: Array) -> None:
        """Of any steps, with arrays [row or store, step]: keeps those that a kernel would have audited."""
        is_cleared = (position < self._per_year) & (output_mw >= NOTHING_MW).any(axis=0)
        is_wanted = np.where(has_loss, self.wanted_losses > 0, is_cleared & (self.wanted_cleared > 0))
        for note, values in ((self.states.add, level_before), (self.outputs_mw.add, output_mw)):
            row, column = np.nonzero(np.broadcast_to(is_wanted, values.shape))
            note(position[column], row, values[row, column])

    def _first(self, position: Array, count: int) -> Array:
        year, within = np.divmod(position, self._per_year)
        return np.asarray(position[np.lexsort((within * HASH_MULTIPLIER % HASH_RANGE, year))[:count]])

    def _served_by_generation(self, eventful: Array, count: int) -> Array:
        """Short steps of the first year, at the highest load, in which nothing was shed or discharged."""
        if count <= 0:
            return np.zeros(0, np.int64)
        batch = NumpyBatch(self.model, 0, self.plan.time_offsets(0, 1))
        steps = self._first(np.setdiff1d(batch.candidates(), eventful), SUSPECTS_PER_SHORT_HOUR * count)
        states = States.of(self.model, batch.states(steps))
        is_short = (states.capacity < load_at_level(self.model, states.load, 0)).any(axis=0)
        # The audit is not told the storage state in these steps, so it could not tell what the stores hold or back.
        needs_storage_state = states.unheld_reserve.any(axis=0) | stores_back_schedule(self.model, states)
        return np.asarray(steps[is_short & ~needs_storage_state][:count])

    def _table(self, chosen: Array, shed_notes: Array) -> Array:
        model, in_order = self.model, np.sort(chosen)
        table = np.zeros((len(chosen), 3 + model.areas.count + model.stores.storage_rows + model.stores.count))
        columns = AuditSamples.of(model, table)
        year, columns.level[:], columns.step[:] = model.index.split(in_order)
        columns.year[:] = self.first_year + year
        columns.shed_mw[:] = spread_notes(in_order, model.areas.count, *shed_notes).T
        states = self.states.columns
        columns.level_before[:] = spread_notes(in_order, model.stores.storage_rows, *states).T
        columns.level_before[~np.isin(in_order, states[0])] = np.nan
        columns.output_mw[:] = spread_notes(in_order, model.stores.count, *self.outputs_mw.columns).T
        return table[in_order.searchsorted(chosen)]

    def choose(self, position: Array, place: Array, shed_w: Array) -> tuple[Array, Array]:
        """From all the batch recorder's shed: the tables of steps that lose load, and of steps that were cleared."""
        lost = cleared = np.zeros(0, np.int64)
        shed_notes = np.zeros((3, 0))
        if self.wanted_losses or self.wanted_cleared:
            is_pool = place == self.model.areas.count
            losses, audited = position[is_pool], np.unique(self.states.columns[0]).astype(np.int64)
            known_losses = np.intersect1d(losses, audited) if self.model.stores.count else losses
            lost = self._first(known_losses, self.wanted_losses)
            by_stores = self._first(np.setdiff1d(audited, losses), (self.wanted_cleared + 1) // 2)
            eventful = np.union1d(losses, audited)
            by_generation = self._served_by_generation(eventful, self.wanted_cleared - len(by_stores))
            cleared = self._first(np.concatenate([by_stores, by_generation]), self.wanted_cleared)
            shed_notes = np.array([position, place, shed_w / 1e6])[:, ~is_pool]
        return self._table(lost, shed_notes), self._table(cleared, shed_notes)

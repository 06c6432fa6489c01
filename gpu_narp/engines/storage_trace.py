"""Every change of every store in some years, from which the storage state in any step can be looked up."""

from functools import cached_property

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.model.arrays import NoteTable
from gpu_narp.rules.storage import initial_storage_state, storage_rows


class StoreTrace:
    """Positions are those of the batch recorder. Note all that there is before looking anything up."""

    def __init__(self, model: Model, time_offset: Array) -> None:
        self.model, self.time_offset = model, time_offset
        self.states = NoteTable(3)  # position, row of the storage state, and its value as the step has left it
        self.outputs_mw = NoteTable(3)  # position, store and MW; one that is left out is zero, or tops up a full store

    def note_steps(self, position: Array, before: Array, after: Array, output_mw: Array) -> None:
        """Note both, from the `storage_rows` before and after some steps, and outputs that are [store, step]."""
        row, column = np.nonzero(before != after)
        self.states.add(position[column], row, after[row, column])
        store, column = np.nonzero(output_mw)
        self.outputs_mw.add(position[column], store, output_mw[store, column])

    def _key(self, index: Array, position: Array) -> Array:
        positions = self.model.index.position(year=len(self.time_offset))
        return np.asarray(index * positions + position, np.int64)

    def _by_key(self, notes: NoteTable) -> tuple[Array, Array]:
        """Rising keys and their values, after one that is below all."""
        position, index, value = notes.columns
        key = self._key(index, position)
        order = key.argsort()
        return np.append(-1, key[order]), np.append(0.0, value[order])

    @cached_property
    def _sorted_states(self) -> tuple[Array, Array]:
        return self._by_key(self.states)

    @cached_property
    def _sorted_outputs(self) -> tuple[Array, Array]:
        return self._by_key(self.outputs_mw)

    @cached_property
    def discharging_positions(self) -> Array:
        """The steps in which any store discharges, rising."""
        position, _, output_mw = self.outputs_mw.columns
        return np.unique(position[output_mw > 0]).astype(np.int64)

    def storage_state(self, position: Array, is_after: bool = False) -> Array:
        """The `storage_rows` before some steps, or after them."""
        model, (keys, values) = self.model, self._sorted_states
        year, _, step = model.index.split(position)
        wanted = self._key(np.arange(model.stores.storage_rows)[:, None], position)
        last = keys.searchsorted(wanted + is_after) - 1
        first_time = self.time_offset[year]
        initial = storage_rows(model.stores, initial_storage_state(model.stores, first_time, model.step_count))
        return np.where(keys[last] >= wanted - step, values[last], initial)

    def outputs(self, position: Array) -> Array:
        """[store, step] in MW."""
        keys, values = self._sorted_outputs
        wanted = self._key(np.arange(self.model.stores.count)[:, None], position)
        last = keys.searchsorted(wanted, side="right") - 1
        return np.asarray(values[last] * (keys[last] == wanted))

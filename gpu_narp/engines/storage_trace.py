"""Every change of every store in a ledger's years, from which their facts in any step can be looked up."""

from functools import cached_property

import numpy as np

from gpu_narp.model import Array, Model
from gpu_narp.rules.storage import fact_rows, initial_facts


class StoreTrace:
    """Positions are those of the ledger. Note all that there is before looking anything up."""

    def __init__(self, model: Model, time_offset: Array) -> None:
        self.model, self.time_offset = model, time_offset
        self._facts, self._outputs = [np.zeros((3, 0))], [np.zeros((3, 0))]

    def note_facts(self, position: Array, row: Array, value: Array) -> None:
        """Rows of the stores' facts, as a step has left them."""
        self._facts.append(np.array([position, row, value]))

    def note_outputs(self, position: Array, store: Array, output_mw: Array) -> None:
        """Any that is left out is zero, or only tops up a full store."""
        self._outputs.append(np.array([position, store, output_mw]))

    def note_steps(self, position: Array, before: Array, after: Array, output_mw: Array) -> None:
        """Both, from the `fact_rows` before and after some steps, and outputs that are [store, step]."""
        row, column = np.nonzero(before != after)
        self.note_facts(position[column], row, after[row, column])
        store, column = np.nonzero(output_mw)
        self.note_outputs(position[column], store, output_mw[store, column])

    def _key(self, index: Array, position: Array) -> Array:
        positions = len(self.time_offset) * self.model.level_count * self.model.step_count
        return np.asarray(index * positions + position, np.int64)

    def _by_key(self, notes: list[Array]) -> tuple[Array, Array]:
        """Rising keys and their values, after one that is below all."""
        position, index, value = np.hstack(notes)
        key = self._key(index, position)
        order = key.argsort()
        return np.append(-1, key[order]), np.append(0.0, value[order])

    @cached_property
    def _sorted_facts(self) -> tuple[Array, Array]:
        return self._by_key(self._facts)

    @cached_property
    def _sorted_outputs(self) -> tuple[Array, Array]:
        return self._by_key(self._outputs)

    @cached_property
    def giving_positions(self) -> Array:
        """The steps in which any store gives, rising."""
        position, _, output_mw = np.hstack(self._outputs)
        return np.unique(position[output_mw > 0]).astype(np.int64)

    def facts(self, position: Array, is_after: bool = False) -> Array:
        """The `fact_rows` before some steps, or after them."""
        model, (keys, values) = self.model, self._sorted_facts
        lane, step = np.divmod(position, model.step_count)
        wanted = self._key(np.arange(model.stores.fact_rows)[:, None], position)
        last = keys.searchsorted(wanted + is_after) - 1
        first_time = self.time_offset[lane // model.level_count]
        initial = fact_rows(model.stores, initial_facts(model.stores, first_time, model.step_count))
        return np.where(keys[last] >= wanted - step, values[last], initial)

    def outputs(self, position: Array) -> Array:
        """[store, step] in MW."""
        keys, values = self._sorted_outputs
        wanted = self._key(np.arange(self.model.stores.count)[:, None], position)
        last = keys.searchsorted(wanted, side="right") - 1
        return np.asarray(values[last] * (keys[last] == wanted))

"""Borrowed load that was not repaid in time, as totals beside those of the shed."""

import numpy as np

from gpu_narp.indices import CAUSES
from gpu_narp.model import Array, Model
from gpu_narp.model.arrays import NoteTable, spread_notes
from gpu_narp.model.constants import Total
from gpu_narp.rules.shed import counted_shed_w

GENERATION, TRANSMISSION = (CAUSES.index(cause) for cause in ("generation", "transmission"))


class DebtBook:
    """Collects unpaid debt for a batch recorder, whose positions it uses. A *key* is `position x places + place`."""

    def __init__(self, model: Model, time_offset: Array) -> None:
        self.model, self.time_offset, self.places = model, time_offset, model.areas.count + 1
        self.notes = NoteTable(4)  # position, store, MW due, and the share that was borrowed for lack of generation

    def positions(self) -> Array:
        """The steps in which any debt falls due."""
        return np.unique(self.notes.columns[0]).astype(np.int64)

    def unpaid_in(self, steps: Array) -> Array:
        """[store, step]: the MW that fall due in each of some rising positions."""
        return spread_notes(steps, self.model.stores.count, *self.notes.columns[:3])

    def _by_place(self) -> tuple[Array, Array]:
        """The key of each area and pool with unpaid debt, and its W, [key, cause]."""
        notes = self.notes.columns
        position, store, unpaid_mw, share = notes[:, np.lexsort(notes[:2])]  # one order of adding on every engine
        area = self.model.stores.area[store.astype(np.int64)]
        keys, which = np.unique(position.astype(np.int64) * self.places + area, return_inverse=True)
        unpaid_w = counted_shed_w(np.bincount(which, unpaid_mw * 1e6))
        by_cause = np.zeros((len(keys), len(CAUSES)), np.int64)
        by_cause[:, GENERATION] = np.minimum(np.rint(np.bincount(which, unpaid_mw * share * 1e6)), unpaid_w)
        by_cause[:, TRANSMISSION] = unpaid_w - by_cause[:, GENERATION]
        keys, by_cause = keys[unpaid_w > 0], by_cause[unpaid_w > 0]

        positions, which = np.unique(keys // self.places, return_inverse=True)
        of_pool = np.zeros((len(positions), len(CAUSES)), np.int64)
        np.add.at(of_pool, which, by_cause)
        return np.append(keys, (positions + 1) * self.places - 1), np.vstack([by_cause, of_pool])

    def close(self, shed_notes: Array) -> tuple[Array, Array]:
        """The totals that the debts add, and the shed with the debts. Shed is rows of position, place, cause and W.

        A step that loses load only through debt counts for the cause of most of that debt.
        """
        model, (keys, unpaid_w) = self.model, self._by_place()
        position, place = np.divmod(keys, self.places)
        year, level, step = model.index.split(position)
        shed_keys = shed_notes[0] * self.places + shed_notes[1]
        adds_a_step = np.eye(len(CAUSES), dtype=np.int64)[unpaid_w.argmax(axis=1)] * ~np.isin(keys, shed_keys)[:, None]
        is_peak = model.is_peak[self.time_offset[year] + step, None]
        totals = np.zeros(model.totals_shape(len(self.time_offset)), np.int64)
        for total, amount in {
            Total.LOSS_STEPS: adds_a_step,
            Total.SHED_W: unpaid_w,
            Total.PEAK_LOSS_STEPS: adds_a_step * is_peak,
            Total.PEAK_SHED_W: unpaid_w * is_peak,
        }.items():
            np.add.at(totals[..., total], (year, level, place), amount)

        joined, first, which = np.unique(np.append(shed_keys, keys), return_index=True, return_inverse=True)
        cause = np.append(shed_notes[2], unpaid_w.argmax(axis=1))[first]
        lost_w = np.zeros(len(joined), np.int64)
        np.add.at(lost_w, which, np.append(shed_notes[3], unpaid_w.sum(axis=1)))
        return totals, np.array([*np.divmod(joined, self.places), cause, lost_w])

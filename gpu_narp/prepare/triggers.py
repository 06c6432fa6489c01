"""How much each source may lose before its area may be short, so that engines can pass over all other steps.

An area's slack is shared among its sources: it is short only if one of them loses more than its share. The work goes
area by area, since no array of all areas and times may be made that the model does not keep.
"""

from collections.abc import Callable

import numpy as np

from gpu_narp.mapped_memory import large_zeros
from gpu_narp.model.arrays import Array, ceil_div
from gpu_narp.model.constants import ALLOWANCE_STEPS, MARK_BITS, MILLION, UNLIMITED_KW, WIDEST_PACK
from gpu_narp.prepare.sources import Fleet, Source, window_width
from gpu_narp.sampling.source_draws import highest_header


def _as_marks(flags: Array) -> Array:
    """[row, step] as words of bits, the first step in the lowest."""
    padded = np.pad(flags, ((0, 0), (0, -flags.shape[1] % MARK_BITS)))
    return np.packbits(padded, axis=1, bitorder="little").view("<u8")


class Triggers:
    """`undrawn_slack_kw` gives an area's margin at every time, at its highest load and with no drawn source."""

    def __init__(self, fleet: Fleet, undrawn_slack_kw: Callable[[int], Array], is_evaluated: Array) -> None:
        self.fleet, self.calendar, self._undrawn_slack_kw = fleet, fleet.calendar, undrawn_slack_kw
        areas, times = len(fleet.by_area), self.calendar.times
        self.always_short = np.zeros(times, bool)
        for area in range(areas):
            self.always_short |= self._slack_kw(area) < 0
        self.always_short &= is_evaluated
        self._is_searched = is_evaluated & ~self.always_short

        # A row for each of many units that share a profile would take the memory that sharing it saves.
        has_row = np.array(
            [
                each.table_of is not None and (not each.size_mw or len(own) == 1)
                for own in fleet.by_area
                for each in own
            ],
            bool,
        )
        self.row = np.where(has_row, np.cumsum(has_row) - 1, -1)
        self.trigger = large_zeros((int(has_row.sum()), times), np.int64)
        self.highest = np.zeros((len(fleet.all), self.calendar.steps), np.int64)
        has_sequential = any(source.table_of is None for source in fleet.all)
        shape = window_width(areas) // WIDEST_PACK, times * has_sequential, WIDEST_PACK
        self.allowance_kw = large_zeros(shape, np.int64)
        self.allowance_kw[-1, :, areas % WIDEST_PACK :] = UNLIMITED_KW  # ties that are out make no area short
        first_source = 0
        for area, sources in enumerate(fleet.by_area):
            if sources:
                self._share_slack(area, first_source)
            first_source += len(sources)

    def _slack_kw(self, area: int) -> Array:
        drawn = [unit for source in self.fleet.by_area[area] if source.table_of is not None for unit in source.units]
        slack_kw = self._undrawn_slack_kw(area)
        return slack_kw + self.calendar.spread(self.fleet.rating_kw(drawn)) if drawn else slack_kw

    def _of_drawn(self, source: Source, allowance_kw: Array) -> Array:
        assert source.table_of is not None
        whole_kw = self.calendar.spread(self.fleet.rating_kw(source.units))
        needed = np.maximum(whole_kw - allowance_kw, 0)
        if source.profile >= 0:
            needed = ceil_div(needed * MILLION, np.maximum(whole_kw, 1))
        table_of = self.calendar.spread(source.table_of) if source.table_of.ndim else source.table_of[None]
        return np.asarray(self.fleet.components.tables.draws_below(table_of, needed) * self._is_searched)

    def _share_slack(self, area: int, first_source: int) -> None:
        sources, spare_kw = self.fleet.by_area[area], np.maximum(self._slack_kw(area), 0)
        weights = np.array([source.likely_loss_kw for source in sources] if len(sources) > 1 else [1.0])
        is_sequential = np.array([source.table_of is None for source in sources])

        def share_of(weight: float) -> Array:
            return spare_kw if len(sources) == 1 else (spare_kw * (weight / weights.sum())).astype(np.int64)

        if is_sequential.any():
            allowance_kw = np.where(self._is_searched, share_of(weights[is_sequential].sum()), UNLIMITED_KW)
            self.allowance_kw[area // WIDEST_PACK, :, area % WIDEST_PACK] = allowance_kw
        for at in np.flatnonzero(~is_sequential).tolist():
            trigger = self._of_drawn(sources[at], share_of(weights[at]))
            self.highest[first_source + at] = trigger.reshape(-1, self.calendar.steps).max(axis=0)
            if self.row[first_source + at] >= 0:
                self.trigger[self.row[first_source + at]] = trigger

    def fields(self) -> dict[str, Array]:
        """Those of `Sources` that they fill."""
        steps = self.calendar.steps
        header = np.zeros((len(self.highest), ceil_div(steps, MARK_BITS) * MARK_BITS), np.uint16)
        for number, source in enumerate(self.fleet.all):
            if source.table_of is not None:
                header[number, :steps] = highest_header(self.highest[number])
        by_weather = self.allowance_kw.reshape(-1, steps, WIDEST_PACK)
        return {
            "trigger": self.trigger,
            "trigger_row": self.row,
            "highest_trigger": self.trigger if np.array_equal(self.trigger, self.highest) else self.highest,
            "trigger_header": header,
            "allowance_kw": self.allowance_kw,
            "min_allowance_kw": np.minimum.reduceat(by_weather, np.arange(0, steps, ALLOWANCE_STEPS), axis=1),
            "always_short": self.always_short,
            "always_short_marks": _as_marks(self.always_short.reshape(-1, steps)),
        }

"""The NumPy backend: the twins in `cpu_fallback`, fed in pieces of bounded size."""

from collections.abc import Iterator

import numpy as np

from cpu_fallback.accumulate_hours import accumulate_hours
from cpu_fallback.find_short_hours import all_hours, find_short_hours
from cpu_fallback.gather_hours import gather_hours
from cpu_fallback.model import DRAW_BITS, INTACT, NEIGHBOURS, Array, Model, Years
from cpu_fallback.sample_states import sample_states
from cpu_fallback.screen_hours import LOSS, UNSETTLED, screen_hours
from cpu_fallback.screen_intact import screen_intact
from cpu_fallback.screen_neighbours import screen_neighbours
from cpu_fallback.source_draws import CELL_YEARS, draw_headers
from cpu_fallback.walk_outages import REPAIR, walk_outages
from gpu_narp.backends.protocol import Gathered, totals_shape

BATCH_BYTES = 32 * 2**20
STORAGE_BATCH_BYTES = 160 * 2**20  # stepping through storage costs the same for few years as for many
BYTES_PER_OUTAGE = 64
BYTES_PER_SUSPECT = 64
PIECE_CELLS = 400_000  # the screens make so many calls that long rows beat staying in the nearest cache


def _pieces(model: Model, hours: Array) -> list[Array]:
    size = np.clip(PIECE_CELLS // (model.area_count + model.tie_count), 1024, 8192)
    return np.array_split(hours, -(-len(hours) // size)) if len(hours) else []


class CpuBatch:
    def __init__(self, model: Model, years: Years) -> None:
        self.model, self.years = model, years
        self._suspects = find_short_hours(model, years)
        self._totals = np.zeros(totals_shape(model, len(years.time_offset)), np.int64)
        self._short = np.zeros(len(years.time_offset), np.int64)

    def _count_short(self, hours: Array) -> None:
        self._short += np.bincount(hours // self.model.step_count, minlength=len(self._short))

    def _after_first_screen(self) -> Array:
        model, years = self.model, self.years
        if model.first_screen == NEIGHBOURS:
            served, pending = screen_neighbours(model, years, self._suspects)
            self._short += served
            return pending
        hours = self._suspected()
        if model.first_screen != INTACT or not len(hours):
            return hours
        left_over = []
        for piece in _pieces(model, hours):
            served, left = screen_intact(model, years, piece)
            self._count_short(served)
            left_over.append(left)
        return np.concatenate(left_over)

    def screen(self) -> Iterator[Gathered]:
        model = self.model
        for hours in _pieces(model, self._after_first_screen()):
            matrix = self.states(hours)
            for level in range(model.level_count):
                status, is_short, outcome = screen_hours(model, matrix, level)
                if level == 0:
                    self._count_short(hours[is_short])
                settled = Gathered(True, level, *gather_hours(status, LOSS, hours, outcome))
                accumulate_hours(model, self.years.time_offset, settled.hours, level, settled.columns, self._totals)
                yield settled
                yield Gathered(False, level, *gather_hours(status, UNSETTLED, hours, matrix))
                if level + 1 < model.level_count:  # less load cannot make an hour short
                    hours, matrix = gather_hours(is_short, True, hours, matrix)

    def totals(self) -> tuple[Array, Array]:
        return self._totals, self._short

    def _suspected(self) -> Array:
        return all_hours(self.model, self.years, [each.hours for each in self._suspects])

    def candidates(self) -> Array:
        return np.sort(self._suspected())

    def states(self, hours: Array) -> Array:
        return sample_states(self.model, self.years, hours)


def _outages_per_year(model: Model) -> float:
    """A generous estimate, from each walker's slower hazard, and the changes of rating that cut its outages."""
    rises = np.append(model.cumulative_hazard[:, -2] - model.cumulative_hazard[:, 0], 0) / model.time_count
    hazard = model.walker_hazard[:, REPAIR - 1 :]
    per_step = np.where(hazard < 0, rises[np.maximum(-1 - hazard, 0)], hazard).min(axis=1) / 2**32
    spells = 1 + np.minimum(per_step, 0.5) * model.step_count
    cuts = np.diff(model.rating_start) * np.maximum(model.walker_starts_out.max(axis=1, initial=0) / 2**32, 0.05)
    return float(spells.sum() + cuts.sum())


class CpuBackend:
    name = "cpu"
    works_ahead = False

    def __init__(self, model: Model) -> None:
        self.model = model
        triggers = model.trigger[model.table_row[: model.source_count] >= 0]
        suspects = triggers.sum(dtype=float) / 2**DRAW_BITS * model.step_count / model.time_count
        year_bytes = (
            model.step_count * (1 + 2 * len(triggers) / CELL_YEARS + 24 * model.always_short.any())
            + BYTES_PER_SUSPECT * suspects
            + BYTES_PER_OUTAGE * _outages_per_year(model)
        )
        self.batch_years = max(1, int((STORAGE_BATCH_BYTES if model.store_count else BATCH_BYTES) / year_bytes))

    def start(self, first_year: int, time_offset: Array) -> CpuBatch:
        headers = draw_headers(self.model, first_year, len(time_offset))
        history = walk_outages(self.model, first_year, time_offset)
        return CpuBatch(self.model, Years(first_year, time_offset, headers, history))

"""A batch of years for the reference implementation in `cpu_fallback`, fed to it in pieces of bounded size."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cpu_fallback.find_short_hours import Suspects, find_short_hours, suspected_hours
from cpu_fallback.screen_hours import LOSS, UNSETTLED, screen_hours
from gpu_narp.engines.screens import SCREENS
from gpu_narp.model import Array, Model
from gpu_narp.model.constants import CELL_YEARS, DRAW_BITS, Sojourn
from gpu_narp.rules.shed import accumulate_hours
from gpu_narp.sampling.batch import YearDraws, in_pieces
from gpu_narp.sampling.sequential_outages import Sojourns, history_of, outage_sojourns
from gpu_narp.sampling.source_draws import draw_headers
from gpu_narp.sampling.states import sample_states
from gpu_narp.study.fields import WEEKS

BATCH_BYTES = 32 * 2**20
STORAGE_BATCH_BYTES = 160 * 2**20  # stepping through storage costs the same for few years as for many
BYTES_PER_OUTAGE = 64
BYTES_PER_SUSPECT = 64


class Gathered(NamedTuple):
    """Settled hours that lose load, with their outcomes; or unsettled hours, with their states."""

    is_settled: bool
    level: int
    hours: Array
    columns: Array


def _gather_hours(status: Array, wanted: int, hours: Array, matrix: Array) -> tuple[Array, Array]:
    """The hours with the wanted status, and their columns of `matrix`."""
    columns = np.flatnonzero(status == wanted)
    return hours[columns], matrix.take(columns, axis=1)


class NumpyBatch:
    """Some years, whose hours are counted from the first. `time_offset` is the first time of each one's weather.

    If it is given `sojourns`, it keeps them and knows of no other outage with a duration.
    """

    def __init__(
        self, model: Model, first_year: int, time_offset: Array, sojourns: list[Sojourns] | None = None
    ) -> None:
        self.model, self.sojourns = model, sojourns or []
        history = history_of(
            model, time_offset, outage_sojourns(model, first_year, time_offset) if sojourns is None else sojourns
        )
        self.years = YearDraws(first_year, time_offset, draw_headers(model, first_year, len(time_offset)), history)
        self._totals = np.zeros(model.totals_shape(len(time_offset)), np.int64)
        self._short = np.zeros(len(time_offset), np.int64)

    @cached_property
    def _suspects(self) -> list[Suspects]:
        return find_short_hours(self.model, self.years)

    def _count_short(self, hours: Array) -> None:
        self._short += np.bincount(self.model.index.year_of_hour(hours), minlength=len(self._short))

    def screen(self, settles_losses: bool = True) -> Iterator[Gathered]:
        """Screen every hour with no stores, a bounded piece at a time."""
        model = self.model
        served, pending = SCREENS[model.first_screen].reference(model, self.years, self._suspects)
        self._short += served
        for hours in in_pieces(model, pending):
            matrix = self.states(hours)
            for level in range(model.level_count):
                status, is_short, outcome = screen_hours(model, matrix, level)
                if not settles_losses:
                    status[status == LOSS] = UNSETTLED
                if level == 0:
                    self._count_short(hours[is_short])
                settled = Gathered(True, level, *_gather_hours(status, LOSS, hours, outcome))
                accumulate_hours(model, self.years.time_offset, settled.hours, level, settled.columns, self._totals)
                yield settled
                yield Gathered(False, level, *_gather_hours(status, UNSETTLED, hours, matrix))
                if level + 1 < model.level_count:  # less load cannot make an hour short
                    hours, matrix = _gather_hours(is_short, True, hours, matrix)

    def totals(self) -> tuple[Array, Array]:
        """After `screen`: the totals of the settled hours, and the number of short hours, by year."""
        return self._totals, self._short

    def candidates(self) -> Array:
        """Rising hours that include every one with a short area."""
        return np.sort(suspected_hours(self.model, self.years, self._suspects))

    def states(self, hours: Array) -> Array:
        """The state matrix of any hours of the batch."""
        return sample_states(self.model, self.years, hours)


def screened_shed_mw(model: Model, matrix: Array, level: int) -> tuple[Array, Array]:
    """The shed that the screens prove for some states, [hour, area], and the hours that they leave unsettled."""
    status, _, outcome = screen_hours(model, matrix, level)
    return (outcome[: model.areas.count] * (status == LOSS)).T / 1e6, status == UNSETTLED


def _outages_per_year(model: Model) -> float:
    """A generous estimate, from each component's slower hazard, and the changes of rating that cut its outages."""
    cumulative = model.sequential.cumulative_hazard
    rises = np.append(cumulative[:, -2] - cumulative[:, 0], 0) / model.time_count
    hazard = model.sequential.hazard[:, Sojourn.FAILURE :]
    per_step = np.where(hazard < 0, rises[np.maximum(-1 - hazard, 0)], hazard).min(axis=1) / 2**32
    sojourns = 1 + np.minimum(per_step, 0.5) * model.step_count
    unavailability = model.sequential.starts_out.max(axis=1, initial=0) / 2**32
    pieces = np.where(model.sequential.profile >= 0, model.step_count, WEEKS) * (model.sequential.sure_loss < 0)
    cuts = pieces * np.maximum(unavailability, 0.05)
    return float(sojourns.sum() + cuts.sum())


def batch_years(model: Model, share_with_outages: float = 1.0) -> int:
    """The most years that a batch should have, if the outages of only some are sampled."""
    triggers = model.sources.highest_trigger[model.sources.drawn]
    suspects = triggers.sum(dtype=float) / 2**DRAW_BITS
    year_bytes = (
        model.step_count * (1 + 2 * len(triggers) / CELL_YEARS + 24 * model.sources.always_short.any())
        + BYTES_PER_SUSPECT * suspects
        + BYTES_PER_OUTAGE * _outages_per_year(model) * share_with_outages
    )
    return max(1, int((STORAGE_BATCH_BYTES if model.stores.count else BATCH_BYTES) / year_bytes))

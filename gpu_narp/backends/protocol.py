"""What the simulation asks of a backend. All that crosses this boundary is on the host."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

from cpu_fallback.model import TOTALS, Array, Model


class Gathered(NamedTuple):
    """Settled hours that lose load, with their outcomes; or unsettled hours, with their states."""

    is_settled: bool
    level: int
    hours: Array
    columns: Array


class Batch(Protocol):
    def screen(self) -> Iterator[Gathered]:
        """Screen every hour of the batch, a bounded piece at a time."""

    def totals(self) -> tuple[Array, Array]:
        """After `screen`: the totals of the settled hours, and the number of short hours, by year."""

    def candidates(self) -> Array:
        """Rising hours that include every one with a short area."""

    def states(self, hours: Array) -> Array:
        """The state matrix of any hours of the batch."""


class Backend(Protocol):
    name: str
    batch_years: int  # the most that `start` should be given
    works_ahead: bool  # whether a started batch makes progress while the host is busy

    def start(self, first_year: int, time_offset: Array) -> Batch: ...


def totals_shape(model: Model, years: int) -> tuple[int, ...]:
    return years, model.level_count, model.area_count + 1, 2, len(TOTALS)

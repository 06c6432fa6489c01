"""The first screens, for every engine: the kernels that each launches, and its NumPy reference implementation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cpu_fallback.find_short_hours import Suspects, suspected_hours
from cpu_fallback.screen_intact import screen_intact
from cpu_fallback.screen_neighbours import screen_neighbours
from gpu_narp.model import Array, Model
from gpu_narp.model.constants import FirstScreen
from gpu_narp.model.launch import is_screened_by_patch
from gpu_narp.sampling.batch import YearDraws, in_pieces


class Screen(NamedTuple):
    """A cheap proof that a short hour sheds nothing.

    Attributes:
        kernels: those to launch for a model, between `find_short_hours` and `follow_years`.
        reference: gives the number of short hours that it serves in each year, and those that need another look.
    """

    kernels: Callable[[Model], list[str]]
    reference: Callable[[Model, YearDraws, list[Suspects]], tuple[Array, Array]]


def _no_kernels(model: Model) -> list[str]:
    return []


def _serve_nothing(model: Model, years: YearDraws, suspects: list[Suspects]) -> tuple[Array, Array]:
    return np.zeros(len(years.time_offset), np.int64), suspected_hours(model, years, suspects)


def _intact_kernels(model: Model) -> list[str]:
    """Where a patch cannot screen its steps, each trajectory does."""
    is_wanted = {"find_tie_outages": model.network.has_drawn_ties, "screen_intact": is_screened_by_patch(model)}
    return [kernel for kernel in is_wanted if is_wanted[kernel]]


def _intact_reference(model: Model, years: YearDraws, suspects: list[Suspects]) -> tuple[Array, Array]:
    served_by_year, hours = _serve_nothing(model, years, suspects)
    left_over = [hours[:0]]
    for piece in in_pieces(model, hours):
        served, left = screen_intact(model, years, piece)
        served_by_year += np.bincount(model.index.year_of_hour(served), minlength=len(served_by_year))
        left_over.append(left)
    return served_by_year, np.concatenate(left_over)


SCREENS = {
    FirstScreen.NO_SCREEN: Screen(_no_kernels, _serve_nothing),
    FirstScreen.NEIGHBOURS: Screen(_no_kernels, screen_neighbours),  # find_short_hours applies it on its way
    FirstScreen.INTACT: Screen(_intact_kernels, _intact_reference),
}

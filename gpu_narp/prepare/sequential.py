"""Outages with duration, as hazards in fixed point."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.mapped_memory import large_zeros
from gpu_narp.model.constants import MILLION, Sojourn
from gpu_narp.model.groups import Sequential
from gpu_narp.prepare.streams import Components, DistinctRows, integers, stream_keys
from gpu_narp.study.fields import WEEKS, Array, Series
from gpu_narp.study.outages import Failing

ONE = 2.0**32
CERTAIN = 24.0  # a hazard above the largest exponential draw


def step_probabilities(part: Failing, not_whole: Series, step_hours: float) -> tuple[Series, Series]:
    """The chances of failure and of repair in a step that keep `not_whole` as the stationary probability."""
    if part.failure_probability is not None and part.repair_probability is not None:
        if np.allclose(not_whole, part.unavailability, rtol=0, atol=1e-12) and part.forced_outage_rate is None:
            return part.failure_probability, part.repair_probability
        repair = part.repair_probability
    else:
        repair = step_hours / (part.mttr_hours or step_hours)
    # Sojourns shorter than a step come to independent draws.
    mixing = np.minimum(repair / np.maximum(1 - not_whole, 1e-300), 1)
    return mixing * not_whole, mixing * (1 - not_whole)


def _hazard(survival: Series) -> Array:
    return np.rint(np.minimum(-np.log(np.maximum(survival, 1e-300)), CERTAIN) * ONE).astype(np.int64)


class Habit(NamedTuple):
    """How a sequential component fails and is repaired. Units of one kind share it."""

    starts_out: Array  # [weather year]
    hazard: list[int]  # [Sojourn]
    ages: bool
    severity: int


class ChainRating(NamedTuple):
    """A size, which a profile may multiply."""

    size_mw: tuple[float, ...]  # in each week, or just one for all
    profile: int = -1  # a row of `Model.output_share`


STATE_NUMBERS = ChainRating((MILLION / 1000,))  # so that a loss in parts per million is the number of a state


class Chain(NamedTuple):
    """A unit, tie or store whose outages have durations."""

    name: str
    channel: int
    area: int | None  # of a unit
    habit: Habit
    rating: ChainRating


class SequentialList:
    """Collects the sequential components of a study: its units, then its ties, its stores and its common causes."""

    def __init__(self, components: Components) -> None:
        self.calendar, self.tables = components.calendar, components.tables
        self._rows = DistinctRows(self.calendar)
        self._habits: dict[object, Habit] = {}
        self._chains: list[Chain] = []

    def __len__(self) -> int:
        return len(self._chains)

    def _rate(self, probability: Series) -> int:
        hazard = _hazard(1 - probability)
        if hazard.min() == hazard.max():
            return int(hazard.min())
        return -1 - self._rows.add(hazard)

    def _weibull(self, mean_steps: float, shape: float) -> list[int]:
        """Hazards by age: of what is left of a sojourn at the year's start, and of a whole sojourn."""
        scale = max(mean_steps - 0.5, 0.5) / math.gamma(1 + 1 / shape)  # sojourns are rounded up to whole steps
        survival = np.exp(-((np.arange(self.calendar.steps) / scale) ** shape))
        remaining = np.maximum(1 - (np.cumsum(survival) - survival) / mean_steps, 0)
        cumulative = (np.maximum.accumulate(_hazard(curve)) for curve in (remaining, survival))
        return [-1 - self._rows.add(np.diff(each, prepend=0)) for each in cumulative]

    def _new_habit(self, part: Failing, losses: Sequence[tuple[int, Series]]) -> Habit:
        not_whole = np.minimum(sum(chance for _, chance in losses), 1.0)
        failure, repair = step_probabilities(part, not_whole, self.calendar.step_hours)
        ages = part.weibull_shape is not None and bool(np.all(failure > 0))
        failures = self._weibull(1 / float(failure), part.weibull_shape or 1) if ages else [self._rate(failure)] * 2
        chances = [float(np.mean(chance)) for _, chance in losses]
        at_start = not_whole[..., 0] if np.ndim(not_whole) else not_whole
        return Habit(
            starts_out=np.broadcast_to(np.rint(at_start * ONE), self.calendar.weather_years),
            hazard=[*failures, self._rate(repair)],
            ages=ages,
            severity=self.tables.of_states([loss for loss, _ in losses], chances) if any(chances) else 0,
        )

    def _habit(self, part: Failing, losses: Sequence[tuple[int, Series]]) -> Habit:
        # Units on one outage curve share their series. A loss whose chance is a series has it from those.
        rates = (part.forced_outage_rate, part.failure_probability, part.repair_probability)
        of_rates = [id(rate) if isinstance(rate, np.ndarray) else rate for rate in rates]
        of_losses = [(loss, None if isinstance(chance, np.ndarray) else chance) for loss, chance in losses]
        key = (*of_rates, part.mttf_hours, part.mttr_hours, part.weibull_shape, *of_losses)
        if key not in self._habits:
            self._habits[key] = self._new_habit(part, losses)
        return self._habits[key]

    def add(
        self,
        name: str,
        part: Failing,
        channel: int,
        losses: Sequence[tuple[int, Series]],
        rating: ChainRating = STATE_NUMBERS,
        area: int | None = None,
    ) -> None:
        """`losses` pairs each loss (parts per million of the rating, else a state number) with its probability.

        A unit gives its area and its rating.
        """
        self._chains.append(Chain(name, channel, area, self._habit(part, losses), rating))

    def _sure_loss(self, chain: Chain) -> int:
        severity = self.tables.only_value(chain.habit.severity)
        sizes, profile = chain.rating
        return (
            -1
            if severity is None or profile >= 0 or len(set(sizes)) > 1
            else round(1000 * sizes[0]) * severity // MILLION
        )

    def _cumulative_hazard(self) -> Array:
        hazard = self._rows.array()
        cumulative = large_zeros((len(hazard), self.calendar.times + 1), np.int64)
        np.cumsum(hazard, axis=1, out=cumulative[:, :-1])
        cumulative[:, -1] = cumulative[:, -2] + int(CERTAIN * ONE)
        if cumulative[:, -1].sum(dtype=float) >= 2**63:
            cause = f"{len(cumulative):,} different series of outage probabilities are too many for so many steps"
            raise refusal(cause, "Use fewer weather years, or let units share their series", field="repair_probability")
        earlier_rows = np.cumsum(cumulative[:, -1]) - cumulative[:, -1]
        cumulative += earlier_rows[:, None]
        return cumulative

    def finish(self, seed: int, area_count: int, tie_count: int) -> Sequential:
        """`tie_count` of the sequential components are ties."""
        sequential = self._chains
        sizes = {own: row for row, own in enumerate(dict.fromkeys(chain.rating.size_mw for chain in sequential))}
        hazard = integers([chain.habit.hazard for chain in sequential], len(Sojourn))
        rates = hazard[:, Sojourn.FAILURE :]
        return Sequential(
            count=len(sequential),
            unit_count=sum(chain.area is not None for chain in sequential),
            tie_count=tie_count,
            channel_count=len({chain.channel for chain in sequential}),
            key=stream_keys(seed, (chain.name for chain in sequential)),
            channel=integers([chain.channel for chain in sequential]),
            area=integers([area_count if chain.area is None else chain.area for chain in sequential]),
            starts_out=integers([chain.habit.starts_out for chain in sequential], self.calendar.weather_years),
            hazard=hazard,
            mean_steps=(ONE / np.maximum(rates, 1) * (rates > 0)).astype(np.float32),
            ages=np.array([chain.habit.ages for chain in sequential], bool),
            severity=integers([chain.habit.severity for chain in sequential]),
            sure_loss=integers([self._sure_loss(chain) for chain in sequential]),
            cumulative_hazard=self._cumulative_hazard(),
            log_table=_hazard(np.linspace(0.5, 1, 4097)),
            size_row=integers([sizes[chain.rating.size_mw] for chain in sequential]),
            size_mw=np.array([own * (WEEKS // len(own)) for own in sizes], float).reshape(-1, WEEKS),
            profile=integers([chain.rating.profile for chain in sequential]),
        )

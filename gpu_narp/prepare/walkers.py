"""Outages with duration, as hazards in fixed point."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cpu_fallback.model import MILLION
from gpu_narp.prepare.streams import Components, Rows, integers, starts_of, stream_keys
from gpu_narp.study.fields import Array, Series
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
    # Spells shorter than a step come to independent draws.
    mixing = np.minimum(repair / np.maximum(1 - not_whole, 1e-300), 1)
    return mixing * not_whole, mixing * (1 - not_whole)


def _hazard(survival: Series) -> Array:
    return np.rint(np.minimum(-np.log(np.maximum(survival, 1e-300)), CERTAIN) * ONE).astype(np.int64)


class Walkers:
    def __init__(self, components: Components) -> None:
        self.calendar, self.tables = components.calendar, components.tables
        self._rows = Rows(self.calendar.times)
        self._names: list[str] = []
        self._columns: dict[str, list[Any]] = {
            name: [] for name in ("channel", "starts_out", "hazard", "ages", "severity")
        }
        self._pieces: list[Array] = []
        self._ratings: list[Array] = []

    def _rate(self, probability: Series) -> int:
        hazard = _hazard(1 - probability)
        if hazard.min() == hazard.max():
            return int(hazard.min())
        return -1 - self._rows.add(np.cumsum(self.calendar.spread(hazard)))

    def _weibull(self, mean_steps: float, shape: float) -> list[int]:
        """Cumulative hazards by age: of what is left of a spell at the year's start, and of a whole spell."""
        scale = max(mean_steps - 0.5, 0.5) / math.gamma(1 + 1 / shape)  # spells are rounded up to whole steps
        survival = np.exp(-((np.arange(self.calendar.times) / scale) ** shape))
        remaining = np.maximum(1 - (np.cumsum(survival) - survival) / mean_steps, 0)
        return [-1 - self._rows.add(np.maximum.accumulate(_hazard(curve))) for curve in (remaining, survival)]

    def add(
        self,
        name: str,
        part: Failing,
        channel: int,
        losses: Sequence[tuple[int, Series]],
        rating_kw: Array | None = None,
    ) -> None:
        """`losses` pairs each loss (parts per million of the rating, else a state number) with its probability."""
        not_whole = np.minimum(sum(chance for _, chance in losses), 1.0)
        failure, repair = step_probabilities(part, not_whole, self.calendar.step_hours)
        ages = part.weibull_shape is not None and bool(np.all(failure > 0))
        failures = self._weibull(1 / float(failure), part.weibull_shape or 1) if ages else [self._rate(failure)] * 2
        chances = [float(np.mean(chance)) for _, chance in losses]
        at_start = not_whole[..., 0] if np.ndim(not_whole) else not_whole
        for column, value in {
            "channel": channel,
            "starts_out": np.broadcast_to(np.rint(at_start * ONE), self.calendar.weather_years),
            "hazard": [*failures, self._rate(repair)],
            "ages": ages,
            "severity": self.tables.of_states([loss for loss, _ in losses], chances) if any(chances) else 0,
        }.items():
            self._columns[column].append(value)
        rating = np.array([MILLION]) if rating_kw is None else rating_kw
        changes = np.flatnonzero(np.diff(rating, prepend=-1))
        self._pieces.append(changes + len(self._names) * self.calendar.times)
        self._ratings.append(rating[changes])
        self._names.append(name)

    def fields(self, seed: int) -> dict[str, Any]:
        cumulative = self._rows.array()
        cumulative = np.hstack([cumulative, cumulative[:, -1:] + int(CERTAIN * ONE)])
        cumulative += (np.cumsum(cumulative[:, -1]) - cumulative[:, -1])[:, None]
        widths = {"starts_out": (self.calendar.weather_years,), "hazard": (3,)}
        return {
            "walker_count": len(self._names),
            "walker_key": stream_keys(seed, self._names),
            **{f"walker_{name}": integers(column, *widths.get(name, ())) for name, column in self._columns.items()},
            "cumulative_hazard": cumulative,
            "log_table": _hazard(np.linspace(0.5, 1, 4097)),
            "rating_start": starts_of(map(list, self._pieces)),
            "rating_key": np.concatenate([integers([]), *self._pieces]),
            "rating_kw": np.concatenate([integers([]), *self._ratings]),
        }

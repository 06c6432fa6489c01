"""Exact indices by convolution: of each area alone, and of the pool with unlimited ties."""

from collections.abc import Sequence

import numpy as np

from gpu_narp.analyses.common import Answer, Table, indices_of
from gpu_narp.errors import refusal
from gpu_narp.formats import StudyLike, load_study
from gpu_narp.indices import INDICES
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import Block, convolve_on_grid, grid_kw
from gpu_narp.prepare.coordination import plan_maintenance
from gpu_narp.prepare.maintenance import units_by_area
from gpu_narp.prepare.plan import Levels, load_kw, weather_weights
from gpu_narp.prepare.sources import can_fail, rating_kw
from gpu_narp.prepare.walkers import step_probabilities
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.places import with_pool
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import Array

MOST_GRID_POINTS = 2**22
MOST_WORK = 3e9  # grid points x units convolved
SAME_KW = 1e-6


class ExactIndices(Answer):
    """What `exact` returns."""

    pool: dict[str, Estimate]
    """With unlimited ties, by index."""
    areas: dict[str, dict[str, Estimate]]
    """Each alone, by index."""
    is_exact: bool
    """False if sizes had to be rounded."""

    def tables(self) -> dict[str, Table]:
        """A row for each area and the pool."""
        rows = [
            (name, "unlimited ties" if own is self.pool else "alone", *(value.mean for value in own.values()))
            for name, own in with_pool(self.areas, self.pool)
        ]
        return {"exact": [("area", "case", *self.pool), *rows]}


def _outage_rate(unit: Unit, calendar: Calendar) -> Array:
    """At every time. Outages with duration lag behind a rate that changes."""
    rate = calendar.spread(unit.unavailability).reshape(-1, calendar.steps).copy()
    if unit.has_durations and np.ndim(unit.unavailability):
        chances = step_probabilities(unit, unit.unavailability, calendar.step_hours)
        failure, repair = (calendar.spread(chance).reshape(rate.shape) for chance in chances)
        for step in range(1, calendar.steps):
            rate[:, step] = rate[:, step - 1] * (1 - repair[:, step]) + (1 - rate[:, step - 1]) * failure[:, step]
    return rate.ravel()


class Convolution:
    """Convolves the units of a study, or of some of its areas."""

    def __init__(self, study: Study) -> None:
        self.study, self.calendar, self.schedule = study, Calendar.of(study), plan_maintenance(study)
        self.levels = Levels.of(study)
        self.time_weight = np.repeat(weather_weights(study, self.calendar), self.calendar.steps)
        self.is_peak = self.calendar.daily_peaks(load_kw(study, self.calendar).sum(axis=0))
        self.rounded_to_kw = 0.0

    def _periods(self, units: Sequence[Unit]) -> tuple[Array, list[Block], list[tuple[Array, list[Block]]]]:
        """Firm capacity; the units that never change; and the times at which the others are the same, with them."""
        firm, steady, varying = np.zeros(self.calendar.times), [], []
        period = np.zeros(self.calendar.times, np.int64)
        for unit in units:
            rating, rate = rating_kw(unit, self.calendar, self.schedule), _outage_rate(unit, self.calendar)
            if not can_fail(unit):
                firm += rating
            elif not np.ptp(rating) and not np.ptp(rate):
                steady.append(Block.of(unit, int(rating[0]), float(rate[0])))
            else:
                varying.append((unit, rating, rate))
                for series in (rating, rate):
                    period = np.unique(
                        period * len(series) + np.unique(series, return_inverse=True)[1], return_inverse=True
                    )[1]
        order = np.argsort(period, kind="stable")
        return (
            firm,
            steady,
            [
                (
                    times,
                    [Block.of(unit, int(rating[times[0]]), float(rate[times[0]])) for unit, rating, rate in varying],
                )
                for times in np.split(order, np.flatnonzero(np.diff(period[order])) + 1)
            ],
        )

    def indices(self, areas: Sequence[int], units: Sequence[Unit]) -> dict[str, Estimate]:
        """The indices of some areas, by number, that share these units freely."""
        firm, steady, periods = self._periods(units)
        demand = (
            sum(np.outer(self.levels.factor[:, at], self.calendar.spread(self.study.areas[at].load_mw)) for at in areas)
            * 1000.0
            - firm
        )
        every = steady + [block for _, blocks in periods for block in blocks]
        installed = sum(unit.installed_mw for unit in units if can_fail(unit)) * 1000
        grid: float = grid_kw(every)
        if (finest := installed / min(MOST_GRID_POINTS, MOST_WORK / max(len(every), 1))) > grid:
            grid, self.rounded_to_kw = finest, max(self.rounded_to_kw, finest)
        base = convolve_on_grid(steady, grid)
        chance, shed = np.zeros((2, *demand.shape))
        for times, blocks in periods:
            table = convolve_on_grid(blocks, grid, base)
            below = np.clip(np.ceil((demand[:, times] - SAME_KW) / grid), 0, len(table)).astype(np.int64)
            chance[:, times] = np.append(0, np.cumsum(table))[below]
            served = np.append(0, np.cumsum(table * np.arange(len(table)) * grid))[below]
            shed[:, times] = (chance[:, times] * demand[:, times] - served) / 1000
        hours = self.time_weight * self.calendar.step_hours
        peaks = self.time_weight * self.is_peak * self.calendar.days_per_step
        means = {"hlole": chance @ hours, "eue": shed @ hours, "lole": chance @ peaks}
        return {
            name: Estimate(mean=self.levels.weight @ means[name], stderr=0, unit=INDICES[name].unit)
            for name in indices_of(self.study)
        }


def exact(study: StudyLike) -> ExactIndices:
    """Indices with no sampling error, for no ties and for unlimited ties. They bracket the simulated result.

    Args:
        study: a `Study`, or what `load_study` takes.

    Returns:
        The indices of each area alone, and of the pool.

    Raises:
        InputError: for a bad study, or one with storage, demand response or random load.

    >>> round(exact("rts79").pool["hlole"].mean, 5)
    9.39418
    """
    base = load_study(study)
    if base.stores or base.demand_response:
        cause = "convolution cannot follow storage or demand response from hour to hour"
        raise refusal(cause, "Simulate the study with `gpu-narp run`, or remove them", field="stores")
    if any(area.load_variation_pct for area in base.areas):
        raise refusal(
            "convolution does not cover random load", "Use forecast levels instead", field="load_variation_pct"
        )
    method, units = Convolution(base), units_by_area(base)
    areas = {area.name: method.indices([at], units[area.name]) for at, area in enumerate(base.areas)}
    pool = method.indices(range(len(base.areas)), base.units)
    rounding = f"The exact table is too large, so unit sizes were rounded to {method.rounded_to_kw:.3g} kW."
    is_exact = not method.rounded_to_kw
    return ExactIndices(pool=pool, areas=areas, is_exact=is_exact, notes=[] if is_exact else [rounding])

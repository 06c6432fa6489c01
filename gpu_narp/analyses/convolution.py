"""Exact indices by convolution: of each area alone, and of the pool with unlimited ties."""

from collections.abc import Sequence

import numpy as np

from gpu_narp.analyses.common.answer import Answer, Table
from gpu_narp.analyses.common.coverage import Coverage
from gpu_narp.analyses.shortfall import Shortfall
from gpu_narp.errors import Problem
from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.indices import INDICES
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance.by_area import units_by_area
from gpu_narp.prepare.maintenance.coordination import plan_maintenance
from gpu_narp.prepare.plan import Levels, weather_weights
from gpu_narp.prepare.preparation import peak_times
from gpu_narp.results.estimate import Estimate
from gpu_narp.results.places import with_pool
from gpu_narp.simulation.progress import counted
from gpu_narp.study import Study, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.resolved import resolved

SIMULATE = "Simulate the study with `gpu-narp run`, or remove them"
COVERAGE = Coverage(
    models="forecast_uncertainty unit_outages maintenance peak_hours_only",
    leaves_out={
        """ties tie_outages derated_ties tie_causes deratings interfaces flow_limits tie_losses net_flow_limits
        withheld_help""": ("Each area is alone, and the pool has unlimited ties. That leaves out {}."),
        "loss_sharing contracts ownership": (
            "An area has the units that stand in it, which leaves out {}. In a run it may do worse than it does alone."
        ),
    },
    refuses={
        "stores inflow cyclic_levels varying_floors hydro_plants demand_response payback call_limits": Problem(
            "convolution cannot follow storage, hydro plants or demand response from hour to hour",
            SIMULATE,
            field="stores",
        ),
        "unit_causes": Problem("convolution needs units that fail independently", SIMULATE, field="common_causes"),
        "operating_reserve": Problem(
            "convolution does not cover operating reserves", SIMULATE, field="operating_reserve_mw"
        ),
        "load_variation": Problem(
            "convolution does not cover random load", "Use forecast levels instead", field="load_variation_pct"
        ),
    },
)


class ExactIndices(Answer):
    """What `exact` returns."""

    command, title = "exact", "Exact indices"
    coverage = COVERAGE

    pool: dict[str, Estimate]
    """With unlimited ties, by index."""
    areas: dict[str, dict[str, Estimate]]
    """Each alone, by index."""
    is_exact: bool
    """False if sizes had to be rounded."""
    bounds: dict[str, dict[str, tuple[float, float]]] = {}  # noqa: RUF012 (pydantic copies defaults)
    """If so: for each area and the pool, the least and the most that each index can truly be."""

    def tables(self) -> dict[str, Table]:
        """A row for each area and the pool, and then any bounds."""
        rows = [
            (name, "unlimited ties" if own is self.pool else "alone", *(value.mean for value in own.values()))
            for name, own in with_pool(self.areas, self.pool)
        ]
        bounds = [
            (place, name, self.pool[name].unit, *ends)
            for place, own in self.bounds.items()
            for name, ends in own.items()
        ]
        rounding: dict[str, Table] = {"exact_bounds": [("area", "index", "unit", "at_least", "at_most"), *bounds]}
        return {"exact": [("area", "case", *self.pool), *rows], **(rounding if bounds else {})}


class Convolution:
    """Gives the indices of any areas of a study that share some units freely."""

    def __init__(self, study: Study) -> None:
        self.study, self.calendar, self.schedule = study, Calendar.of(study), plan_maintenance(study)
        self.levels, self.weather_weights = Levels.of(study), weather_weights(study, self.calendar)
        self.is_peak = peak_times(study, self.calendar, self.schedule)
        self.slack_kw = 0.0  # the most by which rounding has moved any state

    def _yearly(self, by_time: Array) -> Array:
        """The expected sum over a year, from [case, time] or [case, weather year and day]."""
        return np.asarray(
            by_time.reshape(len(by_time), self.calendar.weather_years, -1).sum(axis=2) @ self.weather_weights
        )

    def _load_mw(self, area: int) -> Array:
        """[level, time]. Load below zero is firm supply, with no forecast error."""
        load = self.calendar.spread(self.study.areas[area].load_mw)
        return np.asarray(np.outer(self.levels.factor[:, area], np.maximum(load, 0)) + np.minimum(load, 0))

    def indices(self, areas: Sequence[int], units: Sequence[Unit]) -> dict[str, Array]:
        """For areas by number: each index's best estimate, and the least and most that rounding lets it be."""
        calendar, shortfall = self.calendar, Shortfall(units, self.calendar, self.schedule)
        loads = map(self._load_mw, areas)
        chance, shed_mw = (self.levels.weight @ by_level for by_level in shortfall.of(np.asarray(sum(loads)) * 1000))
        self.slack_kw = max(self.slack_kw, shortfall.slack_kw)
        by_weather = chance.reshape(len(chance), -1, calendar.steps)
        daily_highest = np.maximum.reduceat(by_weather, np.arange(0, calendar.steps, calendar.steps_per_day), axis=2)
        values = {
            "hlole": self._yearly(chance) * calendar.step_hours,
            "eue": self._yearly(shed_mw) * calendar.step_hours,
            "lole": self._yearly(chance * self.is_peak) * calendar.days_per_step,
            "daily_highest_lolp": self._yearly(daily_highest) * calendar.days_per_step,
        }
        has_every_hour = not self.study.settings.peak_hours_only
        return {name: values[name] for name in values if has_every_hour or not INDICES[name].needs_every_hour}


def exact(study: StudyLike, *, target_year: int | None = None, progress: bool = False) -> ExactIndices:
    """Indices with no sampling error, for no ties and for unlimited ties. They bracket the simulated result.

    Args:
        study: a `Study`, or what `load_study` takes.
        target_year: study the fleet and the load of this year.
        progress: show the areas done and the time left on a terminal.

    Returns:
        The indices of each area alone, and of the pool.

    Raises:
        InputError: for a bad study, or one with limits on energy, common causes, reserves or random load.

    >>> round(exact("rts79").pool["hlole"].mean, 5)
    9.39418
    """
    given = study_to_assess(study, target_year)
    COVERAGE.check(given)
    base = resolved(given)
    method, units = Convolution(base), units_by_area(base)
    groups = [([at], units[area.name]) for at, area in enumerate(base.areas)]
    groups += [(list(range(len(base.areas))), list(base.units))] if len(groups) > 1 else []
    found = [method.indices(*group) for group in counted(groups, "convolving", progress)]
    by_area, of_pool = dict(zip(units, found, strict=False)), found[-1]

    def estimates(values: dict[str, Array]) -> dict[str, Estimate]:
        return {
            name: Estimate(mean=own[0], stderr=0, unit=method.calendar.period.unit(name))
            for name, own in values.items()
        }

    bounds, notes = {}, []
    if method.slack_kw:
        bounds = {
            place: {name: tuple(own[1:]) for name, own in values.items()}
            for place, values in with_pool(by_area, of_pool)
        }
        every = [own for values in found for own in values.values() if own[0]]
        largest = max((float(np.abs(own - own[0]).max() / own[0]) for own in every), default=0.0)
        notes = [
            f"The table is too large, so capacity was rounded, by at most {method.slack_kw:,.3g} kW in any state. "
            f"That changes no index by more than {100 * largest:.2g}%: the true values lie within the bounds shown."
        ]
    return ExactIndices(
        pool=estimates(of_pool),
        areas={name: estimates(values) for name, values in by_area.items()},
        is_exact=not bounds,
        bounds=bounds,
        notes=notes,
        period_hours=method.calendar.period.hours,
    ).noting_omissions(given)

"""The output that is to be expected of wind, sun and water at each time, before any maintenance."""

from collections.abc import Container, Iterable

import numpy as np

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.sequential import step_probabilities
from gpu_narp.study import HydroPlant, Study, Unit
from gpu_narp.study.fields import Array
from gpu_narp.study.outages import Failing


def outage_rate(part: Failing, calendar: Calendar) -> Array:
    """[time]: the chance of being out. Outages with duration lag behind a rate that changes."""
    rate = calendar.spread(part.unavailability).reshape(-1, calendar.steps).copy()
    if part.has_durations and np.ndim(part.unavailability):
        chances = step_probabilities(part, part.unavailability, calendar.step_hours)
        failure, repair = (calendar.spread(chance).reshape(rate.shape) for chance in chances)
        # A step takes the rate r to kept x r + added. Such maps are composed over spans that double.
        kept, added, span = 1 - repair - failure, failure.copy(), 1
        kept[:, 0], added[:, 0] = 0, rate[:, 0]
        while span < calendar.steps:
            added[:, span:] += kept[:, span:] * added[:, :-span]
            kept[:, span:] = kept[:, span:] * kept[:, :-span]
            span *= 2
        rate = added
    return rate.ravel()


def expected_share(unit: Unit, calendar: Calendar) -> Array:
    """[time]: the share of its rating that a unit gives on average."""
    return np.asarray(1 - outage_rate(unit, calendar) - unit.derated_rate * unit.derating_pct / 100)


def _spare_water_mw(plant: HydroPlant, study: Study, calendar: Calendar) -> Array:
    """[time]: what the minimum flow leaves of each budget, spread evenly over its period."""
    water = plant.water(study.settings, (calendar.weather_years, calendar.steps))
    even_mw = np.maximum(water.spare_mwh, 0) / (water.periods.steps * calendar.step_hours)
    return calendar.spread(np.minimum(even_mw[:, water.periods.of_step], plant.spare_mw))


def expected_water_mw(study: Study, areas: Container[str], calendar: Calendar) -> Array:
    """[time]: of some areas' hydro plants beyond their minimum flow, and of the inflow to their stores."""
    total_mw = np.zeros(calendar.times)
    for plant in study.hydro_plants:
        if plant.area in areas:
            total_mw += _spare_water_mw(plant, study, calendar) * (1 - outage_rate(plant, calendar))
    for store in study.stores:
        if store.area in areas and np.any(store.inflow_mw):
            inflow_mw = np.minimum(store.inflow_mw, store.max_output_mw)
            total_mw += calendar.spread(inflow_mw) * (1 - outage_rate(store, calendar))
    return total_mw


def expected_variable_mw(study: Study, area: str, units: Iterable[Unit], calendar: Calendar) -> Array:
    """[time]: of an area's water, and of those of its `units` that have a profile or are a minimum flow."""
    total_mw, plants = expected_water_mw(study, [area], calendar), {plant.name for plant in study.hydro_plants}
    for unit in units:
        if (capacity_mw := unit.capacity_mw) is not None and (np.ndim(capacity_mw) or unit.name in plants):
            total_mw += calendar.spread(capacity_mw) * expected_share(unit, calendar)
    return total_mw

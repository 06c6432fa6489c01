"""What is valid in a study, but probably not what its author means."""

from collections import defaultdict
from collections.abc import Iterator
from weakref import WeakValueDictionary

import numpy as np

from gpu_narp.errors import listed, log
from gpu_narp.study.fields import WEEKS
from gpu_narp.study.resources import Store, Unit
from gpu_narp.study.system import Study
from gpu_narp.study.weather import curve_key, curves_of

_warned: WeakValueDictionary[int, Study] = WeakValueDictionary()


def _beyond_their_curves(study: Study) -> Iterator[str]:
    curves, temperature_of = curves_of(study.outage_curves), {area.name: area.temperature_c for area in study.areas}
    areas_of: dict[str, dict[str, None]] = defaultdict(dict)
    for unit in study.units:
        if unit.outage_curve:
            areas_of[unit.outage_curve][unit.area] = None
    for name, areas in areas_of.items():
        curve = curves[curve_key(name)]
        temperatures = {area: temperature_of[area] for area in areas}
        beyond = {area: own for area, own in temperatures.items() if own is not None and not curve.covers(own)}
        if beyond:
            lowest, highest = min(map(np.min, beyond.values())), max(map(np.max, beyond.values()))
            yield (
                f"The temperature of area {listed(list(beyond))} runs from {lowest:g} to {highest:g} °C, outside the "
                f"range of outage curve '{name}' ({curve.celsius[0]:g} to {curve.celsius[-1]:g}). Its end values are "
                "held there, which may understate the outages."
            )


def _hydro_budgets(study: Study) -> Iterator[str]:
    shape = study.shape if study.hydro_plants else (0, 0)
    changing, overdrawn = [], []
    for plant in study.hydro_plants:
        water = plant.water(study.settings, shape)
        counted_mwh = water.whole_mwh[:, water.periods.of_step]
        if plant.energy_mwh is not None and np.any(plant.energy_mwh != counted_mwh):
            changing.append(plant.name)
        if water.spare_mwh.min() < -1e-6:
            overdrawn.append(plant.name)
    if changing:
        yield (
            f"The energy_mwh of hydro plant {listed(changing)} changes inside a budget period, and only the value in "
            "the period's first step counts. Set budget_period to the day, week, month or year that the values are for."
        )
    if overdrawn:
        yield (
            f"The study covers only a part of a budget period of hydro plant {listed(overdrawn)}, and the minimum flow "
            "needs more than that part of the energy. The plant gives only its minimum flow then."
        )


def _outages_without_durations(study: Study) -> Iterator[str]:
    names = [unit.name for unit in study.units if unit.is_random and not unit.has_durations]
    if names and (study.stores or study.hydro_plants):
        step = "hour" if study.settings.step_minutes == 60 else "step"
        length = "day" if study.settings.daily_draws else step
        yield (
            f"Unit {listed(names)} has no repair time, so its outages are drawn anew each {length}. One-{length} "
            "outages flatter the storage, which real outages would run empty. Give mttr_hours."
        )


def _cautions(study: Study) -> Iterator[str]:
    yield from _beyond_their_curves(study)
    yield from _hydro_budgets(study)
    yield from _outages_without_durations(study)
    can_hold = {part.area for parts in (study.units, study.stores, study.hydro_plants) for part in parts}
    if names := [area.name for area in study.areas if area.name not in can_hold and np.any(area.held_back_mw)]:
        yield (
            f"Area {listed(names)} has no units, stores or hydro plants, so it keeps no operating reserve. Give that "
            "to an area with some."
        )
    if names := [each.name for each in study.stores if each.grid_injection_mw is None and np.any(each.inflow_mw)]:
        yield (
            f"The inflow of store {listed(names)} reaches the grid beside its discharge, so it can give more than "
            "discharge_mw. If all of it must pass the turbines, set grid_injection_mw to their rating."
        )
    maintained: list[Unit | Store] = [*study.units, *study.stores]
    if names := [
        unit.name
        for unit in maintained
        if any(outage.start_week and outage.start_week + outage.weeks - 1 > WEEKS for outage in unit.maintenance)
    ]:
        yield (
            f"The fixed outage of unit {listed(names)} is cut at the end of week {WEEKS}. To keep the rest, give the "
            "unit a second outage that starts in week 1."
        )
    tie_of = {tie.name: tie for tie in study.ties}
    for interface in study.interfaces:
        if names := [member.tie.name for member in interface.members(tie_of) if member.is_guessed]:
            yield (
                f"In interface '{interface.name}', tie {listed(names)} shares no end with the first, so it counts in "
                "its own direction. Write -NAME to turn a tie round, or +NAME to confirm it."
            )


def warn_once(study: Study) -> None:
    """Log the cautions of a study, unless that has been done for this very object."""
    if id(study) not in _warned:
        _warned[id(study)] = study
        for caution in _cautions(study):
            log.warning("%s", caution)

"""A study in the plainer terms that are simulated: curves become rates, and a minimum flow a unit."""

from functools import cache
from typing import Any

import numpy as np

from gpu_narp.study.fields import Array
from gpu_narp.study.grid import Tie
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.outages import Failing
from gpu_narp.study.resources import Unit
from gpu_narp.study.system import Study
from gpu_narp.study.weather import chances_that_follow, curve_key, curves_of


def _with_rates(study: Study) -> list[Unit]:
    curves, temperature_of = curves_of(study.outage_curves), {area.name: area.temperature_c for area in study.areas}

    @cache  # so that like units share their series
    def outage_fields(area: str, curve: str, mttr_hours: float | None) -> dict[str, Any]:
        temperature = temperature_of[area]
        assert temperature is not None
        rate = curves[curve_key(curve)].at(temperature)
        if mttr_hours is None or isinstance(rate, float):
            return {"outage_curve": None, "forced_outage_rate": rate}
        chances: tuple[Array, Array] = chances_that_follow(rate, study.settings.step_minutes / 60 / mttr_hours)
        by_step = dict(zip(("failure_probability", "repair_probability"), chances, strict=True))
        return {"outage_curve": None, "mttr_hours": None, **by_step}

    return [
        unit.model_copy(update=outage_fields(unit.area, unit.outage_curve, unit.mttr_hours))
        if unit.outage_curve
        else unit
        for unit in study.units
    ]


def _minimum_flow(plant: HydroPlant) -> Unit:
    outages = {field: getattr(plant, field) for field in Failing.model_fields}
    return Unit.model_construct(area=plant.area, capacity_mw=plant.minimum_mw, **outages)


def carrying_nothing(tie: Tie) -> Tie:
    """It keeps its name, so that whatever refers to it still can."""
    admittance = None if tie.is_transport else 1.0
    return Tie(name=tie.name, from_area=tie.from_area, to_area=tie.to_area, forward_mw=0.0, admittance=admittance)


def resolved(study: Study) -> Study:
    """The same system with no profile, outage curve or switch. A hydro plant's least flow is a unit of its name."""
    if any(unit.capacity_profile is not None for unit in study.units):
        study = study.model_copy(update={"units": tuple(unit.canonical() for unit in study.units)})
    if any(tie.normally_open for tie in study.ties):
        ties = tuple(carrying_nothing(tie) if tie.normally_open else tie for tie in study.ties)
        study = study.model_copy(update={"ties": ties})
    if not study.hydro_plants and not any(unit.outage_curve for unit in study.units):
        return study
    units = _with_rates(study)
    names = {unit.name for unit in units}
    flowing = [plant for plant in study.hydro_plants if np.any(plant.minimum_mw) and plant.name not in names]
    return study.model_copy(update={"units": (*units, *map(_minimum_flow, flowing))})

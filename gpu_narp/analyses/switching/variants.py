"""The variants of a study whose states restoration solves, one step at a time."""

from typing import Any

import numpy as np

from gpu_narp.analyses.common.variants import causes_without_ties, keeping_its_length
from gpu_narp.prepare.maintenance.by_area import schedule_name
from gpu_narp.prepare.network import tie_states
from gpu_narp.study import CommonCause, HydroPlant, Store, Study, Tie, Unit
from gpu_narp.study.fields import Series
from gpu_narp.study.hydro import LONGEST_PERIOD_HOURS
from gpu_narp.study.outages import Failing

NEVER_FAILS = {field: None for field in Failing.model_fields if field != "name"}


def _in_service(tie: Tie) -> Tie:
    states = (tie_states(tie)[0].replace(probability=1),) if tie.states else ()
    return tie.model_copy(update=NEVER_FAILS | {"normally_open": False, "states": states})


def _as_unit(part: Store | HydroPlant, capacity_mw: Series, **fields: Any) -> Unit:
    outages = {field: getattr(part, field) for field in Failing.model_fields}
    return Unit(**outages | fields, area=part.area, capacity_mw=capacity_mw)


def _store_as_unit(store: Store, hours: float) -> Unit:
    usable_mwh = store.energy_mwh * (1 - store.minimum_level) * store.discharge_efficiency
    capacity_mw = np.minimum(store.max_output_mw, store.inflow_mw + usable_mwh / hours)
    return _as_unit(store, capacity_mw, name=schedule_name(store), maintenance=store.maintenance)


def _plant_as_unit(plant: HydroPlant, study: Study, hours: float) -> Unit:
    spare_mwh = np.maximum(plant.spare_energy_mwh(study.settings, study.shape), 0)
    sustained_mw = spare_mwh / min(hours, LONGEST_PERIOD_HOURS[plant.budget_period])
    return _as_unit(plant, np.minimum(plant.turbine_mw, plant.minimum_mw + sustained_mw))


def during_a_repair(study: Study, hours: float) -> Study:
    """No tie fails or is open, so that any can be opened afterwards. Nothing depends on the step before.

    A store or hydro plant becomes a unit of the power that it could keep up for so many hours, from full.
    """
    stores = [_store_as_unit(store, hours) for store in study.stores]
    plants = [_plant_as_unit(plant, study, hours) for plant in study.hydro_plants]
    return keeping_its_length(study).replace(
        units=[*study.units, *stores, *plants],
        ties=[_in_service(tie) for tie in study.ties],
        common_causes=causes_without_ties(study),
        stores=(),
        demand_response=(),
        hydro_plants=(),
        settings=study.settings.replace(peak_hours_only=False),
    )


def with_every_unit_working(study: Study) -> Study:
    """No unit fails or is on maintenance, and load is as forecast."""
    sound = NEVER_FAILS | {"derated_rate": 0.0, "outage_curve": None, "maintenance": ()}
    return study.replace(
        units=[unit.model_copy(update=sound) for unit in study.units],
        areas=[area.replace(load_variation_pct=0) for area in study.areas],
        common_causes=(),
    )


def with_cause(study: Study, cause: CommonCause, lasts: bool) -> Study:
    """A common cause lasts all year, or never begins. Both variants draw the same outages of everything else."""
    certain = NEVER_FAILS | {"failure_probability": float(lasts), "repair_probability": float(not lasts)}
    others = [each for each in study.common_causes if each.name != cause.name]
    return study.replace(common_causes=[*others, cause.replace(**certain)])

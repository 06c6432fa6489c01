"""Builders of small systems with storage, whose results can be worked out by hand."""

import numpy as np

from gpu_narp import Area, DemandResponse, HydroPlant, Settings, Store, Study, Tie, Unit


def store(name, power, energy, area="A", **fields):
    return Store(name=name, area=area, discharge_mw=power, energy_mwh=energy, **fields)


def dam(power, energy, area="A", **fields):
    return HydroPlant(name="Dam", area=area, turbine_mw=power, energy_mwh=energy, **fields)


def flex(name="Flex", power=10, area="A", **fields):
    return DemandResponse(name=name, area=area, power_mw=power, **fields)


def system(deficits, *parts, reserve_mw=0, **settings):
    """One area with 100 MW of firm capacity."""
    return Study(
        areas=[Area(name="A", load_mw=100.0 + np.array(deficits), operating_reserve_mw=reserve_mw)],
        units=[Unit(name="U", area="A", capacity_mw=100)],
        stores=[part for part in parts if isinstance(part, Store)],
        hydro_plants=[part for part in parts if isinstance(part, HydroPlant)],
        demand_response=[part for part in parts if isinstance(part, DemandResponse)],
        settings=Settings(**settings),
    )


def with_neighbour(study, limit_mw, admittance=None, **fields):
    tie = Tie(name="T", from_area="B", to_area="A", forward_mw=limit_mw, admittance=admittance)
    return study.replace(areas=[*study.areas, Area(name="B", **fields)], ties=[tie])


EMPTY = store("Battery", 10, 20, initial_level=0)

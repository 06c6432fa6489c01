"""The order that settles ties between stores. Their names and the order of their rows have no part in it."""

from typing import TypeAlias

import numpy as np

from gpu_narp.study.fields import fold
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.outages import DATES
from gpu_narp.study.part import digest
from gpu_narp.study.resources import DemandResponse, Store
from gpu_narp.study.system import Study

EnergyLimited: TypeAlias = Store | HydroPlant | DemandResponse


def _power_and_energy(part: EnergyLimited) -> tuple[float, float]:
    if isinstance(part, Store):
        return float(np.max(part.discharge_mw)), float(np.max(part.energy_mwh))
    power_mw = part.spare_mw if isinstance(part, HydroPlant) else part.power_mw
    return float(np.max(power_mw)), np.inf if part.energy_mwh is None else float(np.max(part.energy_mwh))


def stores_in_order(study: Study) -> list[EnergyLimited]:
    """As the model numbers them: by falling power and energy, then by their other ratings, and then by area.

    Names come last, so they only tell apart stores that are alike in every other way.
    """
    area_number = {area.name: number for number, area in enumerate(study.areas)}

    def key(part: EnergyLimited) -> tuple[bool, float, float, bytes, int, str]:
        power_mw, energy_mwh = _power_and_energy(part)
        other_ratings = digest(part, without=("name", "area", "kind", *DATES))
        return (
            isinstance(part, DemandResponse),
            -power_mw,
            -energy_mwh,
            other_ratings,
            area_number[part.area],
            fold(part.name),
        )

    return sorted(study.energy_limited, key=key)

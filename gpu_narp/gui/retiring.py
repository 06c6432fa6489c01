"""What a "what if" can retire, and a choice of it by MW and kind."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_narp import Study

# By table: what a resource with no kind is called, and the field that has its power.
TABLES = {
    "units": ("unit", "installed_mw"),
    "stores": ("store", "discharge_mw"),
    "hydro_plants": ("hydro plant", "turbine_mw"),
    "demand_response": ("demand response", "power_mw"),
}


class Retirable(NamedTuple):
    """A unit, a store, a hydro plant or demand response."""

    table: str
    name: str
    area: str
    kind: str
    power_mw: float


def retirable(study: Study, kind: str | None = None, area: str | None = None) -> dict[str, Retirable]:
    """Those of a kind and an area, or of any, by their labels and from the largest down."""
    every = (
        Retirable(table, part.name, part.area, part.kind or word, float(np.max(getattr(part, power))))
        for table, (word, power) in TABLES.items()
        for part in getattr(study, table)
    )
    wanted = [each for each in every if each.power_mw and kind in (None, each.kind) and area in (None, each.area)]
    wanted.sort(key=lambda each: -each.power_mw)
    return {f"{each.name} ({each.kind}, {each.power_mw:,.6g} MW)": each for each in wanted}


def adding_up_to(choices: dict[str, Retirable], power_mw: float) -> list[str]:
    """The largest that fit within so many MW, and then the smallest other one if that comes nearer."""
    chosen, left_mw = [], power_mw
    for label, each in choices.items():
        if each.power_mw <= left_mw + 1e-9:
            chosen.append(label)
            left_mw -= each.power_mw
    others = [label for label in choices if label not in chosen]
    return chosen + [label for label in others[-1:] if choices[label].power_mw < 2 * left_mw]


def without(study: Study, retired: Sequence[Retirable]) -> Study:
    """A unit stays with no capacity, so that whatever refers to it still can, and its area's draws stay paired."""
    gone = {(each.table, each.name) for each in retired}
    idle = {"capacity_mw": 0.0, "seasonal_capacity_mw": None, "capacity_profile": None}
    tables = {table: [part for part in getattr(study, table) if (table, part.name) not in gone] for table in TABLES}
    tables["units"] = [unit.replace(**idle) if ("units", unit.name) in gone else unit for unit in study.units]
    first, *others = study.areas
    if study.model_copy(update=tables).shape != study.shape:  # they held the only series
        first = first.replace(load_mw=np.broadcast_to(first.load_mw, study.shape))
    return study.replace(areas=[first, *others], **tables)

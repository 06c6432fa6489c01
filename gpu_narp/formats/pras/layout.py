"""All that a PRAS file defines, and the field of a study that each part becomes. Nothing of it is left out."""

from collections.abc import Iterator
from typing import Any

from gpu_narp.formats.foreign import Fields, Use

ATTRIBUTES = Fields(
    used="pras_dataversion start_timestamp timestep_count timestep_length timestep_unit power_unit energy_unit"
)
CORE_FIELDS = {"name": "name", "region": "area", "region_from": "from_area", "region_to": "to_area"}
CORE = Fields(used=" ".join([*CORE_FIELDS, "category"]))
INITIAL_LEVEL = "initialsoc"  # a fraction of the energy capacity, for each store

OUTAGES = {"failure_probability": "failureprobability", "repair_probability": "repairprobability"}
LIMITS = {"forward_mw": "forwardcapacity", "reverse_mw": "backwardcapacity"}
STORAGE = {
    "discharge_mw": "dischargecapacity",
    "energy_mwh": "energycapacity",
    "charge_efficiency": "chargeefficiency",
    "discharge_efficiency": "dischargeefficiency",
    "carryover": "carryoverefficiency",
    **OUTAGES,
}
# Each group's table in the study, and the dataset behind each field.
GROUPS = {
    "regions": ("areas", {"load_mw": "load"}),
    "generators": ("units", {"capacity_mw": "capacity", **OUTAGES}),
    "storages": ("stores", {"charge_mw": "chargecapacity", **STORAGE}),
    "generatorstorages": (
        "stores",
        {
            "intake_mw": "chargecapacity",
            "charge_mw": "gridwithdrawalcapacity",
            "grid_injection_mw": "gridinjectioncapacity",
            "inflow_mw": "inflow",
            **STORAGE,
        },
    ),
    "demandresponses": (
        "demand_response",
        {
            "power_mw": "borrowcapacity",
            "payback_mw": "paybackcapacity",
            "energy_mwh": "energycapacity",
            "borrow_efficiency": "borrowefficiency",
            "payback_efficiency": "paybackefficiency",
            "interest": "borrowedenergyinterest",
            "payback_hours": "allowablepaybackperiod",
            **OUTAGES,
        },
    ),
    "lines": ("ties", {**LIMITS, **OUTAGES}),
    "interfaces": ("interfaces", LIMITS),
}


def datasets_of(group: str) -> Fields:
    """Of one of `GROUPS`."""
    table, datasets = GROUPS[group]
    return Fields(used=" ".join(["_core", *datasets.values(), INITIAL_LEVEL if table == "stores" else ""]))


def unknown_parts(file: Any) -> Iterator[tuple[str, str]]:
    """What an open file holds beyond the format: the kind of each thing, and its name."""
    yield from (("attributes", name) for name in file.attrs if ATTRIBUTES.use_of(name) is Use.UNKNOWN)
    for group in file:
        if group not in GROUPS:
            yield "groups", group
            continue
        yield from (
            ("datasets", f"{group}/{own}") for own in file[group] if datasets_of(group).use_of(own) is Use.UNKNOWN
        )
        core_fields = file[group]["_core"].dtype.names
        yield from (("fields", f"{group}/_core {own}") for own in core_fields if CORE.use_of(own) is Use.UNKNOWN)

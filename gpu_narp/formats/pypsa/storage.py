"""Storage units, and stores with the links and generators around them, as the fields of a `Store`."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.pypsa.components import Component, power, where_set
from gpu_narp.formats.pypsa.converters import Route, ports_of, routes_of
from gpu_narp.study.fields import CYCLIC, Series


@dataclass(frozen=True)
class Reservoir:
    """Any of them, in PyPSA's terms. Power is on the side of the grid, and energy and inflow on that of the store."""

    component: Component
    bus: str
    least_mwh: Series
    most_mwh: Series
    initial_mwh: float | None  # None if it is cyclic
    charge_mw: Series
    discharge_mw: Series
    charge_efficiency: Series = 1.0
    discharge_efficiency: Series = 1.0
    inflow_mw: Series = 0.0


def _initial_mwh(component: Component, cyclic: str, initial: str, has_period: bool) -> float | None:
    is_cyclic = component[cyclic] or (has_period and component.get(f"{cyclic}_per_period"))
    return None if is_cyclic else float(component[initial] * component["sign"])


def _with_set_points(own: Reservoir, level: str, remarks: Remarks) -> Reservoir:
    """A store has no foresight and cannot be forced, so a set power is a limit, and a set level is a floor."""
    component, sign = own.component, own.component["sign"]
    set_points = {
        name: sign * component.at_each_step(name) for name in ("p_set", "p_dispatch_set", "p_store_set", level)
    }
    for name in (name for name, value in set_points.items() if not np.isnan(value).all()):
        limit = "a floor" if name == level else "an upper limit"
        remarks.add(f"{name} counts only as {limit}, so the shed may be understated, for", component.name)
    net_mw, discharge_mw, charge_mw, level_mwh = set_points.values()
    return replace(
        own,
        discharge_mw=np.minimum(own.discharge_mw, power(where_set(discharge_mw, where_set(net_mw, np.inf)))),
        charge_mw=np.minimum(own.charge_mw, power(where_set(charge_mw, where_set(-net_mw, np.inf)))),
        least_mwh=np.minimum(where_set(level_mwh, own.least_mwh), own.most_mwh),
    )


def of_storage_unit(unit: Component, has_period: bool, remarks: Remarks) -> Reservoir:
    """`has_period` says whether the network has an investment period."""
    size = unit.size * unit["sign"]
    own = Reservoir(
        unit,
        unit["bus"],
        least_mwh=0.0,
        most_mwh=power(size * unit["max_hours"]),
        initial_mwh=_initial_mwh(unit, "cyclic_state_of_charge", "state_of_charge_initial", has_period),
        charge_mw=power(-size * unit.at_each_step("p_min_pu")),
        discharge_mw=power(size * unit.at_each_step("p_max_pu")),
        charge_efficiency=unit.at_each_step("efficiency_store"),
        discharge_efficiency=unit.at_each_step("efficiency_dispatch"),
        inflow_mw=unit["sign"] * unit.at_each_step("inflow"),
    )
    return _with_set_points(own, "state_of_charge_set", remarks)


class Surroundings(NamedTuple):
    """What shares the bus of a store, and so belongs to it."""

    chargers: list[Route]
    dischargers: list[Route]
    inflows: list[Component]
    loads: list[Component]

    @property
    def components(self) -> list[Component]:
        """All of them."""
        return [*(route.converter for route in self.chargers + self.dischargers), *self.inflows, *self.loads]


def _together(routes: Sequence[Route]) -> tuple[Series, Series, Series]:
    """What some routes can take and give, and their mean efficiency."""
    taken_mw, given_mw = sum(route.taken_mw for route in routes), sum(route.given_mw for route in routes)
    sizes = [float(np.max(route.taken_mw)) or 1.0 for route in routes]
    efficiency = sum(route.efficiency * (size / sum(sizes)) for route, size in zip(routes, sizes, strict=True))
    return taken_mw, given_mw, efficiency if routes else 1.0


def of_store(
    store: Component, around: Surroundings | None, step_hours: float, has_period: bool, remarks: Remarks
) -> Reservoir:
    """With no surroundings it stands on the grid, and only its energy limits its power."""
    size = min(store.size, 1e300) * store["sign"]
    least_mwh, most_mwh = (size * store.at_each_step(bound) for bound in ("e_min_pu", "e_max_pu"))
    initial_mwh = _initial_mwh(store, "e_cyclic", "e_initial", has_period)
    power_mw = power((np.max(most_mwh) - np.min(least_mwh)) / step_hours)
    own = Reservoir(store, store["bus"], least_mwh, most_mwh, initial_mwh, power_mw, power_mw)
    if around is not None:
        charge_mw, _, charge_efficiency = _together(around.chargers)
        _, discharge_mw, discharge_efficiency = _together(around.dischargers)
        own = replace(
            own,
            bus=around.dischargers[0].sink,
            charge_mw=charge_mw,
            discharge_mw=discharge_mw,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            inflow_mw=sum(power(each["sign"] * each.range_mw()[1]) for each in around.inflows),
        )
    return _with_set_points(own, "e_set", remarks)


def store_fields(own: Reservoir, step_hours: float, remarks: Remarks) -> dict[str, Any]:
    """The fields of a `Store`. Its energy counts from the lowest that it may be.

    Inflow passes the turbines in PyPSA, and a link that runs backward has an efficiency above 1. So a store with either
    counts its energy as it would reach the grid.
    """
    has_inflow, name = bool(np.any(own.inflow_mw > 0)), own.component.name
    if np.any(own.inflow_mw < 0):
        remarks.left_out("inflow below 0", name)
    scale = 1.0
    if has_inflow or np.any(own.discharge_efficiency > 1) or np.any(own.charge_efficiency > 1):
        scale = float(np.mean(own.discharge_efficiency)) or 1.0
    storing, discharging = np.minimum(own.charge_efficiency * scale, 1), np.minimum(own.discharge_efficiency / scale, 1)
    lowest_mwh = float(np.min(own.least_mwh))
    energy_mwh, floor_mwh = (power((mwh - lowest_mwh) * scale) for mwh in (own.most_mwh, own.least_mwh))
    fields: dict[str, Any] = {
        "energy_mwh": energy_mwh,
        "charge_mw": power(own.charge_mw * (storing > 0)),
        "discharge_mw": power(own.discharge_mw * (discharging > 0)),
        "charge_efficiency": np.where(storing > 0, storing, 1.0),
        "discharge_efficiency": np.where(discharging > 0, discharging, 1.0),
        "carryover": (1 - own.component.at_each_step("standing_loss")) ** step_hours,
        "initial_level": CYCLIC,
    }
    if np.any(floor_mwh):
        fields["minimum_level"] = np.minimum(floor_mwh / np.where(energy_mwh > 0, energy_mwh, np.inf), 1)
        remarks.add("a floor that varies is kept when it comes, but no energy is saved for it beforehand, in", name)
    if own.initial_mwh is not None:
        first_mwh = np.ravel(energy_mwh)[0]
        fields["initial_level"] = (
            float(np.clip((own.initial_mwh - lowest_mwh) * scale / first_mwh, 0, 1)) if first_mwh else 1.0
        )
    return fields | _inflow_fields(own, scale, fields, remarks) if has_inflow else fields


def _inflow_fields(own: Reservoir, scale: float, fields: dict[str, Any], remarks: Remarks) -> dict[str, Any]:
    """A `Store` has one efficiency for all that it takes in, and PyPSA's inflow has no losses.

    So in steps with inflow the efficiency is 1, and the pumps are smaller by their losses.
    """
    storing, charge_mw = fields["charge_efficiency"], fields["charge_mw"]
    inflow = {"inflow_mw": power(own.inflow_mw * scale), "grid_injection_mw": fields["discharge_mw"]}
    if not np.any(charge_mw * (storing < 1)):
        return inflow | {"charge_efficiency": 1.0}
    remarks.add("in steps with inflow, pumping stores as much as in PyPSA but draws no losses, in", own.component.name)
    flows = np.asarray(own.inflow_mw > 0)
    return inflow | {
        "charge_efficiency": np.where(flows, 1.0, storing),
        "charge_mw": np.where(flows, charge_mw * storing, charge_mw),
    }


def stores_behind_links(
    components: Sequence[Component], electric: Collection[str], wired: Collection[str]
) -> Iterator[tuple[Component, Surroundings]]:
    """Each store that has a bus to itself, from which links lead to one bus of the grid.

    A supply that can keep those links at full power is a fuel, and then the store does not matter.
    """
    on_bus = defaultdict(list)
    for component in components:
        is_converter = component.table in ("links", "processes")
        for bus in {port.bus for port in ports_of(component)} if is_converter else [component.get("bus")]:
            on_bus[bus].append(component)
    taken: set[str] = set()
    for store in (each for each in components if each.table == "stores" and each["bus"] not in wired):
        bus, others = store["bus"], [each for each in on_bus[store["bus"]] if each is not store]
        converters = [each for each in others if each.table in ("links", "processes")]
        routes = [route for each in converters for route in routes_of(each)]
        around = Surroundings(
            chargers=[route for route in routes if route.sink == bus and route.source in electric],
            dischargers=[route for route in routes if route.source == bus and route.sink in electric],
            inflows=[each for each in others if each.table == "generators"],
            loads=[each for each in others if each.table == "loads"],
        )
        sinks = {route.sink for route in around.dischargers}
        if len(sinks) != 1 or sinks & taken or set(others) != set(around.components):
            continue
        if bus in electric and (around.inflows or around.loads or {route.source for route in around.chargers} != sinks):
            continue  # it is an area in its own right
        supply_mw = sum(np.inf if each.is_extendable else each.range_mw()[1] for each in around.inflows)
        is_fuel = bool(around.inflows) and np.all(supply_mw >= _together(around.dischargers)[0])
        if not is_fuel and (around.chargers or not around.loads):
            taken.add(bus)
            yield store, around

"""Turns the components of a PyPSA network into the parts of a study."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.files import printable
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.pypsa.outages import OutageData
from gpu_narp.formats.pypsa.parts import SIZES, Component, Remarks, components, timing
from gpu_narp.study import Study
from gpu_narp.study.fields import MAX_PROFILE_SHARE, Series
from gpu_narp.study.grid import BASE_MVA
from gpu_narp.study.limits import MAX_MW

ELECTRIC_CARRIERS = re.compile(r"|ac|dc|hvdc|low voltage|elec.*|power", re.IGNORECASE)
SHEDDING_NAMES = re.compile(r"(?<![a-z])(shed|shedding|loadshed\w*|voll|unserved|ens|lost.load)(?![a-z])|^load$| load$")
SHEDDING_PRICE = 1000  # for a MWh
VAST_MW = 1e4
UNIT_OUTAGE_RATE, BRANCH_OUTAGE_RATE = 0.05, 0.0005
UNBUILT_LIMIT_MW = 0.001  # the least that keeps a branch in the network


def _power(size: float, share: Series) -> Series:
    return np.asarray(np.clip(min(size, MAX_MW) * share, 0, MAX_MW))


def _capacity(size: float, share: Series, rated_share: float = 1.0) -> dict[str, Any]:
    """The fields of a unit that gives a share of its size, and whose nameplate is `rated_share` of that."""
    capacity_mw, nameplate_mw = _power(size, share), size * rated_share
    has_nameplate = nameplate_mw < MAX_MW and nameplate_mw != np.max(capacity_mw) <= MAX_PROFILE_SHARE * nameplate_mw
    return {"capacity_mw": capacity_mw, "nameplate_mw": nameplate_mw if has_nameplate else None}


class NetworkReader:
    """Reads one network, whose per-unit values have been worked out."""

    def __init__(self, network: Any, source: str, side_table: Path | None) -> None:
        self.network, self.draft, self.remarks = network, Draft(Path(source)), Remarks(source)
        self.settings = timing(network, source) | {"loss_sharing": True}
        self.step_hours = self.settings["step_minutes"] / 60
        self.outages = OutageData(network, self.draft, self.remarks, side_table)
        self.all = {table: list(components(network, table, self.remarks)) for table in (*SIZES, "loads")}
        wired = {each[end] for each in self.all["lines"] + self.all["transformers"] for end in ("bus0", "bus1")}
        carriers = network.buses["carrier"].to_dict()
        self.buses = {bus for bus in carriers if bus in wired or ELECTRIC_CARRIERS.fullmatch(carriers[bus])} or {
            *carriers
        }
        self.load_mw: dict[str, Any] = defaultdict(lambda: np.zeros(len(network.snapshots)))
        self.taken: set[tuple[str, str]] = set()

    def _add(self, table: str, component: Component, default_rate: float, **fields: Any) -> None:
        """PyPSA tells names apart by table, so one that is taken gets its table as a suffix."""
        is_taken = (table, component.name) in self.taken
        name = f"{component.name} ({component.table})" if is_taken else str(component.name)
        self.taken.add((table, name))
        place = self.draft.place(f"{self.remarks.source}, {component.table} '{component.name}'")
        kind = " ".join(printable(str(component.static.get("carrier", ""))).split()) or None
        self.draft.add(table, place, {"name": name, "kind": kind, **fields, **self.outages.of(component, default_rate)})

    def _on_the_grid(self, table: str) -> Iterator[Component]:
        for component in self.all[table]:
            if component["bus"] in self.buses:
                yield component
            else:
                self.remarks.add(
                    f"these {table.replace('_', ' ')} are left out, since their buses are not electric", component.name
                )

    def _take_out_batteries(self) -> list[tuple[Component, Component, Component]]:
        """Each store that is alone on its bus between a link from the grid and one back to the same place."""
        on_bus = defaultdict(list)
        for component in (each for table in self.all.values() for each in table):
            for end in ("bus", "bus0", "bus1"):
                on_bus[component.static.get(end)].append(component)
        found = []
        for store in self.all["stores"]:
            links = [each for each in on_bus[store["bus"]] if each.table == "links"]
            if len(links) == 2 and len(on_bus[store["bus"]]) == 3:
                charger, discharger = sorted(links, key=lambda link: link["bus0"] == store["bus"])
                if charger["bus1"] == discharger["bus0"] and charger["bus0"] == discharger["bus1"] in self.buses:
                    found.append((store, charger, discharger))
        gone = {id(component) for three in found for component in three}
        self.all = {table: [each for each in own if id(each) not in gone] for table, own in self.all.items()}
        self.buses -= {store["bus"] for store, _, _ in found}
        return found

    def _add_areas(self) -> None:
        for load in self._on_the_grid("loads"):
            self.load_mw[load["bus"]] -= load["sign"] * np.nan_to_num(load.at_each_step("p_set"), nan=0.0)
        for bus in filter(self.buses.__contains__, self.network.buses.index):
            place = self.draft.place(f"{self.remarks.source}, buses '{bus}'", labels={"load_mw": "p_set"})
            self.draft.add("areas", place, {"name": str(bus), "load_mw": self.load_mw[bus] + 0.0})

    def _sheds_load(self, generator: Component) -> bool:
        """By its name, by a sign that counts in kW, or by a price that no plant has and a size to match the load."""
        if self.outages.is_given(generator):
            return False
        is_named = any(SHEDDING_NAMES.search(str(text).lower()) for text in (generator.name, generator["carrier"]))
        is_dear = np.min(generator.at_each_step("marginal_cost")) >= SHEDDING_PRICE
        is_vast = generator.size >= (max(self.load_mw[generator["bus"]].max(), 0) or VAST_MW)
        return bool(is_named or 0 < generator["sign"] < 1 or (is_dear and is_vast))

    def _add_generators(self) -> None:
        for generator in self._on_the_grid("generators"):
            share = generator.at_each_step("p_max_pu")
            if self._sheds_load(generator):
                self.remarks.add("load-shedding generators are left out", generator.name)
                continue
            if generator["sign"] < 0:
                self.remarks.add("generators that only consume are left out", generator.name)
                continue
            limits = {
                "a least output": np.any(generator.at_each_step("p_min_pu") != 0),
                "commitment": generator["committable"],
                "ramp limits": not np.isnan([generator["ramp_limit_up"], generator["ramp_limit_down"]]).all(),
                "a limit on energy": generator.static.get("e_sum_max", np.inf) < np.inf,
            }
            for limit in (limit for limit in limits if limits[limit]):
                self.remarks.add(f"not modelled: {limit} of", generator.name)
            rate = 0.0 if np.ndim(share) else UNIT_OUTAGE_RATE  # a profile usually allows for outages
            self._add("units", generator, rate, area=generator["bus"], **_capacity(generator.size, share))

    def _add_branches(self) -> None:
        """PyPSA's reactances are per unit on 1 MVA. Between DC buses the resistance takes their place."""
        for branch in self.all["lines"] + self.all["transformers"]:
            is_direct = self.network.buses.at[branch["bus0"], "carrier"] == "DC"
            limit_mw = _power(branch.size, branch.at_each_step("s_max_pu"))
            if is_unbuilt := not np.any(limit_mw):
                remark = "as in PyPSA, a branch rated 0 holds its ends at one angle, unless it is removed or inactive"
                self.remarks.add(remark, branch.name)
            self._add(
                "ties",
                branch,
                0.0 if is_unbuilt else BRANCH_OUTAGE_RATE,
                from_area=branch["bus0"],
                to_area=branch["bus1"],
                reactance=BASE_MVA * branch["r_pu_eff" if is_direct else "x_pu_eff"],
                phase_shift_deg=branch.static.get("phase_shift", 0.0),
                forward_mw=UNBUILT_LIMIT_MW if is_unbuilt else limit_mw,
            )

    def _add_links(self) -> None:
        supplied = {each["bus"] for each in self.all["generators"] + self.all["stores"]}
        for link in self.all["links"]:
            efficiency = link.at_each_step("efficiency")
            delivered_mw = _power(link.size, link.at_each_step("p_max_pu") * efficiency)
            if link["bus1"] not in self.buses or not (link["bus0"] in self.buses or link["bus0"] in supplied):
                self.remarks.add("links that neither join the grid nor feed it from a fuel are left out", link.name)
                continue
            if link.static.get("bus2"):
                self.remarks.add("not modelled: the further outputs of", link.name)
            if link["bus0"] not in self.buses:
                self.remarks.add("links from a fuel become units whose fuel never runs out", link.name)
                capacity = _capacity(link.size, link.at_each_step("p_max_pu") * efficiency, float(np.max(efficiency)))
                self._add("units", link, UNIT_OUTAGE_RATE, area=link["bus1"], **capacity)
                continue
            if np.any(efficiency != 1):
                self.remarks.add("losses lower only the limit, and not the power sent, of", link.name)
            if np.any(link.at_each_step("p_min_pu") > 0):
                self.remarks.add("not modelled: the least flow of", link.name)
            reverse_mw = _power(link.size, -link.at_each_step("p_min_pu"))
            ends = {"from_area": link["bus0"], "to_area": link["bus1"]}
            self._add("ties", link, 0.0, forward_mw=delivered_mw, reverse_mw=reverse_mw, **ends)

    def _add_store(self, component: Component, is_cyclic: bool, initial_mwh: float, **fields: Any) -> None:
        """A cyclic store starts full, as one does that has had time to charge."""
        highest_mwh = np.ravel(fields["energy_mwh"])[0]
        for power, efficiency in (("charge_mw", "charge_efficiency"), ("discharge_mw", "discharge_efficiency")):
            works = np.asarray(fields[efficiency]) > 0
            fields |= {power: fields[power] * works, efficiency: np.where(works, fields[efficiency], 1.0)}
        self._add(
            "stores",
            component,
            0.0,
            carryover=(1 - component.at_each_step("standing_loss")) ** self.step_hours,
            initial_level=1.0 if is_cyclic or not highest_mwh else float(np.clip(initial_mwh / highest_mwh, 0, 1)),
            **fields,
        )

    def _add_storage_units(self) -> None:
        """Inflow passes the turbines in PyPSA, so a unit that has any counts its energy as they deliver it."""
        for unit in self._on_the_grid("storage_units"):
            inflow, storing, discharging = map(unit.at_each_step, ("inflow", "efficiency_store", "efficiency_dispatch"))
            fields = {
                "area": unit["bus"],
                "discharge_mw": _power(unit.size, unit.at_each_step("p_max_pu")),
                "charge_mw": _power(unit.size, -unit.at_each_step("p_min_pu")),
                "charge_efficiency": storing,
                "discharge_efficiency": discharging,
            }
            scale = float(np.mean(discharging)) if np.any(inflow) else 1.0
            if np.any(inflow):
                if pumps := bool(np.any(fields["charge_mw"] * storing)):
                    self.remarks.add("inflow that is stored has the losses of pumping in", unit.name)
                fields |= {"inflow_mw": inflow * scale, "grid_injection_mw": fields["discharge_mw"]}
                fields |= {"charge_mw": fields["charge_mw"] * pumps, "discharge_efficiency": 1.0}
                fields["charge_efficiency"] = storing * scale if pumps else 1.0
            if not np.isnan(unit.at_each_step("state_of_charge_set")).all():
                self.remarks.add("not modelled: the set state of charge of", unit.name)
            energy_mwh = _power(unit.size, unit["max_hours"] * scale)
            initial_mwh = unit["state_of_charge_initial"] * scale
            self._add_store(unit, unit["cyclic_state_of_charge"], initial_mwh, energy_mwh=energy_mwh, **fields)

    def _add_energy_store(self, store: Component, charger: Component | None, discharger: Component | None) -> None:
        """With no links it stands on the grid, and only its energy limits its power."""
        floor = store.at_each_step("e_min_pu")
        energy_mwh = _power(store.size, store.at_each_step("e_max_pu") - floor)
        fields = {"area": store["bus"], "charge_efficiency": 1.0, "discharge_efficiency": 1.0}
        fields["charge_mw"] = fields["discharge_mw"] = _power(float(np.max(energy_mwh)), 1 / self.step_hours)
        if charger is not None and discharger is not None:
            discharging = discharger.at_each_step("efficiency")
            fields = {
                "area": charger["bus0"],
                "charge_mw": _power(charger.size, charger.at_each_step("p_max_pu")),
                "discharge_mw": _power(discharger.size, discharger.at_each_step("p_max_pu") * discharging),
                "charge_efficiency": charger.at_each_step("efficiency"),
                "discharge_efficiency": discharging,
            }
        initial_mwh = store["e_initial"] - store.size * np.ravel(floor)[0]
        self._add_store(store, store["e_cyclic"], initial_mwh, energy_mwh=energy_mwh, **fields)

    def read(self) -> Study:
        """The study. Raises InputError with every problem."""
        batteries = self._take_out_batteries()
        self._add_areas()
        self._add_generators()
        self._add_branches()
        self._add_links()
        self._add_storage_units()
        for three in (*batteries, *((store, None, None) for store in self._on_the_grid("stores"))):
            self._add_energy_store(*three)
        for table in ("global_constraints", "shunt_impedances", "processes"):
            for name in getattr(getattr(self.network, table, None), "index", ()):
                self.remarks.add(f"not modelled: the {table.replace('_', ' ')}", name)
        self.draft.title = str(self.network.name)
        self.draft.set_settings(self.draft.place(self.remarks.source), self.settings, {"step_minutes": "snapshots"})
        self.remarks.warn()
        return self.draft.finish()

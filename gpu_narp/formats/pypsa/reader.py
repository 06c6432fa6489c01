"""Turns the components of a PyPSA network into the parts of a study."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.pypsa import storage
from gpu_narp.formats.pypsa.components import TABLES, Component, Tables, power, remark_on_left_out, remark_on_unknown
from gpu_narp.formats.pypsa.converters import FuelSupply, Port, Route, ports_of, routes_of
from gpu_narp.formats.pypsa.outages import COLUMNS, SHEDDING_COLUMN, OutageData
from gpu_narp.formats.pypsa.parts import Parts
from gpu_narp.formats.pypsa.shedding import SheddingTest
from gpu_narp.formats.pypsa.snapshots import Steps, investment_period
from gpu_narp.study import Study
from gpu_narp.study.fields import MAX_LOSS_PCT, MAX_PROFILE_SHARE, Series
from gpu_narp.study.grid import BASE_MVA
from gpu_narp.study.hydro import Periods
from gpu_narp.study.limits import MAX_MW

ELECTRIC_CARRIERS = re.compile(r"|ac|dc|hvdc|low voltage|elec.*|power", re.IGNORECASE)
UNIT_OUTAGE_RATE, BRANCH_OUTAGE_RATE = 0.05, 0.0005
UNBUILT_LIMIT_MW = 0.001  # the least that keeps a branch in the network


def _capacity(capacity_mw: Series, nameplate_mw: float) -> dict[str, Any]:
    """The fields of a unit."""
    has_nameplate = nameplate_mw < MAX_MW and nameplate_mw != np.max(capacity_mw) <= MAX_PROFILE_SHARE * nameplate_mw
    return {"capacity_mw": capacity_mw, "nameplate_mw": nameplate_mw if has_nameplate else None}


def _demand_mw(load: Component) -> Series:
    return np.asarray(-load["sign"] * np.nan_to_num(load.at_each_step("p_set"), nan=0.0))


def _injection_mw(generator: Component) -> tuple[Series, Series]:
    """The least and the most that it gives to its bus."""
    one, other = (generator["sign"] * bound for bound in generator.range_mw())
    return (one, other) if generator["sign"] >= 0 else (other, one)


def _loss_pct(sender: Port, receiver: Port) -> float | None:
    """None if no tie's losses can stand for a link's efficiency."""
    if np.all(receiver.rate == -sender.rate):
        return 0.0
    if np.any(sender.rate >= 0):
        return None
    loss_pct = np.round(100 * (1 + receiver.rate / sender.rate), 10)
    return float(np.max(loss_pct)) if not np.ptp(loss_pct) and 0 <= np.max(loss_pct) <= MAX_LOSS_PCT else None


class NetworkReader:
    """Reads a network, or its scenarios, whose per-unit values have been worked out."""

    def __init__(self, networks: Sequence[Any], steps: Steps, source: str, side_table: Path | None) -> None:
        self.network, self.draft, self.remarks = networks[0], Draft(Path(source)), Remarks(source)
        self.draft.set_settings(
            self.draft.place(source), steps.settings | {"loss_sharing": True}, {"step_minutes": "snapshots"}
        )
        self.step_hours, self.period = steps.settings["step_minutes"] / 60, investment_period(self.network, source)
        self.shape = len(networks) * len(steps.snapshots), steps.snapshots.shape[1]
        self.outages = OutageData(self.network, self.draft, self.remarks, side_table)
        self.parts = Parts(self.draft, self.remarks, self.shape[1] * self.step_hours)
        tables = Tables(networks, steps.snapshots, self.period, self.remarks)
        self.all = [component for table in TABLES for component in tables.components(table)]
        self.wired = {each[end] for each in self._of("lines", "transformers") for end in ("bus0", "bus1")}
        carriers = self.network.buses["carrier"].to_dict()
        self.electric = {bus for bus in carriers if bus in self.wired or ELECTRIC_CARRIERS.fullmatch(carriers[bus])}
        self.electric = self.electric or set(carriers)
        self.load_mw: dict[str, Any] = defaultdict(lambda: np.zeros(self.shape))
        self.waiting: list[tuple[str, Component, dict[str, Any], dict[str, Any]]] = []  # until all load is known

    def _of(self, *tables: str) -> list[Component]:
        return [component for table in tables for component in self.all if component.table == table]

    def _drop(self, components: Sequence[Component]) -> None:
        gone = set(components)
        self.all = [each for each in self.all if each not in gone]

    def _add(self, table: str, component: Component, outages: dict[str, Any], **fields: Any) -> None:
        self.waiting.append((table, component, outages, fields))

    def _on_the_grid(self, table: str) -> Iterator[Component]:
        words = table.replace("_", " ")
        for component in self._of(table):
            if component["bus"] not in self.electric:
                self.remarks.add(f"these {words} are left out, since their buses are not electric", component.name)
            elif table.startswith("stor") and component["sign"] <= 0:
                self.remarks.add(f"these {words} are left out, since their sign is not above 0", component.name)
            else:
                yield component

    def _drop_load_shedding(self) -> None:
        load_mw: dict[str, Series] = defaultdict(float)
        for load in self._of("loads"):
            load_mw[load["bus"]] += _demand_mw(load)
        peak_mw = {bus: float(np.max(own)) for bus, own in load_mw.items()}
        sheds_load = SheddingTest(self._of("generators"), peak_mw, self.outages)
        self._drop([each for each in self._of("generators") if sheds_load(each, self.remarks)])

    def _yearly_budget_mwh(self, generator: Component, capacity_mw: Series) -> float | None:
        """Its limit on energy, if that could bind and a hydro plant's budget can stand for it."""
        weight = float(np.mean(self.network.snapshot_weightings["generators"]))
        most_mwh = generator.get("e_sum_max", np.inf) * abs(generator["sign"]) * self.step_hours / (weight or 1)
        if not most_mwh < np.broadcast_to(capacity_mw, self.shape).sum() * self.step_hours:
            return None
        if (
            self.shape[0] > 1
            or generator["sign"] < 0
            or len(Periods.of("year", self.draft.settings, self.shape[1]).steps) > 1
        ):
            self.remarks.left_out("e_sum_max, the limit on energy,", generator.name)
            return None
        self.remarks.add("generators with e_sum_max become hydro plants with a yearly budget", generator.name)
        return max(float(most_mwh), 0.0)

    def _add_generators(self) -> None:
        for generator in self._on_the_grid("generators"):
            least_mw, most_mw = _injection_mw(generator)
            if not np.isnan(generator.at_each_step("p_set")).all():
                self.remarks.add("p_set is the most that is given, and any surplus is curtailed, by", generator.name)
            elif np.any(least_mw > 0):
                self.remarks.left_out("p_min_pu, the least output,", generator.name)
            if np.any(most_mw < 0):
                self.remarks.add("by their sign or limits these generators must consume, which is load", generator.name)
                self.load_mw[generator["bus"]] += power(-most_mw)
            if not np.any(most_mw > 0) and (generator["sign"] < 0 or np.any(least_mw < 0)):
                self.remarks.add("generators that only consume, by their sign or limits, are no units", generator.name)
                continue
            has_profile = np.ndim(generator.at_each_step("p_max_pu"))  # which usually allows for outages
            outages, bus = self.outages.of(generator, 0.0 if has_profile else UNIT_OUTAGE_RATE), generator["bus"]
            if (budget_mwh := self._yearly_budget_mwh(generator, power(most_mw))) is None:
                capacity = _capacity(power(most_mw), generator.size * abs(generator["sign"]))
                self._add("units", generator, outages, area=bus, **capacity)
            else:
                water = {"turbine_mw": power(most_mw), "energy_mwh": budget_mwh, "budget_period": "year"}
                self._add("hydro_plants", generator, outages, area=bus, **water)

    def _phase_shift_deg(self, branch: Component) -> float:
        shift = branch.at_each_step("phase_shift", 0.0)
        if np.ptp(shift):
            self.remarks.add("a phase_shift that varies is held at its mean, in", branch.name)
        return float(np.mean(shift) if np.ptp(shift) else np.ravel(shift)[0])

    def _add_branches(self) -> None:
        """PyPSA's reactances are per unit on 1 MVA. Between DC buses the resistance takes their place."""
        for branch in self._of("lines", "transformers"):
            is_direct = self.network.buses.at[branch["bus0"], "carrier"] == "DC"
            reactance, shift_deg = branch["r_pu_eff" if is_direct else "x_pu_eff"], self._phase_shift_deg(branch)
            rating_mw = power(min(branch.size, MAX_MW) * branch.at_each_step("s_max_pu"))
            limits = {"forward_mw": rating_mw}
            if is_unbuilt := not np.any(rating_mw):
                remark = "as in PyPSA, a branch rated 0 holds its ends at one angle, unless it is removed or inactive"
                self.remarks.add(remark, branch.name)
                limits = {"forward_mw": UNBUILT_LIMIT_MW}
            elif reactance and not is_direct and (most_deg := branch.get("v_ang_max", np.inf)) < np.inf:
                reverse_mw, forward_mw = sorted(np.radians([-most_deg - shift_deg, most_deg - shift_deg]) / reactance)
                limits["forward_mw"] = np.minimum(rating_mw, max(forward_mw, UNBUILT_LIMIT_MW))
                limits["reverse_mw"] = np.minimum(rating_mw, max(-reverse_mw, UNBUILT_LIMIT_MW))
                self.remarks.add("v_ang_max limits the flow of", branch.name)
            outages = self.outages.of(branch, 0.0 if is_unbuilt else BRANCH_OUTAGE_RATE)
            ends = {"from_area": branch["bus0"], "to_area": branch["bus1"]}
            self._add(
                "ties", branch, outages, reactance=BASE_MVA * reactance, phase_shift_deg=shift_deg, **ends, **limits
            )

    def _add_tie(self, link: Component, sender: Port, receiver: Port) -> None:
        """A flow that it must carry is load at one end, and firm supply at the other."""
        outages, (least, most) = self.outages.of(link, 0.0), link.range_mw()
        forced = np.minimum(np.maximum(least, 0), most)
        is_set = not np.isnan(link.at_each_step("p_set")).all()
        if np.any(forced) and any(outages.values()):
            self.remarks.left_out("the least flow that p_set or p_min_pu asks, since it can fail,", link.name)
            forced = np.zeros(())
        elif np.any(forced) or is_set:
            remark = "the flow that p_set or p_min_pu forces is load at one end, and supply at the other, of"
            self.remarks.add(remark, link.name)
        for port in (sender, receiver):
            self.load_mw[port.bus] -= forced * port.rate
        loss_pct = _loss_pct(sender, receiver)
        fields = {
            "forward_mw": power((most - forced) * (receiver.rate if loss_pct is None else -sender.rate)),
            "reverse_mw": power((least - forced) * sender.rate),
            "loss_pct": loss_pct or 0.0,
        }
        if loss_pct is None:
            remark = "an efficiency that varies, or is not from 0.1 to 1, scales only the limit and loses nothing, in"
            self.remarks.add(remark, link.name)
        elif loss_pct and np.any(fields["reverse_mw"]):
            self.remarks.add("power that flows backward is lost at the same rate, where PyPSA gains it, in", link.name)
        self._add("ties", link, outages, from_area=sender.bus, to_area=receiver.bus, **fields)

    def _add_plant(self, route: Route, fuel: FuelSupply) -> None:
        link, supply_mw = route.converter, fuel.at(route.source)
        self.remarks.add(
            "links from a fuel become units that share none of it, and whose stored fuel never runs out", link.name
        )
        if not np.isnan(link.at_each_step("p_set")).all():
            self.remarks.add("p_set is the most that is given, and any surplus is curtailed, by", link.name)
        elif np.any(link.range_mw()[0] > 0):
            self.remarks.left_out("p_min_pu, the least output,", link.name)
        capacity_mw = power(np.minimum(route.taken_mw, supply_mw) * route.efficiency)
        capacity_mw = capacity_mw if np.ptp(capacity_mw) or np.ndim(route.given_mw) else float(np.max(capacity_mw))
        output = next(port for port in ports_of(link) if port.bus == route.sink)
        capacity = _capacity(capacity_mw, link.size * float(np.max(np.abs(output.rate))))
        self._add("units", link, self.outages.of(link, UNIT_OUTAGE_RATE), area=route.sink, **capacity)

    def _add_converters(self) -> None:
        converters = self._of("links", "processes")
        fuel = FuelSupply(self._of("generators", "stores", "storage_units"), converters, self.electric)
        for link in converters:
            ports = ports_of(link)
            on_grid = [port for port in ports if port.bus in self.electric]
            senders = [port for port in on_grid if np.any(port.rate < 0)]
            receivers = [port for port in on_grid if np.all(port.rate >= 0)]
            to_grid = [route for route in routes_of(link) if route.sink in self.electric]
            plants = [route for route in to_grid if route.source not in self.electric and np.any(fuel.at(route.source))]
            if senders and receivers and not plants:
                self._add_tie(link, senders[0], receivers[0])
                if len(ports) > 2:
                    self.remarks.left_out("the further ports", link.name)
            elif not plants:
                self.remarks.add("links that neither join the grid nor feed it from a fuel are left out", link.name)
                continue
            for route in plants:
                self._add_plant(route, fuel)
            if plants and senders and receivers:
                self.remarks.left_out("the power that is taken beside the fuel", link.name)
            if any(port.has_delay for port in ports):
                self.remarks.left_out("delay", link.name)

    def _add_store(self, reservoir: storage.Reservoir, outages: dict[str, Any]) -> None:
        fields = storage.store_fields(reservoir, self.step_hours, self.remarks)
        self._add("stores", reservoir.component, outages, area=reservoir.bus, **fields)

    def _add_store_behind_links(self, store: Component, around: storage.Surroundings) -> None:
        """It fails as the store does, or else as its first link to the grid."""
        reservoir = storage.of_store(store, around, self.step_hours, self.period is not None, self.remarks)
        outlet = around.dischargers[0].converter
        goes_by_outlet = self.outages.is_given(outlet) and not self.outages.is_given(store)
        self._add_store(reservoir, self.outages.of(outlet if goes_by_outlet else store, 0.0))
        for component in around.components:
            remark_on_left_out(component, self.remarks)
        for link in dict.fromkeys(route.converter for route in around.chargers + around.dischargers):
            (least, most), ports = link.range_mw(), ports_of(link)
            if np.any(least > 0) or np.any(most < 0):
                self.remarks.left_out("the least flow that p_set or p_min_pu asks", link.name)
            if any(port.has_delay for port in ports):
                self.remarks.left_out("delay", link.name)
            if link.get("maintainable"):
                self.remarks.left_out("maintainable, the maintenance", link.name)
        if any(route.source != reservoir.bus for route in around.chargers):
            self.remarks.add("these stores are charged at the bus that they discharge to", store.name)
        for load in around.loads:
            self.remarks.add("a load beside a store is taken from the grid at once, through its charger", load.name)
            efficiency = reservoir.charge_efficiency
            self.load_mw[reservoir.bus] += _demand_mw(load) / np.where(np.asarray(efficiency) > 0, efficiency, 1)

    def _add_storage(self, behind_links: Sequence[tuple[Component, storage.Surroundings]]) -> None:
        has_period = self.period is not None
        for unit in self._on_the_grid("storage_units"):
            self._add_store(storage.of_storage_unit(unit, has_period, self.remarks), self.outages.of(unit, 0.0))
        for store, around in behind_links:
            self._add_store_behind_links(store, around)
        for store in self._on_the_grid("stores"):
            reservoir = storage.of_store(store, None, self.step_hours, has_period, self.remarks)
            self._add_store(reservoir, self.outages.of(store, 0.0))

    def read(self) -> Study:
        """The study. Raises InputError with every problem."""
        self._drop_load_shedding()
        behind_links = list(storage.stores_behind_links(self.all, self.electric, self.wired))
        self._drop([each for store, around in behind_links for each in (store, *around.components)])
        self.electric -= {store["bus"] for store, _ in behind_links}
        for load in self._on_the_grid("loads"):
            self.load_mw[load["bus"]] += _demand_mw(load)
        self._add_generators()
        self._add_branches()
        self._add_converters()
        self._add_storage(behind_links)
        for bus in filter(self.electric.__contains__, self.network.buses.index):
            self.parts.add_area(bus, self.load_mw[bus] + 0.0)
        for table, component, outages, fields in self.waiting:
            self.parts.add(table, component, outages, **fields)
        for shunt in self._of("shunt_impedances"):
            remark_on_left_out(shunt, self.remarks)
        for name in self.network.global_constraints.index:
            self.remarks.add("not modelled: the global constraints", name)
        remark_on_unknown(self.network, (*COLUMNS, SHEDDING_COLUMN), self.remarks)
        self.draft.title = str(self.network.name)
        self.remarks.warn()
        self.parts.names.warn(self.remarks.source)
        return self.draft.finish()

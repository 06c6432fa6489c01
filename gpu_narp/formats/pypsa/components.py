"""What a PyPSA network holds, as plain numbers: each component's size, and its attributes at each step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_narp.errors import refusal
from gpu_narp.formats.foreign import Remarks, Use
from gpu_narp.formats.pypsa.attributes import ATTRIBUTES, use_of
from gpu_narp.study.fields import Array, Series
from gpu_narp.study.limits import MAX_MW

SIZES = {
    "generators": "p_nom",
    "links": "p_nom",
    "processes": "p_nom",
    "storage_units": "p_nom",
    "lines": "s_nom",
    "transformers": "s_nom",
    "stores": "e_nom",
}
TABLES = (*SIZES, "loads", "buses", "shunt_impedances")
BLANKS = ("None", "nan", "<NA>", "")


@dataclass(frozen=True, eq=False)
class Component:
    """One row of one of a network's tables. `statics` and `series` have an entry for each scenario."""

    table: str
    name: str
    statics: Sequence[dict[str, Any]]
    series: Sequence[dict[str, Any]]  # by attribute: a frame with a column for each component that has it in time
    snapshots: Array  # [weather year, step]
    size: float

    def __getitem__(self, attribute: str) -> Any:
        return self.statics[0][attribute]

    def get(self, attribute: str, default: Any = None) -> Any:
        """An attribute that it may lack, as in an earlier version of PyPSA, or that may be blank."""
        value = self.statics[0].get(attribute)
        return default if str(value) in BLANKS else value

    @property
    def is_extendable(self) -> bool:
        """Whether PyPSA chooses its size."""
        return bool(self.table in SIZES and self[f"{SIZES[self.table]}_extendable"])

    def _in_scenario(self, scenario: int, attribute: str, default: float) -> Series:
        frame = self.series[scenario].get(attribute)
        if frame is not None and self.name in frame.columns:
            return np.asarray(frame[self.name], float)[self.snapshots]
        value = self.statics[scenario].get(attribute)
        return default if value is None else float(value)

    def at_each_step(self, attribute: str, default: float = np.nan) -> Series:
        """An attribute's constant, or its series as [weather year, step]."""
        each = [self._in_scenario(scenario, attribute, default) for scenario in range(len(self.statics))]
        if all(isinstance(own, float) and np.array_equal(own, each[0], equal_nan=True) for own in each):
            return each[0]
        return np.vstack([np.broadcast_to(own, self.snapshots.shape) for own in each])

    def range_mw(self) -> tuple[Series, Series]:
        """The least and the most that its `p` can be. Where `p_set` is given, both are that."""
        set_mw, size = self.at_each_step("p_set"), min(self.size, MAX_MW)
        least, most = (size * self.at_each_step(bound) for bound in ("p_min_pu", "p_max_pu"))
        return where_set(set_mw, least), where_set(set_mw, most)


def where_set(set_value: Series, otherwise: Series) -> Series:
    """PyPSA writes NaN for a value that is not set."""
    return otherwise if np.isnan(set_value).all() else np.where(np.isnan(set_value), otherwise, set_value)


def power(amount: Series) -> Series:
    """As a study can hold it."""
    return np.asarray(np.clip(amount, 0, MAX_MW))


class Tables:
    """The tables of a network, or of each of its scenarios. `period` is its investment period, if it has one."""

    def __init__(self, networks: Sequence[Any], snapshots: Array, period: int | None, remarks: Remarks) -> None:
        self.networks, self.snapshots, self.period, self.remarks = networks, snapshots, period, remarks
        self.present = [table for table in TABLES if hasattr(networks[0], table)]
        self.is_solved = any(
            (getattr(networks[0], table)[f"{SIZES[table]}_opt"] > 0).any() for table in SIZES if table in self.present
        )

    def _is_in_service(self, static: dict[str, Any]) -> bool:
        is_built = True
        if self.period is not None and "build_year" in static:
            is_built = static["build_year"] <= self.period < static["build_year"] + static["lifetime"]
        return bool(static.get("active", True)) and is_built

    def _size(self, table: str, name: str, static: dict[str, Any]) -> float:
        if table not in SIZES:
            return 0.0
        if not static[f"{SIZES[table]}_extendable"]:
            return max(float(static[SIZES[table]]), 0.0)
        remark = "optimised sizes are used for" if self.is_solved else "it is not solved, so today's sizes are used for"
        self.remarks.add(remark, name)
        return max(float(static[f"{SIZES[table]}_opt" if self.is_solved else SIZES[table]]), 0.0)

    def _check_scenarios(self, table: str, name: str, statics: Sequence[dict[str, Any]]) -> None:
        """Only what may vary in time may differ between weather years."""
        may_vary = self.networks[0].components[table].dynamic.keys()
        for attribute in statics[0].keys() - may_vary if len(statics) > 1 else ():
            if use_of(table, attribute) is Use.USED and len({str(static[attribute]) for static in statics}) > 1:
                cause = "it differs between the scenarios, so they are different systems and not weather years"
                remedy = "Read one of them, with n.get_scenario(NAME)"
                raise refusal(cause, remedy, f"{self.remarks.source}, {table} '{name}'", field=attribute)

    def components(self, table: str) -> Iterator[Component]:
        """Those in service. An extendable one has its optimised size if the network is solved."""
        if table not in self.present:
            return
        series = [dict(network.components[table].dynamic) for network in self.networks]
        rows = [getattr(network, table).to_dict("index") for network in self.networks]
        for name, static in rows[0].items():
            statics = [own[name] for own in rows]
            self._check_scenarios(table, name, statics)
            if self._is_in_service(static):
                yield Component(table, name, statics, series, self.snapshots, self._size(table, name, static))


def remark_on_left_out(component: Component, remarks: Remarks) -> None:
    """Names each of its attributes that is left out, unless that is at its default."""
    for attribute, default in ATTRIBUTES[component.table].left_out.items():
        value = component.at_each_step(attribute, default)
        if np.any((value != default) & ~np.isnan(value)):
            remarks.left_out(attribute, component.name)


def remark_on_unknown(network: Any, own_columns: Sequence[str], remarks: Remarks) -> None:
    """Names the columns that hold something, and that neither PyPSA nor this reader is known to define."""
    for components in network.components.values():
        table, static = components.list_name, components.static
        filled = [
            name for name in static if not static[name].astype(str).isin(BLANKS).all() and static[name].notna().any()
        ]
        filled += [name for name, frame in components.dynamic.items() if not frame.empty]
        for name in filled:
            default = components.defaults["default"].get(name)
            is_default = name in static and default is not None and (static[name] == default).all()
            if use_of(table, str(name)) is Use.UNKNOWN and name not in own_columns and not is_default:
                remarks.unknown(f"attributes of {table}", name)
        for name, points in getattr(components, "piecewise", {}).items():
            if not points.empty and use_of(table, name) is Use.USED and "cost" not in name:
                remarks.add(f"not modelled: piecewise attributes of {table}", name)

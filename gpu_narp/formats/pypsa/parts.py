"""Adds the parts that a network's components become to a draft, with their names, outages and modules."""

from math import ceil
from typing import Any

import numpy as np

from gpu_narp.files import printable
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks, UniqueNames
from gpu_narp.formats.pypsa.components import SIZES, Component, remark_on_left_out
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import WEEKS
from gpu_narp.study.system import REFERS_TO, TABLES

MAX_MODULES = 1000
HOURS_PER_WEEK = 168


def _module(table: str, fields: dict[str, Any], share: float) -> dict[str, Any]:
    """The fields of a part that is so much of the whole."""
    sizes = [name for name, field in declarations(TABLES[table]).items() if field.unit in ("MW", "MWh")]
    own = fields | {name: fields[name] * share for name in sizes if fields.get(name) is not None}
    return own | ({"reactance": fields["reactance"] / share} if "reactance" in fields else {})


class Parts:
    """`period_hours` is the length of a weather year."""

    def __init__(self, draft: Draft, remarks: Remarks, period_hours: float) -> None:
        self.draft, self.remarks, self.period_hours = draft, remarks, period_hours
        self.names, self._area_of = UniqueNames(), dict[str, str]()

    def add_area(self, bus: str, load_mw: Any) -> None:
        """Areas must be added before what stands in them."""
        name = self._area_of[bus] = self.names.take("areas", str(bus), "buses")
        place = self.draft.place(f"{self.remarks.source}, buses '{bus}'", labels={"load_mw": "p_set"})
        self.draft.add("areas", place, {"name": name, "load_mw": load_mw})

    def _module_shares(self, component: Component) -> list[float]:
        attribute = f"{SIZES[component.table]}_mod"
        count = component.size / (component.get(attribute, 0) or np.inf)
        if count > MAX_MODULES:
            self.remarks.left_out(f"{attribute}, which would make over {MAX_MODULES:,} modules,", component.name)
        if not 1 + 1e-9 < count <= MAX_MODULES:
            return [1.0]
        return [min(count - number, 1) / count for number in range(ceil(count - 1e-9))]

    def _maintenance(self, table: str, component: Component) -> dict[str, Any]:
        if not component.get("maintainable"):
            return {}
        weeks = round(component.get("maintenance_duration", 0) / HOURS_PER_WEEK)
        events, is_whole = int(component.get("maintenance_events", 1)), component.get("maintenance_pu", 1) == 1
        is_a_year = self.period_hours >= WEEKS * HOURS_PER_WEEK
        if table != "units" or not (weeks and is_whole and is_a_year and 1 <= events <= 2):
            self.remarks.left_out("maintainable, the maintenance", component.name)
            return {}
        self.remarks.add("maintainable: maintenance is rounded to whole weeks and scheduled anew for", component.name)
        return {"maintenance": [{"weeks": weeks}] * events}

    def add(self, table: str, component: Component, outages: dict[str, Any], **fields: Any) -> None:
        """Fields that name areas take buses. Modules fail one by one, so each is then a part of its own."""
        remark_on_left_out(component, self.remarks)
        fields |= {field: self._area_of[fields[field]] for field in REFERS_TO[table] if field in fields}
        fields |= {"kind": " ".join(printable(str(component.get("carrier", ""))).split()) or None}
        maintenance = self._maintenance(table, component)
        goes_out = maintenance or any(outages.values())
        shares = self._module_shares(component) if goes_out else [1.0]
        place = self.draft.place(f"{self.remarks.source}, {component.table} '{component.name}'")
        for number, share in enumerate(shares, 1):
            own = fields if share == 1 else _module(table, fields, share)
            name = self.names.take(
                table, component.name if share == 1 else f"{component.name} {number}", component.table
            )
            self.draft.add(table, place, {"name": name, **own, **outages, **maintenance})

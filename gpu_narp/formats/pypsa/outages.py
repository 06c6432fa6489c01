"""The outage data of a PyPSA network, which has no attributes of its own for it."""

from pathlib import Path
from typing import Any

from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native.layout import FREQUENCY_COLUMNS, plain_fields
from gpu_narp.formats.pypsa.parts import Component, Remarks
from gpu_narp.formats.tables.outage_columns import with_frequency, without_zero_times
from gpu_narp.formats.tables.table import Columns, Row, read_table
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import fold
from gpu_narp.study.outages import Failing

FIELDS = tuple(name for name in declarations(Failing) if name != "name")
COLUMNS = (*FIELDS, *(column.name for column in FREQUENCY_COLUMNS))


def _cells(static: dict[str, Any]) -> dict[str, str]:
    return {name: str(static[name]) for name in COLUMNS if str(static.get(name)) not in ("None", "nan", "<NA>", "")}


class OutageData:
    """A component's own columns come first, then the side table, and then the network's table of carriers."""

    def __init__(self, network: Any, draft: Draft, remarks: Remarks, side_table: Path | None) -> None:
        self.draft, self.remarks = draft, remarks
        self.by_carrier = {
            fold(str(name)): self._row(f"carriers '{name}'", cells)
            for name, static in network.carriers.to_dict("index").items()
            if (cells := _cells(static))
        }
        if side_table is not None and side_table.is_file():
            columns = Columns(dict.fromkeys(("carrier", *COLUMNS), ()), ["carrier"])
            rows = read_table(side_table, columns, draft.problems)
            self.by_carrier |= {fold(row.name("carrier") or ""): row for row in rows}

    def _row(self, place: str, cells: dict[str, str]) -> Row:
        return Row(f"{self.remarks.source}, {place}", 0, cells, {}, self.draft.problems)

    def is_given(self, component: Component) -> bool:
        """Whether the component has outage data of its own."""
        return bool(_cells(component.static))

    def of(self, component: Component, default_rate: float) -> dict[str, Any]:
        """The fields of `Failing`."""
        carrier = str(component.static.get("carrier", ""))
        own = self._row(f"{component.table} '{component.name}'", _cells(component.static))
        row = own if own.cells else self.by_carrier.get(fold(carrier)) or self.by_carrier.get(fold(component.table))
        if row is None:
            kind = component.table.replace("_", " ") + (f" of carrier '{carrier}'" if carrier else "")
            remark = (
                f"there is no outage data for {kind}, so the default forced_outage_rate of {default_rate:g} is used for"
            )
            self.remarks.add(remark, component.name)
            return {"forced_outage_rate": default_rate} if default_rate else {}
        fields = {
            name: row.number(name, percent=plain_fields("units")[name].percent) for name in FIELDS if row.has(name)
        }
        fields = with_frequency(row, without_zero_times(fields))
        is_valid = not row.is_bad and self.draft.validate(Failing, row, fields | {"name": "outages"}, {})
        return fields if is_valid else {}

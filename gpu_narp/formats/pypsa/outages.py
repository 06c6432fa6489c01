"""What a PyPSA network has no attributes for: outage data, and which generators stand for load shedding."""

from pathlib import Path
from typing import Any

from gpu_narp.formats.draft import Draft
from gpu_narp.formats.foreign import Remarks
from gpu_narp.formats.native.layout import FREQUENCY_COLUMNS, plain_fields
from gpu_narp.formats.pypsa.components import BLANKS, Component
from gpu_narp.formats.tables.cells import parse_truth
from gpu_narp.formats.tables.outage_columns import with_frequency, without_zero_times
from gpu_narp.formats.tables.table import Columns, Row, read_table
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import fold
from gpu_narp.study.outages import Failing

FIELDS = tuple(name for name in declarations(Failing) if name != "name")
COLUMNS = (*FIELDS, *(column.name for column in FREQUENCY_COLUMNS))
SHEDDING_COLUMN = "is_load_shedding"


def _cells(static: dict[str, Any]) -> dict[str, str]:
    return {name: str(static[name]) for name in COLUMNS if str(static.get(name)) not in BLANKS}


class OutageData:
    """A component's own columns come first, then the side table, and then the network's table of carriers."""

    def __init__(self, network: Any, draft: Draft, remarks: Remarks, side_table: Path | None) -> None:
        self.draft, self.remarks = draft, remarks
        self.by_carrier = {
            fold(str(name)): self._row(f"carriers '{name}'", cells)
            for name, static in network.carriers.to_dict("index").items()
            if (cells := _cells(static))
        }
        self._sheds_by_carrier: dict[str, bool | None] = {}
        if side_table is not None and side_table.is_file():
            columns = Columns(dict.fromkeys(("carrier", *COLUMNS, SHEDDING_COLUMN), ()), ["carrier"])
            rows = read_table(side_table, columns, draft.problems)
            for row in rows:
                carrier = fold(row.name("carrier") or "")
                self._sheds_by_carrier[carrier] = row.read(SHEDDING_COLUMN, parse_truth, None)
                if any(map(row.has, COLUMNS)) or not row.has(SHEDDING_COLUMN):
                    self.by_carrier[carrier] = row

    def _row(self, place: str, cells: dict[str, str]) -> Row:
        return Row(f"{self.remarks.source}, {place}", 0, cells, {}, self.draft.problems)

    def is_given(self, component: Component) -> bool:
        """Whether the component, or its carrier, has outage data."""
        return bool(_cells(component.statics[0])) or fold(str(component.get("carrier", ""))) in self.by_carrier

    def can_fail_by_itself(self, component: Component) -> bool:
        """Whether its own columns give it outages."""
        return any(cell.strip("0.") for cell in _cells(component.statics[0]).values())

    def is_load_shedding(self, generator: Component) -> bool | None:
        """What its own column says, or else the side table, by its name or its carrier. None if neither does."""
        cell = str(generator.get(SHEDDING_COLUMN, "")).removesuffix(".0")
        own = self._row(f"generators '{generator.name}'", {SHEDDING_COLUMN: cell})
        keys = fold(generator.name), fold(generator["carrier"])
        told = [own.read(SHEDDING_COLUMN, parse_truth, None), *map(self._sheds_by_carrier.get, keys)]
        return next((each for each in told if each is not None), None)

    def of(self, component: Component, default_rate: float) -> dict[str, Any]:
        """The fields of `Failing`."""
        carrier = str(component.get("carrier", ""))
        own = self._row(f"{component.table} '{component.name}'", _cells(component.statics[0]))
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

"""The tables beside a MATPOWER case, which give its outages and the shape of its load."""

from pathlib import Path
from typing import Any

from gpu_narp.errors import log, refusal
from gpu_narp.files import bundled
from gpu_narp.formats.draft import Draft
from gpu_narp.formats.native.layout import plain_fields
from gpu_narp.formats.series.pairing import pair_files
from gpu_narp.formats.series.series_file import SeriesFile
from gpu_narp.formats.tables.outage_columns import without_zero_times
from gpu_narp.formats.tables.sources import open_source
from gpu_narp.formats.tables.table import Columns, Row, read_table
from gpu_narp.formats.tables.text import find_file
from gpu_narp.indices import HOURS_PER_YEAR
from gpu_narp.study.fields import Array
from gpu_narp.study.outages import Failing

SIDE_TABLES = {"generator": "generators", "branch": "branches", "dcline": "dclines"}
DEFAULT_OUTAGE_RATES = {"generator": 0.05, "branch": 0.0005, "dcline": 0.0}
OUTAGE_COLUMNS = (
    "forced_outage_rate",
    "mttf_hours",
    "mttr_hours",
    "weibull_shape",
    "outages_per_year",
    "duration_hours",
)


def load_shape(path: Path, by_row: bool) -> tuple[Array, dict[str, Any]]:
    """The load as a share of its peak, and the settings that its times give."""
    table = find_file(path.parent, f"{path.stem}.load", [".csv"])
    if table is None:
        log.warning("No %s.load.csv: using the default load shape of the IEEE RTS-79, with Pd as its peak.", path.stem)
    file = SeriesFile(
        open_source(table or bundled("configs") / "rts79" / "load.csv", is_series=True), None, by_row=by_row
    )
    if not by_row:
        file.check_dates_are_read(None)
        file.wanted = [file.only_series] if file.only_series else []
        pair_files([file], file.step_minutes or 60)
    file.check_lengths()
    shape = None if file.only_series is None else file.values(file.only_series)
    if shape is None or shape.max() <= 0 or shape.min() < 0:
        raise refusal("a load shape is one column with no negative value", "Keep one such column", file.name)
    return shape / shape.max(), file.time_settings() | {"step_minutes": file.step_minutes or 60}


def _outage_fields(row: Row, keeps_duration: bool) -> dict[str, Any]:
    percent = {name: kind.percent for name, kind in plain_fields("units").items()}
    fields = {name: row.number(name, percent=percent.get(name, "refuse")) for name in OUTAGE_COLUMNS if row.has(name)}
    if not fields:
        row.refuse("forced_outage_rate", "the value is missing", "Give a rate, or mean times")
    if "outages_per_year" in fields or "duration_hours" in fields:
        hours_out = (row.number("outages_per_year") or 0) * (row.number("duration_hours") or 0)
        if keeps_duration and hours_out > 0:
            fields.setdefault("mttr_hours", fields["duration_hours"])
        fields = {name: value for name, value in fields.items() if name in OUTAGE_COLUMNS[:4]}
        fields.setdefault("forced_outage_rate", hours_out / (HOURS_PER_YEAR + abs(hours_out)))
    return without_zero_times(fields)


class SideTable:
    """The outage data of one kind of component, by its position in the case."""

    def __init__(self, draft: Draft, kind: str, count: int, keeps_durations: bool = False) -> None:
        self.draft, self.kind = draft, kind
        self._given: dict[int, tuple[Row, dict[str, Any]]] = {}
        stem = f"{draft.source.stem}.{SIDE_TABLES[kind]}"
        table = find_file(draft.source.parent, stem, [".csv"])
        columns = Columns(dict.fromkeys((kind, *OUTAGE_COLUMNS), ()), [kind])
        for row in read_table(table, columns, draft.problems) if table else ():
            number, fields = row.integer(kind), _outage_fields(row, keeps_durations)
            if number is not None and (not 1 <= number <= count or number - 1 in self._given):
                remedy = f"Give each of 1 to {count} at most once"
                row.refuse(kind, f"{number} is a duplicate, or not a row of the case", remedy)
            elif number is not None:
                self._given[number - 1] = row, fields
        if missing := count - len(self._given):
            message = "No outage data for %d of %d %s rows: using the default forced outage rate of %g. See %s."
            log.warning(message, missing, count, kind, DEFAULT_OUTAGE_RATES[kind], table or f"{stem}.csv")

    def add(self, table: str, at: int, fields: dict[str, Any], labels: dict[str, str]) -> None:
        """Add the component in row `at` of its matrix to the draft, with its outages."""
        row, given = self._given.get(at, (None, {"forced_outage_rate": DEFAULT_OUTAGE_RATES[self.kind]}))
        if row is None or self.draft.validate(Failing, row, given | {"name": "side table"}, {}):
            self.draft.add(table, self.draft.place(self.draft.source, at + 1, labels), fields | given)

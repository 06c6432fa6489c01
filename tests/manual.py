"""The tables of the manual that follow from declarations. `python -m tests.manual` rewrites them.

A table stands between `<!-- table NAME -->` and `<!-- end -->`.
"""

import json
import re
from pathlib import Path

from gpu_narp import Convergence, Coordination, Criteria, Reporting, Season, Settings
from gpu_narp.formats.native.layout import FREQUENCY_COLUMNS, LIST_SEPARATOR, Column, described_columns, plain_fields
from gpu_narp.formats.tables.reading_options import FileOptions, TableOptions
from gpu_narp.indices import INDICES
from gpu_narp.study.described import Form, declarations
from gpu_narp.study.outages import DATES, Failing
from gpu_narp.study.part import Part
from gpu_narp.study.system import RESOURCE_TABLES, TABLES

DOCS = Path(__file__).parents[1] / "docs"
SETTINGS = {
    "settings": Settings,
    "convergence": Convergence,
    "reporting": Reporting,
    "criteria": Criteria,
    "coordination": Coordination,
    "seasons": Season,
    "files": FileOptions,
    "tables": TableOptions,
}
OUTAGE_COLUMNS = [name for name in declarations(Failing) if name != "name"] + [
    column.name for column in FREQUENCY_COLUMNS
]
SHARED = {"outages": OUTAGE_COLUMNS, "dates": DATES}  # columns of several tables, which are described once
SHARED_TABLE_OF = {column: table for table, columns in SHARED.items() for column in columns}


def markdown(header, rows):
    lines = [" | ".join(cell.replace("|", "\\|") for cell in row) for row in (header, *rows)]
    return "".join(f"| {line} |\n" for line in (lines[0], " | ".join(["---"] * len(header)), *lines[1:]))


def column_row(column, kind=None):
    default = "" if column.default in (None, (), {}) else f"`{json.dumps(column.default)}`"
    meaning = column.meaning + (f" Join names with `{LIST_SEPARATOR}`." if kind and kind.form is Form.NAMES else "")
    name = f"`{column.name}`" + "†" * column.takes_series
    return name, meaning, column.unit, "required" if column.is_required else default


def table(name):
    if name == "indices":
        rows = [
            (f"`{each.name}`", each.label, each.meaning, each.unit) for each in INDICES.values() if each.is_reported
        ]
        return markdown(("Key", "Name", "Meaning", "Unit"), rows)
    if name in SETTINGS:
        fields = [field for field in declarations(SETTINGS[name]).values() if field.name not in (*SETTINGS, "name")]
        assert not any(isinstance(field.default, Part) for field in fields)
        return markdown(("Key", "Meaning", "Unit", "Default"), [column_row(Column.of(field)) for field in fields])
    columns = described_columns("units" if name in SHARED else name)
    shown = [column for column in columns if SHARED_TABLE_OF.get(column.name) == (name if name in SHARED else None)]
    shown = [column for column in shown if not re.fullmatch(r"month(?!1_)\d+_mwh", column.name)]
    rows = [column_row(column, plain_fields(name).get(column.name)) for column in shown]
    if name in TABLES and issubclass(TABLES[name], Failing):
        rows.append(("[Outages](#outages)", "How it fails.", "", "required" if name == "common_causes" else "never"))
    if name in RESOURCE_TABLES:
        rows.append(("[Dates](#target-years)", "When it is in service.", "", "always"))
    return markdown(("Column", "Meaning", "Unit", "Default"), rows)


def up_to_date(page):
    return re.sub(r"(?s)(<!-- table (\w+) -->\n).*?(?=<!-- end -->)", lambda found: found[1] + table(found[2]), page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(up_to_date(path.read_text(encoding="utf-8")), encoding="utf-8")

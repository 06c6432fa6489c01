"""The tables of the native format. A column has the name of its field, unless the field is listed here."""

from gpu_narp.formats.table import Columns
from gpu_narp.study.system import TABLES

FORMAT_VERSION = 1
STUDY_FILE = "study.toml"
LIST_SEPARATOR = "|"

# Fields that are spread over several columns, by the path of each piece.
PIECES = {
    "areas": {
        "maintenance_window.0": "maintenance_first_week",
        "maintenance_window.1": "maintenance_last_week",
        "forbidden_weeks.0": "forbidden_first_week",
        "forbidden_weeks.1": "forbidden_last_week",
    },
    "units": {
        **{f"seasonal_capacity_mw.{season}": f"season{season + 1}_mw" for season in range(4)},
        "maintenance.0.weeks": "maintenance_weeks",
        "maintenance.0.start_week": "maintenance_start_week",
        "maintenance.1.weeks": "maintenance2_weeks",
        "maintenance.1.start_week": "maintenance2_start_week",
    },
}
NOT_COLUMNS = (
    "load_mw",
    "maintenance_window",
    "forbidden_weeks",
    "seasonal_capacity_mw",
    "maintenance",
    "owners_pct",
    "states",
)
EXTRA_COLUMNS = {"areas": ("peak_mw", "load"), "units": ("capacity_profile",), "ties": ("probability",)}
LEADING = (
    "name",
    "area",
    "from_area",
    "to_area",
    "peak_mw",
    "load",
    "capacity_mw",
    "discharge_mw",
    "power_mw",
    "energy_mwh",
)
OWNERSHIP = Columns({"unit": (), "area": (), "share_pct": ()}, ("unit", "area", "share_pct"))


def plain_fields(table: str) -> list[str]:
    return [field for field in TABLES[table].model_fields if field not in NOT_COLUMNS]


def columns_of(table: str) -> Columns:
    names = [*plain_fields(table), *EXTRA_COLUMNS.get(table, ()), *PIECES.get(table, {}).values()]
    names.sort(key=lambda name: LEADING.index(name) if name in LEADING else len(LEADING))
    required = [name for name, field in TABLES[table].model_fields.items() if field.is_required()]
    return Columns(dict.fromkeys(names, ()), required)

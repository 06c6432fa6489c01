"""The tables of the native format. A field that fits in one cell is a column of its own name."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

from gpu_narp.formats.tables.table import Columns
from gpu_narp.study import Unit
from gpu_narp.study.described import Declaration, Form, Kind, declarations
from gpu_narp.study.hydro import MONTHS
from gpu_narp.study.outages import DATES, Failing
from gpu_narp.study.system import TABLES

FORMAT_VERSION = 1
STUDY_FILE = "study.toml"
SETTINGS_SHEET = "settings"
LIST_SEPARATOR = "|"
READ_APART = ("load_mw", "capacity_profile")  # `load` and `peak_mw` make the first, and the second is never a number
PEAKS = "peaks_by_year"
STEMS = (*TABLES, "ownership", PEAKS, "load", "profiles")


@dataclass(frozen=True)
class Column:
    """A column, as the manual describes it. `piece` is the dotted path of what it holds, if that is part of a field."""

    name: str
    meaning: str
    unit: str = ""
    default: object = None
    is_required: bool = False
    takes_series: bool = False
    piece: str | None = None

    @classmethod
    def of(cls, field: Declaration) -> "Column":
        """The column of a whole field."""
        is_series = field.kind is not None and field.kind.form is Form.SERIES
        default = None if field.is_required else field.default
        return cls(field.name, field.description, field.unit, default, field.is_required, is_series)


def _seasons() -> Iterator[Column]:
    for season in range(1, 5):
        meaning = f"The capacity in season {season}. Give all four, in place of `capacity_mw`."
        yield Column(f"season{season}_mw", meaning, "MW", piece=f"seasonal_capacity_mw.{season - 1}")


def _months() -> Iterator[Column]:
    for month in range(1, MONTHS + 1):
        meaning = "The energy of January, and so on to `month12_mwh`. Give all twelve, in place of `energy_mwh`."
        yield Column(f"month{month}_mwh", meaning, "MWh", piece=f"monthly_energy_mwh.{month - 1}")


def _planned_outages() -> Iterator[Column]:
    for at, (stem, which) in enumerate((("maintenance", "a"), ("maintenance2", "a second"))):
        yield Column(f"{stem}_weeks", f"The length of {which} planned outage.", "week", piece=f"maintenance.{at}.weeks")
        meaning = "Its first week. Without it the scheduler places the outage."
        yield Column(f"{stem}_start_week", meaning, "week", piece=f"maintenance.{at}.start_week")


# The columns that are not whole fields.
OTHER_COLUMNS = {
    "areas": (
        Column(
            "peak_mw", "Scales the load to this peak, by `peak_basis`. With no load series, the load is constant.", "MW"
        ),
        Column("load", "A number or a series. Without it, the column of `load.csv` with the area's name.", "MW"),
        Column(
            "maintenance_first_week",
            "Automatic maintenance starts no earlier.",
            "week",
            1,
            piece="maintenance_window.0",
        ),
        Column(
            "maintenance_last_week",
            "It ends no later. The window may cross the new year.",
            "week",
            52,
            piece="maintenance_window.1",
        ),
        Column(
            "forbidden_first_week",
            "The start of a period with no automatic maintenance.",
            "week",
            piece="forbidden_weeks.0",
        ),
        Column(
            "forbidden_last_week",
            "The last week of that period, which may cross the new year.",
            "week",
            piece="forbidden_weeks.1",
        ),
    ),
    "units": (
        Column("capacity_profile", declarations(Unit)["capacity_profile"].description, "fraction"),
        Column("count", "Makes so many like units, whose names get a number.", default=1),
        *_seasons(),
        *_planned_outages(),
    ),
    "stores": (
        Column("storage_hours", "In place of `energy_mwh`, which is then this times `discharge_mw`.", "h"),
        Column("count", "Makes so many like stores, whose names get a number.", default=1),
        *_planned_outages(),
    ),
    "hydro_plants": tuple(_months()),
    "ties": (Column("probability", "Makes the row one state of the tie that it names, with this chance.", "fraction"),),
    PEAKS: (Column("year", "Each further column has an area's name, and its peak in MW.", "year", is_required=True),),
    "ownership": (
        Column("unit", "A unit that has several owners.", is_required=True),
        Column("area", "One of them.", is_required=True),
        Column("share_pct", "Its share. Those of a unit add up to 100.", "%", is_required=True),
    ),
}
# A header is never refused for being like one of these, since in a released study it may mean something else.
NEWER_COLUMNS = {
    "areas": ("load_growth_pct",),
    "units": ("nameplate_mw", *DATES),
    "ties": ("loss_pct", *DATES),
    "stores": ("storage_hours", "count", "minimum_level", "priority", *DATES),
    "hydro_plants": ("budget_period", "priority", *DATES),
    "demand_response": ("rest_hours", "hours_per_year", *DATES),
}
FREQUENCY_COLUMNS = (
    Column("outages_per_year", "How often it fails while in service, in place of the mean times.", "/yr"),
    Column("duration_hours", "How long such an outage lasts on average.", "h"),
)
# For each table, the column of each piece of a field.
PIECES = {
    table: {column.piece: column.name for column in columns if column.piece} for table, columns in OTHER_COLUMNS.items()
}
LEADING = (
    "name",
    "unit",
    "area",
    "from_area",
    "to_area",
    "peak_mw",
    "load",
    "capacity_mw",
    "discharge_mw",
    "power_mw",
    "turbine_mw",
    "energy_mwh",
)


@cache
def plain_fields(table: str) -> dict[str, Kind]:
    """The fields whose cells are read by their kind alone."""
    fields = declarations(TABLES[table]).values() if table in TABLES else ()
    return {
        field.name: field.kind for field in fields if field.kind and field.is_one_cell and field.name not in READ_APART
    }


def described_columns(table: str) -> list[Column]:
    """All the columns of a table, in the order in which they are written."""
    whole = [Column.of(declarations(TABLES[table])[name]) for name in plain_fields(table)]
    whole = [replace(own, is_required=False) if (table, own.name) == ("stores", "energy_mwh") else own for own in whole]
    can_fail = table in TABLES and issubclass(TABLES[table], Failing)
    columns = [*whole, *(FREQUENCY_COLUMNS if can_fail else ()), *OTHER_COLUMNS.get(table, ())]
    return sorted(columns, key=lambda column: LEADING.index(column.name) if column.name in LEADING else len(LEADING))


def columns_of(table: str) -> Columns:
    """What the header of a table may and must hold."""
    columns = described_columns(table)
    required = [column.name for column in columns if column.is_required]
    spellings: dict[str, tuple[str, ...]] = {column.name: () for column in columns}
    has_areas = table in ("flow_limits", PEAKS)  # as further columns
    return Columns(
        spellings, required, has_tail=has_areas, needs_whole_tail=has_areas, newer=NEWER_COLUMNS.get(table, ())
    )

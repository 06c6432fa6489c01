"""The results of a run, as they are held in Python and saved in results.json."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import ValidationError

from gpu_narp.errors import refusal
from gpu_narp.results.estimate import Estimate, Record

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
RESULTS_FILE = "results.json"

T = TypeVar("T")


class Indices(Record):
    """The indices of an area or the pool. Hourly ones are None in a run of daily peaks only."""

    hlole: Estimate | None
    eue: Estimate | None
    lole: Estimate
    xlol_hourly: Estimate | None
    xlol_peak: Estimate

    def __getitem__(self, name: str) -> Estimate:
        value = getattr(self, name, None)
        if not isinstance(value, Estimate):
            raise KeyError(name)
        return value


class IndicesByCause(Indices):
    by_cause: dict[str, Indices]


class LevelIndices(IndicesByCause):
    z: float
    weight: float


class PlaceIndices(IndicesByCause):
    loss_days: Estimate | None
    events: Estimate | None
    event_duration: Estimate | None
    event_size: Estimate | None
    eue_ppm: Estimate | None
    eue_cvar: Estimate | None
    distributions: dict[str, list[float]]
    by_level: list[LevelIndices]

    def __repr__(self) -> str:
        named = (("LOLE", self.lole), ("HLOLE", self.hlole), ("EUE", self.eue))
        return ", ".join(f"{name} {value}" for name, value in named if value is not None)

    __str__ = __repr__


class HourCounts(Record):
    simulated: int
    short: int
    gathered: int  # left to the host by the engine
    solved: int  # given to cvxpy


class Audit(Record):
    """How a sample of the run's own hours compares with cvxpy's solution of them."""

    hours: int
    largest_difference_mw: float


class ConvergenceRecord(Record):
    index: str
    area: str | None
    tolerance: float
    relative_error: float | None
    years_needed: int | None
    upper_bound: float | None  # of the yearly chance of any loss, at 95% confidence, when none was seen
    trace: list[tuple[int, float, float]]


class Risk(Record):
    """When the pool loses load."""

    hlole_by_month_and_hour: list[list[float]]
    eue_by_month_and_hour: list[list[float]]
    hlole_by_week: list[Estimate]


class AreaSummary(Record):
    peak_mw: float
    installed_mw: float
    storage_mw: float
    units: int
    reserve_pct: float | None
    weekly_peak_mw: list[float]
    weekly_maintenance_mw: list[float]
    weekly_effective_maintenance_mw: list[float]


class TieSummary(Record):
    from_area: str
    to_area: str
    forward_mw: float | None
    reverse_mw: float | None
    binding_hours: tuple[float, float] = (0.0, 0.0)  # a year, at the forward and the reverse limit while load is lost


class Outage(Record):
    unit: str
    area: str
    capacity_mw: float
    first_week: int
    last_week: int
    is_fixed: bool


class Overview(Record):
    """What a report needs to know of the study."""

    title: str
    steps: int
    weather_years: int
    pool_peak_mw: float
    settings: dict[str, Any]
    areas: dict[str, AreaSummary]
    ties: dict[str, TieSummary]
    maintenance: list[Outage]


class Results(Record):
    format_version: int = FORMAT_VERSION
    version: str
    backend: str
    engine: str | None = None  # cuda, compiled or numpy; None in results saved before there was a choice
    seed: int
    years: int
    converged: bool
    fingerprint: str
    command: str | None = None
    hours: HourCounts
    audit: Audit | None = None
    pool: PlaceIndices
    areas: dict[str, PlaceIndices]
    convergence: ConvergenceRecord
    risk: Risk
    study: Overview
    annual: dict[str, list[list[float]]] | None = None  # by index: a row for each year, of the areas and then the pool
    solved_hours: list[dict[str, Any]] | None = None

    def places(self) -> list[tuple[str, PlaceIndices]]:
        return with_pool(self.areas, self.pool)

    def to_frame(self, table: str = "indices") -> "pd.DataFrame":
        """One of the tidy tables that `--out` writes, as a pandas frame."""
        from gpu_narp.results.tables import TABLES, frame_of

        return frame_of({name: rows(self) for name, rows in TABLES.items()}, table)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"<Results of {self.years:,} years, {state}: pool {self.pool!r}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from gpu_narp.results.tables import headline, html_table

        return html_table(f"{self.years:,} years, seed {self.seed}", headline(self))


def with_pool(areas: Mapping[str, T], pool: T) -> list[tuple[str, T]]:
    """The areas and then the pool, whose label is one that no area has."""
    label = "Pool"
    while label in areas:
        label += "*"
    return [*areas.items(), (label, pool)]


def load_results(path: str | Path) -> Results:
    """Read the results that a run saved: its folder, or the results.json in it."""
    file = Path(path) / RESULTS_FILE if Path(path).is_dir() else Path(path)
    remedy = "Give a folder that `gpu-narp run --out` wrote"
    try:
        saved = json.loads(file.read_bytes())
        version = saved["format_version"]
        is_newer = version > FORMAT_VERSION
    except OSError as error:
        raise refusal(f"cannot be read ({error.strerror})", remedy, file) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise refusal("is damaged, or is not a results file", remedy, file) from None
    if is_newer:
        raise refusal(f"format version {version} is newer than this release reads", "Upgrade gpu-narp", file)
    try:
        return Results.model_validate(saved)
    except ValidationError as error:
        first = error.errors()[0]
        raise refusal(first["msg"].lower(), remedy, file, field=".".join(map(str, first["loc"]))) from None

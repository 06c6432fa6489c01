"""All that a run found, as it is saved in results.json."""

from collections.abc import Collection, Sequence
from typing import Any, Literal, TypeAlias

from pydantic import Field

from gpu_narp.indices import Period
from gpu_narp.results.estimate import IndexEstimate, Record
from gpu_narp.results.places import PlaceIndices, with_pool

FORMAT_VERSION = 1

Finding: TypeAlias = Literal["met", "missed", "open"]


def reserve_pct(installed_mw: float, peak_mw: float) -> float | None:
    """How far capacity is above the peak. None with no load."""
    return 100 * (installed_mw / peak_mw - 1) if peak_mw > 0 else None


class HourCounts(Record):
    """How many steps of a run got how far."""

    simulated: int
    """All that were looked at."""
    short: int
    """Those in which some area lacked capacity of its own."""
    gathered: int
    """Those that the engine left to the host, counted at each load level."""
    solved: int
    """Those of them that went to cvxpy."""


class Audit(Record):
    """How a sample of the run's own hours compares with cvxpy's solution of them."""

    hours: int
    """The size of the sample."""
    largest_difference_mw: float
    """In any area's shed, or the stores' output."""


class ConvergenceRecord(Record):
    """How near a run is to its rule for stopping."""

    index: str
    """The index that is tested."""
    area: str | None
    """Whose it is. None is the pool."""
    tolerance: float
    """The relative error at which the run stops."""
    relative_error: float | None
    """The standard error over the mean. None if there was no loss."""
    years_needed: int | None
    """An estimate of the length of a converged run."""
    fewest_years: int = 30
    """The run does not stop before these, whatever its error."""
    upper_bound: float | None
    """If there was no loss: the 95% bound on the chance that a year has one."""
    trace: list[tuple[int, float, float]]
    """Years, mean and standard error, as the run went on."""


class Verdict(Record):
    """Whether the system meets its criterion, at 95% confidence. "open" means that the run is too short to tell."""

    index: str
    """The index that was judged: lole or loss_days."""
    criterion_days: float
    """The most that it may be, in days a year."""
    pool: Finding
    """For all areas together."""
    areas: dict[str, Finding]
    """For each area, by name."""


class CriterionVerdict(Record):
    """Whether the system keeps one of its further limits, as a `Verdict` says it."""

    index: str
    """The field of each place that was judged."""
    limit: float
    """The most that it may be. For days and for HLOLE that is in a year."""
    season: str | None = None
    """The season whose index it is. None is the whole year."""
    pool: Finding
    """For all areas together."""
    areas: dict[str, Finding]
    """For each area, by name."""


class Event(Record):
    """A run of consecutive steps in which an area or the pool loses load."""

    year: int
    """The simulated year, from 1."""
    weather_year: str
    """Its label, or its number from 1."""
    area: str
    """An area's name, or Pool."""
    start: str
    """When its first step begins. That has no year, as in "01-31 18:00", unless the study gives one."""
    duration_hours: float
    """How long it lasts."""
    peak_mw: float
    """Its depth: the most that it sheds in a step."""
    energy_mwh: float
    """All that it sheds."""
    cause: str
    """That of most of its energy: generation or transmission."""
    z: float = 0.0
    """The level of the load forecast."""


class EventList(Record):
    """The events of a run."""

    count: int
    """Of the areas and the pool, at every forecast level."""
    kept: int
    """How many of them events.csv lists: those that shed most energy."""
    worst: list[Event]
    """The pool's worst few, worst first. A day is listed once, at the level of the forecast at which it sheds most."""


class StoreUse(Record):
    """How much a store, hydro plant or demand response gives. A minimum flow and inflow are not counted."""

    calls: IndexEstimate
    """Runs of consecutive steps in which it gives."""
    hours: IndexEstimate
    """Their length together."""
    energy: IndexEstimate
    """What it gives to the grid, or the load that it drops."""


class VarianceReduction(Record):
    """What control variates did for a run."""

    is_used: bool
    """If false they could not help, and the estimates are plain."""
    gain: dict[str, float]
    """By index of the pool: the plain variance over the reduced one. One with no plain variance is left out."""
    plain: dict[str, IndexEstimate]
    """The pool's plain estimates from the same years."""


class WeatherYear(Record):
    """The indices that the system would have if every year had this weather."""

    name: str
    """Its label, or its number from 1."""
    weight: float
    """Its chance."""
    years: int
    """How many of the simulated years had it."""
    pool: dict[str, IndexEstimate]
    """By index."""
    areas: dict[str, dict[str, IndexEstimate]]
    """By area and index."""
    share_of_risk: dict[str, float]
    """By index: its weight times its value for the pool, over the pool's index."""


class AreaRisk(Record):
    """When an area loses load."""

    hlole_by_month_and_hour: list[list[float]]
    """Hours a year, for 12 months of 24 hours of the day."""
    eue_by_month_and_hour: list[list[float]]
    """MWh a year, likewise."""


class Risk(AreaRisk):
    """When the pool loses load."""

    areas: dict[str, AreaRisk] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The same for each area that lost any, by name."""
    congested_share: dict[str, float] | None = None
    """By cause: the share of its loss hours in which some tie binds. None where events were not kept."""
    hlole_by_week: list[IndexEstimate]
    """Hours in each of the 52 weeks."""


class AreaSummary(Record):
    """What an area holds."""

    peak_mw: float
    """Its highest load in any weather year."""
    installed_mw: float
    """The nameplates of its units and hydro plants."""
    storage_mw: float
    """The discharge power of its stores."""
    units: int
    """How many units stand in it."""
    reserve_pct: float | None
    """How far the installed capacity is above the peak. None with no load."""
    median_peak_mw: float | None = None
    """The 50/50 peak, which is the median of the weather years' peaks. None if the saved file does not say."""
    median_reserve_pct: float | None = None
    """How far the installed capacity is above that."""
    net_peak_reserve_pct: float | None = None
    """The reserve when load less wind and sun is highest: they count as they are then, and storage at its power."""
    weekly_peak_mw: list[float]
    """The highest load of each of the 52 weeks."""
    weekly_maintenance_mw: list[float]
    """The capacity on maintenance in each week."""
    weekly_effective_maintenance_mw: list[float]
    """The same, in effective capacity."""
    weekly_net_peak_mw: list[float] | None = None
    """The highest load less expected wind, sun and water, which maintenance levels. None if it has no maintenance."""


class KindSummary(Record):
    """All the resources of one kind."""

    count: int
    """How many there are."""
    installed_mw: float
    """Their nameplates."""
    energy_mwh: float | None
    """What its stores hold when full. None if it has none."""
    capacity_factor_pct: float | None
    """The mean output of its units that have a profile, over their nameplates. None if it has none."""


class TieSummary(Record):
    """A tie in its normal state."""

    from_area: str
    """Where forward flow starts."""
    to_area: str
    """Where forward flow ends."""
    forward_mw: float | None
    """Its highest forward limit. None is no limit."""
    reverse_mw: float | None
    """Its highest reverse limit."""
    binding_hours: tuple[float, float] = (0.0, 0.0)
    """Hours a year in which the forward and the reverse limit bind while load is lost."""
    loss_pct: float = 0.0
    """The share of the power sent that does not arrive."""


class FlowLimitSummary(Record):
    """A limit on the areas' net exports."""

    limit_mw: float | None
    """Its highest value. None is no limit."""
    binding_hours: float = 0.0
    """Hours a year in which it binds while load is lost."""


class Outage(Record):
    """A planned outage, as it was scheduled."""

    unit: str
    """The unit's name, or a store's after "store:"."""
    area: str
    """Where it stands."""
    capacity_mw: float
    """Its highest capacity."""
    first_week: int
    """Counted from 1."""
    last_week: int
    """The last week that it is out."""
    is_fixed: bool
    """Whether the study gave the date."""


class Overview(Record):
    """What a report needs to know of the study."""

    title: str
    """The study's."""
    steps: int
    """In a year."""
    weather_years: int
    """How many there are."""
    pool_peak_mw: float
    """The highest load of all areas together."""
    pool_median_peak_mw: float | None = None
    """The 50/50 peak of all areas together. None if the saved file does not say."""
    pool_net_peak_reserve_pct: float | None = None
    """The pool's reserve at its net peak, as for an area."""
    has_storage: bool = False
    """Whether it has stores, hydro plants or demand response."""
    has_durations: bool = False
    """Whether any outage lasts from step to step."""
    cluster_days: float = 7.0
    """The loss days that one stroke of bad luck may bring. 0 if nothing in the study is random."""
    settings: dict[str, Any]
    """The fields of `Settings`."""
    areas: dict[str, AreaSummary]
    """By name."""
    ties: dict[str, TieSummary]
    """By name."""
    flow_limits: dict[str, FlowLimitSummary] = Field(default_factory=dict)
    """By name."""
    fleet: dict[str, KindSummary] = Field(default_factory=dict)
    """By kind, largest first. Empty if the saved file does not say."""
    maintenance: list[Outage]
    """Every planned outage."""

    @property
    def period(self) -> Period:
        """The time that one simulated year stands for."""
        return Period(self.steps * self.settings["step_minutes"] / 60)

    @property
    def heading(self) -> str:
        """The first line of the title, with the target year if there is one."""
        first_line, year = self.title.partition("\n")[0], self.settings.get("target_year")
        return first_line if year is None else f"{first_line or 'The system'}, in {year}"

    def fleet_table(self) -> list[Sequence[Any]]:
        """The resources by kind, with headings. A column that no kind has is left out."""
        total_mw = sum(own.installed_mw for own in self.fleet.values()) or 1
        header = ("Kind", "Number", "Installed, MW", "Share", "Energy, MWh", "Capacity factor")
        rows = [
            (
                *(kind, own.count, round(own.installed_mw, 1), f"{own.installed_mw / total_mw:.1%}", own.energy_mwh),
                None if own.capacity_factor_pct is None else f"{own.capacity_factor_pct:.0f}%",
            )
            for kind, own in self.fleet.items()
        ]
        used = [at for at in range(len(header)) if any(row[at] is not None for row in rows)]
        return [[row[at] for at in used] for row in (header, *rows)]

    def readable_table(self) -> list[Sequence[Any]]:
        """What each area holds, and then the pool if there are several, with headings."""

        has_two_peaks = self.weather_years > 1 and self.pool_median_peak_mw is not None

        def row(name: str, areas: Collection[AreaSummary], own: tuple[float | None, ...]) -> Sequence[Any]:
            highest_mw, median_mw, at_net_peak = own
            peaks_mw = [highest_mw, median_mw] if has_two_peaks else [highest_mw]
            held = [sum(getattr(area, key) for area in areas) for key in ("units", "installed_mw", "storage_mw")]
            reserves = [*(reserve_pct(held[1], peak_mw or 0) for peak_mw in peaks_mw), at_net_peak]
            percents = ("no load" if not highest_mw else "" if pct is None else f"{pct:,.1f}%" for pct in reserves)
            return name, *peaks_mw, *held, *percents

        rows = [
            row(name, [area], (area.peak_mw, area.median_peak_mw, area.net_peak_reserve_pct))
            for name, area in self.areas.items()
        ]
        if len(rows) > 1:
            pool_name, _ = with_pool(dict.fromkeys(self.areas), None)[-1]
            of_pool = self.pool_peak_mw, self.pool_median_peak_mw, self.pool_net_peak_reserve_pct
            rows.append(row(pool_name, self.areas.values(), of_pool))
        peaks = ("Highest peak, MW", "50/50 peak, MW") if has_two_peaks else ("Peak, MW",)
        reserves = ("Reserve at the highest", "At the 50/50 peak") if has_two_peaks else ("Reserve",)
        return [("Area", *peaks, "Units", "Capacity, MW", "Storage, MW", *reserves, "At the net peak"), *rows]


class RunRecord(Record):
    """The content of results.json."""

    format_version: int = FORMAT_VERSION
    """Of the saved file."""
    version: str
    """The release of gpu-narp that made the run."""
    backend: str
    """Where the years ran: cuda if a GPU simulated any of them, and otherwise cpu."""
    engine: str | None = None
    """What ran them: cuda, compiled or numpy, or several joined by a plus. None if the saved file does not say."""
    years_by_engine: dict[str, int] = {}  # noqa: RUF012
    """How many years each of those simulated. Empty if the saved file does not say."""
    seed: int
    """Of the random numbers."""
    years: int
    """How many were simulated."""
    converged: bool
    """Whether they meet the study's rule for stopping."""
    fingerprint: str
    """A hash of all in the study that affects a year."""
    command: str | None = None
    """The command that repeats the run, if one started it."""
    hours: HourCounts
    """How many steps got how far."""
    audit: Audit | None = None
    """What cvxpy found of a sample of the hours. None without an audit."""
    pool: PlaceIndices
    """The indices of all areas together."""
    areas: dict[str, PlaceIndices]
    """The indices of each area, by name."""
    verdict: Verdict | None = None
    """Whether the criterion is met. None unless the study spans whole years."""
    criteria: list[CriterionVerdict] = []  # noqa: RUF012 (pydantic copies defaults)
    """The same for each of the study's further criteria, and those of its seasons."""
    events: EventList | None = None
    """None in a run of daily peaks, or one that was begun by a release that did not keep them."""
    stores: dict[str, StoreUse] = {}  # noqa: RUF012
    """What each store gave, by name."""
    hydro_plants: dict[str, StoreUse] = {}  # noqa: RUF012
    """The same for hydro plants."""
    demand_response: dict[str, StoreUse] = {}  # noqa: RUF012
    """The same for demand response."""
    variance_reduction: VarianceReduction | None = None
    """If the study asks for it."""
    weather_years: list[WeatherYear] | None = None
    """Each weather year that was simulated, if the study has several."""
    convergence: ConvergenceRecord
    """How near the run is to its rule for stopping."""
    risk: Risk
    """When the pool loses load."""
    study: Overview
    """A summary of the input."""
    annual: dict[str, list[list[float]]] | None = None
    """With `each_year`, by index: a row for each year, of the areas and then the pool."""
    solved_hours: list[dict[str, Any]] | None = None
    """With `log_solved_hours`: the states, flows and shed of hours that lose load."""

    def places(self) -> list[tuple[str, PlaceIndices]]:
        """The name and indices of each area, and then of the pool."""
        return with_pool(self.areas, self.pool)

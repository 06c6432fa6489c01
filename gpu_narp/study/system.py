"""A whole study, and the checks that involve more than one of its parts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from gpu_narp.errors import MAX_PROBLEMS_NOTED, MAX_PROBLEMS_SHOWN, InputError, refusal, suggest
from gpu_narp.indices import HOURS_PER_YEAR, Period
from gpu_narp.model.arrays import ceil_div
from gpu_narp.study import limits
from gpu_narp.study.described import declarations
from gpu_narp.study.fields import MAX_FACTOR, Array, fold, invalid
from gpu_narp.study.grid import GROWTH, Area, Contract, Tie, TieDerating
from gpu_narp.study.hydro import HydroPlant
from gpu_narp.study.joint_limits import FlowLimit, Interface, Term
from gpu_narp.study.labelled import LabelledSeries
from gpu_narp.study.outages import DATES, CommonCause
from gpu_narp.study.part import Part, digest
from gpu_narp.study.resources import DemandResponse, Store, Unit
from gpu_narp.study.settings import SECONDS_PER_DAY, Convergence, Criteria, Reporting, Settings
from gpu_narp.study.shared_series import ScaledSeries
from gpu_narp.study.weather import BUILT_IN_PERCENT, CurvePoint, curve_key, curves_of

if TYPE_CHECKING:
    import pandas as pd

TABLES: dict[str, type[Part]] = {
    "areas": Area,
    "units": Unit,
    "ties": Tie,
    "contracts": Contract,
    "deratings": TieDerating,
    "interfaces": Interface,
    "flow_limits": FlowLimit,
    "stores": Store,
    "demand_response": DemandResponse,
    "hydro_plants": HydroPlant,
    "common_causes": CommonCause,
    "outage_curves": CurvePoint,
}
ENERGY_LIMITED_TABLES = ("stores", "hydro_plants", "demand_response")
RESOURCE_TABLES = ("units", *ENERGY_LIMITED_TABLES, "ties")
MAX_ROWS_OF = {"areas": limits.MAX_AREAS, "units": limits.MAX_UNITS, "ties": limits.MAX_TIES}
# For each table, the fields that hold names, with the table that defines those.
REFERS_TO = {
    table: {
        name: field.kind.refers_to for name, field in declarations(part).items() if field.kind and field.kind.refers_to
    }
    for table, part in TABLES.items()
}


@dataclass(frozen=True)
class Flaw:
    """A fault in one field of one part. A reader turns the place into a file and a row."""

    table: str
    index: int
    field: str
    cause: str
    remedy: str


class Study(Part):
    """A system and its settings. All its series have the same length.

    >>> study = Study(
    ...     areas=[Area(name="Island", load_mw=[80, 120, 100])],
    ...     units=[Unit(name="Diesel", area="Island", capacity_mw=150, forced_outage_rate=0.1)],
    ... )
    >>> study.with_load(scale=1.5).areas[0].peak_mw
    180.0
    """

    areas: tuple[Area, ...]
    """The places with load. There is at least one."""
    units: tuple[Unit, ...] = ()
    """The generating units."""
    ties: tuple[Tie, ...] = ()
    """The links between areas."""
    contracts: tuple[Contract, ...] = ()
    """Firm transfers between areas."""
    deratings: tuple[TieDerating, ...] = ()
    """Rules that lower a tie's limits while some units are out."""
    interfaces: tuple[Interface, ...] = ()
    """Limits on groups of ties."""
    flow_limits: tuple[FlowLimit, ...] = ()
    """Limits on weighted sums of the areas' net exports."""
    stores: tuple[Store, ...] = ()
    """Batteries, pumped plants and reservoirs."""
    demand_response: tuple[DemandResponse, ...] = ()
    """Load that can be dropped or put off."""
    hydro_plants: tuple[HydroPlant, ...] = ()
    """Turbines with so much energy for each month."""
    common_causes: tuple[CommonCause, ...] = ()
    """Events that derate several units or ties at once."""
    outage_curves: tuple[CurvePoint, ...] = ()
    """The points of the study's own curves of outage rate against temperature."""
    settings: Settings = Settings()
    """How it is simulated."""
    title: str = ""
    """The heading of reports. Further lines are a subtitle."""

    def parts(self) -> Iterator[tuple[str, int, Any]]:
        """Each area, unit, tie and so on: the name of its table, its position there, and the part."""
        for table in TABLES:
            for index, part in enumerate(getattr(self, table)):
                yield table, index, part

    def stored_series(self) -> Iterator[tuple[str, int, str, Array | ScaledSeries]]:
        """As `series`, but with no profile multiplied out."""
        for table, index, part in self.parts():
            for field, value in part.__dict__.items():
                if value is not None and isinstance(value, (np.ndarray, ScaledSeries)):
                    yield table, index, field, value

    def series(self) -> Iterator[tuple[str, int, str, Array]]:
        """Each time series: the table and position of its part, its field, and its values."""
        for table, index, field, _ in self.stored_series():
            yield table, index, field, getattr(getattr(self, table)[index], field)

    @property
    def shape(self) -> tuple[int, int]:
        """Weather years and steps. A study of constants has one year of 8,760 hours."""
        shapes = [(1, *value.shape)[-2:] for *_, value in self.stored_series()]
        if not shapes:
            return 1, max(1, HOURS_PER_YEAR * 3600 // self.settings.step_seconds)
        return max(shape[0] for shape in shapes), shapes[0][1]

    @property
    def energy_limited(self) -> tuple[Store | HydroPlant | DemandResponse, ...]:
        """The resources that carry something from one step to the next."""
        return tuple(part for table in ENERGY_LIMITED_TABLES for part in getattr(self, table))

    @property
    def period(self) -> Period:
        """The time that one simulated year stands for."""
        return Period(self.shape[1] * self.settings.step_minutes / 60)

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides a simulated year, apart from the seed."""
        bins = Reporting(eue_histogram_max_mwh=self.settings.reporting.eue_histogram_max_mwh)
        own = self.settings.criteria
        sizes = Criteria.model_construct(long_event_hours=own.long_event_hours, deep_event_mw=own.deep_event_mw)
        ignored = {"seed": 1, "weather_names": None, "convergence": Convergence(), "reduce_variance": False}
        labels = ("kind", "nameplate_mw", "peak_basis", *DATES, *GROWTH, "base_year", "target_year")
        months = tuple(tuple(sorted(season.months)) for season in self.settings.seasons)
        settings = self.settings.model_copy(update=ignored | {"reporting": bins, "criteria": sizes, "seasons": months})
        return digest(self.model_copy(update={"settings": settings, "title": ""}), without=labels).hex()[:32]

    def with_settings(self, **changes: Any) -> Self:
        """A copy with some fields of `Settings` changed. Raises InputError if they are not valid."""
        return self.replace(settings=self.settings.replace(**changes))

    def with_load(self, scale: float = 1.0, add_mw: float = 0.0, area: str | None = None) -> Self:
        """A copy whose load, in one area or in each, is multiplied by `scale` and then raised by `add_mw`.

        A negative `add_mw` takes no load below zero. Raises InputError if there is no such area.
        """
        if area is not None:
            name_of = {fold(each.name): each.name for each in self.areas}
            if fold(str(area)) not in name_of:
                raise refusal(f"unknown area '{area}'", suggest(str(area), name_of.values()), field="area")
            area = name_of[fold(str(area))]
        return self.replace(
            areas=[
                each.replace(
                    load_mw=np.maximum(each.load_mw * scale + add_mw, np.minimum(each.load_mw * abs(scale), 0))
                )
                if area in (None, each.name)
                else each
                for each in self.areas
            ]
        )

    def to_frames(self) -> dict[str, "pd.DataFrame"]:
        """Its native tables as pandas frames, by name, with its `settings`. `load_study` takes such a dictionary."""
        from gpu_narp.formats.native.writer import frames_of

        return frames_of(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{table}={len(getattr(self, table))}" for table in TABLES if getattr(self, table))
        first_line = self.title.partition("\n")[0]
        return f"<Study {first_line!r}: {counts}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _use_labels(self) -> Self:
        if any(isinstance(values, LabelledSeries) for *_, values in self.stored_series()):
            from gpu_narp.formats.series.from_pandas import on_one_time_axis

            try:
                self.__dict__.update(on_one_time_axis(self))
            except InputError as error:
                raise invalid("the series do not share a time axis", f"\n{error}") from None
        return self

    @model_validator(mode="after")
    def _check_study(self) -> Self:
        flaws = find_flaws(self, {})
        if flaws:
            lines = [
                f"{flaw.table}[{flaw.index}].{flaw.field}: {flaw.cause}. {flaw.remedy}"
                for flaw in flaws[:MAX_PROBLEMS_SHOWN]
            ]
            raise invalid(f"the study has {len(flaws)} problem(s)", "\n" + "\n".join(lines))
        return self


def find_flaws(study: Study, also_named: Mapping[str, list[str]]) -> list[Flaw]:
    """Every cross-check. `also_named` holds the names of parts that were refused already, to avoid echoes."""
    names = {
        table: dict.fromkeys([part.name for part in getattr(study, table)] + also_named.get(table, []))
        for table in ("areas", "units", "ties")
    }
    lengths = list(_lengths(study))
    checks = [_sizes(study, names), _duplicates(study), _references(study, names), lengths, _modes(study)]
    checks += [_curves(study), () if lengths else _water(study)]
    return list(islice((flaw for check in checks for flaw in check), MAX_PROBLEMS_NOTED + 1))


def _sizes(study: Study, names: Mapping[str, Mapping[str, None]]) -> Iterator[Flaw]:
    if not names["areas"]:
        yield Flaw("areas", 0, "name", "there is no area", "Define at least one")
    for table, most in MAX_ROWS_OF.items():
        if len(names[table]) > most:
            yield Flaw(table, most, "name", f"there are more than the limit of {most:,} {table}", "Aggregate some")
    weather_years, steps = study.shape
    most_steps = min(limits.MAX_STEPS, limits.MAX_AREA_STEPS // max(len(study.areas), 1))
    if weather_years * steps > most_steps:
        found = f"there are {weather_years:,} weather year(s) of {steps:,} steps"
        limit = f"the limit for {len(study.areas):,} area(s) is {most_steps:,} steps in all"
        fitting = f"at most {most_steps // steps:,} weather year(s)" if steps <= most_steps else "a shorter period"
        yield Flaw("areas", 0, "load_mw", f"{found}, but {limit}", f"Use {fitting}, longer steps or fewer areas")


def _duplicates(study: Study) -> Iterator[Flaw]:
    seen = set()
    for table, index, part in study.parts():
        if "name" in part.__dict__:
            key = ("units" if table == "hydro_plants" else table, fold(part.name))  # a minimum flow is a unit
            if key in seen:
                yield Flaw(table, index, "name", f"'{part.name}' is a duplicate name", "Give each its own name")
            seen.add(key)


def _references(study: Study, names: Mapping[str, Mapping[str, None]]) -> Iterator[Flaw]:
    def unknown(table: str, index: int, field: str, value: Any, target: str) -> Iterator[Flaw]:
        for name in [value] if isinstance(value, str) else value or ():
            if name not in names[target]:
                yield Flaw(table, index, field, f"unknown {target[:-1]} '{name}'", suggest(name, names[target]))

    for table, index, part in study.parts():
        for field, target in REFERS_TO[table].items():
            value = getattr(part, field)
            if isinstance(part, Interface):
                terms = [Term.of(name, names[target]) for name in value]
                value = [term.name for term in terms]
                if not all(term.has_usable_weight for term in terms):
                    yield Flaw(table, index, field, f"a weight is above {MAX_FACTOR:,}", "Scale the weights and limits")
                if len(set(value)) < len(value):
                    yield Flaw(table, index, field, "a tie is named twice", "Name each once")
            yield from unknown(table, index, field, value, target)
    yield from unknown("settings", 0, "convergence.area", study.settings.convergence.area, "areas")
    for group in study.settings.coordination.apart if study.settings.coordination else ():
        yield from unknown("settings", 0, "coordination.apart", group, "units")


def _lengths(study: Study) -> Iterator[Flaw]:
    weather_years, steps = study.shape
    for table, index, field, value in study.stored_series():
        if value.shape not in ((steps,), (weather_years, steps)):
            cause = f"the series has shape {value.shape}, but the study has {weather_years} x {steps:,} steps"
            yield Flaw(table, index, field, cause, "Give every series the same length")
    weights = study.settings.weather_weights
    if weights is not None and len(weights) != weather_years:
        cause = f"there are {len(weights)} weights for {weather_years} weather year(s)"
        yield Flaw("settings", 0, "weather_weights", cause, "Give one for each")
    days = max(ceil_div(steps * study.settings.step_seconds, SECONDS_PER_DAY), 365)
    for index, contract in enumerate(study.contracts):
        for field in ("first_day", "last_day"):
            if (day := getattr(contract, field) or 0) > days:
                yield Flaw("contracts", index, field, f"day {day} is after the year's end", f"Give 1 to {days}")


def _modes(study: Study) -> Iterator[Flaw]:
    if study.settings.peak_hours_only and study.settings.reporting.criterion_index == "loss_days":
        yield Flaw("settings", 0, "reporting.criterion_index", "loss days need every hour", "Turn off peak_hours_only")
    if study.settings.peak_hours_only and study.settings.criteria != Criteria():
        yield Flaw("settings", 0, "criteria", "these criteria need every hour", "Turn off peak_hours_only")
    if study.settings.peak_hours_only and any(season.hlole_hours for season in study.settings.seasons):
        yield Flaw("settings", 0, "seasons", "a limit on HLOLE needs every hour", "Turn off peak_hours_only")
    if study.settings.peak_hours_only and study.energy_limited:
        yield Flaw("settings", 0, "peak_hours_only", "storage needs every hour", "Turn this off, or remove the stores")
    for index, response in enumerate(study.demand_response):
        if 60 * (response.hours_per_call or np.inf) < study.settings.step_minutes - 1e-9:
            cause = f"a call would be shorter than a step of {study.settings.step_minutes} minutes"
            yield Flaw("demand_response", index, "hours_per_call", cause, "Allow at least one step")


def _curves(study: Study) -> Iterator[Flaw]:
    seen = set()
    for index, point in enumerate(study.outage_curves):
        if (key := (curve_key(point.curve), point.temperature_c)) in seen:
            cause = f"curve '{point.curve}' has two points at {point.temperature_c:g} °C"
            yield Flaw("outage_curves", index, "temperature_c", cause, "Keep one of them")
        seen.add(key)
    curves = curves_of(study.outage_curves)
    has_no_temperature = {area.name for area in study.areas if area.temperature_c is None}
    for index, unit in enumerate(study.units):
        if unit.outage_curve is None:
            continue
        if (curve := curves.get(curve_key(unit.outage_curve))) is None:
            known = [*(point.curve for point in study.outage_curves), *BUILT_IN_PERCENT]
            cause = f"unknown outage curve '{unit.outage_curve}'"
            yield Flaw("units", index, "outage_curve", cause, suggest(unit.outage_curve, known))
        elif unit.area in has_no_temperature:
            cause = f"area '{unit.area}' has no temperature for the curve to go by"
            yield Flaw("units", index, "outage_curve", cause, "Give the area a temperature_c")
        elif unit.derated_rate + curve.rate.max() > 1 + 1e-12:
            cause = "the derated rate and the curve's highest rate add up to more than 1"
            yield Flaw("units", index, "derated_rate", cause, "Lower one of them")


def _water(study: Study) -> Iterator[Flaw]:
    shape = study.shape if study.hydro_plants else (0, 0)
    for index, plant in enumerate(study.hydro_plants):
        water = plant.water(study.settings, shape)
        lacking_mwh = (water.minimum_flow_mwh - water.whole_mwh * np.maximum(water.periods.share, 1)).max(axis=0)
        if np.any(plant.spare_mw < 0):
            yield Flaw("hydro_plants", index, "minimum_mw", "it is above turbine_mw", "Lower the minimum flow")
        elif lacking_mwh.max() > 1e-6:
            start = study.settings.moments(shape[1])[water.periods.first_step[lacking_mwh.argmax()]].item()
            period = plant.budget_period
            when = f"{start:%B}" if period == "month" else f"the {period} from {start.day} {start:%B}"
            cause = f"in {when} the minimum flow needs {lacking_mwh.max():,.6g} MWh more than the {period} has"
            yield Flaw("hydro_plants", index, "minimum_mw", cause, f"Lower it, or give the {period} more energy")

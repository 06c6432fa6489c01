"""A study as it will be in a target year: the resources in service then, and the load of that year."""

from typing import Any

import numpy as np

from gpu_narp.errors import listed, refusal
from gpu_narp.study.fields import FIRST_YEAR, LAST_YEAR
from gpu_narp.study.grid import GROWTH, Area, median_peak_mw
from gpu_narp.study.limits import MAX_MW
from gpu_narp.study.outages import DATES
from gpu_narp.study.removal import removed
from gpu_narp.study.settings import Settings
from gpu_narp.study.system import RESOURCE_TABLES, Study


def _dated(study: Study) -> list[Any]:
    resources = (part for table in RESOURCE_TABLES for part in getattr(study, table))
    return [part for part in resources if part.in_service_year or part.retirement_year]


def _growing(study: Study) -> list[Area]:
    return [area for area in study.areas if area.load_growth_pct or area.peaks_by_year]


def has_dates(study: Study) -> bool:
    """Whether one target year can differ from another."""
    return bool(_dated(study) or _growing(study))


def notice_of_dates(study: Study) -> str:
    """What it means that a study with dates is taken as it stands."""
    effects = []
    if dated := [part.name for part in _dated(study)]:
        effects.append(f"every resource counts, whatever its in_service_year or retirement_year ({listed(dated, 3)})")
    if _growing(study):
        effects.append("the load does not grow")
    return f"The study has dates but no target year, so {', and '.join(effects)}. Give --target-year."


def undated(study: Study) -> Study:
    """The same resources and load in every year."""
    resources = {
        table: tuple(part.model_copy(update=dict.fromkeys(DATES)) for part in getattr(study, table))
        for table in RESOURCE_TABLES
    }
    areas = tuple(area.model_copy(update=dict.fromkeys(GROWTH)) for area in study.areas)
    return study.model_copy(update={"areas": areas, **resources})


def _growth(area: Area, years: int) -> float:
    with np.errstate(over="ignore"):
        return float(np.float64(1 + (area.load_growth_pct or 0) / 100) ** years)


def _factor_from_peaks(area: Area, settings: Settings, year: int) -> float:
    """Peaks lie on straight lines between the years that are given, and follow the growth beyond them."""
    is_median = settings.peak_basis == "median"
    own_mw = median_peak_mw(area.load_mw, settings.weather_weights) if is_median else area.peak_mw
    peaks = ({settings.base_year: own_mw} if settings.base_year else {}) | (area.peaks_by_year or {})
    years = sorted(peaks)
    nearest = min(max(year, years[0]), years[-1])
    if nearest != year and area.load_growth_pct is None:
        cause = f"the peaks of area '{area.name}' run from {years[0]} to {years[-1]}, so {year} has none"
        raise refusal(cause, "Add that year, or give the area a load_growth_pct", field="peaks_by_year")
    peak_mw = float(np.interp(nearest, years, [peaks[each] for each in years])) * _growth(area, year - nearest)
    if peak_mw and not own_mw:
        cause = f"area '{area.name}' has no load to scale to {peak_mw:,.6g} MW"
        raise refusal(cause, "Give it a load, whose shape is then kept", field="peaks_by_year")
    return peak_mw / own_mw if own_mw else 1.0


def _grown(area: Area, settings: Settings, year: int) -> Area:
    if area.peaks_by_year:
        factor = _factor_from_peaks(area, settings, year)
    elif not area.load_growth_pct:
        return area
    elif settings.base_year is None:
        cause = f"area '{area.name}' has a load_growth_pct, but the study does not say which year its load is for"
        raise refusal(cause, "Set base_year in study.toml", field="base_year")
    else:
        factor = _growth(area, year - settings.base_year)
    if not factor * float(np.max(np.abs(area.load_mw))) <= MAX_MW:
        cause = f"by {year} the load of area '{area.name}' would pass {MAX_MW:,.0f} MW"
        raise refusal(cause, "Check the year and the growth", field="load_growth_pct")
    return area if factor == 1 else area.replace(load_mw=area.load_mw * factor)


def check_year(year: Any, field: str) -> None:
    """Raises InputError unless an option is a year."""
    if not (hasattr(year, "__index__") and FIRST_YEAR <= year <= LAST_YEAR):
        raise refusal(f"{year} is not a year", "Give it in full, such as 2030", field=field)


def in_year(study: Study, year: int) -> Study:
    """The study of one target year, which has no dates of its own. Raises InputError if its load is not known."""
    check_year(year, "target_year")
    year = int(year)
    fleet = removed(study, [part for part in _dated(study) if not part.is_in_service(year)])
    areas = [_grown(area, study.settings, year) for area in fleet.areas]
    settings = fleet.settings.replace(target_year=year, base_year=year if _growing(study) else study.settings.base_year)
    return undated(fleet.replace(areas=areas, settings=settings))

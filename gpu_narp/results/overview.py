"""A summary of a study: what its areas hold, and when their units are on maintenance."""

import numpy as np

from gpu_narp.model.constants import UNLIMITED_KW
from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.maintenance import Schedule, effective_capacities, units_by_area, weeks_out
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.results.records import AreaSummary, Outage, Overview, TieSummary
from gpu_narp.study import Area, Study, Tie, Unit
from gpu_narp.study.fields import WEEKS, Array


def reserve_pct(installed_mw: float, peak_mw: float) -> float | None:
    """How far capacity is above the peak. None with no load."""
    return 100 * (installed_mw / peak_mw - 1) if peak_mw else None


def pool_peak_mw(study: Study) -> float:
    """The highest load of all areas together."""
    return float(np.max(sum(area.load_mw for area in study.areas)))


def _area(study: Study, area: Area, units: list[Unit], calendar: Calendar, schedule: Schedule) -> AreaSummary:
    effective = effective_capacities(units)
    planned = [(unit, weeks_out(schedule[unit.name])) for unit in units if unit.name in schedule]
    installed = sum(unit.installed_mw for unit in units)
    return AreaSummary(
        peak_mw=area.peak_mw,
        installed_mw=installed,
        storage_mw=sum(float(np.max(store.discharge_mw)) for store in study.stores if store.area == area.name),
        units=len(units),
        reserve_pct=reserve_pct(installed, area.peak_mw),
        weekly_peak_mw=calendar.weekly_peaks(area.load_mw).round(3).tolist(),
        weekly_maintenance_mw=sum((unit.installed_mw * out for unit, out in planned), np.zeros(WEEKS))
        .round(3)
        .tolist(),
        weekly_effective_maintenance_mw=sum((effective[unit.name] * out for unit, out in planned), np.zeros(WEEKS))
        .round(3)
        .tolist(),
    )


def _tie(tie: Tie, binding_hours: Array) -> TieSummary:
    forward, reverse = (None if kw >= UNLIMITED_KW else float(kw) / 1000 for kw in limits_kw(tie_states(tie)[0]))
    return TieSummary(
        from_area=tie.from_area,
        to_area=tie.to_area,
        forward_mw=forward,
        reverse_mw=reverse,
        binding_hours=tuple(binding_hours.tolist()),
    )


def overview(study: Study, schedule: Schedule, binding_hours: Array | None = None) -> Overview:
    """The summary. `binding_hours` is [tie, direction], if there has been a run."""
    calendar, units = Calendar.of(study), units_by_area(study)
    binding = np.zeros((len(study.ties), 2)) if binding_hours is None else binding_hours
    return Overview(
        title=study.title,
        steps=calendar.steps,
        weather_years=calendar.weather_years,
        pool_peak_mw=pool_peak_mw(study),
        settings=study.settings.model_dump(mode="json"),
        areas={area.name: _area(study, area, units[area.name], calendar, schedule) for area in study.areas},
        ties={tie.name: _tie(tie, hours) for tie, hours in zip(study.ties, binding, strict=True)},
        maintenance=[
            Outage(
                unit=unit.name,
                area=unit.area,
                capacity_mw=unit.installed_mw,
                first_week=spell.start + 1,
                last_week=spell.start + spell.weeks,
                is_fixed=spell.is_fixed,
            )
            for unit in study.units
            for spell in sorted(schedule.get(unit.name, ()))
        ],
    )

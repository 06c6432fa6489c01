"""The weekly risk that a group of areas lacks more than its ties can bring in, against the capacity on maintenance."""

from typing import NamedTuple

import numpy as np

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.prepare.capacity_tables import Block, convolve_on_grid
from gpu_narp.prepare.expected_output import expected_water_mw
from gpu_narp.prepare.maintenance.by_area import installed_blocks
from gpu_narp.prepare.network import limits_kw, tie_states
from gpu_narp.prepare.sources import rating_kw
from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS, Array

GRID_POINTS = 4000
CURVE_POINTS = 64


class RiskCurve(NamedTuple):
    """The weekly risk of a group of areas, against the capacity that it has on maintenance."""

    log_risk: Array  # [EUE or HLOLE, point, week]
    spacing_mw: float  # of effective capacity on maintenance, from point to point
    slope_mw: float | None  # over which the year's EUE grows by a factor of e


def _imports(study: Study, areas: set[str], enough_kw: int) -> list[Block]:
    """The group's ties as units. A tie's reduced states are merged into one."""
    blocks = []
    for tie in study.ties:
        if (tie.from_area in areas) != (tie.to_area in areas):
            closed = [state for state in tie_states(tie) if not state.is_open]
            sizes = [min(int(limits_kw(state)[tie.from_area in areas]), enough_kw) for state in closed]
            chances = [state.probability for state in closed]
            if closed:
                reduced = sum(chances[1:])
                mean = round(np.dot(sizes[1:], chances[1:]) / (reduced or 1))
                blocks.append(Block(sizes[0], min(mean, sizes[0]), max(0.0, 1 - sum(chances)), reduced))
    return blocks


def risk_curve(study: Study, calendar: Calendar, areas: set[str]) -> RiskCurve:
    """The curve of some areas together, by convolution."""
    units = [unit for unit in study.units if unit.area in areas]
    load = sum(calendar.spread(area.load_mw) for area in study.areas if area.name in areas) * 1000.0
    load = load - 1000 * expected_water_mw(study, areas, calendar)
    for unit in units:
        if unit.seasonal_capacity_mw or unit.has_capacity_series:
            lacking = unit.highest_mw * 1000 - rating_kw(unit, calendar, {})
            load = load + lacking * (1 - np.mean(unit.unavailability))
    max_out_mw = max(sum(unit.highest_mw for unit in units if unit.maintenance), 1)
    blocks = installed_blocks(units) + _imports(study, areas, int(np.max(load, initial=0) + max_out_mw * 1000))
    grid = max(sum(block.rating_kw for block in blocks) / GRID_POINTS, 1)
    short = np.cumsum(convolve_on_grid(blocks, grid))
    points, spacing_mw = np.arange(len(short)) * grid, max_out_mw / (CURVE_POINTS - 1)
    demand = load + np.arange(CURVE_POINTS)[:, None] * spacing_mw * 1000
    chance = np.interp(demand, points, short)
    shed = (np.interp(demand, points, np.cumsum(short) * grid) + np.maximum(demand - points[-1], 0)) / 1000
    week, hours = calendar.spread(calendar.week), calendar.step_hours / calendar.weather_years
    weekly = np.array([[np.bincount(week, row * hours, WEEKS) for row in rows] for rows in (shed, chance)]) + 1e-30
    growth = float(np.log(weekly[0, 1].sum() / weekly[0, 0].sum()))
    return RiskCurve(np.log(weekly), spacing_mw, spacing_mw / growth if growth > 1e-9 else None)

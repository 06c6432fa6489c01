"""A study as matplotlib figures, before any run."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from gpu_narp.prepare.calendar import Calendar
from gpu_narp.reports.drawing import BLUE, GREY, panels, shortened
from gpu_narp.reports.network_figure import draw_network
from gpu_narp.study import Study

MAX_POINTS = 400


def network(study: Study, area: str | None) -> Figure:
    """The areas, shaded by their peak load, and the ties."""
    ties = [(tie.from_area, tie.to_area, 0.0) for tie in study.ties]
    return draw_network({each.name: each.peak_mw for each in study.areas}, ties, "Peak load, MW")


def load(study: Study, area: str | None) -> Figure:
    """The range of each day's load over all weather years, and how long each load is exceeded."""
    calendar = Calendar.of(study)
    total = sum(calendar.spread(each.load_mw) for each in study.areas if area in (None, each.name))
    by_weather = np.reshape(total, (-1, calendar.steps))
    starts = np.arange(0, calendar.steps, calendar.steps_per_day if calendar.steps > MAX_POINTS else 1)
    low, high = np.minimum.reduceat(by_weather.min(axis=0), starts), np.maximum.reduceat(by_weather.max(axis=0), starts)
    figure, (through, duration) = panels(2.7, 2, sharey=True, width_ratios=(2, 1))
    edges = np.append(starts, calendar.steps) * calendar.step_hours / 24
    through.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.35)
    through.stairs(high, edges, baseline=None, color=BLUE)
    through.set(title=f"Load of {shortened(area or 'the pool')}, MW", xlabel="Day", xlim=(0, edges[-1]))
    shares = np.linspace(0, 1, MAX_POINTS)
    duration.plot(100 * shares, np.quantile(by_weather, 1 - shares), color=GREY)
    duration.set(title="Load duration", xlabel="% of the time", xlim=(0, 100), ylim=(min(low.min(), 0), None))
    return figure


FIGURES_OF_STUDIES: dict[str, Callable[[Study, str | None], Figure]] = {"network": network, "load": load}

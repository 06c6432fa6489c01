"""Results as matplotlib figures."""

import calendar
from collections.abc import Callable, Mapping
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpu_narp.analyses.common.answer import Answer
from gpu_narp.analyses.common.variants import named
from gpu_narp.errors import refusal, suggest
from gpu_narp.indices import INDICES
from gpu_narp.reports import drawing
from gpu_narp.reports.answer_figures import FIGURES_OF_ANSWERS
from gpu_narp.reports.network_figure import network
from gpu_narp.reports.study_figures import FIGURES_OF_STUDIES
from gpu_narp.results import Results, load_results
from gpu_narp.results.estimate import Z_95
from gpu_narp.results.places import Histogram
from gpu_narp.results.readable import headline_indices, riskiest_first
from gpu_narp.results.records import AreaRisk, Overview
from gpu_narp.results.tables import bin_starts
from gpu_narp.study import Study
from gpu_narp.study.fields import WEEKS

MAX_UNITS_NAMED = 45
MAX_WEEKLY_PANELS = 6
MAX_WEATHER_YEARS_NAMED = 20
MAX_AREAS_CHARTED = 60
FOR_ONE_AREA = ("distributions", "risk", "load")
NO_RISK = AreaRisk(hlole_by_month_and_hour=[[0] * 24] * 12, eue_by_month_and_hour=[[0] * 24] * 12)


def areas(results: Results, area: str | None) -> Figure:
    """The headline indices of the riskiest areas, by cause."""
    shown = [index for index in headline_indices(results) if index.has_causes]
    places = riskiest_first(results)[: drawing.MAX_AREAS_DRAWN]
    figure, row = drawing.panels(1.2 + len(places) * (0.28 if len(places) < 8 else 0.17), len(shown), sharey=True)
    for axes, index in zip(row, shown, strict=True):
        total = np.zeros(len(places))
        for cause, colour in (("generation", drawing.BLUE), ("transmission", drawing.ORANGE)):
            part = [place.by_cause[cause][index.name].mean for _, place in places]
            axes.barh(range(len(places)), part, 0.7, left=total, color=colour, label=cause.capitalize())
            total += part
        errors = np.abs(np.transpose([place[index.name].interval for _, place in places]) - total)
        axes.errorbar(total, range(len(places)), xerr=errors, fmt="none", ecolor="#222", linewidth=0.8)
        axes.set(title=results.study.period.heading(index.name), xlim=(0, (total + errors[1]).max() * 1.05 or 1))
        axes.locator_params(axis="x", nbins=5)
        drawing.say_if_empty(axes, not total.any())
    drawing.label_rows(row[0], [name for name, _ in places])
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def convergence(results: Results, area: str | None) -> Figure:
    """The running estimate, and its error against the target."""
    rule = results.convergence
    trace = np.array(rule.trace)
    years, mean, error = trace[trace[:, 0] >= min(10, results.years / 4)].T
    figure, (left, right) = drawing.panels(2.7, 2)
    left.fill_between(
        years, np.maximum(mean - Z_95 * error, 0), mean + Z_95 * error, color=drawing.BLUE, alpha=0.2, linewidth=0
    )
    left.plot(years, mean, color=drawing.BLUE)
    index, place = INDICES[rule.index], drawing.shortened(rule.area or "the pool")
    left.set(title=f"{index.label} of {place}, {results.study.period.unit(index.name)}, with 95% interval")
    right.plot(years[mean > 0], 100 * error[mean > 0] / mean[mean > 0], color=drawing.BLUE)
    right.axhline(100 * rule.tolerance, color=drawing.RED, linestyle="--", linewidth=1, label="Target")
    right.set(title="Standard error, % of the mean")
    right.legend()
    for axes in (left, right):
        axes.set(xscale="log", xlabel="Years simulated", xlim=(years[0], max(years[-1], 2 * years[0])))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        axes.set_ylim(0, None if mean.any() else 1 if axes is left else 400 * rule.tolerance)
        drawing.say_if_empty(axes, not mean.any())
    return figure


def _histogram_of(results: Results, area: str | None, index: str) -> Histogram:
    """Results that were saved without fitted bins have NARP's, the first of which has the years with none too."""
    place = results.place(area)
    if index in place.histograms:
        return place.histograms[index]
    return Histogram(
        none=0, bin_width=bin_starts(results, index)[1], shares=place.distributions[index], is_last_open=True
    )


def distributions(results: Results, area: str | None) -> Figure:
    """The share of years with each outcome."""
    shown = [index for index in headline_indices(results) if index.name in results.pool.distributions]
    figure, row = drawing.panels(2.5, len(shown))
    for axes, index in zip(row, shown, strict=True):
        own, title = _histogram_of(results, area, index.name), results.study.period.heading(index.name)
        count, width = len(own.shares), own.bin_width
        colours = [drawing.BLUE] * (count - 1) + [drawing.ORANGE if own.is_last_open else drawing.BLUE]
        is_one_value = index.name != "eue" and width == 1  # so the bar stands on its count
        axes.bar(
            range(count), 100 * np.array(own.shares), 0.9, align="center" if is_one_value else "edge", color=colours
        )
        named = range(0, count + (not own.is_last_open), 5 if count > 10 else 2 if count > 5 else 1)
        axes.set_xticks(named, [f"{at * width:,.6g}" + "+" * (own.is_last_open and at == count - 1) for at in named])
        axes.set(title=title, xlabel=f"Not shown: none, in {own.none:.1%} of years" if own.none else "")
        drawing.say_if_empty(axes, not count)
    row[0].set(ylabel="% of years")
    return figure


def risk(results: Results, area: str | None) -> Figure:
    """The risk by month and hour of day."""
    own = results.risk if area is None else results.risk.areas.get(area, NO_RISK)
    if area is not None and results.events is None:
        raise refusal("these results do not have each area's risk by month", "Draw that of the pool", field="area")
    figure, row = drawing.panels(3.1, 1 if results.pool.eue is None else 2, sharey=True)
    grids = (
        (results.study.period.heading("hlole"), own.hlole_by_month_and_hour),
        (results.study.period.heading("eue"), own.eue_by_month_and_hour),
    )
    for axes, (title, grid) in zip(row, grids, strict=False):
        cells = axes.imshow(
            grid,
            cmap="YlOrBr",
            vmin=0,
            vmax=np.max(grid) or 1,
            aspect="auto",
            extent=(0, 24, 11.5, -0.5),
            interpolation="none",
        )
        figure.colorbar(cells, ax=axes)
        axes.set(title=title, xlabel="Hour of day", xticks=range(0, 25, 3))
        axes.set_yticks(range(12), list(calendar.month_abbr)[1:])
        drawing.say_if_empty(axes, not np.any(grid))
    return figure


def weather(results: Results, area: str | None) -> Figure:
    """The pool's index in each weather year, and each one's share of the risk."""
    if not (years := results.weather_years):
        raise refusal("these results have no weather years", "Choose another figure")
    index = headline_indices(results)[-1]
    figure, (top, bottom) = drawing.panels(4.2, 1, 2, sharex=True)
    means, ends = [each.pool[index.name].mean for each in years], [each.pool[index.name].interval for each in years]
    top.bar(range(len(years)), means, color=drawing.BLUE, yerr=np.abs(np.transpose(ends) - means), ecolor="#222")
    top.set(title=results.study.period.heading(index.name))
    bottom.bar(range(len(years)), [100 * each.share_of_risk[index.name] for each in years], color=drawing.ORANGE)
    bottom.plot([100 * each.weight for each in years], "_", color="#222", label="Its weight")
    bottom.set(title=f"Share of the pool's {index.label}, %", xlabel="Weather year")
    named = range(0, len(years), ceil(len(years) / MAX_WEATHER_YEARS_NAMED))
    bottom.set_xticks(named, [drawing.shortened(years[at].name) for at in named])
    bottom.legend()
    drawing.say_if_empty(top, not any(means))
    return figure


def _maintenance_chart(axes: Any, study: Overview) -> None:
    if len(units := list(dict.fromkeys(outage.unit for outage in study.maintenance))) <= MAX_UNITS_NAMED:
        for outage in study.maintenance:
            weeks, colour = (
                outage.last_week - outage.first_week + 1,
                drawing.GREY if outage.is_fixed else drawing.ORANGE,
            )
            axes.barh(units.index(outage.unit), weeks, 0.7, left=outage.first_week - 0.5, color=colour)
        drawing.label_rows(axes, units or [""])
        axes.set(title="Units on maintenance (grey: fixed dates)" if units else "No unit has planned maintenance")
    else:
        shown = list(study.areas.items())[:MAX_AREAS_CHARTED]
        grid = [area.weekly_maintenance_mw for _, area in shown]
        cells = axes.imshow(
            grid, cmap="Oranges", aspect="auto", extent=(0.5, WEEKS + 0.5, len(grid) - 0.5, -0.5), interpolation="none"
        )
        axes.figure.colorbar(cells, ax=axes, label="MW")
        drawing.label_rows(axes, [name for name, _ in shown])
        axes.set(title="Capacity on maintenance")


def maintenance(results: Results, area: str | None) -> Figure:
    """The schedule, and the weekly load with the capacity that is out."""
    study = results.study
    units = len({outage.unit for outage in study.maintenance})
    chart_rows = units if units <= MAX_UNITS_NAMED else min(len(study.areas), MAX_AREAS_CHARTED)
    weekly = {name: np.array([own.weekly_peak_mw, own.weekly_maintenance_mw]) for name, own in study.areas.items()}
    if len(weekly) > MAX_WEEKLY_PANELS or (len(weekly) > 1 and not units):
        weekly = {"All areas": np.sum(list(weekly.values()), axis=0)}
    heights = [0.5 + 0.15 * chart_rows] * bool(units) + [1.1 if len(weekly) > 1 else 1.9] * len(weekly)
    figure, column = drawing.panels(sum(heights) + 0.9, 1, len(heights), sharex=True, height_ratios=heights)
    if units:
        _maintenance_chart(column.pop(0), study)
    for axes, (name, (peak, out)) in zip(column, weekly.items(), strict=True):
        axes.bar(range(1, WEEKS + 1), peak, 0.85, color=drawing.BLUE, label="Weekly peak load")
        axes.bar(range(1, WEEKS + 1), out, 0.85, bottom=peak, color=drawing.ORANGE, label="Capacity on maintenance")
        axes.set(title=f"{drawing.shortened(name)}, MW", xlim=(0.5, WEEKS + 0.5))
    column[-1].set(xlabel="Week")
    figure.legend(*column[-1].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


FIGURES: dict[str, Callable[[Results, str | None], Figure]] = {
    draw.__name__: draw for draw in (areas, network, convergence, distributions, risk, weather, maintenance)
}


def plot(answer: Results | Answer | Study | str | Path, figure: str = "areas", *, area: str | None = None) -> Figure:
    """Draw results, a study, or the answer of an analysis.

    Args:
        answer: what `assess`, `load_study`, `sweep`, `compare`, `accredit`, `replay`, `outlook`, `reserve_margin` or
            `expand` returned, or the path of saved results.
        figure: for results, one of "areas", "network", "convergence", "distributions", "risk", "weather" and
            "maintenance". For a study, "network" or "load".
        area: whose "distributions", "risk" or "load" to draw. By default the pool's.

    Returns:
        A matplotlib figure, which shows itself in a notebook.

    Raises:
        InputError: if there is no such figure or area.
    """
    if isinstance(answer, str | Path):
        answer = load_results(answer)
    figures: Mapping[str, Callable[[Any, str | None], Figure]] = FIGURES
    if isinstance(answer, Study):
        figures, area = FIGURES_OF_STUDIES, area and named(area, answer.areas, "area").name
    elif isinstance(answer, Results):
        answer.place(area)
    elif type(answer) in FIGURES_OF_ANSWERS:
        figures = {"areas": lambda own, _: FIGURES_OF_ANSWERS[type(own)](own)}
    else:
        raise refusal(f"there is no figure of a {type(answer).__name__}", "Print it, or use its to_frame")
    if figure not in figures:
        raise refusal(f"there is no figure '{figure}' of {type(answer).__name__}", suggest(figure, figures))
    if area is not None and figure not in FOR_ONE_AREA:
        raise refusal(f"the figure '{figure}' is not of one area", "Leave the area out", field="area")
    with drawing.styled():
        return figures[figure](answer, area)

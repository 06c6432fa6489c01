"""The answers of analyses as matplotlib figures."""

import re
from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gpu_narp.analyses.accreditation.records import Accreditation
from gpu_narp.analyses.common.answer import heading
from gpu_narp.analyses.comparison import Comparison
from gpu_narp.analyses.expansion.records import Expansion
from gpu_narp.analyses.planning.margin_records import ReserveMargin
from gpu_narp.analyses.planning.outlook import Outlook
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.analyses.sweeps import Sweep
from gpu_narp.reports.drawing import (
    BLUE,
    GREEN,
    GREY,
    MAX_AREAS_DRAWN,
    ORANGE,
    RED,
    colours_of,
    label_rows,
    panels,
    shortened,
)
from gpu_narp.reports.planning_figures import expansion_figure, margin_figure, outlook_figure, surface_figure
from gpu_narp.results.estimate import Z_95
from gpu_narp.results.places import with_pool

MAX_KINDS_DRAWN = 20
MAX_KINDS_STACKED = 8
MAX_STORES_DRAWN = 6
MAX_TIMES_NAMED = 7


def _sweep(sweep: Sweep) -> Figure:
    points = sorted(sweep.points, key=lambda point: point.value)
    figure, row = panels(2.9, len(points[0].pool))
    values = [point.value for point in points]
    for axes, index in zip(row, points[0].pool, strict=True):
        for name in points[0].areas:
            axes.plot(values, [point.areas[name][index].mean for point in points], color=GREY, linewidth=0.8)
        means = [point.pool[index].mean for point in points]
        errors = np.abs(np.transpose([point.pool[index].interval for point in points]) - means)
        axes.errorbar(values, means, errors, color=BLUE, marker="o", markersize=4, label="Pool (areas in grey)")
        axes.set(title=sweep.period.heading(index), xlabel=heading(sweep.quantity, sweep.period), ylim=(0, None))
    row[0].legend()
    return figure


def _comparison(comparison: Comparison) -> Figure:
    last = "eue" if "eue" in comparison.pool else "lole"
    most_changed = sorted(comparison.areas.items(), key=lambda pair: -abs(pair[1][last].difference.mean))
    places = with_pool(dict(most_changed[:MAX_AREAS_DRAWN]), comparison.pool)
    figure, row = panels(1.2 + 0.25 * len(places), len(comparison.pool), sharey=True)
    for axes, index in zip(row, comparison.pool, strict=True):
        means, errors = np.array(
            [(own[index].difference.mean, Z_95 * own[index].difference.stderr) for _, own in places]
        ).T
        axes.barh(range(len(places)), means, 0.7, xerr=errors, color=np.where(means > 0, RED, BLUE))
        axes.axvline(0, color="#222", linewidth=0.8)
        axes.set(title=f"Change in\n{comparison.period.heading(index)}")
        axes.locator_params(axis="x", nbins=4)
    label_rows(row[0], [name for name, _ in places])
    return figure


def _credit_curve(accreditation: Accreditation, axes: Any) -> None:
    lowest = 0.0
    for label, key, colour in (("Marginal", "system_credit_pct", BLUE), ("Average", "average_elcc_pct", ORANGE)):
        found = [(point.installed_mw, getattr(point, key)) for point in accreditation.curve]
        sizes, means, errors = np.reshape([(mw, own.mean, Z_95 * own.stderr) for mw, own in found if own], (-1, 3)).T
        axes.errorbar(sizes, means, errors, color=colour, marker="o", markersize=4, label=label)
        lowest = means.min(initial=lowest)
    axes.axvline(accreditation.kinds[accreditation.kind or ""].installed_mw, color=GREY, linestyle="--", label="Today")
    axes.set(title=f"ELCC of {shortened(accreditation.kind or '')}, %", xlabel="Installed, MW")
    axes.set(xlim=(0, None), ylim=(lowest, None))
    axes.legend()


def _accreditation(accreditation: Accreditation) -> Figure:
    if accreditation.surface:
        return surface_figure(accreditation)
    largest = sorted(accreditation.kinds.items(), key=lambda pair: -pair[1].installed_mw)[:MAX_KINDS_DRAWN]
    credits = {name: own.system_credit_pct for name, own in largest if own.system_credit_pct is not None}
    figure, row = panels(max(1.2 + 0.28 * len(credits), 2.8), 2 if accreditation.curve else 1)
    errors = [Z_95 * credit.stderr for credit in credits.values()]
    row[0].barh(range(len(credits)), [credit.mean for credit in credits.values()], 0.7, xerr=errors, color=BLUE)
    row[0].set(title="System credit by kind, %, with 95% intervals")
    label_rows(row[0], list(credits) or [""])
    if accreditation.curve:
        _credit_curve(accreditation, row[1])
    return figure


def _stack_supply(axes: Any, replay: Replay, edges: Any) -> None:
    """The available capacity by kind, then what ties and stores add, and the shed up to the load."""
    balance, kinds = replay.shown, replay.shown_supply
    if smallest := sorted(kinds, key=lambda kind: -kinds[kind].mean())[MAX_KINDS_STACKED:]:
        kinds["other kinds"] = np.sum([kinds.pop(kind) for kind in smallest], axis=0)
    layers = [
        (shortened(kind), own, colour) for (kind, own), colour in zip(kinds.items(), colours_of(kinds), strict=True)
    ]
    layers += [("Imports", np.array(balance.imports_mw), ORANGE), ("Stores", np.array(balance.stores_mw), GREEN)]
    load, bottom = np.array(balance.load_mw), np.zeros(len(replay.times))
    for label, power_mw, colour in (layer for layer in layers if layer[1].max() > 0):
        top = bottom + np.maximum(power_mw, 0)
        axes.stairs(top, edges, baseline=bottom, fill=True, color=colour, label=label)
        bottom = top
    axes.stairs(load, edges, baseline=load - balance.shed_mw, fill=True, color=RED, label="Shed")
    axes.stairs(load, edges, baseline=None, color="#222", linewidth=1.2, label="Load")
    axes.set(title=f"{shortened(replay.area or 'The pool')} in year {replay.year:,}: available supply and load, MW")


def _replay(replay: Replay) -> Figure:
    replay = replay.where_it_shows()
    balance, levels = replay.shown, replay.most_active_stores(MAX_STORES_DRAWN)
    heights = [2.8, 0.9, 0.8, *[1.0] * bool(levels)]
    figure, column = panels(sum(heights) + 1.1, 1, len(heights), sharex=True, height_ratios=heights)
    supply, out, shed, *stored = column
    edges = np.arange(len(replay.times) + 1)
    _stack_supply(supply, replay, edges)
    out.stairs(balance.out_mw, edges, fill=True, color=GREY)
    out.set(title="Capacity out, MW")
    shed.stairs(balance.shed_mw, edges, fill=True, color=RED)
    shed.set(title="Shed, MW", ylim=(0, None), xlim=(0, edges[-1]))
    for axes in stored:
        for name, level in levels.items():
            axes.plot(edges[1:], level.level_mwh, label=shortened(name))
        axes.set(title="Level of stores, MWh")
    for axes in (supply, *stored):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=axes is supply)
    named = range(0, len(replay.times), ceil(len(replay.times) / MAX_TIMES_NAMED))
    column[-1].set_xticks(named, [re.sub(r"^\d{4}-", "", replay.times[at]) for at in named])
    return figure


FIGURES_OF_ANSWERS: dict[type, Callable[[Any], Figure]] = {
    Sweep: _sweep,
    Comparison: _comparison,
    Accreditation: _accreditation,
    Replay: _replay,
    Outlook: outlook_figure,
    ReserveMargin: margin_figure,
    Expansion: expansion_figure,
}

"""The figures of the planner's annual study."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from gpu_narp.analyses.accreditation.records import Accreditation
from gpu_narp.analyses.expansion.records import Expansion
from gpu_narp.analyses.planning.margin_records import ReserveMargin
from gpu_narp.analyses.planning.outlook import Outlook
from gpu_narp.reports.drawing import (
    BLUE,
    GREY,
    MAX_AREAS_DRAWN,
    ORANGE,
    RED,
    label_rows,
    panels,
    say_if_empty,
    shortened,
)
from gpu_narp.results.estimate import Z_95, Estimate

WIDE_RANGE = 30  # the ratio of the highest risk to the criterion, beyond which its axis is logarithmic


def _risk_curve(axes: Any, positions: Sequence[float], risks: Sequence[Estimate], **style: Any) -> None:
    """With a band for the 95% interval."""
    (line,) = axes.plot(positions, [risk.mean for risk in risks], **{"color": BLUE, "marker": "."} | style)
    axes.fill_between(
        positions, *np.transpose([risk.interval for risk in risks]), color=line.get_color(), alpha=0.15, linewidth=0
    )


def _criterion_line(axes: Any, target: float | None, risks: Sequence[Estimate]) -> None:
    """The axis is linear below the criterion, so that a risk of 0 can be shown."""
    means = [risk.mean for risk in risks if risk.mean]
    usual = target or min(means, default=1.0)
    if target is not None:
        axes.axhline(target, color=RED, linestyle="--", linewidth=1, label="Criterion")
    if max(means, default=0) > WIDE_RANGE * usual:
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)))
        axes.yaxis.set_major_formatter("{x:,g}")
    axes.set_ylim(0, None)
    axes.legend()


def outlook_figure(outlook: Outlook) -> Figure:
    """Capacity and peak, the index, and the firm capacity needed, over the years."""
    figure, (fleet, risk, firm) = panels(3.0, 3, sharex=True)
    rows = outlook.target_years
    years, risks = [row.year for row in rows], [row.pool[outlook.index] for row in rows]
    fleet.plot(years, [row.installed_mw for row in rows], color=BLUE, marker=".", label="Installed")
    fleet.plot(years, [row.peak_mw for row in rows], color="#222", marker=".", label="50/50 peak")
    fleet.set(title="Capacity and load, MW")
    fleet.legend()
    _risk_curve(risk, years, risks)
    _criterion_line(risk, outlook.target, risks)
    risk.set(title=outlook.period.heading(outlook.index))
    found = [(row.year, row.firm_mw.mean, Z_95 * row.firm_mw.stderr) for row in rows if row.firm_mw]
    own_years, means, errors = np.reshape(found, (-1, 3)).T
    firm.bar(own_years, means, yerr=errors, color=[RED if mean > 0 else BLUE for mean in means])
    firm.axhline(0, color="#222", linewidth=0.8)
    firm.set(title="Firm capacity needed, MW")
    firm.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    firm.xaxis.set_major_formatter("{x:.0f}")
    return figure


def _local_needs(axes: Any, margin: ReserveMargin) -> None:
    known = [
        (name, own, own.local_mw, own.import_mw) for name, own in margin.areas.items() if own.local_mw and own.import_mw
    ]
    shown = sorted(known, key=lambda each: -each[1].peak_mw)[:MAX_AREAS_DRAWN]
    rows, local_mw = range(len(shown)), [local.mean for *_, local, _ in shown]
    axes.barh(rows, local_mw, 0.7, color=BLUE, label="Must be local")
    axes.barh(rows, [imported.mean for *_, imported in shown], 0.7, left=local_mw, color=ORANGE, label="Import")
    axes.plot([own.installed_mw for _, own, *_ in shown], rows, "d", color="#222", markersize=5, label="Installed")
    axes.set(title="Capacity needed in isolation, MW")
    label_rows(axes, [name for name, *_ in shown] or [""])
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=3)


def margin_figure(margin: ReserveMargin) -> Figure:
    """The index against the peak, and what each area needs."""
    has_areas = len(margin.areas) > 1
    figure, row = panels(3.4, 1 + has_areas)
    cases = [("Ties as they are", margin.curve, BLUE), ("Unlimited ties", margin.unlimited_ties.curve, ORANGE)]
    for label, curve, colour in cases[: 1 + (margin.curve != margin.unlimited_ties.curve)]:
        _risk_curve(row[0], [own.peak_mw for own in curve], [own.risk for own in curve], color=colour, label=label)
    row[0].axvline(margin.study_peak_mw, color=GREY, linestyle=":", label="The study's peak")
    _criterion_line(row[0], margin.target, [own.risk for own in margin.curve])
    row[0].set(title=margin.period.heading(margin.index), xlabel="50/50 peak, MW")
    if has_areas:
        _local_needs(row[1], margin)
    return figure


def expansion_figure(expansion: Expansion) -> Figure:
    """Cost against risk, and what is built."""
    built = sorted((pair for pair in expansion.build.items() if pair[1].count), key=lambda pair: -pair[1].installed_mw)
    figure, row = panels(3.4, 1 + bool(built))
    risks, others = [own.risk for own in expansion.curve], expansion.runners_up
    _risk_curve(row[0], [own.annual_cost for own in expansion.curve], risks, label="The best at each cost")
    if others:
        row[0].plot(
            [own.annual_cost for own in others], [own.risk.mean for own in others], "x", color=GREY, label="Runners-up"
        )
    row[0].plot(
        expansion.annual_cost,
        expansion.after[expansion.index].mean,
        "*",
        color=ORANGE,
        markersize=13,
        zorder=5,
        label="Chosen",
    )
    _criterion_line(row[0], expansion.target, risks)
    row[0].set(title=expansion.period.heading(expansion.index), xlabel="Annual cost")
    row[0].xaxis.set_major_formatter(EngFormatter(sep=""))
    if shown := built[:MAX_AREAS_DRAWN]:
        bars = row[1].barh(range(len(shown)), [own.installed_mw for _, own in shown], 0.7, color=BLUE)
        row[1].bar_label(bars, [f" × {own.count}" for _, own in shown])
        row[1].set(title="Built, MW")
        row[1].margins(x=0.12)
        label_rows(row[1], [name for name, _ in shown])
    return figure


def surface_figure(accreditation: Accreditation) -> Figure:
    """The combined ELCC of two kinds, and what they add to each other."""
    figure, row = panels(3.6, 2, sharey=True)
    first, second = (sorted({own.installed_mw[at] for own in accreditation.surface}) for at in (0, 1))
    maps = (
        ("combined_elcc_mw", "Combined ELCC, MW", "Blues"),
        ("synergy_mw", "What they add to each other, MW", "PiYG"),
    )
    for axes, (key, title, colours) in zip(row, maps, strict=True):
        grid = np.full((len(first), len(second)), np.nan)
        for own in (own for own in accreditation.surface if getattr(own, key)):
            grid[first.index(own.installed_mw[0]), second.index(own.installed_mw[1])] = getattr(own, key).mean
        reach = 1.6 * np.abs(np.nan_to_num(grid)).max() or 1  # pale enough for dark figures
        axes.imshow(
            grid.T, origin="lower", cmap=colours, vmin=-reach * (key == "synergy_mw"), vmax=reach, aspect="auto"
        )
        for column, line in np.argwhere(~np.isnan(grid)):
            axes.text(
                column, line, f"{round(grid[column, line], 1 if reach < 100 else None) + 0:,}", ha="center", va="center"
            )
        axes.set_xticks(range(len(first)), [f"{mw:,.6g}" for mw in first])
        axes.set_yticks(range(len(second)), [f"{mw:,.6g}" for mw in second])
        axes.set(title=title, xlabel=f"{shortened(accreditation.surface_kinds[0])}, MW")
        say_if_empty(axes, bool(np.isnan(grid).all()))
    row[0].set(ylabel=f"{shortened(accreditation.surface_kinds[1])}, MW")
    return figure

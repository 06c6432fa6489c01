"""The network, drawn with its risk and its binding ties."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gpu_narp.reports.drawing import GREY, RED, panels, shortened
from gpu_narp.results import Results
from gpu_narp.study.fields import Array

FEW_AREAS, MAX_LABELLED_AREAS, MAX_MARKED_AREAS = 12, 60, 10
MAX_MARKED_TIES, MIN_MARKED_SHARE = 8, 0.1  # of the hours of the tie that binds most
CENTRED = {"ha": "center", "va": "center"}


def _positions(count: int, ends: list[tuple[int, int]]) -> Array:
    """Points whose distances follow the number of ties between areas (stress majorisation from classical scaling)."""
    from scipy.sparse.csgraph import shortest_path

    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    linked = np.zeros((count, count))
    for first, second in ends:
        linked[first, second] = 1
    distance = shortest_path(linked, directed=False, unweighted=True)
    distance[np.isinf(distance)] = distance[np.isfinite(distance)].max() + 1
    squares = distance**2
    values, vectors = np.linalg.eigh(squares.mean(0) + squares.mean(1)[:, None] - squares.mean() - squares)
    points = vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0) / 2)
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts areas that lie alike
    weight = np.divide(1, squares, out=np.zeros_like(squares), where=squares > 0)
    for _ in range(150 if count <= 200 else 20):
        gap = points[:, None] - points
        wanted = points + gap * (distance / (np.hypot(gap[..., 0], gap[..., 1]) + 1e-9))[..., None]
        points = (weight[..., None] * wanted).sum(axis=1) / weight.sum(axis=1)[:, None]
    return np.asarray(points)


def draw_network(
    shade: Mapping[str, float], ties: Iterable[tuple[str, str, float]], label: str, unit: str = ""
) -> Figure:
    """`shade` has a value for each area, and `label` names it. Each tie has its ends, and its hours at a limit."""
    number, count = {name: at for at, name in enumerate(shade)}, len(shade)
    binding: dict[tuple[int, int], float] = defaultdict(float)
    for from_area, to_area, hours in ties:
        first, second = sorted((number[from_area], number[to_area]))
        binding[first, second] = max(binding[first, second], hours)
    points, most = _positions(count, list(binding)), max(binding.values(), default=0)
    figure, (axes,) = panels(1.9 if count < 3 else 3.4 if count <= FEW_AREAS else 5.5)
    axes.add_collection(LineCollection([points[list(pair)] for pair in binding], colors=GREY, linewidths=0.7, zorder=1))
    for pair, hours in sorted(binding.items(), key=lambda item: -item[1])[:MAX_MARKED_TIES]:
        if hours > MIN_MARKED_SHARE * most:
            line = points[list(pair)]
            axes.plot(*line.T, color=RED, linewidth=1.2 + 3 * hours / most, zorder=1)
            if count <= FEW_AREAS:
                box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
                axes.text(*line.mean(axis=0), f"{hours:.2g} {unit}", color=RED, fontsize=8, bbox=box, **CENTRED)
    values, top = list(shade.values()), max(shade.values()) or 1.0
    size = 1100 if count <= FEW_AREAS else 380 if count <= MAX_LABELLED_AREAS else 12_000 / count
    dots = axes.scatter(
        *points.T, s=size, c=values, cmap="YlOrBr", vmin=0, vmax=1.4 * top, edgecolors="#666", linewidths=0.6, zorder=2
    )
    has_room = count <= MAX_LABELLED_AREAS
    for name in shade if has_room else sorted(shade, key=lambda name: -shade[name])[:MAX_MARKED_AREAS]:
        place = {"xytext": (0, 0 if has_room else 9), "textcoords": "offset points"}
        axes.annotate(
            shortened(name), points[number[name]], fontsize=9 if count <= FEW_AREAS else 7, zorder=3, **place, **CENTRED
        )
    figure.colorbar(dots, ax=axes, shrink=0.7, label=label).ax.set_ylim(0, top)
    axes.margins(0.14 if count <= FEW_AREAS else 0.04)
    axes.set_axis_off()
    return figure


def network(results: Results, area: str | None) -> Figure:
    """The areas shaded by their risk, and the ties that bind most."""
    index, period = "lole" if results.pool.hlole is None else "hlole", results.study.period
    ties = [(tie.from_area, tie.to_area, sum(tie.binding_hours)) for tie in results.study.ties.values()]
    risk = {name: own[index].mean for name, own in results.areas.items()}
    return draw_network(risk, ties, period.heading(index), period.unit("hlole"))

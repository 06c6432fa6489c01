"""The network, drawn with its risk and its binding ties."""

from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from gpu_narp.reports.drawing import GREY, RED, panels, shortened
from gpu_narp.results import Results
from gpu_narp.study.fields import Array

MOST_LABELLED_AREAS = 100
MOST_LABELLED_TIES = 8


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


def network(results: Results) -> Figure:
    """The areas shaded by their risk, and the ties that bind."""
    number = {name: at for at, name in enumerate(results.areas)}
    binding: dict[tuple[int, int], float] = defaultdict(float)
    for tie in results.study.ties.values():
        first, second = sorted((number[tie.from_area], number[tie.to_area]))
        binding[first, second] = max(binding[first, second], sum(tie.binding_hours))
    points, count = _positions(len(number), list(binding)), len(number)
    figure, (axes,) = panels(1.9 if count < 3 else 4.2 if count <= 12 else 7.5)
    most, unit = max(binding.values(), default=0), results.study.period.unit("hlole")
    for rank, (pair, hours) in enumerate(sorted(binding.items(), key=lambda item: -item[1])):
        line = points[list(pair)]
        axes.plot(*line.T, color=RED if hours else GREY, linewidth=0.8 + 4 * hours / (most or 1), zorder=1, alpha=0.85)
        if hours and rank < MOST_LABELLED_TIES and count <= 25:
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
            axes.text(
                *line.mean(axis=0), f"{hours:.2g} {unit}", color=RED, fontsize=8, ha="center", va="center", bbox=box
            )
    index = "lole" if results.pool.hlole is None else "hlole"
    risk = [place[index].mean for place in results.areas.values()]
    size = 1100 if count <= 12 else 380 if count <= MOST_LABELLED_AREAS else 40
    top = 1.0 if not max(risk) else max(risk)
    dots = axes.scatter(*points.T, s=size, c=risk, cmap="YlOrBr", vmin=0, vmax=1.4 * top, edgecolors="#444", zorder=2)
    for name, point in zip(number if count <= MOST_LABELLED_AREAS else (), points, strict=False):
        axes.text(*point, shortened(name), ha="center", va="center", fontsize=9 if count <= 12 else 7, zorder=3)
    bar = figure.colorbar(dots, ax=axes, shrink=0.7, label=f"{index.upper()}, {results.pool[index].unit}")
    bar.ax.set_ylim(0, top)
    axes.margins(0.14 if count <= 12 else 0.04)
    axes.set_axis_off()
    return figure

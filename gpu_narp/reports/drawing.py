"""The look that all figures share."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib
from matplotlib.figure import Figure

BLUE, ORANGE, GREY, RED, GREEN = "#2b6a9e", "#e08a2b", "#8a9199", "#b5322b", "#2e7d4f"
USUAL_KINDS = {"solar": "#f2d35b", "wind": "#8fd0c6", "hydro": "#6fa8dc"}
OTHER_KINDS = ("#7d8fa9", "#b9c2cf", "#a58fb5", "#c9b29b", "#59677d", "#d9cfe3", "#8f7f6e", "#dfe3e8")
MAX_AREAS_DRAWN = 15
WIDTH = 9.0
LONGEST_LABEL = 22
STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a dollar sign in a name is just that
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "gpu-narp",
}


_drawing = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the shared style, one thread at a time: matplotlib's settings are global."""
    with _drawing, matplotlib.rc_context(STYLE):
        yield


class NotebookFigure(Figure):
    """Shows itself in Jupyter without pyplot."""

    def _repr_png_(self) -> bytes:
        from io import BytesIO

        image = BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def panels(height: float, columns: int = 1, rows: int = 1, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure as wide as the report and `height` inches tall, with its axes row by row."""
    figure = NotebookFigure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())


def shortened(name: str) -> str:
    """A name cut to fit a label."""
    return name if len(name) <= LONGEST_LABEL else name[: LONGEST_LABEL - 1] + "…"


def colours_of(kinds: Iterable[str]) -> list[str]:
    """The usual ones for sun, wind and water, and others that differ from those and from each other."""
    others, usual = cycle(OTHER_KINDS), dict(USUAL_KINDS)
    words = (next((word for word in usual if word in kind.lower()), "") for kind in kinds)
    return [usual.pop(word, "") or next(others) for word in words]


def label_rows(axes: Any, names: Sequence[str]) -> None:
    """Name the rows of a chart, from the top down."""
    axes.set_yticks(range(len(names)), [shortened(name) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def say_if_empty(axes: Any, is_empty: bool) -> None:
    """Say on a chart why it shows nothing."""
    if is_empty:
        axes.text(0.5, 0.5, "No loss of load", transform=axes.transAxes, ha="center", va="center", color=GREY)

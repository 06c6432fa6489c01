"""report.html: one file with no script and nothing to fetch."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import matplotlib

from gpu_narp.reports.drawing import STYLE
from gpu_narp.reports.figures import FIGURES, MOST_AREAS_DRAWN
from gpu_narp.reports.narp_text import option_rows
from gpu_narp.reports.terminal import area_rows
from gpu_narp.reports.wording import audit_sentence, convergence_sentence, criterion_verdict
from gpu_narp.results import Estimate, Results
from gpu_narp.results.tables import cell_text, headline

HEADLINES = (
    ("lole", "LOLE", "days a year with a loss in the peak hour"),
    ("hlole", "HLOLE", "hours a year with a loss"),
    ("eue", "EUE", "MWh a year not served"),
)
MORE_INDICES = (
    ("loss_days", "Days with a loss in any hour"),
    ("events", "Loss events"),
    ("event_duration", "Mean length of an event"),
    ("event_size", "Mean size of an event"),
    ("xlol_hourly", "Mean shed in a loss hour (XLOL)"),
    ("xlol_peak", "Mean shed in a peak hour with a loss"),
    ("eue_ppm", "EUE as a share of demand"),
    ("eue_cvar", "EUE in the worst 5% of years (CVaR)"),
)
MOST_TIES_LISTED = 12


def _image(results: Results, name: str) -> str:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        FIGURES[name](results).savefig(image := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _rounded(value: float, estimate: Estimate) -> str:
    return Estimate(mean=max(value, 0), stderr=estimate.stderr).digits.partition(" ")[0]


def html_report(results: Results, criterion_days: float | None = None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"cell": cell_text, "rounded": _rounded}
    criterion = criterion_days or results.study.settings["reporting"]["lole_criterion_days"]
    binding = [
        (name, *ends, hours)
        for name, tie in results.study.ties.items()
        for ends, hours in zip(
            [(tie.from_area, tie.to_area), (tie.to_area, tie.from_area)], tie.binding_hours, strict=True
        )
        if hours
    ]
    binding.sort(key=lambda row: -row[-1])
    title, _, subtitle = results.study.title.partition("\n")
    return environment.get_template("report.html.jinja").render(
        results=results,
        title=title or "Reliability study",
        subtitle=subtitle,
        verdict=criterion_verdict(results, criterion),
        convergence=convergence_sentence(results),
        headlines=[(label, words, value) for name, label, words in HEADLINES if (value := getattr(results.pool, name))],
        more=[
            ("Index", "Pool"),
            *((label, str(value)) for name, label in MORE_INDICES if (value := getattr(results.pool, name))),
        ],
        indices=list(headline(results)),
        most_drawn=MOST_AREAS_DRAWN,
        audit=audit_sentence(results),
        binding=[
            ("Tie", "From", "To", "h/yr at its limit"),
            *((*row[:3], f"{row[3]:.3g}") for row in binding[:MOST_TIES_LISTED]),
        ],
        areas=list(area_rows(results.study)),
        options=[("Setting", "Value"), *option_rows(results.study.settings | {"seed": results.seed})],
        images={name: _image(results, name) for name in FIGURES},
    )

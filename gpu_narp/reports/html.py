"""report.html: one file with no script and nothing to fetch."""

import base64
import io
import warnings
from pathlib import Path

import jinja2
import matplotlib

from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.indices import INDICES
from gpu_narp.layout import cell_text
from gpu_narp.reports.drawing import MOST_AREAS_DRAWN, STYLE
from gpu_narp.reports.figures import FIGURES, plot
from gpu_narp.reports.narp_text import option_rows
from gpu_narp.reports.terminal import area_rows
from gpu_narp.reports.wording import (
    audit_sentence,
    convergence_sentence,
    criterion_sentence,
    reduction_sentence,
    verdict_sentence,
)
from gpu_narp.results import Estimate, Results
from gpu_narp.results.tables import headline, headline_indices, percentile_rows, riskiest_weather
from gpu_narp.results.verdict import judge

MOST_TIES_LISTED = 12
MOST_WEATHER_YEARS_LISTED = 12


def _image(shown: Results | Replay, name: str = "areas") -> str:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        plot(shown, name).savefig(image := io.BytesIO(), format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


def _rounded(value: float, estimate: Estimate) -> str:
    return Estimate(mean=max(value, 0), stderr=estimate.stderr).digits.partition(" ")[0]


def html_report(results: Results, criterion_days: float | None = None, worst: Replay | None = None) -> str:
    """The page. Without a criterion, it judges by the study's."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"cell": cell_text, "rounded": _rounded}
    verdict, period = judge(results, criterion_days), results.study.period
    binding = [
        (name, *ends, hours)
        for name, tie in results.study.ties.items()
        for ends, hours in zip(
            [(tie.from_area, tie.to_area), (tie.to_area, tie.from_area)], tie.binding_hours, strict=True
        )
        if hours
    ]
    binding.sort(key=lambda row: -row[-1])
    leading = headline_indices(results)
    others = [index for name, index in INDICES.items() if index not in leading and getattr(results.pool, name, None)]
    title, _, subtitle = results.study.title.partition("\n")
    return environment.get_template("report.html.jinja").render(
        results=results,
        title=title or "Reliability study",
        subtitle=subtitle,
        finding=verdict.pool if verdict else "open",
        verdict=verdict_sentence(results, verdict),
        criteria=[(each.pool, criterion_sentence(results, each)) for each in results.criteria],
        reduction=reduction_sentence(results),
        percentiles=list(percentile_rows(results.pool)),
        worst=worst
        and {"image": _image(worst), "sentence": worst.notes[0], "out": worst.readable_tables()["replay_out"]},
        period=period,
        weather=list(riskiest_weather(results, MOST_WEATHER_YEARS_LISTED)),
        convergence=convergence_sentence(results),
        headlines=[(index, results.pool[index.name]) for index in leading],
        more=[
            ("Index", "Pool"),
            *((f"{index.meaning.rstrip('.')} ({index.label})", str(results.pool[index.name])) for index in others),
        ],
        indices=list(headline(results)),
        most_drawn=MOST_AREAS_DRAWN,
        audit=audit_sentence(results),
        binding=[
            ("Tie", "From", "To", f"At its limit, {period.unit('hlole')}"),
            *((*row[:3], f"{row[3]:.3g}") for row in binding[:MOST_TIES_LISTED]),
        ],
        areas=list(area_rows(results.study)),
        options=[("Setting", "Value"), *option_rows(results.study.settings | {"seed": results.seed})],
        images={name: _image(results, name) for name in FIGURES if name != "weather" or results.weather_years},
    )

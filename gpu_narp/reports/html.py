"""Reports as web pages: each one file, with nothing to fetch."""

import base64
import hashlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from gpu_narp.analyses.common.answer import Answer, Simulated
from gpu_narp.analyses.replaying.records import Replay
from gpu_narp.files import printable
from gpu_narp.indices import INDICES
from gpu_narp.layout import cell_number, cell_text, text_columns
from gpu_narp.reports.answer_figures import FIGURES_OF_ANSWERS
from gpu_narp.reports.drawing import styled
from gpu_narp.reports.figures import FIGURES, plot
from gpu_narp.reports.narp_text import option_rows
from gpu_narp.results import Estimate, Results, readable
from gpu_narp.results.wording import audit_sentence, engines_phrase
from gpu_narp.version import __version__

TEMPLATES = Path(__file__).parent / "templates"


def _image(shown: Results | Answer, name: str = "areas") -> str:
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text, with its own fonts
        image = io.BytesIO()
        plot(shown, name).savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(printable(image.getvalue().decode()).encode()).decode()


def _rounded(value: float, estimate: Estimate) -> str:
    return Estimate(mean=max(value, 0), stderr=estimate.stderr).digits.partition(" ")[0]


def _page(template: str, **content: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"cell": cell_text, "number": cell_number, "text_columns": text_columns, "rounded": _rounded}
    script = (TEMPLATES / "page.js").read_text(encoding="utf-8")
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()  # no other script may run
    return printable(environment.get_template(template).render(script=script, script_hash=script_hash, **content))


def _figures_with_content(results: Results) -> dict[str, bool]:
    has_loss = any(results.pool[index.name].mean for index in readable.headline_indices(results))
    return dict.fromkeys(FIGURES, has_loss) | {
        "areas": has_loss and len(results.areas) > 1,
        "network": has_loss and bool(results.study.ties),
        "weather": has_loss and bool(results.weather_years),
        "maintenance": bool(results.study.maintenance),
    }


def html_report(
    results: Results,
    criterion_days: float | None = None,
    worst: Replay | None = None,
    command: str | None = None,
    analyses: Sequence[Answer] = (),
) -> str:
    """The report of a run, and after it any analyses. Without a criterion, it judges by the study's."""
    leading = readable.headline_indices(results)
    others = [index for name, index in INDICES.items() if index not in leading and getattr(results.pool, name, None)]
    return _page(
        "run.html.jinja",
        results=results,
        command=command or results.command,
        title=results.study.heading or "Reliability study",
        subtitle=results.study.title.partition("\n")[2],
        verdicts=results.verdict_rows(criterion_days),
        fleet=results.study.fleet_table(),
        analyses=[_content(each, are_tables_whole=False) for each in analyses],
        headlines=[(index, results.pool[index.name]) for index in leading],
        images={name: is_shown and _image(results, name) for name, is_shown in _figures_with_content(results).items()},
        areas=list(readable.ranked_areas(results)),
        weather=list(readable.riskiest_weather(results)),
        seasons=list(readable.by_season(results, results.pool)),
        months=list(readable.by_month(results, results.pool)),
        flow_limits=list(readable.binding_flow_limits(results)),
        ties=list(readable.binding_ties(results)),
        worst=worst
        and {
            "image": _image(worst),
            "sentence": worst.notes[0],
            "explanation": worst.explanation,
            "out": worst.readable_tables()["replay_out"],
        },
        percentiles=list(readable.percentile_rows(results.pool)),
        events=list(readable.worst_events(results)),
        uses=list(readable.use_rows(results)),
        more=[
            ("Index", "Pool"),
            *((f"{index.meaning.rstrip('.')} ({index.label})", str(results.pool[index.name])) for index in others),
        ],
        inputs=results.study.readable_table(),
        options=[("Setting", "Value"), *option_rows(results.study.settings | {"seed": results.seed})],
        audit=audit_sentence(results),
        engines=engines_phrase(results),
    )


def _content(answer: Answer, are_tables_whole: bool) -> dict[str, Any]:
    tables = answer.readable_tables(are_tables_whole)
    return {
        "id": answer.command,
        "title": answer.full_title,
        "notes": answer.notes,
        "image": type(answer) in FIGURES_OF_ANSWERS and _image(answer),
        "tables": {answer.table_title(name): rows for name, rows in tables.items()},
        "basis": f"{answer.basis} Seed {answer.seed}." if isinstance(answer, Simulated) else "",
    }


def answer_report(answer: Answer, command: str | None = None) -> str:
    """The report of an analysis."""
    content = _content(answer, are_tables_whole=True)
    return _page("answer.html.jinja", title=answer.full_title, answer=content, command=command, version=__version__)


def analyses_report(analyses: Sequence[Answer]) -> str:
    """Several analyses as one document, where there is no run to lead it."""
    contents = [_content(each, are_tables_whole=False) for each in analyses]
    return _page("analyses.html.jinja", title="Reliability study", analyses=contents)

"""The analyses that the window offers, and the arguments that their forms give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gpu_narp.gui.workspace import Refusal


@dataclass
class QuestionForm:
    """What the user has typed for one analysis. What is left empty is None."""

    kind: str | None = None
    second_kind: str | None = None
    season: str | None = None
    target_days: float | None = None
    first_year: float | None = None
    last_year: float | None = None
    by_area: bool = True
    candidates: str = ""
    value_of_lost_load: float | None = None


def whole_number(value: float | str | None, what: str) -> int | None:
    """What a field holds. Raises Refusal unless it is empty or a whole number of 0 or more."""
    text = f"{value:.15g}" if isinstance(value, float) else "" if value is None else str(value).strip()
    if text and not (text.isascii() and text.isdigit()):
        raise Refusal(f"{what}: '{text}' is not a whole number of 0 or more. Give one, or leave it empty.")
    return int(text) if text else None


def _goal(form: QuestionForm) -> dict[str, Any]:
    return {"target": form.target_days, "season": form.season}


def _accredit(form: QuestionForm) -> dict[str, Any]:
    return {"kind": list(filter(None, (form.kind, form.second_kind))), "season": form.season}


def _class_elcc(form: QuestionForm) -> dict[str, Any]:
    if form.kind is None:
        raise Refusal("Choose the kind to value.")
    return {"kind": form.kind, "season": form.season}


def _outlook(form: QuestionForm) -> dict[str, Any]:
    years = {"first_year": whole_number(form.first_year, "from"), "last_year": whole_number(form.last_year, "to")}
    return years | _goal(form)


class Question(NamedTuple):
    """One analysis. `fields` are those of its form that it shows."""

    label: str
    hint: str
    fields: tuple[str, ...] = ()
    arguments: Callable[[QuestionForm], dict[str, Any]] = lambda _: {}
    has_figure: bool = False


GOAL = ("target_days", "season")
# By the name of the public function.
ANALYSES = {
    "accredit": Question(
        "Accreditation",
        "What does each unit, store and tie count for, against perfect capacity?",
        ("kind", "second_kind", "season"),
        _accredit,
        has_figure=True,
    ),
    "capacity_credit": Question(
        "Class ELCC", "How much load does all of one kind carry?", ("kind", "season"), _class_elcc
    ),
    "firm_capacity": Question("Firm capacity", "How much firm capacity would meet a target?", GOAL, _goal),
    "corridors": Question("Corridors", "How full does each tie run, and what would a MW more of it save?"),
    "foresight": Question("Foresight", "How much of the lost energy could a perfect operator have saved?"),
}
PLANNING = {
    "outlook": Question(
        "Outlook",
        "In which year is the criterion first missed, and by how much?",
        ("first_year", "last_year", *GOAL),
        _outlook,
        has_figure=True,
    ),
    "reserve_margin": Question(
        "Reserve margin",
        "How much load can the fleet carry, and with what margin?",
        (*GOAL, "by_area"),
        lambda form: _goal(form) | {"by_area": form.by_area},
        has_figure=True,
    ),
    "expand": Question(
        "Cheapest additions",
        "Which candidates meet the criterion at the least cost?",
        ("candidates", *GOAL, "value_of_lost_load"),
        lambda form: _goal(form) | {"value_of_lost_load": form.value_of_lost_load},
        has_figure=True,
    ),
}
QUESTIONS = ANALYSES | PLANNING

"""The tabs of the analyses and of the annual study. Each analysis has a card with its own form."""

from collections.abc import Mapping
from functools import partial

from nicegui import ui

from gpu_narp.gui.questions import ANALYSES, PLANNING, Question, QuestionForm
from gpu_narp.gui.session import Opened, Session
from gpu_narp.gui.widgets import NO_STUDY, action, answer_view, choice, heading, hint, live

# The label of each number, and what it is if it is left empty.
NUMBERS = {
    "target_days": ("Target, days a year", "the usual"),
    "first_year": ("From", "base year"),
    "last_year": ("To", "tenth year"),
    "value_of_lost_load": ("Or value lost load at", "per MWh"),
}


def _field(opened: Opened, name: str, form: QuestionForm, field: str) -> ui.element:
    study = opened.study
    kinds = sorted({part.kind for part in (*study.units, *study.energy_limited) if part.kind})
    kinds += [
        kind for kind in ("stores", "hydro", "demand response") if kind in opened.summary.fleet and kind not in kinds
    ]
    if field in NUMBERS:
        label, placeholder = NUMBERS[field]
        return ui.number(label, placeholder=placeholder).props("stack-label").bind_value(form, field)
    if field == "season":
        return choice(form, field, "Season", [own.name for own in study.settings.reported_seasons], "Whole year")
    if field == "by_area":
        return ui.checkbox("Each area's local need").bind_value(form, field)
    if field == "candidates":
        return ui.input("Candidates", placeholder="a folder or workbook").props("stack-label").bind_value(form, field)
    if name == "capacity_credit":
        return choice(form, field, "Kind", kinds)
    return choice(form, field, "Vary the size of" if field == "kind" else "And of", kinds, "No kind")


def _answers(session: Session, questions: Mapping[str, Question]) -> None:
    for name, outcome in session.analyses.items():
        if name in questions:
            heading(outcome.answer.full_title)
            answer_view(session, outcome, questions[name].has_figure)


def _cards(session: Session, questions: Mapping[str, Question]) -> None:
    if (opened := session.opened) is None:
        hint(NO_STUDY)
        return
    with ui.grid(columns=3).classes("w-full"):
        for name, question in questions.items():
            if name == "corridors" and not opened.study.ties:
                continue
            with ui.card().props("flat bordered").classes(f"{name} gap-2 justify-between"):
                hint(question.hint)
                with ui.grid(columns=2).classes("w-full gap-x-4 gap-y-0 items-end"):
                    for field in question.fields:
                        _field(opened, name, session.form.questions[name], field).classes(
                            "w-full", remove="w-64"
                        ).props("dense")
                action(session, question.label, f"Working on: {question.label}", partial(session.analyse, name))
    live(lambda: [session.analyses], partial(_answers, session, questions))


def analyses_view(session: Session) -> None:
    """What resources and ties are worth, and what capacity is lacking."""
    live(lambda: [session.opened], partial(_cards, session, ANALYSES))


def planning_view(session: Session) -> None:
    """The outlook, the reserve margin and the cheapest additions."""
    live(lambda: [session.opened], partial(_cards, session, PLANNING))

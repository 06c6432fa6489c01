"""The tabs that ask further questions of a study: what if, and the analyses."""

from functools import partial

from nicegui import ui

from gpu_narp import Study
from gpu_narp.gui.changes import KINDS, ChangeForm, retirable
from gpu_narp.gui.session import Session
from gpu_narp.gui.widgets import action, answer_view, choice, figure, heading, hint, live, table, takeaway

NO_STUDY = "Open a study first."
# For each kind of change, its numbers.
NUMBERS = {
    "Scale load": {"load_pct": "Load, % of today's"},
    "Add a unit": {"power_mw": "Capacity, MW", "outage_pct": "Outage rate, %", "repair_hours": "Repair time, h"},
    "Add a store": {"power_mw": "Power, MW", "energy_mwh": "Energy, MWh", "efficiency_pct": "Round trip, %"},
    "Change a tie": {"forward_mw": "Forward limit, MW", "reverse_mw": "Back, if it differs"},
}


def _change_fields(session: Session, study: Study, form: ChangeForm) -> None:
    areas = [area.name for area in study.areas]
    with ui.row().classes("items-end"):
        if form.kind == "Retire":
            choice(form, "resource", "Unit or store", list(retirable(study)))
        elif form.kind == "Change a tie":
            choice(form, "tie", "Tie", [tie.name for tie in study.ties if not tie.normally_open])
        elif form.kind == "Scale load":
            choice(form, "area", "Area", areas, "Every area")
        else:
            form.area = form.area or areas[0]
            choice(form, "area", "Area", areas)
            ui.input("Name").bind_value(form, "name").classes("w-36")
        for field, label in NUMBERS.get(form.kind, {}).items():
            ui.number(label).bind_value(form, field).classes("w-36")
        action(session, "Add this change", "Checking the change", session.add_change).props("outline")


def _changes(session: Session) -> None:
    if not session.changes:
        hint("Add one or more changes. The study's own files never change.")
        return
    for change in session.changes:
        with ui.row().classes("items-center gap-1"):
            ui.button(icon="close", on_click=partial(session.remove_change, change)).props(
                "flat dense aria-label=Remove"
            )
            ui.label(change.words)
    with ui.row().classes("items-end"):
        action(session, "Compare with the study", "Comparing", session.compare)
        ui.input("New folder").bind_value(session.form, "variant_folder").classes("w-64 ml-8")
        action(session, "Save the variant as a study", "Saving", session.save_variant).props("outline")
        ui.label().bind_text_from(session, "saved_variant", lambda folder: folder and f"Saved in {folder}.")


def _comparison(session: Session) -> None:
    if (outcome := session.comparison) is None:
        return
    heading(f"What if: {outcome.about}")
    ((header, *rows),) = outcome.answer.readable_tables().values()
    of_pool, of_areas = rows[-len(outcome.answer.pool) :], rows[: -len(outcome.answer.pool)]
    if shown := table([header, *of_pool]):
        shown.classes("difference")
    for note in [*outcome.answer.notes, outcome.answer.basis, "Effectiveness is (before − after) / before."]:
        hint(note)
    takeaway(session, outcome)
    if len(outcome.answer.areas) > 1:
        figure(outcome.answer)
        moved = {name: abs([*own.values()][-1].difference.mean) for name, own in outcome.answer.areas.items()}
        table([header, *sorted(of_areas, key=lambda row: -moved[row[0]])])


def _what_if(session: Session) -> None:
    if session.opened is None:
        hint(NO_STUDY)
        return
    form, study = session.form.change, session.opened.study
    ui.toggle([kind for kind in KINDS if study.ties or kind != "Change a tie"]).props("no-caps unelevated").bind_value(
        form, "kind"
    )
    live(lambda: [form.kind], partial(_change_fields, session, study, form))
    live(lambda: [session.changes], partial(_changes, session))
    live(lambda: [session.comparison], partial(_comparison, session))


def what_if_view(session: Session) -> None:
    """Change the study, and see the paired difference."""
    live(lambda: [session.opened], partial(_what_if, session))


def _answers(session: Session) -> None:
    for name, outcome in session.analyses.items():
        heading(outcome.answer.title)
        answer_view(session, outcome, has_figure=name == "accredit")


def _analyses(session: Session) -> None:
    if session.opened is None:
        hint(NO_STUDY)
        return
    study = session.opened.study
    with ui.grid(columns=3).classes("w-full"):
        with ui.card().props("flat bordered"):
            hint("What does each unit, store and tie count for, against perfect capacity?")
            if kinds := sorted({part.kind for part in (*study.units, *study.energy_limited) if part.kind}):
                choice(session.form, "kind", "Also vary the size of", kinds, "No kind")
            action(session, "Accreditation", "Accrediting", partial(session.analyse, "accredit"))
        with ui.card().props("flat bordered"):
            hint("How much firm capacity would meet a target?")
            ui.number("Target, days a year").bind_value(session.form, "target_days")
            action(session, "Firm capacity", "Finding the firm capacity", partial(session.analyse, "firm_capacity"))
        with ui.card().props("flat bordered"):
            hint(
                "How full does each tie run, and what would a MW more of it save?"
                if study.ties
                else "This study has no ties."
            )
            if study.ties:
                action(session, "Corridors", "Working out the corridors", partial(session.analyse, "corridors"))
    live(lambda: [session.analyses], partial(_answers, session))


def analyses_view(session: Session) -> None:
    """Accreditation, firm capacity and corridors."""
    live(lambda: [session.opened], partial(_analyses, session))

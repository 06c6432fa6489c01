"""The tab on which a study is changed, and compared with what it was."""

from functools import partial

from nicegui import ui

from gpu_narp import Study
from gpu_narp.gui.changes import KINDS, ChangeForm, units_with_profiles
from gpu_narp.gui.retiring import adding_up_to, retirable
from gpu_narp.gui.session import Session
from gpu_narp.gui.widgets import NO_STUDY, action, choice, figure, heading, hint, live, table, takeaway, verdict_table

VARIABLE = {"Add solar": "solar", "Add wind": "wind"}
# For each kind of change, its numbers.
NUMBERS = {
    "Scale load": {"load_pct": "Load, % of today's"},
    "Add a unit": {"power_mw": "Capacity, MW", "outage_pct": "Outage rate, %", "repair_hours": "Repair time, h"},
    "Add a store": {"power_mw": "Power, MW", "energy_mwh": "Energy, MWh", "efficiency_pct": "Round trip, %"},
    **{kind: {"power_mw": "Nameplate, MW"} for kind in VARIABLE},
    "Add demand response": {"power_mw": "Power, MW", "call_hours": "Longest call, h", "calls": "Calls a year"},
    "Add a tie": {"power_mw": "Limit, MW", "admittance": "Admittance, if DC"},
    "Change a tie": {"forward_mw": "Forward limit, MW", "reverse_mw": "Back, if it differs"},
}


def _retirement_fields(study: Study, form: ChangeForm) -> None:
    def pick() -> None:
        form.retired = adding_up_to(retirable(study, form.kind, form.area), form.power_mw or 0)

    def choices() -> None:
        labels = list(retirable(study, form.kind, form.area))
        labels += [label for label in form.retired if label not in labels]
        chosen = ui.select(labels, label="To retire", multiple=True, with_input=True).props("use-chips")
        chosen.classes("w-full").bind_value(form, "retired")

    choice(form, "kind", "Kind", sorted({each.kind for each in retirable(study).values()}), "Any kind")
    choice(form, "area", "Area", [area.name for area in study.areas], "Any area")
    ui.number("About so many MW").bind_value(form, "power_mw").classes("w-36")
    ui.button("Choose by MW", on_click=pick).props("outline")
    live(lambda: [form.kind, form.area], choices)


def _new_part_fields(study: Study, kind: str, form: ChangeForm) -> None:
    areas = [area.name for area in study.areas]
    form.area = form.area or areas[0]
    choice(form, "area", "From" if kind == "Add a tie" else "Area", areas)
    if kind == "Add a tie":
        choice(form, "to_area", "To", areas)
    if kind in VARIABLE:
        names = units_with_profiles(study, VARIABLE[kind])
        form.profile = form.profile or (names[0] if len(names) == 1 else None)
        choice(form, "profile", "With the profile of", names)
    ui.input("Name").bind_value(form, "name").classes("w-36")


def _change_fields(session: Session, study: Study) -> None:
    kind = session.form.change_kind
    form = session.form.changes[kind]
    if form.name == ChangeForm.name and kind.startswith("Add"):
        form.name = "New " + kind.removeprefix("Add ").removeprefix("a ")
    with ui.row().classes("items-end w-full"):
        if kind == "Retire":
            _retirement_fields(study, form)
        elif kind == "Change a tie":
            choice(form, "tie", "Tie", [tie.name for tie in study.ties if not tie.normally_open])
        elif kind == "Scale load":
            choice(form, "area", "Area", [area.name for area in study.areas], "Every area")
        else:
            _new_part_fields(study, kind, form)
        for field, label in NUMBERS.get(kind, {}).items():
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
    verdict_table(outcome.answer.verdicts_after, outcome.answer.verdicts_before)
    ((header, *rows),) = outcome.answer.readable_tables().values()
    of_pool, of_areas = rows[-len(outcome.answer.pool) :], rows[: -len(outcome.answer.pool)]
    if shown := table([header, *of_pool]):
        shown.classes("difference")
    notes = [note for note in outcome.answer.notes if not note.startswith("After the change")]  # as in the table
    for note in [*notes, outcome.answer.basis, "Effectiveness is (before − after) / before."]:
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
    study = session.opened.study
    is_offered = {"Change a tie": bool(study.ties), "Add a tie": len(study.areas) > 1}
    kinds = [kind for kind in KINDS if is_offered.get(kind, True)]
    session.form.change_kind = session.form.change_kind if session.form.change_kind in kinds else kinds[0]
    ui.toggle(kinds).props("no-caps unelevated").bind_value(session.form, "change_kind")
    live(lambda: [session.form.change_kind], partial(_change_fields, session, study))
    live(lambda: [session.changes], partial(_changes, session))
    live(lambda: [session.comparison], partial(_comparison, session))


def what_if_view(session: Session) -> None:
    """Change the study, and see the paired difference."""
    live(lambda: [session.opened], partial(_what_if, session))

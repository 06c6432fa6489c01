"""The page: its tabs, and above them what is going on and what went wrong."""

from collections.abc import Callable
from functools import partial

from nicegui import ui

from gpu_narp.gui.jobs import Jobs
from gpu_narp.gui.question_views import analyses_view, planning_view
from gpu_narp.gui.result_views import events_view, results_view
from gpu_narp.gui.session import Session, Visit
from gpu_narp.gui.study_views import BLUE, run_view, study_view
from gpu_narp.gui.what_if_view import what_if_view
from gpu_narp.gui.widgets import POLL_SECONDS, live

VIEWS: dict[str, Callable[[Session], None]] = {
    "Study": study_view,
    "Run": run_view,
    "Results": results_view,
    "Events": events_view,
    "What if": what_if_view,
    "Analyses": analyses_view,
    "Planning": planning_view,
}


def _status_text(jobs: Jobs) -> str:
    if jobs.is_stopping:
        return "Stopping…"
    if (progress := jobs.progress) is None:
        return f"{jobs.doing}…"
    counted = (
        f"{progress.done:,} of about {progress.total:,} years"
        if progress.index
        else f"{progress.done:,} of {progress.total:,}"
    )
    estimate = f"; {progress.index} {progress.estimate}" if progress.estimate and not progress.stage else ""
    return f"{jobs.doing}: {', '.join(filter(None, [progress.stage, counted]))}{estimate}"


def _status(jobs: Jobs) -> None:
    with (
        ui.row()
        .classes("status w-full items-center bg-blue-50 text-black px-4 py-1")
        .bind_visibility_from(jobs, "doing", bool)
    ):
        ui.spinner()
        text = ui.label().classes("grow")
        ui.button("Stop", on_click=jobs.stop, color="negative").props("dense").bind_visibility_from(
            jobs, "progress", bool
        )
    ui.timer(POLL_SECONDS, lambda: text.set_text(_status_text(jobs)))


def _messages(jobs: Jobs) -> None:
    def dismiss() -> None:
        jobs.error, jobs.warnings = "", []

    if not (jobs.error or jobs.warnings):
        return
    colour = "bg-red-50" if jobs.error else "bg-orange-50"
    with ui.row().classes(f"w-full no-wrap items-start text-black px-4 py-1 {colour}"):
        with ui.column().classes("grow gap-1 max-h-64 overflow-auto"):
            if jobs.error:
                ui.label(jobs.error).classes("error whitespace-pre-wrap text-red-900")
            for warning in jobs.warnings:
                ui.label(warning).classes("warning")
        ui.button(icon="close", on_click=dismiss).props("flat dense size=sm aria-label=Dismiss")


def build_page(session: Session, visit: Visit) -> None:
    """Only the chosen tab is built, so that a large study stays quick."""
    ui.colors(primary=BLUE)
    ui.button.default_props("no-caps unelevated")
    with ui.header().classes("p-0 gap-0"):
        with ui.row().classes("w-full items-center no-wrap px-4"):
            ui.label("gpu-narp").classes("text-xl font-semibold whitespace-nowrap")
            with ui.tabs().props("no-caps").bind_value(visit, "tab"):
                for name in VIEWS:
                    ui.tab(name)
            ui.label().bind_text_from(session, "opened", lambda opened: opened.source if opened else "").classes(
                "ml-auto truncate"
            )
        _status(session.jobs)
        live(lambda: [session.jobs.error, session.jobs.warnings], partial(_messages, session.jobs))
    with ui.column().classes("w-full max-w-[1200px] mx-auto"):
        live(lambda: [visit.tab], lambda: VIEWS.get(visit.tab, study_view)(session))

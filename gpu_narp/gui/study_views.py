"""The tabs on which a study is opened and run."""

from functools import partial
from typing import Any

import numpy as np
from nicegui import events, ui

import gpu_narp
from gpu_narp.gui.retiring import TABLES, retirable
from gpu_narp.gui.session import Opened, Session
from gpu_narp.gui.widgets import POLL_SECONDS, action, figure, heading, hint, live, table

BACKENDS = {"auto": "A GPU if one works", "cuda": "GPU", "cpu": "CPU", "numpy": "NumPy (slow)"}
MAX_UPLOAD_BYTES = 2**29
BLUE = "#2b6a9e"


def _openers(session: Session) -> None:
    async def uploaded(event: events.MultiUploadEventArguments) -> None:
        files = {file.name: await file.read() for file in event.files}
        upload.reset()
        session.jobs.start("Opening", partial(session.open_upload, files))

    def too_large() -> None:
        session.jobs.error = f"Error: an upload can hold at most {MAX_UPLOAD_BYTES >> 20} MB. Open its folder instead."

    with ui.grid(columns=3).classes("w-full"):
        with ui.card().props("flat bordered"):
            heading("An example")
            with ui.row().classes("gap-1"):
                for name, title in gpu_narp.example_titles().items():
                    action(session, name, "Opening", partial(session.open_example, name)).props(
                        "outline dense"
                    ).tooltip(title)
        with ui.card().props("flat bordered"):
            heading("A folder, a file or saved results")
            path = (
                ui.input(f"Under {session.workspace.root.name or '/'}")
                .bind_value(session.form, "path")
                .classes("w-full")
            )
            with (
                path.add_slot("append"),
                ui.button(icon="folder_open").props("flat dense aria-label=Browse"),
                ui.menu() as menu,
            ):
                menu.on("before-show", lambda: _list_findings(session, menu))
            action(session, "Open", "Opening", lambda: session.open_path(session.form.path))
        with ui.card().props("flat bordered"):
            heading("From this computer")
            upload = ui.upload(
                label="All the files of a study, or a zip of them",
                multiple=True,
                auto_upload=True,
                max_total_size=MAX_UPLOAD_BYTES,
                on_multi_upload=uploaded,
                on_rejected=too_large,
            )
            upload.props("flat bordered").classes("w-full")


def _list_findings(session: Session, menu: ui.menu) -> None:
    with menu.clear():
        found = session.workspace.findings()
        for name in found:
            ui.menu_item(name, partial(setattr, session.form, "path", name))
        if not found:
            ui.menu_item("Nothing here looks like a study.")


def _fleet(opened: Opened) -> None:
    heading("The fleet")
    dated = {(table, part.name): part for table in TABLES for part in getattr(opened.dated, table)}
    rows: list[list[Any]] = [["Resource", "Area", "Kind", "MW", "Out, %", "In service", "Retires"]]
    for each in retirable(opened.study).values():
        part = dated[each.table, each.name]
        out_pct = (
            "by temperature"
            if getattr(part, "outage_curve", None)
            else round(100 * float(np.mean(part.unavailability)), 1)
        )
        years = (year and str(year) for year in (part.in_service_year, part.retirement_year))
        rows.append([each.name, each.area, each.kind, each.power_mw, out_pct, *years])
    used = [at for at in range(len(rows[0])) if any(row[at] is not None for row in rows[1:])]
    with ui.row().classes("fleet items-start"):
        table(opened.summary.fleet_table())
        table([[row[at] for at in used] for row in rows])


def _summary(session: Session, opened: Opened | None) -> None:
    if opened is None:
        hint("gpu-narp reads its own files, Excel, NARP's cards, Antares, PRAS, MATPOWER, PSS/E and PyPSA.")
        hint("To begin, try five-area.")
        return
    study, summary = opened.study, opened.summary
    heading(summary.heading or opened.source)
    parts = {"area": study.areas, "unit": study.units, "tie": study.ties, "store": study.energy_limited}
    counts = ", ".join(f"{len(own):,} {word}{'s' * (len(own) > 1)}" for word, own in parts.items() if own)
    weather = f" in each of {summary.weather_years} weather years" if summary.weather_years > 1 else ""
    hint(f"The study is valid: {counts}; {summary.steps:,} steps of {study.settings.step_minutes:g} minutes{weather}.")
    with ui.row().classes("items-end"):
        year = ui.number("Target year", placeholder="none", format="%d").props("stack-label").classes("w-36")
        year.bind_value(session.form, "target_year")
        action(session, "Study this year", "Opening", session.choose_year).props("outline")
    table(summary.readable_table())
    _fleet(opened)
    figure(study, "load")
    if study.ties:
        figure(study, "network")


def study_view(session: Session) -> None:
    """Open a study, and see what it holds."""
    _openers(session)
    live(lambda: [session.opened], lambda: _summary(session, session.opened))


def _chart_options(trace: list[gpu_narp.Progress]) -> dict[str, Any]:
    points = [(each.done, each.estimate) for each in trace if each.estimate is not None]
    ends = [(years, *estimate.interval) for years, estimate in points]
    band = {"type": "line", "stack": "interval", "symbol": "none", "lineStyle": {"opacity": 0}}
    label = (
        f"{trace[-1].index}, {points[-1][1].unit}, with its 95% interval" if points else "The estimate will appear here"
    )
    return {
        "animation": False,
        "title": {"text": label, "left": 0, "textStyle": {"fontSize": 14}},
        "grid": {"left": 60, "right": 30},
        "xAxis": {"type": "log", "name": "Years simulated", "nameLocation": "middle", "nameGap": 28},
        "yAxis": {"type": "value", "scale": True},
        "series": [
            band | {"data": [[years, low] for years, low, _ in ends]},
            band
            | {
                "data": [[years, high - low] for years, low, high in ends],
                "areaStyle": {"color": BLUE, "opacity": 0.2},
            },
            {"type": "line", "symbolSize": 3, "color": BLUE, "data": [[years, own.mean] for years, own in points]},
        ],
    }


def _live_chart(session: Session) -> None:
    chart, shown = ui.echart(_chart_options(session.trace)).classes("w-full max-w-[900px] h-80"), [session.trace]

    def update() -> None:
        if shown[0] is not session.trace:
            shown[0] = session.trace
            chart.options.update(_chart_options(session.trace))
            chart.update()

    ui.timer(POLL_SECONDS, update)


def _last_run(session: Session) -> None:
    if session.run is not None:
        results = session.run.answer
        ui.label(f"{results.years:,} years: {results.pool}").classes("last-run font-semibold")
        hint(results.explanation()["How sure"])


def run_view(session: Session) -> None:
    """Set a run up, and watch it."""
    form = session.form
    with ui.row().classes("items-end"):
        ui.number("Years", placeholder="until converged", min=1).props("stack-label").bind_value(form, "years").classes(
            "w-36"
        )
        ui.input("Seed", placeholder="the study's").props("stack-label").bind_value(form, "seed").classes("w-36")
        ui.select(BACKENDS, label="Backend").bind_value(form, "backend").classes("w-48")
        workers = ui.number("Workers", placeholder="all cores", min=1).props("stack-label").classes("w-28")
        workers.bind_value(form, "workers")
        ui.input("Output folder").bind_value(form, "out").classes("w-80")
    with ui.row().classes("items-center"):
        action(session, "Run", "Running", session.simulate)
        resume = ui.button("Resume", on_click=lambda: session.jobs.start("Running", partial(session.simulate, True)))
        ui.timer(POLL_SECONDS, lambda: resume.set_enabled(not session.jobs.doing and session.can_resume))
        ui.checkbox("Reduce variance").bind_value(form, "reduce_variance")
        ui.checkbox("Overwrite an earlier run in that folder").bind_value(form, "overwrite")
    hint("What-ifs and analyses take the same years, seed, backend and workers, and write under the same folder.")
    _live_chart(session)
    live(lambda: [session.run], partial(_last_run, session))

"""The tabs that show a run: its indices, and its events."""

from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import pandas as pd
from nicegui import ui

from gpu_narp import Results
from gpu_narp.gui.session import Outcome, Session
from gpu_narp.gui.widgets import (
    POOL,
    answer_view,
    choice,
    figure,
    heading,
    hint,
    live,
    table,
    takeaway,
    topics,
    verdict_table,
)
from gpu_narp.gui.workspace import Refusal

FINDINGS = {
    "met": "meets the criterion",
    "missed": "does not meet the criterion",
    "open": "needs more years for a verdict",
}
EVENT_HEADINGS = {
    "year": "Year",
    "weather_year": "Weather year",
    "start": "Start",
    "duration_hours": "Length, h",
    "peak_mw": "Depth, MW",
    "energy_mwh": "Energy, MWh",
    "cause": "Cause",
    "z": "Forecast error, z",
}
MAX_EVENTS_SHOWN = 500
NO_RESULTS = "Run a study, or open saved results."


def _place(results: Results, area: str | None) -> None:
    tables = results.readable_tables(area)
    has_loss = bool(results.place(area).lole.mean or getattr(results.place(area).eue, "mean", 0))
    (_, *headings), (_, *values) = tables["indices"]
    with ui.row():
        for name, value in zip(headings, values, strict=True):
            with ui.card().props("flat bordered").classes("index gap-0 min-w-52"):
                ui.label(name)
                ui.label(value.digits).classes("text-2xl font-semibold")
    if area is not None and results.verdict is not None:
        hint(f"{area} {FINDINGS[results.verdict.areas[area]]}.")
    if not has_loss:
        hint(f"{area or POOL} lost no load in {results.years:,} years.")
        return
    with ui.row().classes("items-start"):
        table(tables["by_cause"])
        table(tables["percentiles"])
        table(tables["seasons"])
        table(tables["months"])
    figure(results, "distributions", area)
    if area is None or results.events is not None:
        figure(results, "risk", area)


def _whole_system(results: Results) -> None:
    tables = results.readable_tables()
    if len(results.areas) > 1:
        heading("The areas, riskiest first")
        table(tables["areas"])
    if len(tables["binding_ties"]) > 1:
        heading("The ties that bind")
        figure(results, "network")
        table(tables["binding_ties"])
    if len(tables["binding_flow_limits"]) > 1:
        heading("The flow limits that bind")
        table(tables["binding_flow_limits"])
    if len(tables["energy_given"]) > 1:
        heading("What stores and demand response gave")
        table(tables["energy_given"])


def _area_chooser(session: Session, results: Results, field: str) -> None:
    if len(results.areas) > 1:
        choice(session.form, field, "Show", list(results.areas), POOL)


def _results(session: Session, run: Outcome | None) -> None:
    if run is None:
        hint(NO_RESULTS)
        return
    results: Results = run.answer
    verdict_table(rows := results.verdict_rows())
    if not rows:
        hint(results.verdicts()[0][1])
    topics(results.explanation())
    takeaway(session, run)
    _area_chooser(session, results, "area")
    live(
        lambda: [session.form.area],
        lambda: _place(results, session.form.area if session.form.area in results.areas else None),
    )
    _whole_system(results)


def results_view(session: Session) -> None:
    """The verdict, and the indices of the pool or of any area."""
    live(lambda: [session.run], lambda: _results(session, session.run))


@lru_cache(maxsize=1)
def _events(run: Outcome, file: Path | None) -> pd.DataFrame:
    """All that events.csv has, or else the pool's worst."""
    if file is None:
        frame: pd.DataFrame = run.answer.to_frame("worst_events")
        return frame if run.answer.pool.by_level else frame.drop(columns="z")
    return pd.read_csv(file, dtype={"area": str, "weather_year": str}, keep_default_na=False)


def _events_of(session: Session, run: Outcome, area: str | None) -> pd.DataFrame:
    file = run.folder / "events.csv" if run.folder is not None else None
    try:
        frame = _events(run, session.workspace.to_read(str(file)) if file is not None and file.is_file() else None)
        name = area or run.answer.places()[-1][0]
        own = frame[frame["area"].isin([name, f"'{name}"])]  # a name that looks like a formula has an apostrophe
        own = own.sort_values("energy_mwh", ascending=False, kind="stable")
        day = own["start"].map(lambda start: start.rpartition(" ")[0])  # forecast levels repeat a bad day
        return own[~own.assign(day=day).duplicated(["year", "day"])].head(MAX_EVENTS_SHOWN)
    except (Refusal, OSError, ValueError, KeyError, TypeError):
        hint("events.csv cannot be read, so only the pool's worst events are shown.")
        return _events(run, None).head(0 if area else MAX_EVENTS_SHOWN)


def _event_table(session: Session, run: Outcome, area: str | None) -> None:
    frame = _events_of(session, run, area).round({"peak_mw": 1, "energy_mwh": 1})
    columns = [
        name for name in EVENT_HEADINGS if name in frame and (name != "weather_year" or run.answer.weather_years)
    ]
    records = frame.to_dict("records")

    def replay(click: Any) -> None:
        event = records[click.args[1]["id"]]
        work = partial(session.replay_event, int(event["year"]), area or "", event["start"], event.get("z"))
        session.jobs.start("Replaying", work)

    hint(
        f"The {len(records):,} worst events of {area or 'the pool'}, with each day once. Click one to replay it."
        if records
        else "There is no event to show."
    )
    if shown := table(
        [[EVENT_HEADINGS[name] for name in columns], *([event[name] for name in columns] for event in records)]
    ):
        shown.classes("events cursor-pointer").on("rowClick", replay, [[], ["id"], None])


def _replay(session: Session) -> None:
    if session.replay is not None:
        heading("Replay")
        answer_view(session, session.replay, has_figure=True)
        ui.run_javascript("document.querySelector('.events')?.scrollIntoView({behavior: 'smooth'})")


def _event_list(session: Session, run: Outcome | None) -> None:
    if run is None or run.answer.events is None:
        hint(
            NO_RESULTS
            if run is None
            else "These results have no events: they are of daily peaks, or of an earlier release."
        )
        return
    _area_chooser(session, run.answer, "events_area")
    live(lambda: [session.form.events_area], lambda: _event_table(session, run, session.form.events_area))


def events_view(session: Session) -> None:
    """The events of the pool or of any area, and the replay of one."""
    live(lambda: [session.run], lambda: _event_list(session, session.run))
    live(lambda: [session.replay], partial(_replay, session))

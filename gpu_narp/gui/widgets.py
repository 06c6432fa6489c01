"""What several views share. Whatever comes from a study is shown as text, or as a picture."""

import base64
import io
import re
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from nicegui import background_tasks, run, ui

import gpu_narp
from gpu_narp.gui.jobs import message_of
from gpu_narp.gui.session import Outcome, Session

POLL_SECONDS = 0.25
ROWS_A_PAGE, STEPS_A_PAGE = 12, 48
TABLE_FILES = (".csv", ".xlsx", ".json")
POOL, NO_STUDY = "The pool", "Open a study first."
COLOURS = {
    "met": "border-green-700 bg-green-50",
    "missed": "border-red-700 bg-red-50",
    "open": "border-orange-400 bg-orange-50",
}
_saving = threading.Lock()


def live(depends_on: Callable[[], Sequence[Any]], build: Callable[[], object]) -> None:
    """A part of the page that is built again whenever any of the objects that it depends on is replaced."""
    box, seen = ui.column().classes("w-full"), list[Any]()

    def update() -> None:
        now = list(depends_on())
        if len(now) != len(seen) or any(
            one is not other and not _is_equal_value(one, other) for one, other in zip(now, seen, strict=True)
        ):
            seen[:] = now
            with box.clear():
                build()

    update()
    ui.timer(POLL_SECONDS, update)


def _is_equal_value(one: Any, other: Any) -> bool:
    return isinstance(one, str | int | float) and one == other


def heading(text: str) -> None:
    """Of a section."""
    ui.label(text).classes("text-lg font-semibold mt-2")


def hint(text: str) -> None:
    """A line of explanation."""
    ui.label(text).classes("text-gray-600")


def action(session: Session, label: str, doing: str, work: Callable[[], object]) -> ui.button:
    """A button that starts a job."""
    button = ui.button(label, on_click=lambda: session.jobs.start(doing, work))
    return button.bind_enabled_from(session.jobs, "doing", lambda doing: not doing)


def choice(owner: object, field: str, label: str, names: Sequence[str], none: str | None = None) -> ui.select:
    """A list to choose a name from, which can be searched if it is long. `none` is the label of no choice."""
    options = ({"": none} if none else {}) | {name: name for name in names}
    select = ui.select(options, label=label, with_input=len(names) > ROWS_A_PAGE).classes("w-64")
    nothing = "" if none else None
    return select.bind_value(
        owner, field, forward=lambda name: name or None, backward=lambda name: name if name in options else nothing
    )


def _text(cell: Any) -> str:
    if isinstance(cell, gpu_narp.Estimate):
        return cell.digits
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 1e6 else f"{cell:,.6g}"
    return "" if cell is None else str(cell)


def _number(cell: Any) -> float | None:
    """What a cell is sorted by, if it is a number, an estimate or a percentage."""
    if isinstance(cell, str):
        return float(cell[:-1].replace(",", "")) if re.fullmatch(r"-?\d[\d,]*(\.\d+)?%", cell) else None
    return None if cell is None else float(cell)


def table(rows: Sequence[Sequence[Any]], rows_a_page: int = ROWS_A_PAGE) -> ui.table | None:
    """A sortable table, whose first row is its header. Each row has its number from 0 as "id". None if it is empty."""
    header, *body = rows
    if not body:
        return None
    is_number = [any(_number(row[at]) is not None for row in body) for at in range(len(header))]
    columns = [
        {
            "name": f"c{at}",
            "field": f"c{at}",
            "label": name,
            "sortable": True,
            "align": "right" if is_number[at] else "left",
        }
        | ({":sort": f"(a, b, one, other) => one.n{at} - other.n{at}"} if is_number[at] else {})
        for at, name in enumerate(header)
    ]
    records = [
        {"id": number}
        | {f"c{at}": _text(cell) for at, cell in enumerate(row)}
        | {f"n{at}": _number(cell) or 0 for at, cell in enumerate(row) if is_number[at]}
        for number, row in enumerate(body)
    ]
    pages = rows_a_page if len(body) > rows_a_page else None
    return ui.table(rows=records, columns=columns, pagination=pages).props("dense flat bordered").classes("max-w-full")


def verdict_table(rows: Sequence[Any], before: Sequence[Any] = ()) -> None:
    """A row for each criterion. With the verdicts from `before` a change, those are shown too."""
    if not rows:
        return
    header = [
        "Criterion",
        "The pool (95% interval)",
        "Verdict",
        "Areas that miss it",
        *["Before the change"] * bool(before),
    ]
    earlier, columns = (
        {own.criterion: f"{own.words}: {own.value}" for own in before},
        "3fr" + " 2fr" * (len(header) - 1),
    )
    with ui.column().classes("w-full gap-1"):
        with ui.grid(columns=columns).classes("w-full px-4 border-l-4 border-white font-semibold"):
            for name in header:
                ui.label(name)
        for row in rows:
            with ui.grid(columns=columns).classes(
                f"verdict w-full gap-y-1 px-4 py-2 border-l-4 {COLOURS[row.finding]}"
            ):
                ui.label(row.criterion)
                ui.label(row.figure)
                ui.label(row.words).classes("font-semibold")
                ui.label(row.missed_in or "None")
                if before:
                    ui.label(earlier.get(row.criterion, ""))
                if row.doubt:
                    ui.label(row.doubt).classes("col-span-full text-gray-600")


def topics(sentences: Mapping[str, str]) -> None:
    """Some sentences, each beside its topic."""
    with ui.grid(columns="max-content 1fr").classes("gap-y-1"):
        for topic, sentence in sentences.items():
            ui.label(topic).classes("font-semibold")
            ui.label(sentence)


def _picture(answer: Any, name: str, area: str | None) -> str:
    with _saving:
        image = io.BytesIO()
        gpu_narp.plot(answer, name, area=area).savefig(image, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def figure(answer: Any, name: str = "areas", area: str | None = None) -> None:
    """A figure of `plot`. It is drawn in a thread, so that the page answers meanwhile."""
    with ui.column().classes("w-full max-w-[900px]") as box:
        ui.spinner(size="lg")

    async def draw() -> None:
        try:
            source, error = await run.io_bound(_picture, answer, name, area), ""
        except Exception as failure:  # whatever it is, the page must say so and go on
            source, error = None, message_of(failure)
        if not box.is_deleted:
            with box.clear():
                if source:
                    ui.element("img").props(f'src="{source}" alt="{name}"').classes("w-full")
                else:
                    hint(error)

    background_tasks.create(draw())


def _file(session: Session, outcome: Outcome, is_report: bool) -> tuple[bytes, str]:
    saved = session.with_files(outcome)
    assert saved.folder is not None and saved.report is not None
    if is_report:
        return session.workspace.to_read(str(saved.report)).read_bytes(), saved.report.name
    return session.workspace.zipped(saved.folder, TABLE_FILES), f"{saved.folder.name}-tables.zip"


async def _download(session: Session, outcome: Outcome, is_report: bool) -> None:
    found: list[tuple[bytes, str]] = []
    await run.io_bound(session.jobs.attempt, lambda: found.append(_file(session, outcome, is_report)))
    for content, name in found:
        ui.download.content(content, name)


def takeaway(session: Session, outcome: Outcome) -> None:
    """The command that repeats an outcome, and its files."""
    with ui.row().classes("items-center"):
        ui.button("Download the report", on_click=partial(_download, session, outcome, True)).props("outline")
        ui.button("Download the tables", on_click=partial(_download, session, outcome, False)).props("outline")
        ui.label(outcome.command).classes("command font-mono bg-gray-100 px-3 py-2 select-all break-all")


def answer_view(session: Session, outcome: Outcome, has_figure: bool = False) -> None:
    """The answer of an analysis."""
    answer = outcome.answer
    explanation = getattr(answer, "explanation", {})
    for note in [*answer.notes, getattr(answer, "basis", ""), outcome.about]:
        if note and note not in explanation.values():
            hint(note)
    if explanation:
        topics(explanation)
    takeaway(session, outcome)
    if has_figure:
        figure(answer)
    with ui.row().classes("w-full items-start"):
        is_replay = answer.command == "replay"
        for name, rows in answer.readable_tables(are_whole=not is_replay).items():
            if shown := table(rows, STEPS_A_PAGE if is_replay else ROWS_A_PAGE):
                shown.classes(name)
                shown.props["title"] = answer.table_title(name)

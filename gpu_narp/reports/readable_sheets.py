"""The sheets of a workbook that are for people: a summary with charts, and tables with headings and units."""

from collections.abc import Sequence
from math import ceil, floor, log10
from textwrap import wrap
from typing import Any

from gpu_narp.analyses.common.answer import Answer, Simulated
from gpu_narp.formats.tables.sheet_writing import write_cell
from gpu_narp.layout import TableRows, cell_number, text_columns
from gpu_narp.results import Estimate, Results, readable
from gpu_narp.results.wording import convergence_sentence
from gpu_narp.study.seasons import MONTH_NAMES

BLUE, FILLS = "#2b6a9e", {"met": "#eaf5ee", "missed": "#fbeeed", "open": "#fdf4e8"}
FIRST_WIDTH, WIDTH, SUMMARY_COLUMNS = 40, 16, 7  # in letters
LINE_POINTS, CHART_ROWS = 15, 15
MAX_ROWS_SHOWN = 200


def _is_percentage(cell: Any) -> bool:
    return isinstance(cell, str) and cell.endswith("%") and cell_number(cell) is not None


class Sheet:
    """Is written from the top down, as a workbook in constant memory must be."""

    def __init__(self, book: Any, name: str) -> None:
        self.book, self.sheet, self.row = book, book.add_worksheet(name), 0
        self._styles: dict[str, Any] = {}
        self.first_width = FIRST_WIDTH if name == "Summary" else 2 * WIDTH
        self.sheet.set_column(0, 0, self.first_width)
        self.sheet.set_column(1, 30, WIDTH)
        self.sheet.hide_gridlines(2)
        self.sheet.fit_to_pages(1, 0)

    def style(self, **properties: Any) -> Any:
        """Made once for the sheet."""
        if (key := repr(properties)) not in self._styles:
            self._styles[key] = self.book.add_format({"valign": "top", **properties})
        return self._styles[key]

    def text(self, words: str, **properties: Any) -> None:
        """A paragraph across the page. A merged cell does not grow by itself."""
        lines = ceil(len(words) / (FIRST_WIDTH + WIDTH * (SUMMARY_COLUMNS - 1)))
        style = self.style(text_wrap=True, **properties)
        self.sheet.set_row(self.row, max(lines, 1) * LINE_POINTS * properties.get("font_size", 11) / 11)
        self.sheet.merge_range(self.row, 0, self.row, SUMMARY_COLUMNS - 1, "", style)
        write_cell(self.sheet, self.row, 0, words, style)
        self.row += 1

    def title(self, words: str) -> None:
        """Of a section."""
        self.row += bool(self.row)
        self.text(words, bold=True, font_size=12, font_color=BLUE)

    def _write(self, column: int, cell: Any, is_error: bool, properties: dict[str, Any]) -> None:
        if isinstance(cell, Estimate):
            is_exact = cell.stderr <= 1e-9 * abs(cell.mean)
            decimals = 0 if is_exact else max(-floor(log10(cell.stderr / 3)), 0)
            digits = "General" if is_exact else f"#,##0{'.' * bool(decimals)}{'0' * decimals}"
            cell, properties = cell.stderr if is_error else cell.mean, properties | {"num_format": digits}
        elif _is_percentage(cell):
            cell, properties = (cell_number(cell) or 0) / 100, properties | {"num_format": "0.0%"}
        elif isinstance(cell, float) and abs(cell) >= 1000:
            properties = properties | {"num_format": "#,##0"}
        elif isinstance(cell, str):
            properties = properties | {"text_wrap": True, "align": "left", "indent": int(column > 0)}
        write_cell(self.sheet, self.row, column, "" if cell is None else cell, self.style(**properties))

    def table(self, rows: TableRows, fills: Sequence[str] = ()) -> None:
        """Each column of estimates is followed by one of their errors."""
        header, *body = rows
        columns = [
            (at, is_error)
            for at in range(len(header))
            for is_error in (False, True)[: 1 + any(isinstance(row[at], Estimate) for row in body)]
        ]
        is_text = text_columns([header, *body])
        for column, (at, is_error) in enumerate(columns):
            align = {"align": "left", "indent": int(column > 0)} if is_text[at] else {"align": "right"}
            style = self.style(bold=True, bottom=1, text_wrap=True, valign="bottom", **align)
            write_cell(self.sheet, self.row, column, "Standard error" if is_error else header[at], style)
        for number, row in enumerate(body):
            self.row += 1
            widths = [self.first_width, *[WIDTH] * len(columns)]
            cells = zip((row[at] for at, _ in columns), widths, strict=False)
            lines = max((len(wrap(cell, width - 1)) for cell, width in cells if isinstance(cell, str)), default=1)
            self.sheet.set_row(self.row, LINE_POINTS * max(lines, 1))  # LibreOffice would not grow it
            for column, (at, is_error) in enumerate(columns):
                self._write(column, row[at], is_error, {"bg_color": fills[number]} if fills else {})
        self.row += 1

    def chart(self, title: str, names: list[Any], values: list[Any]) -> None:
        """Columns, from two ranges of cells."""
        chart = self.book.add_chart({"type": "column"})
        chart.add_series({"categories": names, "values": values, "fill": {"color": BLUE}, "gap": 50})
        chart.set_title({"name": title, "name_font": {"size": 11}})
        chart.set_legend({"none": True})
        chart.set_y_axis({"major_gridlines": {"visible": True, "line": {"color": "#e0e0e0"}}, "num_format": "General"})
        chart.set_size({"width": 860, "height": 20 * CHART_ROWS - 20})
        self.sheet.insert_chart(self.row + 1, 0, chart)
        self.row += CHART_ROWS


def _verdicts(summary: Sheet, results: Results) -> None:
    summary.title("Verdicts")
    if not (rows := results.verdict_rows()):
        summary.text(results.verdicts()[0][1])
        return
    header = ("Criterion", "Verdict", "The pool", "95% from", "95% to", "Unit", "Areas that miss it")
    body = []
    for row in rows:
        figures = [float(f"{own:.3g}") for own in (row.value.mean, *(row.interval or ()))]
        body.append((row.criterion, row.words, *[*figures, None, None][:3], row.value.unit, row.missed_in or "None"))
    summary.table([header, *body], [FILLS[row.finding] for row in rows])
    for row in (row for row in rows if row.doubt):
        summary.text(f"{row.criterion}. {row.doubt}" if len(rows) > 1 else row.doubt)


def _by_month(results: Results, index: str) -> list[Sequence[Any]]:
    """With the charted index second. Results that were saved without errors by month still have their means."""
    if results.pool.by_month:
        header, *rows = readable.by_month(results, results.pool, has_all=True)
        at = header.index(results.study.period.heading(index))
        return [(row[0], row[at], *row[1:at], *row[at + 1 :]) for row in (header, *rows)]
    grid = results.risk.eue_by_month_and_hour if index == "eue" else results.risk.hlole_by_month_and_hour
    return [("Month", results.study.period.heading(index)), *zip(MONTH_NAMES, map(sum, grid), strict=True)]


def add_sheets_of_run(results: Results, book: Any) -> None:
    """The summary, and a sheet for each table that the report has."""
    summary, indices, period = Sheet(book, "Summary"), readable.headline_indices(results), results.study.period
    summary.text(results.study.heading or "Reliability study", bold=True, font_size=15)
    _verdicts(summary, results)
    summary.title("The pool")
    summary.table([("Index", "Estimate"), *((period.heading(own.name), results.pool[own.name]) for own in indices)])
    charted = indices[-1]
    summary.chart(f"{period.heading(charted.name)}, by month", ["By month", 1, 0, 12, 0], ["By month", 1, 1, 12, 1])
    summary.title("Where, when and why")
    for sentence in list(results.explanation().values())[:-1]:
        summary.text(sentence)
    summary.title("The run")
    summary.table([("Setting", "Value"), ("Years", results.years), ("Seed", results.seed)])
    for sentence in filter(None, [convergence_sentence(results), results.command, f"gpu-narp {results.version}"]):
        summary.text(sentence)
    tables = {
        "By area": readable.ranked_areas(results),
        "By cause": readable.by_cause(results, "Cause", results.pool),
        "By season": readable.by_season(results, results.pool),
        "By month": _by_month(results, charted.name),
        "By weather year": readable.riskiest_weather(results),
        "Worst days": readable.worst_events(results),
        "Full ties": readable.binding_ties(results),
        "Use of stores": readable.use_rows(results),
        "Fleet by kind": results.study.fleet_table(),
        "Reserves": results.study.readable_table(),
    }
    for name, rows in ((name, list(rows)) for name, rows in tables.items()):
        if len(rows) > 1:
            sheet = Sheet(book, name)
            sheet.table(rows)
            sheet.sheet.freeze_panes(1, 1)


def add_sheets_of_answer(answer: Answer, book: Any) -> None:
    """A summary with its notes and its tables."""
    summary = Sheet(book, "Summary")
    summary.text(answer.full_title, bold=True, font_size=15)
    for note in [*answer.notes, *([f"{answer.basis} Seed {answer.seed}."] if isinstance(answer, Simulated) else [])]:
        summary.text(note)
    for name, rows in answer.readable_tables().items():
        if len(rows) > 1:
            summary.title(answer.table_title(name))
            summary.table(rows[: 1 + MAX_ROWS_SHOWN])
        if len(rows) > 1 + MAX_ROWS_SHOWN:
            summary.text(f"The sheet '{name}' has all {len(rows) - 1:,} rows.")

"""Hourly load in the EEI format: two records a day, each with twelve values in columns 21 to 80."""

import re
from calendar import isleap
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpu_narp.errors import InputError, Problem, log, refusal
from gpu_narp.formats.tables.cells import clean_name
from gpu_narp.formats.tables.sources import Source
from gpu_narp.formats.tables.table import note
from gpu_narp.formats.tables.text import check_line_count, read_text
from gpu_narp.study.fields import Array, fold
from gpu_narp.study.limits import MAX_AREAS
from gpu_narp.study.settings import STAND_IN_LEAP_YEAR, STAND_IN_YEAR

RECORDS, LEAP_RECORDS = 730, 732
LEAP_DAY = slice(59 * 24, 60 * 24)
AREA_LINE = re.compile(r'\s*"?\s*AREA\s*:(.*)', re.IGNORECASE)
VALUE = re.compile(r" *(\d+\.?\d*|\.\d+)", re.ASCII)
WHOLE_NUMBERS = re.compile(r"(?: {4}\d| {3}\d{2}| {2}\d{3}| \d{4}|\d{5}){12}", re.ASCII)
# Days of the year on which clocks have changed in North America or Europe, and the hours that are then affected.
SPRING_DAYS, AUTUMN_DAYS, NIGHT_HOURS = range(64, 121), range(265, 313), (0, 1, 2, 3, 23)

Line = tuple[int, str]


class AreaLoad(NamedTuple):
    """The hourly load of one area, and the line at which it starts."""

    name: str
    line: int
    load_mw: Array | None  # None for an area without load
    year: int | None = None  # if its records are dated


def _values(path: Path, number: int, line: str) -> list[str]:
    fields = [line[column : column + 5] for column in range(20, 80, 5)]
    remedy = "Give twelve values of five characters each, right-aligned in columns 21 to 80"
    if len(line) != 80:
        raise refusal(f"the record ends in column {len(line)}", remedy, path, number, "columns 21-80")
    for at, text in enumerate(fields):
        if not VALUE.fullmatch(text):
            cause = f"'{text}' is {'negative' if re.fullmatch(' *-[0-9.]+', text) else 'not a load'}"
            raise refusal(cause, remedy, path, number, f"columns {21 + 5 * at}-{25 + 5 * at}")
    return fields


def _loads(path: Path, lines: list[Line]) -> Array:
    if not all(WHOLE_NUMBERS.fullmatch(line, 20) for _, line in lines):
        return np.array([_values(path, *line) for line in lines], float).ravel()
    digits = np.frombuffer("".join(line[20:] for _, line in lines).replace(" ", "0").encode(), np.uint8) - ord("0")
    return digits.reshape(-1, 5) @ [1e4, 1e3, 1e2, 1e1, 1.0]


def _check_dates(path: Path, lines: list[Line]) -> None:
    """Where every record is dated, a missing or misplaced one can be named."""
    dates = [line[:4].replace(" ", "0") for _, line in lines]
    if len(set(dates)) < 300 or not all(text.isdigit() and text != "0000" for text in dates):
        return
    first_day = date(2000 if "0229" in dates else 2001, 1, 1)
    for at, (text, (number, _)) in enumerate(zip(dates[:LEAP_RECORDS], lines, strict=False)):
        if text != f"{(expected := first_day + timedelta(at // 2)):%m%d}":
            cause = f"the record is dated {text[:2]}/{text[2:]}, but one for {expected:%m/%d} is due"
            raise refusal(cause, "Give two records for every day, in order", path, number, "date")
    halves = ["".join(line[column] for _, line in lines) for column in (6, 8)]
    in_order = "12" * len(lines)
    for half in halves:
        if set(half) == {"1", "2"} and half.count("12") > 300 and not any(map(in_order.startswith, halves)):
            number = next(line[0] for line, got, due in zip(lines, half, in_order, strict=False) if got != due)
            cause = "the halves of the day are out of order"
            raise refusal(cause, "Put half 1 before half 2", path, number, "half day")


def _calendar_year(lines: list[Line]) -> int | None:
    """Records begin MMDDYY or MMDDYYYY, and then say which half of the day they are."""
    if len(lines) not in (RECORDS, LEAP_RECORDS):
        return None
    first, second, last = (lines[at][1][:9].replace(" ", "0") for at in (0, 1, -1))
    if (first[:4], last[:4]) != ("0101", "1231"):
        return None
    is_leap_year = len(lines) == LEAP_RECORDS
    if first[8:] + second[8:] == "12" and re.fullmatch(r"(19|20|21)\d\d", first[4:8]):
        year = int(first[4:8])
    elif first[6:7] + second[6:7] == "12" and first[4:6].isdigit():
        year = datetime.strptime(first[4:6], "%y").year
    else:
        year = STAND_IN_LEAP_YEAR if is_leap_year else STAND_IN_YEAR
    return year if isleap(year) or not is_leap_year else STAND_IN_LEAP_YEAR


def as_table(load: AreaLoad, name: str, is_dated: bool) -> Source:
    """A load as a table of one series, so that it can be paired with other files."""
    assert load.load_mw is not None
    values = list(map(repr, load.load_mw.tolist()))
    if not is_dated or load.year is None:
        return Source(name, "\n".join(["load", *values]), ",")
    hours = np.arange(f"{load.year}-01-01", f"{load.year + 1}-01-01", dtype="datetime64[h]").astype("datetime64[m]")
    hours = hours if len(hours) == len(values) else np.delete(hours, LEAP_DAY)
    return Source(name, "\n".join(["timestamp,load", *map(",".join, zip(hours.astype(str), values, strict=True))]), ",")


def _mend_clock_changes(load: Array, label: str) -> None:
    before, after = np.roll(load, 1), np.roll(load, -1)
    usual = (before + after) / 2
    is_steady = (usual > 0) & (np.abs(before - after) <= 0.3 * usual)
    day, hour = np.divmod(np.arange(len(load)), 24)
    for days, is_odd, repaired, what in (
        (SPRING_DAYS, load == 0, usual, "zero spring clock-change hour"),
        (AUTUMN_DAYS, np.abs(load - 2 * usual) <= 0.3 * usual, load / 2, "doubled autumn clock-change hour"),
    ):
        odd = np.flatnonzero(is_odd & is_steady & np.isin(day, days) & np.isin(hour, NIGHT_HOURS))
        if len(odd) == 1:  # more than one is a pattern of the load, not a clock change
            at = odd[0]
            log.warning(
                "%s: mended the %s (day %d, hour %d) from %g to %g.",
                label,
                what,
                day[at] + 1,
                hour[at] + 1,
                load[at],
                repaired[at],
            )
            load[at] = repaired[at]


def _year(path: Path, lines: list[Line], heading: int, name: str, keep_leap_day: bool) -> Array | None:
    if lines and lines[0][1][:20].lstrip().startswith("9999"):
        if len(lines) > 1:
            cause = "records follow 9999, which means no load"
            raise refusal(cause, "Remove them or the 9999", path, lines[1][0], name)
        return None
    load = _loads(path, lines[: 2 * LEAP_RECORDS])
    _check_dates(path, lines[: 2 * LEAP_RECORDS])
    if len(lines) not in (RECORDS, LEAP_RECORDS):
        cause = f"too {'few' if len(lines) < RECORDS else 'many'} load records: {len(lines)}"
        raise refusal(cause, f"Give {RECORDS}, two for each day, or {LEAP_RECORDS} in a leap year", path, heading, name)
    label = f"{path}, {name}" if name else str(path)
    _mend_clock_changes(load, label)
    if len(lines) == LEAP_RECORDS and not keep_leap_day:
        log.warning("%s: this is a leap year, so 29 February is dropped.", label)
        return np.delete(load, LEAP_DAY)
    return load


def read_eei(path: Path, keep_leap_day: bool) -> dict[str, AreaLoad]:
    """Each area's load by its folded name. A utility's file has no AREA lines, and gives one entry named ''."""
    text = read_text(path)
    check_line_count(path, text, MAX_AREAS * LEAP_RECORDS, "records")
    sections: list[tuple[int, str, list[Line]]] = [(1, "", [])]
    for number, line in enumerate(text.split("\n"), 1):
        if heading := AREA_LINE.match(line):
            sections.append((number, clean_name(heading[1].rstrip(",;")), []))
        elif line.strip() and (sections[-1][2] or len(sections) > 1 or not re.search("[A-Za-z]{3}", line[20:] or line)):
            sections[-1][2].append((number, line.expandtabs().replace("\xa0", " ").rstrip()))
    if len(sections) > 1 and not any(VALUE.fullmatch(line[75:]) for _, line in sections[0][2]):
        del sections[0]  # a title
    loads: dict[str, AreaLoad] = {}
    problems: list[Problem] = []
    for number, name, lines in sections:
        try:
            if fold(name) in loads or (len(sections) > 1 and not name):
                cause = f"'{name}' is a duplicate area" if name else "these records belong to no area"
                raise refusal(cause, "Start each area's records with one line AREA:name", path, number, "AREA")
            loads[fold(name)] = AreaLoad(
                name, number, _year(path, lines, number, name, keep_leap_day), _calendar_year(lines)
            )
        except InputError as error:
            note(problems, error.problems[0])
    if problems:
        raise InputError(*problems)
    return loads

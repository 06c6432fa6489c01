"""Timestamps in their usual spellings. The whole column decides whether the day or the month comes first."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gpu_narp.errors import InputError, Problem, refusal
from gpu_narp.formats.cells import clean_name

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(\d{4})(\d\d)(\d\d)|(\d{1,4}|[a-z]{3,9})\.?[-/. ] ?(\d{1,2}|[a-z]{3,9})[,.]?[-/. ] ?(\d{4}|\d{1,2}))"
    r"(?:,?[t :]?(\d{1,2})(?:[:.h]?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?)? ?([ap])?(?:\.?m\.?)?)?"
    r" ?(?:z|utc|gmt|([+-])(\d\d):?(\d\d)?)?",
    re.ASCII,
)
SPREADSHEET_DAYS = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
SPREADSHEET_EPOCH = datetime(1899, 12, 30)
MOST_NAMED = 10


class Moment(NamedTuple):
    """A time on the local clock, and how far that is ahead of UTC."""

    local: datetime
    offset: timedelta


def _moment(text: str, order: str) -> Moment:
    """`order` is that of a date whose year does not plainly come first. Raises ValueError for what is no timestamp."""
    text = clean_name(text).lower()
    if SPREADSHEET_DAYS.fullmatch(text):
        return Moment(SPREADSHEET_EPOCH + timedelta(minutes=round(float(text.replace(",", ".")) * 1440)), timedelta())
    if not (match := STAMP.fullmatch(text)):
        raise ValueError(text)
    parts = match.group(1, 2, 3) if match[1] else match.group(4, 5, 6)
    if parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, day = (
        parts[("ymd" if parts[0].isdigit() and len(parts[0]) == 4 else order).index(unit)] for unit in "ymd"
    )
    hour, minute, second = (int(part or 0) for part in match.group(7, 8, 9))
    if hour > (12 if match[10] else 24) or minute > 59:
        raise ValueError(text)
    hour = hour % 12 + 12 * (match[10] == "p") if match[10] else hour
    date = datetime(
        int(year) + 2000 * (len(year) < 4), MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month), int(day)
    )
    offset = timedelta(hours=int(match[12] or 0), minutes=int(match[13] or 0)) * (-1 if match[11] == "-" else 1)
    return Moment(date + timedelta(hours=hour, minutes=minute + round(second / 60)), offset)


class Reading(NamedTuple):
    """One way to read a column of timestamps."""

    moments: list[Moment]
    step: timedelta
    breaks: list[int]  # rows that do not follow the one before by a step

    @classmethod
    def of(cls, texts: Sequence[str], order: str) -> "Reading":
        """The reading in an order such as "dmy", as far as the texts allow it."""
        moments = []
        for text in texts:
            try:
                moments.append(_moment(text, order))
            except (ValueError, OverflowError):
                break
        gaps = [after.local - before.local - (after.offset - before.offset) for before, after in pairwise(moments)]
        step = next((gap for gap, _ in Counter(gaps).most_common() if gap > timedelta()), timedelta(hours=1))
        return cls(moments, step, [at + 1 for at, gap in enumerate(gaps) if gap != step])


def _break(before: Moment, after: Moment, step: timedelta) -> tuple[str, str]:
    gap = after.local - before.local - (after.offset - before.offset)
    clock_change = "; if the clocks changed, use standard time or add UTC offsets"
    if gap > step:
        return f"there is a gap: {before.local + step:%Y-%m-%d %H:%M} is missing", f"Add the missing rows{clock_change}"
    if not gap:
        return f"{after.local:%Y-%m-%d %H:%M} is a duplicate", f"Keep one of the rows{clock_change}"
    return (
        f"{after.local:%Y-%m-%d %H:%M} is out of step after {before.local:%Y-%m-%d %H:%M}",
        "Give evenly spaced rows in order",
    )


def check_timestamps(
    path: Path, column: str, lines: Sequence[int], texts: Sequence[str]
) -> tuple[datetime, int | None]:
    """The start of the first step, and the minutes in a step (unknown from one row)."""
    is_year_first = re.match(r"\W*\d{4}", texts[0])
    readings = [Reading.of(texts, order) for order in (("ymd",) if is_year_first else ("mdy", "dmy"))]
    best = min(readings, key=lambda reading: (-len(reading.moments), len(reading.breaks), reading.step))
    if len(best.moments) < len(texts):
        at = len(best.moments)
        raise refusal(
            f"'{texts[at][:40]}' is not a date and time", "Write it like 2030-01-31 13:00", path, lines[at], column
        )
    if best.breaks:
        causes = [(at, _break(best.moments[at - 1], best.moments[at], best.step)) for at in best.breaks[:MOST_NAMED]]
        raise InputError(*(Problem(*cause, str(path), lines[at], column) for at, cause in causes))
    if any(len(other.moments) == len(texts) and other[1:] == best[1:] and other != best for other in readings):
        raise refusal(
            f"'{texts[0]}' is ambiguous: the day or the month may come first",
            "Write it like 2030-01-31",
            path,
            lines[0],
            column,
        )
    start = best.moments[0].local
    is_period_ending = best.step < timedelta(days=1) and start - start.replace(hour=0, minute=0) == best.step
    return start - best.step * is_period_ending, best.step // timedelta(minutes=1) if len(texts) > 1 else None

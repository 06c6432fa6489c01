"""Timestamps in their usual spellings, as minutes since 1970 on the clock that they were written by."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gpu_narp.formats.tables.cells import QUOTES
from gpu_narp.study.fields import Array
from gpu_narp.study.settings import MINUTES_PER_DAY, STAND_IN_LEAP_YEAR, STAND_IN_YEAR, on_leap_day

EPOCH = datetime(1970, 1, 1)
SPREADSHEET_EPOCH_DAY = -25_569  # 30 December 1899
UNREAD = np.iinfo(np.int64).min
SPREADSHEET_DAYS = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
DATE = re.compile(WEEKDAY + r"(\d{8}|\d\d[a-z]{3}\d{4}|\w{1,9}[-/. ]+\w{1,9}[-/., ]+(?:\d{4}|\d\d?))(.*)", re.ASCII)
CLOCK = re.compile(r"[,t :]*(?:(\d\d?)(?:[:.h]?(\d\d)(?::?(\d\d)(?:[.,]\d+)?)?)?(?: ?([ap])\.?(?:m\.?)?\b\.?)?)?(.*)")
PLAIN_ISO = re.compile(r"(19|20|21)\d\d-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", re.ASCII)
OFFSET = re.compile(r"(?:utc|gmt)?([+-])(\d\d?):?(\d\d)?")
RANGE = re.compile(r" [-–] | to ")
DATE_FORMATS = (
    *("%Y %m %d", "%Y%m%d", "%Y %b %d", "%d%b%Y"),
    *(f"{day_and_month} {year}" for day_and_month in ("%m %d", "%d %m", "%d %b", "%b %d") for year in ("%Y", "%y")),
)
# In German, French, Spanish, Portuguese, Italian and Dutch, by their first letters and without accents.
OTHER_MONTHS = {
    **{"ene": "jan", "gen": "jan", "fev": "feb", "mrz": "mar", "mrt": "mar", "maa": "mar", "avr": "apr", "abr": "apr"},
    **{
        "mai": "may",
        "mag": "may",
        "mei": "may",
        "juin": "jun",
        "giu": "jun",
        "juil": "jul",
        "lug": "jul",
        "aou": "aug",
    },
    **{"ago": "aug", "set": "sep", "okt": "oct", "ott": "oct", "out": "oct", "dez": "dec", "dic": "dec"},
}
NO_YEAR = re.compile(
    r"\s*(\d\d?\.\d\d?\.|\d\d?[-/]\d\d?|\d\d?[-. ]+[a-z]{3,9}\.?|[a-z]{3,9}[-. ]+\d\d?)(\s+\d\d?:.*)?\s*"
)
HOURS_AHEAD = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **{"bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
# In a header these stand for a clock that changes with the season.
ZONES = {
    **{"cet": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon"},
    **{"ept": "America/New_York", "cpt": "America/Chicago", "mpt": "America/Denver", "ppt": "America/Los_Angeles"},
}
REPEATED_HOUR_MARKS = ("", "dst", "*")


class Stamps(NamedTuple):
    """One way to read a column."""

    minutes: Array  # UNREAD where a text is no timestamp
    offsets: Array  # minutes ahead of UTC; NaN where a text does not say


def as_datetime(minutes: float) -> datetime:
    """The moment that some minutes stand for."""
    return EPOCH + timedelta(minutes=float(minutes))


def shown(minutes: float) -> str:
    """The same, as messages write it."""
    return f"{as_datetime(minutes):%Y-%m-%d %H:%M}"


def _offset(text: str) -> float | None:
    """NaN if the text names no zone, and None if it is something else."""
    text = text.strip(" ()")
    if found := OFFSET.fullmatch(text):
        return (60 * int(found[2]) + int(found[3] or 0)) * (-1 if found[1] == "-" else 1)
    return 60 * HOURS_AHEAD[text] if text in HOURS_AHEAD else np.nan if text in REPEATED_HOUR_MARKS else None


@lru_cache(maxsize=8192)
def read_clock(text: str) -> tuple[int, float] | None:
    """The minute of the day, up to 24:00, and the offset. None if the text is no time of day."""
    found = CLOCK.fullmatch(text)
    if found is None or (offset := _offset(found[5])) is None:
        return None
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if hour > (12 if found[4] else 24) or minute > 59:
        return None
    hour = hour % 12 + 12 * (found[4] == "p") if found[4] else hour
    return 60 * hour + minute + round(second / 60), offset


def header_offset(header: str, zone: str | None, first_minutes: int) -> float:
    """The offset at a file's first row, from a zone that its header names, or else from `zone`. NaN with neither."""
    if found := re.search(r"(?:utc|gmt) ?[+-]\d[\d:]*", header.lower()):
        offset = _offset(found[0].replace(" ", ""))
        return offset if offset is not None else np.nan
    for word in re.findall(r"[a-z]{3,}", header.lower()):
        if word in ZONES:
            zone = ZONES[word]
            break
        if word in HOURS_AHEAD:
            return 60 * HOURS_AHEAD[word]
    ahead = as_datetime(first_minutes).replace(tzinfo=ZoneInfo(zone)).utcoffset() if zone else None
    return np.nan if ahead is None else ahead / timedelta(minutes=1)


def is_range(text: str) -> bool:
    """Whether a cell holds the start and the end of a step."""
    return RANGE.search(text) is not None


def _split(text: str) -> tuple[str, tuple[int, float] | None]:
    """The date, and the clock. A spreadsheet's day number is all in the clock."""
    text = text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    text = RANGE.split(" ".join(text.lower().split()).strip(QUOTES), maxsplit=1)[0]
    if SPREADSHEET_DAYS.fullmatch(text):
        return "1970 1 1", (round((float(text.replace(",", ".")) + SPREADSHEET_EPOCH_DAY) * MINUTES_PER_DAY), np.nan)
    found = DATE.fullmatch(text)
    return (found[1], read_clock(found[2])) if found else ("", None)


def _plain(date: str) -> str:
    """With blanks between its parts, and its month in three English letters."""
    words = re.sub(r"[-/., ]+", " ", date)
    return re.sub(
        r"[a-z]{3,}", lambda word: OTHER_MONTHS.get(word[0][:4], OTHER_MONTHS.get(word[0][:3], word[0][:3])), words
    )


def _fits(date: str, form: str) -> bool:
    try:
        datetime.strptime(date, form)
    except ValueError:
        return False
    return True


def _days(dates: Sequence[str]) -> Iterator[Array]:
    """The day of each date, or UNREAD, in each format that the first or the middle date has.

    A date in another spelling is read too, if its day and month come in the same order or cannot be mistaken.
    """
    import pandas as pd

    def read(texts: Array, form: str) -> Array:
        return np.asarray(pd.to_datetime(texts, format=form, errors="coerce"), "datetime64[D]").astype(np.int64)

    plain = np.array(list(map(_plain, dates)), object)
    for form in (form for form in DATE_FORMATS if _fits(plain[0], form) or _fits(plain[len(plain) // 2], form)):
        days = read(plain, form)
        for other in (own for own in DATE_FORMATS if own[:2] == "%Y" or "%b" in own or own[:5] == form[:5]):
            if (is_unread := days == UNREAD).any():
                days[is_unread] = read(plain[is_unread], other)
        yield days


def _with_years(texts: Sequence[str]) -> list[Stamps]:
    """Dates with no year get one that stands in for it, and the next one from the new year on."""
    parts = [NO_YEAR.fullmatch(text.lower()) for text in texts]
    found = []
    for way in readings([f"{own[1].rstrip('.')} {STAND_IN_LEAP_YEAR}{own[2] or ''}" if own else "" for own in parts]):
        is_read = way.minutes != UNREAD
        moments = np.where(is_read, way.minutes, 0).astype("datetime64[m]")
        months = moments.astype("datetime64[M]")
        years_on = np.cumsum(np.diff(months.astype(np.int64), prepend=months[0].astype(np.int64)) == -11)
        is_leap_day = on_leap_day(moments)
        years_back = years_on[is_leap_day.argmax()] if is_leap_day.any() else STAND_IN_LEAP_YEAR - STAND_IN_YEAR
        moved = (months + (12 * (years_on - years_back)).astype("m8[M]")) + (moments - months)
        found.append(way._replace(minutes=np.where(is_read, moved.astype(np.int64), UNREAD)))
    return found


def _iso_minutes(texts: Sequence[str]) -> Array | None:
    """The usual spelling, read all at once. None unless every text has just the form of the first."""
    if not len(texts) or not PLAIN_ISO.fullmatch(texts[0]) or set(map(len, texts)) != {len(texts[0])}:
        return None
    try:
        written = np.array(texts, "S")
        codes = written.view(np.uint8).reshape(len(texts), -1)
        is_mark = (codes[0] < ord("0")) | (codes[0] > ord("9"))
        if (codes[:, is_mark] != codes[0, is_mark]).any() or (codes[:, ~is_mark] - np.uint8(ord("0")) > 9).any():
            return None
        minutes, seconds = np.divmod(written.astype("datetime64[s]").astype(np.int64), 60)
    except ValueError:  # such as 24:00, or a day that no month has
        return None
    return np.asarray(minutes + (seconds > 30))


def readings(texts: Sequence[str]) -> list[Stamps]:
    """Each different way to read a column whose first text is a timestamp: day first and month first, say."""
    if len(texts) and NO_YEAR.fullmatch(texts[0].lower()):
        return _with_years(texts)
    if (iso_minutes := _iso_minutes(texts)) is not None:
        return [Stamps(iso_minutes, np.full(len(texts), np.nan))]
    number_of: dict[str, int] = {}
    which, clocks = np.zeros(len(texts), np.int64), np.full((len(texts), 2), np.nan)
    for at, (date, clock) in enumerate(map(_split, texts)):
        which[at] = number_of.setdefault(date, len(number_of))
        if clock is not None:
            clocks[at] = clock
    if not len(texts) or np.isnan(clocks[0, 0]):
        return []
    found: list[Stamps] = []
    for days in _days(list(number_of)):
        is_read = (days[which] != UNREAD) & ~np.isnan(clocks[:, 0])
        minutes = np.where(is_read, days[which], 0) * MINUTES_PER_DAY + np.nan_to_num(clocks[:, 0]).astype(np.int64)
        minutes[~is_read] = UNREAD
        if is_read[0] and not any(np.array_equal(minutes, other.minutes) for other in found):
            found.append(Stamps(minutes, clocks[:, 1]))
    return found


def is_timestamp(text: str) -> bool:
    """Whether a cell is a date, with or without a time."""
    return bool(_split(text)[1] is not None or NO_YEAR.fullmatch(text.lower())) and bool(readings([text]))

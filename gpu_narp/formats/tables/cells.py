"""Numbers and names, as people and spreadsheets write them. What could mean two things is refused."""

import re
import unicodedata
from decimal import Decimal
from enum import Enum

from gpu_narp.study.described import PercentSign

PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)
GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", re.ASCII) for mark in ",. "}
QUOTES = "'\"‘’“” "
NOT_CALCULATED = "#UNCALCULATED"  # stands for a formula that has no saved value
SHEET_ERROR = re.compile(r"#(N/A|UNCALCULATED|GETTING_DATA|[A-Z]+[!?]|DIV/0!)")
TRUTHS = {"true": True, "yes": True, "y": True, "1": True, "false": False, "no": False, "n": False, "0": False}


class BadCell(ValueError):
    """Its arguments are the cause and the remedy."""


class Decimals(Enum):
    """The decimal mark of a file."""

    POINT = "."
    COMMA = ","
    UNKNOWN = "?"

    @classmethod
    def of(cls, text: str, delimiter: str) -> "Decimals":
        """The decimal mark of a file, from those of its cells that can be read in only one way."""
        if delimiter == ",":
            return cls.POINT
        unmistakable = r"(?:0?{0}\d+|\d+{0}(?:\d{{1,2}}|\d{{4,}})|\d{{4,}}{0}\d+)"
        seen = [
            mark
            for mark in ".,"
            if mark in text
            and re.search(
                rf'(?:^|{delimiter})"? *-?{unmistakable.format(re.escape(mark))} *%?"?(?={delimiter}|$)',
                text[: 2**22],
                re.MULTILINE,
            )
        ]
        if len(seen) == 1:
            return cls(seen[0])
        return cls.POINT if delimiter == "\t" and "," not in text else cls.UNKNOWN


def check_not_an_error(cell: str) -> None:
    """Raises BadCell for what a spreadsheet shows in place of a formula's value."""
    if cell == NOT_CALCULATED:
        raise BadCell("the formula has never been calculated", "Open the workbook in a spreadsheet, and save it")
    if SHEET_ERROR.fullmatch(cell):
        raise BadCell(f"the cell holds the error {cell}", "Mend its formula, or type a value")


def clean_name(cell: str) -> str:
    """A cell's text without quotes or extra spaces."""
    return " ".join(unicodedata.normalize("NFC", cell).split()).strip(QUOTES)


def _with_point(text: str, decimals: Decimals) -> str:
    marks = [mark for mark in ",. " if mark in text]
    if len(marks) == 2:
        whole, decimal, fraction = text.rpartition(max(marks, key=text.rfind))
        group = next(mark for mark in marks if mark != decimal)
        return f"{whole.replace(group, '')}.{fraction}" if decimal != " " and GROUPED[group].fullmatch(whole) else text
    if len(marks) != 1:
        return text
    mark = marks[0]
    if not GROUPED[mark].fullmatch(text):
        return text.replace(",", ".")
    if mark == " " or text.count(mark) > 1:
        return text.replace(mark, "")
    if decimals is Decimals.UNKNOWN:
        raise BadCell(f"'{text}' is ambiguous: '{mark}' may mark decimals or thousands", "Write it without grouping")
    return text.replace(mark, "." if mark == decimals.value else "")


def parse_number(cell: str, decimals: Decimals = Decimals.POINT, percent: PercentSign = "refuse") -> float:
    """A finite number. Raises BadCell for anything else."""
    text = cell.strip()
    if not (decimals is Decimals.POINT and PLAIN.fullmatch(text)):
        text = clean_name(text).replace("−", "-")
        has_percent = text.endswith("%")
        text = _with_point(re.sub(r"(?<=[\d.])[dD](?=[+-]?\d)", "e", text.removesuffix("%").strip()), decimals)
        if not PLAIN.fullmatch(text) or (has_percent and percent == "refuse"):
            what = "a finite number" if text.lower().lstrip("+-") in ("nan", "inf", "infinity") else "a number"
            raise BadCell(f"'{cell.strip()[:40]}' is not {what}", "Write a plain number, such as 12.5")
        if has_percent and percent == "fraction":
            text = str(Decimal(text).scaleb(-2))
    value = float(text)
    if abs(value) == float("inf"):
        raise BadCell(f"'{cell.strip()[:40]}' is not a finite number", "Write a smaller one")
    return value


def parse_integer(cell: str, decimals: Decimals = Decimals.POINT) -> int:
    """A whole number. Raises BadCell for anything else."""
    if cell.isascii() and cell.isdigit() and len(cell) < 30:
        return int(cell)
    value = parse_number(cell, decimals)
    if not value.is_integer():
        raise BadCell(f"'{cell.strip()}' is not a whole number", "Write one without a fraction")
    return int(value)


def parse_truth(cell: str) -> bool:
    """True or false, yes or no, 1 or 0. Raises BadCell for anything else."""
    if (truth := TRUTHS.get(clean_name(cell).lower())) is None:
        raise BadCell(f"'{cell.strip()[:40]}' is neither true nor false", "Write true or false")
    return truth


def split_list(cell: str, decimals: Decimals) -> list[str]:
    """The items of a list that is held in one cell."""
    text = cell.strip(QUOTES + "[]")
    if ";" in text or "\t" in text:
        return re.split("[;\t]", text)
    if decimals is not Decimals.POINT and "." not in text and re.search(r"\d,\d", text) and " " in text:
        return re.split(r" +, *|, +| +", text)  # a comma between digits is a decimal mark
    return re.split(r" *, *| +", text)

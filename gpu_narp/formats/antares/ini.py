"""Antares's ini files, whose keys may repeat."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from math import isfinite
from typing import NamedTuple

from gpu_narp.errors import InputError, refusal

TRUTHS = {**dict.fromkeys(("true", "1", "yes", "on"), True), **dict.fromkeys(("false", "0", "no", "off"), False)}


def id_of(name: str) -> str:
    """What Antares calls a thing in its paths and keys.

    >>> id_of(" Gas/CCGT (new) ")
    'gas ccgt (new)'
    """
    return re.sub(r"[^a-z0-9_\-(),&]+", " ", name.lower()).strip()


class Entry(NamedTuple):
    """One line. Its key is in lower case."""

    line: int
    key: str
    value: str


@dataclass
class Section:
    """Of a key that is repeated, the last value counts. Each reading method raises InputError for a bad value."""

    file: str
    name: str
    line: int = 0
    entries: list[Entry] = field(default_factory=list)
    _last: dict[str, Entry] = field(default_factory=dict)

    def add(self, entry: Entry) -> None:
        """After those that it has."""
        self.entries.append(entry)
        self._last[entry.key] = entry

    def __iter__(self) -> Iterator[str]:
        return iter(self._last)

    def refusal(self, key: str, cause: str, remedy: str) -> InputError:
        """The error for a key, on its own line if it has one."""
        return refusal(cause, remedy, self.file, self._last[key].line if key in self._last else self.line, key)

    def text(self, key: str, default: str = "") -> str:
        """An empty value is none."""
        return (self._last[key].value if key in self._last else "") or default

    def number(self, key: str, default: float = 0.0, least: float = 0.0, most: float = 1e15) -> float:
        """From `least` to `most`."""
        number = as_number(text := self.text(key, str(default)))
        if number is None or not least <= number <= most:
            wanted = f"from {least:,.10g} to {most:,.10g}" if most < 1e15 else f"of at least {least:,.10g}"
            raise self.refusal(key, f"'{text[:40]}' is not allowed", f"Give a number {wanted}")
        return number

    def count(self, key: str, default: int = 0, least: int = 0, most: int = 10**6) -> int:
        """A whole number."""
        if not (number := self.number(key, default, least, most)).is_integer():
            raise self.refusal(key, f"{number:g} is not a whole number", "Give one")
        return int(number)

    def choice(self, key: str, default: str, choices: Collection[str]) -> str:
        """One of some words, in lower case."""
        if (word := self.text(key, default).lower()) not in choices:
            raise self.refusal(key, f"'{word[:40]}' is not a choice here", f"Give one of: {', '.join(choices)}")
        return word

    def truth(self, key: str, default: bool = False) -> bool:
        """True or false, in any of Antares's words for them."""
        return TRUTHS[self.choice(key, str(default), TRUTHS)]

    def words(self, key: str) -> set[str]:
        """A list with commas or blanks between its words."""
        return set(re.findall(r"[^\s,;]+", self.text(key).lower()))


def as_number(text: str) -> float | None:
    """None unless it is a finite one."""
    try:
        return float(text) if isfinite(float(text)) else None
    except ValueError:
        return None


class Ini:
    """The sections of a file, in order."""

    def __init__(self, file: str, text: str) -> None:
        self.file, self.sections = file, list[Section]()
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if not line or line[0] in ";#":
                continue
            key, equals, value = line.partition("=")
            if line.startswith("[") and line.endswith("]"):
                self.sections.append(Section(file, line[1:-1].strip(), number))
            elif equals and self.sections:
                self.sections[-1].add(Entry(number, " ".join(key.lower().split()), value.strip()))
            else:
                remedy = "Write [section], and below it key = value"
                raise refusal(f"'{line[:40]}' is neither a section nor a key of one", remedy, file, number)

    def __getitem__(self, name: str) -> Section:
        """All the sections of a name in lower case, as one. It is empty if there is none."""
        joined = Section(self.file, name)
        for section in (section for section in self.sections if section.name.lower() == name):
            joined.line = joined.line or section.line
            for entry in section.entries:
                joined.add(entry)
        return joined

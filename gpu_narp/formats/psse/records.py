"""The records of a RAW file, section by section.

pypowsybl converts the network, but says nothing of a record that it drops, and keeps no zones. So the records are also
looked at here.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from gpu_narp.errors import refusal
from gpu_narp.study import limits

_AFTER_BRANCHES = """transformer, area, two-terminal DC, VSC DC, impedance correction, multi-terminal DC, multi-section
line, zone, inter-area transfer, owner, FACTS, switched shunt, GNE, induction machine"""
SECTIONS = {
    version: [" ".join(name.split()) for name in names.split(",")]
    for version, names in {
        33: f"bus, load, fixed shunt, generator, branch, {_AFTER_BRANCHES}",
        35: f"system-wide, bus, load, fixed shunt, generator, branch, switching device, {_AFTER_BRANCHES}, substation",
    }.items()
}
FIELD = re.compile(r"""\s*(?:('[^']*'|"[^"]*"|[^\s,/]+)\s*,?|,|(/.*))""")
# By section: how many fields at its start name buses, and the most records.
BUS_FIELDS = {"load": 1, "fixed shunt": 1, "generator": 1, "branch": 2, "switching device": 2, "transformer": 3}
MAX_RECORDS = {"bus": limits.MAX_AREAS, "generator": limits.MAX_UNITS, "branch": limits.MAX_TIES}
# The fields that must be numbers, by their places.
NUMBERS = {
    "bus": {2: "BASKV", 3: "IDE", 4: "AREA", 5: "ZONE"},
    "load": {2: "STATUS", 5: "PL", 6: "QL", 7: "IP", 9: "YP"},
    "generator": {2: "PG", 3: "QG", 14: "STAT", 16: "PT", 17: "PB"},
    "branch": {3: "R", 4: "X", 5: "B"},
}


class Record(NamedTuple):
    """One line, or the first of a transformer."""

    path: Path
    line: int
    fields: list[str]

    def number(self, place: int, name: str, default: float = 0.0) -> float:
        """Raises InputError if the field, which PSS/E calls `name`, is neither empty nor a number."""
        text = self.fields[place] if place < len(self.fields) else ""
        with suppress(ValueError):
            if isfinite(number := float(text or default)):
                return number
        raise refusal(f"'{text[:40]}' is not a number", "Write a plain one, such as 12.5", self.path, self.line, name)

    def bus(self, place: int = 0) -> int:
        """A minus sign only marks the metered end."""
        return abs(int(self.number(place, "IJK"[place])))


def _fields(line: str) -> list[str]:
    return [text.strip("'\"").strip() for text, comment in FIELD.findall(line) if not comment]


class RawFile:
    """Raises InputError if it is of another version, is cut short, or has a record that pypowsybl would drop."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        lines = ((number, line) for number, line in enumerate(text.split("\n"), 1) if not line.startswith("@!"))
        number, line = next(lines, (1, ""))
        header = Record(path, number, _fields(line))
        self.version = int(header.number(2, "REV")) if re.match(r"\s*[01][\s,]", line) else 0
        if self.version not in SECTIONS:
            cause = f"version {self.version} is not read" if self.version else "this is no RAW file with a version"
            raise refusal(cause, "Save the case from PSS/E as a RAW file of version 33 or 35", path, number, "REV")
        self.base_mva = header.number(1, "SBASE", 100.0)
        if self.base_mva <= 0:
            raise refusal("the base is not above 0", "Give one, such as 100", path, number, "SBASE")
        self.sections = self._split(islice(lines, 2, None))  # after the two lines of the title
        self.sections["transformer"] = list(self._transformers())
        self._check()

    def _split(self, lines: Iterator[tuple[int, str]]) -> dict[str, list[Record]]:
        names = SECTIONS[self.version]
        sections, ended, number = {name: list[Record]() for name in SECTIONS[35]}, 0, 1
        for number, line in lines:
            if (fields := _fields(line)) in (["Q"], ["q"]) or ended == len(names):
                return sections
            if fields == ["0"]:
                ended += 1
            elif fields:
                sections[names[ended]].append(Record(self.path, number, fields))
        if ended <= names.index("transformer"):
            cause = f"the file ends in the middle of its {names[ended]} data"
            raise refusal(cause, "Save the case again. It must end with Q", self.path, number)
        return sections

    def _transformers(self) -> Iterator[Record]:
        """Each has four lines, or five if it has three windings."""
        lines, at = self.sections["transformer"], 0
        while at < len(lines):
            yield (first := lines[at])
            if (at := at + (5 if first.bus(2) else 4)) > len(lines):
                raise refusal("the transformer lacks some of its lines", "Save the case again", self.path, first.line)

    def _check(self) -> None:
        for name, most in MAX_RECORDS.items():
            if len(records := self.sections[name]) > most:
                cause = f"there are {len(records):,} {name} records, but the limit is {most:,}"
                raise refusal(cause, "Use a reduced network", self.path, records[most].line)
        buses = set[int]()
        for record in self.sections["bus"]:
            if record.bus() in buses:
                raise refusal(f"bus {record.bus()} is a duplicate", "Give each its own", self.path, record.line, "I")
            buses.add(record.bus())
        for name, count in BUS_FIELDS.items():
            for record, place in product(self.sections[name], range(count)):
                if record.bus(place) not in buses and (place < 2 or record.bus(place)):
                    cause = f"the {name} is at unknown bus {record.bus(place)}"
                    raise refusal(cause, "Give a bus of the bus data", self.path, record.line, "IJK"[place])
        for name, fields in NUMBERS.items():
            for record, (place, field) in product(self.sections[name], fields.items()):
                is_shifted = name == "generator" and self.version == 35 and place > 7  # by NREG
                record.number(place + is_shifted, field)

"""What the readers of other programs' formats share, so that none passes over anything in silence."""

from collections import defaultdict
from collections.abc import Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

from gpu_narp.errors import listed, log
from gpu_narp.study.fields import fold


class Use(Enum):
    """What a reader does with a field."""

    USED = auto()
    HARMLESS = auto()  # it cannot change the load that is shed
    LEFT_OUT = auto()
    UNKNOWN = auto()


class Fields(NamedTuple):
    """Every field that a format defines for one kind of thing.

    Attributes:
        used, harmless: names, with blanks between them.
        left_out: by name, the default at which the field changes nothing.
    """

    used: str = ""
    harmless: str = ""
    left_out: Mapping[str, Any] = {}

    def use_of(self, name: str) -> Use:
        """Of any name."""
        if name in self.left_out:
            return Use.LEFT_OUT
        if name in self.used.split():
            return Use.USED
        return Use.HARMLESS if name in self.harmless.split() else Use.UNKNOWN


class Remarks:
    """Collects the things of which the same is to be said, and says it once."""

    def __init__(self, source: object) -> None:
        self.source, self._names = str(source), defaultdict[str, dict[str, None]](dict)

    def add(self, remark: str, name: object) -> None:
        """Note a remark about something."""
        self._names[remark][str(name)] = None

    def left_out(self, field: str, name: object) -> None:
        """Note that a part has a field which the study cannot express."""
        self.add(f"not modelled: {field} of", name)

    def unknown(self, where: str, field: object) -> None:
        """Note a field that the format is not known to have."""
        self.add(f"unknown {where} are not read", field)

    def warn(self) -> None:
        """Log them all."""
        for remark, names in self._names.items():
            log.warning("%s: %s: %s.", self.source, remark, listed(list(names), 60 if "unknown" in remark else 5))


class UniqueNames:
    """Other programs tell names apart by group and by case. A study does not, so a name that is taken gets a suffix."""

    def __init__(self) -> None:
        self._taken: set[tuple[str, str]] = set()
        self.changed: list[str] = []

    def take(self, table: str, name: str, suffix: str) -> str:
        """The name that a part gets in a table of the study."""
        table = "units" if table == "hydro_plants" else table
        own, count = name, 1
        while (table, fold(own)) in self._taken:
            own, count = f"{name} ({suffix}{f' {count}' if count > 1 else ''})", count + 1
        self._taken.add((table, fold(own)))
        if own != name:
            self.changed.append(own)
        return own

    def warn(self, source: object) -> None:
        """Say if any was changed."""
        if self.changed:
            message = "%s: %d names are used twice but for group or case, so the later get a suffix, as in '%s'."
            log.warning(message, source, len(self.changed), self.changed[0])

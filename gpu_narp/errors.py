"""The errors that users see, and the log that carries warnings to them."""

import logging
import re
import threading
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches

log = logging.getLogger("gpu_narp")

MAX_PROBLEMS_SHOWN = 100
MAX_PROBLEMS_NOTED = 1000
MAX_ALIKE = 5  # problems that are each shown, though they have one cause
MAX_COMPARED = 2000
PARTICULARS = re.compile(r"'.*'|\(cell \w+\)|[-+]?\d[\d.,e:+-]*")


@dataclass(frozen=True)
class Problem:
    """One thing wrong with an input: where it is, and what to do about it."""

    cause: str
    remedy: str
    file: str = ""
    row: int | None = None
    field: str = ""

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, f"row {self.row}" if self.row else "", self.field) if part)
        return f"{place + ': ' if place else ''}{self.cause}. {self.remedy}."


def _as_one(alike: list[Problem]) -> Problem:
    first, *others = alike
    rows = ", ".join(str(problem.row) for problem in others[:3] if problem.row)
    same = f"the same in {len(others):,} more rows" + (f": {rows}, ..." if rows else "")
    return replace(first, cause=f"{first.cause} (and {same})")


def _by_cause(problems: Iterable[Problem]) -> tuple[Problem, ...]:
    """Many problems in one column that differ only in their names and numbers become one."""
    groups: dict[tuple[str, ...], list[Problem]] = {}
    keyed = [
        ((each.file, *(PARTICULARS.sub("", text) for text in (each.field, each.cause))), each) for each in problems
    ]
    for key, problem in keyed:
        groups.setdefault(key, []).append(problem)
    return tuple(
        problem if len(groups[key]) <= MAX_ALIKE else _as_one(groups[key])
        for key, problem in keyed
        if len(groups[key]) <= MAX_ALIKE or problem is groups[key][0]
    )


class NarpError(Exception):
    """A failure whose message is meant for the user."""


class InputError(NarpError, ValueError):
    """Bad input. `problems` lists all that was found, with many of one cause as one."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = _by_cause(problems)

    def __str__(self) -> str:
        lines = [str(problem) for problem in self.problems[:MAX_PROBLEMS_SHOWN]]
        if len(self.problems) > MAX_PROBLEMS_SHOWN or len(self.args) > MAX_PROBLEMS_NOTED:
            lines.append("There are more problems. Mend these and check again.")
        return "\n".join(lines)


class BackendError(NarpError):
    """The chosen backend cannot run here."""


class DeviceError(BackendError):
    """A GPU has failed."""

    def __init__(self, number: int, cause: str) -> None:
        super().__init__(number, cause)
        self.number, self.cause = number, cause

    def __str__(self) -> str:
        return (
            f"GPU {self.number} failed ({self.cause}). Run gpu-narp doctor to check it, leave it out with "
            "CUDA_VISIBLE_DEVICES, or use --backend cpu, which gives the same results."
        )


class Stopped(NarpError):
    """The user has stopped the work before it had a result."""

    def __str__(self) -> str:
        return "Stopped before there was a result."


class SolverError(NarpError):
    """An hour could not be solved, so no result is reported."""


def refusal(cause: str, remedy: str, file: object = "", row: int | None = None, field: str = "") -> InputError:
    """The error for one problem. The cause and the remedy have no full stop."""
    return InputError(Problem(cause, remedy, str(file), row, field))


@contextmanager
def without_warnings() -> Iterator[None]:
    """For a second reading of files, whose warnings have been given. Other threads still warn."""
    thread = threading.get_ident()

    def is_of_another_thread(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_of_another_thread)
    try:
        yield
    finally:
        log.removeFilter(is_of_another_thread)


def listed(names: Sequence[str], most: int = 5) -> str:
    """Some names for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f"'{name}'" for name in names[:most]) + more


def in_a_row(phrases: Sequence[str], most: int = MAX_PROBLEMS_SHOWN) -> str:
    """Some phrases for a sentence, with "and" before the last."""
    shown = [*phrases[:most], *[f"{len(phrases) - most:,} more"] * (len(phrases) > most)]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for a name that is not among the known ones."""
    by_folded = {candidate.casefold(): candidate for candidate in known}
    # Comparing is slow, so among very many names only the neighbours in alphabetical order are tried.
    names, wanted = sorted(by_folded), name.casefold()[:100]
    at = bisect(names, wanted)
    nearest = get_close_matches(wanted, names[max(at - MAX_COMPARED, 0) : at + MAX_COMPARED], n=1, cutoff=0.45)
    if nearest:
        return f"The nearest valid name is '{by_folded[nearest[0]]}'"
    known_names = ", ".join(list(by_folded.values())[:12]) + (", ..." if len(by_folded) > 12 else "")
    return f"Use one of: {known_names}" if known_names else "Define it first"

"""A study in the making. Readers add parts with their origins, and every problem is reported at the end."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from gpu_narp.errors import InputError, Problem, refusal, suggest
from gpu_narp.formats.tables.table import Row, note
from gpu_narp.study import Settings, Study
from gpu_narp.study.fields import fold
from gpu_narp.study.joint_limits import Term
from gpu_narp.study.part import Part
from gpu_narp.study.problems import PartError, explain
from gpu_narp.study.system import REFERS_TO, TABLES, find_flaws

P = TypeVar("P", bound=Part)


@contextmanager
def as_input_error(option: str) -> Iterator[None]:
    """For changes to a study that come from an option and not from a file."""
    try:
        yield
    except PartError as error:
        raise refusal(error.problems[0].cause, error.problems[0].remedy, field=option) from None


def _column_for(field: str, columns: Mapping[str, str]) -> str:
    """The column of a dotted field, or of the nearest field that contains it."""
    prefix = field
    while prefix and prefix not in columns:
        prefix = prefix.rpartition(".")[0]
    return columns.get(prefix, field)


class Draft:
    """The parts read so far, and the problems found so far."""

    def __init__(self, source: Path) -> None:
        self.source = source
        self.problems: list[Problem] = []
        self.settings, self.title = Settings(), ""
        self._parts: dict[str, list[Part]] = defaultdict(list)
        self._origins: dict[str, list[tuple[Row, Mapping[str, str]]]] = defaultdict(list)
        self._refused: dict[str, list[str]] = defaultdict(list)
        self._spelling: dict[str, dict[str, str]] = defaultdict(dict)
        self._is_partial = False

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Note a file's refusal and go on with the others."""
        try:
            yield
        except InputError as error:
            self._is_partial = True
            known = set(self.problems)
            for problem in (problem for problem in error.problems if problem not in known):
                note(self.problems, problem)

    def place(self, file: Path | str, line: int = 0, labels: Mapping[str, str] | None = None) -> Row:
        """An origin that is not a row of a table."""
        return Row(file, line, {}, labels or {}, self.problems)

    def declare(self, table: str, name: str | None) -> None:
        """Note how a name is spelt, so that other rows can refer to it."""
        if name:
            self._spelling[table].setdefault(fold(name), name)

    def spelt(self, table: str, name: str) -> str:
        """A name as its definition spells it."""
        spelling = self._spelling[table]
        if table == "ties" and fold(name) not in spelling:  # an interface may give it a sign or a weight
            for bare in (name[1:] if name[:1] in "+-" else name, Term.of(name, ()).name):
                if fold(bare) in spelling:
                    return name.removesuffix(bare) + spelling[fold(bare)]
        return spelling.get(fold(name), name)

    def validate(self, kind: type[P], row: Row, fields: Mapping[str, Any], columns: Mapping[str, str]) -> P | None:
        """`columns` gives the column of each field whose name differs from it."""
        was_bad = row.is_bad
        try:
            part = kind.model_validate(dict(fields))
        except ValidationError as error:
            for (field, cause, remedy), failure in zip(explain(error, kind), error.errors(), strict=True):
                # A cell that could not be read arrives as None or not at all, and has been reported.
                if not was_bad or (failure["loc"] and failure["input"] is not None and failure["type"] != "missing"):
                    row.refuse(_column_for(field, columns), cause, remedy)
            return None
        return None if was_bad else part

    def add(self, table: str, row: Row, fields: dict[str, Any], columns: Mapping[str, str] | None = None) -> None:
        """Add a part to a table, or note its problems. `columns` is as for `validate`."""
        self.declare(table, fields.get("name"))
        for field, target in REFERS_TO[table].items():
            value = fields.get(field)
            if isinstance(value, str):
                fields[field] = self.spelt(target, value)
            elif isinstance(value, list):
                fields[field] = [self.spelt(target, name) for name in value]
        part = self.validate(TABLES[table], row, fields, columns or {})
        if part is not None:
            self._parts[table].append(part)
            self._origins[table].append((row, columns or {}))
        elif fields.get("name"):
            self._refused[table].append(fields["name"])

    def take(self, table: str, parts: Iterable[Any]) -> None:
        """Add parts that have been read already."""
        for part in parts:
            self.declare(table, getattr(part, "name", None))
            self._parts[table].append(part)
            self._origins[table].append((self.place(self.source), {}))

    def with_rows(self, table: str) -> list[tuple[Any, Row]]:
        """The parts of a table so far, each with the row that it came from."""
        return [(part, row) for part, (row, _) in zip(self._parts[table], self._origins[table], strict=True)]

    def set_settings(self, row: Row, fields: Mapping[str, Any], columns: Mapping[str, str]) -> None:
        """Take the settings, or note their problems."""
        self.settings = self.validate(Settings, row, fields, columns) or self.settings
        self._origins["settings"] = [(row, columns)]

    def refer(self, table: str, row: Row, column: str) -> str | None:
        """The defined name that a cell refers to."""
        name = row.name(column)
        if name is not None and fold(name) not in self._spelling[table]:
            if self._spelling[table] or not self._is_partial:
                row.refuse(column, f"unknown {table[:-1]} '{name}'", suggest(name, self._spelling[table].values()))
            return None
        return self.spelt(table, name) if name else None

    def finish(self) -> Study:
        """The study. Raises InputError with every problem, if there is any."""
        parts: dict[str, Any] = {table: tuple(self._parts[table]) for table in TABLES}
        study = Study.model_construct(**parts, settings=self.settings, title=self.title)
        for flaw in find_flaws(study, self._refused):
            target = REFERS_TO.get(flaw.table, {}).get(flaw.field, "areas")
            if self.problems and not self._spelling[target]:
                continue  # the file that defines these names could not be read
            row, columns = next(iter(self._origins[flaw.table][flaw.index :]), (self.place(self.source), {}))
            row.refuse(_column_for(flaw.field, columns), flaw.cause, flaw.remedy)
        if self.problems:
            raise InputError(*sorted(self.problems, key=lambda problem: (problem.file, problem.row or 0)))
        return study

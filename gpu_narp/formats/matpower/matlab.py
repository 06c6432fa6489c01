"""The data in a MATLAB case file. Simple arithmetic is carried out, and other code that could change it is refused."""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gpu_narp.errors import log, refusal
from gpu_narp.formats.matpower.layout import COLUMN_NUMBERS, INDEX_FUNCTIONS

SAVE_IT = "Run the case in MATLAB and save it with savecase"
LONGEST_EXPRESSION = 200
CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf}
FUNCTIONS: dict[str, Callable[[float], float]] = {
    **{name: vars(math)[name] for name in ("sqrt", "sin", "cos", "tan", "asin", "acos", "atan", "exp", "log")},
    "abs": abs,
}
OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
# A quote after a value transposes it, and anywhere else starts text.
TEXT = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
TOKEN = re.compile(rf"(?P<text>{TEXT})|(?P<skipped>[%#].*|\.\.\..*\n)|[][(){{}};,\n]")
HARMLESS = re.compile(r"end(function)?|clc|format \w+|(disp|fprintf|warning)\s*\(.*", re.DOTALL)
ASSIGNMENT = re.compile(r"(?P<target>\[[^]]*\]|[A-Za-z_][\w.]*\s*(?:[({].*?[)}])?)\s*=(?!=)\s*(?P<value>.*)", re.DOTALL)

# Some cells of a matrix: one row or all, and one column or a list of them.
CELLS = re.compile(r"mpc\.(?P<matrix>\w+)\s*\(\s*(?P<row>:|\w+)\s*,\s*(?P<columns>\[[\w\s,]*\]|\w+)\s*\)")
# To divide by whole columns, or to raise them to a power, is not done cell by cell unless it has a dot.
MATRIX_ALGEBRA = re.compile(r"(?<!\.)/[^*/]*mpc\.\w+\s*\(\s*:|:.*\)\s*\^")


class Statement(NamedTuple):
    """Without its comments, and with its text emptied."""

    line: int
    code: str


def _without_block_comments(text: str) -> str:
    """Blocks nest, and their marks stand alone on their lines."""
    lines, depth = text.split("\n"), 0
    for number, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[number] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _statements(text: str) -> Iterator[Statement]:
    text = _without_block_comments(text) + "\n"
    pieces: list[str] = []
    depth, taken, line, first_line = 0, 0, 1, 1
    for token in TOKEN.finditer(text):
        pieces.append(text[taken : token.start()])
        taken, line = token.end(), line + token[0].endswith("\n")
        if token.lastgroup:
            pieces.append("''" if token.lastgroup == "text" else " ")
        elif depth <= 0 and token[0] in ";,\n":
            if code := "".join(pieces).strip():
                yield Statement(first_line, code)
            pieces, first_line = [], line
        else:
            depth += (token[0] in "[({") - (token[0] in "])}")
            pieces.append(token[0])
    if code := "".join(pieces).strip():  # a bracket was never closed
        yield Statement(first_line, code)


def _evaluate(node: Any, names: dict[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            return float(value)
        case ast.Name(id=name):
            return names[name]
        case ast.Attribute(value=ast.Name(id="mpc"), attr=field):
            return names[f"mpc.{field}"]
        case ast.UnaryOp(op=sign, operand=operand):
            return OPERATORS[type(sign)](_evaluate(operand, names))
        case ast.BinOp(left=left, op=sign, right=right):
            if isinstance(sign, ast.Pow) and isinstance(right, ast.BinOp) and isinstance(right.op, ast.Pow):
                raise ValueError("MATLAB and Python group repeated powers differently")
            return OPERATORS[type(sign)](_evaluate(left, names), _evaluate(right, names))
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
            return FUNCTIONS[name](_evaluate(argument, names))
    raise ValueError("not a simple expression")


def number_of(code: str, names: dict[str, float]) -> float:
    """The value of a number or a simple expression, or else not a number."""
    if re.search(r"\b\d[\d.]*_", code):  # Python would take it for a separator of digits
        return math.nan
    try:
        return float(code)
    except ValueError:
        pass
    try:
        expression = re.sub(r"\.(?=[*/^])", "", code).replace("^", "**")
        return (
            _evaluate(ast.parse(expression, mode="eval").body, names) if len(code) <= LONGEST_EXPRESSION else math.nan
        )
    except (SyntaxError, KeyError, ValueError, ArithmeticError):
        return math.nan


def _cells(row: str) -> list[str]:
    """Blanks part cells, but not inside brackets or around an operator: `1 -2` is two cells, and `1 - 2` is one."""
    if re.search(r"[*/^(]|[-+]\s", row):
        row = re.sub(r"\s*([*/^]|[-+](?=\s))\s*", r"\1", row)
        depth, letters = 0, []
        for letter in row:
            depth += (letter == "(") - (letter == ")")
            letters.append("" if depth > 0 and letter.isspace() else letter)
        row = "".join(letters)
    return row.replace(",", " ").split()


class CaseFile:
    """Reads the statements of a case in order. `fields` are those of `mpc` that are wanted; others may be anything."""

    def __init__(self, path: Path, text: str, fields: Collection[str]) -> None:
        self.path, self._fields = path, fields
        self.names = dict(CONSTANTS)  # the numbers that are known, such as mpc.baseMVA
        self.matrices: dict[str, list[list[float]]] = {}
        self.other_fields: dict[str, None] = {}  # that it sets to something, in order
        for number, statement in enumerate(_statements(text)):
            is_function = re.match(r"function\b", statement.code)
            if statement.code == "return" or (is_function and number):
                break
            if statement.code == "define_constants":
                self.names |= COLUMN_NUMBERS
            elif not is_function and not HARMLESS.fullmatch(statement.code):
                self._assign(statement)

    def _refuse(self, statement: Statement) -> Exception:
        shown = " ".join(statement.code[:200].split())[:40]
        cause = f"'{shown}' is code that may change the case, and only data is read"
        return refusal(cause, SAVE_IT, self.path, statement.line)

    def _assign(self, statement: Statement) -> None:
        match = ASSIGNMENT.fullmatch(statement.code)
        if match is None or re.match(r"(if|for|while|switch|eval\w*)\b", statement.code):
            raise self._refuse(statement)
        target, value = match["target"].strip(), match["value"]
        fields = re.findall(r"\bmpc\b\.?([\w.]*)", target)
        if not any(map(self._is_wanted, fields)):
            self._set_variables(target, value)
            self.other_fields |= dict.fromkeys(fields if value.replace(" ", "") not in ("[]", "{}") else ())
        elif not self.matrices and target == "mpc" and re.fullmatch(r"struct(\(\s*\))?", value):
            return
        elif target == f"mpc.{fields[0]}" and fields[0] in self._fields:
            self._set_field(statement, fields[0], value)
        elif not self._set_cells(target, value):
            raise self._refuse(statement)

    def _is_wanted(self, field: str) -> bool:
        """Whether setting it could change a field that is wanted. An empty one is the whole case."""
        return not field or any(
            f"{own}.".startswith(f"{field}.") or field.startswith(f"{own}.") for own in self._fields
        )

    def _set_variables(self, target: str, value: str) -> None:
        names, number = re.findall(r"[\w.~]+", target), self._number(value)
        for name in names:
            self.names.pop(name, None)
        self.names[target] = number
        self.names |= zip(names, map(float, INDEX_FUNCTIONS.get(value.removesuffix("()"), ())), strict=False)

    def _places(self, cells: re.Match[str]) -> list[tuple[list[float], int]]:
        """The row and the column of each. Empty if any is not in the matrix."""
        rows = self.matrices.get(cells["matrix"], [])
        if cells["row"] != ":":
            number = number_of(cells["row"], self.names)
            rows = [rows[int(number) - 1]] if number in range(1, len(rows) + 1) else []
        columns = [number_of(name, self.names) for name in re.findall(r"\w+", cells["columns"])]
        if not all(column in range(1, len(row) + 1) for row in rows for column in columns):
            return []
        return [(row, int(column) - 1) for row in rows for column in columns]

    def _numbers(self, code: str, count: int) -> list[float]:
        """An expression, for each of so many cells. At most one of its terms may be several cells."""
        terms = [[row[column] for row, column in self._places(cells)] for cells in CELLS.finditer(code)]
        if sum(len(term) > 1 for term in terms) > 1 or any(len(term) not in (1, count) for term in terms):
            return [math.nan]
        if count > 1 and MATRIX_ALGEBRA.search(code):
            return [math.nan]
        numbers = iter(range(len(terms)))
        plain = CELLS.sub(lambda _: f"cell{next(numbers)}", code)
        return [
            number_of(plain, self.names | {f"cell{number}": term[at % len(term)] for number, term in enumerate(terms)})
            for at in range(count)
        ]

    def _number(self, code: str) -> float:
        return self._numbers(code, 1)[0] if len(code) <= LONGEST_EXPRESSION else math.nan

    def _set_cells(self, target: str, value: str) -> bool:
        """As when a feeder turns its kW into MW. False if that is not what the statement does."""
        cells = CELLS.fullmatch(target)
        if cells is None or len(value) > LONGEST_EXPRESSION or not (places := self._places(cells)):
            return False
        numbers = self._numbers(value, len(places))
        if any(map(math.isnan, numbers)):
            return False
        for (row, column), number in zip(places, numbers, strict=True):
            row[column] = number
        return True

    def _set_field(self, statement: Statement, field: str, value: str) -> None:
        inside = re.fullmatch(r"\[([^][]*)\]", value)
        if inside is None and math.isnan(number_of(value, self.names)):
            if value.startswith("[") and "]" not in value:
                raise refusal("the matrix is never closed", "End it with ];", self.path, statement.line, f"mpc.{field}")
            raise self._refuse(statement)
        if field in self.matrices:
            log.warning("%s, row %d: mpc.%s is set again, which replaces it.", self.path, statement.line, field)
        rows = [_cells(row) for row in re.split(r"[;\n]", inside[1])] if inside else [[value]]
        self.matrices[field] = [[number_of(cell, self.names) for cell in row] for row in rows if row]
        if len(self.matrices[field]) == 1 == len(self.matrices[field][0]):
            self.names[f"mpc.{field}"] = self.matrices[field][0][0]

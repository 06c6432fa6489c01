"""What pydantic finds wrong with a part, as a cause and a remedy."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel, ValidationError

from gpu_narp.errors import InputError, Problem, suggest

# By the start of pydantic's name for a failure.
REMEDIES = {
    "float": "Give a number",
    "finite": "Give a finite number",
    "int": "Give a whole number",
    "bool": "Give true or false",
    "string": "Give text",
    "date": "Give a date, such as 2030-01-01",
    "tuple": "Give a list",
    "dict": "Give a table of values by name",
}


def _fields_at(kind: Any, path: list[str]) -> list[str]:
    """The field names of the part that lies at `path` inside `kind`."""
    for step in path:
        if step in kind.model_fields:
            kind = kind.model_fields[step].annotation
            while not hasattr(kind, "model_fields"):  # the part that a tuple, a dict or a union holds
                kind = next(inner for inner in kind.__args__ if inner is not str)
    return list(kind.model_fields)


def _remedy(failure: Any) -> str:
    context = failure.get("ctx", {})
    if "class_name" in context:
        return f"Give an instance of {context['class_name']}"
    if "max_length" in context:
        return f"Give {context['max_length']} values"
    return next((remedy for start, remedy in REMEDIES.items() if failure["type"].startswith(start)), failure["msg"])


def explain(error: ValidationError, kind: type[BaseModel]) -> Iterator[tuple[str, str, str]]:
    """The dotted field, the cause and the remedy of each failure."""
    for failure in error.errors():
        path, context = [str(step) for step in failure["loc"]], failure.get("ctx", {})
        if "remedy" in context:
            yield ".".join(filter(None, [*path, context["field"]])), context["cause"], context["remedy"]
        elif failure["type"] == "extra_forbidden":
            yield ".".join(path), "unknown key", suggest(path[-1], _fields_at(kind, path[:-1]))
        elif failure["type"] == "missing":
            yield ".".join(path), "the value is missing", "Fill it in"
        else:
            yield ".".join(path), f"{failure['input']!r:.40} is not allowed", _remedy(failure)


class PartError(InputError):
    """A part that was built in code is not valid."""

    failure: ValidationError

    @classmethod
    def of(cls, failure: ValidationError, kind: type[BaseModel], name: object) -> "PartError":
        """The part's kind and name stand where a file's would."""
        place = kind.__name__ + (f" {name!r:.60}" if isinstance(name, str | int) else "")
        problems = [
            Problem(cause, remedy.strip(), place, field=field) for field, cause, remedy in explain(failure, kind)
        ]
        error = cls(*problems)
        error.failure = failure
        return error

    def errors(self, **options: Any) -> list[Any]:
        """The failures as pydantic lists them."""
        return self.failure.errors(**options)

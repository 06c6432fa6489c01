"""Models that describe their own fields, to `help`, to readers and writers of files, and to the manual."""

import inspect
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, wraps
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from gpu_narp.study.problems import PartError

PercentSign: TypeAlias = Literal["refuse", "fraction", "keep"]  # what "2%" gives: an error, 0.02 or 2
HELP_WIDTH = 110


class Form(Enum):
    """What a cell of a table holds."""

    NUMBER = auto()
    SERIES = auto()  # a number, or the name of a time series
    NAME = auto()
    NAMES = auto()
    TRUTH = auto()


@dataclass(frozen=True)
class Kind:
    """Annotates a type with how its values are written.

    Attributes:
        form: what a cell holds.
        unit: as the manual prints it.
        percent: what a percent sign does to a number.
        is_limit: a word such as "unlimited" is allowed.
        may_be_negative: a series of it may go below zero.
        refers_to: the table of the study in which a name must be defined.
        words: those that may stand in place of a number.
    """

    form: Form
    unit: str = ""
    percent: PercentSign = "refuse"
    is_limit: bool = False
    may_be_negative: bool = False
    refers_to: str | None = None
    words: tuple[str, ...] = ()


@dataclass(frozen=True)
class Declaration:
    """All that is declared of a field.

    Attributes:
        name: of the field.
        description: the docstring under it.
        type_name: its type, without the checks on it.
        default: `inspect.Parameter.empty` if it is required.
        kind: of its values, or of the first that it holds.
        is_one_cell: false if it has several values or parts, and so needs several columns.
    """

    name: str
    description: str
    type_name: str
    default: Any
    kind: Kind | None
    is_one_cell: bool

    @property
    def is_required(self) -> bool:
        """Whether it has no default."""
        return self.default is inspect.Parameter.empty

    @property
    def unit(self) -> str:
        """Empty if it has none."""
        return self.kind.unit if self.kind else ""


def _kinds(annotation: Any, is_nested: bool = False) -> Iterator[tuple[Kind, bool]]:
    """Each kind in a type, and whether it lies inside a tuple or a dict."""
    if annotation is bool:
        yield Kind(Form.TRUTH), is_nested
    elif isinstance(annotation, Kind):
        yield annotation, is_nested
    is_container = get_origin(annotation) in (tuple, dict)
    arguments = get_args(annotation)
    # In Annotated, the last kind is the most specific.
    for argument in reversed(arguments) if get_origin(annotation) is Annotated else arguments:
        yield from _kinds(argument, is_nested or is_container)


def _type_name(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type_name(arguments[0])
    if origin in (Union, UnionType):
        return " | ".join(map(_type_name, arguments))
    if origin in (tuple, list, dict):
        return f"{origin.__name__}[{', '.join(map(_type_name, arguments))}]"
    if annotation is NoneType or annotation is ...:
        return "None" if annotation is NoneType else "..."
    return str(getattr(origin or annotation, "__name__", annotation))


def _declaration(name: str, field: FieldInfo) -> Declaration:
    annotation = field.rebuild_annotation()
    kind, is_nested = next(_kinds(annotation), (None, True))
    return Declaration(
        name=name,
        description=" ".join((field.description or "").split()),
        type_name=_type_name(annotation),
        default=inspect.Parameter.empty if field.is_required() else field.default,
        kind=kind,
        is_one_cell=not is_nested,
    )


@cache
def declarations(model: type[BaseModel]) -> dict[str, Declaration]:
    """The fields of a model, by name."""
    return {name: _declaration(name, field) for name, field in model.model_fields.items()}


class _Shown(str):
    """Text that a signature prints as it is."""

    def __repr__(self) -> str:
        return str(self)


def _shown_default(field: Declaration) -> Any:
    return _Shown(f"{field.type_name}()") if isinstance(field.default, BaseModel) else field.default


def _help_line(field: Declaration) -> str:
    storage_state = [field.type_name, field.unit, "" if field.is_required else f"default {_shown_default(field)!r}"]
    text = f"{field.name} ({', '.join(filter(None, storage_state))}): {field.description}"
    return textwrap.fill(text, HELP_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _signature(model: type[BaseModel]) -> inspect.Signature:
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Signature(
        [
            inspect.Parameter(field.name, keyword, default=_shown_default(field), annotation=_Shown(field.type_name))
            for field in declarations(model).values()
        ]
    )


class Described(BaseModel):
    """An immutable model whose docstring and signature list its fields."""

    model_config = ConfigDict(frozen=True, defer_build=True, use_attribute_docstrings=True)

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if not cls.model_fields:
            return
        lines = map(_help_line, declarations(cls).values())
        cls.__doc__ = "\n".join([inspect.cleandoc(cls.__doc__ or ""), "", "Fields:", *lines])

        # Pydantic takes the signature of a class from its __init__, so each class needs one of its own.
        @wraps(BaseModel.__init__, assigned=("__name__",))
        def initialise(self: BaseModel, /, **fields: Any) -> None:
            """Check the fields, and raise an InputError that says what is wrong with any."""
            try:
                BaseModel.__init__(self, **fields)
            except ValidationError as error:
                raise PartError.of(error, type(self), fields.get("name")) from None

        cls.__signature__ = signature = _signature(cls)
        itself = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
        with_self = signature.replace(parameters=[itself, *signature.parameters.values()])
        initialise.__signature__ = with_self  # type: ignore[attr-defined]
        cls.__init__ = initialise  # type: ignore[method-assign,assignment]

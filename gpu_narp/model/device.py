"""The contract on the device: its declarations in C++, and the words that fill them.

Every field takes one 64-bit word, in the order of its dataclass, so the two sides cannot disagree about padding.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from enum import EnumType
from typing import Any, get_args

import numpy as np

from gpu_narp.model import constants
from gpu_narp.model.arrays import Array, ceil_div
from gpu_narp.model.groups import Model
from gpu_narp.model.launch import Batch, Target
from gpu_narp.model.layouts import Scratch, SearchScratch, State

C_TYPES = {
    np.uint8: "u8",
    np.uint16: "u16",
    np.int32: "int",
    np.int64: "i64",
    np.uint64: "u64",
    np.float32: "float",
    np.float64: "double",
}
LAYOUTS = {"state": State, "scratch": Scratch, "search_scratch": SearchScratch}  # as `Launch` has them


def _fields(group: type) -> dict[str, Any]:
    """The annotation of each field, in order."""
    return {field.name: field.type for field in fields(group)}


def element_type(annotation: Any) -> Any:
    """The NumPy type of an array's elements, or None for a number or a group."""
    return get_args(annotation)[1] if get_args(annotation) else None


def _constants(target: Target) -> Iterator[str]:
    numbers = {name.upper(): int(value) for name, value in target._asdict().items()}
    for name, value in (vars(constants) | numbers).items():
        if isinstance(value, EnumType) and len(value):
            members = ", ".join(f"{member} = {int(value[member])}" for member in value.__members__)
            prefix = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).upper()
            yield f"enum {name} {{ {members}, {prefix}_KINDS }};"
        elif name.isupper():
            c_type = "double" if isinstance(value, float) else "int" if value < 2**30 else "long long"
            yield f"constexpr {c_type} {name} = {value!r};"


def _structs(group: type, array_form: str, declared: set[type]) -> Iterator[str]:
    """The struct of a group, after those of the groups in it."""
    members = []
    for name, annotation in _fields(group).items():
        if isinstance(annotation, type) and is_dataclass(annotation):
            yield from () if annotation in declared else _structs(annotation, array_form, declared)
            members.append(f"{annotation.__name__} {name};")
        elif element := element_type(annotation):
            members.append(f"{array_form.format(C_TYPES[element])} {name};")
        else:
            members.append(f"i64 {name};")
    declared.add(group)
    yield f"struct {group.__name__} {{\n    " + "\n    ".join(members) + "\n};"


def constant_declarations(target: Target) -> str:
    """Every shared constant, as C++."""
    return "\n".join(_constants(target))


def struct_declarations() -> str:
    """The model, the batch and the offsets of each layout as C++, and the `Launch` that holds them all."""
    offsets = " ".join(f"{layout.__name__}Layout {name};" for name, layout in LAYOUTS.items())
    return "\n".join(
        [
            *_structs(Model, "Table<{}>", set()),
            *_structs(Batch, "{}*", set()),
            *(
                f"struct {each.__name__}Layout {{ i64 {', '.join(_fields(each))}, bytes; }};"
                for each in LAYOUTS.values()
            ),
            f"struct Launch {{ Model model; Batch batch; {offsets} }};",
        ]
    )


def array_declarations() -> str:
    """For each layout, a view of its memory that has a method for each array. kernels/launch.cuh has their bases."""
    lines = []
    for name, layout in LAYOUTS.items():
        lines.append(f"struct {layout.__name__} : {layout.__name__}Memory {{")
        for field, annotation in _fields(layout).items():
            c_type = C_TYPES[element_type(annotation)]
            lines.append(f"    INLINE auto {field}() const {{ return span<{c_type}>(launch().{name}.{field}); }}")
        lines.append("};")
    return "\n".join(lines)


def words_of(group: Any, address_of: Callable[[Any, Any], int]) -> list[int]:
    """The words of a model or a batch. `address_of` is given each array and the type that its elements must have."""
    words = []
    for name, annotation in _fields(type(group)).items():
        value = getattr(group, name)
        if is_dataclass(value):
            words += words_of(value, address_of)
        else:
            element = element_type(annotation)
            words.append(address_of(value, element) if element else int(value))
    return words


def layout_words(layout: State | Scratch | SearchScratch, target: Target) -> list[int]:
    """The byte at which each array starts, and then the size of them all."""
    offsets = [0]
    for name, annotation in _fields(type(layout)).items():
        size = getattr(layout, name) * np.dtype(element_type(annotation)).itemsize
        offsets.append(offsets[-1] + ceil_div(size, target.alignment) * target.alignment)
    return offsets


def as_elements(array: Array, element: Any) -> Array:
    """A model's array as the device reads it. It is copied only if it has to be."""
    same_bytes = array.view(np.uint8) if array.dtype == bool else array
    return np.ascontiguousarray(same_bytes.astype(element, casting="safe", copy=False))

"""The documentation site: `sphinx-build --fail-on-warning docs site`."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import gpu_narp
from gpu_narp.reports.saved_answers import ANSWERS
from gpu_narp.results.estimate import Record

project, release = "gpu-narp", gpu_narp.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"gpu-narp {release}", False
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_math_renderer = "mathml"
default_role = "code"
napoleon_custom_sections = [("Fields", "params_style")]
autodoc_typehints = "none"
add_module_names, maximum_signature_line_length, toc_object_entries_show_parents = False, 400, "hide"


def _records(base: type) -> Iterator[type]:
    for child in base.__subclasses__():
        yield from (child, *_records(child))


def _entry(thing: Any) -> str:
    path = f"{'gpu_narp' if thing.__name__ in gpu_narp.__all__ else thing.__module__}.{thing.__name__}"
    if inspect.isfunction(thing):
        return f".. autofunction:: {path}\n"
    is_method = (inspect.isfunction, lambda member: isinstance(member, property))
    own = (base for base in thing.__mro__ if base.__module__.startswith("gpu_narp"))
    members = {
        name
        for base in own
        for name, member in vars(base).items()
        if name[0] != "_" and any(test(member) for test in is_method)
    }
    listed = ", ".join(sorted(members - {"model_post_init"}))
    return f".. autoclass:: {path}()\n" + (f"   :members: {listed}\n" if listed else "")


def _api_page() -> str:
    public = [getattr(gpu_narp, name) for name in gpu_narp.__all__ if name != "__version__"]
    classes = list(filter(inspect.isclass, public))
    results = [each for each in classes if issubclass(each, Record)]
    inner = {each for each in _records(Record) if each.model_fields and each.__module__.startswith("gpu_narp")}
    groups = {
        "Functions": list(filter(inspect.isfunction, public)),
        "A study and its parts": [each for each in classes if not issubclass(each, Record | Exception)],
        "Results and answers": [*results, *ANSWERS],
        "The records inside them": sorted(
            (each for each in inner - {*results, *ANSWERS} if each.__doc__ and not each.__name__.endswith("Fields")),
            key=lambda each: each.__name__,
        ),
        "Errors": [each for each in classes if issubclass(each, Exception)],
    }
    sections = (f"{title}\n{'-' * len(title)}\n\n" + "\n".join(map(_entry, things)) for title, things in groups.items())
    return "API reference\n=============\n\n" + "\n".join(sections)


def _read(app: Any, page: str, source: list[str]) -> None:
    """The changelog lies outside this folder, so its links, and those to it, change on the site."""
    if page == "api":
        source[0] = _api_page()
    elif page == "changelog":
        source[0] = (Path(__file__).parents[1] / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "](")
    else:
        source[0] = source[0].replace("](../CHANGELOG.md", "](changelog.md")


def _typeset(writer: Any, node: nodes.Element) -> None:
    """As MathML, which browsers draw themselves, so that the site needs no internet."""
    is_block = isinstance(node, nodes.math_block)
    mathml = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f"<p>{mathml}</p>" if is_block else mathml)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    """Called by Sphinx."""
    app.connect("source-read", _read)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))

"""The options that every analysis takes if it simulates."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypedDict, TypeVar

from gpu_narp.formats import StudyLike, study_to_assess
from gpu_narp.simulation.pool import keeping_workers
from gpu_narp.simulation.progress import Watcher
from gpu_narp.study import Study

F = TypeVar("F", bound=Callable[..., Any])


class RunOptions(TypedDict, total=False):
    """How the variants of a study are run."""

    target_year: int | None
    years: int | None
    seed: int | None
    backend: str
    workers: int | None
    scheduler: Any
    progress: bool | Watcher


DEFAULTS: RunOptions = {
    "target_year": None,
    "years": None,
    "seed": None,
    "backend": "auto",
    "workers": None,
    "scheduler": None,
    "progress": False,
}
HELP = """\
target_year: study the fleet and the load of this year. By default the dates play no part.
years: of each variant. By default as many as the study needs to converge, or to show its criterion.
seed: by default the study's own.
backend, workers, scheduler: where the years run, as for `assess`.
progress: show the variants, years and time left on a terminal. A function gets them instead, as for `assess`.
"""


def with_defaults(options: RunOptions) -> RunOptions:
    """Raises TypeError for an unknown option, as any function does."""
    if unknown := options.keys() - DEFAULTS.keys():
        raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
    return DEFAULTS | options


def study_asked_for(source: StudyLike, options: RunOptions) -> Study:
    """That of the options' target year."""
    return study_to_assess(source, options.get("target_year"))


def simulates(analysis: F) -> F:
    """Marks an analysis that takes `RunOptions`. All its runs share their workers.

    Its `**options` are spelt out in its signature, and at the end of its docstring's arguments.
    """
    analysis = keeping_workers()(analysis)
    signature = inspect.signature(analysis)
    own = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    types, keyword = RunOptions.__annotations__, inspect.Parameter.KEYWORD_ONLY
    shared = [
        inspect.Parameter(name, keyword, default=value, annotation=types[name]) for name, value in DEFAULTS.items()
    ]
    analysis.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    described = inspect.cleandoc(analysis.__doc__ or "")
    analysis.__doc__ = described.replace("\nReturns:", textwrap.indent(HELP, "    ") + "\nReturns:", 1)
    return analysis

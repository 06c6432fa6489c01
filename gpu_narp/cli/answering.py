"""Makes a command of a question: gives it the shared options, and prints and saves its answer."""

import inspect
import shlex
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

import gpu_narp
from gpu_narp.cli import options as opt

if TYPE_CHECKING:
    from gpu_narp.analyses.common.answer import Answer, WithStudy

Question = Callable[..., "Answer"]


def _shared(
    *,
    target_year: opt.TargetYear = None,
    years: opt.YearsOption = None,
    seed: opt.Seed = None,
    backend: opt.Backend = opt.BackendName.auto,
    workers: opt.Workers = None,
    scheduler: opt.Scheduler = None,
    out: opt.Out = None,
    overwrite: opt.Overwrite = False,
    json: opt.Json = False,
) -> None:
    """Only its signature is used."""


def _command_line(question: Question, arguments: dict[str, Any], answer: "Answer") -> str:
    """The command that repeats an answer."""
    words = ["gpu-narp", question.__name__.replace("_", "-")]
    for name, parameter in inspect.signature(question).parameters.items():
        if name not in arguments or (value := arguments[name]) == parameter.default:
            continue
        declared = parameter.annotation.__metadata__[0]
        is_argument = isinstance(declared, typer.models.ArgumentInfo)
        option = declared.default if isinstance(declared.default, str) else f"--{name.replace('_', '-')}"
        for each in value if isinstance(value, list) else [value]:
            words += [str(each)] if is_argument else [option] if each is True else [option, str(each)]
    for name in (name for name in ("target_year", "years", "seed") if getattr(answer, name, None) is not None):
        if (option := f"--{name.replace('_', '-')}") not in words:
            words += [option, str(getattr(answer, name))]
    return shlex.join(words)


def _print(answer: Any, json: bool) -> None:
    from gpu_narp.reports.terminal import print_table, say

    if json:
        print(answer.to_json())
    else:
        for rows in answer.readable_tables().values():
            if len(rows) > 1:
                print_table(rows)
        if basis := getattr(answer, "basis", None):
            say(basis)
    for note in answer.notes:
        say(note, stderr=json)


def _asked(question: Question, arguments: dict[str, Any], overwrite: bool, json: bool) -> Any:
    """Prints the answer. Its study goes where `save` says, which is checked before the work begins."""
    if (save := arguments.get("save")) is None:
        _print(answer := question(**arguments), json)
        return answer
    from gpu_narp.formats.native.writer import claim_place
    from gpu_narp.reports.terminal import say

    claim_place(save, overwrite)
    _print(answer := question(**arguments), json)
    gpu_narp.save_study(cast("WithStudy", answer).study, save, overwrite=overwrite)
    say(f"Wrote the study to {save}.", stderr=True)
    return answer


def _answer(question: Question, out: Path | None, overwrite: bool, json: bool, **arguments: Any) -> None:
    if out is None:
        _asked(question, arguments, overwrite, json)
        return
    from gpu_narp.files import claim_folder
    from gpu_narp.folder_lock import locked_folder
    from gpu_narp.reports.folder import answer_files
    from gpu_narp.reports.terminal import say

    with locked_folder(out, question.__name__):
        claim_folder(out, answer_files(question.__name__), overwrite)
        answer = _asked(question, arguments, overwrite, json)
        command_line = _command_line(question, arguments, answer)
        report = gpu_narp.save_results(answer, out, overwrite=overwrite, command=command_line)
    say(f"Wrote the answer to {out}. Open {report} for the report.", stderr=True)


def command(question: Question) -> Callable[..., None]:
    """A question that takes `**run` simulates, and gets the running options as well as the output ones."""
    own = [each for each in inspect.signature(question).parameters.values() if each.kind is not each.VAR_KEYWORD]
    simulates = len(own) < len(inspect.signature(question).parameters)
    shared = list(inspect.signature(_shared).parameters.values())[0 if simulates else -3 :]

    def answer(**arguments: Any) -> None:
        choices: dict[str, Any] = {name: value.value for name, value in arguments.items() if isinstance(value, StrEnum)}
        if simulates:
            choices["progress"] = True
        _answer(question, **(arguments | choices))

    answer.__name__, answer.__doc__ = question.__name__, question.__doc__
    answer.__signature__ = inspect.Signature(own + shared)  # type: ignore[attr-defined]
    answer.__annotations__ = {each.name: each.annotation for each in own + shared}
    return answer

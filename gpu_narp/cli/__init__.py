"""The command line. Commands import what they need when they run, so that `--help` answers at once."""

import io
import logging
import signal
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gpu_narp.cli import analyses, bench, doctor, planning, studies
from gpu_narp.errors import InputError, NarpError, log
from gpu_narp.version import __version__

BAD_INPUT, INTERRUPTED = 2, 130

QUESTIONS = {
    "Is my study right?": (studies.example, studies.check, studies.convert),
    "How reliable is the system?": (studies.run, studies.gui, studies.report, analyses.exact, analyses.score),
    "Where and why is load lost?": (analyses.replay, analyses.corridors, analyses.zone_to_zone),
    "What is a resource worth?": (analyses.accredit, analyses.capacity_credit),
    "What would a change do?": (analyses.compare, analyses.sweep, analyses.firm_capacity),
    "What will be needed?": (planning.outlook, planning.reserve_margin, planning.expand),
    "How should it be operated?": (analyses.foresight, analyses.maintenance, analyses.restoration, analyses.volt_var),
    "How fast is this machine?": (doctor.doctor, bench.bench),
}


def _without_types_of_flags(parameters: list[Any]) -> list[Any]:
    """A flag takes no value, so its help should name no type."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types_of_flags(super().get_params(ctx))


app = typer.Typer(cls=_Group, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for question, commands in QUESTIONS.items():
    for each in commands:
        app.command(cls=_Command, rich_help_panel=question)(each)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpu-narp {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """How often will a multi-area grid fail to serve its load? Try: gpu-narp run five-area"""


def _complain(text: str) -> None:
    print("".join(letter if letter.isprintable() or letter == "\n" else "?" for letter in text), file=sys.stderr)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _complain(record.getMessage())


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit with its status. Errors become messages."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    handler = _Warnings()
    log.addHandler(handler)
    try:
        app(arguments, prog_name="gpu-narp")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except InputError as error:
        _complain(f"Error: {error}" if len(error.problems) == 1 else f"Error: the input has problems.\n{error}")
        sys.exit(BAD_INPUT)
    except (NarpError, OSError, MemoryError) as error:
        _complain(f"Error: {str(error) or 'out of memory'}")
        sys.exit(1)
    finally:
        log.removeHandler(handler)
        signal.signal(signal.SIGTERM, earlier)

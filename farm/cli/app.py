"""The command line. Each command imports what it needs itself, so that `--help` stays quick."""

import os
import signal
import sys
from typing import Annotated

import typer

from ...core.errors import InputError
from .. import __version__
from ..errors import RunError
from . import analyses, files, report, runs, structures

app = typer.Typer(
    help="One config to the thermodynamics of a particle system, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"omegafarm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    pass


for module in (runs, analyses, report, structures, files):
    for command in module.COMMANDS:
        summary = (command.__doc__ or "").partition("\n")[0]  # given outright, it is wrapped and not cut short
        app.command(command.__name__.rstrip("_"), short_help=summary)(command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are the workers'
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # unwinds as Ctrl-C does
    try:
        app(prog_name="omegafarm")
    except RunError as error:
        sys.exit(f"error: {error} What was committed is kept; the same command resumes.")
    except ValueError as error:
        if not isinstance(error, InputError):
            from ...analysis import AnalysisError

            if not isinstance(error, AnalysisError):
                raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

"""The command line. Each command imports what it needs itself, so that `--help` stays quick."""

import os
import signal
import sys

import typer

from ...core.errors import InputError
from ..errors import RunError
from . import analyses as cli_analysis
from . import files as cli_files
from . import report as cli_report
from . import runs as cli_runs
from . import structures as cli_structures

app = typer.Typer(
    help="One config to the thermodynamics of a particle system, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


for module in (cli_runs, cli_analysis, cli_report, cli_structures, cli_files):
    for command in module.COMMANDS:
        app.command(command.__name__.rstrip("_"))(command)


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

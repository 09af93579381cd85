"""The command line. Each command imports what it needs itself, so that `--help` stays quick."""

import os
import signal
import sys
from enum import StrEnum
from typing import Annotated, Any

import typer

from ..core.errors import InputError
from .errors import RunError

app = typer.Typer(
    help="One config to the thermodynamics of a particle system, with error bars.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


ConfigArgument = Annotated[str, typer.Argument(metavar="CONFIG", help="A TOML file.")]
StoreArgument = Annotated[str, typer.Argument(metavar="STORE", help="The folder that a run wrote.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the table.")]
SetOption = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a key of the config.")
]


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from .config_file import parse_override

    return dict(map(parse_override, settings or []))


def _show(result: Any, form: Format, dimension: str = "rung") -> None:
    from .tables import show

    show(result, dimension, form)


@app.command()
def run(
    config: ConfigArgument,
    out: Annotated[str, typer.Option(metavar="STORE", help="The store to write, resume or extend.")],
    workers: Annotated[int | None, typer.Option(help="How many actors. Default: one for each CPU.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Run or resume a ladder, then print its thermodynamics."""
    from .config_file import load_config

    load_config(config, _overrides(settings))  # most mistakes show before the slow imports

    from .. import analysis
    from . import reader, running

    dataset = running.run(config, out, workers=workers, overrides=_overrides(settings), progress=True)
    _show(analysis.thermo(dataset), form)
    verdicts = reader.status(out)
    for rung, note in enumerate(verdicts["note"].values):
        if note:
            print(f"rung {rung}: {note}", file=sys.stderr)
    raise typer.Exit(int((verdicts["phase"] != "done").any()))


@app.command()
def status(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show each rung's progress and verdict, also of a live run."""
    from . import reader

    _show(reader.status(store), form)


@app.command()
def thermo(
    store: StoreArgument,
    estimator: Annotated[
        str, typer.Option(metavar="exact|large-n|density|difference", help="How the derivatives are found.")
    ] = "exact",
    ensemble: Annotated[
        str | None, typer.Option("--as", metavar="nve|nvt", help="Carry the results to this ensemble.")
    ] = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the state functions and response functions of each rung."""
    from .. import analysis
    from .reader import open_store

    _show(analysis.thermo(open_store(store), estimator=estimator, ensemble=ensemble), form)


@app.command()
def elastic(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show the stress and the elastic constants of each rung."""
    from .. import analysis
    from .reader import open_store

    _show(analysis.elastic(open_store(store)), form)


@app.command()
def energy(
    config: ConfigArgument,
    structure: Annotated[str | None, typer.Option(metavar="FILE", help="Use this in place of the start.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the total potential energy and virial of a config's start."""
    from . import structures

    _show(structures.energy(config, structure, overrides=_overrides(settings)), form, "structure")


@app.command()
def minimize(
    config: ConfigArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write the structure as extended XYZ.")] = None,
    hops: Annotated[int | None, typer.Option(help="How long to search. Default: some seconds' worth.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Search for a cluster's lowest minimum, and show its normal modes."""
    from . import structures

    found = structures.minimize(config, out, hops=hops, overrides=_overrides(settings))
    _show(found.drop_vars(["positions", "modes"]), form, "structure")


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores are the workers'
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))  # unwinds as Ctrl-C does
    try:
        app(prog_name="omegafarm")
    except RunError as error:
        sys.exit(f"error: {error} What was committed is kept; the same command resumes.")
    except ValueError as error:
        if not isinstance(error, InputError):
            from ..analysis import AnalysisError

            if not isinstance(error, AnalysisError):
                raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

"""The commands that start and watch runs."""

import sys
from typing import Annotated

import typer

from .cli_options import ConfigArgument, Format, FormatOption, SetOption, StoreArgument, overrides, show


def run(
    config: ConfigArgument,
    out: Annotated[str, typer.Option(metavar="STORE", help="The store to write, resume or extend.")],
    workers: Annotated[int | None, typer.Option(help="How many actors. Default: one for each CPU.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Run or resume a ladder, then print its thermodynamics."""
    from .config_file import load_config

    load_config(config, overrides(settings))  # most mistakes show before the slow imports

    from .. import analysis
    from . import reader, running

    dataset = running.run(config, out, workers=workers, overrides=overrides(settings), progress=True)
    show(analysis.thermo(dataset), form)
    verdicts = reader.status(out)
    for rung, note in enumerate(verdicts["note"].values):
        if note:
            print(f"rung {rung}: {note}", file=sys.stderr)
    raise typer.Exit(int((verdicts["phase"] != "done").any()))


def status(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show each rung's progress and verdict, also of a live run."""
    from . import reader

    show(reader.status(store), form)


COMMANDS = (run, status)

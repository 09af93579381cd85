"""The commands that analyse a store."""

from typing import Annotated

import typer

from .cli_options import Format, FormatOption, StoreArgument, show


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

    show(analysis.thermo(open_store(store), estimator=estimator, ensemble=ensemble), form)


def elastic(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show the stress and the elastic constants of each rung."""
    from .. import analysis
    from .reader import open_store

    show(analysis.elastic(open_store(store)), form)


COMMANDS = (thermo, elastic)

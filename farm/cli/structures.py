"""The commands about single structures."""

from typing import Annotated

import typer

from .options import ConfigArgument, Format, FormatOption, SetOption, overrides, show


def energy(
    config: ConfigArgument,
    structure: Annotated[str | None, typer.Option(metavar="FILE", help="Use this in place of the start.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the total potential energy and virial of a config's start."""
    from .. import structures

    show(structures.energy(config, structure, overrides=overrides(settings)), form, "structure")


def minimize(
    config: ConfigArgument,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Write the structure as extended XYZ.")] = None,
    hops: Annotated[int | None, typer.Option(help="How long to search. Default: some seconds' worth.")] = None,
    settings: SetOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Search for a cluster's lowest minimum, and show its normal modes."""
    from .. import structures

    found = structures.minimize(config, out, hops=hops, overrides=overrides(settings))
    show(found, form, "structure", ("frequencies",))


COMMANDS = (energy, minimize)

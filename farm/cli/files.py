"""The commands that read and write other programs' files."""

import sys
from typing import Annotated

import typer

from .options import Format, FormatOption, StoreArgument, show

_EACH = "Once, or once for each file."


def import_(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE", help="LAMMPS logs, GROMACS .xvg or .edr, OpenMM or plain CSV.")
    ],
    out: Annotated[str, typer.Option(metavar="STORE", help="The new store.")],
    particles: Annotated[int | None, typer.Option(metavar="N", help="How many there are.")] = None,
    volume: Annotated[list[float] | None, typer.Option(metavar="V", help=f"In the file's units. {_EACH}")] = None,
    ensemble: Annotated[str | None, typer.Option(metavar="nve|nvt", help="What the run sampled.")] = None,
    temperature: Annotated[list[float] | None, typer.Option(metavar="T", help=f"The thermostat's. {_EACH}")] = None,
    units: Annotated[
        str | None, typer.Option(metavar="lj|metal|real|gromacs|openmm", help="Of columns that name none.")
    ] = None,
    run: Annotated[
        list[int] | None, typer.Option(metavar="K", help=f"Which run, from 1. Default: the last. {_EACH}")
    ] = None,
    skip: Annotated[list[int] | None, typer.Option(metavar="N", help=f"Leave out the first N rows. {_EACH}")] = None,
    degrees_of_freedom: Annotated[
        int | None, typer.Option("--degrees-of-freedom", "--dof", metavar="F", help="That share the kinetic energy.")
    ] = None,
    normalization: Annotated[str | None, typer.Option(metavar="total|per-particle", help="Of the energies.")] = None,
    mass: Annotated[float | None, typer.Option(metavar="M", help="Of a particle, for the speed of sound.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Make a store of other programs' files, a rung of each.

    The options supply what a file does not state. Prints the store's thermodynamics.
    """
    from ... import analysis
    from ..importers.importing import import_files
    from ..importers.source import OUR_KEYS

    dataset = import_files(
        files,
        out,
        particles=particles,
        volume=volume,
        ensemble=ensemble,
        temperature=temperature,
        units=units,
        run=run,
        skip=skip or 0,
        degrees_of_freedom=degrees_of_freedom,
        normalization=normalization,
        mass=mass,
    )
    table = analysis.thermo(dataset)
    notes = [dataset.attrs["notes"], table.attrs["notes"], OUR_KEYS * any(table["warnings"].values)]
    show(table.assign_attrs(notes="\n".join(filter(None, notes))), form)


def export(
    store: StoreArgument,
    out: Annotated[str, typer.Option(metavar="FILE", help="Series as .nc or .csv; structures as .xyz.")],
    rungs: Annotated[list[int] | None, typer.Option("--rung", metavar="K", help="Only this rung. Repeatable.")] = None,
    frames: Annotated[
        str | None, typer.Option(metavar="final|all", help='Default: all, if run.record has "positions".')
    ] = None,
) -> None:
    """Write a store's series or structures for other programs."""
    from ..files import exporting

    exporting.export(store, out, rungs=rungs, frames=frames)


def init(
    template: Annotated[str | None, typer.Argument(metavar="TEMPLATE", help="Without one, list them.")] = None,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Default: TEMPLATE.toml. Give - for standard output.")
    ] = None,
) -> None:
    """Write a commented config to start from."""
    from ..config import templates

    if template is None:
        for name, text in templates.templates().items():
            print(f"{name:<18}{text.splitlines()[0].lstrip('# ')}")
    elif out == "-":
        print(templates.template(template), end="")
    else:
        print(f"Wrote {templates.init(template, out)}. `omegafarm run --dry-run` says what it costs.", file=sys.stderr)


COMMANDS = (init, import_, export)

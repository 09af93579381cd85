"""The commands that analyse a store."""

import math
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from ... import analysis
from ...core.errors import InputError
from .options import Format, FormatOption, StoreArgument, show

MOST_POINTS = 10_000
RANGE = "FROM:TO:COUNT"

DensityOption = Annotated[float | None, typer.Option(help="Which of a ladder's densities to use.")]
FixedOption = Annotated[
    str | None,
    typer.Option(metavar="PLR|none", help="Which of momentum, angular momentum and centre are fixed. Default: as run."),
]
VolumeOption = Annotated[float | None, typer.Option(help="That a free cluster roams, if --fixed leaves out R.")]


def _open(store: str) -> Any:
    from ..store.reader import open_store

    return open_store(store)


def _points(flag: str, text: str | None) -> list[float] | None:
    """From FROM:TO:COUNT, or from numbers with commas between."""
    if text is None:
        return None
    try:
        values = [float(word) for word in text.split(":" if ":" in text else ",")]
        if not all(map(math.isfinite, values)) or (":" in text and len(values) != 3):
            raise ValueError
    except ValueError:
        raise InputError(f"{flag}: give {RANGE}, such as 0.5:2:31, or a list such as 0.5,1; got {text!r}.") from None
    if ":" not in text:
        return values
    first, last, count = values
    if not count.is_integer() or not 1 + (first != last) <= count <= MOST_POINTS:
        raise InputError(f"{flag}: COUNT must be a whole number from 2 to {MOST_POINTS}, got {count:g}.")
    return [float(f"{first + (last - first) * k / max(count - 1, 1):.15g}") for k in range(int(count))]


def thermo(
    store: StoreArgument,
    estimator: Annotated[
        str, typer.Option(metavar="exact|large-n|density|difference", help="How the derivatives are found.")
    ] = "exact",
    ensemble: Annotated[
        str | None, typer.Option("--as", metavar="nve|nvt", help="Carry the results to this ensemble.")
    ] = None,
    temperatures: Annotated[str | None, typer.Option(metavar=RANGE, help="A canonical curve, by reweighting.")] = None,
    energies: Annotated[str | None, typer.Option(metavar=RANGE, help="A microcanonical one; per particle.")] = None,
    density: DensityOption = None,
    fixed: FixedOption = None,
    volume: VolumeOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the state functions and response functions of each rung, or a curve between the rungs."""
    points = _points("--temperatures", temperatures), _points("--energies", energies)
    dataset, choice = _open(store), dict[str, Any](density=density, fixed=fixed, volume=volume)
    table = analysis.thermo(dataset, estimator, ensemble, temperatures=points[0], energies=points[1], **choice)
    show(table, form, "point" if any(points) else "rung")
    if any(points):
        from .tables import show_aside

        found, said = analysis.transitions(dataset, **choice), table.attrs["notes"].splitlines()
        notes = [line for line in found.attrs["notes"].splitlines() if line not in said]
        print("\nTransitions, over the whole ladder:", file=sys.stderr)
        show_aside(found.assign_attrs(notes="\n".join(notes)), "transition")


def elastic(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show the stress and the elastic constants of each rung."""
    show(analysis.elastic(_open(store)), form)


def dos(
    store: StoreArgument,
    method: Annotated[
        str | None,
        typer.Option(metavar="kinetic|inverse-kinetic|reweight|canonical", help="Default: the best that STORE allows."),
    ] = None,
    energies: Annotated[str | None, typer.Option(metavar=RANGE, help="Per particle. Default: the rungs'.")] = None,
    density: DensityOption = None,
    fixed: FixedOption = None,
    volume: VolumeOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the phase volume and the density of states against the energy."""
    points = _points("--energies", energies)
    table = analysis.dos(_open(store), method, energies=points, density=density, fixed=fixed, volume=volume)
    show(table, form, "energy")


def transitions(
    store: StoreArgument,
    liquid_temperature: Annotated[float | None, typer.Option(help="Where the heat of fusion is measured.")] = None,
    vapour_temperature: Annotated[float | None, typer.Option(help="And the heat of vaporization.")] = None,
    density: DensityOption = None,
    fixed: FixedOption = None,
    volume: VolumeOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show heat-capacity peaks, stretches of negative heat capacity, and latent heats."""
    table = analysis.transitions(
        _open(store),
        liquid_temperature=liquid_temperature,
        vapour_temperature=vapour_temperature,
        density=density,
        fixed=fixed,
        volume=volume,
    )
    show(table, form, "transition")


def audit(
    store: StoreArgument,
    false_alarm_rate: Annotated[float, typer.Option(help="The chance that a sound run fails any check.")] = 0.01,
    form: FormatOption = Format.table,
) -> None:
    """Check that each rung samples the equilibrium of its ensemble."""
    table = analysis.audit(_open(store), false_alarm_rate)
    show(table, form, "row")
    passed = table["passed"].values
    print(f"{passed.sum()} of {len(passed)} checks passed.", file=sys.stderr)


def polynomial(
    store: StoreArgument,
    method: Annotated[str, typer.Option(metavar="histogram|caloric|linear", help="What is fitted.")] = "histogram",
    density: DensityOption = None,
    form: FormatOption = Format.table,
) -> None:
    """Show the coefficients of Omega(E) for hard cores with wells. JSON also has their covariance."""
    table = analysis.polynomial(_open(store), method, density=density)
    show(table, form, "power", ("covariance", "ln_covariance") if form == Format.json else ())


def shape(store: StoreArgument, form: FormatOption = Format.table) -> None:
    """Show each rung's radius, bond fluctuation, shape and moments of inertia."""
    show(analysis.shape(_open(store)), form)


def inga(
    store: StoreArgument,
    more: Annotated[list[str] | None, typer.Argument(metavar="NAME", hidden=True)] = None,
    samples: Annotated[int | None, typer.Option(help="Fit the first so many of each rung. Default: all.")] = None,
    replicas: Annotated[
        int | None, typer.Option(help="Series of that length to draw. Default: to fill 200,000.")
    ] = None,
    variables: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME...", help="What to resample. Default: all that thermo reads."),
    ] = None,
    independent: Annotated[bool, typer.Option("--independent", help="Resample each alone, as a control.")] = False,
    seed: Annotated[int, typer.Option(help="Of the draws.")] = 0,
    out: Annotated[str | None, typer.Option(metavar="STORE", help="Save the pseudo series here.")] = None,
    form: FormatOption = Format.table,
) -> None:
    """Resample each rung's series by INGA, and show the thermodynamics of the pseudo series."""
    from ..store import derived

    if more and not variables:
        raise InputError(f"{more[0]}: give one STORE; the names of series follow --variables.")
    # An option takes one word, so the further names of `--variables a b` arrive among the arguments.
    words = [store, *(more or [])]
    store = next((word for word in words if "://" in word or Path(word).is_dir()), store)
    words.remove(store)
    names = " ".join([*variables, *words]).replace(",", " ").split() if variables else None
    if out is not None:
        derived.require_new(out)
    pseudo = analysis.pseudo_series(_open(store), samples, replicas, names, independent, seed)
    table = analysis.thermo(pseudo)
    if out is not None:
        derived.save(pseudo, out)
    show(table, form)


COMMANDS = (thermo, elastic, dos, transitions, audit, polynomial, shape, inga)

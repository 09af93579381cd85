"""State functions and response functions of every rung, or of any point between them."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import AnalysisError
from ..series.pseudo import honest_errors
from ..series.rungs import Run, Rung, read_run
from ..series.statistics import Estimate
from ..series.table import Column, Row, Table, tabulate
from .estimators import limits, solve
from .state import Solution

COLUMNS = {
    "temperature": Column("temperature", "{temperature}"),
    "pressure": Column("pressure", "{pressure}"),
    "energy": Column("energy per particle", "{energy}"),
    "potential_energy": Column("potential energy per particle", "{energy}"),
    "heat_capacity": Column("heat capacity at constant volume, C_V/Nk"),
    "gruneisen": Column("Grüneisen parameter"),
    "thermal_pressure": Column("thermal pressure coefficient, (dP/dT)_V", "{pressure}/{temperature}"),
    "bulk_modulus_adiabatic": Column("adiabatic bulk modulus", "{pressure}"),
    "bulk_modulus_isothermal": Column("isothermal bulk modulus", "{pressure}"),
    "heat_capacity_pressure": Column("heat capacity at constant pressure, C_P/Nk"),
    "thermal_expansion": Column("volumetric thermal expansion coefficient", "1/{temperature}"),
    "sound_speed": Column("adiabatic speed of sound, sqrt(B_S/rho)", "{length}/{time}"),
}
POTENTIALS = {
    "entropy": Column("entropy, S/Nk"),
    "free_energy": Column("Helmholtz free energy per particle", "{energy}"),
}


@honest_errors
def thermo(
    dataset: xr.Dataset,
    estimator: str = "exact",
    ensemble: str | None = None,
    *,
    temperatures: ArrayLike | None = None,
    energies: ArrayLike | None = None,
    density: float | None = None,
    fixed: str | None = None,
    volume: float | None = None,
) -> xr.Dataset:
    """The thermodynamics of each rung: every estimate `x` with its standard error `x_err`.

    `estimator` is "exact", "large-n", "density" or "difference". `ensemble` ("nve" or "nvt") carries the
    results to that ensemble at the same temperature. What is undefined is NaN, and `warnings` says why, or
    the attribute `notes` if it holds for the whole run.

    With `temperatures` (canonical) or `energies` (per particle, microcanonical) the rows are those points
    instead, reweighted from all rungs, with `entropy` and `free_energy`. `density`, `fixed` and `volume`
    then act as in `dos`.
    """
    run = read_run(dataset)
    if temperatures is not None and energies is not None:
        raise AnalysisError("give temperatures or energies, not both")
    if temperatures is not None or energies is not None:
        name, kind, values = (
            ("temperatures", "nvt", temperatures) if energies is None else ("energies", "nve", energies)
        )
        if estimator != "exact" or ensemble not in (None, kind):
            raise AnalysisError(f"{name} give exact {kind} curves by reweighting: leave out the estimator and ensemble")
        with np.errstate(divide="ignore", invalid="ignore"):
            return _curves(dataset, name, values, density, fixed, volume).assign_attrs(ensemble=kind)
    if (density, fixed, volume) != (None, None, None):
        raise AnalysisError("density, fixed and volume apply to reweighted curves: give temperatures or energies too")
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [_row(run, solution) for solution in solve(dataset, run, estimator, ensemble)]
    notes = "\n".join(_notes(dataset, run, estimator != "difference"))
    return tabulate(dataset, COLUMNS, rows, estimator=estimator, ensemble=ensemble or run.ensemble.kind, notes=notes)


def _notes(dataset: xr.Dataset, run: Run, fluctuations: bool) -> list[str]:
    walls = (
        "C_P, the thermal expansion and the sound speed are given only where the bulk moduli can be told from zero, "
        "which those of a cluster that seldom touches its wall cannot"
    )
    return limits(dataset, run, fluctuations) or [walls] * (run.boundary != "periodic")


def _curves(
    dataset: xr.Dataset, name: str, values: Any, density: float | None, fixed: str | None, volume: float | None
) -> xr.Dataset:
    # Imported here, since the table of rungs needs no SciPy and starts faster without it.
    from ..density.constraints import choose_target
    from ..density.curves import keeps_pressure, potentials_at, state_at
    from ..density.ladder import read_ladder, read_points
    from ..density.reweighting import Point, Reweighting

    places, canonical = read_points(values, name), name == "temperatures"
    ladder = read_ladder(dataset, density)
    run, target, n = ladder.run, choose_target(ladder, fixed, volume), ladder.run.ensemble.particles
    whole = Reweighting(ladder, target, averages=True)
    rung, estimate = Rung(0, ladder.volume, np.nan, np.nan, "", np.nan), ladder.stretches.estimate
    rows, warnings = [], []
    for place in places:
        value = run.boltzmann * place if canonical else n * place - float(ladder.idle_at(n * place, reported=True))
        point, row = Point(canonical, value), {}
        measure, remarks = whole.locate(point)
        if measure:
            state = state_at(measure, point)
            entropy, free_energy = potentials_at(measure, point, state)
            found = _row(run, Solution(rung, (state, ladder.stretches), remarks))
            row, remarks = dict(found.estimates), list(found.warnings)
            row["entropy"] = estimate(entropy / n).widened(whole.truncation / n)
            row["free_energy"] = estimate(free_energy / n).widened(whole.truncation * state.kt[0] / n)
        rows.append(row | {"temperature" if canonical else "energy": Estimate(place, 0.0)})
        warnings.append(remarks)
    notes = [target.describe(), whole.scale_note, *whole.gaps, *_notes(dataset, run, True), *ladder.notes]
    if not keeps_pressure(run, target) and np.isfinite(ladder.volume):
        notes.append("the pressure, and what follows from it, is not carried to another choice of L or R")
    table = Table(dataset, "point")
    table.add("density", np.full(len(places), n / ladder.volume), "number density", "1/{length}^3")
    table.add_estimates(COLUMNS | POTENTIALS, rows)
    table.add_warnings(warnings)
    coords = {"point": np.arange(len(places))}
    return table.finish(coords, notes, estimator="exact", fixed=target.fixed, absolute=int(whole.absolute))


def _row(run: Run, solution: Solution) -> Row:
    """The identities of Pearson, Halicioglu and Tiller 1985, Table I."""
    rung, warnings = solution.rung, list(solution.warnings)
    if solution.fit is None:
        return Row(rung, {}, warnings)
    state, resampling = solution.fit
    n, k, to_pressure = run.ensemble.particles, run.boltzmann, run.pressure_factor / rung.volume
    inverse, gruneisen, stiffness = state.inverse_capacity, state.gruneisen, state.stiffness
    isothermal = stiffness - gruneisen**2 * state.kt / inverse
    values = {
        "temperature": state.thermometer / k,
        "pressure": state.pv * to_pressure,
        "energy": state.energy / n,
        "potential_energy": state.potential / n,
        "gruneisen": gruneisen,
        "bulk_modulus_adiabatic": stiffness * to_pressure,
    }
    bulk = run.boundary == "periodic"  # between walls, moduli near zero are usual, and `_notes` says so once
    if (adiabatic := resampling.estimate(stiffness * to_pressure)).nonzero and (stiffness > 0).all():
        values["sound_speed"] = np.sqrt(stiffness / run.total_mass)
    elif bulk and np.isfinite(adiabatic.value):
        warnings.append(
            f"the adiabatic bulk modulus, {adiabatic}, is not clearly positive, so there is no sound speed: "
            "raise run.steps, or leave the unstable region"
        )
    if (divisor := resampling.estimate(n * inverse)).nonzero:
        values["heat_capacity"] = 1 / (n * inverse)
        values["thermal_pressure"] = k * gruneisen / inverse * to_pressure
        values["bulk_modulus_isothermal"] = isothermal * to_pressure
        if (modulus := resampling.estimate(isothermal * to_pressure)).nonzero:
            values["heat_capacity_pressure"] = stiffness / (n * inverse * isothermal)
            values["thermal_expansion"] = k * gruneisen / (inverse * isothermal)
        elif bulk and np.isfinite(modulus.value):
            warnings.append(
                f"the isothermal bulk modulus, {modulus}, cannot be told from zero, so C_P and the thermal "
                "expansion are undefined: raise run.steps"
            )
    elif np.isfinite(divisor.value):
        warnings.append(
            f"Nk/C_V = {divisor} cannot be told from zero, so the heat capacity and what depends on it are "
            "undefined: raise run.steps, unless the rung is at a transition, where C_V does diverge"
        )
    return Row(rung, {name: resampling.estimate(rows) for name, rows in values.items()}, warnings)

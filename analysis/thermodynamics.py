"""State functions and response functions of every rung."""

import numpy as np
import xarray as xr

from .estimators import solve
from .rungs import Run, read_run
from .state import Solution
from .table import Column, Row, tabulate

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


def thermo(dataset: xr.Dataset, estimator: str = "exact", ensemble: str | None = None) -> xr.Dataset:
    """The thermodynamics of each rung: every estimate `x` with its standard error `x_err`.

    `estimator` is "exact", "large-n", "density" or "difference". `ensemble` ("nve" or "nvt") carries the
    results to that ensemble at the same temperature. What is undefined is NaN, and `warnings` says why.
    """
    run = read_run(dataset)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [_row(run, solution) for solution in solve(dataset, run, estimator, ensemble)]
    return tabulate(dataset, COLUMNS, rows, estimator=estimator, ensemble=ensemble or run.ensemble.kind)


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
        "sound_speed": np.sqrt(stiffness / run.total_mass),
    }
    if (stiffness < 0).any():
        warnings.append(
            f"the adiabatic bulk modulus, {resampling.estimate(stiffness * to_pressure)}, is not clearly "
            "positive, so there is no sound speed: raise run.steps, or leave the unstable region"
        )
    if (divisor := resampling.estimate(n * inverse)).nonzero:
        values["heat_capacity"] = 1 / (n * inverse)
        values["thermal_pressure"] = k * gruneisen / inverse * to_pressure
        values["bulk_modulus_isothermal"] = isothermal * to_pressure
        if (modulus := resampling.estimate(isothermal * to_pressure)).nonzero:
            values["heat_capacity_pressure"] = stiffness / (n * inverse * isothermal)
            values["thermal_expansion"] = k * gruneisen / (inverse * isothermal)
        elif np.isfinite(modulus.value):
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

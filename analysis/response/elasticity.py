"""Stress and elastic constants at temperature, from the strain derivatives of one run.

Tensors are Lagrangian and in Voigt order, with a leading axis for the rows of a `Jackknife`.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..errors import AnalysisError
from ..series.diagnostics import examine
from ..series.pseudo import honest_errors
from ..series.rungs import Run, Rung, Series, not_recorded, read_run, read_rungs
from ..series.statistics import Array, Jackknife, centred
from ..series.table import Column, Row, tabulate
from . import microcanonical
from .canonical import canonical
from .moduli import Moduli, softest_mode, stress_strain, voigt_reuss_hill
from .state import State

AXES = ("xx", "yy", "zz", "yz", "xz", "xy")
PAIRS = tuple(combinations_with_replacement(range(6), 2))  # the order of `born`
DELTA = np.array([1.0, 1, 1, 0, 0, 0])
JACOBIAN = np.diag(1 + DELTA)  # D = d_ik d_jl + d_il d_jk
CUBIC = ("fcc", "bcc", "sc")
KINDS = ("adiabatic", "isothermal")
MELTED_ORDER = 0.35

MODULI = {
    "bulk_modulus": Column("bulk modulus", "{pressure}"),
    "shear_modulus": Column("shear modulus", "{pressure}"),
    "youngs_modulus": Column("Young's modulus", "{pressure}"),
    "poisson_ratio": Column("Poisson's ratio"),
}
COLUMNS = {
    "temperature": Column("temperature", "{temperature}"),
    "pressure": Column("pressure", "{pressure}"),
    **{f"stress_{axes}": Column(f"stress {axes}, positive in tension", "{pressure}") for axes in AXES},
    **{
        f"c{i + 1}{j + 1}_{kind}": Column(f"{kind} elastic constant C{i + 1}{j + 1}", "{pressure}")
        for kind in KINDS
        for i, j in PAIRS
    },
    **{
        f"{name}_{kind}": Column(f"{kind} {long_name} (Voigt-Reuss-Hill)", units)
        for kind in KINDS
        for name, (long_name, units) in MODULI.items()
    },
}


class Response(NamedTuple):
    """The stress and both tensors of elastic constants, each times the volume."""

    stress: Array
    adiabatic: Array
    isothermal: Array


@honest_errors
def elastic(dataset: xr.Dataset) -> xr.Dataset:
    """The stress, elastic constants and polycrystal moduli of each rung, each `x` with its error `x_err`.

    For a crystal built cubic, equivalent components are averaged.
    """
    run = read_run(dataset)
    extra = ("strain_gradient", "born")
    if any(name not in dataset for name in extra):
        if run.hard_core or run.boundary != "periodic":
            raise AnalysisError("elastic constants need a periodic system with a smooth potential, and this is none")
        raise not_recorded(dataset, "strain derivatives", "elastic")
    cubic = dataset.attrs.get("lattice") in CUBIC
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [_row(run, rung, series, cubic) for rung, series in read_rungs(dataset, extra)]
    return tabulate(dataset, COLUMNS, rows)


def _at_constant_energy(run: Run, state: State, series: Series, jackknife: Jackknife) -> Response:
    """Pearson, Halicioglu and Tiller 1985, equations 2.8d and 2.8g."""
    n, a = run.ensemble.volume_power, run.ensemble.freedom / 2 - 1
    gradient, over_k = centred(series.extra["strain_gradient"]), a / series.kinetic
    offset, first = jackknife.mean(gradient), jackknife.mean(gradient * over_k[:, None])
    beta = jackknife.mean(over_k)
    second = _symmetric([jackknife.mean(gradient[:, i] * gradient[:, j] * over_k) for i, j in PAIRS])
    # a <(dU_ij + n kT d_ij)(dU_kl + n kT d_kl) / K>, where dU_ij + n kT d_ij = gradient + rest
    rest = n * state.kt[:, None] * DELTA - offset
    fluctuation = second + _outer(first, rest) + _outer(rest, first) + _times(beta, _outer(rest, rest))
    stress, born = _static(n, state, series, jackknife)
    adiabatic = born + _times(n**2 * state.kt, np.outer(DELTA, DELTA)) - fluctuation
    gruneisen = n * state.inverse_capacity[:, None] * DELTA - (first - offset * beta[:, None])
    return Response(stress, adiabatic, adiabatic - _heating(state, gruneisen))


def _at_constant_temperature(run: Run, state: State, series: Series, jackknife: Jackknife) -> Response:
    """The second strain derivative of F = -kT ln Z: Born, kinetic and stress-fluctuation terms."""
    n, gradient = run.ensemble.volume_power, series.extra["strain_gradient"].T.copy()
    fluctuation = _symmetric([jackknife.covariance(gradient[i], gradient[j]) for i, j in PAIRS])
    stress, born = _static(n, state, series, jackknife)
    isothermal = born - _times(1 / state.kt, fluctuation)
    coupling = np.transpose([jackknife.covariance(g, series.potential) / state.kt**2 for g in gradient])
    gruneisen = (n * DELTA - coupling) * state.inverse_capacity[:, None]
    return Response(stress, isothermal + _heating(state, gruneisen), isothermal)


def _static(n: int, state: State, series: Series, jackknife: Jackknife) -> tuple[Array, Array]:
    """V tau_ij, and the part of V C_ijkl that is no fluctuation."""
    stress = jackknife.mean(series.extra["strain_gradient"]) - n * state.kt[:, None] * DELTA
    born = _symmetric(list(jackknife.mean(series.extra["born"]).T))
    return stress, born + _times(n * state.kt, JACOBIAN)


def _heating(state: State, gruneisen: Array) -> Array:
    """V (C^S - C^T) = T C_V gamma_ij gamma_kl."""
    return _times(state.kt / state.inverse_capacity, _outer(gruneisen, gruneisen))


def _cubic(response: Response) -> Response:
    """Average over equivalent axes. What vanishes by symmetry stays as measured, as a check."""
    stress, *tensors = (part.copy() for part in response)
    stress[:, :3] = stress[:, :3].mean(axis=1, keepdims=True)
    for tensor in tensors:
        for i, j in (([0, 1, 2], [0, 1, 2]), ([0, 0, 1], [1, 2, 2]), ([3, 4, 5], [3, 4, 5])):
            tensor[:, i, j] = tensor[:, j, i] = tensor[:, i, j].mean(axis=1, keepdims=True)
    return Response(stress, *tensors)


def _row(run: Run, rung: Rung, series: Series, cubic: bool) -> Row:
    usable, warnings = examine(run, rung, series)
    if not usable:
        return Row(rung, {}, warnings)
    jackknife = Jackknife(rung.samples)
    if run.ensemble.kind == "nve":
        state = microcanonical.exact(series, run.ensemble, jackknife)
        response = _at_constant_energy(run, state, series, jackknife)
    else:
        state = canonical(series, run.ensemble, jackknife, run.boltzmann * rung.target_temperature)
        response = _at_constant_temperature(run, state, series, jackknife)
    response = Response(*(part * run.pressure_factor / rung.volume for part in response))
    stress, adiabatic, isothermal = _cubic(response) if cubic else response
    if rung.order < MELTED_ORDER:
        warnings.append(
            f"the crystal has melted or left its structure: its translational order is {rung.order:.2f}, "
            f"below {MELTED_ORDER}. Lower the energy or temperature, or raise the density"
        )
    tensors = {"adiabatic": adiabatic, "isothermal": isothermal}
    divisor = jackknife.estimate(run.ensemble.particles * state.inverse_capacity)
    if run.ensemble.kind == "nve" and not divisor.nonzero:
        del tensors["isothermal"]
        warnings.append(
            f"Nk/C_V = {divisor} cannot be told from zero, so the isothermal constants are undefined: raise run.steps"
        )
    values = {"temperature": state.thermometer / run.boltzmann, "pressure": -stress[:, :3].mean(axis=1)}
    values |= {f"stress_{axes}": stress[:, i] for i, axes in enumerate(AXES)}
    unstable = {}
    for kind, tensor in tensors.items():
        values |= {f"c{i + 1}{j + 1}_{kind}": tensor[:, i, j] for i, j in PAIRS}
        coefficients = stress_strain(tensor, stress)
        softest = jackknife.estimate(softest_mode(coefficients))
        if softest.nonzero and softest.value > 0:
            moduli = zip(Moduli._fields, voigt_reuss_hill(coefficients), strict=True)
            values |= {f"{name}_{kind}": rows for name, rows in moduli}
        else:
            unstable[kind] = softest
    if unstable:
        softest = min(unstable.values())
        verdict = "is" if softest.nonzero else "may be"
        warnings.append(
            f"the solid {verdict} mechanically unstable: the lowest eigenvalue of its stress-strain "
            f"coefficients is {softest}, so the {' and '.join(unstable)} moduli are undefined. "
            + ("Try another lattice, density or temperature" if softest.nonzero else "Raise run.steps")
        )
    return Row(rung, {name: jackknife.estimate(rows) for name, rows in values.items()}, warnings)


def _symmetric(entries: list[Array]) -> Array:
    """The 6 by 6 matrices whose upper triangles are given."""
    matrix = np.empty((len(entries[0]), 6, 6))
    for (i, j), entry in zip(PAIRS, entries, strict=True):
        matrix[:, i, j] = matrix[:, j, i] = entry
    return matrix


def _outer(x: Array, y: Array) -> Array:
    return x[:, :, None] * y[:, None, :]


def _times(scalar: Array, matrix: Array) -> Array:
    return scalar[:, None, None] * matrix

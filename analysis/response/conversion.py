"""Carrying a rung to the other ensemble at the same temperature (Wallace and Straub 1983, equations 36-44).

A canonical average is the constant-energy one smeared over energies of variance k T^2 C_V. So is the
temperature, and at equal temperatures their equation 36 becomes, for any function A of the positions,

    <A>_nvt = <A>_nve + (k T^2 / 2 C_V) d2<A>/dT2

with a remainder of relative order 1/n^2. The centre of mass decouples: freeing it adds 3kT/2 to the energy
and 3k/2 to the heat capacity, and changes neither the pressure nor any configurational average.
"""

from collections.abc import Callable

import numpy as np

from ..series.rungs import Run, Series
from ..series.statistics import Array, Jackknife, centred
from .state import State

Shift = Callable[[Array], Array]


def convert(state: State, series: Series, run: Run, jackknife: Jackknife) -> State:
    """An nve state as nvt with a free centre of mass (f = 3n), or an nvt state as nve (f = 3n - 3).

    A system that is not periodic keeps its constraints, and so its f.
    """
    ensemble, periodic = run.ensemble, run.boundary == "periodic"
    if ensemble.kind == "nve":
        freedom = 3 * ensemble.particles if periodic else ensemble.freedom
        shift = _to_canonical(state, series, ensemble.freedom, jackknife)
    else:
        freedom = 3 * ensemble.particles - 3 if periodic else ensemble.freedom
        shift = _to_microcanonical(state, series, freedom, jackknife)
    gained = (freedom - ensemble.freedom) / 2
    # The old heat capacity over the new. (dP/dT)_V and B_T stay as they are.
    ratio = 1 / (1 + gained * state.inverse_capacity)
    return State(
        kt=state.kt,
        thermometer=state.kt,
        energy=state.energy + shift(series.reported + series.rotation) + gained * state.kt,
        potential=state.potential + shift(series.reported),
        cutoff_energy=state.cutoff_energy + shift(series.idle),
        pv=state.pv + shift(series.virial),
        inverse_capacity=state.inverse_capacity * ratio,
        gruneisen=state.gruneisen * ratio,
        stiffness=state.stiffness - state.gruneisen**2 * state.kt * gained * ratio,
    )


def _to_canonical(state: State, series: Series, freedom: int, jackknife: Jackknife) -> Shift:
    """Energy derivatives come from differentiating Pearson, Halicioglu and Tiller 1985, equation 2.5c."""
    a, inverse = freedom / 2 - 1, 1 / series.kinetic
    beta = a * jackknife.mean(inverse)

    def derivatives(values: Array) -> tuple[Array, Array]:
        first = a * jackknife.covariance(values, inverse)
        return first, a * (a - 1) * jackknife.covariance(values, inverse**2) - 2 * beta * first

    kt_first, kt_second = (2 / freedom * x for x in derivatives(-series.potential))
    kt_first += 2 / freedom
    # The expansion needs a canonical peak: a heat capacity that is finite and positive.
    resolved = jackknife.estimate(kt_first)
    if freedom <= 4 or not (resolved.nonzero and resolved.value > 0):
        kt_first = np.full_like(kt_first, np.nan)

    def shift(values: Array) -> Array:
        first, second = derivatives(values)
        return state.kt**2 / (2 * kt_first) * (second - first * kt_second / kt_first)

    return shift


def _to_microcanonical(state: State, series: Series, freedom: int, jackknife: Jackknife) -> Shift:
    """Temperature derivatives are cumulants with U (Wallace and Straub 1983, equation 5, twice)."""
    kt, u = state.kt, centred(series.potential)
    capacity = freedom / 2 + jackknife.covariance(u, u) / kt**2

    def shift(values: Array) -> Array:
        second = jackknife.covariance(values, u)
        third = jackknife.covariance(values, u * u) - 2 * jackknife.mean(u) * second
        return -(third / kt**2 - 2 * second / kt) / (2 * capacity)

    return shift

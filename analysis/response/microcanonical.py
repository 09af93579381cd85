"""Estimators at constant energy (Pearson, Halicioglu and Tiller 1985, with f in place of their 3N)."""

from collections.abc import Callable

import numpy as np

from ..series.rungs import Ensemble, Series
from ..series.statistics import Array, Jackknife, centred
from .state import State


def exact(series: Series, ensemble: Ensemble, jackknife: Jackknife) -> State:
    """Equations 2.8: exact at any size for S = k ln(phase volume)."""
    return _from_phase_volume(series, ensemble.freedom, ensemble.volume_power, jackknife, jackknife.mean)


def density(series: Series, ensemble: Ensemble, jackknife: Jackknife) -> State:
    """Equations 3.3, extended to the Grüneisen parameter and the modulus: S = k ln(density of states).

    By equations 2.5 the density of states is the phase volume of a system with two momenta fewer, whose
    averages are ours weighted by 1/K.
    """
    norm = jackknife.mean(1 / series.kinetic)

    def weighted(values: Array) -> Array:
        return jackknife.mean(values / series.kinetic) / norm

    return _from_phase_volume(series, ensemble.freedom - 2, ensemble.volume_power, jackknife, weighted)


def large_n(series: Series, ensemble: Ensemble, jackknife: Jackknife) -> State:
    """Equations 3.2, the Lebowitz-Percus-Verlet forms, which differ from the exact ones by order 1/n."""
    mean, covariance = jackknife.mean, jackknife.covariance
    f, n, k, w = ensemble.freedom, ensemble.volume_power, series.kinetic, series.virial
    kinetic = mean(k)
    kt = 2 * kinetic / f
    inverse = 2 / f - covariance(k, k) / kinetic**2
    gruneisen = n * inverse - covariance(w, k) / (kinetic * kt)
    stiffness = n * kt * (1 + 2 * gruneisen - n * inverse) + mean(series.hypervirial) - covariance(w, w) / kt
    return State(kt, kt, *_energies(series, jackknife), n * kt + mean(w), inverse, gruneisen, stiffness)


def _from_phase_volume(series: Series, f: int, n: int, jackknife: Jackknife, mean: Callable[[Array], Array]) -> State:
    a, k, w = f / 2 - 1, series.kinetic, centred(series.virial)
    kt = 2 * mean(k) / f
    # At f <= 2 the second derivative of the phase volume is not an average: <1/K> diverges.
    over_k = a / k if a > 0 else np.full_like(k, np.nan)
    beta, w_mean, w_over_k = mean(over_k), mean(w), mean(w * over_k)
    inverse = 1 - kt * beta
    gruneisen = n * inverse + w_over_k - w_mean * beta
    fluctuation = mean(w * w * over_k) - 2 * w_mean * w_over_k + w_mean**2 * beta
    stiffness = n * kt * (1 + 2 * gruneisen - n * inverse) + mean(series.hypervirial) - fluctuation
    pv = n * kt + mean(series.virial)
    return State(kt, kt, *_energies(series, jackknife), pv, inverse, gruneisen, stiffness)


def _energies(series: Series, jackknife: Jackknife) -> tuple[Array, Array, Array]:
    mean, u = jackknife.mean, series.reported
    return mean(series.kinetic + u + series.rotation), mean(u), mean(series.idle)

"""The canonical fluctuation formulas."""

import numpy as np

from ..series.rungs import Ensemble, Series
from ..series.statistics import Jackknife
from .state import State


def canonical(series: Series, ensemble: Ensemble, jackknife: Jackknife, kt: float) -> State:
    """Derivatives of F = -kT ln Z at the bath's kT (Wallace and Straub 1983, equations 5, 10 and 21).

    The momenta are integrated exactly, so neither their noise nor their time-step error enters.
    """
    mean, covariance = jackknife.mean, jackknife.covariance
    f, n, u, w = ensemble.freedom, ensemble.volume_power, series.potential, series.virial
    capacity = f / 2 + covariance(u, u) / kt**2
    gruneisen = (n + covariance(w, u) / kt**2) / capacity
    isothermal = n * kt + mean(series.hypervirial) - covariance(w, w) / kt
    potential = mean(series.reported)
    return State(
        kt=np.full_like(capacity, kt),
        thermometer=2 * mean(series.kinetic) / f,
        energy=f * kt / 2 + mean(series.reported + series.rotation),
        potential=potential,
        cutoff_energy=mean(series.idle),
        pv=n * kt + mean(w),
        inverse_capacity=1 / capacity,
        gruneisen=gruneisen,
        stiffness=isothermal + gruneisen**2 * capacity * kt,
    )

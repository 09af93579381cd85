"""Gear's fifth-order predictor-corrector (Chang 2003, 20-26).

The rows of the phase are x, v, and then h^k/k! times the k-th derivative of x for k = 2 to 5.
"""

import numpy as np

from .jit import helper
from .lanes import WIDTH
from .neighbours import CLUSTER, Particles

DERIVATIVES = 4
# 3/20 is for forces that do not depend on velocity; Chang's 3/16 is for those that do. It cancels
# the leading error, so that this fifth-order predictor gives trajectories of sixth order.
_CORRECTOR = (3 / 20, 251 / 360, 1.0, 11 / 18, 1 / 6, 1 / 60)


@helper
def predict(particles: Particles, h: float) -> None:
    y = particles.phase
    for k in range(CLUSTER * particles.used[0]):
        y2, y3, y4, y5 = y[2, k], y[3, k], y[4, k], y[5, k]
        y[0, k] += h * y[1, k] + y2 + y3 + y4 + y5
        y[1, k] += (2 * y2 + 3 * y3 + 4 * y4 + 5 * y5) / h
        y[2, k] += 3 * y3 + 6 * y4 + 10 * y5
        y[3, k] += 4 * y4 + 10 * y5
        y[4, k] += 5 * y5


@helper
def correct(particles: Particles, h: float) -> None:
    y = particles.phase
    for k in range(CLUSTER * particles.used[0]):
        miss = particles.forces[k] * particles.inverse_mass[k // CLUSTER * WIDTH + k % WIDTH] * h * h / 2 - y[2, k]
        for row in range(6):
            y[row, k] += _CORRECTOR[row] * miss / (h if row == 1 else 1.0)


def starting_derivatives(accelerations: np.ndarray, h: float) -> np.ndarray:
    """The higher rows, from accelerations (5, particles, 3) at times -2h to 2h. Zeros would cost the order."""
    powers = np.linalg.inv(np.vander(np.arange(-2.0, 3), increasing=True))[:DERIVATIVES]
    k = np.arange(DERIVATIVES)[:, None]
    return np.einsum("kt,tpa->kpa", h * h * powers / ((k + 1) * (k + 2)), accelerations)

"""A potential that is infinite inside a core and constant between steps outside it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class HardCores(NamedTuple):
    """Every pair of species has as many steps; plain hard spheres have none."""

    radii: np.ndarray  # (species, species, steps + 1), rising: the core's diameter, then where each step ends
    energies: np.ndarray  # (species, species, steps): u between radii[k] and radii[k + 1]; 0 beyond the last

    @property
    def range(self) -> float:
        return float(self.radii.max())


def stepped_tail(u: Callable[[np.ndarray], np.ndarray], radii: np.ndarray) -> np.ndarray:
    """The mean of a smooth u over the volume between each radius and the next, which keeps a fluid's mean field."""
    nodes, weights = np.polynomial.legendre.leggauss(24)
    r = radii[:-1, None] + np.diff(radii)[:, None] * (nodes + 1) / 2
    return np.sum(weights * r**2 * u(r), axis=1) / np.sum(weights * r**2, axis=1)

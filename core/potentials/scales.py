"""The length and energy that a potential sets by itself."""

from typing import NamedTuple

import numpy as np

from .hard_cores import HardCores
from .interaction import PairPotential


class Well(NamedTuple):
    depth: float  # of one bond; 0 for a repulsive potential
    spacing: float  # the cube root of a condensed particle's volume; NaN for a smooth repulsive potential
    binds: bool = False  # a smooth potential that is not cut off at the bottom of its well


def well(potential: PairPotential | HardCores, v: float) -> Well:
    """From the deepest minimum of a particle's energy among twelve neighbours, over the pairs of like species."""
    if isinstance(potential, HardCores):
        return Well(-float(potential.energies.min(initial=0)), 1.05 * float(potential.radii[..., 0].max()))
    outer = np.minimum(potential.cutoff, 100.0)
    r = np.geomspace(np.maximum(outer / 1000, potential.start), outer, 2000)
    with np.errstate(all="ignore"):
        bond = np.broadcast_to(potential.u(r, v) - np.sqrt(potential.density(r, v) / 3), r.shape)
    depths, spacings, binds = [], [], False
    for kind in range(len(outer)):
        e, x = np.append(bond[:, kind, kind], np.inf if bond[-1, kind, kind] < 0 else -np.inf), r[:, kind, kind]
        minima = 1 + np.flatnonzero((e[1:-1] < e[:-2]) & (e[1:-1] <= e[2:]))  # not a plunge towards r = 0
        if len(minima):
            k = minima[e[minima].argmin()]
            # A spring has no depth; take that of the Lennard-Jones well with its stiffness.
            stiffness = (e[k - 1] - 2 * e[k] + e[k + 1]) / np.log(x[1] / x[0]) ** 2 / 72
            depths.append(-e[k] if -e[k] > 0.01 * stiffness or np.isinf(stiffness) else stiffness)
            spacings.append(x[k] / 2 ** (1 / 6))
            binds |= bool(x[k] < 0.99 * x[-1])
    return Well(float(max(depths, default=0)), float(np.mean(spacings)) if spacings else np.nan, binds)

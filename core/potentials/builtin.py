"""Pair potentials. Each is a function of the distance and its parameters, and nothing else."""

from typing import Any

import numpy as np

from ..units import ELECTRONVOLT
from .expression import Expression, R, exp


def lennard_jones(r: Any, epsilon: Any, sigma: Any) -> Any:
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def mie(r: Any, epsilon: Any, r_min: Any, m: Any, n: Any) -> Any:
    """Depth epsilon at r_min; m is the repulsive exponent (Pearson, Halicioglu and Tiller 1985, IV)."""
    return epsilon / (m - n) * (n * (r_min / r) ** m - m * (r_min / r) ** n)


def morse(r: Any, epsilon: Any, r_min: Any, alpha: Any) -> Any:
    decay = exp(-alpha * (r - r_min))
    return epsilon * decay * (decay - 2)


def gupta(r: Any, cohesive_energy: Any, coordination: Any, p: Any, q: Any, r0: Any) -> tuple[Any, Any]:
    """The pair energy, and the density whose root each atom gains (Ju and Bulgac 1993, 3)."""
    scale = -cohesive_energy / ((1 - q / p) * np.sqrt(coordination))
    decay = exp(-q * (r / r0 - 1))
    shared = np.ptp(p / q) == 0 and np.all(p % q == 0)  # then one exponential serves both
    repulsion = decay ** (p / q) if shared else exp(-p * (r / r0 - 1))
    return 2 * scale * q / (p * np.sqrt(coordination)) * repulsion, scale**2 * decay**2


def tabulated(tables: list[list[np.ndarray]]) -> Expression:
    """Cubic splines through tables of rows (r, u), one for each pair of species; NaN below the first row."""
    from scipy.interpolate import CubicSpline

    flat = [table for row in tables for table in row]
    intervals = max((len(table) - 1) * -(-2048 // (len(table) - 1)) for table in flat)
    pieces = []
    for table in flat:  # an even grid finds its interval without a search
        grid = np.linspace(table[0, 0], table[-1, 0], intervals + 1)
        spline = CubicSpline(np.arange(intervals + 1), CubicSpline(*table.T)(grid))
        pieces += [np.full((1, 4), np.nan), spline.c.T]
    values = np.concatenate(pieces).ravel()
    low, high = (np.reshape([table[end, 0] for table in flat], (len(tables), -1)) for end in (0, -1))
    position = (R - low) * (intervals / (high - low)) + (1 + 1e-12)
    interval = Expression("floor", position, last=intervals)
    start = 4 * interval + 4.0 * (intervals + 1) * np.arange(len(flat)).reshape(low.shape)
    a, b, c, d = (Expression("fetch", start + k, table=values) for k in range(4))
    t = position - interval
    return ((a * t + b) * t + c) * t + d


# Chang (2003), Table 1: epsilon in 1e-16 erg and sigma in Å; then the standard atomic weight.
_NOBLE_GASES = {
    "helium": (14, 2.56, 4.002602),
    "neon": (50, 2.74, 20.1797),
    "argon": (167, 3.40, 39.948),
    "krypton": (225, 3.65, 83.798),
    "xenon": (320, 3.98, 131.293),
}
PRESETS = {
    name: {"epsilon": depth * 1e-23 / ELECTRONVOLT, "sigma": sigma, "mass": mass}
    for name, (depth, sigma, mass) in _NOBLE_GASES.items()
}

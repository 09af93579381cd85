"""Integrating the caloric curve of a ladder at constant energy (Umirzakov 2002, equations 13-18).

What is interpolated is a temperature, which is nearly linear in the energy, and never its steep inverse.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import exprel

from ..series.statistics import Array
from .ladder import Ladder, Stretches, Summary

SUBSTEPS = 16


class Caloric(NamedTuple):
    """The rungs at distinct energies; repeats are averaged. Arrays have the shape (node, row)."""

    rungs: list[Summary]  # the first at each node
    energies: Array
    kt: Array  # 2<K>/f = Omega / rho
    theta: Array  # 1 / (a <1/K>) = rho / rho'
    fluctuation: Array  # <dK^2> / <K>^2

    def secants(self, temperatures: Array) -> Array:
        return np.diff(temperatures, axis=0) / np.diff(self.energies)[:, None]


def caloric(ladder: Ladder) -> Caloric:
    f = ladder.run.ensemble.freedom
    nodes: list[list[Summary]] = []
    for rung in ladder.rungs:
        if not nodes or not _repeats(nodes[-1][0], rung, f):
            nodes.append([])
        nodes[-1].append(rung)

    def merged(value: Callable[[Summary], Array | float]) -> Array:
        return np.array([np.average([value(r) for r in node], 0, [r.samples for r in node]) for node in nodes])

    return Caloric(
        [node[0] for node in nodes],
        merged(lambda rung: rung.energy),
        merged(lambda rung: 2 * rung.kinetic / f),
        merged(lambda rung: 1 / ((f / 2 - 1) * rung.inverse_kinetic) if f > 2 else rung.kinetic * np.nan),
        merged(lambda rung: rung.kinetic_variance / rung.kinetic**2),
    )


def _repeats(lower: Summary, upper: Summary, f: int) -> bool:
    """Replicas of one target miss it by a little, and the slope between them would be noise."""
    return upper.energy - lower.energy <= 0.01 * (f if lower.target == upper.target else np.sqrt(f)) * upper.kt


def roughness(stretches: Stretches, secants: Array, order: int) -> Array:
    """For each interval, the largest difference of this order among the slopes around it, less its noise."""
    differences = [stretches.estimate(rows).unexplained for rows in np.diff(secants, order, axis=0)]
    return np.array([max(differences[max(i - 2, 0) : i + 3 - order], default=0.0) for i in range(len(secants))])


def refine(nodes: Array, points: Array) -> Array:
    """A fine grid through the nodes and the points."""
    steps = np.arange((len(nodes) - 1) * SUBSTEPS + 1) / SUBSTEPS
    return np.union1d(np.interp(steps, np.arange(len(nodes)), nodes), points)


def interpolate(nodes: Array, values: Array, grid: Array) -> Array:
    """By monotone cubics. A spline would ring, and carry the error of one sharp transition to rungs far from it."""
    return PchipInterpolator(nodes, values)(grid)


def integrate(grid: Array, temperature: Array, start: Array) -> tuple[Array, Array]:
    """ln F and ln of its integral, where F / F' is `temperature` and F = 1 at the first point.

    There the integral is `start`. Each step is exact for a temperature linear in the energy.
    """
    heating = np.diff(np.log(temperature), axis=0)
    rises = np.diff(grid)[:, None] / (temperature[:-1] * exprel(heating))
    ln_values = np.concatenate([np.zeros_like(temperature[:1]), np.cumsum(rises, axis=0)])
    growth = rises + heating
    with np.errstate(divide="ignore"):
        pieces = ln_values[:-1] + np.log(temperature[:-1] * rises * exprel(-np.abs(growth))) + np.maximum(growth, 0)
    return ln_values, np.logaddexp.accumulate(np.concatenate([np.log(start)[None], pieces]))

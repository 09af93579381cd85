"""Umirzakov's (2002) three tests of equilibrium at constant energy.

Each sets what the fluctuations of K say of the slope d(kT)/dE against the caloric curve itself. Between the
rungs that curve is unknown, so each has an allowance for quadrature, from the largest change of slope nearby.
It does not depend on the fluctuations, and so a rung whose fluctuations are wrong cannot widen it.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..series.statistics import Array
from .harmonic import anharmonicity
from .ladder import LEAST_OVERLAP, Ladder, Summary, overlap
from .quadrature import Caloric, caloric, integrate, interpolate, refine, roughness

FEWEST_FREEDOM = 7  # below this 1/K has no third moment, and its mean is far from normal
SUSPECT_BEND = 0.05  # as a fraction of the slope


class Residual(NamedTuple):
    """A pure number that is zero in equilibrium."""

    check: str
    rung: Summary
    rows: Array
    allowance: float = 0.0  # for what is neither noise nor a fault; counts as a further standard error


def identities(ladder: Ladder, notes: list[str]) -> Iterator[Residual]:
    """The residuals that the ladder allows. The others are explained in `notes`."""
    if ladder.run.hard_core and not np.any(ladder.dataset.attrs.get("step_energies", 1)):
        notes.append("without wells the kinetic energy is constant, so the three tests of it hold by themselves")
        return
    curve, f = caloric(ladder), ladder.run.ensemble.freedom
    found = anharmonicity(ladder)
    limit = None if isinstance(found, str) else found[0]
    if limit is None and len(curve.rungs) < 3:
        notes.append(
            "kinetic_fluctuation, two_densities and integral_identity are left out: they need three energies at one "
            "volume, or a rung in the harmonic limit. Add rungs"
        )
        return
    first = curve.rungs[0]
    secants = curve.secants(curve.kt)
    if limit is None:
        notes.append(
            f"the ladder does not reach the harmonic limit, so the integrals start at rung {first.label}, whose "
            "kinetic_fluctuation supplies their constant and is left out"
        )
        ratio = (1 + curve.fluctuation[0]) * f / (f + 2)
        bends = roughness(ladder.stretches, secants, 1) / 2
    else:
        heat, power = curve.energies[0] - limit.ground, limit.power
        ratio = power / (power + 1) * (1 + 2 * (heat / curve.kt[0] - power) / (power * (power + 2)))
        slopes = np.vstack([np.full_like(ratio, 1 / power), curve.kt[0] / heat, secants])
        bends = roughness(ladder.stretches, slopes, 1)[1:] / 2
    bends *= _coarseness(curve, f, bends)
    ln_volume, ln_integral, ln_density = _integrals(curve, ratio)
    predicted = (f + 2) / f * np.exp(ln_integral - ln_volume) / curve.kt - 1  # equation 12
    for i in range(limit is None, len(curve.rungs)):
        yield Residual(
            "kinetic_fluctuation", curve.rungs[i], curve.fluctuation[i] - predicted[i], bends[i - (limit is None)]
        )
    if f < FEWEST_FREEDOM:
        notes.append(
            f"two_densities and integral_identity are left out: with {f} degrees of freedom the mean of 1/K is too "
            "far from normal"
        )
        return
    # Equation 17 less equation 15, from each rung to the next.
    steps = np.diff(ln_density - ln_volume + np.log(curve.kt), axis=0)
    allowances = bends[limit is not None :] * np.diff(ln_volume[:, 0])
    for rung, rows, allowance in zip(curve.rungs[1:], steps, allowances, strict=True):
        yield Residual("two_densities", rung, rows, allowance)
    # Equation 23. Up to the coldest rung its integrands are constant, but for the second anharmonicity.
    total, allowance = np.zeros_like(ratio), 0.0
    if limit is not None:
        total = 1 + heat / curve.theta[0] - heat / curve.kt[0] - np.log(heat / (power * curve.kt[0]))
        allowance = bends[0] * power / 2
        yield Residual("integral_identity", first, total, allowance)
    totals = zip(total + np.cumsum(steps, axis=0), allowance + np.cumsum(allowances), strict=True)
    for rung, (rows, allowance) in zip(curve.rungs[1:], totals, strict=True):
        yield Residual("integral_identity", rung, rows, allowance)


def _coarseness(curve: Caloric, f: int, bends: Array) -> Array:
    """A transition can be as narrow as the spread of K, and within a wider step bends the secant that much less.

    It cannot hide between rungs that overlap, so there the factor applies only as far as a bend shows.
    """
    widths = np.diff(curve.energies) / (np.sqrt(f) * curve.kt[:-1, 0])
    shown = bends[len(bends) - len(widths) :] / (SUSPECT_BEND * np.abs(curve.secants(curve.kt)[:, 0]))
    gaps = [overlap(*pair) < LEAST_OVERLAP for pair in pairwise(curve.rungs)]
    factors = np.pad(widths * np.where(gaps, 1, np.fmin(shown, 1)), 1).clip(1)
    return np.maximum(factors[:-1], factors[1:])[-len(bends) :]


def _integrals(curve: Caloric, ratio: Array) -> tuple[Array, Array, Array]:
    """ln Omega (equation 14), ln of its integral, which starts at `ratio` kT Omega, and ln rho (equation 17)."""
    if len(curve.rungs) == 1:
        return 0 * curve.kt, np.log(ratio * curve.kt), 0 * curve.kt
    grid = refine(curve.energies, curve.energies)
    kt, nodes = interpolate(curve.energies, curve.kt, grid), np.searchsorted(grid, curve.energies)
    ln_volume, ln_integral = integrate(grid, kt, ratio * kt[0])
    theta = interpolate(curve.energies, curve.theta, grid) if np.isfinite(curve.theta).all() else kt
    return ln_volume[nodes], ln_integral[nodes], integrate(grid, theta, theta[0])[0][nodes]

"""The degrees of freedom and the normalization, which a program's K and T state together: 2K = f k T."""

import numpy as np

from ...core.errors import InputError

CONSTANTS = 3e-6  # by how much programs' values of Boltzmann's constant differ
SCATTER = 0.01  # of K/T; more than rounding could cause


def equipartition(kinetic: np.ndarray, kT: np.ndarray) -> tuple[float, float] | None:
    """2K/kT and how far rounding leaves that open; None unless the two are proportional."""
    moving = (kT > 0) & (kinetic > 0)
    kinetic, kT = kinetic[moving], kT[moving]
    if not len(kT):
        return None
    ratio = 2 * kinetic.sum() / kT.sum()
    scatter = np.sqrt(np.mean((2 * kinetic / ratio - kT) ** 2)) / kT.mean()
    # Rounding averages out only over values that differ, and a few rows say little of its size.
    distinct = min(len(np.unique(kT)), 100)
    doubt = CONSTANTS + 4 * scatter / np.sqrt(distinct) + 1e-4 * (distinct < 5)
    return (float(ratio), float(ratio * doubt)) if scatter < SCATTER else None


def is_per_particle(ratio: float, particles: int) -> bool | None:
    """Per particle the ratio is at most 3, which a total exceeds unless the system is tiny."""
    return False if ratio > 3.5 else True if particles > 3 else None


def count(freedom: float, doubt: float, particles: int) -> int:
    """The whole number that `freedom` stands for."""
    usual = [3 * (particles - fixed) for fixed in (0, 1, 2) if particles > fixed]
    nearest = min(usual, key=lambda each: abs(each - freedom))
    whole = nearest if abs(nearest - freedom) <= doubt else round(min(freedom, 1e18))
    if abs(whole - freedom) > doubt + 0.05 or not particles <= whole <= 3 * particles:
        raise InputError(
            f"its kinetic energy and temperature give {freedom:.7g} degrees of freedom, which {particles} particles "
            "do not have. Check --particles, --units and --normalization, or give --degrees-of-freedom."
        )
    return whole


def volume_power(freedom: int, particles: int) -> int:
    """n' in P V = n' kT + <W>: the f/3 of the mechanical pressure, and 1 for a centre of mass that is at rest."""
    return min(particles, round(freedom / 3) + 1)

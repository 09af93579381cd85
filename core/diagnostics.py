"""How far a state is from Maxwell's velocities, and how much of its starting structure it keeps."""

import numpy as np
from scipy import fft

from .state import at_rest
from .system import System

_EDGE = 5.0  # of the histogram, in standard deviations


def h_function(system: System, velocities: np.ndarray) -> float:
    """Boltzmann's H (Chang 2003, 17) from a histogram of the velocity components, scaled to unit variance."""
    scaled = (at_rest(system, velocities) * np.sqrt(system.particle_masses)).ravel()
    bins = int(np.clip(2 * len(scaled) ** (1 / 3), 8, 64))
    width = 2 * _EDGE / bins
    place = (scaled / np.sqrt(scaled @ scaled / len(scaled)) + _EDGE) / width
    share = np.bincount(np.clip(place, 0, bins - 1).astype(int)) / len(scaled)
    share = share[share > 0]
    return float(share @ np.log(share / width))


def maxwell_h(system: System, rng: np.random.Generator) -> float:
    """The same estimate, and so the same bias, from as many draws of Maxwell's distribution."""
    return h_function(system, rng.standard_normal((system.particles, 3)) / np.sqrt(system.particle_masses))


def _amplitude(fractions: np.ndarray, peak: np.ndarray) -> float:
    phases = (2 * np.pi * (fractions * peak).sum(axis=1)).astype(np.float32)
    return float(np.hypot(np.cos(phases).mean(dtype=float), np.sin(phases).mean(dtype=float)))


def bragg_peaks(fractions: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The indices (3, 3) of the three strongest density waves about as long as the particles' spacing."""
    spacing = (box.prod() / len(fractions)) ** (1 / 3)
    shape = np.maximum(4, np.ceil(3 * box / spacing)).astype(int)
    density = np.zeros(shape, np.float32)
    np.add.at(density, tuple((np.floor(fractions * shape).astype(int) % shape).T), 1)
    strength = np.abs(fft.rfftn(density))
    axes = [
        fft.fftfreq(shape[0], 1 / shape[0]),
        fft.fftfreq(shape[1], 1 / shape[1]),
        np.arange(strength.shape[2]),
    ]
    squares = [(axis * spacing / side).astype(np.float32) ** 2 for axis, side in zip(axes, box, strict=True)]
    strength[squares[0][:, None, None] + squares[1][:, None] + squares[2] < 0.5] = 0
    # The grid has peaks of its own, so its strongest are measured again without it.
    best = np.unravel_index(np.argpartition(-strength, 23, axis=None)[:24], strength.shape)
    peaks = np.rint(np.stack([axis[index] for axis, index in zip(axes, best, strict=True)], axis=1))
    distinct = {max(tuple(peak), tuple(-peak)) for peak in peaks if peak.any()}

    def rank(peak: tuple[float, ...]) -> tuple[float, float, tuple[float, ...]]:
        return -round(_amplitude(fractions, np.array(peak)), 3), float(np.linalg.norm(peak / box)), peak

    return np.array(sorted(distinct, key=rank)[:3])


def translational_order(system: System, positions: np.ndarray, peaks: np.ndarray) -> float:
    """The mean amplitude of these density waves: 1 in a perfect lattice, about n^-1/2 in a fluid."""
    fractions = positions / system.box
    return sum(_amplitude(fractions, peak) for peak in peaks) / len(peaks)

"""What snapshots show: how far the velocities are from Maxwell's, and the structure."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from .motion import MOMENTS, constrain
from .system import System

VELOCITY_EDGE = 5.0  # of the histograms, in standard deviations
VELOCITY_BINS, DISTANCE_BINS = 50, 100
_CENTRES = 256  # particles around which the pair distribution is taken
_MOST_AT_ONCE = 2**21  # bytes of snapshots, whose work arrays are several times as large


def _velocity_histograms(scaled: np.ndarray, bins: int) -> np.ndarray:
    """The density of the components in each row, in units of that row's root mean square."""
    width, (rows, count) = 2 * VELOCITY_EDGE / bins, scaled.shape
    spread = np.sqrt(np.mean(scaled * scaled, axis=1, keepdims=True))
    place = np.clip((scaled / spread + VELOCITY_EDGE) / width, 0, bins - 1).astype(int)
    counts = np.bincount((place + bins * np.arange(rows)[:, None]).ravel(), minlength=rows * bins)
    return counts.reshape(rows, bins) / (count * width)


def _thermal(system: System, positions: np.ndarray, velocities: np.ndarray) -> np.ndarray:
    """v sqrt(m) as rows, less all motion that any ensemble might fix: what is left is isotropic in each."""
    rotates = system.boundary in ("free", "sphere") and system.particles > 2
    fixed, spare = np.array([[0.0] * 3, [0.0 if rotates else np.nan] * 3]), np.empty(MOMENTS)
    masses, pivot, velocities = np.array(system.particle_masses), np.full(3, np.nan), np.array(velocities)
    for x, v in zip(np.array(positions), velocities, strict=True):
        constrain(x, v, masses, pivot, fixed, np.nan, spare)
    return (velocities * np.sqrt(masses[:, None])).reshape(len(velocities), 3 * system.particles)


def velocity_distribution(system: System, phases: np.ndarray) -> np.ndarray:
    """(snapshot, VELOCITY_BINS)"""
    return _velocity_histograms(_thermal(system, phases[:, 0], phases[:, 1]), VELOCITY_BINS)


def h_functions(system: System, phases: np.ndarray, seeds: Sequence[tuple[int, ...]]) -> tuple[np.ndarray, np.ndarray]:
    """Boltzmann's H of each snapshot (Chang 2003, 17), and the same biased estimate from Maxwell's distribution."""
    if len(phases) > 1 and phases.nbytes > _MOST_AT_ONCE:
        halves = [h_functions(system, phases[k], seeds[k]) for k in np.s_[: len(seeds) // 2, len(seeds) // 2 :]]
        return np.append(halves[0][0], halves[1][0]), np.append(halves[0][1], halves[1][1])
    bins = int(np.clip(2 * (3 * system.particles) ** (1 / 3), 8, 64))
    draws = np.array([np.random.default_rng(seed).standard_normal((system.particles, 3)) for seed in seeds])
    maxwell = draws.reshape(phases[:, 1].shape) / np.sqrt(system.particle_masses[:, None])

    def h(velocities: np.ndarray) -> np.ndarray:
        density = _velocity_histograms(_thermal(system, phases[:, 0], velocities), bins)
        return np.sum(density * np.log(density + (density == 0)), axis=1) * 2 * VELOCITY_EDGE / bins

    return h(phases[:, 1]), h(maxwell)


def distance_edges(system: System) -> np.ndarray:
    return np.linspace(0, min(system.box.min() / 2, 5 * system.spacing), DISTANCE_BINS + 1)


def pair_distribution(system: System, positions: np.ndarray) -> np.ndarray:
    """g(r) of one snapshot of a periodic system (Chang 2003, 18); an ideal gas of any size gives 1."""
    edges, count = distance_edges(system), system.particles
    fractions = (positions / system.box % 1).astype(np.float32)
    centres = fractions[:_CENTRES]
    if count > 2000:  # centres from one corner, and only what lies near it
        side = min(1.0, (_CENTRES / count) ** (1 / 3))
        away = np.abs((fractions - side / 2 + 0.5) % 1 - 0.5)
        centres = fractions[np.argsort(away.max(axis=1), kind="stable")[:_CENTRES]]
        margin = np.sort(away.max(axis=1))[_CENTRES] + edges[-1] / system.box
        fractions = fractions[(away <= margin).all(axis=1)]
    squares = np.zeros((len(centres), len(fractions)), np.float32)
    for axis in range(3):
        apart = centres[:, axis, None] - fractions[:, axis]
        squares += ((apart - np.rint(apart)) * np.float32(system.box[axis])) ** 2
    near = np.sqrt(squares[(squares < edges[-1] ** 2) & (squares > 0)])
    counts = np.bincount((near / np.float32(edges[1])).astype(int), minlength=DISTANCE_BINS)[:DISTANCE_BINS]
    return counts / (len(centres) * (count - 1) / system.volume * np.diff(4 / 3 * np.pi * edges**3))


def _amplitude(fractions: np.ndarray, peak: np.ndarray) -> np.ndarray:
    phases = np.asarray(2 * np.pi * sum(fractions[..., axis] * peak[axis] for axis in range(3)), np.float32)
    return np.hypot(np.cos(phases).mean(axis=-1, dtype=float), np.sin(phases).mean(axis=-1, dtype=float))


def bragg_peaks(fractions: np.ndarray, box: np.ndarray) -> np.ndarray:
    """The indices (3, 3) of the three strongest density waves about as long as the particles' spacing."""
    spacing = (box.prod() / len(fractions)) ** (1 / 3)
    shape = np.maximum(4, np.ceil(3 * box / spacing)).astype(int)
    density = np.zeros(shape, np.float32)
    np.add.at(density, tuple((np.floor(fractions * shape).astype(int) % shape).T), 1)
    strength = np.abs(fft.rfftn(density))
    axes = [fft.fftfreq(shape[0], 1 / shape[0]), fft.fftfreq(shape[1], 1 / shape[1]), np.arange(strength.shape[2])]
    squares = [(axis * spacing / side).astype(np.float32) ** 2 for axis, side in zip(axes, box, strict=True)]
    strength[squares[0][:, None, None] + squares[1][:, None] + squares[2] < 0.5] = 0
    # The grid has peaks of its own, so its strongest are measured again without it.
    best = np.unravel_index(np.argpartition(-strength, 23, axis=None)[:24], strength.shape)
    peaks = np.rint(np.stack([axis[index] for axis, index in zip(axes, best, strict=True)], axis=1))
    distinct = {max(tuple(peak), tuple(-peak)) for peak in peaks if peak.any()}

    def rank(peak: tuple[float, ...]) -> tuple[float, float, tuple[float, ...]]:
        return -round(float(_amplitude(fractions, np.array(peak))), 3), float(np.linalg.norm(peak / box)), peak

    return np.array(sorted(distinct, key=rank)[:3])


def order(system: System, positions: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """How much of its starting structure each snapshot keeps.

    In a periodic box, the mean amplitude of the start's density waves: 1 in a perfect lattice, about n^-1/2
    in a fluid. Otherwise compactness: the rms radius of a filled box over that of the particles.
    """
    if system.boundary == "periodic":
        return np.mean([_amplitude(positions / system.box, peak) for peak in peaks], axis=0)
    return np.linalg.norm(system.box) / np.sqrt(12 * positions.var(axis=-2).sum(axis=-1))

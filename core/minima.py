"""The lowest minimum of a free cluster, by basin hopping (Wales and Doye 1997), and its normal modes."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .kernels.forces import compute_forces
from .kernels.lanes import aligned_zeros
from .kernels.quench import WORK_ROWS, quench
from .kernels.stepping import copy_in
from .lattice import ball
from .replica import at_rest
from .smooth import SmoothTrajectory
from .system import System


class Minimum(NamedTuple):
    positions: np.ndarray  # about the centre of mass
    energy: float
    frequencies: np.ndarray  # angular, rising; a direction of negative curvature has a negative one
    log_inertia: float  # ln det I
    symmetry_order: int  # of the point group, with improper operations; 0 for a line of atoms


class Landscape:
    """`depth` is the energy of one bond."""

    def __init__(self, system: System, positions: np.ndarray, depth: float) -> None:
        path = at_rest(system, positions)
        assert isinstance(path, SmoothTrajectory)
        self.system, self.depth, self._path = system, depth, path
        self._work = aligned_zeros(WORK_ROWS, len(path.particles.forces))

    def descend(self, positions: np.ndarray, precision: float) -> tuple[float, np.ndarray]:
        path, length = self._path, self.system.spacing
        copy_in(path.particles, 0, np.ascontiguousarray(positions))
        tolerance, most = precision * self.depth / length, 2000 + 20 * self.system.particles
        energy = quench(path.particles, path.pairs, path.field, self._work, 0.4 * length, tolerance, most)
        found = path.phase()[0]
        return (energy if math.isfinite(energy) and not self._has_collapsed(energy, found) else math.inf), found

    def _has_collapsed(self, energy: float, positions: np.ndarray) -> bool:
        """A pair has crossed the barrier of a core such as exp-6, behind which the potential has no bottom."""
        if energy > -12 * self.depth * self.system.particles:
            return False
        return bool(KDTree(positions).query_pairs(0.3 * self.system.spacing))

    def forces(self, positions: np.ndarray) -> np.ndarray:
        copy_in(self._path.particles, 0, positions)
        compute_forces(self._path.particles, self._path.pairs, self._path.field)
        return self._path.forces


def _hop(system: System, positions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Shake all atoms; or set the loosest down elsewhere on the surface; or swap two of unlike species."""
    moved, choice = positions - positions.mean(axis=0), rng.random()
    if choice < 0.25 and len(system.masses) > 1:
        first = rng.integers(system.particles)
        second = rng.choice(np.flatnonzero(system.species != system.species[first]))
        moved[[first, second]] = moved[[second, first]]
    elif choice < 0.6:
        radii, direction = np.linalg.norm(moved, axis=1), rng.standard_normal(3)
        direction /= np.linalg.norm(direction)
        loosest = np.argmax(radii * rng.uniform(0.8, 1, len(radii)))
        moved[loosest] = direction * ((moved @ direction).max() + 0.6 * system.spacing)
    else:
        moved += rng.uniform(-0.42, 0.42, moved.shape) * system.spacing
    return moved


def default_hops(particles: int) -> int:
    """Some seconds' worth: a hop costs about n^2."""
    return max(1, min(10 * particles**2, int(3e7 / particles**2)))


def search(landscape: Landscape, start: np.ndarray, hops: int, seed: int) -> np.ndarray:
    """The best positions found. A walk that stops improving starts again, from a piece of crystal or at random."""
    system, rng = landscape.system, np.random.default_rng(seed)
    best = energy, positions = landscape.descend(start, 1e-3)
    walk_best, stale, walks = energy, 0, 0
    for _ in range(hops):
        restart = stale > 5 * system.particles
        if restart:
            walks += 1
            piece = ball(("fcc", "sc", "hcp", "sc")[walks % 4], system.particles, rng.random(3)) * system.spacing
            shaken = (
                rng.permutation(piece) + rng.normal(0, 0.02 if walks % 2 == 0 else 0.2, piece.shape) * system.spacing
            )
        trial, found = landscape.descend(shaken if restart else _hop(system, positions, rng), 1e-3)
        if restart or trial < energy - 0.8 * landscape.depth * math.log(rng.random()):
            energy, positions = trial, found
        stale += 1
        if restart or energy < walk_best - 1e-5 * landscape.depth:
            walk_best, stale = energy, 0
        best = (energy, positions) if energy < best[0] else best
    return best[1]


def symmetry_order(positions: np.ndarray, species: np.ndarray, tolerance: float) -> int:
    """Each symmetry is fixed by where it sends two atoms that span a plane with the centre, and its handedness."""
    radii = np.linalg.norm(positions, axis=1)
    a = int(radii.argmax())
    areas = np.linalg.norm(np.cross(positions[a], positions), axis=1)
    b = int(areas.argmax())
    if areas[b] < tolerance * radii[a]:
        return 0
    tree, count = KDTree(positions), 0
    undo = np.linalg.inv([positions[a], positions[b], np.cross(positions[a], positions[b])])
    like_a, like_b = (np.flatnonzero(np.abs(radii - radii[k]) < tolerance) for k in (a, b))
    for i, j, hand in itertools.product(like_a, like_b, (1, -1)):
        if abs(positions[i] @ positions[j] - positions[a] @ positions[b]) < tolerance * radii[a]:
            operation = undo @ np.array([positions[i], positions[j], hand * np.cross(positions[i], positions[j])])
            distances, partners = tree.query(positions @ operation)
            count += bool(distances.max() < 10 * tolerance and (species[partners] == species).all())
    return count


def describe(landscape: Landscape, positions: np.ndarray) -> tuple[Minimum, np.ndarray]:
    """The minimum below these positions, and its modes as displacements (mode, particle, axis)."""
    system, masses = landscape.system, landscape.system.particle_masses
    energy, x = landscape.descend(positions, 1e-9)
    x -= np.average(x, axis=0, weights=masses)
    nudge, root = 1e-5 * system.spacing, np.repeat(np.sqrt(masses), 3)
    hessian = np.empty((x.size, x.size))
    for k in range(x.size):
        change = np.zeros_like(x)
        change.flat[k] = nudge
        hessian[k] = (landscape.forces(x - change) - landscape.forces(x + change)).ravel() / (2 * nudge)
    rigid = [np.tile(axis, len(x)) for axis in np.eye(3)] + [np.cross(axis, x).ravel() for axis in np.eye(3)]
    _, sizes, basis = np.linalg.svd(np.array(rigid) * root)
    internal = basis[np.count_nonzero(sizes > 1e-6 * sizes[0]) :]
    squares, vectors = np.linalg.eigh(internal @ ((hessian + hessian.T) / 2 / np.outer(root, root)) @ internal.T)
    modes = vectors.T @ internal / root
    second = (masses[:, None] * x).T @ x
    log_inertia = float(np.linalg.slogdet(np.trace(second) * np.eye(3) - second)[1])
    order = symmetry_order(x, system.species, 1e-4 * system.spacing)
    minimum = Minimum(x, energy, np.sign(squares) * np.sqrt(np.abs(squares)), log_inertia, order)
    return minimum, (modes / np.linalg.norm(modes, axis=1, keepdims=True)).reshape(len(modes), -1, 3)

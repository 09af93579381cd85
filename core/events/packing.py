"""A start for hard cores: positions that no core, wall or constraint forbids.

Overlaps are removed by minimizing the sum of their squares. From random positions that reaches a packing fraction
near 0.64 for many equal spheres, but less for few; so lattices strained to fit the box are tried first.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..errors import InputError
from ..lattice import CELLS, ball
from ..potentials.hard_cores import HardCores
from ..system import System

ROUNDING = 1e-12  # of a diameter: cores may touch
SWELLING = 1e-4  # cores are relaxed as if this much larger, so that they end apart
HOPELESS = 0.06  # a root mean square overlap, in diameters, that no other start will remove
FEW = 400  # up to so many particles, one start may jam where another does not


class _Room:
    """The system as a packing problem."""

    def __init__(self, system: System) -> None:
        assert isinstance(system.interaction, HardCores)
        self.system, self.cores = system, system.interaction.radii[..., 0]
        self.unit = float(self.cores.max())
        self.period = system.box if system.boundary == "periodic" else None
        self.shares = system.particle_masses / system.particle_masses.sum()

    def pairs(self, x: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two particles and the core of each pair within reach."""
        wrapped = x if self.period is None else x % self.period % self.period  # the first may round up to a side
        i, j = KDTree(wrapped, boxsize=self.period).query_pairs(reach, output_type="ndarray").T
        return i, j, self.cores[self.system.species[i], self.system.species[j]]

    def apart(self, x: np.ndarray, i: np.ndarray, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r = x.take(j, axis=0) - x.take(i, axis=0)
        r = r if self.period is None else r - self.period * np.rint(r / self.period)
        return r, np.sqrt(np.einsum("ij,ij->i", r, r))

    def beyond(self, x: np.ndarray, margin: float) -> np.ndarray:
        """How far each particle is outside the walls, once they are moved in by a margin."""
        system = self.system
        if system.boundary == "box":
            return x - x.clip(margin, system.box - margin)
        if system.boundary != "sphere" and not system.container:
            return np.zeros_like(x)
        r = x - (self.shares @ x if system.container else system.box / 2)
        radius = (system.container or system.box[0] / 2) - margin
        return r * (1 - radius / np.maximum(np.linalg.norm(r, axis=1, keepdims=True), radius))

    def objection(self, x: np.ndarray) -> str | None:
        i, j, cores = self.pairs(x, self.unit)
        distances = self.apart(x, i, j)[1]
        if (distances < cores * (1 - ROUNDING)).any():
            k = (distances / cores).argmin()
            return (
                f"particles {i[k] + 1} and {j[k] + 1} overlap: {distances[k]:.6g} apart with a core of {cores[k]:.6g}"
            )
        if (outside := self.beyond(x, -ROUNDING * self.unit).any(axis=1)).any():
            return f"particle {outside.argmax() + 1} is outside the {'container' if self.system.container else 'wall'}"
        if self.system.connectivity:
            i, j, _ = self.pairs(x, self.system.connectivity * (1 - 1e-9))
            parts = connected_components(coo_array((np.ones(len(i)), (i, j)), (len(x), len(x))))[0]
            return f"bonds of system.connectivity leave {parts} separate parts" if parts > 1 else None
        return None

    def too_full(self) -> bool:
        """Whether one species, or all at the smallest core, would be denser than close packing."""
        system, present = self.system, np.unique(self.system.species)
        counts = np.append(np.bincount(system.species)[present], system.particles)
        cores = np.append(self.cores[present, present], self.cores[np.ix_(present, present)].min())
        if system.boundary in ("periodic", "box"):
            volumes = np.prod(system.box + (system.boundary == "box") * cores[:, None], axis=1)
        else:
            radius = system.box[0] / 2 if system.boundary == "sphere" else system.container or np.inf
            volumes = 4 / 3 * np.pi * (radius + cores / 2) ** 3
        return bool(((counts > 1) & (counts * cores**3 / np.sqrt(2) > volumes * (1 + 1e-9))).any())

    def relaxed(self, start: np.ndarray) -> tuple[np.ndarray, float]:
        """A minimum of the squared overlaps, and their sum per particle in diameters squared."""
        skin, anchors, listed = 0.4 * self.unit, start, self.pairs(start, 1.41 * self.unit)

        def energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal anchors, listed
            x = flat.reshape(-1, 3) * self.unit
            if np.square(x - anchors).sum(axis=1).max() > (skin / 2) ** 2:
                anchors, listed = x, self.pairs(x, 1.01 * self.unit + skin)
            i, j, cores = listed
            r, distances = self.apart(x, i, j)
            depths = np.maximum(cores * (1 + SWELLING) - distances, 0)
            outside, pushes = self.beyond(x, SWELLING * self.unit), r.T * (depths / (distances + 1e-300))
            slope = outside + np.transpose([np.bincount(i, f, len(x)) - np.bincount(j, f, len(x)) for f in pushes])
            if self.system.container:
                slope -= self.shares[:, None] * outside.sum(axis=0)
            total = float(np.square(depths).sum() + np.square(outside).sum())
            return total / self.unit**2, 2 * slope.ravel() / self.unit

        # L-BFGS-B's ftol is relative only above 1, so the sum is counted in units of the least that matters.
        least = (SWELLING * self.cores.min() / self.unit / 2) ** 2
        found = minimize(
            lambda flat: tuple(part / least for part in energy(flat)),
            start.ravel() / self.unit,
            jac=True,
            method="L-BFGS-B",
            options={"ftol": 2e-5, "gtol": 0, "maxiter": 3000, "maxcor": 6},
        )
        return found.x.reshape(-1, 3) * self.unit, float(found.fun * least / len(start))


def _blocks(count: int, box: np.ndarray) -> list[tuple[float, np.ndarray, np.ndarray]]:
    """Lattices strained to fill the box: the distance between neighbours, the basis and the cells along each axis."""
    found, images = [], np.array(list(itertools.product((-1, 0, 1), repeat=3)))
    for cell in CELLS.values():
        basis = np.array(cell.basis, float)
        ideal = box / cell.sides * np.cbrt(count / len(basis) * np.prod(cell.sides) / box.prod())
        steps = ((basis[:, None] - basis).reshape(-1, 1, 3) + images).reshape(-1, 3)
        for cells in itertools.product(*(range(max(1, int(n) - 1), int(n) + 3) for n in ideal)):
            if len(basis) * np.prod(cells) >= count:
                lengths = np.linalg.norm(steps * box / cells, axis=1)
                found.append((float(lengths[lengths > 0].min()), basis, np.array(cells)))
    return sorted(found, key=lambda block: -block[0])


def _windings(count: int, box: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The roomiest lattices k (1, a, b) / m modulo the box, which exist for every number m of sites."""
    found = []
    for m in range(count, count + 2 + min(count // 8, 10)):
        k = np.arange(m // 2 + 1)
        wound = np.square((k[:, None] * k[1:] / m + 0.5) % 1 - 0.5)
        squares = np.array([(wound[1] * box[0] ** 2 + a * box[1] ** 2 + wound * box[2] ** 2).min(1) for a in wound])
        a, b = np.unravel_index(squares.argmax(), squares.shape)
        found.append((float(np.sqrt(squares[a, b])), np.arange(m)[:, None] * [1, a, b] % m / m))
    return found


def _lattices(room: _Room, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The most promising first."""
    system, count = room.system, room.system.particles
    if system.boundary not in ("periodic", "box"):
        spacing = min(1.001 * room.unit, (room.unit + (system.connectivity or np.inf)) / 2) / 2 ** (1 / 6)
        for offset in ((0, 0, 0), (0.5, 0.5, 0.5), (0.25, 0.25, 0.25)):
            yield ball("fcc", count, np.array(offset)) * spacing + (system.boundary == "sphere") * system.box / 2
        return
    choices = _windings(count, system.box) if count <= FEW and system.boundary == "periodic" else []
    for spacing, basis, cells in _blocks(count, system.box)[: 6 if count <= FEW else 1]:
        corners = np.indices(tuple(cells)).reshape(3, -1).T
        choices.append((spacing, ((corners[:, None] + basis + 1 / 8) / cells).reshape(-1, 3)))
    for _, sites in sorted(choices, key=lambda choice: -choice[0])[:8]:
        yield sites[np.sort(rng.permutation(len(sites))[:count])] * system.box


def _packed(room: _Room, given: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """Relax lattices, the given positions, then ever new disturbances of the best so far."""
    lattices, count = list(_lattices(room, rng)), len(given)
    for x in lattices:
        if not room.objection(x):
            return x
    starts = [(x, 0.03) for x in (lattices[0], given)] + [(given, 0.5)] + [(x, 0.03) for x in lattices[1:]]
    best, lowest = given, np.inf
    for attempt in range(max(3, min(400, 12_000 // count))):
        start, shake = starts[attempt] if attempt < len(starts) else (best, rng.uniform(0.15, 0.5))
        x, overlap = room.relaxed(start + rng.normal(0, shake * room.unit, start.shape))
        if not room.objection(x):
            return x
        best, lowest = (x, overlap) if overlap < lowest else (best, lowest)
        if lowest > HOPELESS**2 and attempt >= min(20, 500 // count):
            break
    return None


def _place_beside(placed: np.ndarray, cores: np.ndarray, bond: float, rng: np.random.Generator) -> np.ndarray | None:
    """A free place within a bond of one of the last particles placed, if a few trials find one."""
    if not (cores < bond).any():
        return None
    hosts, arms = rng.choice(np.flatnonzero(cores < bond)[-200:], 32), rng.standard_normal((32, 3))
    lengths = np.minimum(1.1 * cores[hosts], (cores[hosts] + bond) / 2) / np.linalg.norm(arms, axis=1)
    trials = placed[hosts] + arms * lengths[:, None]
    free = (cdist(trials, placed) > cores).all(axis=1)
    return trials[free.argmax()] if free.any() else None


def _grown(room: _Room, rng: np.random.Generator) -> np.ndarray | None:
    """A connected cluster: a lattice if one will do, or else grown, with large cores wherever they will fit."""
    for x in _lattices(room, rng):
        if not room.objection(x):
            return x
    species, bond = room.system.species, room.system.connectivity or 0.0
    x, placed, waiting = np.zeros((len(species), 3)), [0], np.arange(len(species)) > 0
    while waiting.any():
        for kind in sorted(np.unique(species[waiting]), key=lambda kind: -room.cores[kind, kind]) * 50:
            if (place := _place_beside(x[placed], room.cores[kind, species[placed]], bond, rng)) is not None:
                break
        else:
            return None
        placed.append(int((waiting & (species == kind)).argmax()))
        x[placed[-1]], waiting[placed[-1]] = place, False
    return x


def without_overlaps(system: System, positions: np.ndarray, key: str, movable: bool) -> np.ndarray:
    """The positions if they are legal; otherwise, if they are `movable`, legal ones. Raises InputError.

    `key` is that of the config which set the distances between the particles.
    """
    room, rng = _Room(system), np.random.default_rng(0)
    if not (objection := room.objection(positions)):
        return positions
    if not movable:
        raise InputError(f"{key}: {objection}. Move the particles, or change the cores or what holds them.")
    if system.connectivity:
        found = _grown(room, rng)
        problem = "system.connectivity: no cluster was found that bonds this short hold together. Raise it."
    elif room.too_full():
        found, problem = None, f"{key}: the cores would be denser than close packing. Give them more room."
    else:
        found = _packed(room, positions, rng)
        problem = (
            f"{key}: no way was found to place {system.particles} cores without overlap. Give them more room, "
            "or choose a number of particles that fills a lattice, or start from a system.structure."
        )
    if found is None:
        raise InputError(problem)
    return found - room.shares @ found if system.boundary == "free" else found

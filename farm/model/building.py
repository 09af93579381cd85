"""From a config to particles, their potential, and a system with its start at any volume."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ...core.errors import InputError
from ...core.lattice import ball
from ...core.minima import Landscape, Minimum, default_hops, describe, search
from ...core.potentials.hard_cores import HardCores
from ...core.potentials.interaction import PairPotential, interaction
from ...core.potentials.scales import Well, well
from ...core.system import System, enclosed_volume
from ...core.units import UNITS
from ..config.keys import Config, SmoothSection, suggestion
from ..config.loading import Inputs
from ..costs.resources import BYTES_PER_PARTICLE, require_memory
from ..files.structure_file import Structure, read_structure
from .geometry import Geometry, geometry, placed_within
from .hard_potential import hard_cores
from .mixture import Mixture
from .pair_potential import pair_potential
from .start_checks import check_range, check_smooth, check_start

SMALL_CLUSTER = 64  # between walls, up to this many particles start as a cluster if it fits
_NO_VOLUME = "potential: it depends on v, and a free cluster has no volume of its own. Take v out of it."
MOST_MODES = 1000  # particles whose normal modes are found


@dataclass(frozen=True, eq=False)
class Model:
    config: Config
    names: list[str]
    species: np.ndarray
    masses: np.ndarray  # (species), in energy time^2 / length^2
    potential: PairPotential | HardCores
    geometry: Geometry
    well: Well

    def system(self, box: np.ndarray) -> System:
        section, potential = self.config.system, self.potential
        if section.boundary == "periodic":
            reach = potential.range if isinstance(potential, HardCores) else potential.cutoff.max()
            check_range(reach, box, self.geometry.key if self.config.hard else "potential.cutoff")
        if section.boundary == "free" and self._needs_volume:
            raise InputError(_NO_VOLUME)
        if isinstance(potential, PairPotential):
            volume = enclosed_volume(section.boundary, box, section.container)
            self._check_start(potential, box, volume / len(self.species))
        return System(
            box,
            self.species,
            self.masses,
            potential if isinstance(potential, HardCores) else interaction(potential, self._counts, volume),
            section.boundary,
            section.container,
            section.connectivity,
            tuple(section.momentum),
            tuple(section.angular_momentum),
            *((self.config.run.skin, self.config.run.threads) if self.config.run else ()),
        )

    @property
    def _counts(self) -> np.ndarray:
        return np.bincount(self.species, minlength=len(self.names))

    def _check_start(self, potential: PairPotential, box: np.ndarray, v: float) -> None:
        cell = box if self.config.system.boundary == "periodic" else None
        check_start(potential, self.geometry.fractions * box, self.species, cell, v, self.geometry.key)

    @property
    def _needs_volume(self) -> bool:
        parts = (self.potential.u, self.potential.volume_energy) if isinstance(self.potential, PairPotential) else ()
        return any(not part.log_derivative(by_v=1).is_zero for part in parts)

    @cached_property
    def landscape(self) -> Landscape:
        """The particles as a free cluster."""
        count, potential = len(self.species), self.potential
        if not isinstance(potential, PairPotential) or not self.well.binds:
            raise InputError("potential.kind: only a smooth potential with a well has a minimum to search for.")
        if self._needs_volume:
            raise InputError(_NO_VOLUME)
        check_smooth(potential, self.well.spacing, np.nan)
        box = np.full(3, self.well.spacing * count ** (1 / 3))
        system = System(box, self.species, self.masses, interaction(potential, self._counts, np.nan), "free")
        return Landscape(system, self._seed_positions, self.well.depth)

    @property
    def _seed_positions(self) -> np.ndarray:
        if self.config.system.structure:
            return self.geometry.fractions * self.geometry.boxes[0]
        sites = ball(self.config.system.lattice or "fcc", len(self.species), np.zeros(3))
        return (sites + np.random.default_rng(0).normal(0, 0.01, sites.shape)) * self.well.spacing  # off any saddle

    def minimum(self, hops: int) -> tuple[Minimum, np.ndarray]:
        """The best that so many hops find, from the structure or lattice if there is one; and its modes."""
        found = search(self.landscape, self._seed_positions, hops, self.config.seed)
        if len(self.species) > MOST_MODES:
            energy, found = self.landscape.descend(found, 1e-7)
            return Minimum(found, energy, np.empty(0), np.nan, 0), np.empty((0, *found.shape))
        return describe(self.landscape, found)

    @cached_property
    def cluster(self) -> Minimum | None:
        """The minimum that a cluster starts from, or that its given start belongs to."""
        section, count = self.config.system, len(self.species)
        chosen = section.given("structure", "lattice")
        if not self.well.binds or section.boundary == "periodic":
            return None
        if section.boundary != "free" and (chosen or count > SMALL_CLUSTER or self._needs_volume):
            return None
        found = self.minimum(0 if chosen else default_hops(count))[0]
        return found if np.linalg.norm(found.positions, axis=1).max() < (section.container or np.inf) else None

    def cluster_start(self, system: System) -> np.ndarray | None:
        """That minimum between this system's walls, if it fits and no other start was chosen."""
        if self.config.system.given("structure", "lattice") or not self.cluster:
            return None
        found = self.cluster.positions
        return found if system.boundary == "free" else placed_within(system.boundary, found, system.box)

    def start(self, system: System) -> np.ndarray:
        """Positions that every wall and core allows."""
        section, cluster = self.config.system, self.cluster_start(system)
        positions = self.geometry.fractions * system.box if cluster is None else cluster
        if section.boundary == "free":
            positions = positions - np.average(positions, axis=0, weights=system.particle_masses)
        if system.hard:
            from ...core.events.packing import without_overlaps

            positions = without_overlaps(system, positions, self.geometry.key, movable=not section.structure)
        _check_held(system, positions)
        return positions


def _check_held(system: System, positions: np.ndarray) -> None:
    radius = np.linalg.norm(positions, axis=1).max()
    if system.container and radius > system.container:
        raise InputError(f"system.container: the start reaches {radius:.4g} from its centre of mass. Raise it.")
    if system.connectivity:
        tree = KDTree(positions)
        parts = connected_components(tree.sparse_distance_matrix(tree, system.connectivity * (1 - 1e-9)))[0]
        if parts > 1:
            raise InputError(f"system.connectivity: bonds this short leave the start in {parts} parts. Raise it.")


def _particle_count(config: Config, structure: Structure | None) -> int:
    counts = [each.count for each in config.species.values()]
    stated = config.system.particles
    if structure:
        count, source = len(structure.species), "the structure file has"
    elif counts:
        if None in counts:
            raise InputError(f"species.{list(config.species)[counts.index(None)]}.count: missing. Add it.")
        count, source = sum(filter(None, counts)), "the species' counts add up to"
    elif stated:
        count, source = stated, ""
    else:
        raise InputError("system.particles: missing. Give it, or system.structure.")
    if stated not in (None, count):
        raise InputError(f"system.particles: it is {stated}, but {source} {count}. Remove it, or make them agree.")
    if count < 2:
        raise InputError("system.particles: at least 2 are needed.")
    require_memory(count * BYTES_PER_PARTICLE, "system.particles", "Use fewer particles.")
    return count


def _species(config: Config, structure: Structure | None, count: int) -> tuple[list[str], np.ndarray]:
    if not structure:
        counts = [each.count or 0 for each in config.species.values()] or [count]
        shuffled = np.random.default_rng(config.seed).permutation(np.repeat(np.arange(len(counts)), counts))
        return list(config.species) or ["A"], shuffled
    for name, section in config.species.items():
        if name not in structure.names:
            raise InputError(f"species.{name}: not in the structure file. {suggestion(name, structure.names)}")
        there = np.count_nonzero(structure.species == structure.names.index(name))
        if section.count not in (None, there):
            raise InputError(f"species.{name}.count: the structure file has {there}. Remove the key.")
    if len(structure.names) > 64:
        raise InputError("system.structure: it has more than 64 species.")
    return structure.names, structure.species


def build_model(config: Config, inputs: Inputs, file_decides: bool = False) -> Model:
    """With `file_decides`, a structure file's own box overrides the sizes in the config."""
    name = config.system.structure
    structure = read_structure(inputs.read("system.structure", name), name) if name is not None else None
    if file_decides and structure and config.system.boundary == "periodic" and structure.box is not None:
        sizes = dict.fromkeys(("density", "volume_per_particle", "side"))
        config = config.model_copy(update={"system": config.system.model_copy(update=sizes), "ladder": None})
    count = _particle_count(config, structure)
    names, species = _species(config, structure, count)
    mixture, section = Mixture(config, names, structure), config.potential
    potential = (
        pair_potential(section, mixture, inputs) if isinstance(section, SmoothSection) else hard_cores(section, mixture)
    )
    if config.system.boundary != "periodic" and not config.hard:
        listed = config.system.boundary == "free" or not getattr(section, "cutoff", None)  # every pair
        require_memory(listed * count**2, "system.particles", "Use fewer, or walls and a cutoff.")
    masses = mixture.masses() * UNITS[config.units].mass_factor
    free = config.system.boundary == "free"
    shape = geometry(config, structure, count, well(potential, np.nan).spacing if free else np.nan)
    scales = well(potential, float(shape.boxes[0].prod()) / count)
    if config.system.tether and isinstance(potential, PairPotential):
        # Stretched by one spacing, the spring holds five bonds' energy.
        usual = 10 * (scales.depth or 1.0) / (shape.boxes[0].prod() / count) ** (2 / 3)
        potential = replace(potential, tether=(config.system.tether, config.system.tether_stiffness or usual))
    return Model(config, names, species, masses, potential, shape, scales)

"""From a config to particles, their potential, and a system at any volume."""

from dataclasses import dataclass

import numpy as np

from ..core.errors import InputError
from ..core.interaction import PairPotential, interaction
from ..core.lattice import lattice, roomiest
from ..core.system import System
from ..core.units import UNITS
from .config import Config, suggestion
from .config_file import Inputs
from .mixture import Mixture
from .pair_potential import pair_potential
from .resources import BYTES_PER_PARTICLE, require_memory
from .start_checks import check_start
from .structure import Structure, read_structure


@dataclass(frozen=True, eq=False)
class Model:
    config: Config
    names: list[str]
    species: np.ndarray
    masses: np.ndarray  # (species), in energy time^2 / length^2
    potential: PairPotential
    fractions: np.ndarray  # (particles, 3): the start, in units of the box's sides
    boxes: list[np.ndarray]  # one for each volume of the ladder
    size_key: str

    def system(self, box: np.ndarray) -> System:
        formula = getattr(self.config.potential, "expression", None) is not None
        check_start(self.potential, self.fractions * box, self.species, box, self.size_key, formula)
        counts = np.bincount(self.species, minlength=len(self.names))
        skin = self.config.run.skin if self.config.run else None
        return System(box, self.species, self.masses, interaction(self.potential, counts, box.prod()), skin)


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


def _volume(config: Config, count: int) -> tuple[float | None, str]:
    section = config.system
    if section.density:
        return count / section.density, "system.density"
    if section.volume_per_particle:
        return count * section.volume_per_particle, "system.volume_per_particle"
    return (section.side**3 if section.side else None), "system.side"


def _ladder_volumes(config: Config, count: int) -> tuple[list[float], str]:
    if config.ladder and config.ladder.densities:
        return [count / density for density in config.ladder.values("densities")], "ladder.densities"
    volumes = config.ladder.values("volumes_per_particle") if config.ladder else []
    return [count * volume for volume in volumes], "ladder.volumes_per_particle"


def _geometry(config: Config, structure: Structure | None, count: int) -> tuple[np.ndarray, list[np.ndarray], str]:
    section = config.system
    volume, key = _volume(config, count)
    volumes, ladder_key = _ladder_volumes(config, count)
    box = structure.box if structure else None
    if box is not None and volume and not np.isclose(volume, box.prod(), rtol=1e-5):
        raise InputError(f"{key}: the structure file has its own box, of another volume. Remove the key.")
    if box is None and not volume and (structure or not volumes):
        whose = "The structure file gives no box. " if structure else ""
        raise InputError(f"system.density: missing. {whose}Give one of density, volume_per_particle and side.")
    if structure:
        box = box if box is not None else np.full(3, section.side or np.cbrt(volume or 0))
        fractions, key = structure.positions / box, "system.structure"
    else:
        cells = tuple(section.cells) if section.cells else None
        fractions, shape = lattice(section.lattice or roomiest(count), count, cells, section.c_over_a)
        if section.side and np.ptp(shape) > 1e-9:
            raise InputError("system.side: this lattice does not fill a cube. Give the density instead.")
        box = np.full(3, section.side) if section.side else shape * np.cbrt(volume or 1.0)
    if volumes:
        return (
            fractions,
            [box * np.cbrt(each / box.prod()) for each in volumes],
            key if structure else ladder_key,
        )
    return fractions, [box], key


def build_model(config: Config, inputs: Inputs, file_decides: bool = False) -> Model:
    """With `file_decides`, a structure file's own box overrides the sizes in the config."""
    name = config.system.structure
    structure = read_structure(inputs.read("system.structure", name), name) if name is not None else None
    if file_decides and structure and structure.box is not None:
        sizes = dict.fromkeys(("density", "volume_per_particle", "side"))
        config = config.model_copy(update={"system": config.system.model_copy(update=sizes), "ladder": None})
    count = _particle_count(config, structure)
    names, species = _species(config, structure, count)
    mixture = Mixture(config, names, structure)
    potential = pair_potential(config.potential, mixture, inputs)
    masses = mixture.masses() * UNITS[config.units].mass_factor
    return Model(config, names, species, masses, potential, *_geometry(config, structure, count))

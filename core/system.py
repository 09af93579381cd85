"""What is simulated: particles of some species in a periodic box, and their interaction."""

from dataclasses import dataclass

import numpy as np

from .interaction import Interaction


@dataclass(frozen=True, eq=False)
class System:
    box: np.ndarray  # (3): the sides
    species: np.ndarray  # (particles): indices into `masses`
    masses: np.ndarray  # (species), in energy time^2 / length^2
    interaction: Interaction
    skin: float | None = None  # of the pair list; it affects speed and rounding only

    @property
    def particles(self) -> int:
        return len(self.species)

    @property
    def volume(self) -> float:
        return float(self.box.prod())

    @property
    def spacing(self) -> float:
        """The side of the cube that one particle has to itself."""
        return (self.volume / self.particles) ** (1 / 3)

    @property
    def particle_masses(self) -> np.ndarray:
        """(particles, 1)"""
        return self.masses[self.species, None]

"""What is simulated: particles of some species, their interaction, and what holds them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .potentials.hard_cores import HardCores
from .potentials.interaction import Interaction

Boundary = Literal["periodic", "box", "sphere", "free"]


@dataclass(frozen=True, eq=False)
class System:
    # The sides of the periodic cell, of the box or around the sphere, each with a corner at the origin.
    # For a free cluster, those of a cube as large as it is.
    box: np.ndarray
    species: np.ndarray  # (particles): indices into `masses`
    masses: np.ndarray  # (species), in energy time^2 / length^2
    interaction: Interaction | HardCores
    boundary: Boundary = "periodic"
    container: float | None = None  # the radius of a wall about a free cluster's centre of mass
    connectivity: float | None = None  # or the longest bond in the graph that must hold it together
    momentum: tuple[float, ...] = (0.0, 0.0, 0.0)  # where the dynamics conserves it
    angular_momentum: tuple[float, ...] = (0.0, 0.0, 0.0)
    skin: float | None = None  # of the pair list; it affects speed and rounding only
    threads: int = 1  # that share the pair list; likewise

    @property
    def particles(self) -> int:
        return len(self.species)

    @property
    def volume(self) -> float:
        return enclosed_volume(self.boundary, self.box, self.container)

    @property
    def spacing(self) -> float:
        """The side of the cube that one particle has to itself."""
        return float(self.box.prod() / self.particles) ** (1 / 3)

    @cached_property
    def particle_masses(self) -> np.ndarray:
        return self.masses[self.species]

    @property
    def hard(self) -> bool:
        return isinstance(self.interaction, HardCores)

    @property
    def bath(self) -> Literal["andersen", "langevin"]:
        """The stochastic thermostat that suits it."""
        return "andersen" if self.hard else "langevin"

    @property
    def pivot(self) -> np.ndarray:
        """The point about which angular momentum is taken; NaN for the centre of mass."""
        return self.box / 2 if self.boundary == "sphere" else np.full(3, np.nan)


def enclosed_volume(boundary: Boundary, box: np.ndarray, container: float | None) -> float:
    """That which the centres may visit; NaN for a free cluster without a container."""
    if boundary == "free":
        return 4 / 3 * math.pi * container**3 if container else math.nan
    return float(box.prod()) * (math.pi / 6 if boundary == "sphere" else 1)

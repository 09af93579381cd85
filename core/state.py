"""Everything that a replica's future depends on, as plain arrays."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from .system import System
from .thermostats import CHAIN_LENGTH


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class State:
    positions: np.ndarray  # (particles, 3), within a skin of the box
    velocities: np.ndarray  # (particles, 3)
    random: np.ndarray  # the four words of NumPy's SFC64 generator
    step: int = 0
    chain: np.ndarray = field(default_factory=lambda: np.zeros((2, CHAIN_LENGTH)))
    derivatives: np.ndarray = field(default_factory=_nothing)  # Gear's; empty until he is started
    # The positions and the order from which the pair list was last built. With them the next block sums
    # its forces as an unbroken run would, so the bits do not depend on where a run is cut into blocks.
    anchors: np.ndarray = field(default_factory=_nothing)
    order: np.ndarray = field(default_factory=_nothing)

    @classmethod
    def start(cls, system: System, positions: np.ndarray, kT: float, seed: tuple[int, ...]) -> Self:
        """Maxwell velocities without total momentum."""
        bits = np.random.SFC64(seed)
        velocities = np.random.Generator(bits).standard_normal((system.particles, 3))
        velocities *= np.sqrt(kT / system.particle_masses)
        return cls(positions, at_rest(system, velocities), bits.state["state"]["state"])

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        return cls(**{**arrays, "step": int(arrays["step"])})

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: np.asarray(getattr(self, each.name)) for each in fields(self)}

    def kinetic_energy(self, system: System) -> float:
        return float(np.sum(system.particle_masses * self.velocities**2) / 2)

    def with_kinetic_energy(self, system: System, kinetic: float) -> Self:
        """The velocities without total momentum, and scaled."""
        resting = replace(self, velocities=at_rest(system, self.velocities), derivatives=_nothing())
        return replace(resting, velocities=resting.velocities * np.sqrt(kinetic / resting.kinetic_energy(system)))


def at_rest(system: System, velocities: np.ndarray) -> np.ndarray:
    """The velocities in the frame of the centre of mass."""
    masses = system.particle_masses
    return velocities - (masses * velocities).sum(axis=0) / masses.sum()

"""Everything that a replica's future depends on, as plain arrays."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .kernels.noise import streams
from .system import System


@dataclass(frozen=True, eq=False)
class State:
    positions: np.ndarray  # (particles, 3)
    velocities: np.ndarray  # (particles, 3)
    random: np.ndarray  # see `noise.streams`
    step: int = 0
    # What else a trajectory needs to go on as if it had never stopped: thermostat variables, its pair list's
    # origin. With it the bits do not depend on where a run is cut into blocks. Without it, it starts afresh.
    memory: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def start(cls, system: System, positions: np.ndarray, kT: float, seed: tuple[int, ...]) -> Self:
        """With Maxwell's velocities."""
        draws = np.random.default_rng(seed).standard_normal((system.particles, 3))
        return cls(np.array(positions, float), draws * np.sqrt(kT / system.particle_masses[:, None]), streams(seed))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> Self:
        memory = dict(arrays)
        positions, velocities, random, step = (memory.pop(key) for key in ("positions", "velocities", "random", "step"))
        return cls(positions, velocities, random, int(step), memory)

    def arrays(self) -> dict[str, np.ndarray]:
        own = {"positions": self.positions, "velocities": self.velocities, "random": self.random}
        return own | {"step": np.asarray(self.step)} | self.memory

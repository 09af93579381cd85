"""One state point of a ladder: everything that a block of its work needs, but the replica's state."""

from dataclasses import dataclass

import numpy as np

from ...core.dynamics import Dynamics
from ...core.system import System


@dataclass(frozen=True, eq=False)
class Sampling:
    """What is recorded, and how often. All rungs share it."""

    record_every: int  # steps between the records of thermalization
    sample_every: int  # steps between samples
    frame_every: int  # samples between frames of positions; 0 for none
    elastic: bool
    peaks: np.ndarray  # of the starting structure


@dataclass(frozen=True, eq=False)
class Rung:
    seed: tuple[int, int]
    system: System
    dynamics: Dynamics  # of production
    bath: Dynamics  # that thermalization starts with
    kT: float | None  # the target, or else
    energy: float | None  # the total energy, as reported
    sampling: Sampling

    @property
    def freedom(self) -> int:
        return self.dynamics.ensemble(self.system).degrees_of_freedom

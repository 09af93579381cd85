"""What smooth and event-driven dynamics have in common: a state laid out for kernels, to be run on."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .dynamics import Dynamics
from .motion import MOMENTS, SPIN, TURNING, constrain, fixed_motion, motion_series
from .state import State
from .system import System

# A kernel's row for a sample. KINETIC is the whole kinetic energy, and the moments of `motion.py` follow.
POTENTIAL, VIRIAL, HYPERVIRIAL, CUTOFF, KINETIC, RESERVOIR = range(6)
COLUMNS = 6 + MOMENTS
Samples = dict[str, np.ndarray]  # totals, by the names of the store's series


class Trajectory(ABC):
    """Looking at it, or stopping it and going on from its `state`, changes none of its later bits."""

    columns = COLUMNS
    energy_offset = 0.0  # what the rows' potential energy lacks

    def __init__(self, system: System, dynamics: Dynamics, state: State) -> None:
        self.system, self.dynamics, self.step = system, dynamics, state.step
        self.ensemble = dynamics.ensemble(system)
        self.tracks_motion = system.boundary != "periodic" or any(system.momentum)
        self._fixed, self._spare = fixed_motion(system, self.ensemble), np.empty(MOMENTS)
        self._masses, self._pivot = np.array(system.particle_masses), system.pivot
        self._spins = self.ensemble.fixed_angular_momentum and any(system.angular_momentum)

    @abstractmethod
    def fill(self, rows: np.ndarray, every: int) -> None:
        """Fill each row after `every` more steps, which may be 0, and count them in `step`. Raises BlowUp.

        The moments are needed only if `tracks_motion`.
        """

    @abstractmethod
    def phase(self) -> np.ndarray:
        """A copy of the positions and velocities, (2, particles, 3)."""

    @abstractmethod
    def set_velocities(self, velocities: np.ndarray) -> None: ...

    @property
    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def _series(self, rows: np.ndarray) -> Samples:
        """The series other than those of the motion as a whole."""

    def set_temperature(self, kT: float) -> None:
        self.dynamics = replace(self.dynamics, kT=kT)

    def rescale(self, factor: float = 1.0, kinetic: float = np.nan) -> None:
        """Scale the velocities by a factor, or to a kinetic energy K, and keep the momenta that are fixed."""
        x, v = self.phase()
        v *= factor
        constrain(x, v, self._masses, self._pivot, self._fixed, kinetic, self._spare)
        self.set_velocities(v)

    def potential(self, row: np.ndarray) -> float:
        """U', in which the particles move: U less the cutoff energy, with the energy of a fixed rotation."""
        energy = row.item(POTENTIAL) - row.item(CUTOFF) + self.energy_offset
        if self._spins:
            found = row[COLUMNS - MOMENTS :]
            energy += float(found[SPIN : SPIN + 3] @ found[TURNING : TURNING + 3]) / 2
        return energy

    def samples(self, rows: np.ndarray, steps: np.ndarray) -> Samples:
        """The series in rows that were filled at these steps."""
        if not self.tracks_motion:
            return {"kinetic_energy": rows[:, KINETIC], **self._series(rows)}
        found, times = rows[:, COLUMNS - MOMENTS : COLUMNS], steps * self.dynamics.timestep
        series = motion_series(self.system, self.ensemble, rows[:, KINETIC], found, times) | self._series(rows)
        if self.ensemble.fixed_angular_momentum:  # a fixed rotation is a potential that goes as V^(-2/3)
            for name, factor in (("virial", 2 / 3), ("hypervirial", 10 / 9)):
                if name in series:
                    series[name] = series[name] + factor * series["rotational_energy"]
        return series

    def run(self, samples: int, every: int, looks: np.ndarray | None = None) -> tuple[Samples, np.ndarray]:
        """Take so many samples; and after as many as each of `looks` says, the phase: (look, 2, particles, 3)."""
        rows, steps = np.empty((samples, self.columns)), self.step + every * np.arange(1, samples + 1)
        stops = [] if looks is None else looks.tolist()
        phases = np.empty((len(stops), 2, self.system.particles, 3))
        for look, (first, end) in enumerate(zip([0, *stops], [*stops, samples], strict=True)):
            self.fill(rows[first:end], every)
            if look < len(stops):
                phases[look] = self.phase()
        return self.samples(rows, steps), phases

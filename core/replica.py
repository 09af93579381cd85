"""A replica is a value: `advance` maps a state to a later state and the samples between."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import gear, neighbours
from .dynamics import Dynamics
from .errors import BlowUp
from .interaction import strain_derivatives
from .lanes import WIDTH
from .pairs import STRAIN_SUMS, energy_loop, force_loop, strain_loop
from .state import State
from .stepping import COLUMNS, integrate
from .system import System
from .thermostats import Bath


class Samples(NamedTuple):
    """Totals, one row for each sample."""

    kinetic_energy: np.ndarray
    potential_energy: np.ndarray
    virial: np.ndarray
    hypervirial: np.ndarray
    cutoff_energy: np.ndarray
    reservoir_energy: np.ndarray
    strain_gradient: np.ndarray | None = None
    born: np.ndarray | None = None


def list_skin(system: System) -> float:
    """Wider in a gas, where pairs are few and building the list is most of the work."""
    reach = system.interaction.range
    chosen = system.skin or 0.4 * system.spacing * max(1.0, 2 * system.spacing / reach) ** 0.5
    return float(min(chosen, system.box.min() - reach))


class Trajectory:
    """A state laid out for the kernels, which can be run on and looked at without laying it out again."""

    def __init__(self, system: System, dynamics: Dynamics, state: State, elastic: bool = False) -> None:
        self.system, self.dynamics, self._elastic, self._room = system, dynamics, elastic, 1
        if dynamics.integrator == "gear" and not state.derivatives.size:
            state = _start_gear(system, dynamics.timestep, state)
        interaction, mixture = system.interaction, len(system.masses) > 1
        energies = energy_loop(interaction.energies.code, mixture)
        self._loops = (
            force_loop(interaction.forces.code, mixture),
            energies,
            strain_loop(interaction.strains.code, mixture) if elastic else energies,  # then never called
            tuple(np.array(program.coefficients) for program in interaction[:3]),
        )
        self._load(state)

    def _load(self, state: State) -> None:
        system = self.system
        rows = [state.positions, state.velocities]
        rows += list(state.derivatives) if self.dynamics.integrator == "gear" else []
        order = state.order if state.order.size else np.arange(system.particles)
        while True:
            self._arrays = particles, _, _ = neighbours.allocate(
                np.array(system.box, float),
                system.particles,
                system.masses,
                len(rows),
                float(system.interaction.range),
                list_skin(system),
                self._room,
            )
            particles.ids[: len(order)], particles.species[: len(order)] = order, system.species[order]
            self._scatter(particles.phase[0], state.anchors if state.anchors.size else state.positions)
            if neighbours.build(*self._arrays) == neighbours.OK:
                break
            self._room *= 2
        for row in range(0 if state.anchors.size else 1, len(rows)):  # a fresh start stays as it was wrapped
            self._scatter(particles.phase[row], rows[row])
        bits = np.random.SFC64(0)
        bits.state = {**bits.state, "state": {"state": np.array(state.random)}}
        self._rng, self._chain, self._step = np.random.Generator(bits), np.array(state.chain), state.step
        self._last = state

    def _places(self) -> np.ndarray:
        """(particles, 3): where each particle's components lie in an array of vectors."""
        ids = self._arrays[0].ids
        slots = np.flatnonzero(ids >= 0)
        places = np.empty(len(slots), np.int64)
        places[ids[slots]] = slots + 2 * (slots & -WIDTH)
        return places[:, None] + WIDTH * np.arange(3)

    def _scatter(self, array: np.ndarray, vectors: np.ndarray) -> None:
        array[self._places()] = vectors

    @property
    def state(self) -> State:
        return self._last

    @property
    def forces(self) -> np.ndarray:
        """(particles, 3), after a run of any length."""
        return self._arrays[0].forces[self._places()]

    def run(self, samples: int, every: int) -> Samples:
        """Take `samples` samples, each after `every` more steps."""
        dynamics, system = self.dynamics, self.system
        operations, fractions = map(np.array, zip(*dynamics.splitting, strict=True))
        freedom = dynamics.ensemble(system.particles).degrees_of_freedom
        rows = np.empty((samples, COLUMNS + STRAIN_SUMS * self._elastic))
        while True:
            bath = Bath(float(dynamics.kT), float(dynamics.damping_time), freedom, self._chain)
            times = fractions * float(dynamics.timestep)
            status = integrate(*self._arrays, *self._loops, operations, times, bath, self._rng, every, rows)
            if status != neighbours.NO_ROOM:
                break
            self._room *= 2  # the particles have crowded together: once more, with a longer list
            self._load(self._last)
        self._step += samples * every
        if status == neighbours.BLOWN:
            raise BlowUp(f"the trajectory blew up between steps {self._last.step} and {self._step}")
        self._last = self._snapshot()
        constants = system.interaction.constants
        energy, virial, hypervirial = (rows[:, :3] + constants[:3]).T
        strains = strain_derivatives(rows[:, COLUMNS:], constants) if self._elastic else (None, None)
        return Samples(rows[:, 4], energy, virial, hypervirial, rows[:, 3], rows[:, 5], *strains)

    def _snapshot(self) -> State:
        particles, _, grid = self._arrays
        places = self._places()
        phase = particles.phase.take(places, axis=1)
        return State(
            positions=phase[0],
            velocities=phase[1],
            random=self._rng.bit_generator.state["state"]["state"],
            step=self._step,
            chain=self._chain.copy(),
            derivatives=phase[2:],
            anchors=grid.anchors[places],
            order=particles.ids[particles.ids >= 0],
        )


def _start_gear(system: System, h: float, state: State) -> State:
    accelerations = {}
    for sign in (-1, 1):
        trajectory = Trajectory(system, Dynamics(sign * h, "yoshida"), state)
        for time in range(3):
            trajectory.run(1, min(time, 1))
            accelerations[sign * time] = trajectory.forces / system.particle_masses
    in_order = np.array([accelerations[time] for time in range(-2, 3)])
    return replace(state, derivatives=gear.starting_derivatives(in_order, h))


def advance(
    system: System, dynamics: Dynamics, state: State, samples: int, every: int, elastic: bool = False
) -> tuple[State, Samples]:
    """Run `samples * every` steps. The result depends on the arguments alone. Raises BlowUp."""
    trajectory = Trajectory(system, dynamics, state, elastic)
    series = trajectory.run(samples, every)
    return trajectory.state, series


def measure(system: System, positions: np.ndarray, elastic: bool = False) -> tuple[Samples, np.ndarray]:
    """One sample of particles at rest at these positions, and the forces on them."""
    trajectory = Trajectory(system, Dynamics(0.0), State.start(system, positions, 0.0, (0,)), elastic)
    return trajectory.run(1, 0), trajectory.forces

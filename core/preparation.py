"""Bringing a state to a given energy."""

import numpy as np

from .dynamics import Dynamics
from .errors import InputError
from .motion import MOMENTS, constrain, fixed_motion
from .replica import measure, trajectory
from .state import State
from .system import System

_STAGES = 100


def constrained(system: System, dynamics: Dynamics, state: State, kinetic: float = np.nan) -> State:
    """A fresh state with the momenta that `dynamics` conserves, and if given, this kinetic energy beside them."""
    x, v, masses = np.array(state.positions), np.array(state.velocities), np.array(system.particle_masses)
    fixed = fixed_motion(system, dynamics.ensemble(system))
    if system.boundary == "free":
        x += state.step * dynamics.timestep * np.nan_to_num(fixed[0]) - np.average(x, axis=0, weights=masses)
    constrain(x, v, masses, system.pivot, fixed, kinetic, np.empty(MOMENTS))
    return State(x, v, state.random, state.step)


def rotation_energy(system: System, positions: np.ndarray) -> float:
    """L.I^-1.L / 2 of the system's angular momentum: at constant energy, a part of the potential."""
    if not any(system.angular_momentum):
        return 0.0
    fixed, masses = np.array([(np.nan,) * 3, system.angular_momentum]), np.array(system.particle_masses)
    return constrain(
        np.array(positions), np.zeros((len(masses), 3)), masses, system.pivot, fixed, 0.0, np.empty(MOMENTS)
    )


def is_below(potential: float, energy: float) -> bool:
    """By more than rounding: hard cores may have a level at the very energy, where they would stand still."""
    return potential < energy - 1e-10 * abs(energy)


def cooled_below(system: System, positions: np.ndarray, energy: float, bath: Dynamics) -> tuple[np.ndarray, float]:
    """Positions whose potential energy is below `energy`, or failing that the lowest found; and theirs.

    A start that is too high is annealed from the temperature of `bath` to zero.
    """
    lowest = float(measure(system, positions)["potential_energy"]) + rotation_energy(system, positions)
    if is_below(lowest, energy):
        return positions, lowest
    path = trajectory(system, bath, State.start(system, positions, bath.kT, (0,)))
    steps = int(np.clip(1e5 / system.particles, 5, 400))
    for stage in range(_STAGES):
        path.set_temperature(bath.kT * max(1e-6, 1 - 1.25 * stage / _STAGES))
        samples, [(now, _)] = path.run(1, steps, np.array([1]))
        potential = float(samples["potential_energy"][0]) + rotation_energy(system, now)
        if potential < lowest:
            positions, lowest = now, potential
        if is_below(lowest, energy):
            break
    return positions, lowest


def at_energy(system: System, dynamics: Dynamics, state: State, energy: float, bath: Dynamics) -> State:
    """A state for `dynamics` in which K + U + the fixed rotation - the cutoff energy equals `energy`.

    Where the potential alone is above that, as happens in a small system, it first runs on in an ever colder bath.
    """
    path = trajectory(system, bath, state)
    steps = int(np.clip(1e5 / system.particles, 10, 400)) if system.hard else 10  # no force draws cores into a well
    for attempt in range(10 * _STAGES):
        path.set_temperature(bath.kT * 0.99**attempt)
        now, [(positions, _)] = path.run(1, steps if attempt else 0, np.array([1]))
        potential = now["potential_energy"][0] - now.get("cutoff_energy", [0.0])[0] + rotation_energy(system, positions)
        if is_below(potential, energy):
            return constrained(system, dynamics, path.state, float(energy - potential))
    raise InputError("cooling did not bring the potential energy below the rung's energy; raise that energy")

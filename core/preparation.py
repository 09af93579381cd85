"""Bringing a state to a given energy."""

from dataclasses import replace

import numpy as np

from .dynamics import Dynamics
from .errors import InputError
from .replica import advance, measure
from .state import State
from .system import System

_STAGES = 100


def cooled_below(system: System, positions: np.ndarray, energy: float, dynamics: Dynamics) -> tuple[np.ndarray, float]:
    """Positions whose potential energy is below `energy`, or failing that the lowest found; and theirs.

    A start that is too high is annealed from the temperature of `dynamics` to zero.
    """
    lowest = float(measure(system, positions)[0].potential_energy[0])
    state = State.start(system, positions, dynamics.kT, (0,))
    steps = int(np.clip(1e5 / system.particles, 5, 400))
    for stage in range(_STAGES):
        if lowest < energy:
            break
        cooler = replace(dynamics, kT=dynamics.kT * max(0.0, 1 - 1.25 * stage / _STAGES))
        state, samples = advance(system, cooler, state, 1, steps)
        if samples.potential_energy[0] < lowest:
            positions, lowest = state.positions, float(samples.potential_energy[0])
    return positions, lowest


def at_energy(system: System, state: State, energy: float, bath: Dynamics) -> State:
    """The state with K + U - cutoff energy equal to `energy`, and without momentum.

    Where U alone is above it, as happens in a small system, the state first runs on in an ever colder bath.
    """
    for _ in range(10 * _STAGES):
        now = measure(system, state.positions)[0]
        kinetic = energy - float(now.potential_energy[0] - now.cutoff_energy[0])
        if kinetic > 0:
            return state.with_kinetic_energy(system, kinetic)
        state, bath = advance(system, bath, state, 1, 10)[0], replace(bath, kT=0.99 * bath.kT)
    raise InputError("cooling did not bring the potential energy below the rung's energy; raise that energy")

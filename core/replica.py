"""A replica is a value: `advance` maps a state to a later state and the samples between."""

import numpy as np

from .dynamics import Dynamics
from .state import State
from .system import System
from .trajectory import Samples, Trajectory


def trajectory(system: System, dynamics: Dynamics, state: State, elastic: bool = False) -> Trajectory:
    if system.hard:
        from .events.trajectory import EventTrajectory  # each kind of dynamics loads only its own kernels

        return EventTrajectory(system, dynamics, state)
    from .smooth import SmoothTrajectory

    return SmoothTrajectory(system, dynamics, state, elastic)


def advance(
    system: System, dynamics: Dynamics, state: State, samples: int, every: int, elastic: bool = False
) -> tuple[State, Samples]:
    """Run `samples * every` steps. The result depends on the arguments alone. Raises BlowUp."""
    path = trajectory(system, dynamics, state, elastic)
    series, _ = path.run(samples, every)
    return path.state, series


def at_rest(system: System, positions: np.ndarray, elastic: bool = False) -> Trajectory:
    """For measuring a configuration. The thermostat never acts; with one, no rotation counts as potential."""
    bath = Dynamics(1.0, thermostat=system.bath)
    return trajectory(system, bath, State.start(system, positions, 0.0, (0,)), elastic)


def measure(system: System, positions: np.ndarray, elastic: bool = False) -> Samples:
    """The one sample of particles at rest at these positions."""
    return {name: series[0] for name, series in at_rest(system, positions, elastic).run(1, 0)[0].items()}

"""Collisions of hard spheres at density 0.8, in the time that LAMMPS takes for one step of the 256-atom liquid."""

import statistics
import time

from omegafarm.core.dynamics import Dynamics
from omegafarm.core.events.trajectory import EventTrajectory
from omegafarm.core.preparation import constrained
from omegafarm.core.state import State
from omegafarm.farm.config_file import load_config
from omegafarm.farm.model import build_model

TARGET, ROUNDS, COLLISIONS = 80, 5, 500_000  # in each round
NVE, EVERY = Dynamics(0.005), 10  # a sample for about every collision of a particle


def _fluid(particles: int) -> EventTrajectory:
    config = {"system": {"particles": particles, "density": 0.8}, "potential": {"kind": "hard-sphere"}}
    model = build_model(*load_config(config))
    system = model.system(model.geometry.boxes[0])
    start = State.start(system, model.start(system), 1.0, (1,))
    path = EventTrajectory(system, NVE, constrained(system, NVE, start, 1.5 * (particles - 1)))
    path.run(1, 4000)  # the lattice melts
    return path


def _seconds_per_collision(path: EventTrajectory) -> float:
    """With everything else that a run does: lists, restarts of the clock, samples."""
    before, began = path.collisions, time.perf_counter()
    while path.collisions - before < COLLISIONS:
        path.run(1 + 100_000 // path.system.particles, EVERY)
    return (time.perf_counter() - began) / (path.collisions - before)


def measure(lammps_step_seconds: float) -> list[dict]:
    rows = []
    for particles in (256, 4000):
        path = _fluid(particles)
        times = [_seconds_per_collision(path) for _ in range(ROUNDS)]
        rows.append(
            {
                "work": f"hard spheres, N = {particles}: collisions per LAMMPS step",
                "ratio": lammps_step_seconds / statistics.median(times),
                "range": (lammps_step_seconds / max(times), lammps_step_seconds / min(times)),
                "target": TARGET,
                "detail": f"{1e9 * statistics.median(times):.0f} ns a collision",
            }
        )
    return rows

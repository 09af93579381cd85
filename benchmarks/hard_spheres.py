"""Collisions of hard spheres at density 0.8, in the time that LAMMPS takes for one step of the 256-atom liquid."""

import time
from contextlib import ExitStack

from omegafarm.core.dynamics import Dynamics
from omegafarm.core.events.trajectory import EventTrajectory
from omegafarm.core.preparation import constrained
from omegafarm.core.state import State
from omegafarm.farm.config.loading import load_config
from omegafarm.farm.model.building import build_model

from .lammps_races import liquid_contender
from .timing import race, row

NVE, EVERY = Dynamics(0.005), 10  # a sample for about every collision of a particle


def _fluid(particles: int) -> EventTrajectory:
    config = {"system": {"particles": particles, "density": 0.8}, "potential": {"kind": "hard-sphere"}}
    model = build_model(*load_config(config))
    system = model.system(model.geometry.boxes[0])
    start = State.start(system, model.start(system), 1.0, (1,))
    path = EventTrajectory(system, NVE, constrained(system, NVE, start, 1.5 * (particles - 1)))
    path.run(1, 4000)  # the lattice melts
    return path


def _contender(path: EventTrajectory):
    """Its steps are collisions, with everything else that a run does: lists, restarts of the clock, samples."""

    def contender(collisions: int) -> float:
        before, began = path.collisions, time.perf_counter()
        while path.collisions - before < collisions:
            path.run(1 + 50_000 // path.system.particles, EVERY)
        return (time.perf_counter() - began) / (path.collisions - before)

    return contender


def measure() -> list[dict]:
    sizes = (256, 4000)
    with ExitStack() as stack:
        theirs, *ours = race(liquid_contender(stack)[0], *(_contender(_fluid(count)) for count in sizes))
    return [
        row(f"hard spheres, N = {count:,}: collisions per LAMMPS step", times, theirs, 80)
        for count, times in zip(sizes, ours, strict=True)
    ]

"""Interleaved timings, and our side of each comparison."""

import statistics
import time
from dataclasses import replace

from omegafarm.core.dynamics import Dynamics
from omegafarm.core.preparation import constrained
from omegafarm.core.replica import advance, measure, trajectory
from omegafarm.core.state import State
from omegafarm.farm.config.loading import load_config
from omegafarm.farm.model.building import build_model

EVERY = 10  # steps between samples, for every program
ROUNDS, SECONDS = 5, 0.25  # of each contender


def timed(work):
    """From a function that makes so many steps, to one that gives the seconds for each."""

    def contender(steps):
        began = time.perf_counter()
        work(steps)
        return (time.perf_counter() - began) / steps

    return contender


def steps_for(contender, seconds=SECONDS):
    contender(EVERY)
    steps = EVERY * max(2, round(seconds / 10 / contender(2 * EVERY) / EVERY))
    return EVERY * max(4, round(seconds / contender(steps) / EVERY))


def fastest(contenders):
    """The name of the quickest of several settings, each given as a function that makes its contender."""
    times = {}
    for name, make in contenders.items():
        contender = make()
        steps = steps_for(contender, SECONDS / 3)
        times[name] = min(contender(steps) for _ in range(2))
    return min(times, key=times.get)


def race(*contenders, finer=1):
    """The seconds for a step of each contender, in each of the rounds in which they take turns.

    `finer` makes so many times more rounds, and shorter ones.
    """
    lengths = [steps_for(contender, SECONDS / finer) for contender in contenders]
    rounds = [
        [contender(steps) for contender, steps in zip(contenders, lengths, strict=True)] for _ in range(ROUNDS * finer)
    ]
    return list(zip(*rounds, strict=True))


def row(work, ours, theirs, target, detail=""):
    ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
    scale, unit = (1, "s") if min(ours) > 1 else (1e6, "µs")
    times = f"{scale * statistics.median(ours):.4g} against {scale * statistics.median(theirs):.4g} {unit}"
    return {"work": work, "ratio": statistics.median(ratios), "range": (min(ratios), max(ratios))} | {
        "target": target,
        "detail": "; ".join(filter(None, [times, detail])),
    }


class Case:
    """A system in equilibrium, from which every program starts."""

    def __init__(self, config, timestep, kT, settling=2000, elastic=False):
        model = build_model(*load_config(config))
        self.system, self.dynamics, self.elastic = model.system(model.geometry.boxes[0]), Dynamics(timestep), elastic
        bath = Dynamics(timestep, "verlet", "langevin", kT, 50 * timestep)
        state = advance(self.system, bath, State.start(self.system, model.start(self.system), kT, (1,)), 1, settling)[0]
        self.state = constrained(self.system, self.dynamics, state)
        self.energy = float(measure(self.system, self.state.positions)["potential_energy"])

    def contender(self, **changes):
        path = trajectory(replace(self.system, **changes), self.dynamics, self.state, self.elastic)
        return timed(lambda steps: path.run(steps // EVERY, EVERY))

    def require_same_energy(self, theirs, name, tolerance):
        if not abs(theirs / self.energy - 1) < tolerance:
            raise AssertionError(f"{name} has the potential energy {theirs}, and we have {self.energy}")

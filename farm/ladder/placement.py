"""A ladder that places its own rungs, by short pilot runs, until neighbours overlap evenly."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.errors import InputError
from ...core.units import UNITS
from ..actors.pool import Pool
from ..store.writer import Writer, stored_targets
from .blocks import Failure, thermalize
from .job import Job
from .progress import Progress
from .thermalization import RECORDS, begin

SEPARATION = 0.9  # of neighbours' potential energies, in standard deviations: half of all swaps are accepted
FIRST_COUNT, MOST_ROUNDS = 8, 5
PILOT_RECORDS = 384


def separations(job: Job, potential: np.ndarray) -> np.ndarray:
    """Between neighbouring targets: the root of the symmetrized Kullback-Leibler divergence, from mean U alone.

    It grows with the heat capacity, and also sees a latent heat that lies wholly between two rungs.
    """
    targets, potential = np.array(job.targets), np.maximum.accumulate(potential, axis=1)
    if job.ladder.temperatures:
        slope = -np.diff(1 / (UNITS[job.model.config.units].boltzmann * targets))
    else:
        kinetic = np.maximum(job.particles * targets - potential, 1e-12)
        exponent = max(job.rungs[0].freedom / 2 - 1, 0.5)
        slope = exponent * job.particles * np.diff(targets) / (kinetic[:, 1:] * kinetic[:, :-1])
    return np.sqrt(slope * np.diff(potential)).max(axis=0)


def respace(targets: np.ndarray, gaps: np.ndarray, origin: float) -> tuple[list[float], bool]:
    """Targets at even separations, and whether the old ones were nearly so. `origin` is where kT would be 0."""
    along, steps = np.log(targets - origin), gaps + 0.2 * np.diff(np.log(targets - origin))
    length = np.append(0, np.cumsum(steps))
    count = max(3, math.ceil(length[-1] / SEPARATION) + 1)
    placed = origin + np.exp(np.interp(np.linspace(0, length[-1], count), length, along))
    placed[[0, -1]] = targets[[0, -1]]
    return placed.tolist(), bool(steps.max() < 1.3 * SEPARATION)


def _pilot(job: Job, pool: Pool) -> np.ndarray:
    """The mean potential energy on (volume, target), over the later half of a short run.

    For an energy that half is isolated: the bath holds a small system at its energy only roughly.
    """
    melt = RECORDS["melt"] * job.melts_first
    half, total = melt + PILOT_RECORDS // 2, melt + PILOT_RECORDS
    sums, size = np.zeros(len(job.rungs)), job.block(job.sampling.record_every, 1)
    waiting = [(index, 0, None, 0.0) for index in reversed(range(len(job.rungs)))]
    while waiting or pool.is_busy:
        while waiting and pool.has_room:
            index, done, state, cutoff_energy = waiting.pop()
            rung, end = job.rungs[index], min(end for end in (melt, half, total) if end > done)
            if done >= half and rung.energy is not None:
                progress = begin(Progress(records=half), "isolated", rung.energy - cutoff_energy)
            else:
                progress = begin(Progress(), "melt" if done < melt else "bath")
            progress, count = replace(progress, records=done), min(size, end - done)
            pool.submit((index, done), thermalize, rung, progress, state or job.start(rung), count)
        for (index, done), outcome, _ in pool.finished():
            if isinstance(outcome, Failure):
                target = job.targets[index % len(job.targets)]
                raise InputError(
                    f"ladder.{job.ladder.target_key}: while placing a rung at {target:g}, {outcome.reason}."
                )
            [result] = outcome
            potential = result.series["potential_energy"]
            sums[index] += potential.sum() * (done >= half)
            if done + len(potential) < total:
                waiting.append((index, done + len(potential), result.state, result.series["cutoff_energy"][-1]))
    return (sums / (total - half)).reshape(len(job.systems), -1)


def place_rungs(job: Job, writer: Writer, pool: Callable[[int], Pool]) -> Job:
    """Each round is committed, and the last freezes the ladder."""
    low, high = sorted(job.ladder.values(job.ladder.target_key))
    first = (np.geomspace if job.ladder.temperatures else np.linspace)(low, high, FIRST_COUNT).tolist()
    placement = writer.placement() or {"targets": first, "rounds": 0, "frozen": False}
    while not placement["frozen"]:
        job = job.with_targets(placement["targets"])
        potential = _pilot(job, pool(len(job.rungs)))
        lowest = float(potential[:, 0].min()) / job.particles
        origin = 0.0 if job.ladder.temperatures else low - 2 * max(low - lowest, 1e-9 * (high - low))
        targets, even = respace(np.array(job.targets), separations(job, potential), origin)
        rounds = placement["rounds"] + 1
        if frozen := even or rounds >= MOST_ROUNDS:  # if only the placement was lost, another CPU may find another
            targets = stored_targets(writer.storage, len(job.systems)) or targets
        placement = {"targets": targets, "rounds": rounds, "frozen": frozen}
        writer.commit_placement(placement)
    return job.with_targets(placement["targets"])

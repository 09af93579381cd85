"""The compiled loop over time steps. It is compiled once: the pair loops reach it as pointers."""

import math
from typing import Any

import numpy as np

from . import gear
from .dynamics import CHAIN, CORRECT, DRIFT, FORCE, KICK, LANGEVIN, PREDICT
from .jit import helper, kernel
from .neighbours import BLOWN, CLUSTER, OK, Grid, PairList, Particles, refresh
from .thermostats import Bath, chain_energy, kinetic_energy, langevin, nose_hoover

COLUMNS = 6  # of a sample: U, W, X, cutoff energy, K, reservoir energy; the strain sums follow


@helper
def _kick(particles: Particles, time: float) -> None:
    v, forces, inverse_mass = particles.phase[1], particles.forces, particles.inverse_mass
    for k in range(CLUSTER * particles.used[0]):
        v[k] += time * forces[k] * inverse_mass[k]


@helper
def _drift(particles: Particles, time: float) -> None:
    x, v = particles.phase[0], particles.phase[1]
    for k in range(CLUSTER * particles.used[0]):
        x[k] += time * v[k]


@kernel
def integrate(
    particles: Particles,
    pairs: PairList,
    grid: Grid,
    forces: Any,
    energies: Any,
    strains: Any,
    constants: tuple[np.ndarray, np.ndarray, np.ndarray],
    operations: np.ndarray,
    times: np.ndarray,
    bath: Bath,
    rng: np.random.Generator,
    every: int,
    samples: np.ndarray,
) -> int:
    """Fill each row of `samples` after `every` more steps. Returns OK, NO_ROOM or BLOWN."""
    forces(particles, pairs, constants[0], particles.forces)
    for row in range(len(samples)):
        sample, kinetic = samples[row], math.nan
        for step in range(every):
            for k in range(len(operations)):
                operation, time = operations[k], times[k]
                if operation == KICK:
                    _kick(particles, time)
                elif operation == DRIFT:
                    _drift(particles, time)
                elif operation == LANGEVIN:
                    langevin(particles, bath, rng, time)
                    if step == every - 1:  # here, not after the last kick, BAOAB's velocities are unbiased
                        kinetic = kinetic_energy(particles)
                elif operation == CHAIN:
                    nose_hoover(particles, bath, time)
                elif operation == PREDICT:
                    gear.predict(particles, time)
                elif operation == CORRECT:
                    gear.correct(particles, time)
                if operation in (FORCE, CORRECT):
                    status = refresh(particles, pairs, grid)
                    if status != OK:
                        return status
                if operation == FORCE:
                    forces(particles, pairs, constants[0], particles.forces)
        energies(particles, pairs, constants[1], sample)
        sample[4] = kinetic_energy(particles) if math.isnan(kinetic) else kinetic
        sample[5] = chain_energy(bath)
        if len(sample) > COLUMNS:
            strains(particles, pairs, constants[2], sample[COLUMNS:])
        if not math.isfinite(sample[0] + sample[4]):
            return BLOWN
    return OK

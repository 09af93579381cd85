"""The compiled loop over time steps. It is compiled once: the pair loops reach it by their addresses."""

import math
from typing import NamedTuple

import numpy as np

from ..dynamics import CHAIN, CORRECT, DRIFT, FORCE, FRICTIONS, KICK, LANGEVIN, PREDICT
from ..motion import MOMENTS, SPIN, TURNING, VELOCITY, constrain, moments
from ..trajectory import COLUMNS, CUTOFF, HYPERVIRIAL, KINETIC, POTENTIAL, RESERVOIR
from . import gear
from .forces import Field, add_curvature, compute_energies, compute_strains, refresh_list, set_forces
from .jit import helper, kernel, light
from .lanes import WIDTH, largest, load, maximum, splat, store
from .neighbours import BLOWN, CLUSTER, OK, Grid, PairList, Particles, place, vector
from .thermostats import Bath, bulgac_kusnezov, chain_energy, friction_energy, kinetic_energy, langevin, nose_hoover
from .walls import OPEN, Walls, confine, drift


class Body(NamedTuple):
    """The arguments of `motion.py`'s kernels."""

    vectors: np.ndarray  # (2, particles, 3), work space; empty where the motion as a whole is not tracked
    masses: np.ndarray
    pivot: np.ndarray
    fixed: np.ndarray


@light
def _kick(particles: Particles, time: float) -> None:
    v = particles.phase[1]
    for cluster in range(particles.used[0]):
        scale = time * load(particles.inverse_mass, WIDTH * cluster)
        for at in range(CLUSTER * cluster, CLUSTER * (cluster + 1), WIDTH):
            store(v, at, load(v, at) + scale * load(particles.forces, at))


@kernel
def copy_out(particles: Particles, row: int, out: np.ndarray) -> None:
    """A row of the phase, as an array (particles, 3)."""
    _copy_out(particles, row, out)


@light
def _copy_out(particles: Particles, row: int, out: np.ndarray) -> None:
    for slot in range(WIDTH * particles.used[0]):
        if particles.ids[slot] >= 0:
            for axis in range(3):
                out[np.uint64(particles.ids[slot]), axis] = particles.phase[row, np.uint64(place(slot) + WIDTH * axis)]


@kernel
def copy_in(particles: Particles, row: int, vectors: np.ndarray) -> None:
    for slot in range(WIDTH * particles.used[0]):
        if particles.ids[slot] >= 0:
            for axis in range(3):
                particles.phase[row, place(slot) + WIDTH * axis] = vectors[particles.ids[slot], axis]


@helper
def _note_motion(particles: Particles, body: Body, sample: np.ndarray) -> None:
    """K, and if they are wanted, the moments of the same velocities."""
    sample[KINETIC] = kinetic_energy(particles)
    vectors, masses, pivot, _ = body
    if len(vectors):
        _copy_out(particles, 0, vectors[0])
        _copy_out(particles, 1, vectors[1])
        moments(vectors[0], vectors[1], masses, pivot, sample[COLUMNS - MOMENTS :])


@light
def _note_energies(particles: Particles, pairs: PairList, field: Field, sample: np.ndarray) -> None:
    compute_energies(particles, pairs, field, sample)
    if len(sample) > COLUMNS:
        compute_strains(particles, pairs, field, sample[COLUMNS:])
    sample[HYPERVIRIAL] += add_curvature(particles, pairs, field, sample[COLUMNS:])


@light
def _has_blown_up(particles: Particles, walls: Walls, sample: np.ndarray, isolated: bool) -> bool:
    """Whether a particle is past the speed limit, or an isolated system has gained or lost most of its heat."""
    fastest = splat(0.0)
    for cluster in range(particles.used[0]):
        vx, vy, vz = vector(particles.phase[1], cluster)
        fastest = maximum(fastest, vx * vx + vy * vy + vz * vz)
    ledger, energy = walls.ledger, sample[KINETIC] + sample[POTENTIAL] - sample[CUTOFF]
    if isolated:
        ledger[0] = energy if math.isnan(ledger[0]) else ledger[0]
        ledger[1] = max(ledger[1], sample[KINETIC] + 0.02 * abs(sample[POTENTIAL]))
    strayed = isolated and abs(energy - ledger[0]) > (0.5 if walls.kind == OPEN else 0.1) * ledger[1]
    return strayed or not math.isfinite(energy) or largest(fastest) > walls.speed_limit**2


@light
def _fixed_energy(body: Body, found: np.ndarray) -> float:
    """The kinetic energy in the momentum and the angular momentum, as far as they are conserved."""
    twice = 0.0
    for axis in range(3):
        twice += 0.0 if math.isnan(body.fixed[0, 0]) else body.masses.sum() * found[VELOCITY + axis] ** 2
        twice += 0.0 if math.isnan(body.fixed[1, 0]) else found[SPIN + axis] * found[TURNING + axis]
    return twice / 2


@helper
def _restore(particles: Particles, body: Body, sample: np.ndarray, kinetic: float) -> None:
    """The fixed momenta, and this kinetic energy unless it is NaN."""
    found = sample[COLUMNS - MOMENTS :]
    constrain(body.vectors[0], body.vectors[1], body.masses, body.pivot, body.fixed, kinetic, found)
    copy_in(particles, 1, body.vectors[1])
    _note_motion(particles, body, sample)


@helper
def _make_good(particles: Particles, walls: Walls, body: Body, sample: np.ndarray) -> None:
    """A bounce costs a little energy, of second order in the time step. Scaling gives it back, lest it add up."""
    ledger, energy = walls.ledger, sample[KINETIC] + sample[POTENTIAL] - sample[CUTOFF]
    kinetic = sample[KINETIC] + ledger[0] - energy - _fixed_energy(body, sample[COLUMNS - MOMENTS :])
    if kinetic > abs(energy - ledger[0]):
        _restore(particles, body, sample, kinetic)
        ledger[2] = 0


@helper
def _clear_rounding(particles: Particles, body: Body, sample: np.ndarray) -> None:
    """A chain scales the momenta's rounding errors by a factor whose logarithm walks at random, until they are thermal.

    Anything larger than rounding is left for the audit to find.
    """
    if 1e-24 < _fixed_energy(body, sample[COLUMNS - MOMENTS :]) / sample[KINETIC] < 1e-8:
        _restore(particles, body, sample, np.nan)


@kernel
def integrate(
    particles: Particles,
    pairs: PairList,
    grid: Grid,
    field: Field,
    walls: Walls,
    body: Body,
    splitting: np.ndarray,
    bath: Bath,
    every: int,
    samples: np.ndarray,
    cursor: np.ndarray,
) -> int:
    """Fill each row of `samples` after `every` more steps, from forces that are up to date.

    `splitting` has rows (operation, time). Returns OK, BLOWN or NO_ROOM; after NO_ROOM, `cursor` holds the
    row, step and operation from which to go on once the list has been built.
    """
    thermostat, lag = -1, 0.0
    for k in range(len(splitting)):
        thermostat = int(splitting[k, 0]) if splitting[k, 0] in (LANGEVIN, CHAIN, FRICTIONS) else thermostat
    first_row, first_step, first_operation = cursor[0], cursor[1], cursor[2]
    for row in range(first_row, len(samples)):
        sample = samples[row]
        for step in range(first_step, every):
            for k in range(first_operation, len(splitting)):
                operation, time, status = int(splitting[k, 0]), splitting[k, 1], OK
                if operation == KICK:
                    _kick(particles, time)
                    lag = -time  # of the velocities behind the positions
                elif operation == DRIFT:
                    drift(particles, time)
                    if walls.kind != OPEN:
                        status = confine(particles, walls, time, lag)
                    lag += time
                elif operation == FORCE:
                    status = refresh_list(particles, pairs, grid, field)
                    if status == OK:
                        set_forces(particles, pairs, field)
                elif operation == LANGEVIN:
                    langevin(particles, bath, time)
                    if step == every - 1:  # here, not after the last kick, BAOAB's velocities are unbiased
                        _note_motion(particles, body, sample)
                elif operation == CHAIN:
                    nose_hoover(particles, bath, time)
                elif operation == FRICTIONS:
                    bulgac_kusnezov(particles, bath, time)
                elif operation == PREDICT:
                    gear.predict(particles, time)
                elif operation == CORRECT:
                    gear.correct(particles, time)
                if status != OK:
                    cursor[0], cursor[1], cursor[2] = row, step, k
                    return status
            first_operation = 0
        first_step = 0
        if splitting[-1, 0] == CORRECT:  # the corrector has moved the particles since the forces were found
            cursor[0], cursor[1], cursor[2] = row, every, 0
            status = refresh_list(particles, pairs, grid, field)
            if status != OK:
                return status
            set_forces(particles, pairs, field)
        _note_energies(particles, pairs, field, sample)
        if thermostat != LANGEVIN or every == 0:
            _note_motion(particles, body, sample)
        sample[RESERVOIR] = chain_energy(bath) if thermostat == CHAIN else friction_energy(bath)
        if _has_blown_up(particles, walls, sample, thermostat < 0):
            return BLOWN
        if thermostat < 0 and walls.ledger[2]:
            _make_good(particles, walls, body, sample)
        if thermostat == CHAIN and every:
            _clear_rounding(particles, body, sample)
    return OK

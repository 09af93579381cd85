"""What a thermostat does to the velocities in a given time."""

import math
from typing import NamedTuple

import numpy as np

from .jit import helper
from .neighbours import CLUSTER, Particles

CHAIN_LENGTH = 4
# The chain's own motion is integrated to fourth order, by Suzuki's five substeps.
_SUZUKI = np.array([1, 1, -(4 ** (1 / 3)), 1, 1]) / (4 - 4 ** (1 / 3))


class Bath(NamedTuple):
    kT: float
    damping_time: float
    degrees_of_freedom: int
    chain: np.ndarray  # (2, CHAIN_LENGTH): the Nose-Hoover positions and velocities


@helper
def kinetic_energy(particles: Particles) -> float:
    v, inverse_mass, twice = particles.phase[1], particles.inverse_mass, 0.0
    for k in range(CLUSTER * particles.used[0]):
        twice += v[k] * v[k] / inverse_mass[k] if inverse_mass[k] else 0.0
    return twice / 2


@helper
def langevin(particles: Particles, bath: Bath, rng: np.random.Generator, time: float) -> None:
    """The exact Ornstein-Uhlenbeck step."""
    v, inverse_mass = particles.phase[1], particles.inverse_mass
    keep = math.exp(-time / bath.damping_time)
    variance = (1 - keep * keep) * bath.kT
    for k in range(CLUSTER * particles.used[0]):
        v[k] = keep * v[k] + math.sqrt(variance * inverse_mass[k]) * rng.standard_normal()


@helper
def _chain_mass(bath: Bath, link: int) -> float:
    return (1 if link else bath.degrees_of_freedom) * bath.kT * bath.damping_time**2


@helper
def _push_link(bath: Bath, link: int, kinetic: float, time: float) -> None:
    rate = bath.chain[1]
    if link:
        excess = _chain_mass(bath, link - 1) * rate[link - 1] ** 2 - bath.kT
    else:
        excess = 2 * kinetic - bath.degrees_of_freedom * bath.kT
    drag = math.exp(-rate[link + 1] * time / 2) if link + 1 < CHAIN_LENGTH else 1.0
    rate[link] = (rate[link] * drag + time * excess / _chain_mass(bath, link)) * drag


@helper
def nose_hoover(particles: Particles, bath: Bath, time: float) -> None:
    """A Nose-Hoover chain, split symmetrically: inwards along the chain, scale, outwards."""
    kinetic, scale = kinetic_energy(particles), 1.0
    for weight in _SUZUKI:
        for link in range(CHAIN_LENGTH - 1, -1, -1):
            _push_link(bath, link, kinetic * scale * scale, weight * time / 2)
        scale *= math.exp(-bath.chain[1, 0] * weight * time)
        for link in range(CHAIN_LENGTH):
            bath.chain[0, link] += bath.chain[1, link] * weight * time
            _push_link(bath, link, kinetic * scale * scale, weight * time / 2)
    v = particles.phase[1]
    for k in range(CLUSTER * particles.used[0]):
        v[k] *= scale


@helper
def chain_energy(bath: Bath) -> float:
    """What the chain has taken from the particles: the two together are conserved."""
    energy = 0.0
    for link in range(CHAIN_LENGTH):
        energy += _chain_mass(bath, link) * bath.chain[1, link] ** 2 / 2
        energy += (1 if link else bath.degrees_of_freedom) * bath.kT * bath.chain[0, link]
    return energy

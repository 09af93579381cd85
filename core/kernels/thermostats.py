"""What a thermostat does to the velocities in a given time."""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import helper, inlined, light
from .lanes import WIDTH, load, minimum, splat, sqrt, store, total
from .neighbours import CLUSTER, Particles, vector
from .noise import normals

CHAIN_LENGTH = 4
VARIABLES = 10  # the most that any thermostat has
# The chain's own motion is integrated to fourth order, by Suzuki's five substeps.
_SUZUKI = np.array([1, 1, -(4 ** (1 / 3)), 1, 1]) / (4 - 4 ** (1 / 3))


class Bath(NamedTuple):
    kT: float
    damping_time: float
    degrees_of_freedom: int
    variables: np.ndarray  # without units, so that they hold at any temperature
    random: np.ndarray


@light
def kinetic_energy(particles: Particles) -> float:
    twice = splat(0.0)
    for cluster in range(particles.used[0]):
        vx, vy, vz = vector(particles.phase[1], cluster)
        twice += load(particles.mass, WIDTH * cluster) * (vx * vx + vy * vy + vz * vz)
    return total(twice) / 2


@helper
def langevin(particles: Particles, bath: Bath, time: float) -> None:
    """The exact Ornstein-Uhlenbeck step."""
    v, keep = particles.phase[1], math.exp(-time / bath.damping_time)
    spare = splat(0.0)
    for cluster in range(particles.used[0]):
        spread, at = (
            sqrt((1 - keep * keep) * bath.kT * load(particles.inverse_mass, WIDTH * cluster)),
            CLUSTER * cluster,
        )
        (x, y), z = normals(bath.random), spare
        if cluster % 2 == 0:  # normal numbers come in pairs, and two clusters need three
            z, spare = normals(bath.random)
        for axis, noise in enumerate((x, y, z)):
            store(v, at + WIDTH * axis, keep * load(v, at + WIDTH * axis) + spread * noise)


@inlined
def _share(bath: Bath, link: int) -> int:
    """How many degrees of freedom a link of the chain acts on."""
    return 1 if link else bath.degrees_of_freedom


@helper
def _push_link(bath: Bath, link: int, kinetic: float, time: float) -> None:
    rate = bath.variables
    driving = _share(bath, link - 1) * rate[link - 1] ** 2 if link else 2 * kinetic / bath.kT
    drag = math.exp(-rate[link + 1] * time / 2) if link + 1 < CHAIN_LENGTH else 1.0
    rate[link] = (rate[link] * drag + time * (driving / _share(bath, link) - 1)) * drag


@helper
def nose_hoover(particles: Particles, bath: Bath, time: float) -> None:
    """A Nose-Hoover chain, split symmetrically: inwards along the chain, scale, outwards.

    The variables are each link's rate times the damping time, then the sum of the links' positions.
    """
    kinetic, scale, rate = kinetic_energy(particles), 1.0, bath.variables
    for weight in _SUZUKI:
        h = weight * time / bath.damping_time
        for link in range(CHAIN_LENGTH - 1, -1, -1):
            _push_link(bath, link, kinetic * scale * scale, h / 2)
        scale *= math.exp(-rate[0] * h)
        for link in range(CHAIN_LENGTH):
            rate[CHAIN_LENGTH] += _share(bath, link) * rate[link] * h
            _push_link(bath, link, kinetic * scale * scale, h / 2)
    v = particles.phase[1]
    for at in range(0, CLUSTER * particles.used[0], WIDTH):
        store(v, at, scale * load(v, at))


@helper
def chain_energy(bath: Bath) -> float:
    """What the chain has taken from the particles: the two together are conserved."""
    energy = bath.variables[CHAIN_LENGTH]
    for link in range(CHAIN_LENGTH):
        energy += _share(bath, link) * bath.variables[link] ** 2 / 2
    return bath.kT * energy


@inlined
def _power_sums(particles: Particles, axis: int) -> Any:
    """The sums of p to the powers 1 to 4, while the velocities hold the scaled momenta p."""
    first = second = third = fourth = splat(0.0)
    for cluster in range(particles.used[0]):
        p = load(particles.phase[1], CLUSTER * cluster + WIDTH * axis)
        first, second, third, fourth = first + p, second + p * p, third + p * p * p, fourth + p * p * p * p
    return total(first), total(second), total(third), total(fourth)


@inlined
def _push_frictions(frictions: np.ndarray, at: int, sums: Any, count: int, rates: Any) -> None:
    """Ju and Bulgac (1993), 6-8: each friction follows the sum of p G(p) - G'(p) of its coupling G."""
    frictions[at] += rates[0] * (sums[1] - count)
    frictions[at + 1] += rates[1] * (sums[2] - 3 * sums[0])
    frictions[at + 2] += rates[2] * (sums[3] - 3 * sums[1])


@helper
def bulgac_kusnezov(particles: Particles, bath: Bath, time: float) -> None:
    """Ju and Bulgac (1993), 4-8, with a0 = 1/2, in the scaled momenta p = v sqrt(m / kT).

    Along each axis dp/dt = -c1 xi^3 p - c2 zeta (p^2 - 1) - c3 epsilon p^3. The couplings go as n^-1/2, as in
    their 9, and make each friction swing at 1 / damping_time. The last variable integrates the divergence.
    """
    v, frictions, count = particles.phase[1], bath.variables, bath.degrees_of_freedom // 3
    h = time / (2 * bath.damping_time * math.sqrt(count))
    rates = h / math.sqrt(2), h / math.sqrt(6), h / math.sqrt(42)  # over the spread of each p G - G'
    for cluster in range(particles.used[0]):
        scale = sqrt(load(particles.mass, WIDTH * cluster) * (1 / bath.kT))
        for at in range(CLUSTER * cluster, CLUSTER * (cluster + 1), WIDTH):
            store(v, at, scale * load(v, at))
    for axis in range(3):
        before = _power_sums(particles, axis)
        _push_frictions(frictions, 3 * axis, before, count, rates)
        a, b, c = (
            rates[0] * frictions[3 * axis] ** 3,
            rates[1] * frictions[3 * axis + 1],
            rates[2] * frictions[3 * axis + 2],
        )
        shrink = (2 - a) / (2 + a)  # like the Moebius map below: second order, and exactly reversible
        for cluster in range(particles.used[0]):
            at, present = CLUSTER * cluster + WIDTH * axis, minimum(load(particles.mass, WIDTH * cluster) * 1e300, 1.0)
            p = shrink * load(v, at)
            p = (p + b) / (1.0 + b * p)
            p = p / sqrt(1.0 + 4 * c * p * p)
            store(v, at, present * shrink * (p + b) / (1.0 + b * p))
        after = _power_sums(particles, axis)
        frictions[9] += 2 * a * count + 2 * b * (before[0] + after[0]) + 3 * c * (before[1] + after[1])
        _push_frictions(frictions, 3 * axis, after, count, rates)
    for cluster in range(particles.used[0]):
        scale = sqrt(load(particles.inverse_mass, WIDTH * cluster) * bath.kT)
        for at in range(CLUSTER * cluster, CLUSTER * (cluster + 1), WIDTH):
            store(v, at, scale * load(v, at))


@helper
def friction_energy(bath: Bath) -> float:
    """What completes Bulgac and Kusnezov's conserved pseudo-energy."""
    frictions, energy = bath.variables, bath.variables[9]
    for at in range(0, 9, 3):
        energy += frictions[at] ** 4 / 4 + frictions[at + 1] ** 2 / 2 + frictions[at + 2] ** 2 / 2
    return bath.kT * energy

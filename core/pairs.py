"""The loops over pairs: one particle against a cluster of 8 at a time.

Each loop is compiled for the code of a program (see `interaction.py` for what its results mean), and takes
that program's coefficients and an array for its output.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import typeof, types

from .codegen import coefficients, evaluate
from .jit import inlined, pointer
from .lanes import WIDTH, load, splat, store, total
from .neighbours import CLUSTER, FAR, IMAGE_BITS, PairList, Particles, allocate

# Row k, added to the squared distances within a cluster, leaves slot k only its later partners.
_EARLIER = np.tril(np.full((WIDTH, WIDTH), FAR**2))
_ONE_HOT = np.eye(WIDTH)
_SIGNATURE = types.none(
    *map(typeof, allocate(np.ones(3), 1, np.ones(1), 2, 0.1, 0.1, 1)[:2]),
    types.float64[::1],
    types.float64[::1],
)


@inlined
def _separations(x: np.ndarray, pairs: PairList, k: int, xi: float, yi: float, zi: float) -> Any:
    """The cluster of entry k, and the vectors from its particles to the point (xi, yi, zi)."""
    entry = np.int64(pairs.entries[np.uint64(k)])
    other, image = entry >> IMAGE_BITS, 4 * (entry & (1 << IMAGE_BITS) - 1)
    at = CLUSTER * other
    dx = splat(xi) - pairs.images[image] - load(x, at)
    dy = splat(yi) - pairs.images[image + 1] - load(x, at + WIDTH)
    dz = splat(zi) - pairs.images[image + 2] - load(x, at + 2 * WIDTH)
    return other, dx, dy, dz


@inlined
def _accumulate(array: np.ndarray, at: int, value: Any) -> None:
    store(array, at, load(array, at) + value)


@cache
def force_loop(code: str, mixture: bool) -> Any:
    """Sets the forces, from the result -u'(r)/r."""

    def forces(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        x, species, first = particles.phase[0], particles.species, pairs.first
        zero = splat(0.0)
        for at in range(0, CLUSTER * particles.used[0], WIDTH):
            store(out, at, zero)
        c = coefficients(code, constants, species, 0, 0)
        for cluster in range(particles.used[0]):
            own_x = own_y = own_z = zero
            for lane in range(WIDTH):
                slot, at = WIDTH * cluster + lane, CLUSTER * cluster + lane
                xi, yi, zi = x[at], x[at + WIDTH], x[at + 2 * WIDTH]
                fx = fy = fz = zero
                excluded = load(_EARLIER, WIDTH * lane)
                for k in range(first[slot], first[slot + 1]):
                    other, dx, dy, dz = _separations(x, pairs, k, xi, yi, zi)
                    if mixture:
                        c = coefficients(code, constants, species, slot, WIDTH * other)
                    (pull,) = evaluate(code, constants, c, excluded + dx * dx + dy * dy + dz * dz)
                    excluded = zero
                    fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
                    j = CLUSTER * other
                    store(out, j, load(out, j) - pull * dx)
                    store(out, j + WIDTH, load(out, j + WIDTH) - pull * dy)
                    store(out, j + 2 * WIDTH, load(out, j + 2 * WIDTH) - pull * dz)
                # Kept in Lanes: a scalar store would stall the next particle's load of this cluster.
                here = load(_ONE_HOT, WIDTH * lane)
                own_x, own_y, own_z = (
                    own_x + here * total(fx),
                    own_y + here * total(fy),
                    own_z + here * total(fz),
                )
            _accumulate(out, CLUSTER * cluster, own_x)
            _accumulate(out, CLUSTER * cluster + WIDTH, own_y)
            _accumulate(out, CLUSTER * cluster + 2 * WIDTH, own_z)

    return pointer(forces, _SIGNATURE, code)


@cache
def energy_loop(code: str, mixture: bool) -> Any:
    """Sums the results u, w, x, the jump's share of x, and u(cutoff), into U, W, X and the cutoff energy."""

    def energies(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        x, species, first = particles.phase[0], particles.species, pairs.first
        energy = virial = hypervirial = offset = zero = splat(0.0)
        c = coefficients(code, constants, species, 0, 0)
        for slot in range(WIDTH * particles.used[0]):
            lane = slot % WIDTH
            at = 3 * slot - 2 * lane
            xi, yi, zi = x[at], x[at + WIDTH], x[at + 2 * WIDTH]
            excluded = load(_EARLIER, WIDTH * lane)
            for k in range(first[slot], first[slot + 1]):
                other, dx, dy, dz = _separations(x, pairs, k, xi, yi, zi)
                if mixture:
                    c = coefficients(code, constants, species, slot, WIDTH * other)
                u, w, smooth, jump, level = evaluate(code, constants, c, excluded + dx * dx + dy * dy + dz * dz)
                excluded = zero
                energy, virial, offset = energy + u, virial + w, offset + level
                hypervirial += smooth + jump
        out[0], out[1], out[2], out[3] = (
            total(energy + offset),
            total(virial),
            total(hypervirial),
            total(offset),
        )

    return pointer(energies, _SIGNATURE, code)


STRAIN_SUMS = 35


@cache
def strain_loop(code: str, mixture: bool) -> Any:
    """Sums, with q the six products xx yy zz yz xz xy of a separation: a q, (b + jump) q q, c q, d and e."""

    def strains(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        x, species, first = particles.phase[0], particles.species, pairs.first
        zero, sums = splat(0.0), np.zeros(WIDTH * STRAIN_SUMS)
        c = coefficients(code, constants, species, 0, 0)
        for slot in range(WIDTH * particles.used[0]):
            lane = slot % WIDTH
            at = 3 * slot - 2 * lane
            xi, yi, zi = x[at], x[at + WIDTH], x[at + 2 * WIDTH]
            excluded = load(_EARLIER, WIDTH * lane)
            for k in range(first[slot], first[slot + 1]):
                other, dx, dy, dz = _separations(x, pairs, k, xi, yi, zi)
                if mixture:
                    c = coefficients(code, constants, species, slot, WIDTH * other)
                terms = evaluate(code, constants, c, excluded + dx * dx + dy * dy + dz * dz)
                excluded = zero
                q, n = (dx * dx, dy * dy, dz * dz, dy * dz, dx * dz, dx * dy), 6
                for i in range(6):
                    _accumulate(sums, WIDTH * i, terms[0] * q[i])
                    _accumulate(sums, WIDTH * (27 + i), terms[3] * q[i])
                    for j in range(i, 6):
                        _accumulate(sums, WIDTH * n, (terms[1] + terms[2]) * q[i] * q[j])
                        n += 1
                _accumulate(sums, WIDTH * 33, terms[4])
                _accumulate(sums, WIDTH * 34, terms[5])
        for n in range(STRAIN_SUMS):
            out[n] = total(load(sums, WIDTH * n))

    return pointer(strains, _SIGNATURE, code)

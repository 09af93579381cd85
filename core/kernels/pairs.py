"""The loops over pairs: one particle against a whole cluster at a time.

Each loop is compiled for the code of a program (`interaction.py` says what its results are), and takes that
program's coefficients and an array for its output.
"""

import json
from functools import cache
from typing import Any

import numpy as np
from numba import typeof, types

from .codegen import coefficients, evaluate
from .jit import inlined, pointer
from .lanes import WIDEST, WIDTH, load, splat, store, total, totals
from .neighbours import CLUSTER, FAR, IMAGE_BITS, PairList, Particles, list_all_pairs, place

STRAIN_SUMS = 35
# Row k, added to the squared distances within a cluster, leaves slot k only its later partners.
_EARLIER = np.tril(np.full((WIDTH, WIDTH), FAR**2))
_ONE_HOT = np.eye(WIDTH)
_SIGNATURE = types.none(
    *map(typeof, list_all_pairs(np.zeros(2, int), np.ones(1), 2)[:2]), types.float64[::1], types.float64[::1]
)


@inlined
def _particle(particles: Particles, slot: int) -> Any:
    """Its position, and what to add to the squared distances of its first entry, its own cluster."""
    x, at = particles.phase[0], np.uint64(place(slot))
    position = x[at], x[at + np.uint64(WIDTH)], x[at + np.uint64(2 * WIDTH)]
    return position, load(_EARLIER, WIDTH * (slot & WIDTH - 1))


@inlined
def _separations(particles: Particles, pairs: PairList, k: int, point: Any) -> Any:
    """The cluster of entry k, and the vectors from its particles to the point."""
    entry = np.int64(pairs.entries[np.uint64(k)])
    other, image = entry >> IMAGE_BITS, 4 * (entry & (1 << IMAGE_BITS) - 1)
    dx = splat(point[0]) - pairs.images[image] - load(particles.phase, CLUSTER * other)
    dy = splat(point[1]) - pairs.images[image + 1] - load(particles.phase, CLUSTER * other + WIDTH)
    dz = splat(point[2]) - pairs.images[image + 2] - load(particles.phase, CLUSTER * other + 2 * WIDTH)
    return other, dx, dy, dz


@inlined
def _weights(particles: Particles, slot: int, other: int) -> Any:
    """Dead code unless the program uses them."""
    return load(particles.weight, WIDTH * other) + particles.weight[np.uint64(slot)]


@inlined
def _accumulate(array: np.ndarray, at: int, value: Any) -> None:
    store(array, at, load(array, at) + value)


@inlined
def _clear(array: np.ndarray, length: int) -> None:
    for at in range(0, length, WIDTH):
        store(array, at, splat(0.0))


@inlined
def _is_idle(pairs: PairList, cluster: int) -> bool:
    """Another thread's list has it."""
    return pairs.first[np.uint64(WIDTH * cluster)] == pairs.first[np.uint64(WIDTH * (cluster + 1))]


@inlined
def _react(out: np.ndarray, other: int, pull: Any, dx: Any, dy: Any, dz: Any) -> None:
    """Newton's third law, on a whole cluster."""
    j = CLUSTER * other
    store(out, j, load(out, j) - pull * dx)
    store(out, j + WIDTH, load(out, j + WIDTH) - pull * dy)
    store(out, j + 2 * WIDTH, load(out, j + 2 * WIDTH) - pull * dz)


@inlined
def _set_aside(pairs: PairList, lane: int, fx: Any, fy: Any, fz: Any) -> None:
    store(pairs.partial, WIDTH * lane, fx)
    store(pairs.partial, WIDTH * (WIDTH + lane), fy)
    store(pairs.partial, WIDTH * (2 * WIDTH + lane), fz)


@inlined
def _add_up(pairs: PairList, out: np.ndarray, cluster: int) -> None:
    """What was set aside for all its slots."""
    for axis in range(3):
        _accumulate(out, CLUSTER * cluster + WIDTH * axis, totals(pairs.partial, WIDTH * WIDTH * axis))


def _staged_force_loop(code: str) -> Any:
    def staged_forces(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """The same sums in shorter chains, which a narrow core can overlap: distances first, potential one ahead."""
        _clear(out, CLUSTER * particles.used[0])
        zero, c, staged = splat(0.0), coefficients(code, constants, particles.species, 0, 0), pairs.staged
        for cluster in range(particles.used[0]):
            if _is_idle(pairs, cluster):
                continue
            at = 0
            for slot in range(WIDTH * cluster, WIDTH * (cluster + 1)):
                point, excluded = _particle(particles, slot)
                for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                    _, dx, dy, dz = _separations(particles, pairs, k, point)
                    store(staged, at, excluded + dx * dx + dy * dy + dz * dz)
                    store(staged, at + WIDTH, dx)
                    store(staged, at + 2 * WIDTH, dy)
                    store(staged, at + 3 * WIDTH, dz)
                    at, excluded = at + 4 * WIDTH, zero
            at, (ahead,) = 0, evaluate(code, constants, c, load(staged, 0), zero)
            for lane in range(WIDTH):
                slot = WIDTH * cluster + lane
                fx = fy = fz = zero
                for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                    pull, (ahead,) = ahead, evaluate(code, constants, c, load(staged, at + 4 * WIDTH), zero)
                    dx, dy, dz = load(staged, at + WIDTH), load(staged, at + 2 * WIDTH), load(staged, at + 3 * WIDTH)
                    fx, fy, fz, at = fx + pull * dx, fy + pull * dy, fz + pull * dz, at + 4 * WIDTH
                    _react(out, np.int64(pairs.entries[np.uint64(k)]) >> IMAGE_BITS, pull, dx, dy, dz)
                _set_aside(pairs, lane, fx, fy, fz)
            _add_up(pairs, out, cluster)

    return staged_forces


def _force_loop(code: str, mixture: bool) -> Any:
    embedded = '"weight"' in code
    if WIDTH < WIDEST and not (embedded or mixture):
        return _staged_force_loop(code)

    def forces(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """Sets the forces, from the result -u'(r)/r; with embedding, from the slopes that the densities left."""
        _clear(out, CLUSTER * particles.used[0])
        zero, c = splat(0.0), coefficients(code, constants, particles.species, 0, 0)
        for cluster in range(particles.used[0]):
            if _is_idle(pairs, cluster):
                continue
            for lane in range(WIDTH):
                slot = WIDTH * cluster + lane
                point, excluded = _particle(particles, slot)
                fx = fy = fz = zero
                for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                    other, dx, dy, dz = _separations(particles, pairs, k, point)
                    if embedded:
                        pull = load(pairs.slopes, WIDTH * (2 * k + 1)) * _weights(particles, slot, other)
                        pull += load(pairs.slopes, WIDTH * 2 * k)
                    else:
                        if mixture:
                            c = coefficients(code, constants, particles.species, slot, WIDTH * other)
                        (pull,) = evaluate(code, constants, c, excluded + dx * dx + dy * dy + dz * dz, zero)
                    fx, fy, fz, excluded = fx + pull * dx, fy + pull * dy, fz + pull * dz, zero
                    _react(out, other, pull, dx, dy, dz)
                _set_aside(pairs, lane, fx, fy, fz)
            _add_up(pairs, out, cluster)

    return forces


def _energy_loop(code: str, mixture: bool) -> Any:
    def energies(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """Sums the results u, w, x and u(cutoff) into U, W, X and the cutoff energy."""
        energy = virial = hypervirial = offset = zero = splat(0.0)
        c = coefficients(code, constants, particles.species, 0, 0)
        for slot in range(WIDTH * particles.used[0]):
            point, excluded = _particle(particles, slot)
            for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                other, dx, dy, dz = _separations(particles, pairs, k, point)
                if mixture:
                    c = coefficients(code, constants, particles.species, slot, WIDTH * other)
                s, excluded = excluded + dx * dx + dy * dy + dz * dz, zero
                u, w, x, level = evaluate(code, constants, c, s, _weights(particles, slot, other))
                energy, virial, hypervirial, offset = energy + u, virial + w, hypervirial + x, offset + level
        out[0], out[1], out[2], out[3] = total(energy + offset), total(virial), total(hypervirial), total(offset)

    return energies


def _strain_loop(code: str, mixture: bool) -> Any:
    def strains(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """With q the products xx yy zz yz xz xy of a separation, sums a q, b q q, c q, d and e, lane by lane."""
        _clear(out, WIDTH * STRAIN_SUMS)
        zero, c = splat(0.0), coefficients(code, constants, particles.species, 0, 0)
        for slot in range(WIDTH * particles.used[0]):
            point, excluded = _particle(particles, slot)
            for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                other, dx, dy, dz = _separations(particles, pairs, k, point)
                if mixture:
                    c = coefficients(code, constants, particles.species, slot, WIDTH * other)
                s, excluded = excluded + dx * dx + dy * dy + dz * dz, zero
                terms = evaluate(code, constants, c, s, _weights(particles, slot, other))
                q, n = (dx * dx, dy * dy, dz * dz, dy * dz, dx * dz, dx * dy), 6
                for i in range(6):
                    _accumulate(out, WIDTH * i, terms[0] * q[i])
                    _accumulate(out, WIDTH * (27 + i), terms[2] * q[i])
                    for j in range(i, 6):
                        _accumulate(out, WIDTH * n, terms[1] * q[i] * q[j])
                        n += 1
                _accumulate(out, WIDTH * 33, terms[3])
                _accumulate(out, WIDTH * 34, terms[4])

    return strains


def _density_loop(code: str, mixture: bool) -> Any:
    def densities(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """Sums the first result for each slot, and keeps the others, -u'/r and -density'/r, for the forces."""
        _clear(out, WIDTH * particles.used[0])
        zero, c = splat(0.0), coefficients(code, constants, particles.species, 0, 0)
        for cluster in range(particles.used[0]):
            if _is_idle(pairs, cluster):
                continue
            # The squared distances first: alone, the long chain of the exponential overlaps better with the next.
            for slot in range(WIDTH * cluster, WIDTH * (cluster + 1)):
                point, excluded = _particle(particles, slot)
                for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                    _, dx, dy, dz = _separations(particles, pairs, k, point)
                    store(pairs.slopes, WIDTH * 2 * k, excluded + dx * dx + dy * dy + dz * dz)
                    excluded = zero
            for slot in range(WIDTH * cluster, WIDTH * (cluster + 1)):
                gathered = zero
                for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                    other = np.int64(pairs.entries[np.uint64(k)]) >> IMAGE_BITS
                    if mixture:
                        c = coefficients(code, constants, particles.species, slot, WIDTH * other)
                    density, push, draw = evaluate(code, constants, c, load(pairs.slopes, WIDTH * 2 * k), zero)
                    store(pairs.slopes, WIDTH * 2 * k, push)
                    store(pairs.slopes, WIDTH * (2 * k + 1), draw)
                    gathered += density
                    _accumulate(out, WIDTH * other, density)
                store(pairs.partial, WIDTH * (slot & WIDTH - 1), gathered)
            _accumulate(out, WIDTH * cluster, totals(pairs.partial, 0))

    return densities


def _density_strain_loop(code: str, mixture: bool) -> Any:
    def density_strains(particles: Particles, pairs: PairList, constants: np.ndarray, out: np.ndarray) -> None:
        """Sums the result times the six products of a separation for each slot, as (cluster, 6, lane)."""
        _clear(out, 6 * WIDTH * particles.used[0])
        zero, c = splat(0.0), coefficients(code, constants, particles.species, 0, 0)
        for slot in range(WIDTH * particles.used[0]):
            point, excluded = _particle(particles, slot)
            xx = yy = zz = yz = xz = xy = zero
            for k in range(pairs.first[np.uint64(slot)], pairs.first[np.uint64(slot + 1)]):
                other, dx, dy, dz = _separations(particles, pairs, k, point)
                if mixture:
                    c = coefficients(code, constants, particles.species, slot, WIDTH * other)
                s, excluded = excluded + dx * dx + dy * dy + dz * dz, zero
                (a,) = evaluate(code, constants, c, s, zero)
                q = a * dx * dx, a * dy * dy, a * dz * dz, a * dy * dz, a * dx * dz, a * dx * dy
                xx, yy, zz, yz, xz, xy = xx + q[0], yy + q[1], zz + q[2], yz + q[3], xz + q[4], xy + q[5]
                for i in range(6):
                    _accumulate(out, WIDTH * (6 * other + i), q[i])
            here = load(_ONE_HOT, WIDTH * (slot & WIDTH - 1))
            for i, gathered in enumerate((xx, yy, zz, yz, xz, xy)):
                _accumulate(out, 6 * (slot & -WIDTH) + WIDTH * i, here * total(gathered))

    return density_strains


LOOPS = (_force_loop, _energy_loop, _strain_loop, _density_loop, _density_strain_loop)
FORCES, ENERGIES, STRAINS, DENSITIES, DENSITY_STRAINS = range(len(LOOPS))


@cache
def compiled(loop: int, code: str) -> Any:
    """One of LOOPS, for a program's code."""
    return pointer(LOOPS[loop](code, json.loads(code)["shape"][0] > 1), _SIGNATURE, code)

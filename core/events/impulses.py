"""What an event does. Each impulse lies along the gradient of its boundary, so it keeps what that symmetry allows."""

import math
from typing import Any

import numpy as np

from ..kernels.jit import helper, inlined
from ..kernels.lanes import store
from ..kernels.noise import normals, uniforms
from .lists import PARTNER_SHIFT, SHELL_MASK, Lists, mirrored, place_of, separation
from .shells import Shells
from .vectors import WIDTH
from .world import BATH, COLLISIONS, CONTAINER, IMPULSES, NOW, Bath, World, along, dot, minus, triple


@helper
def _kick(flights: np.ndarray, i: int, direction: Any, size: float, now: float) -> None:
    """Change the velocity, and x(0) so that the particle stays where it is."""
    for axis in range(3):
        flights[i, 3 + axis] += size * direction[axis]
        flights[i, axis] -= size * direction[axis] * now


@helper
def _is_bridge(entries: np.ndarray, bonded: np.ndarray, search: np.ndarray, i: int, j: int) -> bool:
    """Whether no other chain of bonds joins i to j. `search` (2, particles) is a queue and marks, which are left 0."""
    queue, marks, reached, visited = search[0], search[1], 1, 0
    queue[0], marks[i] = i, 1
    while visited < reached and not marks[j]:
        for entry in entries[queue[visited]]:
            k = entry >> PARTNER_SHIFT
            if bonded[entry & SHELL_MASK] and not marks[k] and (visited or k != j):
                queue[reached], marks[k] = k, 1
                reached += 1
        visited += 1
    alone = not marks[j]
    for k in queue[:reached]:
        marks[k] = 0
    return alone


@inlined
def meet(world: World, shells: Shells, lists: Lists, search: np.ndarray, i: int, event: int) -> None:
    """A pair at a boundary of its shell crosses it if its radial energy suffices, and otherwise bounces."""
    entry, step, now = event >> 1, 2 * (event & 1) - 1, world.clock[NOW]
    j, shell = entry >> PARTNER_SHIFT, entry & SHELL_MASK
    r, v = separation(world.flights, lists.images, i, entry, now)
    b, square = dot(r, v), dot(r, r)
    # r^2 / reduced mass. A sum of the inverse masses would always round the same way, and the energy would drift.
    softness, after = square * world.inverse_mass[i] + square * world.inverse_mass[j], -b
    if step > 0 or shell != shells.ends[world.species[i], world.species[j], 0]:
        old, new = shells.level[shell], shells.level[shell + step]
        left = b * b - 2 * softness * (shells.energies[new] - shells.energies[old])
        breaking = shells.bonded[shell] and not shells.bonded[shell + step]
        if left > 0 and not (breaking and _is_bridge(lists.entries, shells.bonded, search, i, j)):
            after = step * math.sqrt(left)
            lists.entries[i, place_of(lists.entries, i, entry)] += step
            lists.entries[j, place_of(lists.entries, j, mirrored(entry, i))] += step
            world.tallies[old] -= 1
            world.tallies[new] += 1
    impulse = (after - b) / softness
    _kick(world.flights, i, r, -impulse * world.inverse_mass[i], now)
    _kick(world.flights, j, r, impulse * world.inverse_mass[j], now)
    world.clock[IMPULSES] += impulse * square
    world.counters[COLLISIONS] += 1


@helper
def hit_face(flights: np.ndarray, i: int, axis: int, now: float) -> None:
    flights[i, axis] += 2 * flights[i, 3 + axis] * now
    flights[i, 3 + axis] *= -1


@helper
def hit_round_wall(world: World, i: int) -> None:
    """A container belongs to the whole cluster, which takes the recoil."""
    now, motion, mass = world.clock[NOW], triple(world.centre, 0, 3), 0.0
    v = minus(triple(world.flights, i, 3), motion)
    r = along(minus(triple(world.flights, i, 0), triple(world.centre, 0, 0)), v, now)
    others = len(world.species) if world.boundary == CONTAINER else 0
    for j in range(others):
        mass += 1 / world.inverse_mass[j]
    square, recoil = dot(r, r), 1 / mass if others else 0.0
    impulse = -2 * dot(r, v) / (square * world.inverse_mass[i] - square * recoil)
    _kick(world.flights, i, r, impulse * world.inverse_mass[i], now)
    for j in range(others):
        _kick(world.flights, j, r, -impulse * recoil, now)


@helper
def wait_for_bath(clock: np.ndarray, bath: Bath) -> None:
    """The collisions of all particles with the bath are one Poisson process."""
    store(bath.draws, 0, uniforms(bath.random))
    clock[BATH] = clock[NOW] - bath.interval * math.log(bath.draws[0])


@helper
def hit_bath(flights: np.ndarray, inverse_mass: np.ndarray, clock: np.ndarray, bath: Bath) -> int:
    """Andersen's collision: a particle chosen at random, which is returned, gets a velocity from Maxwell's law."""
    wait_for_bath(clock, bath)
    store(bath.draws, WIDTH, normals(bath.random)[0])
    i = min(int(bath.draws[1] * len(flights)), len(flights) - 1)
    for axis in range(3):
        new = math.sqrt(bath.kT * inverse_mass[i]) * bath.draws[WIDTH + axis]
        flights[i, axis] += (flights[i, 3 + axis] - new) * clock[NOW]
        flights[i, 3 + axis] = new
    return i

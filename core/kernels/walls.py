"""Free flight between hard constraints: the walls of a box or sphere, a container, and connectivity.

Each is kept by an elastic impulse along its gradient, so each conserves what its symmetry allows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .jit import helper, inlined, light
from .lanes import WIDTH, largest, load, maximum, minimum, splat, store, total
from .neighbours import BLOWN, CLUSTER, OK, Particles, place, vector

OPEN, BOX, SPHERE, CONTAINER, CONNECTED = range(5)
MOST_BOUNCES = 10_000  # in one flight


class Walls(NamedTuple):
    kind: int
    size: float  # a radius, or the longest bond
    centre: np.ndarray  # of a box or sphere; a box reaches from the origin to twice this
    queue: np.ndarray  # (particles), work space
    speed_limit: float  # beyond which a step is no longer dynamics
    ledger: np.ndarray  # the energy to be kept (NaN until known), the size of K so far, and bounces not yet made good


@light
def drift(particles: Particles, time: float) -> None:
    x, v = particles.phase[0], particles.phase[1]
    for at in range(0, CLUSTER * particles.used[0], WIDTH):
        store(x, at, load(x, at) + time * load(v, at))


@inlined
def _of(array: np.ndarray, slot: int) -> Any:
    return array[place(slot)], array[place(slot) + WIDTH], array[place(slot) + 2 * WIDTH]


@inlined
def _minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def _mass_mean(particles: Particles, array: np.ndarray) -> Any:
    """The mean of a vector by mass, and the whole mass."""
    x = y = z = whole = splat(0.0)
    for cluster in range(particles.used[0]):
        mass, values = load(particles.mass, WIDTH * cluster), vector(array, cluster)
        x, y, z, whole = x + mass * values[0], y + mass * values[1], z + mass * values[2], whole + mass
    inverse = 1 / total(whole)
    return (total(x) * inverse, total(y) * inverse, total(z) * inverse), total(whole)


@inlined
def _exit_time(r: Any, v: Any, radius: float) -> float:
    """When r + v t leaves a ball; at once if it is outside and receding."""
    b, speed = _dot(r, v), _dot(v, v)
    return max(0.0, (math.sqrt(max(0.0, b * b + speed * (radius**2 - _dot(r, r)))) - b) / speed) if speed else np.inf


@helper
def _bonded(particles: Particles, walls: Walls, i: int, j: int, forward: float) -> bool:
    """At the very limit, a bond holds while it shortens."""
    r = _minus(_of(particles.phase[0], i), _of(particles.phase[0], j))
    excess = _dot(r, r) / walls.size**2 - 1
    if abs(excess) > 1e-10:
        return excess < 0
    return forward * _dot(r, _minus(_of(particles.phase[1], i), _of(particles.phase[1], j))) < 0


@helper
def _connected_count(particles: Particles, walls: Walls, forward: float) -> int:
    """How many particles hang together with the first. The queue starts with them."""
    queue, reached, visited = walls.queue, 1, 0
    for k in range(len(queue)):
        queue[k] = k
    while visited < reached < len(queue):
        for k in range(reached, len(queue)):
            if _bonded(particles, walls, queue[visited], queue[k], forward):
                queue[k], queue[reached] = queue[reached], queue[k]
                reached += 1
        visited += 1
    return reached


@helper
def _inside(particles: Particles, walls: Walls, forward: float) -> bool:
    if walls.kind == CONNECTED:
        return _connected_count(particles, walls, forward) == len(walls.queue)
    half, excess = (walls.centre[0], walls.centre[1], walls.centre[2]), splat(0.0)
    centre = _mass_mean(particles, particles.phase[0])[0] if walls.kind == CONTAINER else half
    for cluster in range(particles.used[0]):
        x, y, z = _minus(vector(particles.phase[0], cluster), centre)
        if walls.kind == BOX:
            beyond = maximum(maximum(x * x - half[0] ** 2, y * y - half[1] ** 2), z * z - half[2] ** 2)
        else:
            beyond = x * x + y * y + z * z - walls.size**2
        excess = maximum(excess, minimum(beyond, load(particles.mass, WIDTH * cluster)))  # not the spare slots
    return largest(excess) <= 0


@inlined
def _push(particles: Particles, slot: int, normal: Any, change: float) -> None:
    for axis in range(3):
        particles.phase[1, place(slot) + WIDTH * axis] += change * normal[axis]


@inlined
def _reflection(speed: float, acceleration: float, lag: float) -> float:
    """The change of the speed along a normal.

    The velocities are those of `lag` earlier. Reflecting the true speed instead keeps the energy to second
    order in the time step, and is done wherever it still turns the particle back.
    """
    true = speed + acceleration * lag
    return -2 * true if 2 * true / speed > 1 else -2 * speed


@helper
def _next_wall(particles: Particles, walls: Walls, forward: float) -> Any:
    """The time until a particle meets the wall, its slot, and the normal there."""
    centre, motion = (walls.centre[0], walls.centre[1], walls.centre[2]), (0.0, 0.0, 0.0)
    if walls.kind == CONTAINER:
        centre, motion = _mass_mean(particles, particles.phase[0])[0], _mass_mean(particles, particles.phase[1])[0]
    soonest, who, normal = np.inf, 0, (0.0, 0.0, 0.0)
    for slot in range(WIDTH * particles.used[0]):
        if particles.ids[slot] < 0:
            continue
        r, v = _minus(_of(particles.phase[0], slot), centre), _minus(_of(particles.phase[1], slot), motion)
        v = forward * v[0], forward * v[1], forward * v[2]
        if walls.kind == BOX:
            for axis in range(3):
                time = max(0.0, (math.copysign(centre[axis], v[axis]) - r[axis]) / v[axis]) if v[axis] else np.inf
                if time < soonest:
                    soonest, who, normal = time, slot, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2))
        else:
            time = _exit_time(r, v, walls.size)
            if time < soonest:
                soonest, who, normal = time, slot, (r[0] + time * v[0], r[1] + time * v[1], r[2] + time * v[2])
    return soonest, who, normal


@helper
def _bounce(particles: Particles, walls: Walls, slot: int, normal: Any, lag: float) -> None:
    inverse, recoil, v = particles.inverse_mass[slot], 0.0, _of(particles.phase[1], slot)
    if walls.kind == CONTAINER:  # the wall is the whole cluster's, which takes the recoil
        motion, mass = _mass_mean(particles, particles.phase[1])
        v, recoil = _minus(v, motion), 1 / mass
    change = _reflection(_dot(v, normal), inverse * _dot(_of(particles.forces, slot), normal), lag)
    impulse = change / (_dot(normal, normal) * (inverse - recoil))
    _push(particles, slot, normal, impulse * inverse)
    for other in range(WIDTH * particles.used[0] if recoil else 0):
        _push(particles, other, normal, -impulse * recoil * (particles.ids[other] >= 0))


@helper
def _next_break(particles: Particles, walls: Walls, forward: float) -> float:
    x, v, soonest = particles.phase[0], particles.phase[1], np.inf
    for i in range(len(walls.queue)):
        for j in range(i):
            if _bonded(particles, walls, i, j, forward):
                apart = _minus(_of(v, i), _of(v, j)) if forward > 0 else _minus(_of(v, j), _of(v, i))
                soonest = min(soonest, _exit_time(_minus(_of(x, i), _of(x, j)), apart, walls.size))
    return soonest


@helper
def _mend_bond(particles: Particles, walls: Walls, reached: int, lag: float) -> None:
    """Turn back the closest pair between the two parts into which the cluster is about to fall."""
    x, v, inverse = particles.phase[0], particles.phase[1], particles.inverse_mass
    shortest, i, j = np.inf, 0, 0
    for a in walls.queue[:reached]:
        for b in walls.queue[reached:]:
            r = _minus(_of(x, a), _of(x, b))
            if _dot(r, r) < shortest:
                shortest, i, j = _dot(r, r), a, b
    r = _minus(_of(x, i), _of(x, j))
    acceleration = inverse[i] * _dot(_of(particles.forces, i), r) - inverse[j] * _dot(_of(particles.forces, j), r)
    impulse = _reflection(_dot(_minus(_of(v, i), _of(v, j)), r), acceleration, lag) / (
        shortest * (inverse[i] + inverse[j])
    )
    _push(particles, i, r, impulse * inverse[i])
    _push(particles, j, r, -impulse * inverse[j])


@helper
def confine(particles: Particles, walls: Walls, time: float, lag: float) -> int:
    """After a drift: if it broke a constraint, fly it again with impulses. `lag` is that at its start."""
    forward = math.copysign(1.0, time)
    if _inside(particles, walls, forward):
        return OK
    drift(particles, -time)
    walls.ledger[2] += 1
    left, slot, normal = abs(time), 0, (0.0, 0.0, 0.0)
    for _ in range(MOST_BOUNCES + len(walls.queue)):
        if walls.kind == CONNECTED:
            reached = _connected_count(particles, walls, forward)
            if reached < len(walls.queue):
                _mend_bond(particles, walls, reached, lag)
                continue
            flight = _next_break(particles, walls, forward)
        else:
            flight, slot, normal = _next_wall(particles, walls, forward)
        drift(particles, forward * min(flight, left))
        if flight >= left:
            return OK
        left, lag = left - flight, lag + forward * flight
        if walls.kind != CONNECTED:
            _bounce(particles, walls, slot, normal, lag)
    return BLOWN

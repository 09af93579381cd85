"""A particle's next event: with a partner, with a wall, or at the end of its leash.

A pair's shell is remembered, not judged from its distance, and an event is never earlier than now; so a pair
that rounding has left just beyond a boundary meets it at once if it is heading further, and otherwise not.
"""

import math
from typing import Any

import numpy as np

from ..kernels.jit import helper, inlined
from ..kernels.lanes import largest, maximum, minimum, sqrt
from .lists import IMAGE_MASK, IMAGE_SHIFT, PARTNER_MASK, PARTNER_SHIFT, SHELL_MASK, Lists
from .queue import BROKEN, FACE, RELIST, ROUND_WALL, Queue, schedule
from .shells import Shells
from .vectors import WIDTH, load_integers, splat, summed_rows, where_below
from .world import BOX, CONTAINER, NOISE, NOW, SPHERE, World, along, dot, minus, triple

# Boundaries are met at no flatter angle than the root of GRAZE, so every event turns its particles by more than
# rounding. A flatter path misses a core, or overshoots a hollow boundary, by at most GRAZE / 2 of its radius.
GRAZE = 1e-10
CRAWL = 1e-28  # the square of the least relative speed, over a particle's own, that an impulse could reverse
TOLERANCE = 1e-9  # of a squared radius: farther beyond a boundary is a fault
_FIELDS = (PARTNER_SHIFT, PARTNER_MASK), (IMAGE_SHIFT, IMAGE_MASK), (0, SHELL_MASK)


@helper
def _leaving(r: Any, v: Any, radius: float, noise: float) -> float:
    """When r + v t leaves a ball; -1 if it has long left."""
    b, speed, gap = dot(r, v), dot(v, v), radius**2 - dot(r, r)
    if gap < -radius * (TOLERANCE * radius + noise):
        return -1.0
    root = math.sqrt(max(b * b + speed * gap, GRAZE * speed * radius**2))
    return max(0.0, (root - b) / speed) if speed > 0 else np.inf


@inlined
def _alone(world: World, lists: Lists, i: int) -> Any:
    """The time until the first event that needs no partner, and that event."""
    now, noise, v = world.clock[NOW], world.clock[NOISE], triple(world.flights, i, 3)
    x = along(triple(world.flights, i, 0), v, now)
    soonest, event = _leaving(minus(x, triple(lists.anchors, i, 0)), v, lists.leash, noise), RELIST
    if world.boundary == BOX:
        for axis in range(3):
            side = world.box[axis]
            time = max(0.0, ((v[axis] > 0) * side - x[axis]) / v[axis]) if v[axis] else np.inf
            time = -1.0 if abs(x[axis] - side / 2) > side / 2 * (1 + TOLERANCE) + noise else time
            soonest, event = (time, FACE + axis) if time < soonest else (soonest, event)
    elif world.boundary == SPHERE or world.boundary == CONTAINER:
        motion = triple(world.centre, 0, 3)
        time = _leaving(minus(x, along(triple(world.centre, 0, 0), motion, now)), minus(v, motion), world.radius, noise)
        soonest, event = (time, ROUND_WALL) if time < soonest else (soonest, event)
    return soonest, event


@inlined
def _with_partners(world: World, shells: Shells, lists: Lists, i: int) -> Any:
    """The same for the pairs of a particle's list, eight at a time. Of simultaneous events, the lowest."""
    start, own = triple(world.flights, i, 0), triple(world.flights, i, 3)
    soonest, events, excess = splat(np.inf), splat(np.inf), splat(0.0)
    first, crawl = i * lists.entries.shape[1], CRAWL * dot(own, own)
    for at in range(first, first + lists.counts[i], WIDTH):
        tables = world.flights, lists.images, shells.bounds
        x, y, z, vx, vy, vz, inner, outer = summed_rows(lists.entries, at, tables, _FIELDS)
        v = minus((vx, vy, vz), own)
        r = along(minus((x, y, z), start), v, world.clock[NOW])
        b, speed, square = dot(r, v), dot(v, v), dot(r, r)
        excess = maximum(excess, maximum(inner * (1 - TOLERANCE) - square, square - outer * (1 + TOLERANCE)))
        # At a boundary of radius R, r.v is the root of b^2 + v^2 (R^2 - r^2).
        least, inwards = GRAZE * speed + crawl, b * b + speed * (inner - square)
        margin = where_below(b, 0.0, minimum(inwards, b * b), 0.0) - least * maximum(inner, 0.0)
        root = sqrt(where_below(0.0, margin, inwards, maximum(b * b + speed * (outer - square), least * outer)))
        time = maximum(minimum((where_below(0.0, margin, 0.0 - root, root) - b) / speed, np.inf), 0.0)
        event = 2.0 * load_integers(lists.entries, at) + where_below(0.0, margin, 0.0, 1.0)
        events = where_below(time, soonest, event, where_below(soonest, time, events, minimum(event, events)))
        soonest = minimum(time, soonest)
    earliest = -largest(0.0 - soonest)
    lowest = -largest(0.0 - where_below(earliest, soonest, np.inf, events))
    return (-1.0 if largest(excess) > world.range * world.clock[NOISE] else earliest), lowest


@inlined
def predict(world: World, shells: Shells, lists: Lists, queue: Queue, i: int) -> None:
    """Every prediction also checks the particle's pairs and walls. A fault goes to the head of the queue."""
    time, event = _alone(world, lists, i)
    meeting, pair = _with_partners(world, shells, lists, i)
    if meeting < time:
        time, event = meeting, np.int64(pair)
        queue.stamps[i] = world.stamps[event >> PARTNER_SHIFT + 1]
    queue.events[i] = BROKEN if time < 0 else event
    schedule(queue.times, i, -1.0 if time < 0 else world.clock[NOW] + time)


@helper
def predict_all(world: World, shells: Shells, lists: Lists, queue: Queue) -> None:
    if world.boundary == CONTAINER:
        for column in range(6):
            moment = mass = 0.0
            for i in range(len(world.species)):
                own = 1 / world.inverse_mass[i]
                moment, mass = moment + own * world.flights[i, column], mass + own
            world.centre[0, column] = moment / mass
    for i in range(len(world.species)):
        predict(world, shells, lists, queue, i)

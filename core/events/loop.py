"""From event to event, with samples at even times between them."""

import math
from typing import NamedTuple

import numpy as np

from ..kernels.jit import helper, kernel
from ..motion import MOMENTS, moments
from ..trajectory import COLUMNS, KINETIC, POTENTIAL, VIRIAL
from .impulses import hit_bath, hit_face, hit_round_wall, meet, wait_for_bath
from .lists import PARTNER_SHIFT, Cells, Lists, relist
from .prediction import predict, predict_all
from .queue import BROKEN, FACE, RECHECK, RELIST, ROUND_WALL, Queue, first
from .shells import Shells
from .world import (  # fmt: skip
    BATH,
    CONTAINER,
    CULPRIT,
    FAULT,
    IMPULSES,
    NO_ROOM,
    NOISE,
    NOW,
    OK,
    PERIOD,
    PERIODIC,
    ROW,
    STALLED,
    STEP,
    TICKS,
    Bath,
    World,
    along,
    dot,
    minus,
    triple,
)

TRAVEL = 64.0  # spacings that the fastest particle may fly before the clock is set back
LONGEST_PERIOD = 4096.0  # ticks
LEAST_PROGRESS = 1e-7  # of a period, in 1e5 events and 100 more for each particle


class View(NamedTuple):
    """What a sample needs. The kernels work in a frame that moves with a fixed momentum."""

    frame: tuple[float, float, float]  # its velocity
    masses: np.ndarray
    pivot: np.ndarray
    phase: np.ndarray  # (2, particles, 3), work space
    tracks_motion: bool


@kernel
def restart(
    world: World, shells: Shells, lists: Lists, queue: Queue, bath: Bath, view: View, new_velocities: bool
) -> None:
    """Set the clock back to zero, take the velocities of `view.phase` if they are new, and predict everything."""
    clock, flights, fastest, extent = world.clock, world.flights, 0.0, 0.0
    for i in range(len(flights)):
        for axis in range(3):
            flights[i, axis] += flights[i, 3 + axis] * clock[NOW]
            extent = max(extent, abs(flights[i, axis]))
            if new_velocities:
                flights[i, 3 + axis] = view.phase[1, i, axis] - view.frame[axis]
        v = triple(flights, i, 3)
        fastest = max(fastest, dot(v, v), 3 * bath.kT * world.inverse_mass[i])
    clock[TICKS] = 0.0 if new_velocities else clock[TICKS] - clock[PERIOD]
    clock[BATH], clock[NOW] = clock[BATH] - clock[NOW], 0.0
    if math.isnan(clock[BATH]):
        wait_for_bath(clock, bath)
    clock[PERIOD], clock[NOISE] = LONGEST_PERIOD, 1e-13 * (extent + TRAVEL * world.spacing)
    while clock[PERIOD] * world.tick * math.sqrt(fastest) > TRAVEL * world.spacing:
        clock[PERIOD] /= 2
    predict_all(world, shells, lists, queue)


@kernel
def look(flights: np.ndarray, now: float, elapsed: float, view: View) -> float:
    """Fill `view.phase`, and give the kinetic energy."""
    twice = 0.0
    for i in range(len(flights)):
        x = along(along(triple(flights, i, 0), triple(flights, i, 3), now), view.frame, elapsed)
        v = along(triple(flights, i, 3), view.frame, 1.0)
        for axis in range(3):
            view.phase[0, i, axis], view.phase[1, i, axis] = x[axis], v[axis]
        twice += view.masses[i] * dot(v, v)
    return twice / 2


@helper
def _sample(world: World, shells: Shells, view: View, duration: float, row: np.ndarray) -> None:
    for column in range(len(row)):
        row[column] = 0.0
    for level in range(len(world.tallies)):
        row[POTENTIAL] += world.tallies[level] * shells.energies[level]
    row[VIRIAL] = world.clock[IMPULSES] / (3 * duration) if duration else 0.0
    row[KINETIC] = look(world.flights, world.clock[NOW], world.counters[STEP] * world.tick, view)
    if view.tracks_motion:
        moments(view.phase[0], view.phase[1], view.masses, view.pivot, row[COLUMNS - MOMENTS :])
    world.clock[IMPULSES] = 0.0


@helper
def _anchor_here(world: World, shells: Shells, lists: Lists, cells: Cells, i: int) -> int:
    x, box = along(triple(world.flights, i, 0), triple(world.flights, i, 3), world.clock[NOW]), world.box
    wrap = world.boundary == PERIODIC
    wraps = wrap * math.floor(x[0] / box[0]), wrap * math.floor(x[1] / box[1]), wrap * math.floor(x[2] / box[2])
    anchor = minus(x, (wraps[0] * box[0], wraps[1] * box[1], wraps[2] * box[2]))
    return relist(world, shells, lists, cells, i, anchor, wraps)


@helper
def _run_until(
    world: World, shells: Shells, lists: Lists, cells: Cells, queue: Queue, bath: Bath, search: np.ndarray, end: float
) -> int:
    """Take every event before `end`."""
    clock, patience = world.clock, 100_000 + 100 * len(world.species)
    left, mark = patience, clock[NOW]
    while queue.times[1] < end or clock[BATH] < end:
        now, left = min(queue.times[1], clock[BATH]), left - 1
        if not left:
            if now - mark < LEAST_PROGRESS * clock[PERIOD] * world.tick:
                return STALLED
            left, mark = patience, now
        i = j = first(queue.times, queue.top)
        event, changed, shaken = queue.events[i], True, False
        if event == BROKEN:
            world.counters[CULPRIT] = i
            return FAULT
        clock[NOW] = now
        if now == clock[BATH]:
            i = j = hit_bath(world.flights, world.inverse_mass, clock, bath)
            shaken = world.boundary == CONTAINER
        elif event >= 0 and queue.stamps[i] == world.stamps[event >> PARTNER_SHIFT + 1]:
            j = event >> PARTNER_SHIFT + 1
            meet(world, shells, lists, search, i, event)
        elif event >= RECHECK:  # the partner has changed course since
            changed = False
        elif event == RELIST:
            if _anchor_here(world, shells, lists, cells, i) != OK:
                return NO_ROOM
        elif event == ROUND_WALL:
            hit_round_wall(world, i)
            shaken = world.boundary == CONTAINER
        else:
            hit_face(world.flights, i, event - FACE, now)
        world.stamps[i] += changed
        world.stamps[j] += changed
        if shaken:  # a container has moved relative to every particle
            predict_all(world, shells, lists, queue)
        else:
            for turn in range(1 + (i != j)):
                predict(world, shells, lists, queue, j if turn else i)
    clock[NOW] = end
    return OK


@kernel
def fill(
    world: World, shells: Shells, lists: Lists, cells: Cells, queue: Queue, bath: Bath, search: np.ndarray,
    view: View, every: int, rows: np.ndarray,
) -> int:  # fmt: skip
    """Fill the rows from `counters[ROW]` on. After NO_ROOM, it goes on where it stopped."""
    clock, counters = world.clock, world.counters
    while counters[ROW] < len(rows):
        due = clock[TICKS] + every
        status = _run_until(world, shells, lists, cells, queue, bath, search, min(due, clock[PERIOD]) * world.tick)
        if status != OK:
            return status
        if due > clock[PERIOD]:
            restart(world, shells, lists, queue, bath, view, np.bool_(False))
        else:
            clock[TICKS], counters[STEP] = due, counters[STEP] + every
            _sample(world, shells, view, every * world.tick, rows[counters[ROW]])
            counters[ROW] += 1
    return OK

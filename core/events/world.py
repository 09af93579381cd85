"""The arrays on which the event kernels work.

A particle's flight is the line x(t) = x(0) + v t, so it is touched only when its velocity changes. The clock is
set back to zero now and then, which keeps x(0) near the particle and the times precise.
"""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.jit import inlined

PERIODIC, BOX, SPHERE, CONTAINER, OPEN = range(5)
OK, NO_ROOM, FAULT, STALLED = range(4)

# The clock. TICKS is the last sample's time and PERIOD that of the next restart, both in ticks; a power of two
# keeps their differences exact. NOISE is the length that rounding may hide. BATH is the next Andersen collision.
NOW, TICKS, PERIOD, NOISE, BATH, IMPULSES = range(6)
# Counters: the row being filled, the step of the last, the particle of a fault, and changes of velocity so far.
ROW, STEP, CULPRIT, COLLISIONS = range(4)


class World(NamedTuple):
    flights: np.ndarray  # (particles, WIDTH): x(0), v and two zeros, which is one cache line
    inverse_mass: np.ndarray  # (particles)
    species: np.ndarray  # (particles)
    stamps: np.ndarray  # (particles): raised whenever a flight changes, which spoils the events foreseen with it
    tallies: np.ndarray  # how many pairs have each of `Shells.energies`; as integers, U never drifts
    clock: np.ndarray
    counters: np.ndarray
    centre: np.ndarray  # (1, 6): the flight of a round wall's centre
    boundary: int
    radius: float  # of a round wall
    box: tuple[float, float, float]
    range: float  # the largest radius of any shell
    spacing: float
    tick: float


class Bath(NamedTuple):
    kT: float
    interval: float  # the mean time between collisions of any particle with it; infinite without a thermostat
    random: np.ndarray
    draws: np.ndarray  # (2 WIDTH), work space


@inlined
def dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def minus(a: Any, b: Any) -> Any:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inlined
def along(r: Any, v: Any, time: Any) -> Any:
    return r[0] + v[0] * time, r[1] + v[1] * time, r[2] + v[2] * time


@inlined
def triple(rows: np.ndarray, row: int, first: int) -> Any:
    return rows[row, first], rows[row, first + 1], rows[row, first + 2]

"""Down to the nearest minimum of a free cluster, by limited-memory BFGS."""

import math

import numpy as np

from .forces import Field, compute_energies, compute_forces
from .jit import helper, kernel
from .lanes import WIDTH, load, splat, store, total
from .neighbours import PairList, Particles

HISTORY = 6  # two numbers for each must fit the shortest row, of 3 * WIDTH
_DIRECTION, _FORCES, _NUMBERS = range(2 * HISTORY, 2 * HISTORY + 3)
WORK_ROWS = 2 * HISTORY + 3  # moves, changes of gradient, and those three


@helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    product = splat(0.0)
    for at in range(0, len(a), WIDTH):
        product += load(a, at) * load(b, at)
    return total(product)


@helper
def _combine(out: np.ndarray, first: float, a: np.ndarray, second: float, b: np.ndarray) -> None:
    for at in range(0, len(out), WIDTH):
        store(out, at, first * load(a, at) + second * load(b, at))


@helper
def _choose_direction(work: np.ndarray, forces: np.ndarray, known: int, softness: float) -> None:
    """The two-loop recursion over the last of `known` moves."""
    direction, numbers = work[_DIRECTION], work[_NUMBERS]
    _combine(direction, 1.0, forces, 0.0, forces)
    for k in range(known - 1, max(0, known - HISTORY) - 1, -1):
        i = k % HISTORY
        numbers[HISTORY + i] = numbers[i] * _dot(work[i], direction)
        _combine(direction, 1.0, direction, -numbers[HISTORY + i], work[HISTORY + i])
    _combine(direction, softness, direction, 0.0, forces)
    for k in range(max(0, known - HISTORY), known):
        i = k % HISTORY
        _combine(
            direction, 1.0, direction, numbers[HISTORY + i] - numbers[i] * _dot(work[HISTORY + i], direction), work[i]
        )


@helper
def _energy(particles: Particles, pairs: PairList, field: Field) -> float:
    compute_forces(particles, pairs, field)
    compute_energies(particles, pairs, field, field.spare)
    return field.spare[0]


@kernel
def quench(
    particles: Particles, pairs: PairList, field: Field, work: np.ndarray, longest: float, tolerance: float, most: int
) -> float:
    """Move by at most `longest` at a time until the norm of the forces is below `tolerance`. Returns U."""
    x, forces, direction, before = particles.phase[0], particles.forces, work[_DIRECTION], work[_FORCES]
    energy, known = _energy(particles, pairs, field), 0
    softness = 0.1 * longest / math.sqrt(_dot(forces, forces) + tolerance**2)
    for _ in range(most):
        if not _dot(forces, forces) > tolerance**2:
            break
        _choose_direction(work, forces, known, softness)
        _combine(before, 1.0, forces, 0.0, forces)
        step = math.copysign(min(1.0, longest / math.sqrt(_dot(direction, direction))), _dot(direction, forces))
        taken = 0.0
        for _ in range(12):
            _combine(x, 1.0, x, step - taken, direction)
            taken, trial = step, _energy(particles, pairs, field)
            if trial <= energy + 1e-13 * abs(energy):
                break
            step /= 4
        energy, i = trial, known % HISTORY
        _combine(work[i], taken, direction, 0.0, direction)
        _combine(work[HISTORY + i], 1.0, before, -1.0, forces)
        curvature = _dot(work[i], work[HISTORY + i])
        if curvature > 0:
            work[_NUMBERS, i], known = 1 / curvature, known + 1
            softness = curvature / _dot(work[HISTORY + i], work[HISTORY + i])
        else:  # on a ridge: forget the history, and stride on
            known, softness = 0, 4 * softness
    return energy

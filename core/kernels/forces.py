"""Forces, energies and strain derivatives: the list, the pair loops, and the embedding that Gupta's potential adds."""

import math
from typing import NamedTuple

import numpy as np

from ..potentials.interaction import Interaction
from .jit import helper, inlined, invoke, kernel, light
from .lanes import WIDTH, aligned_zeros, load, maximum, minimum, sqrt, store, total
from .neighbours import CLUSTER, OK, STALE, Grid, PairList, Particles, list_pairs, list_state, sort
from .pairs import DENSITIES, DENSITY_STRAINS, ENERGIES, FORCES, LOOPS, STRAIN_SUMS, STRAINS, compiled
from .team import LIST, Team, collect, post, team

_EMPTY = 1e-100  # less density than this is none


class Field(NamedTuple):
    loops: np.ndarray  # the address of each of LOOPS; 0 if it is not needed
    coefficients: np.ndarray  # (loop, :)
    densities: np.ndarray  # (slots)
    spare: np.ndarray
    team: Team


def field(interaction: Interaction, slots: int, elastic: bool, threads: int) -> Field:
    programs, loops = interaction.programs, np.zeros(len(LOOPS), np.int64)
    coefficients = np.zeros((len(programs), max(len(program.coefficients) for program in programs)))
    for loop, program in enumerate(programs):
        coefficients[loop, : len(program.coefficients)] = program.coefficients
        if elastic or loop != STRAINS:
            loops[loop] = compiled(loop, program.code).address
    embedded = slots if loops[DENSITIES] else 0
    spare = aligned_zeros(max(6 * embedded, WIDTH * STRAIN_SUMS))
    return Field(loops, coefficients, aligned_zeros(embedded), spare, team(threads - 1, max(3 * slots, len(spare))))


@inlined
def _run(loop: int, particles: Particles, pairs: PairList, field: Field, out: np.ndarray, size: int) -> None:
    """A pair loop that sets the first `size` values of `out`."""
    post(field.team, loop)
    invoke(field.loops[loop], (particles, pairs, field.coefficients[loop], out))
    if len(field.team.mailboxes):
        collect(field.team, out, size)


@kernel
def build_list(particles: Particles, pairs: PairList, grid: Grid, team: Team) -> int:
    """Gives OK or NO_ROOM."""
    sort(particles, grid)
    post(team, LIST)
    status = list_pairs(particles, pairs, grid, 0, len(team.mailboxes) + 1)
    return max(status, collect(team, particles.forces, 0))


@light
def refresh_list(particles: Particles, pairs: PairList, grid: Grid, field: Field) -> int:
    status = list_state(particles, grid) if grid.skin < np.inf else OK
    return build_list(particles, pairs, grid, field.team) if status == STALE else status


@light
def _embed(particles: Particles, pairs: PairList, field: Field) -> None:
    """The densities, and the slope of F = -sqrt(density) at each."""
    _run(DENSITIES, particles, pairs, field, field.densities, WIDTH * particles.used[0])
    for at in range(0, WIDTH * particles.used[0], WIDTH):
        density = maximum(load(field.densities, at), 0.0)
        present = minimum(density * (1 / _EMPTY), 1.0)
        store(particles.weight, at, -0.5 * present / sqrt(maximum(density, _EMPTY)))


@light
def set_forces(particles: Particles, pairs: PairList, field: Field) -> None:
    if field.loops[DENSITIES]:
        _embed(particles, pairs, field)
    _run(FORCES, particles, pairs, field, particles.forces, CLUSTER * particles.used[0])


@kernel
def compute_forces(particles: Particles, pairs: PairList, field: Field) -> None:
    set_forces(particles, pairs, field)


@light
def compute_energies(particles: Particles, pairs: PairList, field: Field, out: np.ndarray) -> None:
    """U, W, X and the cutoff energy, where the forces were last computed; X lacks `add_curvature`."""
    _run(ENERGIES, particles, pairs, field, out, 4)
    if field.loops[DENSITIES]:
        for at in range(0, WIDTH * particles.used[0], WIDTH):
            out[0] -= total(sqrt(maximum(load(field.densities, at), 0.0)))


@helper
def compute_strains(particles: Particles, pairs: PairList, field: Field, out: np.ndarray) -> None:
    _run(STRAINS, particles, pairs, field, field.spare, WIDTH * STRAIN_SUMS)
    for n in range(STRAIN_SUMS):
        out[n] = total(load(field.spare, WIDTH * n))


@helper
def add_curvature(particles: Particles, pairs: PairList, field: Field, strains: np.ndarray) -> float:
    """F'' times the squared change of each density: returns its part of X, and adds its part to `strains`."""
    if not field.loops[DENSITIES]:
        return 0.0
    _run(DENSITY_STRAINS, particles, pairs, field, field.spare, 6 * WIDTH * particles.used[0])
    change, hypervirial = field.spare, 0.0
    for slot in range(WIDTH * particles.used[0]):
        if field.densities[slot] > _EMPTY:
            curvature = 0.25 / (field.densities[slot] * math.sqrt(field.densities[slot]))
            at, n = slot + 5 * (slot & -WIDTH), 6
            hypervirial += curvature * ((change[at] + change[at + WIDTH] + change[at + 2 * WIDTH]) / 3) ** 2
            for i in range(6 if len(strains) else 0):
                for j in range(i, 6):
                    strains[n] += curvature * change[at + WIDTH * i] * change[at + WIDTH * j]
                    n += 1
    return hypervirial

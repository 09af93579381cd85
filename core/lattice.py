"""Starting positions on a lattice, for any number of particles."""

import itertools
from typing import Literal, NamedTuple

import numpy as np

from .errors import InputError

LatticeName = Literal["fcc", "bcc", "sc", "hcp"]


class _Cell(NamedTuple):
    basis: list[tuple[float, float, float]]
    sides: tuple[float, float, float]  # in distances between nearest neighbours


CELLS = {
    "fcc": _Cell([(0, 0, 0), (0, 1 / 2, 1 / 2), (1 / 2, 0, 1 / 2), (1 / 2, 1 / 2, 0)], (2**0.5,) * 3),
    "bcc": _Cell([(0, 0, 0), (1 / 2, 1 / 2, 1 / 2)], (2 / 3**0.5,) * 3),
    "sc": _Cell([(0, 0, 0)], (1, 1, 1)),
    "hcp": _Cell([(0, 0, 0), (1 / 2, 1 / 2, 0), (0, 1 / 3, 1 / 2), (1 / 2, 5 / 6, 1 / 2)], (1, 3**0.5, (8 / 3) ** 0.5)),
}


def _repeats(name: str, particles: int) -> tuple[int, ...]:
    """A cube of cells with enough sites; for hcp the nearly cubic block with the fewest vacancies."""
    cells = -(-particles // len(CELLS[name].basis))
    if name != "hcp":
        n = round(cells ** (1 / 3))
        return (n + (n**3 < cells),) * 3
    sides = np.array(CELLS[name].sides)
    ideal = (cells * sides.prod()) ** (1 / 3) / sides
    blocks = itertools.product(*(range(max(1, int(n) - 2), int(n) + 4) for n in ideal))

    def merit(block: tuple[int, ...]) -> tuple[bool, int, float]:
        aspect = (sides * block).max() / (sides * block).min()
        return aspect > 1.5, int(np.prod(block)), aspect

    return min((block for block in blocks if np.prod(block) >= cells), key=merit)


def roomiest(particles: int) -> str:
    """The cubic lattice that keeps this many particles in a cube farthest apart."""
    return min(("fcc", "bcc", "sc"), key=lambda name: _repeats(name, particles)[0] * CELLS[name].sides[0])


def lattice(
    name: str, particles: int, cells: tuple[int, ...] | None = None, c_over_a: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Fractional positions (particles, 3), and the box of unit volume. Spare sites are left at random."""
    cell, repeats = CELLS[name], np.array(cells or _repeats(name, particles))
    count = len(cell.basis) * int(repeats.prod())
    if not particles <= count <= 8 * particles + 32:
        raise InputError(f"system.cells: they hold {count} sites, for {particles} particles. Change either.")
    corners = np.indices(tuple(repeats)).reshape(3, -1).T
    sites = ((corners[:, None] + np.array(cell.basis) + 1 / 8) / repeats).reshape(-1, 3)
    box = repeats * np.array([*cell.sides[:2], c_over_a or cell.sides[2]])
    kept = np.sort(np.random.default_rng(0).permutation(count)[:particles])
    return sites[kept], box / box.prod() ** (1 / 3)


def ball(name: str, particles: int, offset: np.ndarray) -> np.ndarray:
    """The sites nearest to a point of the cell, about their mean, at one site per unit volume."""
    cell = CELLS[name]
    sides = np.array(cell.sides) * (len(cell.basis) / np.prod(cell.sides)) ** (1 / 3)
    half = np.ceil(0.65 * particles ** (1 / 3) / sides).astype(int) + 1
    corners = np.indices(tuple(2 * half + 1)).reshape(3, -1).T - half
    sites = ((corners[:, None] + np.array(cell.basis) - offset) * sides).reshape(-1, 3)
    nearest = sites[np.argsort(np.round(np.linalg.norm(sites, axis=1), 9), kind="stable")[:particles]]
    return nearest - nearest.mean(axis=0)

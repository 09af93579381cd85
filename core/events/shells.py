"""Shells: the ranges of distance in which a pair flies freely. Every pair that is listed is in one of them."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ..kernels.lanes import aligned_zeros
from ..potentials.hard_cores import HardCores
from .vectors import WIDTH

INNER, OUTER = 6, 7  # the columns that a row of `World.flights` leaves free, so that the two rows can be added


class Shells(NamedTuple):
    """Those of one pair of species follow each other outwards. Shell 0 is no pair's, and has no boundary."""

    bounds: np.ndarray  # (shell, WIDTH): the squares of the INNER and OUTER radius
    level: np.ndarray  # (shell): an index into `energies`
    bonded: np.ndarray  # (shell): whether such a pair counts towards connectivity
    ends: np.ndarray  # (species, species, 2): the first shell, which touches the core, and the last, which is endless
    energies: np.ndarray  # the distinct values of u


def shells_of(cores: HardCores, connectivity: float | None) -> Shells:
    """The longest bond is one more boundary, across which u need not change."""
    kinds, bond = len(cores.radii), connectivity or 0.0
    ends, rows = np.zeros((kinds, kinds, 2), np.int64), [(-1.0, np.inf, 0.0, False)]
    for a, b in combinations_with_replacement(range(kinds), 2):
        radii, energies = cores.radii[a, b], np.append(cores.energies[a, b], 0.0)
        inner = np.unique(np.append(radii, max(bond, radii[0])))
        u = energies[np.searchsorted(radii, inner, "right") - 1]
        ends[a, b] = ends[b, a] = len(rows), len(rows) + len(inner) - 1
        rows += zip(inner**2, np.append(inner[1:], np.inf) ** 2, u, inner < bond, strict=True)
    table, bounds = np.array(rows, float), aligned_zeros(len(rows), WIDTH)
    bounds[:, INNER:] = table[:, :2]
    distinct, level = np.unique(table[:, 2], return_inverse=True)
    return Shells(bounds, level, table[:, 3] > 0, ends, distinct)

"""Static Lennard-Jones lattices under finite strain, in plain NumPy."""

import itertools

import numpy as np
from scipy.linalg import sqrtm
from scipy.optimize import minimize

VOIGT = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))


def force_shifted(r, cutoff):
    u, slope = 4 * (cutoff**-12 - cutoff**-6), -24 * (2 * cutoff**-13 - cutoff**-7)
    return np.where(r < cutoff, 4 * (r**-12 - r**-6) - u - slope * (r - cutoff), 0)


def static_constants(positions, box, cutoff, step=1e-3):
    """Second differences of the energy by Lagrangian strain, over the volume.

    Neighbours of the first atom that have no opposite belong to another sublattice, which relaxes, as in hcp.
    """
    images = np.array(list(itertools.product((-1, 0, 1), repeat=3))) * box
    bonds = (positions - positions[0] + images[:, None]).reshape(-1, 3)
    bonds = bonds[(lengths := np.linalg.norm(bonds, axis=1)) < 1.1 * cutoff][lengths[lengths < 1.1 * cutoff] > 0]
    other = np.linalg.norm(bonds + bonds[:, None], axis=2).min(axis=1) > 1e-6

    def energy(voigt):
        strain = np.zeros((3, 3))
        for (i, j), value in zip(VOIGT, voigt, strict=True):
            strain[i, j] += value / 2
            strain[j, i] += value / 2
        strained = bonds @ sqrtm(np.eye(3) + 2 * strain)

        def shifted(shift):
            return force_shifted(np.linalg.norm(strained + other[:, None] * shift, axis=1), cutoff).sum() / 2

        return minimize(shifted, np.zeros(3), tol=1e-7).fun

    units, constants = step * np.eye(6), np.empty((6, 6))
    for i, j in itertools.combinations_with_replacement(range(6), 2):
        corners = (a * b * energy(a * units[i] + b * units[j]) for a in (1, -1) for b in (1, -1))
        constants[i, j] = constants[j, i] = sum(corners) / (4 * step**2)
    return constants * len(positions) / box.prod()

"""Plain all-pairs code, sharing nothing with the kernels."""

import itertools

import numpy as np


def lennard_jones(r, epsilon=1.0, sigma=1.0):
    return 4 * epsilon * ((sigma / r) ** 12 - (sigma / r) ** 6)


def slope(u, r):
    """du/dr by a complex step, exact to rounding."""
    return np.imag(u(r + 1e-30j)) / 1e-30


def separations(positions, box=None):
    """i, j and x_i - x_j of every pair, by the nearest image."""
    i, j = np.triu_indices(len(positions), 1)
    apart = positions[i] - positions[j]
    return i, j, apart if box is None else apart - box * np.rint(apart / box)


def energy_forces_virial(positions, box, u, cutoff=np.inf, truncation="none"):
    """`u` takes the distances of all pairs, in the order of `separations`."""
    i, j, apart = separations(positions, box)
    r = np.linalg.norm(apart, axis=1)
    energy, derivative, at_cutoff = u(r), slope(u, r), cutoff + 0 * r
    if truncation in ("shift", "force-shift"):
        energy = energy - u(at_cutoff)
    if truncation == "force-shift":
        energy, derivative = energy - (r - cutoff) * slope(u, at_cutoff), derivative - slope(u, at_cutoff)
    pull = np.where(r < cutoff, -derivative / r, 0)
    forces = np.zeros_like(positions)
    np.add.at(forces, i, pull[:, None] * apart)
    np.add.at(forces, j, -pull[:, None] * apart)
    return energy[r < cutoff].sum(), forces, np.sum(pull * r * r) / 3


def gupta_energy(distances, cohesive=-1.113, z=10.4, p=9.0, q=3.0, r0=3.66, cutoff=np.inf):
    """Ju and Bulgac (1993), 3, from each atom's distances (atom, partner), both sums shifted at a cutoff."""

    def summed(rate):
        terms = np.exp(-rate * (distances / r0 - 1)) - np.exp(-rate * (cutoff / r0 - 1))
        return np.where((distances > 0) & (distances < cutoff), terms, 0).sum(axis=1)

    return cohesive / ((1 - q / p) * np.sqrt(z)) * np.sum(np.sqrt(summed(2 * q)) - q / (p * np.sqrt(z)) * summed(p))


def strained_distances(positions, box, strain):
    """(atom, partner) over the 27 nearest images, after a Lagrangian strain."""
    images = np.array(list(itertools.product((-1, 0, 1), repeat=3))) * box
    apart = (positions[:, None, None] - positions[None, :, None] + images).reshape(len(positions), -1, 3)
    return np.sqrt(np.einsum("ija,ab,ijb->ij", apart, np.eye(3) + 2 * strain, apart))


def voigt_strain(k, size):
    """The strain whose k-th engineering component has this size."""
    a, b = [(0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1)][k]
    strain = np.zeros((3, 3))
    strain[a, b] += size / 2
    strain[b, a] += size / 2
    return strain

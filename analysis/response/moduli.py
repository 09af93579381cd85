"""From a crystal's elastic constants to its stability and the moduli of a polycrystal.

Matrices are 6 by 6 in Voigt order, with a leading axis for the rows of a `Jackknife`.
"""

from typing import NamedTuple

import numpy as np

from ..series.statistics import Array

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
FIRST, SECOND = np.array([[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]])  # the tensor indices of each Voigt index
NORM = np.sqrt([1, 1, 1, 2, 2, 2])  # makes the six strains orthonormal (Mandel's notation)


class Moduli(NamedTuple):
    """The elasticity of an isotropic aggregate."""

    bulk_modulus: Array
    shear_modulus: Array
    youngs_modulus: Array
    poisson_ratio: Array


def stress_strain(constants: Array, stress: Array) -> Array:
    """The coefficients B_ijkl that relate true stress to small strain, made symmetric.

    They, not the C_ijkl, govern a loaded solid. Under pressure B11 = C11 - P, B12 = C12 + P, B44 = C44 - P.
    """
    terms = ("ik,jl", "il,jk", "jk,il", "jl,ik", "ij,kl", "kl,ij")
    signs = (1, 1, 1, 1, -1, -1)
    load = np.sum(
        [s * np.einsum(f"r{t}->rijkl", stress[:, VOIGT], np.eye(3)) for s, t in zip(signs, terms, strict=True)],
        axis=0,
    )
    return constants + load[:, FIRST[:, None], SECOND[:, None], FIRST, SECOND] / 2


def softest_mode(coefficients: Array) -> Array:
    """The stiffness against the softest strain, positive in a stable solid.

    All rows use the strain found in row 0: a degenerate eigenvalue is not smooth enough to resample.
    """
    matrix = coefficients * np.outer(NORM, NORM)
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan)
    mode = np.linalg.eigh(matrix[0]).eigenvectors[:, 0]
    return matrix @ mode @ mode


def voigt_reuss_hill(coefficients: Array) -> Moduli:
    """The mean of the bounds for uniform strain (Voigt) and for uniform stress (Reuss)."""
    matrix = coefficients * np.outer(NORM, NORM)
    stiffness, compliance = _isotropic(matrix), _isotropic(np.linalg.inv(matrix))
    bulk = (stiffness[0] + 1 / compliance[0]) / 6
    shear = (stiffness[1] + 1 / compliance[1]) / 4
    youngs = 9 * bulk * shear / (3 * bulk + shear)
    return Moduli(bulk, shear, youngs, youngs / (2 * shear) - 1)


def _isotropic(matrix: Array) -> tuple[Array, Array]:
    """A matrix's mean over dilation and over the five shears: 3 B and 2 G for a stiffness."""
    dilation = matrix[:, :3, :3].sum(axis=(1, 2)) / 3
    return dilation, (np.trace(matrix, axis1=1, axis2=2) - dilation) / 5

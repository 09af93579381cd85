"""The multistate equations of reweighting, for samples that come in cells of equal weight (MBAR)."""

import numpy as np

from ..series.statistics import Array

MOST_ITERATIONS = 200
TOLERANCE = 1e-8  # in the ln of each state's normalization


class NotConverged(ArithmeticError):
    """The equations were not solved; `state` is the one furthest from it."""

    def __init__(self, state: int, residual: float) -> None:
        self.state, self.residual = state, residual


def solve_weights(kernels: Array, counts: Array, sizes: Array, guess: Array) -> tuple[Array, Array]:
    """The weight of a sample in each cell: its ln from all the data, and the factor on it in each jackknife row.

    `kernels` (state, cell) is the ln of each state's unnormalized probability, `counts` (row, cell) and
    `sizes` (row, state) count samples, and `guess` is near the ln of each state's normalization.
    """
    full, size = counts[0], sizes[0]

    def evaluate(normalizations: Array) -> tuple[Array, Array, Array]:
        exponents = kernels + (np.log(size) - normalizations)[:, None]
        top = exponents.max(axis=0)
        shares = np.exp(exponents - top)  # of each cell's samples that each state accounts for
        total = shares.sum(axis=0)
        shares /= total
        return shares, -top - np.log(total), shares @ full / size

    def newton(shares: Array, gradients: Array) -> Array:
        hessian = np.diag(shares @ full) - (shares * full) @ shares.T
        steps = np.zeros_like(gradients)
        steps[1:] = np.linalg.lstsq(hessian[1:, 1:], gradients[1:])[0]
        return steps

    normalizations = guess
    shares, ln_weights, ratios = evaluate(normalizations)
    for _ in range(MOST_ITERATIONS):
        if np.abs(ratios - 1).max() < TOLERANCE:
            break
        # Newton's step, halved until it helps; failing that the plain iteration, which is slow but sure.
        step = newton(shares, size * (ratios - 1))
        for trial in (*(step / 2**halvings for halvings in range(8)), np.log(np.maximum(ratios, 1e-300))):
            result = evaluate(normalizations + trial)
            if np.linalg.norm(result[2] - 1) < np.linalg.norm(ratios - 1):
                break
        normalizations, (shares, ln_weights, ratios) = normalizations + trial, result
    if not np.abs(ratios - 1).max() < TOLERANCE:
        raise NotConverged(int(np.abs(ratios - 1).argmax()), float(np.abs(ratios - 1).max()))
    # A row differs little from the whole, so one more Newton step solves it.
    kept = sizes / size
    gradients = kept * ((counts / (kept @ shares)) @ shares.T) - sizes
    return ln_weights, 1 / ((kept * np.exp(-newton(shares, gradients.T).T)) @ shares)

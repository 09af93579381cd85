"""Setting aside the variables that are constant or linear in the others. Samples are (variables, count)."""

import numpy as np

from ..series.statistics import Array

COLLINEAR = 1e-6  # of a variable's spread: a smaller residual is rounding, also in single precision
CONSTANT = 1e-14  # of its size


class Basis:
    """Which variables are `free`, the earlier ones first, and how the `bound` ones follow from them."""

    def __init__(self, sample: Array) -> None:
        variables, count = sample.shape
        deviations = sample - sample[:, :1]
        self.mean = sample[:, 0] + deviations.mean(axis=1)
        deviations -= deviations.mean(axis=1, keepdims=True)
        span = np.abs(deviations).max(axis=1)
        self.constant = span <= CONSTANT * np.abs(self.mean)
        deviations[self.constant], span[self.constant] = 0, 1
        spread = span * (deviations / span[:, None]).std(axis=1)  # in this order, no square overflows
        self.scale = np.where(self.constant, 1.0, spread)
        self._slack = 100 * np.where(self.constant, CONSTANT * np.abs(self.mean), COLLINEAR)
        reduced = np.asarray(np.linalg.qr(deviations.T / self.scale / np.sqrt(count), mode="r"))
        self.free: list[int] = []
        for i in range(variables):
            residual = reduced[:, i] - reduced[:, self.free] @ np.linalg.lstsq(reduced[:, self.free], reduced[:, i])[0]
            if np.linalg.norm(residual) > COLLINEAR:
                self.free.append(i)
        self.bound = [i for i in range(variables) if i not in self.free]
        self._weights = np.linalg.lstsq(reduced[:, self.free], reduced[:, self.bound])[0].T

    def split(self, sample: Array) -> tuple[Array, Array]:
        """The free variables, normalized, and how far the bound ones lie from where those put them."""
        normalized = (sample - self.mean[:, None]) / self.scale[:, None]
        return normalized[self.free], normalized[self.bound] - self._weights @ normalized[self.free]

    def join(self, free: Array, residual: Array | float = 0.0) -> Array:
        """The inverse of `split`."""
        normalized = np.empty((len(self.mean), free.shape[1]))
        normalized[self.free], normalized[self.bound] = free, self._weights @ free + residual
        return normalized * self.scale[:, None] + self.mean[:, None]

    def holds(self, residual: Array) -> np.ndarray:
        """Whether each sample keeps the relations."""
        return np.logical_and.reduce(np.abs(residual) <= self._slack[self.bound, None])

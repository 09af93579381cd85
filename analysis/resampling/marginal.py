"""One variable's map to a standard normal, z = Phi^-1(F(x)): steps 3 and 4 of Chang 2003, section IV."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..series.statistics import Array

LEAST_SLOPE = 1e-6  # of dx/dz against the width of the bulk, where quantiles coincide
TIED_SHARE = 0.05  # of samples that repeat another, above which a variable counts as discrete
FEW_LEVELS = 10  # so many are never pooled
FINENESS = 1.8  # knots of a map, over the cube root of the count


def _even_scores(count: int, fineness: float) -> Array:
    """The z of the knots, out to a normal sample's extremes."""
    reach = -ndtri(0.625 / (count + 0.25))
    return np.linspace(-reach, reach, max(2, round(fineness * count ** (1 / 3))))


class Marginal:
    """A rational quadratic spline through knots (x, z), continued by straight lines of slope dx/dz = `tail`.

    It is strictly increasing, has a continuous derivative, and inverts in closed form.
    """

    def __init__(self, x: Array, z: Array, tail: float) -> None:
        self.x, self.z, self.tail = x, z, tail
        self._dx, self._dz = np.diff(x), np.diff(z)
        secant = self._dx / self._dz
        slopes = np.concatenate([[tail], np.sqrt(secant[1:] * secant[:-1]), [tail]])
        # On an interval, with s and t the fractions of it in x and z: s = t (a + (1 - a) t) / (1 + b t (1 - t)).
        self._a = slopes[:-1] / secant
        self._b = (slopes[:-1] + slopes[1:]) / secant - 2
        self._even = bool(np.allclose(self._dz, self._dz[0], rtol=1e-12, atol=0))

    @classmethod
    def fit(cls, values: Array, fineness: float = FINENESS) -> "Marginal":
        """`fineness` n^(1/3) knots, at the quantiles of evenly spaced z."""
        count, spread = len(values), float(values.std())
        z = _even_scores(count, fineness)
        ranks = ndtr(z) * (count + 0.25) - 0.625  # Blom's plotting positions, counted from zero
        x = np.interp(ranks, np.arange(count), np.sort(values))
        quartiles = np.interp([-0.675, 0.675], z, x)
        ramp = LEAST_SLOPE * np.clip(quartiles[1] - quartiles[0], 1e-3 * spread, spread) * z
        return cls(np.maximum.accumulate(x - ramp) + ramp, z, spread)

    def forward(self, x: Array) -> tuple[Array, Array]:
        """z, and ln dz/dx."""
        inside = np.clip(x, self.x[0], self.x[-1])
        k = np.searchsorted(self.x[1:-1], inside)
        a, b, dx, dz = self._a[k], self._b[k], self._dx[k], self._dz[k]
        s = (inside - self.x[k]) / dx
        linear = a - b * s
        root = np.sqrt(np.maximum(linear**2 + 4 * (1 - linear) * s, 0))
        t = 2 * s / (linear + root)
        slope = dz * (1 + b * t * (1 - t)) / (dx * root)
        return self.z[k] + t * dz + (x - inside) / self.tail, np.log(slope)

    def backward(self, z: Array) -> Array:
        """x."""
        inside = np.clip(z, self.z[0], self.z[-1])
        if self._even:
            t = (inside - self.z[0]) / self._dz[0]
            k = np.minimum(t.astype(np.intp), len(self._dz) - 1)
            t -= k
        else:
            k = np.searchsorted(self.z[1:-1], inside)
            t = (inside - self.z[k]) / self._dz[k]
        bulge = t * (1 - t)
        s = (t * t + self._a.take(k) * bulge) / (1 + self._b.take(k) * bulge)
        return self.x.take(k) + s * self._dx.take(k) + (z - inside) * self.tail


class Levels:
    """The distinct values of a variable. Values that differ only by rounding are one level."""

    def __init__(self, values: Array) -> None:
        ordered = np.sort(values)
        gaps, rounding = np.diff(ordered, prepend=-np.inf), 1e-10 * (ordered[-1] - ordered[0])
        # Beside a far outlier the bulk is as dense as rounding, but then there are gaps of every size.
        dense = gaps[gaps > rounding].min() < 100 * rounding
        self._first = np.flatnonzero(gaps > (0 if dense else rounding))
        self._count, self._spread = len(values), float(values.std())
        self.values = ordered[self._first]
        self._edges = (self.values[1:] + self.values[:-1]) / 2
        self.tied = 1 < len(self.values) < (1 - TIED_SHARE) * len(values)

    def nearest(self, x: Array) -> Array:
        return self.values[np.searchsorted(self._edges, x)]

    def marginal(self) -> Marginal:
        """The map that gives the cell about each level that level's share of the normal distribution.

        Among many levels, as in rounded data, the share of a rare one is mostly noise. Those are pooled, as
        finely as a continuous variable's map resolves them.
        """
        below = self._first[1:] / self._count
        z = ndtri(np.concatenate([[below[0] / 2], below, [(1 + below[-1]) / 2]]))
        x = np.concatenate([self.values[:1], self._edges, self.values[-1:]])
        knots = _even_scores(self._count, FINENESS)
        common = np.diff(self._first, append=self._count) >= np.sqrt(self._count)
        kept = np.concatenate([[True], common[1:] | common[:-1], [True]])
        kept[1:] |= np.diff(np.searchsorted(knots, z)) > 0
        if len(self.values) <= max(len(knots), FEW_LEVELS) or kept.all():
            return Marginal(x, z, float(np.diff(self.values).mean()) / 2)
        return Marginal(x[kept], z[kept], self._spread)

    def spread(self, values: Array, rng: np.random.Generator) -> Array:
        """The sample with its ties broken at random, each value staying in its level's cell or pool."""
        order = np.lexsort((rng.random(self._count), self.nearest(values)))
        scores = np.empty(self._count)
        scores[order] = ndtri((np.arange(self._count) + 0.5) / self._count)
        return self.marginal().backward(scores)

"""The forward and backward processes of Chang 2003, section IV. Samples are (variables, count), of full rank."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax
from scipy.stats import qmc
from sklearn.decomposition import PCA

from ..series.statistics import Array
from .marginal import Marginal
from .normality import departures, least_normal_axes, mesh_error, normality, thinned, whitener

CHUNK = 8192  # samples that pass through all layers together, and so stay in the cache
STALLED = 0.8  # PCA has stalled if its axes see less than this share of the departure that other axes see
QUADRATURE_POINTS = 2**15
NOISE = 20.0  # a departure that 3% of normal axes reach; after the first iteration, axes below it are left alone
FINENESS = (1.2, 2.4)  # drawn for each map: with the same knots every time, what lies between them would stay


class Iteration(NamedTuple):
    """The sample after one iteration. The first record is the normalized input, with rotation "none"."""

    rotation: str  # "pca", or "search" where PCA had stalled
    statistic: float  # of the test of joint normality
    p_value: float
    mesh_error: float  # Chang's equation 70


class Affine:
    """y = matrix (x - centre)."""

    def __init__(self, centre: Array, matrix: Array) -> None:
        self.centre, self.matrix, self._inverse = centre[:, None], matrix, np.linalg.inv(matrix)

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        return self.matrix @ (x - self.centre), float(np.linalg.slogdet(self.matrix)[1])

    def backward(self, y: Array) -> Array:
        return self._inverse @ y + self.centre


class Marginals:
    """A map for each of some variables."""

    def __init__(self, maps: dict[int, Marginal]) -> None:
        self.maps = maps

    def forward(self, x: Array) -> tuple[Array, Array | float]:
        z, log_slope = x.copy(), np.zeros(x.shape[1])
        for i, marginal in self.maps.items():
            z[i], term = marginal.forward(x[i])
            log_slope += term
        return z, log_slope

    def backward(self, z: Array) -> Array:
        x = z.copy()
        for i, marginal in self.maps.items():
            x[i] = marginal.backward(z[i])
        return x


Layer = Affine | Marginals


def forward(layers: list[Layer], x: Array) -> tuple[Array, Array]:
    """The sample after all layers, and the logarithm of their Jacobian determinant."""
    z, log_jacobian = np.empty(x.shape), np.zeros(x.shape[1])
    for start in range(0, x.shape[1], CHUNK):
        part = x[:, start : start + CHUNK]
        for layer in layers:
            part, term = layer.forward(part)
            log_jacobian[start : start + CHUNK] += term
        z[:, start : start + CHUNK] = part
    return z, log_jacobian


def backward(layers: list[Layer], z: Array) -> Array:
    """The inverse of `forward`."""
    x = np.empty(z.shape)
    for start in range(0, z.shape[1], CHUNK):
        part = z[:, start : start + CHUNK]
        for layer in reversed(layers):
            part = layer.backward(part)
        x[:, start : start + CHUNK] = part
    return x


def log_density(z: Array, log_jacobian: Array) -> Array:
    """ln p(x), from the result of `forward`."""
    return log_jacobian - (z**2 + np.log(2 * np.pi)).sum(axis=0) / 2


class Fit(NamedTuple):
    layers: list[Layer]
    history: list[Iteration]
    log_density: Array  # of each fitted sample


def gaussianize(x: Array, most: int, significance: float, rng: np.random.Generator) -> Fit:
    """Iterate until the test of joint normality passes: at least once, and at most `most` times."""
    layers: list[Layer] = []
    history = [Iteration("none", *normality(x), mesh_error(x))]
    z, log_jacobian = x, np.zeros(x.shape[1])
    while len(history) <= most and (not layers or history[-1].p_value <= significance):
        name, rotation = _rotation(z, rng)
        rotated, constant = rotation.forward(z)
        seen = departures(thinned(rotated), np.eye(len(x)))
        rows = np.flatnonzero(seen >= min(NOISE if layers else 0, seen.max())).tolist()
        marginals = Marginals({i: Marginal.fit(rotated[i], rng.uniform(*FINENESS)) for i in rows})
        z, term = forward([marginals], rotated)
        log_jacobian += term + constant
        layers += [rotation, marginals]
        history.append(Iteration(name, *normality(z), mesh_error(z)))
    return Fit([*_moment_correction(layers, x), *layers], history, log_density(z, log_jacobian))


def _rotation(x: Array, rng: np.random.Generator) -> tuple[str, Affine]:
    """Steps 1 and 2: normalize and decorrelate. Then rotate on, if the principal axes miss the dependence."""
    centre, scale = x.mean(axis=1), x.std(axis=1)
    pca = PCA(svd_solver="covariance_eigh").fit(((x - centre[:, None]) / scale[:, None]).T)
    spreads = np.sqrt(np.maximum(pca.explained_variance_, 1e-14))
    principal = Affine(centre, pca.components_ / spreads[:, None] / scale)
    white = principal.forward(thinned(x))[0]
    given = pca.components_.T * spreads  # the present variables, as directions among the principal axes
    axes = least_normal_axes(white, given, rng)
    if departures(white, np.eye(len(x))).sum() >= STALLED * departures(white, axes).sum():
        return "pca", principal
    return "search", Affine(centre, axes @ principal.matrix)


def _moments(x: Array, weights: Array) -> tuple[Array, Array]:
    """The weighted mean, and the symmetric root of the covariance."""
    mean = x @ weights
    values, axes = np.linalg.eigh(((x - mean[:, None]) * weights) @ (x - mean[:, None]).T)
    return mean, (axes * np.sqrt(np.maximum(values, 1e-14))) @ axes.T


def _normal_quadrature(variables: int) -> tuple[Array, Array]:
    """Points and weights with exact mean and covariance. They spread wide, since tails can hold much of a variance."""
    width = np.sqrt(1 + 1.5 / variables)
    uniform = qmc.Sobol(variables, seed=0).random(QUADRATURE_POINTS).T
    points = width * ndtri(np.clip(uniform, 1e-12, 1 - 1e-12))
    weights = softmax((width**-2 - 1) * (points**2).sum(axis=0) / 2)
    mean, root = _moments(points, weights)
    return np.linalg.solve(root, points - mean[:, None]), weights


def _moment_correction(layers: list[Layer], x: Array) -> list[Layer]:
    """The small linear map that gives new samples the mean and covariance of the fitted ones.

    Heat capacities are variances, and splines alone miss those by a percent or so; by ten on a curved ridge. Where a
    few outliers make the variance a large gap is left as it is, since closing it would distort all the rest.
    """
    variables, count = x.shape
    points, weights = _normal_quadrature(variables)
    whiten = Affine(x.mean(axis=1), whitener(x))
    mean, stretch = _moments(whiten.forward(backward(layers, points))[0], weights)
    matrix = np.linalg.inv(whiten.matrix) @ stretch @ whiten.matrix
    correction = Affine(x.mean(axis=1) - np.linalg.solve(matrix, whiten.backward(mean[:, None])[:, 0]), matrix)
    before, after = np.sort(thinned(x)), np.sort(correction.backward(thinned(x)))
    ranks = np.array([np.searchsorted(old, new) for old, new in zip(before, after, strict=True)])
    passed = np.abs(ranks - np.arange(before.shape[1])).max() / before.shape[1]  # Kolmogorov's distance
    variance_error = (whiten.forward(x)[0] ** 2).std(axis=1).max() / np.sqrt(count)
    allowed = max(0.25 if variance_error < 0.1 else 0.05, 3 / np.sqrt(count))
    return [correction] if max(np.abs(stretch - np.eye(variables)).max(), 2 * passed) <= allowed else []

"""How far a sample is from a joint normal distribution, and in which direction. Samples are (variables, count).

A distribution is normal if every projection is. Each projection y is judged by Neyman's smooth statistic: the
summed squares of the means of cos(k pi Phi(y)), scaled so that each term is 1 on average for a normal sample.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtr

from ..series.statistics import Array

MOST_TESTED = 10_000  # samples; departures too small to see in these are not worth another iteration
TERMS, BINS, REACH = 10, 128, 4.0
NULL_SAMPLES, NULL_DRAWS = 200, 399
MESH = np.linspace(-6, 6, 15)


@cache
def _cosines() -> Array:
    """The terms on a histogram's bins, orthonormal under the normal distribution and of zero mean."""
    edges = np.concatenate([[0], ndtr(np.linspace(-REACH, REACH, BINS + 1)[1:-1]), [1]])
    root = np.sqrt(np.diff(edges))[:, None]
    terms = np.cos(np.pi * np.outer((edges[1:] + edges[:-1]) / 2, np.arange(TERMS + 1)))
    return (np.linalg.qr(root * terms)[0] / root)[:, 1:]


def departures(white: Array, directions: Array) -> Array:
    """The statistic along each unit row of `directions`, for a sample of zero mean and unit covariance."""
    places = (directions * (BINS / (2 * REACH))) @ white
    places += BINS / 2
    bins = np.clip(places, 0, BINS - 1, out=places).astype(np.intp)
    bins += BINS * np.arange(len(directions))[:, None]
    counts = np.bincount(bins.ravel(), minlength=BINS * len(directions)).reshape(-1, BINS)
    return ((counts @ _cosines()) ** 2).sum(axis=1) / white.shape[1]


def _unit(rows: Array) -> Array:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


@cache
def _probes(variables: int) -> Array:
    """The directions of the test: the axes, and others all around."""
    if variables <= 2:
        angles = np.linspace(0, np.pi, 24, endpoint=False)
        return np.ones((1, 1)) if variables == 1 else np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([np.eye(variables), _unit(np.random.default_rng(0).normal(size=(64, variables)))])


def whitener(sample: Array) -> Array:
    """The symmetric matrix that gives a sample unit covariance."""
    axes, spreads, _ = np.linalg.svd(sample - sample.mean(axis=1, keepdims=True), full_matrices=False)
    return (axes * (np.sqrt(sample.shape[1]) / np.maximum(spreads, 1e-12 * spreads[0]))) @ axes.T


def _largest(sample: Array) -> float:
    white = whitener(sample) @ (sample - sample.mean(axis=1, keepdims=True))
    return float(departures(white, _probes(len(sample))).max())


@cache
def _null(variables: int, count: int) -> Array:
    rng = np.random.default_rng(1)
    return np.array([_largest(rng.normal(size=(variables, count))) for _ in range(NULL_DRAWS)])


def thinned(sample: Array) -> Array:
    """At most `MOST_TESTED` samples, evenly spaced."""
    count = sample.shape[1]
    return sample if count <= MOST_TESTED else sample[:, np.arange(MOST_TESTED) * count // MOST_TESTED]


def normality(sample: Array) -> tuple[float, float]:
    """The largest departure over many directions, and the share of normal samples that depart as far.

    That p-value comes from simulated normal samples. The terms are bounded, so the statistic's distribution
    stops depending on the count early.
    """
    statistic = _largest(thinned(sample))
    null = _null(len(sample), min(sample.shape[1], max(NULL_SAMPLES, 10 * len(sample))))
    return statistic, float((1 + (null >= statistic).sum()) / (1 + len(null)))


def least_normal_axes(white: Array, hints: Array, rng: np.random.Generator) -> Array:
    """A rotation whose rows are, in turn, the least normal direction that a search finds in the space left."""
    variables = len(white)
    rest = np.eye(variables)
    found: list[Array] = []
    while len(rest) > 1 and len(found) < 4:
        trials = np.vstack([hints, rng.normal(size=(8 * min(len(rest), 8), variables))]) @ rest.T @ rest
        trials = _unit(trials[np.linalg.norm(trials, axis=1) > 1e-3])
        best = trials[departures(white, trials).argmax()]
        for step in (0.1,) if len(rest) == 2 else (0.5, 0.3, 0.15, 0.07):
            moves = rng.normal(scale=step / np.sqrt(len(rest) - 1), size=(4 * min(len(rest), 8), len(rest)))
            trials = _unit(np.vstack([best, best + moves @ rest]))
            best = trials[departures(white, trials).argmax()]
        found.append(best)
        rest = np.linalg.svd(np.array(found))[2][len(found) :]
    return np.vstack([*found, rest])


def mesh_error(sample: Array) -> float:
    """Chang 2003, equation 70, on his mesh of 15 by 15 points from -6 to 6, against the standard normal.

    Each sample is shared among the corners of its cell by opposite areas. That widens the distribution, so a
    normal sample gives 0.025, not zero. Beyond two variables it is the mean over successive pairs.
    """
    spacing = MESH[1] - MESH[0]
    normal = np.exp(-(MESH**2) / 2) / np.sqrt(2 * np.pi) * spacing
    places = np.clip(thinned(sample), MESH[0], MESH[-1])
    shares = np.maximum(1 - np.abs(places[:, None, :] - MESH[:, None]) / spacing, 0)
    if len(shares) == 1:
        return float(np.linalg.norm(shares[0].mean(axis=1) - normal))
    errors = [np.linalg.norm(x @ y.T / x.shape[1] - np.outer(normal, normal)) for x, y in pairwise(shares)]
    return float(np.mean(errors))

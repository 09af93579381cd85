"""Standard errors of any smooth function of the means of correlated series.

The series are cut into bins. Leaving one bin out at a time shows what each bin contributes to the estimate,
however nonlinear that is (the jackknife). The variance is the summed autocovariance of those contributions.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

MOST_BINS = 512
FEWEST_BINS = 16


class Estimate(NamedTuple):
    """A value and its standard error."""

    value: float
    error: float

    @property
    def nonzero(self) -> bool:
        """Whether the value is over two standard errors from zero, so that one may divide by it."""
        return abs(self.value) > 2 * self.error

    @property
    def unexplained(self) -> float:
        """As much of the value's size as its noise does not explain."""
        return float(np.sqrt(np.fmax(self.value**2 - self.error**2, 0)))

    def widened(self, systematic: float) -> "Estimate":
        """With a further error, in quadrature."""
        return Estimate(self.value, float(np.hypot(self.error, systematic)))

    def __str__(self) -> str:
        return f"{self.value:.5g} +- {self.error:.2g}"


class MeanError(NamedTuple):
    """The mean of a series, and how well it is known.

    `correlation_time` is the integrated one, in samples: 1/2 for white noise. `independent_samples` counts
    the stretches that the slowest visible correlation leaves, so a drifting series has only a few.
    It is the least over all widths of bin, and so errs low.
    """

    mean: float
    error: float
    correlation_time: float
    independent_samples: float


class Jackknife:
    """Means over all samples (row 0) and over all but one bin (the other rows).

    Write a formula in terms of `mean`; its result has the same rows, and `estimate` gives its error.
    """

    def __init__(self, samples: int) -> None:
        self.samples = samples
        edges = _edges(samples, min(samples, MOST_BINS))
        self.starts = edges[:-1]
        self._kept = samples - np.diff(edges)

    def mean(self, series: Array) -> Array:
        """The means of a series of shape (samples, ...), with shape (1 + bins, ...)."""
        sums = np.add.reduceat(series - series[0], self.starts)
        total = sums.sum(axis=0, keepdims=True)
        others = ((total - sums).T / self._kept).T
        return series[0] + np.concatenate([total / self.samples, others])

    def covariance(self, x: Array, y: Array) -> Array:
        """<dx dy>."""
        x, y = centred(x), centred(y)
        return self.mean(x * y) - self.mean(x) * self.mean(y)

    def contributions(self, rows: Array) -> Array:
        """What each bin adds to the deviation of the estimate, to first order."""
        return centred((rows[0] - rows[1:]) * self._kept / self.samples)

    def estimate(self, rows: Array) -> Estimate:
        """The value and standard error of a formula's result; NaN unless every row is finite."""
        if not np.isfinite(rows).all():
            return Estimate(np.nan, np.nan)
        return Estimate(float(rows[0]), _error_of_sum(self.contributions(rows)))


def joint_error(parts: Sequence[tuple[Jackknife, Array]], simultaneous: bool) -> float:
    """The error of a formula over several series, from its rows when each alone is resampled.

    Series that are `simultaneous` may be correlated, so what they contribute at the same time is added first.
    """
    if not simultaneous or not all(np.isfinite(rows).all() for _, rows in parts):
        return float(np.sqrt(sum(jackknife.estimate(rows).error ** 2 for jackknife, rows in parts)))
    clock = max((jackknife for jackknife, _ in parts), key=lambda jackknife: jackknife.samples).starts
    terms = np.zeros(len(clock))
    for jackknife, rows in parts:
        np.add.at(terms, np.searchsorted(clock, jackknife.starts, "right") - 1, jackknife.contributions(rows))
    return _error_of_sum(terms)


def centred(series: Array) -> Array:
    """A series less its mean, so that its powers do not cancel. A constant gives exact zeros."""
    shifted = series - series[0]
    return shifted - shifted.mean(axis=0)


def mean_error(series: ArrayLike) -> MeanError:
    """The mean of a correlated series with its standard error, which is NaN below two samples."""
    values = np.asarray(series, dtype=np.float64)
    samples = len(values)
    if samples < 2 or not np.isfinite(values).all():
        return MeanError(float(values[0]) if samples == 1 else np.nan, np.nan, np.nan, float(samples == 1))
    mean, deviations = float(values.mean()), centred(values)
    scale = float(np.abs(deviations).max())
    if scale == 0:
        return MeanError(float(values[0]), 0.0, 0.5, float(samples))
    deviations /= scale
    jackknife = Jackknife(samples)
    contributions = jackknife.contributions(jackknife.mean(deviations))
    error = _error_of_sum(contributions)
    time = float(samples * error**2 / (2 * deviations.var()))
    stretches = [level.stretches for level in _levels(contributions)]
    return MeanError(mean, error * scale, time, float(max(1, min(samples / max(2 * time, 1), *stretches))))


class _Level(NamedTuple):
    """What one width of bin tells of the variance of a sum."""

    variance: float
    freedom: float  # degrees of freedom of `variance`
    stretches: float  # independent stretches; infinite unless neighbouring bins are clearly correlated
    oscillates: bool  # whether a clearly negative correlation lies in or just past the window


def _edges(length: int, bins: int) -> NDArray[np.int64]:
    return np.arange(bins + 1) * length // bins


def _windowed(terms: Array) -> _Level:
    """Sum the autocovariance over its initial positive, monotone sequence of pairs (Geyer's window)."""
    bins = len(terms)
    covariance = np.correlate(terms, terms, "full")[bins - 1 :]
    pairs = covariance[: bins // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = 1 + int(np.cumprod(pairs[1:] > 0).sum())
    # The floor: where neighbours cancel, the sum is a small difference of noisy terms and may be negative.
    variance = max(2 * np.minimum.accumulate(pairs[:count]).sum() - covariance[0], covariance[0] / 2)
    lags = 4 * count - 1
    variance *= 1 + lags / bins  # subtracting the sample mean lowered every term (Wolff's correction)
    if covariance[0] == 0:
        return _Level(0.0, bins / lags, np.inf, False)
    correlation = covariance[1 : 4 * count + 1] / covariance[0]
    noise = np.sqrt((1 + 2 * (np.cumsum(correlation**2) - correlation**2)) / bins)  # Bartlett's formula
    # An exponential of time t, in bins, raises the variance by g = 2t if slow and by g = 1 + t if fast.
    # In both limits a stretch of 2t is g - 1/g bins long.
    g = variance / covariance[0]
    stretches = bins / (g - 1 / g) if correlation[0] > 3 * noise[0] else np.inf
    return _Level(variance, bins / lags, stretches, bool((correlation < -3 * noise).any()))


def _levels(terms: Array) -> Iterator[_Level]:
    """The variance from the given bins, then from bins twice as wide, and so on."""
    bins = len(terms)
    yield _windowed(terms)
    while (bins := bins // 2) >= FEWEST_BINS:
        yield _windowed(np.add.reduceat(terms, _edges(len(terms), bins)[:-1]))


def _error_of_sum(terms: Array) -> float:
    """The standard error of the sum of correlated terms of zero mean.

    Narrow bins give the most precise answer, but their window can close too early. At the first trough of an
    oscillation it overestimates, so such bins are passed over. In the noise above a weak slow tail it
    underestimates, so wider bins overrule it where they find clearly more.
    """
    scale = float(np.abs(terms).max())
    if scale == 0:
        return 0.0
    best, *wider = _levels(terms / scale)
    for level in wider:
        if best.oscillates or level.variance > best.variance * (1 + 2 * np.sqrt(2 / level.freedom)):
            best = level
    return scale * float(np.sqrt(best.variance))

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.solvable import correlated
from omegafarm.analysis import mean_error
from omegafarm.analysis.series.statistics import Jackknife

# Each process is a sum of (amplitude, correlation time, frequency) components.
PROCESSES = {
    "white": [(1, 1e-3, 0)],
    "exponential": [(1, 30, 0)],
    "oscillating": [(1, 50, 0.5)],
    "weak slow tail": [(1, 1e-3, 0), (0.14, 100, 0)],
    "oscillating with a tail": [(1, 30, 0.7), (0.14, 100, 0)],
}


@pytest.mark.parametrize("name", PROCESSES)
def test_errors_cover_and_are_not_padded(name):
    rng, samples, seeds = np.random.default_rng(0), 12_000, 300
    results = np.array(
        [mean_error(sum(a * correlated(rng, samples, time, w) for a, time, w in PROCESSES[name])) for _ in range(seeds)]
    )
    lags = np.abs(np.arange(1 - samples, samples))
    covariance = sum(a**2 * np.exp(-lags / time) * np.cos(w * lags) for a, time, w in PROCESSES[name])
    true_error = np.sqrt((samples - lags) @ covariance) / samples
    coverage = np.mean(np.abs(results[:, 0]) < 2 * results[:, 1])
    assert coverage > 0.954 - 3 * np.sqrt(0.954 * 0.046 / seeds)
    assert np.median(results[:, 1]) == pytest.approx(true_error, rel=0.2)


def test_correlation_time_of_an_exponential():
    rng = np.random.default_rng(0)
    results = [mean_error(correlated(rng, 40_000, 20)) for _ in range(30)]
    assert np.median([r.correlation_time for r in results]) == pytest.approx(20, rel=0.2)
    # The count is the least over all bin widths, so it errs low: never above samples / 2 time.
    assert 500 < np.median([r.independent_samples for r in results]) <= 1000


@pytest.mark.parametrize(("noise", "most"), [(0, 3), (0.3, 5), (3, 30)])
def test_a_drift_leaves_few_independent_samples_even_under_noise(noise, most):
    series = np.linspace(0, 1, 20_000) + noise * np.random.default_rng(0).normal(size=20_000)
    assert mean_error(series).independent_samples < most


def test_degenerate_series():
    assert mean_error(np.full(1001, 0.1)) == (0.1, 0.0, 0.5, 1001)
    assert mean_error([2.0]).mean == 2
    assert mean_error([1.0, 2.0]).error > 0
    for series in ([], [2.0], [1.0, np.nan, 2.0]):
        assert np.isnan(mean_error(series).error)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 3000), st.floats(-1e6, 1e6), st.integers(-100, 100))
def test_error_follows_scale_and_ignores_offset(samples, offset, exponent):
    series, scale = correlated(np.random.default_rng(samples), samples, 3), 10.0**exponent
    moved = mean_error((series + offset) * scale)
    assert moved.error / scale == pytest.approx(mean_error(series).error, rel=1e-5)
    assert 1 <= moved.independent_samples <= samples


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(2, 3000))
def test_jackknife_uses_every_sample_and_does_not_cancel(samples):
    series, jackknife = np.random.default_rng(samples).normal(size=samples), Jackknife(samples)
    assert jackknife.mean(series)[0] == pytest.approx(series.mean())
    assert jackknife.covariance(series + 1e9, series + 1e9)[0] == pytest.approx(series.var(), rel=1e-5)


def test_the_error_of_a_mean_needs_numpy_alone():
    code = "from omegafarm.analysis import mean_error; import sys; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not {"xarray", "scipy", "sklearn", "numba", "ray"} & set(loaded.stdout.split())

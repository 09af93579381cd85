import numpy as np
import pytest

from analysis.solvable import Harmonic, correlated, dataset
from omegafarm.analysis import AnalysisError
from omegafarm.analysis.resampling.correlations import autocorrelation
from omegafarm.analysis.resampling.series import pseudo_series


@pytest.mark.parametrize(("time", "frequency"), [(0.1, 0), (5, 0), (10, 0.5)])
def test_values_and_errors_on_a_damped_cosine(time, frequency):
    rng, runs = np.random.default_rng(0), 100
    run = dataset([{"virial": correlated(rng, 10_000, time, frequency)} for _ in range(runs)], "nve", 5, 12)
    table = autocorrelation(run, lags=20).squeeze()
    lags = np.arange(1000)
    exact = np.exp(-lags / time) * np.cos(frequency * lags)
    for name, expected in (("autocorrelation", exact[:21]), ("correlation_time", 0.05 * (exact.sum() - 0.5))):
        scores = ((table[name] - expected) / table[f"{name}_err"]).values
        scores = scores[:, 1:] if scores.ndim == 2 else scores
        assert np.sqrt((scores**2).mean(axis=0)) == pytest.approx(1, abs=4 / np.sqrt(2 * runs))


def test_a_pseudo_series_is_white_beside_its_source():
    run = Harmonic(5, "nvt").run(0, 5000, time=6.0)  # squares decay twice as fast
    table = autocorrelation(pseudo_series(run, replicas=4), "potential_energy").squeeze()
    for origin, expected in (("direct", 0.5 / np.tanh(1 / 6)), ("pseudo", 0.5)):
        row = table.sel(origin=origin)
        assert abs(row["correlation_time"] - 0.05 * expected) < 4 * row["correlation_time_err"]
    assert "pseudo series" in table.attrs["notes"]


def test_constant_short_and_unknown_series():
    rung = {"potential_energy": np.full(100, 0.1), "virial": np.arange(100.0)}
    run = dataset([rung, rung], "nve", 5, 12).assign(committed=("rung", [100, 0]))
    table = autocorrelation(run)
    assert table["correlation_time"].sel(series="potential_energy").isnull().all()
    assert all("raise run.steps" in text for text in table["warnings"].values)
    with pytest.raises(AnalysisError, match="choose variables from potential_energy, virial"):
        autocorrelation(run, ["entropy"])


def test_a_series_that_a_rung_lacks_asks_for_no_longer_run():
    rung = {"kinetic_energy": np.random.default_rng(0).gamma(6, size=1000), "virial": np.full(1000, np.nan)}
    table = autocorrelation(dataset([rung], "nve", 5, 12))
    assert table["correlation_time"].sel(series="virial").isnull().all() and not table["warnings"].item()

import numpy as np
import pytest

from analysis.solvable import Harmonic
from omegafarm.analysis import AnalysisError
from omegafarm.analysis.resampling.series import pseudo_series
from omegafarm.analysis.structure.distributions import h_function, pair_distribution, velocity_distribution

PARTICLES, SNAPSHOTS = 8, 2000


@pytest.fixture(scope="module")
def run():
    """An ideal gas with no total momentum. The second rung has committed three snapshots."""
    model, rng = Harmonic(PARTICLES), np.random.default_rng(0)
    velocities = rng.normal(size=(2, SNAPSHOTS, PARTICLES, 3))
    velocities = (velocities - velocities.mean(axis=2, keepdims=True)).reshape(2, SNAPSHOTS, -1)
    velocities /= np.sqrt((velocities**2).mean(axis=2, keepdims=True))
    edges = np.linspace(-3, 3, 13)
    histograms = np.apply_along_axis(lambda v: np.histogram(v, edges)[0] / (0.5 * len(v)), 2, velocities)
    pairs = rng.poisson(50, (2, SNAPSHOTS, 4)) / 50
    pairs[1, 3:] = 1e6
    thermalization, production = np.arange(8.0).reshape(2, 4), np.full((2, SNAPSHOTS), -1.0)
    return (
        model.dataset(model.rung(rng, 2 * SNAPSHOTS), model.rung(rng, 2 * SNAPSHOTS))
        .assign(
            committed=("rung", [2 * SNAPSHOTS, 7]),
            records=("rung", [4, 2]),
            snapshot_sample=("snapshot", 2 * np.arange(1, SNAPSHOTS + 1)),
            scaled_velocity=("velocity", edges[:-1] + 0.25),
            velocity_histogram=(("rung", "snapshot", "velocity"), histograms),
            pair_histogram=(("rung", "snapshot", "distance"), pairs),
            pair_distance=(("rung", "distance"), np.arange(8.0).reshape(2, 4)),
            thermalization_h_function=(("rung", "record"), thermalization),
            thermalization_h_maxwell=(("rung", "record"), -thermalization),
            snapshot_h_function=(("rung", "snapshot"), production),
            snapshot_h_maxwell=(("rung", "snapshot"), -production),
        )
        .assign_attrs(record_every=100, timestep=0.01)
    )


def test_h_runs_through_thermalization_into_production(run):
    table = h_function(run).isel(rung=1).dropna("record")
    assert table["time"].values == pytest.approx([1, 2, 2.1, 2.2, 2.3])
    assert list(table["h_function"]) == list(-table["h_maxwell"]) == [4, 5, -1, -1, -1]
    assert list(table["production"]) == [False, False, True, True, True]


def test_velocities_follow_maxwell_at_their_size(run):
    table = velocity_distribution(run).isel(rung=0)
    found, error = table["probability_density"], table["probability_density_err"]
    assert (abs(found - table["maxwell_finite"]) < 4 * error).all()
    assert (abs(found - table["maxwell"]) > 4 * error).any()
    assert 0.5 * table["maxwell"].sum() == pytest.approx(0.9973, abs=1e-4)


def test_pair_distribution_averages_committed_snapshots(run):
    table = pair_distribution(run)
    found, error = table["pair_distribution"].values, table["pair_distribution_err"].values
    assert (abs(found[0] - 1) < 4 * error[0]).all()
    assert error[0].mean() == pytest.approx(1 / np.sqrt(50 * SNAPSHOTS), rel=0.25)
    assert (found[1] < 2).all() and np.isnan(error[1]).all() and "3 snapshots" in table["warnings"][1].item()


def test_an_empty_bin_claims_no_precision(run):
    table = pair_distribution(run.assign(pair_histogram=run["pair_histogram"] * [0, 1, 1, 1])).isel(rung=0)
    assert list(table["pair_distribution_err"].isnull()) == [True, False, False, False]


@pytest.mark.parametrize("function", [h_function, velocity_distribution, pair_distribution])
def test_a_pseudo_series_shows_its_source_and_a_bare_dataset_is_refused(run, function):
    table = function(pseudo_series(run, replicas=1))
    assert table.equals(function(run)) and "source" in table.attrs["notes"]
    with pytest.raises(AnalysisError, match="open_store"):
        function(Harmonic(PARTICLES).run(0, 20))

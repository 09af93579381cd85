import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from scipy.special import softmax
from scipy.stats import maxwell

from analysis.clusters import Triangle, assert_within, cluster
from analysis.solvable import BOLTZMANN, Harmonic, assert_agrees
from omegafarm.analysis import AnalysisError
from omegafarm.analysis.series.frames import principal_moments, shape_parameters
from omegafarm.analysis.structure.geometry import shape, thermal_expansion
from omegafarm.analysis.structure.profiles import pair_distances, radial_density, shape_distribution
from omegafarm.analysis.structure.rotation import kinetic_split

FRAMES = ("rung", "frame", "particle", "axis")


def filmed(positions, every=1, **series):
    rng, (count, n, _) = np.random.default_rng(0), positions.shape
    energies = {name: rng.gamma(1.5 * n, size=count * every) for name in ("kinetic_energy", "potential_energy")}
    run = cluster([energies | {"target_temperature": 1 / BOLTZMANN} | series], "nvt", n, "R", frame_every=every)
    return run.assign(positions=(FRAMES, positions[None]))


def triangle_averages(kt):
    """By quadrature over the three distances."""
    axis = 1 + np.linspace(-6, 6, 41) * np.sqrt(kt / Triangle.STIFFNESS)
    sides = np.array(np.meshgrid(axis, axis, axis)).reshape(3, -1)
    potential, _, density = Triangle.describe(sides)
    weights = softmax(np.log(density + 1e-300) - potential / kt)
    radius, bond = np.sqrt((sides**2).sum(axis=0)) / 3, weights @ sides[0]
    return {
        "rms_radius": weights @ radius,
        "rms_radius_spread": np.sqrt(weights @ radius**2 - (weights @ radius) ** 2),
        "bond_fluctuation": np.sqrt(weights @ sides[0] ** 2 - bond**2) / bond,
    }


@pytest.mark.parametrize(
    ("points", "beta", "gamma"),
    [([[0, 0, -1], [0, 0, 0], [0, 0, 1]], 1, 0), ([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]], 0.5, np.pi / 3)],
)
def test_a_chain_and_a_disc(points, beta, gamma):
    moved = Rotation.random(20, rng=0).as_matrix() @ np.transpose(points) + 7.0
    table = shape(filmed(moved.swapaxes(1, 2)))
    assert_agrees(table, {"beta": beta, "gamma": gamma, "bond_fluctuation": 0, "rms_radius_spread": 0})


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(3, 9))
def test_the_parameters_give_back_the_inertia_tensor(seed, n):
    rng = np.random.default_rng(seed)
    positions, masses = rng.normal(size=(n, 3)) * [1, 2, 5], rng.uniform(1, 5, n)
    r, beta, gamma = shape_parameters(principal_moments(positions[None], masses))
    offsets = positions - np.average(positions, 0, masses)
    tensor = sum(m * (x @ x * np.eye(3) - np.outer(x, x)) for m, x in zip(masses, offsets, strict=True))
    moments = 2 / 3 * r**2 * (1 + beta * np.sin(gamma + (4 * np.arange(1, 4) - 3) * np.pi / 6))
    np.testing.assert_allclose(moments, np.linalg.eigvalsh(tensor)[::-1] / masses.sum())


def test_a_triangle_against_quadrature():
    run = Triangle.run(0, 20_000, "nvt", [0.05, 0.2], "R", every=2)
    assert_agrees(shape(run), triangle_averages(0.2), 1)
    radius = {kt: triangle_averages(kt)["rms_radius"] for kt in (0.199, 0.2, 0.201)}
    slope = BOLTZMANN * np.log(radius[0.201] / radius[0.199]) / 0.002
    table = thermal_expansion(run)
    assert_agrees(table, {"linear_expansion": slope, "growth": radius[0.2] * np.sqrt(3) - 1}, 1)
    assert table.linear_expansion[1] > 4 * table.linear_expansion_err[1]


def test_growth_starts_from_the_same_volume():
    run = Triangle.run(0, 2000, "nvt", [0.05, 0.2], "R")
    larger = run.assign(positions=2 * run.positions, volume=("rung", [8.0, 8.0]))
    growth = thermal_expansion(xr.concat([run.assign(volume=("rung", [1.0, 1.0])), larger], "rung", "minimal")).growth
    np.testing.assert_allclose(growth[2:], growth[:2])


def test_expansion_at_constant_energy():
    """Two particles whose distance is 1 + U/10, so d<r>/dkT follows from equipartition."""
    model = Harmonic(9, static=0.0)
    run = model.run(0, 20_000).assign_attrs(boundary="free", frame_every=1)
    positions = np.zeros((1, 20_000, 2, 3))
    positions[0, :, 1, 0] = 1 + (run.potential_energy[0] + 45) / 10
    table = thermal_expansion(run.assign(positions=(FRAMES, positions)))
    assert_agrees(table, {"linear_expansion": BOLTZMANN * 1.2 / 2.2, "growth": 1.2})


@pytest.mark.parametrize("stay", [5, 2000])
def test_bonds_are_followed_within_a_stay(stay):
    rng, count = np.random.default_rng(0), 4000
    positions = np.array([[0, 0, 0], [1, 0, 0], [0, 3, 0], [0, 0, 9.0]]) + rng.normal(0, 0.01, (count, 4, 3))
    expected = 0.01 * np.sqrt(2) * np.mean(1 / np.sqrt([1, 9, 81, 10, 82, 90]))
    replica = np.arange(2 * count) // stay % 2
    positions[replica[1::2] == 1] = positions[replica[1::2] == 1][:, [3, 1, 2, 0]]
    assert_agrees(shape(filmed(positions, 2, replica=replica)), {"bond_fluctuation": expected})
    assert shape(filmed(positions, 2)).bond_fluctuation > 10 * expected


def test_the_distributions_of_a_gaussian_cloud():
    run = filmed(np.random.default_rng(0).normal(size=(4000, 6, 3)))
    edges = np.linspace(0, 3, 7)
    pairs, density = pair_distances(run, 6, 3.0).isel(rung=0), radial_density(run, 6, 3.0).isel(rung=0)
    assert_within(pairs, "probability_density", np.diff(maxwell.cdf(edges, scale=np.sqrt(2))) / 0.5)
    shells = 4 * np.pi / 3 * np.diff(edges**3)
    assert_within(density, "density", 6 * np.diff(maxwell.cdf(edges, scale=np.sqrt(5 / 6))) / shells)
    whole = pair_distances(run, 10)
    assert whole.probability_density.sum() * 2 * whole.distance[0] == pytest.approx(1)
    plane = shape_distribution(run, 12)
    shares = plane.probability_density * np.pi / 3 / 144
    assert shares.sum() == pytest.approx(1)
    assert abs((shares * plane.beta).sum() - shape(run).beta[0]) < 0.005
    assert shares.where(2 * (plane.beta - 0.05) * np.sin(plane.gamma - 0.05 + np.pi / 6) > 1).sum() == 0


def test_the_kinetic_energy_splits_by_equipartition():
    rng = np.random.default_rng(0)
    moving, turning, shaking = rng.gamma([[1.5], [1.5], [4.5]], size=(3, 20_000))
    parts = {"translational_energy": moving, "rotational_energy": turning, "kinetic_energy": moving + turning + shaking}
    table = kinetic_split(filmed(np.zeros((20_000, 5, 3)), **parts))
    expected = {"translational_energy": 0.3, "rotational_energy": 0.3, "vibrational_energy": 0.9}
    assert_agrees(table, expected | {"rotational_heat_capacity": 1.5})


def test_frames_that_are_missing_few_or_periodic():
    run = filmed(np.random.default_rng(0).normal(size=(50, 4, 3)), 4)
    with pytest.raises(AnalysisError, match=r"run\.record"):
        shape(run.drop_vars("positions"))
    assert "9 frames" in shape(run.assign(committed=("rung", [39]))).warnings.item()
    periodic = run.assign_attrs(boundary="periodic").assign(box=(("rung", "axis"), [[5.0, 6, 7]]))
    with pytest.raises(AnalysisError, match='"positions"'):
        shape(periodic.drop_vars("positions"))
    wrapped = shape(periodic.assign(positions=periodic.positions % periodic.box))
    assert np.isnan(wrapped.beta) and wrapped.bond_fluctuation.item() == pytest.approx(
        shape(periodic).bond_fluctuation.item()
    )
    run.positions[0, 30] = np.nan
    with pytest.raises(AnalysisError, match="damaged"):
        shape(run.assign(committed=("rung", [200])))

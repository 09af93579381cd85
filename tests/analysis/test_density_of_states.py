import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import gammaln

from analysis.clusters import Triangle, Wells, assert_within, square_well
from analysis.solvable import MASS, Harmonic
from omegafarm.analysis import AnalysisError
from omegafarm.analysis.density import mbar
from omegafarm.analysis.density.density_of_states import METHODS, dos

ENERGIES, KTS = np.geomspace(0.05, 1.6, 7), np.geomspace(0.01, 0.25, 6)
ENSEMBLES = ("PLR", "PL", "PR", "LR", "P", "L", "R", "")


@pytest.fixture(scope="module")
def triangles():
    return {
        "nve": Triangle.run(0, 8000, "nve", ENERGIES, "PLR", every=4),
        "nvt": Triangle.run(1, 8000, "nvt", KTS, "R", every=4),
    }


@pytest.mark.parametrize("method", METHODS)
def test_every_route_is_absolute_through_melting(method):
    model = Wells()
    table = dos(model.run(0, 5000, METHODS[method]), method)
    assert table.absolute and "symmetry order 120" in table.notes
    assert_within(table, "ln_volume", model.ln_volume(table.total_energy.values))
    assert_within(table, "ln_density", model.ln_volume(table.total_energy.values, 1))
    assert (table.ln_volume_err[:6] < 0.1).all()
    harmonic = Wells(liquid=None, anharmonic=0)
    np.testing.assert_allclose(table.ln_volume_harmonic, harmonic.ln_volume(table.total_energy.values))
    np.testing.assert_allclose(table.ln_density_harmonic, harmonic.ln_volume(table.total_energy.values, 1))


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
@pytest.mark.parametrize("fixed", ENSEMBLES)
def test_three_particles_in_each_ensemble(triangles, ensemble, fixed):
    table = dos(triangles[ensemble], energies=[0.1, 0.3], fixed=fixed, volume=None if "R" in fixed else Triangle.ROOM)
    assert_within(table, "ln_volume", [Triangle.ln_volume(energy, fixed) for energy in (0.3, 0.9)])
    assert (table.ln_volume_err < 0.05).all()


@pytest.mark.parametrize("fixed", ["PLR", "L", "R"])
def test_the_ratio_of_two_ensembles_is_far_better_known_than_either(triangles, fixed):
    """The anchor's noise cancels, so this sees det(I), and the cluster's departure from a sphere."""

    def both(letters):
        found = dos(triangles["nvt"], energies=[0.3], fixed=letters, volume=None if "R" in letters else Triangle.ROOM)
        return found.ln_volume.item() - Triangle.ln_volume(0.9, letters)

    assert abs(both(fixed) - both("LR" if fixed == "L" else "PR")) < (0.003 if fixed == "L" else 0.02)


def test_a_fixed_spin_can_be_integrated_out():
    run = Triangle.run(2, 8000, "nve", np.geomspace(0.1, 1.6, 7), spin=0.25)
    table = dos(run, fixed="PR", energies=[0.05, 0.3])
    assert not table.absolute and "rotates" in table.notes
    rise = Triangle.ln_volume(0.9, "PR") - Triangle.ln_volume(0.15, "PR")
    assert abs(table.ln_volume.diff("energy") - rise) < 4 * table.ln_volume_err.sum()


def test_the_wrong_freedom_gives_the_wrong_volume(triangles):
    table = dos(triangles["nve"].assign_attrs(degrees_of_freedom=6), energies=[0.03, 0.3])
    rise = Triangle.ln_volume(0.9, "PLR") - Triangle.ln_volume(0.09, "PLR")
    assert not table.absolute
    assert abs(table.ln_volume.diff("energy") - rise) > 20 * table.ln_volume_err.sum()


def test_a_ladder_that_starts_high_is_relative_and_says_so():
    model = Wells()
    table = dos(model.run(0, 2000, places=model.ground + np.linspace(16, 22, 4)))
    assert not table.absolute and "add colder rungs" in table.notes
    exact = model.ln_volume(table.total_energy.values)
    assert_within(table, "ln_volume", exact - exact[0])


@pytest.mark.parametrize("anharmonic", [2.0, 8.0])
def test_the_anchor_errs_within_its_error_or_is_refused(anharmonic):
    model = Wells(anharmonic=anharmonic)
    tables = [dos(model.run(0, 5000, places=model.ground + low + 0.5 * np.arange(4))) for low in range(2, 18, 2)]
    assert tables[0].absolute and not tables[-1].absolute
    for table in (table for table in tables if table.absolute):
        assert_within(table, "ln_volume", model.ln_volume(table.total_energy.values))


def test_reweighting_agrees_with_pymbar():
    pymbar = pytest.importorskip("pymbar")
    model = Wells()
    energies = model.ground + np.linspace(14, 22, 5)
    run = model.run(3, 3000, places=energies)
    kinetic = energies[:, None] - run.potential_energy.values.ravel()
    reduced = np.where(kinetic > 0, -(model.f / 2 - 1) * np.log(np.maximum(kinetic, 1e-300)), 1e4)
    oracle = pymbar.MBAR(reduced, [3000] * 5).compute_free_energy_differences()
    table = dos(run.drop_vars("normal_modes"))
    np.testing.assert_allclose(table.ln_density - table.ln_density[0], -oracle["Delta_f"][0], atol=3e-4)
    assert 0.7 < table.ln_density_err[-1] / oracle["dDelta_f"][0, -1] < 1.4


def test_discrete_levels_are_exact_and_a_hard_sphere_has_no_noise():
    run, exact = square_well(0, 5000, [-2.5, -1.0, 0.0, 2.0, 6.0], np.array([0, -1, -2.5, -4.5, -7]))
    table = dos(run, energies=np.array([-2.5, -1.7, 0.0, 30.0]) / 4)
    assert_within(table, "ln_volume", exact(table.total_energy.values) - exact(-2.5))
    run, exact = square_well(0, 100, [1.0, 2.0, 7.0], np.zeros(1))
    for method in ("kinetic", "inverse-kinetic", "reweight"):
        np.testing.assert_allclose(dos(run, method).ln_volume, 6 * np.log([1, 2, 7]), atol=1e-9)


def test_a_gap_is_named_and_not_bridged_by_reweighting():
    model = Wells(40, liquid=None, anharmonic=0)
    run = model.run(0, 2000, places=model.ground + np.array([2.0, 2.3, 9.0, 10.0]))
    default, reweighted = dos(run), dos(run, "reweight")
    assert default.method == "kinetic" and "rungs 1 and 2" in default.notes and "rungs 1 and 2" in reweighted.notes
    assert_within(default, "ln_volume", model.ln_volume(default.total_energy.values))
    assert np.isfinite(reweighted.ln_volume).values.tolist() == [True, True, False, False]
    assert "do not overlap" in reweighted.warnings.values[2]


@pytest.mark.parametrize("method", ["kinetic", "inverse-kinetic"])
@pytest.mark.parametrize("heats", [(12, 24), (4, 30), (3, 9, 33), (10, 23, 36)])
def test_a_transition_between_coarse_rungs_is_in_the_error(method, heats):
    model = Wells()
    table = dos(model.run(0, 2000, places=model.ground + np.array(heats)).drop_vars("normal_modes"), method)
    exact = model.ln_volume(table.total_energy.values)
    assert_within(table, "ln_volume", exact - exact[0], sigmas=3)
    assert "far apart" in table.notes


def test_replicas_that_miss_their_target_differently_are_one_node():
    model, rng, kts = Harmonic(257), np.random.default_rng(0), np.repeat([1.0, 1.3, 1.6, 1.9], 2)
    reached = kts * (1 + np.resize([-0.003, 0.003], 8))
    run = model.dataset(*(model.rung(rng, 1000, kt) for kt in reached))
    table = dos(run.assign(target_temperature=("rung", kts)), "kinetic")
    assert_within(table, "ln_volume", model.capacity * np.log(reached / reached[0]))
    assert "far apart" not in table.notes and table.ln_volume_err[-1] < 0.3


def test_a_solver_that_stops_short_is_named(monkeypatch):
    monkeypatch.setattr(mbar, "MOST_ITERATIONS", 1)
    with pytest.raises(AnalysisError, match=r"did not converge: rung \d+"):
        dos(Wells().run(0, 500))


def test_periodic_constraints_and_the_choice_of_density():
    model, rng = Harmonic(9), np.random.default_rng(0)
    run = model.dataset(*(model.rung(rng, 3000, kt, v) for v in (10.0, 12.0) for kt in (1.0, 1.2, 1.44)))
    with pytest.raises(AnalysisError, match=r"several densities \(0.9, 0.75\)"):
        dos(run)
    heat, power = np.array([1.1, 1.3]) * model.capacity, model.capacity
    own = power * np.log(heat / power)
    free = own + 1.5 * np.log(2 * np.pi * 9 * MASS * heat) + gammaln(power + 1) - gammaln(power + 2.5)
    for fixed, expected in (("P", own), ("PR", own - np.log(12)), ("none", free)):
        table = dos(run, density=0.75, energies=(model.ground(12.0) + heat) / 9, fixed=fixed)
        assert_within(table, "ln_volume", expected)


@pytest.mark.parametrize("method", ["kinetic", "reweight"])
def test_errors_allow_for_correlation_between_rungs(method):
    """Rungs that share their random numbers err together, as under exchange."""
    model, seeds = Wells(liquid=None, anharmonic=0), 30
    energies, deviations = model.ground + np.geomspace(2, 8, 8), []
    for seed in range(seeds):
        rungs = [model.rung(np.random.default_rng(seed), 1500, "nve", energy) for energy in energies]
        table = dos(model.dataset(rungs, "nve").drop_vars("normal_modes"), method, energies=energies[-1:] / 13)
        deviations.append((table.ln_volume.item() - model.f * np.log(4)) / table.ln_volume_err.item())
    assert abs(np.sqrt(np.mean(np.square(deviations))) - 1) < 3 / np.sqrt(2 * seeds)


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.permutations(range(5)), st.floats(-1e3, 1e3))
def test_neither_the_order_of_rungs_nor_the_zero_of_energy_matters(order, zero):
    run = Wells().run(0, 500, places=Wells().ground + np.geomspace(2, 6, 5))
    moved = run.assign(potential_energy=run.potential_energy + zero).assign_attrs(minimum_energy=Wells().ground + zero)
    np.testing.assert_allclose(dos(moved.isel(rung=order)).ln_volume, dos(run).ln_volume, atol=1e-3)


def test_a_live_store_with_uneven_and_failed_rungs(tmp_path):
    model = Wells()
    run = model.run(0, 4000, places=model.ground + np.geomspace(2, 6, 6))
    run = run.assign(committed=("rung", [4000, 3000, 300, 4000, 4000, 0]))
    run.to_zarr(tmp_path / "run.zarr", consolidated=False)
    with xr.open_zarr(tmp_path / "run.zarr", chunks=None, consolidated=False) as stored:
        table = dos(stored.assign(phase=("rung", ["done"] * 3 + ["failed", "done", "production"])))
    assert table.sizes["energy"] == 4 and "rungs 3, 5: left out" in table.notes
    assert_within(table, "ln_volume", model.ln_volume(table.total_energy.values))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "wham"}, "unknown method"),
        ({"method": "canonical"}, "needs an nvt ladder"),
        ({"method": "kinetic", "fixed": "R"}, "use reweight"),
        ({"fixed": "PQ"}, "letters"),
        ({"fixed": "P"}, "needs room"),
        ({"volume": 3.0}, "leave it out"),
        ({"density": 0.5}, "no volume"),
        ({"energies": [np.nan]}, "finite numbers"),
    ],
)
def test_mistakes_get_a_remedy(triangles, options, message):
    with pytest.raises(AnalysisError, match=message):
        dos(triangles["nve"], **options)


@pytest.mark.validation
@pytest.mark.parametrize("method", METHODS)
def test_errors_cover_with_the_anchor(method):
    model, seeds, deviations = Wells(), 100, []
    places = model.ground + np.geomspace(2, 10, 8) if METHODS[method] == "nve" else np.geomspace(0.06, 0.3, 8)
    for seed in range(seeds):
        table = dos(model.run(seed, 4000, METHODS[method], places, repeat=3), method).isel(energy=[0, -1])
        deviations.append((table.ln_volume - model.ln_volume(table.total_energy.values)) / table.ln_volume_err)
    covered = np.mean(np.abs(deviations) < 2)
    print(f"{method}: two errors cover {covered:.0%}; rms deviation {np.sqrt(np.mean(np.square(deviations))):.2f}")
    assert covered > 0.954 - 3 * np.sqrt(0.954 * 0.046 / seeds) and np.std(deviations) > 0.6

"""Lattices, minima and what snapshots show."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import KDTree
from support import CLUSTER, LIQUID, changed, job_of, system_of

from omegafarm.core import diagnostics
from omegafarm.core.lattice import lattice
from omegafarm.farm import InputError, minimize


@given(st.sampled_from(["fcc", "bcc", "sc", "hcp"]), st.integers(2, 3000))
def test_a_lattice_takes_any_number_of_particles(name, count):
    fractions, box = lattice(name, count)
    assert len(np.unique(fractions.round(9), axis=0)) == count
    assert fractions.min() >= 0
    assert fractions.max() < 1
    assert box.prod() == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "count", "neighbours", "packing"),
    [("fcc", 256, 12, 0.74048), ("bcc", 250, 8, 0.68017), ("sc", 216, 6, 0.52360), ("hcp", 384, 12, 0.74048)],
)
def test_full_lattices_have_their_coordination_packing_and_bragg_peaks(name, count, neighbours, packing):
    system, positions = system_of(changed(LIQUID, system={"particles": count, "density": 1.0, "lattice": name}))
    distances = KDTree(positions, boxsize=system.box).query(positions, 14)[0][:, 1:]
    assert (np.isclose(distances, distances.min()).sum(axis=1) == neighbours).all()
    assert np.pi / 6 * distances.min() ** 3 == pytest.approx(packing, abs=1e-5)
    peaks = diagnostics.bragg_peaks(positions / system.box, system.box)
    gas = np.random.default_rng(0).random((count, 3)) * system.box
    crystal, shifted, fluid = diagnostics.order(system, np.array([positions, positions + 0.3, gas]), peaks)
    assert (crystal, shifted) == pytest.approx((1, 1), abs=1e-5)
    assert fluid < 3 / np.sqrt(count)


@pytest.mark.parametrize("count", [64, 5000])
def test_an_ideal_gas_has_no_pair_structure(count):
    system, _ = system_of(changed(LIQUID, system__particles=count))
    gases = np.random.default_rng(0).random((40, count, 3)) * system.box
    means = np.array([diagnostics.pair_distribution(system, gas)[30:].mean() for gas in gases])
    assert abs(means.mean() - 1) < 4 * means.std() / np.sqrt(len(means)) < 0.03


def test_h_is_maxwells_for_maxwells_velocities_and_higher_for_others():
    system, positions = system_of(changed(LIQUID, system__particles=4000))
    rng = np.random.default_rng(0)
    phases = np.array([[positions, rng.normal(size=(4000, 3))], [positions, rng.uniform(-1, 1, (4000, 3))]])
    (gaussian, uniform), maxwell = diagnostics.h_functions(system, phases, [(0,), (1,)])
    assert (gaussian, *maxwell) == pytest.approx([-np.log(2 * np.pi * np.e) / 2] * 3, abs=0.01)
    assert gaussian + 0.1 < uniform < -np.log(12) / 2  # bins blur the edges, which can only lower H


# Wales and Doye (1997), with the orders of the point groups D3h, Td, Oh, D5h and Ih.
@pytest.mark.parametrize(
    ("count", "energy", "symmetry"),
    [(3, -3, 12), (4, -6, 24), (6, -12.712062, 48), (7, -16.505384, 20), (13, -44.326801, 120)],
)
def test_small_minima_and_their_symmetry(count, energy, symmetry):
    found = minimize(changed(CLUSTER, system__particles=count)).isel(structure=0)
    assert found["potential_energy"] == pytest.approx(energy, abs=1e-6)
    assert found["symmetry_order"] == symmetry
    assert found.sizes["mode"] == 3 * count - 6


@pytest.mark.parametrize(("count", "squares"), [(2, [2]), (3, [1.5, 1.5, 3]), (4, [1, 1, 2, 2, 2, 4])])
def test_normal_modes_of_the_simplices(count, squares):
    stiffness = 72 / 2 ** (1 / 3)
    found = minimize(changed(CLUSTER, system__particles=count, system__mass=2.0))
    np.testing.assert_allclose(found["frequencies"][0] ** 2, np.array(squares) * stiffness / 2, rtol=1e-6)


def test_a_quench_keeps_within_its_work_space():
    job = job_of(changed(CLUSTER, system__particles=3))
    landscape = job.model.landscape
    guarded = np.zeros((len(landscape._work) + 1, landscape._work.shape[1]))
    landscape._work = guarded[:-1]
    assert landscape.descend(job.positions(job.systems[0]) * 1.1, 1e-6)[0] == pytest.approx(-3)
    assert not guarded[-1].any()


def test_the_search_does_not_fall_into_a_core_without_a_bottom():
    """Exp-6 with the well of Lennard-Jones. An icosahedron has 42 bonds, and the other pairs add a few more."""
    potential = {"kind": "custom", "expression": "exp(12 * (1 - r / 1.12)) - 2 * (1.12 / r)**6"}
    found = minimize(changed(CLUSTER, system__particles=13, potential=potential))
    assert found["symmetry_order"] == 120
    assert -50 < found["potential_energy"] < -42


def test_a_potential_cut_at_the_bottom_of_its_well_has_no_minimum():
    with pytest.raises(InputError, match="with a well"):
        minimize(changed(CLUSTER, potential__cutoff=1.1225))


@pytest.mark.parametrize(("side", "melts"), [(6.0, False), (1.8, True)])
def test_a_lattice_in_place_of_a_cluster_that_does_not_fit_is_melted(side, melts):
    assert job_of(changed(CLUSTER, system={"particles": 13, "boundary": "box", "side": side})).melts_first == melts

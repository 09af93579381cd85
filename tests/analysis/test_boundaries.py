"""`thermo` on runs that lack a volume or a virial, that spin, or that collide."""

import numpy as np
import pytest

from analysis.clusters import Wells, square_well
from analysis.solvable import BOLTZMANN, PRESSURE_FACTOR, Harmonic, assert_agrees
from omegafarm.analysis import thermo

CALORIC = {"temperature", "energy", "potential_energy", "heat_capacity"}
FIRST_ORDER = CALORIC | {"pressure", "gruneisen", "thermal_pressure"}


def defined(table):
    return {name for name in table if f"{name}_err" in table and np.isfinite(table[name]).all()}


@pytest.mark.parametrize("estimator", ["exact", "large-n", "density", "difference"])
def test_without_a_volume_the_caloric_quantities_stay(estimator):
    run = Wells(liquid=None).run(0, 3000, places=[-42.0, -41.5, -41.0])
    for each in (run, run.assign(virial=run.kinetic_energy * np.nan, committed=("rung", [3000] * 3))):
        table = thermo(each, estimator)
        assert defined(table) == CALORIC and not any(table.warnings.values)


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
@pytest.mark.parametrize(("absent", "kept"), [("virial", CALORIC), ("hypervirial", FIRST_ORDER)])
def test_an_absent_series_is_explained_once(ensemble, absent, kept):
    model = Harmonic(9, ensemble)
    table = thermo(model.run(0, 5000).drop_vars(absent))
    assert defined(table) == kept and not table.warnings.item() and f"no {absent}," in table.notes
    assert_agrees(table, {name: model.thermo()[name] for name in kept})


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
@pytest.mark.parametrize("carried", [None, "nve", "nvt"])
def test_a_fixed_rotation_counts_as_potential_in_all_but_name(ensemble, carried):
    run = Harmonic(9, ensemble).run(0, 3000).assign_attrs(boundary="free", fixed_angular_momentum=1)
    rotation = 0.3 * run.virial
    plain = thermo(run, ensemble=carried)
    spun = thermo(
        run.assign(potential_energy=run.potential_energy - rotation, rotational_energy=rotation), ensemble=carried
    )
    for name in defined(plain) - {"potential_energy"}:
        np.testing.assert_allclose(spun[name], plain[name])
    assert spun.potential_energy < plain.potential_energy - 1
    assert_agrees(plain, {"heat_capacity": Harmonic(9, ensemble).capacity / 9})


def test_hard_spheres_are_athermal():
    table = thermo(square_well(0, 5000, [3.0], np.zeros(1))[0])
    pressure = (4 + 3) * 0.5 / 27 * PRESSURE_FACTOR
    assert defined(table) == FIRST_ORDER and not table.warnings.item() and "collisions" in table.notes
    expected = {"pressure": pressure, "gruneisen": 3.5 / 3, "thermal_pressure": pressure / 0.5 * BOLTZMANN}
    assert_agrees(table, expected | {"heat_capacity": 1.5})


def test_impulses_in_a_well_give_the_pressure_and_its_differences_only():
    run = square_well(0, 5000, [2.0, 3.0, 4.0], np.zeros(3))[0]
    assert defined(thermo(run)) == CALORIC | {"pressure"}
    assert defined(thermo(run, "density")) == defined(thermo(run, ensemble="nvt")) == CALORIC
    assert defined(thermo(run, "difference")) == FIRST_ORDER


def test_differences_allow_for_exchange():
    """Neighbours that err in opposite directions double the variance of their difference."""
    model, seeds, deviations = Harmonic(9), 40, {0: [], 1: []}
    for seed in range(seeds):
        rungs = [model.rung(np.random.default_rng(seed), 2000, kt) for kt in (0.9, 1.0, 1.1)]
        potential = rungs[2]["potential_energy"]
        rungs[2] |= {"kinetic_energy": potential - model.ground(10.8)}
        rungs[2] |= {"potential_energy": model.ground(10.8) + 1.1 * model.capacity - rungs[2]["kinetic_energy"]}
        for exchange, found in deviations.items():
            table = thermo(model.dataset(*rungs).assign_attrs(exchange=exchange), "difference").isel(rung=1)
            found.append(((table.heat_capacity - model.capacity / 9).item(), table.heat_capacity_err.item()))
    blind, aware = np.array(deviations[0]), np.array(deviations[1])
    assert np.mean(abs(aware[:, 0]) < 2 * aware[:, 1]) > 0.954 - 3 * np.sqrt(0.954 * 0.046 / seeds)
    assert np.median(aware[:, 1] / blind[:, 1]) > 1.1

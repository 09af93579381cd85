import numpy as np
import pytest

from analysis.solvable import BOLTZMANN, Harmonic, TwoWells, assert_agrees
from omegafarm.analysis import thermo

KTS, VOLUMES = (0.8, 1.3, 0.9, 1.0), (10.0, 10.4, 11.0, 11.3)  # uneven, and not in order


def ladder(model, kts, samples=5000, seed=0):
    rng = np.random.default_rng(seed)
    return model.dataset(*(model.rung(rng, samples, kt) for kt in kts))


@pytest.mark.parametrize("target", ["nvt", "nve by temperature", "nve by energy"])
def test_a_grid_gives_every_response_function(target):
    model, rng = Harmonic(9, target[:3], static=4.0), np.random.default_rng(0)
    points = [(kt, volume) for volume in VOLUMES for kt in KTS]
    if target == "nve by energy":
        points = [(kt + (model.ground(10.0) - model.ground(v)) / model.capacity, v) for kt, v in points]
    rungs = [model.rung(rng, 20_000, kt, volume) for kt, volume in points]
    if target == "nve by temperature":
        rungs = [r | {"target_temperature": kt / BOLTZMANN} for r, (kt, _) in zip(rungs, points, strict=True)]
    table = thermo(model.dataset(*rungs), "difference")
    for rung, point in enumerate(points):
        assert_agrees(table, model.thermo(*point), rung)
    assert (table.bulk_modulus_adiabatic_err < 0.1 * table.bulk_modulus_adiabatic).all()


def test_one_volume_gives_no_moduli_and_one_rung_no_derivative():
    model = Harmonic(9)
    line = thermo(ladder(model, KTS), "difference")
    assert np.isfinite(line.heat_capacity).all() and np.isnan(line.bulk_modulus_isothermal).all()
    assert line.warnings.str.contains("add ladder densities").all()
    assert not line.warnings.str.contains("at this volume").any()
    repeated = thermo(ladder(model, [1.0, 1.0]), "difference")
    assert np.isnan(repeated.heat_capacity).all() and np.isfinite(repeated.pressure).all()
    assert "no other usable rung lies at this volume" in repeated.warnings.values[0]
    assert "only two rungs" in thermo(ladder(model, KTS[:2]), "difference").warnings.values[0]


def test_a_failed_neighbour_is_not_used_and_a_doubtful_one_is_named():
    model = Harmonic(9)
    run = ladder(model, [0.8, 0.9, 1.0, 1.1]).drop_vars(["virial", "hypervirial"])
    run.kinetic_energy[2] *= np.linspace(1, 1.5, 5000)
    assert "neighbour" in thermo(run, "difference").warnings.values[1]
    table = thermo(run.assign(phase=("rung", ["done", "done", "failed", "done"])), "difference")
    assert_agrees(table, {"heat_capacity": model.capacity / 9}, rung=1)
    assert table.heat_capacity_err[1] < 0.1 and "neighbour" not in table.warnings.values[1]


def test_without_energies_fluctuations_do_not_pass_for_differences():
    table = thermo(ladder(Harmonic(9), KTS, 500).assign_attrs(relative_energy=1), "difference")
    assert np.isnan(table.heat_capacity).all() and np.isnan(table.gruneisen).all()
    assert np.isfinite(table.pressure).all() and "nor differences" in table.notes


def test_errors_cover():
    model, seeds = Harmonic(9), 60
    tables = [thermo(ladder(model, KTS, 2000, seed), "difference") for seed in range(seeds)]
    deviations = np.array([(t.heat_capacity - model.capacity / 9) / t.heat_capacity_err for t in tables])
    assert np.mean(abs(deviations) < 2) > 0.954 - 3 * np.sqrt(0.954 * 0.046 / seeds)
    assert deviations.std() > 0.6


def test_the_error_grows_where_the_ladder_is_too_coarse():
    model, kts = TwoWells(16, "nvt"), (0.5, 0.75, 1.0, 1.25, 1.5)
    table, fluctuations = (thermo(model.run(0, 100_000, *kts), name) for name in ("difference", "exact"))
    bias = abs(table.heat_capacity[2] - model.responses(1.0)["heat_capacity"])
    assert bias > 4 * fluctuations.heat_capacity_err[2]
    assert_agrees(table, model.responses(1.0), rung=2)


def test_the_heat_capacity_is_that_of_the_sampled_energy():
    run = ladder(Harmonic(9), KTS)
    idle = 0.2 * run.potential_energy
    cut = thermo(run.assign(potential_energy=run.potential_energy + idle, cutoff_energy=idle), "difference")
    np.testing.assert_allclose(cut.heat_capacity, thermo(run, "difference").heat_capacity)

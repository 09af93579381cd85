import subprocess
import sys

import numpy as np
import pytest

from analysis.clusters import Triangle, Wells, assert_within, square_well
from analysis.solvable import BOLTZMANN, PRESSURE_FACTOR, Harmonic, assert_agrees
from omegafarm.analysis import AnalysisError, thermo
from omegafarm.analysis.density.phase_changes import transitions

MODEL = Wells()


@pytest.fixture(scope="module", params=["nve", "nvt"])
def melting(request):
    return MODEL.run(0, 8000, request.param)


def solid(ensemble):
    model, rng = Harmonic(9, ensemble, freedom=24), np.random.default_rng(0)
    return model.dataset(*(model.rung(rng, 10_000, kt) for kt in (0.7, 0.9, 1.15, 1.45, 1.8)))


def test_canonical_curves_from_either_ladder(melting):
    kt = np.array([0.1, 0.25, 0.37, 0.4, 0.5])
    table, (ln_z, energy, capacity) = thermo(melting, temperatures=kt / BOLTZMANN), MODEL.canonical(kt)
    assert table.ensemble == "nvt" and np.isnan(table.pressure).all()
    assert_within(table, "energy", energy / 13)
    assert_within(table, "heat_capacity", capacity / 13)
    assert_within(table, "entropy", (ln_z + energy / kt) / 13)
    assert_within(table, "free_energy", -kt * ln_z / 13)


def test_microcanonical_curves_from_either_ladder(melting):
    energy = MODEL.ground + np.array([3, 10, 17.5, 24])
    table, (kt, slope) = thermo(melting, energies=energy / 13), MODEL.microcanonical(energy)
    assert slope[2] < 0
    assert_within(table, "temperature", kt / BOLTZMANN)
    assert_within(table, "heat_capacity", 1 / (13 * slope))
    assert_within(table, "entropy", MODEL.ln_volume(energy) / 13)


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_every_response_function_is_reweighted(ensemble):
    expected, run = Harmonic(9).thermo(1.05), solid(ensemble)
    assert_agrees(thermo(run, energies=[expected["energy"]]), expected)
    assert_agrees(thermo(run, temperatures=[1.05 / BOLTZMANN]), expected)
    assert_agrees(thermo(run, temperatures=[1.05 / BOLTZMANN], fixed=""), Harmonic(9, "nvt").thermo(1.05))


def test_one_rung_reweighted_to_itself_is_that_rung():
    run = solid("nve").isel(rung=[1])
    idle = 0.1 * run.potential_energy
    run = run.assign(potential_energy=run.potential_energy + idle, cutoff_energy=idle)
    rung = thermo(run)
    point = thermo(run, energies=rung.energy.values)
    for name in ("temperature", "potential_energy", "pressure", "heat_capacity", "bulk_modulus_adiabatic"):
        np.testing.assert_allclose(point[name], rung[name], rtol=2e-4)


def test_points_outside_are_null_with_the_reason(melting):
    for table in (thermo(melting, temperatures=[0.02, 20.0]), thermo(melting, energies=[-5.0, 3.0])):
        assert np.isnan(table.heat_capacity).all() and table.warnings.str.contains("outside").all()


def test_nothing_is_claimed_of_energies_above_the_ladder():
    """With three degrees of freedom the top rung's samples look ample, but the canonical tail lies beyond them."""
    run = Triangle.run(0, 3000, "nve", np.geomspace(0.05, 1.6, 7))
    table = thermo(run, temperatures=np.array([0.08, 0.4]) / BOLTZMANN)
    assert np.isfinite(table.energy).values.tolist() == [True, False]


def test_impulses_are_reweighted_only_without_a_well():
    spheres = square_well(0, 4000, [1.0, 3.0], np.zeros(1))[0]
    table = thermo(spheres, temperatures=[8.0])
    assert_agrees(table, {"pressure": (4 + 3) * 8.0 * BOLTZMANN / 27 * PRESSURE_FACTOR, "heat_capacity": 1.5})
    wells = thermo(square_well(0, 1000, [1.0, 3.0], np.zeros(3))[0], energies=[0.5])
    assert np.isnan(wells.pressure).all() and np.isfinite(wells.heat_capacity).all()


@pytest.mark.parametrize(
    "options",
    [
        {"temperatures": [1], "energies": [1]},
        {"temperatures": [0]},
        {"energies": []},
        {"energies": "hot"},
        {"fixed": "P"},
    ],
)
def test_mistaken_points_are_refused(options):
    with pytest.raises(AnalysisError):
        thermo(solid("nve").isel(sample=slice(50)), **options)


def test_the_table_of_rungs_does_not_import_scipy_stats():
    code = "import sys; from omegafarm.analysis import thermo; sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_transitions_of_a_melting_cluster(melting):
    table = transitions(melting.assign_attrs(kilojoules_per_mole=96.485), liquid_temperature=2.0)
    assert table.kind.values.tolist() == ["peak", "negative_heat_capacity", "fusion"]
    kt, energies = np.linspace(0.3, 0.5, 20_001), MODEL.ground + np.linspace(14, 22, 80_001)
    (_, energy, capacity), falling = MODEL.canonical(kt), energies[MODEL.microcanonical(energies)[1] < 0] / 13
    top = capacity.argmax()
    peak = {"temperature": kt[top] / BOLTZMANN, "heat_capacity": capacity[top] / 13, "energy": energy[top] / 13}
    assert_agrees(table, peak, 0)
    assert_agrees(table, {"energy": falling[0], "energy_end": falling[-1]}, 1)
    heat = (MODEL.canonical(0.5)[1] - MODEL.ground - MODEL.f * 0.5) / 13
    assert_agrees(table, {"latent_heat": heat, "latent_heat_molar": 96.485 * heat}, 2)
    assert "no heat of vaporization" in table.notes


@pytest.mark.parametrize(("mass", "sodium"), [(22.98977, True), (196.97, False)])
def test_only_sodium_is_taken_to_be_liquid_at_500_kelvin(mass, sodium):
    """The cluster melts near 1000 K."""
    k, run = 0.4 / 1000, MODEL.run(0, 1500, "nvt")
    run = run.assign(target_temperature=run.target_temperature * BOLTZMANN / k)
    table = transitions(run.assign_attrs(boltzmann=k, total_mass=13 * mass * 1e-4, mass_factor=1e-4))
    liquid = table.temperature[table.kind == "fusion"].item()
    assert liquid == 500 if sodium else liquid > table.temperature[0]


def test_a_cluster_that_boils_has_a_heat_of_vaporization():
    model = Wells(liquid=(30.0, 60.0), anharmonic=0)
    table = transitions(model.run(0, 4000, "nvt", np.linspace(0.4, 0.6, 21)))
    assert table.kind.values[-1] == "vaporization"
    assert_agrees(table, {"latent_heat": (model.canonical(0.6)[1] - model.ground - model.f * 0.6) / 13}, -1)


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_noise_is_no_transition(ensemble):
    for seed in range(3):
        table = transitions(Wells(liquid=None, anharmonic=0).run(seed, 1000, ensemble))
        assert table.sizes["transition"] == 0 and "no peak" in table.notes


@pytest.mark.validation
def test_false_transitions_are_rare():
    model, seeds = Wells(liquid=None, anharmonic=0), 100
    found = sum(transitions(model.run(seed, 1000)).sizes["transition"] > 0 for seed in range(seeds))
    print(f"{found} of {seeds} harmonic ladders show a transition")
    assert found <= 2

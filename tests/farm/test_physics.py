"""Dynamics and analysis together, on short real runs. `make validate` has the long ones."""

import numpy as np
import pytest
from support import CONFIGS, LIQUID, changed, deviations, system_of
from validation import three_particles as three
from validation.crystals import static_constants

from omegafarm.analysis import audit, dos, elastic, thermo
from omegafarm.farm import run


@pytest.fixture
def simulate(ray, tmp_path):
    def finished(config, **overrides):
        overrides = {key.replace("__", "."): value for key, value in overrides.items()}
        dataset = run(config, tmp_path / "run.zarr", workers=1, overrides=overrides)
        assert (dataset["phase"] == "done").all()
        return dataset

    return finished


def test_the_liquid_has_its_equation_of_state(simulate):
    """Thol and others (2016), with allowances for size, cutoff and the temperature reached."""
    table = thermo(simulate(CONFIGS / "lj-fluid.toml", ladder__temperatures=[1.636], run__steps=40_000))
    expected = {
        "temperature": (1.636, 0.002),
        "potential_energy": (-4.503, 0.005),
        "pressure": (1.996, 0.03),
        "heat_capacity": (2.065, 0.005),
        "thermal_pressure": (2.93, 0.02),
        "bulk_modulus_adiabatic": (19.0, 0.1),
    }
    for name, (value, allowance) in expected.items():
        assert abs(deviations(table, name, value, allowance)) < 3.5, name
    assert table["warnings"] == ""


COLD_CRYSTAL = changed(
    LIQUID,
    system={"particles": 108, "density": 1.05, "lattice": "fcc"},
    potential={"kind": "lennard-jones", "cutoff": 2.1, "truncation": "force-shift"},
    run__record=["elastic"],
)


def test_a_cold_crystal_has_its_static_constants(simulate):
    """In a bath: at constant energy the modes of so cold a crystal do not share energy."""
    config = changed(COLD_CRYSTAL, ladder={"ensemble": "nvt", "temperatures": [0.005, 0.01]})
    dataset, (system, positions) = simulate(config), system_of(config)
    table, static = elastic(dataset), static_constants(positions, system.box, 2.1)
    for i, j in ((1, 1), (1, 2), (4, 4)):
        name, expected = f"c{i}{j}_adiabatic", static[i - 1, j - 1]
        error = np.linalg.norm([*table[f"{name}_err"].values * [2, 1], 2e-4 * expected])
        assert abs(table[name].values @ [2, -1] - expected) < 3.5 * error, name
    cubic = (table["c11_adiabatic"] + 2 * table["c12_adiabatic"] + table["pressure"]) / 3
    assert cubic.values == pytest.approx(thermo(dataset)["bulk_modulus_adiabatic"].values, rel=1e-9)


def test_a_crystal_too_cold_to_share_energy_has_a_warning_and_a_warm_one_has_not(simulate):
    dataset = simulate(COLD_CRYSTAL, ladder__temperatures=[0.005, 0.005001, 0.005002, 0.5])
    for table in (thermo(dataset), elastic(dataset)):
        *cold, warm = table["warnings"].values
        assert all("does not forget" in text or "too short for its correlation time" in text for text in cold)
        assert "does not forget" not in warm


def test_only_a_crystal_that_melts_in_production_is_flagged(simulate):
    """One stands and one melts beforehand. Given the other's last order, the first has melted at the last moment."""
    system = {"particles": 108, "density": 0.92, "lattice": "fcc"}
    dataset = simulate(changed(LIQUID, system=system, ladder={"ensemble": "nvt", "temperatures": [0.5, 2.0]}))
    assert (dataset["order"] > 0.5).values.tolist() == [True, False]
    assert "melted" not in "".join(thermo(dataset)["warnings"].values)
    late = thermo(dataset.assign(order=("rung", dataset["order"].values[::-1])))["warnings"].values
    assert "melted during production" in late[0] and "melted" not in late[1]


def test_a_trimer_has_its_absolute_phase_volume_and_only_with_the_right_freedom(simulate):
    ladder = {"ensemble": "nvt", "temperatures": [0.02, 0.035, 0.06, 0.1, 0.17, 0.3, 0.6]}
    dataset, energies = simulate(three.config("free", ladder, steps=600_000)), np.array([-0.85, -0.5])

    def worst(dataset, fixed):
        expected = three.ln_volumes("free", fixed, 3 * energies, repeats=4)
        table = dos(dataset, energies=energies, fixed=fixed)
        return np.abs(three.misses(*three.compare(table, expected, dataset.attrs["planck"]))).max()

    assert max(worst(dataset, "R"), worst(dataset, "PLR")) < 3.5
    assert worst(dataset.assign_attrs(degrees_of_freedom=6), "R") > 7


def test_the_audit_passes_a_liquid_cluster_and_rejects_a_cold_one(simulate):
    """The minimum is at -3.40975. From about -3.409 the modes begin to trade energy within such a run."""
    energies = [-3.4096, -3.4095, -3.4093, -2.0, -1.9, -1.8, -1.7]
    dataset = simulate(CONFIGS / "lj13.toml", ladder__energies=energies, run__steps=300_000)
    cold, liquid = (audit(dataset.isel(rung=part)) for part in (slice(3), slice(3, None)))
    assert cold["check"].values[~cold["passed"].values].tolist().count("kinetic_memory") == 3
    assert "kinetic_fluctuation" in liquid["check"].values and liquid["passed"].all()

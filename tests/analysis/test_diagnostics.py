import re

import numpy as np
import pytest

from analysis.clusters import square_well
from analysis.solvable import Harmonic, correlated
from omegafarm.analysis import AnalysisError, audit, elastic, shape, thermo


def warnings(run, **options):
    return str(thermo(run, **options).warnings.values[0])


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_sound_rungs_rarely_raise_any_warning(ensemble):
    model, rng = Harmonic(5, ensemble), np.random.default_rng(0)
    table = thermo(model.dataset(*(model.rung(rng, 3000, time=6) for _ in range(60))))
    assert (table.warnings != "").sum() <= 3
    assert not table.warnings.str.contains("stationary|drifts|bath").any()


def test_short_series():
    assert "too short" in warnings(Harmonic(5).run(0, 1000, time=200))
    assert "too short" not in warnings(Harmonic(5).run(0, 1000, time=2))


def test_modes_that_ring_throughout_the_run():
    run, rng = Harmonic(9).run(0, 5000), np.random.default_rng(0)
    assert "does not forget" not in warnings(run)
    beats = np.cos(np.outer(np.arange(5000), rng.uniform(0.5, 3, 21)) + rng.uniform(0, 7, 21)).sum(axis=1)
    flow = float(run.kinetic_energy.mean()) * (1 + beats / 21) - run.kinetic_energy
    ringing = run.assign(kinetic_energy=run.kinetic_energy + flow, potential_energy=run.potential_energy - flow)
    assert "does not forget" in warnings(ringing)


@pytest.mark.parametrize(("drift", "warned"), [(1.0, True), (0.05, False)])
def test_drift_at_constant_energy(drift, warned):
    run = Harmonic(9).run(0, 5000)
    run["kinetic_energy"] += np.linspace(0, drift, 5000) * float(run.kinetic_energy.std())
    assert ("drifts" in warnings(run)) == warned


@pytest.mark.parametrize(("drift", "warned"), [(20.0, True), (0.5, False)])
def test_drift_under_a_deterministic_thermostat(drift, warned):
    run = Harmonic(9, "nvt", 24).run(0, 5000)
    heat = np.linspace(0, drift, 5000) * float(run.kinetic_energy.std())
    run["reservoir_energy"] = heat - run.kinetic_energy - run.potential_energy
    assert ("drifts" in warnings(run)) == warned


@pytest.mark.parametrize("change", [np.linspace(0, 2, 5000), 2.0 * (np.arange(5000) > 3500)])
def test_relaxing_or_melting_during_production(change):
    run = Harmonic(9, "nvt").run(0, 5000, time=4)
    assert "stationary" not in warnings(run)
    run["potential_energy"] += change * float(run.potential_energy.std())
    assert "not stationary" in warnings(run)


def test_slow_but_stationary_series_are_rarely_called_drifting():
    model, rng = Harmonic(9, "nvt"), np.random.default_rng(0)
    rungs = [model.rung(rng, 2000) | {"potential_energy": correlated(rng, 2000, 20)} for _ in range(100)]
    assert thermo(model.dataset(*rungs)).warnings.str.contains("stationary").sum() <= 2


def test_kinetic_temperature_off_the_bath():
    run = Harmonic(9, "nvt").run(0, 100_000)
    assert "off the bath" in warnings(run.assign(kinetic_energy=run.kinetic_energy * 0.97))
    assert "off the bath" not in warnings(run.assign(kinetic_energy=run.kinetic_energy * 0.995))


def test_few_degrees_of_freedom():
    assert "1/K has no variance" in warnings(Harmonic(2).run(0, 1000))
    assert "1/K" not in warnings(Harmonic(2, "nvt").run(0, 1000))
    assert "1/K" not in warnings(Harmonic(3).run(0, 1000))
    assert "1/K^2 has no variance" in warnings(Harmonic(3).run(0, 1000), estimator="density")
    table = thermo(Harmonic(2).run(0, 1000), "density")
    assert "no mean" in table.warnings.item() and np.isnan(table.heat_capacity[0])


def test_a_discrete_kinetic_energy_has_no_heavy_tail():
    spheres = square_well(0, 1000, [3.0], np.zeros(1), freedom=3)[0]
    assert not warnings(spheres) and thermo(spheres).heat_capacity.item() == pytest.approx(1.5)
    assert "no mean" in warnings(spheres, estimator="density")


def test_remedies_for_an_imported_run_name_no_key_of_the_config():
    model, rng = Harmonic(5, "nvt"), np.random.default_rng(0)
    run = model.dataset(*(model.rung(rng, 1000, kt, time=time) for kt, time in ((1, 200), (1.1, 1), (1.2, 1))))
    run.kinetic_energy[1] *= 0.8
    run.potential_energy[1, 700:] += 20
    run = run.assign(committed=("rung", [1000, 1000, 5]))

    def said(run):
        return "\n".join([*thermo(run, "difference").warnings.values, audit(run).notes])

    imported = run.assign_attrs(imported="[]")
    assert all(key in said(run) for key in ("run.steps", "run.timestep", "run.sample_every", "add ladder"))
    assert not re.search(r"run\.\w|add ladder", said(imported)) and "--skip" in said(imported)
    for function in (elastic, shape):
        with pytest.raises(AnalysisError, match="an imported run has no"):
            function(imported)


def test_a_system_at_rest():
    run = Harmonic(9).run(0, 100)
    assert "kinetic energy falls to 0" in warnings(run.assign(kinetic_energy=0 * run.kinetic_energy))


@pytest.mark.parametrize(
    ("phase", "text"), [("failed", "failed"), ("unthermalized", "did not thermalize"), ("done", "")]
)
def test_phase(phase, text):
    found = warnings(Harmonic(9).run(0, 1000).assign(phase=("rung", [phase])))
    assert text in found and bool(found) == bool(text)


def test_a_diverging_heat_capacity_is_null():
    """K is gamma distributed, as under a thermostat, where the rest of the system has infinite capacity."""
    run = Harmonic(9, "nvt", 24).run(0, 5000).assign_attrs(ensemble="nve")
    table = thermo(run.assign(potential_energy=-run.kinetic_energy))
    assert "Nk/C_V" in table.warnings.item()
    for name in ("heat_capacity", "thermal_pressure", "bulk_modulus_isothermal", "thermal_expansion"):
        assert np.isnan(table[name][0]) and np.isnan(table[f"{name}_err"][0])
    assert np.isfinite(table.gruneisen[0]) and np.isfinite(table.bulk_modulus_adiabatic[0])
    assert "cannot be carried" in warnings(run.assign(potential_energy=-run.kinetic_energy), ensemble="nvt")


def test_vanishing_and_negative_moduli():
    run = Harmonic(9, "nvt").run(0, 5000)
    stiffness = thermo(run).bulk_modulus_isothermal.item() * run.volume.item() / run.pressure_factor
    spinodal = thermo(run.assign(hypervirial=run.hypervirial - stiffness))
    assert "isothermal bulk modulus" in spinodal.warnings.item() and np.isnan(spinodal.thermal_expansion[0])
    unstable = thermo(run.assign(hypervirial=run.hypervirial - 3 * stiffness))
    assert "no sound speed" in unstable.warnings.item() and np.isnan(unstable.sound_speed[0])

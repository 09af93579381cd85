import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.solvable import Harmonic, TwoWells, assert_agrees
from omegafarm.analysis import AnalysisError, thermo


@pytest.mark.parametrize(("ensemble", "freedom"), [("nve", 24), ("nvt", 27), ("nvt", 24)])
def test_harmonic_solid(ensemble, freedom):
    model = Harmonic(9, ensemble, freedom)
    table = thermo(model.run(0, 200_000, kt=0.7))
    assert_agrees(table, model.thermo(kt=0.7))
    assert table.heat_capacity_err[0] < 0.01 * table.heat_capacity[0]
    assert table.warnings[0] == ""


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_anharmonic_model(ensemble):
    model = TwoWells(16, ensemble)
    assert_agrees(thermo(model.run(0, 200_000, 0.9)), model.averages(0.9) | model.responses(0.9))


def test_the_wrong_count_of_freedoms_is_rejected():
    model = Harmonic(9)
    table = thermo(model.run(0, 20_000).assign_attrs(degrees_of_freedom=27))
    with pytest.raises(AssertionError):
        assert_agrees(table, model.thermo())


def test_entropy_from_the_density_of_states():
    model = Harmonic(9)
    assert_agrees(thermo(model.run(0, 400_000), "density"), model.thermo(lost=1))


def test_large_n_forms_differ_by_one_over_n():
    gaps = []
    for n in (32, 128):
        run = Harmonic(n).run(0, 200_000)
        gaps.append((thermo(run, "large-n"), thermo(run)))
    for name in ("heat_capacity", "gruneisen", "bulk_modulus_adiabatic"):
        small, large = (float(limit[name][0] - exact[name][0]) for limit, exact in gaps)
        assert small / large == pytest.approx(4, rel=0.25)


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_errors_of_nonlinear_estimates_cover_on_correlated_series(ensemble):
    model, rng, seeds = Harmonic(5, ensemble), np.random.default_rng(0), 150
    table = thermo(model.dataset(*(model.rung(rng, 3000, time=6) for _ in range(seeds))))
    for name in ("temperature", "pressure", "heat_capacity", "bulk_modulus_adiabatic"):
        deviations = (table[name] - model.thermo()[name]) / table[f"{name}_err"]
        assert (abs(deviations) < 2).mean() > 0.954 - 3 * np.sqrt(0.954 * 0.046 / seeds), name
        assert deviations.std() > 0.75, name


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
@settings(max_examples=5, deadline=None, derandomize=True)
@given(offset=st.floats(-1e6, 1e6))
def test_energy_that_exerts_no_force_moves_the_energies_alone(ensemble, offset):
    run = Harmonic(9, ensemble).run(0, 1000)
    idle = offset + run.potential_energy.copy(data=np.random.default_rng(1).normal(size=(1, 1000)))
    plain, cut = (
        thermo(run),
        thermo(run.assign(potential_energy=run.potential_energy + idle, cutoff_energy=idle)),
    )
    energies = ["energy", "potential_energy"]
    for name in energies:
        assert float(cut[name][0] - plain[name][0]) == pytest.approx(float(idle.mean()) / 9)
    others = [*energies, *(f"{name}_err" for name in energies)]
    xr.testing.assert_allclose(cut.drop_vars(others), plain.drop_vars(others))


def test_columns_are_labelled():
    table = thermo(Harmonic(9).run(0, 100))
    assert all({"units", "long_name"} <= set(column.attrs) for column in table.values())
    assert table.thermal_pressure_err.units == "GPa/K"
    assert table.density[0] == pytest.approx(1 / 1.2)
    assert "target_energy" in table and "target_temperature" not in table


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("nve", {"estimator": "best"}, "large-n"),
        ("nve", {"ensemble": "npt"}, "nve or nvt"),
        ("nvt", {"estimator": "large-n"}, "needs an nve run"),
        ("nve", {"estimator": "density", "ensemble": "nvt"}, "use exact"),
    ],
)
def test_impossible_requests(kind, options, message):
    with pytest.raises(AnalysisError, match=message):
        thermo(Harmonic(9, kind).run(0, 100), **options)

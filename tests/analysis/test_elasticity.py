import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from analysis.solvable import PRESSURE_FACTOR, Harmonic, Strained, assert_agrees
from omegafarm.analysis import AnalysisError, elastic, thermo
from omegafarm.analysis.response.moduli import FIRST, SECOND, VOIGT, softest_mode, stress_strain, voigt_reuss_hill

DELTA = np.array([1.0, 1, 1, 0, 0, 0])
ENSEMBLES = ["nve", "nvt"]


def cubic_tensor(c11, c12, c44):
    return c12 * np.outer(DELTA, DELTA) + np.diag((c11 - c12) * DELTA + c44 * (1 - DELTA))


def cubic_solid(ensemble, c11=100.0, c12=50.0, c44=40.0, pressure=5.0):
    shears = np.vstack([np.eye(3), -np.eye(3)])
    couplings = np.hstack([-3 - 2 * abs(shears), 3 * shears])
    return Strained(9, ensemble, cubic_tensor(c11, c12, c44), -pressure * DELTA, couplings)


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_all_constants_of_a_triclinic_solid(ensemble):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(6, 6))
    couplings = 2 * rng.normal(size=(6, 6)) - 3 * DELTA
    model = Strained(9, ensemble, cubic_tensor(100, 50, 40) + noise + noise.T, rng.normal(size=6), couplings)
    table = elastic(model.run(0, 100_000, kt=0.8))
    assert_agrees(table, model.elastic(kt=0.8))
    assert table.c11_adiabatic - table.c11_isothermal > 20 * table.c11_adiabatic_err
    assert table.warnings[0] == ""


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_cubic_average_and_the_bulk_modulus_identity(ensemble):
    model = cubic_solid(ensemble)
    run = model.run(0, 20_000, lattice="fcc")
    table, scalar, raw = elastic(run), thermo(run), elastic(run.assign_attrs(lattice=""))
    assert_agrees(table, model.elastic())
    assert table.c44_adiabatic == table.c66_adiabatic and raw.c44_adiabatic != raw.c66_adiabatic
    assert table.c44_adiabatic_err < raw.c44_adiabatic_err
    assert table.c14_adiabatic == raw.c14_adiabatic != 0
    np.testing.assert_allclose(table.pressure, scalar.pressure)
    for kind in ("adiabatic", "isothermal"):
        bulk = (table[f"c11_{kind}"] + 2 * table[f"c12_{kind}"] + table.pressure) / 3
        np.testing.assert_allclose(bulk, scalar[f"bulk_modulus_{kind}"], rtol=1e-10)
        np.testing.assert_allclose(table[f"bulk_modulus_{kind}"], bulk, rtol=1e-4)


def test_moduli_of_a_cold_cubic_solid_under_pressure():
    table = elastic(cubic_solid("nvt", pressure=10.0).run(0, 100, kt=1e-9, lattice="bcc"))
    b11, b12, b44 = 90, 60, 30
    bulk, voigt = (b11 + 2 * b12) / 3, (b11 - b12 + 3 * b44) / 5
    shear = (voigt + 5 * (b11 - b12) * b44 / (4 * b44 + 3 * (b11 - b12))) / 2
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    expected = {
        "bulk_modulus_isothermal": bulk * PRESSURE_FACTOR,
        "shear_modulus_isothermal": shear * PRESSURE_FACTOR,
        "youngs_modulus_isothermal": 2 * shear * (1 + poisson) * PRESSURE_FACTOR,
        "poisson_ratio_isothermal": poisson,
    }
    assert_agrees(table, expected)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.tuples(*[st.floats(-3, 3)] * 3))
def test_moduli_do_not_depend_on_the_axes(angles):
    r = Rotation.from_rotvec(angles).as_matrix()
    constants, stress = cubic_tensor(100, 50, 40), np.array([1.0, -2, 3, 4, 0, -1])
    turned = np.einsum("ai,bj,ck,dl,ijkl", r, r, r, r, constants[VOIGT[:, :, None, None], VOIGT])
    both = stress_strain(
        np.array([constants, turned[FIRST[:, None], SECOND[:, None], FIRST, SECOND]]),
        np.array([stress, (r @ stress[VOIGT] @ r.T)[FIRST, SECOND]]),
    )
    for before, after in voigt_reuss_hill(both):
        assert after == pytest.approx(before)
    assert softest_mode(both[1:]) == pytest.approx(softest_mode(both[:1]))


@pytest.mark.parametrize(("pressure", "unstable"), [(20.0, False), (30.0, True)])
def test_pressure_can_make_a_solid_unstable(pressure, unstable):
    """C11 - C12 is positive throughout, but the criterion is C11 - C12 - 2P."""
    table = elastic(cubic_solid("nve", pressure=pressure).run(0, 2000, kt=0.01, lattice="fcc"))
    assert ("is mechanically unstable" in table.warnings.item()) == unstable
    assert np.isnan(table.shear_modulus_adiabatic.item()) == unstable
    assert np.isfinite(table.c44_adiabatic.item())


@pytest.mark.parametrize(("order", "melted"), [(0.5, False), (0.1, True), (np.nan, False)])
def test_melting(order, melted):
    table = elastic(cubic_solid("nvt").run(0, 2000, lattice="fcc", order=order))
    assert ("melted" in table.warnings.item()) == melted


def test_a_diverging_heat_capacity_leaves_the_adiabatic_constants():
    run = cubic_solid("nvt").run(0, 2000).assign_attrs(ensemble="nve")
    table = elastic(run.assign(potential_energy=-run.kinetic_energy))
    assert "Nk/C_V" in table.warnings.item()
    assert np.isnan(table.c11_isothermal[0]) and np.isfinite(table.c11_adiabatic[0])


def test_missing_series_and_empty_rungs():
    with pytest.raises(AnalysisError, match=r'run.record = \["elastic"\]'):
        elastic(Harmonic(9).run(0, 100))
    table = elastic(cubic_solid("nve").run(0, 100, committed=0))
    assert np.isnan(table.c11_adiabatic[0]) and "0 samples" in table.warnings.item()

from itertools import permutations

import numpy as np
import pytest

from analysis.solvable import BOLTZMANN, PRESSURE_FACTOR, Harmonic, assert_agrees, slope
from omegafarm.analysis import AnalysisError, derivative, thermo


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_all_sixty_derivatives(ensemble):
    model = Harmonic(9, ensemble, static=4.0)
    run, volume = model.run(0, 10_000), 1.2 * 9

    def variables(kt, v):
        state = model.thermo(kt, v)
        entropy = BOLTZMANN * (model.capacity * np.log(kt) + model.power * np.log(v))
        return np.array([9 * state["energy"], v, state["pressure"], state["temperature"], entropy])

    gradients = [slope(lambda kt: variables(kt, volume), 1.0), slope(lambda v: variables(1.0, v), volume)]
    gradient = dict(zip("EVPTS", np.transpose(gradients), strict=True))
    for of, by, constant in permutations("EVPTS", 3):
        path = np.linalg.solve([gradient[by], gradient[constant]], [1, 0])
        assert_agrees(derivative(run, of, by, constant), {"derivative": gradient[of] @ path})


def test_differences_at_one_volume_need_no_modulus():
    model, rng = Harmonic(9), np.random.default_rng(0)
    run = model.dataset(*(model.rung(rng, 1000, kt) for kt in (0.8, 1.0, 1.2)))
    found, table = derivative(run, "P", "T", "V", "difference"), thermo(run, "difference")
    np.testing.assert_allclose(found.derivative, table.thermal_pressure)
    np.testing.assert_allclose(found.derivative_err, table.thermal_pressure_err)
    assert found.derivative.units == "GPa/K"


def test_a_vanishing_denominator_is_null():
    run = Harmonic(9).run(0, 1000)
    run["virial"] -= thermo(run).pressure.item() * run.volume.item() / PRESSURE_FACTOR
    table = derivative(run, "V", "E", "S")  # -1/P
    assert np.isnan(table.derivative[0]) and "cannot be told from zero" in table.warnings.item()
    assert derivative(run, "E", "V", "S").warnings.item() == ""


@pytest.mark.parametrize("names", ["HTV", "ETT"])
def test_bad_variables(names):
    with pytest.raises(AnalysisError, match="variable"):
        derivative(Harmonic(9).run(0, 100), *names)

import numpy as np
import pytest
import xarray as xr

from analysis.solvable import BOLTZMANN, Harmonic, TwoWells, assert_agrees
from omegafarm.analysis import thermo

DIRECTIONS = [("nve", "nvt"), ("nvt", "nve")]


@pytest.mark.parametrize(("source", "target"), DIRECTIONS)
def test_a_harmonic_solid_differs_by_its_centre_of_mass_alone(source, target):
    table = thermo(Harmonic(9, source).run(0, 200_000), ensemble=target)
    assert_agrees(table, Harmonic(9, target).thermo())
    assert table.ensemble == target


@pytest.mark.parametrize(("source", "target"), DIRECTIONS)
def test_anharmonic_averages_reach_the_other_ensemble(source, target):
    kt, model = 0.5, TwoWells(64, source)  # on the flank of the peak, where the shift is far from zero
    carried = thermo(model.run(0, 1_000_000, kt), ensemble=target)
    own, other = model.averages(kt), TwoWells(64, target).averages(kt)
    for name in ("potential_energy", "pressure"):
        assert abs(own[name] - other[name]) > 10 * carried[f"{name}_err"][0]
    assert_agrees(carried, other | {"temperature": kt / BOLTZMANN})


def test_the_runs_own_ensemble_changes_nothing():
    run = Harmonic(9).run(0, 1000)
    xr.testing.assert_identical(thermo(run, ensemble="nve"), thermo(run))


def test_differences_of_carried_averages_give_the_other_ensembles_responses():
    table = thermo(TwoWells(32, "nve").run(0, 100_000, *np.linspace(0.7, 0.9, 4)), "difference", "nvt")
    assert_agrees(table, TwoWells(32, "nvt").responses(0.7 + 0.2 / 3), rung=1)

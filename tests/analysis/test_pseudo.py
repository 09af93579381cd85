import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from analysis.solvable import Harmonic, Strained
from omegafarm.analysis import AnalysisError, elastic, thermo
from omegafarm.analysis.resampling.series import inga, pseudo_series
from omegafarm.analysis.series.pseudo import honest_errors, source_of, source_only


@pytest.fixture(scope="module")
def run():
    return Harmonic(20).run(0, 500)


@pytest.fixture(scope="module")
def pseudo(run):
    return pseudo_series(run, replicas=50)


def test_a_run_passes_through(run):
    assert honest_errors(thermo)(run).identical(thermo(run))
    assert source_only(thermo)(dataset=run).identical(thermo(run))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_saved_series_gives_the_same_table(run, pseudo, tmp_path):
    pseudo.to_zarr(tmp_path / "pseudo.zarr")
    saved = xr.open_zarr(tmp_path / "pseudo.zarr", chunks=None)
    assert saved.attrs["pseudo"] == 1
    assert honest_errors(thermo)(saved).identical(inga(run, replicas=50))


def test_options_reach_both_series(run, pseudo):
    table, direct = honest_errors(thermo)(pseudo, estimator="density"), thermo(run, estimator="density")
    assert table.attrs["estimator"] == "density"
    assert direct["temperature_err"] <= table["temperature_err"] < 1.2 * direct["temperature_err"]


def test_resampling_again_launders_nothing(run, pseudo):
    assert inga(pseudo, replicas=7, seed=3).identical(inga(run, replicas=7, seed=3))


def test_a_distorted_series_has_its_distance_in_the_error(run, pseudo):
    table = honest_errors(thermo)(pseudo.assign(virial=pseudo["virial"] + 100))
    assert table["pressure_err"] >= abs(table["pressure"] - thermo(run)["pressure"]) > 10 * thermo(run)["pressure_err"]


def test_an_audit_sees_the_source_alone(run, pseudo):
    table = source_only(thermo)(pseudo)
    assert table.equals(thermo(run)) and "source samples alone" in table.attrs["notes"]
    assert "pseudo" not in source_of(pseudo).attrs


def test_series_that_were_not_resampled_are_read_from_the_source():
    couplings = np.random.default_rng(0).normal(size=(6, 6))
    run = Strained(20, "nvt", 50 * np.eye(6), np.zeros(6), couplings).run(0, 300)
    table = honest_errors(elastic)(pseudo_series(run, replicas=2))
    assert table.equals(elastic(run)) and "source samples alone" in table.attrs["notes"]


def test_results_on_different_grids_are_not_mixed(run, pseudo):
    def lowest(dataset):
        place = [dataset["kinetic_energy"].min().item()]
        return xr.Dataset({"x": ("k", [1.0]), "x_err": ("k", [1 / dataset.sizes["sample"]])}, {"k": place})

    assert honest_errors(lowest)(pseudo).equals(lowest(run))


def test_a_series_without_its_source_is_refused(pseudo):
    with pytest.raises(AnalysisError, match="lost its source"):
        honest_errors(thermo)(pseudo.drop_dims("source_sample"))


def test_reading_needs_no_scikit_learn():
    code = "import sys, omegafarm.analysis.series.pseudo; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "sklearn" not in loaded and "omegafarm.analysis.response.thermodynamics" not in loaded

import numpy as np
import pytest
import xarray as xr

from analysis.solvable import Harmonic
from omegafarm.analysis import AnalysisError, thermo
from omegafarm.analysis.series.table import name_rungs, worded_for


@pytest.fixture
def run():
    return Harmonic(9).run(0, 1000)


def test_samples_past_the_commit_are_ignored(run):
    expected = thermo(run.isel(sample=slice(600)))
    run.virial[0, 600:] = 1e9
    xr.testing.assert_identical(thermo(run.assign(committed=("rung", [600]))), expected)


def test_without_a_count_the_leading_finite_samples_are_valid(run):
    expected = thermo(run.isel(sample=slice(600)))
    run.hypervirial[0, 600] = run.kinetic_energy[0, 800] = np.nan
    xr.testing.assert_identical(thermo(run), expected)


def test_a_hole_before_the_commit_is_damage(run):
    with pytest.raises(AnalysisError, match="damaged"):
        thermo(run.assign(committed=("rung", [1001])))
    run.virial[0, 7] = np.nan
    with pytest.raises(AnalysisError, match=r"virial of rung 0 .* sample 7 of 600"):
        thermo(run.assign(committed=("rung", [600])))


@pytest.mark.parametrize("estimator", ["exact", "large-n", "density", "difference"])
def test_nearly_empty_rungs_are_null_with_a_reason(run, estimator):
    ladder = xr.concat([run] * 4, "rung").assign(committed=("rung", [0, 1, 9, 10]))
    table = thermo(ladder, estimator)
    assert table.samples.values.tolist() == [0, 1, 9, 10]
    assert np.isfinite(table.pressure).values.tolist() == [False, False, False, True]
    assert all("an estimate needs" in text for text in table.warnings.values[:3])


def test_a_lazy_store_gives_the_same_table(run, tmp_path):
    run.to_zarr(tmp_path / "run.zarr", consolidated=False)
    with xr.open_zarr(tmp_path / "run.zarr", chunks=None, consolidated=False) as stored:
        xr.testing.assert_identical(thermo(stored), thermo(run))


def test_other_datasets_are_refused(run):
    for other in (xr.Dataset(), run.drop_attrs(), run.assign_attrs(ensemble="nvt")):
        with pytest.raises(AnalysisError):
            thermo(other)


def test_remedies_name_the_keys_that_the_config_has():
    timed = xr.Dataset(attrs={"config": '{"run": {"duration": 5.0}}'})
    assert worded_for(timed, "raise run.steps") == "raise run.duration"
    assert worded_for(xr.Dataset(), "raise run.steps") == "raise run.steps"


def test_rungs_are_named_in_spans():
    assert [name_rungs([2]), name_rungs([7, 0, 1, 2, 3, 8])] == ["rung 2", "rungs 0-3, 7, 8"]

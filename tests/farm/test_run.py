"""Whole runs, on real Ray and real Zarr."""

import csv
import io
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from support import CLUSTER, LIQUID, assert_same_bits, changed, deviations, omegafarm, table, write_config

from omegafarm.analysis import audit, mean_error, thermo
from omegafarm.core.kernels.jit import cache_folder
from omegafarm.farm import InputError, open_store, run, status
from omegafarm.farm.cli.tables import with_error

pytestmark = pytest.mark.usefixtures("ray")


@pytest.fixture(scope="module")
def liquid(ray, tmp_path_factory):
    path = tmp_path_factory.mktemp("runs") / "liquid é.zarr"
    run(LIQUID, path, workers=2)
    return path


def test_each_rung_reaches_its_temperature(liquid):
    found = thermo(open_store(liquid))
    assert np.abs(deviations(found, "temperature", [1.2, 2.0], 0.002 * np.array([1.2, 2.0]))).max() < 4
    assert status(liquid)["thermalized"].all()


@pytest.mark.parametrize("truncation", ["tail", "force-shift"])
def test_each_rung_reaches_its_energy_also_below_that_of_the_lattice(truncation, tmp_path):
    energies = [-1.5, 1.0]
    ladder = {"ensemble": "nve", "energies": energies}
    config = changed(LIQUID, ladder=ladder, system__density=0.2, potential__truncation=truncation, run__steps=20_000)
    dataset = run(config, tmp_path / "out")
    # The cutoff energy is not conserved, so the aim has the error of its mean over the last stage.
    traces = zip(dataset["thermalization_cutoff_energy"].values / 64, dataset["records"].values, strict=True)
    aims = [mean_error(trace[end - 160 : end - 16]).error for trace, end in traces]
    assert np.abs(deviations(thermo(dataset), "energy", energies, np.hypot(aims, 7e-4))).max() < 4  # and the ripple


def test_the_audit_follows_the_momentum_of_a_periodic_run(liquid):
    def drifts(dataset):
        table = audit(dataset)
        return table.isel(row=table["check"].values == "momentum_drift")

    dataset = open_store(liquid)
    assert 0 < drifts(dataset)["deviation"].max() < 1e-10
    assert not drifts(dataset.assign(snapshot_momentum_error=dataset["snapshot_momentum_error"] + 1))["passed"].any()


def test_plain_xarray_reads_the_store(liquid):
    dataset = xr.open_zarr(liquid)
    assert dataset["kinetic_energy"].dims == ("rung", "sample")
    assert dataset["potential_energy"].shape == (2, 2000)
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in dataset.values())
    assert json.loads(dataset.attrs["config"])["system"]["density"] == 0.7
    assert (dataset.attrs["omegafarm_format"], dataset.attrs["degrees_of_freedom"]) == (1, 189)
    assert {"omegafarm", "numba"} <= set(json.loads(dataset.attrs["versions"]))
    assert thermo(dataset)["pressure"].equals(thermo(open_store(liquid))["pressure"])


def test_one_worker_and_an_extended_run_store_the_same_bits(liquid, tmp_path):
    run(LIQUID, tmp_path / "out", workers=1, overrides={"run.steps": 7_130})
    run(LIQUID, tmp_path / "out", workers=1)
    assert_same_bits(liquid, tmp_path / "out")


def test_another_seed_gives_other_bits(liquid, tmp_path):
    run(LIQUID, tmp_path / "out", overrides={"seed": 2})
    with pytest.raises(AssertionError):
        assert_same_bits(liquid, tmp_path / "out")


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [("system.density", 0.65, "0.7 in the store, 0.65 now"), ("run.steps", 1000, "20000 in the store, 1000 now")],
)
def test_any_other_change_is_refused_with_the_difference(key, value, shown, liquid):
    before = (liquid / "zarr.json").read_bytes()
    with pytest.raises(InputError, match=f"{key}: {shown}"):
        run(LIQUID, liquid, overrides={key: value})
    assert (liquid / "zarr.json").read_bytes() == before


def test_a_changed_structure_file_is_a_change(tmp_path):
    (tmp_path / "a.xyz").write_text("3\n\nAr 0 0 0\nAr 1.1 0 0\nAr 0.5 1 0\n")
    config = changed(CLUSTER, system__particles=None, system__structure=str(tmp_path / "a.xyz"), run__steps=100)
    config = changed(config, ladder__temperatures=[0.1])
    run(config, tmp_path / "out")
    (tmp_path / "a.xyz").write_text("3\n\nAr 0 0 0\nAr 1.2 0 0\nAr 0.5 1 0\n")
    with pytest.raises(InputError, match=r"system\.structure: a file with SHA-256"):
        run(config, tmp_path / "out")


@pytest.mark.parametrize("kind", ["notes", "zarr", "file"])
def test_what_is_not_our_store_is_never_written_into(kind, tmp_path):
    out = tmp_path / "out"
    if kind == "zarr":
        xr.Dataset({"a": ("x", [1.0])}).to_zarr(out, consolidated=False)
    else:
        target = out / "thesis.tex" if kind == "notes" else out
        target.parent.mkdir(exist_ok=True)
        target.write_text("mine")
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    with pytest.raises(InputError, match="not an OmegaFarm store"):
        run(LIQUID, out)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before


def test_the_cap_stops_a_rung_and_raising_it_goes_on_to_the_same_bits(liquid, tmp_path):
    capped = run(LIQUID, tmp_path, overrides={"run.max_thermalization_steps": 9000})
    assert set(capped["phase"].values) == {"unthermalized"}
    assert capped["kinetic_energy"].isnull().all()
    assert "run.max_thermalization_steps" in status(tmp_path)["note"][0].item()
    run(LIQUID, tmp_path)
    assert_same_bits(liquid, tmp_path)


def test_a_least_wait_is_kept(tmp_path):
    run(changed(LIQUID, run__steps=100, run__min_thermalization_steps=90_000), tmp_path)
    assert (status(tmp_path)["thermalization_steps"] > 90_000).all()


def test_a_rung_that_blows_up_fails_alone(tmp_path):
    config = write_config(tmp_path / "c.toml", changed(LIQUID, ladder__temperatures=[1.2, 5000.0], run__steps=2000))
    done = omegafarm("run", config, "--out", tmp_path / "out", "--format", "json")
    good, bad = json.loads(done.stdout)
    assert done.returncode == 1
    assert (good["temperature"], bad["temperature"]) == (pytest.approx(1.2, rel=0.05), None)
    assert "rung 1: failed" in done.stderr
    assert "run.timestep" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_grid_of_densities_and_temperatures(tmp_path):
    ladder = {"ensemble": "nvt", "temperatures": {"from": 2, "to": 3, "count": 2}, "densities": [0.1, 0.3, 0.5]}
    found = thermo(run(changed(LIQUID, ladder=ladder, system__density=None, run__steps=5000), tmp_path))
    np.testing.assert_allclose(found["density"], np.repeat([0.1, 0.3, 0.5], 2))
    assert np.abs(deviations(found, "temperature", [2, 3] * 3)).max() < 4


def test_precision_stops_each_rung_when_it_gets_there(tmp_path):
    config = changed(CLUSTER, ladder__temperatures=[0.05, 0.3], run__precision={"heat_capacity": 0.02})
    short = run(changed(config, run__steps=30_000), tmp_path / "a")
    assert "run.precision" in status(tmp_path / "a")["note"][0].item()
    found = thermo(run(changed(config, run__steps=10_000_000), tmp_path / "a"))
    assert (found["heat_capacity_err"] <= 0.02 * found["heat_capacity"]).all()
    assert short["committed"].max() < found["samples"].min() < found["samples"].max() < 200_000
    run(changed(config, run__steps=10_000_000), tmp_path / "b", workers=1)
    assert_same_bits(tmp_path / "a", tmp_path / "b")


def test_the_three_formats_agree(liquid):
    rows = table("thermo", liquid)
    lines = list(csv.DictReader(io.StringIO(omegafarm("thermo", liquid, "--format", "csv").stdout)))
    assert [float(line["sound_speed_err"]) for line in lines] == [row["sound_speed_err"] for row in rows]
    assert with_error(rows[1]["pressure"], rows[1]["pressure_err"]) in omegafarm("thermo", liquid).stdout
    assert [row["phase"] for row in table("status", liquid)] == ["done", "done"]


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.13749, 0.0141, "2.137(14)"),
        (-0.15, 0.0999, "-0.15(10)"),
        (1058.7, 12.0, "1059(12)"),
        (3.8e-5, 1.2e-6, "3.80(12)e-5"),
        (12345.0, 340.0, "1.234(34)e4"),
        (0.7, 0.0, "0.7"),
    ],
)
def test_errors_are_shown_in_the_last_digits(value, error, shown):
    assert with_error(value, error) == shown


def test_help_imports_nothing_heavy():
    code = "import sys, omegafarm.farm.cli.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "ray", "xarray", "pydantic"} & set(loaded)


def test_a_second_run_compiles_nothing(liquid, tmp_path):
    """Whatever is compiled is saved, in the coordinator or in a worker; so the cache must stay as it is.

    It is a copy, since other tests go on compiling.
    """
    unfinished = shutil.ignore_patterns("*tmp*")
    cache = shutil.copytree(cache_folder(), tmp_path / "omegafarm" / cache_folder().name, ignore=unfinished)

    def contents():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    before, variables = contents(), {"NUMBA_DEBUG_CACHE": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    config = write_config(tmp_path / "c.toml", changed(LIQUID, run__steps=100, potential__epsilon=0.9))
    done = omegafarm("run", config, "--out", tmp_path / "out", env=os.environ | variables)
    assert done.returncode == 0
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout
    assert contents() == before

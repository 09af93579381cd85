"""Exported files, read back by xarray, pandas and ASE."""

import shutil

import ase.io
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from support import CLUSTER, LIQUID, changed, omegafarm

from omegafarm.analysis import thermo
from omegafarm.farm import InputError, energy, export, import_files, open_store, run

MIXTURE = changed(
    LIQUID,
    system__particles=None,
    species={"=big one": {"count": 40, "mass": 2.0}, "small": {"count": 24, "sigma": 0.9}},
    ladder__ensemble="nvt",
    run__thermostat="nose-hoover",
    run__steps=1000,
    run__record=["positions", "elastic"],
    run__frame_every=25,
)
SODIUM = changed(
    CLUSTER,
    units="metal",
    system={"particles": 4, "boundary": "free", "container": 9.0, "mass": 22.98977},
    potential={"kind": "lennard-jones", "epsilon": 0.1, "sigma": 3.0},
    ladder__temperatures=[50.0],
    run__steps=500,
)


@pytest.fixture(scope="module")
def store(ray, tmp_path_factory):
    run(MIXTURE, path := tmp_path_factory.mktemp("export") / "mixture.zarr")
    return path


def test_netcdf_holds_every_array_and_can_be_analysed(store, tmp_path):
    assert omegafarm("export", store, "--out", tmp_path / "new é/run.NC").returncode == 0
    ours, theirs = open_store(store), xr.load_dataset(tmp_path / "new é/run.NC")
    assert set(theirs) == set(ours)
    for name in ("kinetic_energy", "born", "positions", "pair_histogram"):
        xr.testing.assert_identical(theirs[name], ours[name])
    xr.testing.assert_identical(thermo(theirs), thermo(ours))


def test_csv_has_every_digit_and_imports_again(store, tmp_path):
    export(store, tmp_path / "run.csv")
    ours, rows = open_store(store), pd.read_csv(tmp_path / "run.csv")
    np.testing.assert_allclose(rows["virial"], ours["virial"].values.ravel(), rtol=1e-13)
    np.testing.assert_allclose(rows["born_xxyy"], ours["born"].values[..., 1].ravel(), rtol=1e-13)
    assert rows["time"].iloc[-1] == pytest.approx(5)
    options = {"particles": 64, "ensemble": "nvt", "temperature": [1.2, 2.0], "units": "lj", "run": [1, 2]}
    again = thermo(import_files(tmp_path / "run.csv", tmp_path / "again", **options))
    for name in ("pressure", "heat_capacity", "bulk_modulus_adiabatic"):
        np.testing.assert_allclose(again[name], thermo(ours)[name], rtol=1e-12)


def test_a_trajectory_has_the_energies_of_its_positions(store, tmp_path):
    export(store, tmp_path / "all.xyz")
    frames = ase.io.read(tmp_path / "all.xyz", ":")
    assert [(each.info["rung"], each.info["time"]) for each in frames[3:5]] == [(0, 5), (1, 1.25)]
    assert (len(frames), frames[0].pbc.all(), frames[0].get_volume()) == (8, True, pytest.approx(64 / 0.7))
    assert sorted(set(zip(frames[0].arrays["type"], frames[0].get_masses(), strict=True))) == [(1, 2), (2, 1)]
    ase.io.write(tmp_path / "one.xyz", frames[5])
    config = {"species": {"Ar": {}, "Kr": {"sigma": 0.9}}, "potential": LIQUID["potential"]}
    assert energy(config, tmp_path / "one.xyz").potential_energy == pytest.approx(frames[5].get_potential_energy())


def test_final_structures_have_the_last_kinetic_energy(store, tmp_path):
    export(store, tmp_path / "last.xyz", frames="final", rungs=[1])
    [last], ours = ase.io.read(tmp_path / "last.xyz", ":"), open_store(store).isel(rung=1)
    kinetic = last.get_masses() @ (last.arrays["velo"] ** 2).sum(axis=1) / 2
    assert kinetic == pytest.approx(ours["kinetic_energy"].values[-1])
    np.testing.assert_allclose(last.positions, ours["positions"][-1], atol=1e-8)


def test_a_cluster_without_a_trajectory_is_named_by_its_mass(ray, tmp_path):
    run(SODIUM, tmp_path / "s")
    export(tmp_path / "s", tmp_path / "na.xyz")
    [atoms] = ase.io.read(tmp_path / "na.xyz", ":")
    assert (atoms.get_chemical_formula(), atoms.pbc.any()) == ("Na4", False)
    with pytest.raises(InputError, match="recorded no trajectory"):
        export(tmp_path / "s", tmp_path / "na.xyz", frames="all")
    assert ase.io.read(tmp_path / "na.xyz") == atoms
    assert sorted(each.name for each in tmp_path.iterdir()) == ["na.xyz", "s"]


def test_what_is_not_committed_is_not_exported(store, tmp_path):
    shutil.copytree(store, tmp_path / "s")
    (tmp_path / "s/checkpoints/0.npz").unlink()
    assert np.isfinite(zarr.open(tmp_path / "s")["virial"][0]).all()
    for name in ("a.nc", "a.csv", "a.xyz"):
        export(tmp_path / "s", tmp_path / name)
    partial = xr.load_dataset(tmp_path / "a.nc")
    assert [partial[name][0].count() for name in ("virial", "positions", "pair_histogram")] == [0, 0, 0]
    assert set(pd.read_csv(tmp_path / "a.csv")["rung"]) == {1}
    assert {each.info["rung"] for each in ase.io.read(tmp_path / "a.xyz", ":")} == {1}


def test_an_export_spares_stores_and_names_its_mistakes(store, tmp_path):
    (tmp_path / "folder.nc").mkdir()
    (tmp_path / "file").touch()
    for out, options, message in [
        (store, {}, "must end in"),
        (store / "a.csv", {}, "inside a store"),
        (tmp_path / "folder.nc", {}, "not a plain file"),
        (tmp_path / "file/a.csv", {}, "cannot write"),
        (tmp_path / "a.csv", {"rungs": [2]}, "rungs 0 to 1"),
        (tmp_path / "a.csv", {"frames": "all"}, "--frames"),
    ]:
        with pytest.raises(InputError, match=message):
            export(store, out, **options)

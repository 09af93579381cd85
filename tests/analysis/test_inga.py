import numpy as np
import pytest
import xarray as xr

from analysis.solvable import Harmonic, TwoWells, assert_agrees, dataset
from omegafarm.analysis import AnalysisError, thermo
from omegafarm.analysis.resampling.series import inga, pseudo_series
from omegafarm.analysis.response.thermodynamics import COLUMNS


def defined(table):
    return {name for name in COLUMNS if table[name].notnull().all()}


@pytest.mark.parametrize("ensemble", ["nve", "nvt"])
def test_a_harmonic_solid_with_the_errors_of_its_source(ensemble):
    model = Harmonic(20, ensemble)
    run = model.run(0, 4000, time=3.0) if ensemble == "nvt" else model.run(0, 4000)
    table, direct = inga(run), thermo(run)
    assert_agrees(table, model.thermo())
    assert set(table) == set(direct) | {f"{name}_resampling_noise" for name in COLUMNS}
    assert table["samples"] == 4000 and "pseudo series" in table.attrs["notes"]
    for name in set(COLUMNS) - {"energy"}:
        assert direct[f"{name}_err"] <= table[f"{name}_err"] < 1.2 * direct[f"{name}_err"]
        assert table[f"{name}_resampling_noise"] < 0.3 * direct[f"{name}_err"]
        assert table[name] != direct[name]


def test_the_errors_are_those_of_a_block_bootstrap_with_refitting():
    run, rng, repeats = Harmonic(5, "nvt").run(1, 2000, time=3.0), np.random.default_rng(0), 40
    picks = [(rng.integers(2000, size=(40, 1)) + np.arange(50)).ravel() % 2000 for _ in range(repeats)]
    refits = inga(xr.concat([run.isel(sample=pick) for pick in picks], "rung"), replicas=10)
    table = inga(run, replicas=10)
    for name in ("potential_energy", "pressure", "heat_capacity", "thermal_pressure"):
        # Each side is known to about 12%.
        assert abs(np.log(refits[name].std(ddof=1) / table[f"{name}_err"].item())) < 3 * np.hypot(0.12, 0.12)


def test_kinetic_energy_stays_positive_and_the_conserved_energy_fixed():
    run, rng = Harmonic(2).run(0, 500), np.random.default_rng(1)
    cutoff = xr.DataArray(rng.normal(-3, 0.5, (1, 500)), dims=("rung", "sample"))
    run = run.assign(
        cutoff_energy=cutoff, potential_energy=run["potential_energy"] + cutoff + rng.normal(0, 1e-3, (1, 500))
    )
    energy = (run["kinetic_energy"] + run["potential_energy"] - cutoff).mean().item()
    for options in ({}, {"independent": True}, {"variables": ["temperature", "pressure"]}):
        pseudo = pseudo_series(run, replicas=100, **options)
        assert pseudo.sizes["sample"] == pseudo["committed"] == 50_000 and pseudo["kinetic_energy"].min() > 0
        total = pseudo["kinetic_energy"] + pseudo["potential_energy"] - pseudo["cutoff_energy"]
        assert np.abs(total - energy).max() < 1e-10


def test_resampling_temperature_and_pressure_alone_leaves_the_ideal_part():
    """Without <dK dP>, Chang's equation 16 gives (dP/dT)_V = (2 n / f) C_V / V."""
    model = Harmonic(100)
    run = model.run(0, 5000)
    assert_agrees(inga(run, variables=["temperature", "pressure"]), model.thermo())
    control = inga(run, variables=["temperature", "pressure"], independent=True)
    assert abs(control["gruneisen"] - 2 * 100 / 297) < 4 * control["gruneisen_resampling_noise"]
    assert "control" in control.attrs["notes"]


def test_what_needs_a_held_series_is_undefined():
    means = {"temperature", "pressure", "energy", "potential_energy"}
    nve, nvt = (Harmonic(50, ensemble).run(0, 4000) for ensemble in ("nve", "nvt"))
    assert defined(inga(nve, replicas=5, variables=["temperature"])) == means | {"heat_capacity"}
    assert defined(inga(nve, replicas=5, variables=["pressure"])) == means
    assert defined(inga(nvt, replicas=5, variables=["potential_energy", "pressure"])) == set(COLUMNS)
    table = inga(nvt, replicas=5, variables=["temperature", "pressure"])
    assert defined(table) == means | {"bulk_modulus_isothermal"}
    assert "heat_capacity" in table.attrs["notes"] and table["heat_capacity_err"].isnull()


def test_two_separate_basins():
    model = TwoWells(4, "nve")
    run = model.run(0, 5000, 1.0)
    assert_agrees(inga(run, replicas=20), model.averages(1.0))


@pytest.mark.parametrize("depth", [0.3, 0.0])
def test_hard_cores_keep_their_levels(depth):
    rng = np.random.default_rng(0)
    potential = -depth * rng.binomial(6, 0.3, 3000)
    kinetic = (2 - potential) * (1 + 1e-15 * rng.normal(size=3000))
    virial = kinetic * rng.poisson(1.0, 3000) * rng.gamma(2, size=3000)
    rung = {"kinetic_energy": kinetic, "potential_energy": potential, "virial": virial, "volume": 27.0}
    run = dataset([rung], "nve", 4, 12)
    pseudo = pseudo_series(run, replicas=30)
    assert set(pseudo["potential_energy"].values[0]) == set(potential) and "hypervirial" not in pseudo
    assert np.abs(pseudo["kinetic_energy"] + pseudo["potential_energy"] - 2).max() < 1e-12
    table, direct = inga(run, replicas=30), thermo(run)
    assert_agrees(direct, {name: table[name].item() for name in ("temperature", "pressure", "heat_capacity")}, sigmas=1)


def test_only_the_first_committed_samples_are_fitted():
    model, rng = Harmonic(20), np.random.default_rng(0)
    run = model.dataset(*(model.rung(rng, 1000) for _ in range(3))).assign(committed=("rung", [1000, 200, 3]))
    run["virial"][:, 500:] += 1e6
    table = inga(run, samples=500, replicas=10)
    assert list(table["samples"]) == [500, 200, 3]
    assert_agrees(table, {"pressure": model.thermo()["pressure"]}, rung=1)
    assert_agrees(table, {"pressure": model.thermo()["pressure"]}, rung=0)
    assert table["pressure"][2].isnull() and "3 samples" in table["warnings"][2].item()


def test_the_seed_decides_the_draw():
    run = Harmonic(20).run(0, 200)
    one, same, other = (pseudo_series(run, replicas=2, seed=seed) for seed in (1, 1, 2))
    assert one.identical(same) and not one["virial"].equals(other["virial"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 5}, "at least 10"),
        ({"samples": 101}, "ask for fewer"),
        ({"replicas": 0}, "at least 1"),
        ({"replicas": 10**9}, "ask for at most"),
        ({"seed": -1}, "at least 0"),
        ({"variables": ["entropy"]}, "'entropy': choose variables from temperature, pressure"),
        ({"variables": []}, "choose variables"),
        ({"variables": ["pressure", "virial"]}, "choose one"),
    ],
)
def test_mistakes_get_a_remedy(options, message):
    with pytest.raises(AnalysisError, match=message):
        inga(Harmonic(20).run(0, 100), **options)

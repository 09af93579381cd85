"""Chang 2003, section V: the Lennard-Jones liquid of 256 atoms at density 0.7, resampled by INGA."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import binom

from omegafarm.analysis import thermo
from omegafarm.analysis.resampling.correlations import autocorrelation
from omegafarm.analysis.resampling.series import inga, pseudo_series
from omegafarm.analysis.series.pseudo import honest_errors
from omegafarm.farm import run

pytestmark = pytest.mark.validation

CONFIG = Path(__file__).parents[2] / "configs" / "lj-fluid.toml"
LADDER_STEPS, SHORT_RUNS, LONG_RUNS = 100_000, 40, 5

# Chang's Tables 2 to 4, at the config's temperatures. Table 3 lists C_V/Nk - 1.5.
INDEPENDENT = [1.027, 0.998, 0.969, 0.959, 0.947, 0.955]
TABLES = {
    ("nvt", "heat_capacity"): 1.5 + np.array([0.669, 0.637, 0.624, 0.577, 0.525, 0.497]),
    ("nve", "heat_capacity"): 1.5 + np.array([0.696, 0.631, 0.605, 0.558, 0.541, 0.526]),
    ("nvt", "thermal_pressure"): np.array([3.271, 3.188, 3.145, 2.968, 2.715, 2.556]),
    ("nve", "thermal_pressure"): np.array([3.426, 3.184, 3.084, 2.915, 2.794, 2.718]),
}
# The equation of state of Thol and others (2016).
THOL = {
    "heat_capacity": 1.5 + np.array([0.688, 0.625, 0.606, 0.565, 0.535, 0.521]),
    "thermal_pressure": np.array([3.37, 3.19, 3.13, 2.93, 2.76, 2.69]),
}


class Case(NamedTuple):
    """Chang's recipe in one ensemble."""

    steps: int
    sample_every: int
    replicas: int
    variables: tuple[str, str]
    long_steps: int
    place: tuple[str, float]  # on the ladder, at T = 1.191


CASES = {
    "nvt": Case(10_000, 20, 350, ("potential_energy", "pressure"), 175_000, ("temperatures", 1.191)),
    "nve": Case(20_000, 1, 10, ("temperature", "pressure"), 200_000, ("energies", -2.99)),
}


def simulate(folder, ladder, steps, sample_every, seed):
    overrides = {"ladder": ladder, "run.steps": steps, "run.sample_every": sample_every, "seed": seed}
    return run(CONFIG, folder, workers=1, overrides=overrides)


def compare(record, label, table, name, published, published_error, source):
    places = [f"{label}, T = {temperature}" for temperature in table["target_temperature"].values]
    assert (np.abs(record.column(table, name, places, published, published_error, source)) < 3.5).all()


@pytest.mark.parametrize("ensemble", CASES)
def test_tables(ensemble, tmp_path, record):
    """INGA: Chang's Tables 2 to 4.

    From pseudo series of runs of 100,000 steps. Chang gives no errors. His are taken as those of our estimates from a
    run as short as his. As he does, the `nvt` rows against his tables differentiate along the ladder.
    """
    case = CASES[ensemble]
    ladder = {"ensemble": ensemble, "temperatures": [0.951, 1.187, 1.288, 1.636, 2.025, 2.231]}
    store = simulate(tmp_path / "ladder.zarr", ladder, LADDER_STEPS, 10, seed=1)
    pseudo, shorter = pseudo_series(store, variables=case.variables), np.sqrt(LADDER_STEPS / case.steps)
    table = honest_errors(thermo)(pseudo)
    # At constant temperature he differentiates along the ladder.
    his_way = honest_errors(thermo)(pseudo, estimator="difference") if ensemble == "nvt" else table
    for name in THOL:
        compare(record, f"`{ensemble}`", table, name, THOL[name], 0, "Thol 2016")
        his_error = shorter * his_way[f"{name}_err"].values
        compare(record, f"`{ensemble}`", his_way, name, TABLES[ensemble, name], his_error, "Chang 2003")
    if ensemble == "nve":
        control = inga(store, variables=case.variables, independent=True)
        ours, his = (", ".join(f"{x:.3f}" for x in each) for each in (control["thermal_pressure"].values, INDEPENDENT))
        record.text("`thermal_pressure`, resampled independently", ours, his, "Chang 2003")
        # Equation 16 without its covariance: the control inherits the relative error of C_V, and its own noise.
        error = np.hypot(
            table["heat_capacity_err"] / table["heat_capacity"], control["thermal_pressure_resampling_noise"]
        )
        assert (abs(control["thermal_pressure"] - INDEPENDENT) < 3.5 * np.hypot(1, shorter) * error).all()
    times = autocorrelation(pseudo, "potential_energy")
    drawn = times.sel(origin="pseudo")
    assert (abs(drawn["correlation_time"] - 0.025) < 4 * drawn["correlation_time_err"]).all()
    assert (times["correlation_time"].sel(origin="direct") > drawn["correlation_time"]).all()


@pytest.mark.parametrize("ensemble", CASES)
def test_intervals_cover_the_long_run(ensemble, tmp_path, record):
    """INGA: how often two errors of a short run cover the long one."""
    case = CASES[ensemble]
    key, place = case.place
    ladders = [{"ensemble": ensemble, key: [place] * count} for count in (SHORT_RUNS, LONG_RUNS)]
    short = simulate(tmp_path / "short.zarr", ladders[0], case.steps, case.sample_every, seed=2)
    long = simulate(tmp_path / "long.zarr", ladders[1], case.long_steps, case.sample_every, seed=3)
    table = inga(short, replicas=case.replicas, variables=case.variables)
    direct, reference = thermo(short), thermo(long)
    print(f"\n{ensemble}, {SHORT_RUNS} short runs:")
    for name in ("potential_energy", "pressure", "heat_capacity", "thermal_pressure", "bulk_modulus_adiabatic"):
        truth, long_error = reference[name].mean().item(), np.sqrt((reference[f"{name}_err"] ** 2).mean().item())
        miss, alone = np.abs(table[name].values - truth), np.abs(direct[name].values - truth)
        error, noise = table[f"{name}_err"].values, table[f"{name}_resampling_noise"].values
        covered, naive = (miss < 2 * error).sum(), (miss < 2 * noise).sum()
        true_error, alone_error = np.sqrt((miss**2).mean()), np.sqrt((alone**2).mean())
        print(
            f"{name}: true error with INGA {true_error:.2g}, alone {alone_error:.2g}, long run {long_error:.2g}; "
            f"stated {error.mean():.2g} covers {covered}, resampling noise {noise.mean():.2g} covers {naive}"
        )
        record.text(f"`{name}`, `{ensemble}`", f"{covered} of {SHORT_RUNS}; the resampling noise covers {naive}", "38")
        assert covered >= binom.ppf(0.001, SHORT_RUNS, 0.954) > naive
        assert abs(np.log(error.mean() / true_error)) < 3.5 / np.sqrt(2 * SHORT_RUNS)  # nor is it too wide

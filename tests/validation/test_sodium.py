"""Sodium clusters from crystal to vapour (Ju and Bulgac 1993)."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist, squareform
from support import CONFIGS

from omegafarm.analysis import audit, shape, thermal_expansion, thermo, transitions
from omegafarm.farm import minimize
from omegafarm.farm.cli.tables import with_error

pytestmark = pytest.mark.validation

SODIUM = CONFIGS / "sodium.toml"
# By annealing and Metropolis sampling: lowest U, U/N at 350 and 500 K, radius at 0 and 500 K, heat of fusion.
METROPOLIS = {
    8: (-7.36205, [-0.8722, -0.8497], [3e-4, 4e-4], 2.761, (3.053, 0.004), 2.13),
    20: (-20.10327, [-0.9444, -0.9146], [3e-4, 4e-4], 4.008, (4.472, 0.009), 3.13),
}
KILOJOULES = 96.485  # per mole, in one eV


def gupta(positions):
    """Ju and Bulgac's equation 3, with p = 9, q = 3 and a coordination of 10.4."""
    stretch = squareform(pdist(positions)) / 3.66 - 1 + 1e3 * np.eye(len(positions))
    repulsion, band = np.exp(-9 * stretch).sum() / (3 * np.sqrt(10.4)), np.sqrt(np.exp(-6 * stretch).sum(axis=1)).sum()
    return 1.113 / (2 / 3 * np.sqrt(10.4)) * (repulsion - band)


def ladder(simulate, count):
    """Na20 is the config as written; the others have half its rungs and five times its time step."""
    if count == 20:
        return simulate(SODIUM)
    size = {"system__particles": count, "system__tether": round(3 * 3.66 * count ** (1 / 3), 1)}
    run = {"run__timestep": 0.005, "run__steps": 100_000, "run__sample_every": 10}
    return simulate(SODIUM, ladder__temperatures={"from": 50, "to": 1200, "count": 24}, **size, **run)


def at(table, *temperatures):
    return table.isel(rung=[np.abs(table["target_temperature"].values - t).argmin() for t in temperatures])


def of_kind(table, kind):
    return table.isel(transition=np.flatnonzero(table["kind"] == kind))


@pytest.mark.parametrize("count", METROPOLIS)
def test_against_metropolis(simulate, record, count):
    """Sodium: `configs/sodium.toml` and Na8.

    Bulgac and Kusnezov's thermostat against Metropolis sampling of the same potential and against Langevin dynamics,
    in eV, Å and kJ/mol. The audit is of runs at the config's time step of 1 fs, and gives the wander of the
    pseudo-energy in units of the spread of the kinetic energy. For Na20, basin hopping finds a minimum 0.006 eV below
    the best of 40 annealed quenches, and a smaller one; plain NumPy confirms its energy. At 50 K it already moves
    among these isomers, so the radius extrapolated from there lies between theirs.
    """
    run, (lowest, energies, errors, radius, warm, fusion) = ladder(simulate, count), METROPOLIS[count]
    size = {"system__particles": count, "system__tether": round(3 * 3.66 * count ** (1 / 3), 1)}
    langevin = {"run__thermostat": "langevin", "run__timestep": 0.005, "run__sample_every": 10, "run__steps": 600_000}
    other = simulate(SODIUM, ladder__temperatures=[350, 500], **size, **langevin)
    table, shapes, name = at(thermo(run), 350, 500), at(shape(run), 350, 500), f"Na{count}"
    places = [f"{name}, 350 K", f"{name}, 500 K"]
    best = minimize(SODIUM, overrides={key.replace("__", "."): value for key, value in size.items()})[
        "positions"
    ].values
    best = best.reshape(count, 3)
    record(f"lowest U, {name}", round(run.attrs["minimum_energy"], 5), 0, lowest, source="annealing")
    worst = [*record.column(table, "potential_energy", places, energies, errors, "Metropolis")]
    worst += [*record.column(at(shapes, 500), "rms_radius", places[1:], *warm, "Metropolis")]
    grown = at(thermal_expansion(run), 50).isel(rung=0)
    cold = grown["rms_radius"] / (1 + grown["growth"])
    extrapolated = f"`rms_radius`, {name}, extrapolated to 0 K", cold, cold * grown["growth_err"]
    record(f"`rms_radius`, {name}, of the minimum", np.sqrt(best.var(axis=0).sum()).round(3), 0, radius, 0, "annealing")
    worst += [record(*extrapolated, radius, source="annealing")] * (count == 8)
    heat = of_kind(transitions(run), "fusion")
    worst += [*record.column(heat, "latent_heat_molar", [name], fusion, KILOJOULES * errors[1], "Metropolis")]
    for ours, theirs, columns in (
        (table, thermo(other), ("potential_energy", "heat_capacity")),
        (shapes, shape(other), ("rms_radius", "beta")),
    ):
        for column in columns:
            worst += [*record.column(ours, column, places, theirs[column], theirs[f"{column}_err"], "Langevin")]
    checks = audit(run if count == 20 else simulate(SODIUM, ladder__temperatures=[50, 350, 500, 900, 1200], **size))
    wander = checks["deviation"].values[checks["check"] == "energy_drift"]
    record.text(f"largest wander of the pseudo-energy, {name}", f"{wander.max():.2g}", "under 0.1")
    record.text(f"audit, {name}", f"{checks['passed'].sum().item()} of {checks.sizes['row']} checks pass")
    assert run.attrs["minimum_energy"] == pytest.approx(gupta(best), abs=1e-6) and gupta(best) < lowest + 1e-5
    assert np.abs(worst).max() < 3.5 and wander.max() < 0.1


@pytest.mark.parametrize("count", [8, 14, 20, 30, 40])
def test_curves(simulate, record, count):
    """Sodium: Ju and Bulgac's curves.

    Curves are given at 100, 200, 300, 400, 600, 800, 1000 and 1200 K, in eV, Å and kJ/mol. The paper states ranges over
    all its sizes. The test asks for its boiling range, its growth at 400 K, a liquid there, and its heat of fusion
    to 10%.

    We disagree on three things. Bonds loosen below the paper's 200 K, as the clusters move among low isomers. By 600 K
    atoms evaporate, which adds to the growth. And the heat of vaporization is far below the bulk's that the paper
    reports: the vapour at 1200 K is one of small clusters, and even a dimer keeps 0.62 eV an atom in this potential.
    """
    run, name, source = ladder(simulate, count), f"Na{count}", "Ju and Bulgac 1993"
    table, shapes, found = thermo(run), shape(run), transitions(run)

    def listed(result, column):
        return ", ".join(map(with_error, result[column].values, result[f"{column}_err"].values)) or "none"

    for result, columns in ((table, ("energy", "heat_capacity")), (shapes, ("rms_radius", "bond_fluctuation", "beta"))):
        for column in columns:
            record.text(f"`{column}`, {name}", listed(at(result, 100, 200, 300, 400, 600, 800, 1000, 1200), column))
    peaks, growth = of_kind(found, "peak"), at(thermal_expansion(run), 400, 600)
    fusion, boiling = of_kind(found, "fusion"), of_kind(found, "vaporization")
    loose = shapes["target_temperature"].values[np.argmax(shapes["bond_fluctuation"].values > 0.1)]
    record.text(f"first rung with a bond fluctuation over 0.1, {name}", f"{loose:g} K", "about 200 K", source)
    record.text(f"peaks of C_V at 5 errors, K, {name}", listed(peaks, "temperature"), "200 to 300, 850 to 1000", source)
    record.text(f"growth at 400 and 600 K, {name}", listed(growth, "growth"), "0.06 to 0.15", source)
    record.text(f"heat of fusion, {name}", listed(fusion, "latent_heat_molar"), "2.36 to 3.45", source)
    record.text(f"heat of vaporization, {name}", listed(boiling, "latent_heat_molar"), "89.6, within 20%", source)
    curve = thermo(run, temperatures=np.arange(600, 1201, 25))
    top = curve.isel(point=curve["heat_capacity"].argmax("point"))
    within = curve["heat_capacity"].where((curve["temperature"] >= 850) & (curve["temperature"] <= 1000)).max()
    record.text(f"highest C_V above 600 K, {name}", f"at {top['temperature']:g} K", "850 to 1000", source)
    assert top["heat_capacity"] - within < top["heat_capacity_err"]
    assert within - curve["heat_capacity"][0] > 2 * top["heat_capacity_err"]
    assert 0.06 < growth["growth"][0] < 0.15 and at(shapes, 400)["bond_fluctuation"] > 0.2
    assert 0.9 * 2.36 < fusion["latent_heat_molar"].item() < 1.1 * 3.45

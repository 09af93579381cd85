"""The Lennard-Jones fluid against an equation of state and other programs' runs."""

import numpy as np
import pytest
import xarray as xr
from support import CONFIGS, LIQUID, changed, deviations, needs_shared, reference

from omegafarm.analysis import thermo

pytestmark = pytest.mark.validation

# Haile's values, from Chang 2003, Tables 3 and 4.
HAILE = {
    "heat_capacity": 1.5 + np.array([0.673, 0.633, 0.617, 0.570, 0.530, 0.516]),
    "thermal_pressure": np.array([3.517, 3.268, 3.176, 2.920, 2.752, 2.712]),
}


def thol(temperature, density):
    """The equation of state of Thol and others (2016), from derivatives of its residual Helmholtz energy."""
    model = pytest.importorskip("teqp").make_model({"kind": "LJ126_TholJPCRD2016", "model": {}})
    orders = ("10", "01", "20", "11", "02")
    a10, a01, a20, a11, a02 = (getattr(model, f"get_Ar{k}")(temperature, density, np.ones(1)) for k in orders)
    capacity, slope = 1.5 - a20, density * (1 + a01 - a11)
    isothermal = density * temperature * (1 + 2 * a01 + a02)
    return {
        "potential_energy": temperature * a10,
        "pressure": density * temperature * (1 + a01),
        "heat_capacity": capacity,
        "thermal_pressure": slope,
        "bulk_modulus_adiabatic": isothermal + temperature * slope**2 / (density * capacity),
        "bulk_modulus_isothermal": isothermal,
    }


def test_the_fluid_config(simulate, record):
    """Lennard-Jones fluid: `configs/lj-fluid.toml`.

    256 atoms at density 0.7 and constant energy, against the infinite system at the temperature that each rung
    reached. For size and cutoff the test allows 0.005 in U/N, 0.03 in P, and 2% in the response functions.
    """
    table = thermo(simulate(CONFIGS / "lj-fluid.toml"))
    targets = table["target_temperature"].values
    places, states = [f"T = {t}" for t in targets], [thol(t, 0.7) for t in table["temperature"].values]
    record.column(table, "temperature", places, targets, source="the target")
    worst = {}
    for name in states[0]:
        expected = np.array([state[name] for state in states])
        record.column(table, name, places, expected.round(4), source="Thol 2016")
        allowed = {"potential_energy": 0.005, "pressure": 0.03}.get(name, 0.02 * expected)
        worst[name] = np.abs(deviations(table, name, expected, allowed)).max()
    for name, expected in HAILE.items():
        record.column(table, name, places, expected.round(3), source="Haile, in Chang 2003; no errors given")
    assert max(worst.values()) < 3.5, worst
    assert np.abs(table["temperature"] / targets - 1).max() < 0.01
    assert not any(table["warnings"].values)


@needs_shared
def test_nist_states(simulate, record):
    """Lennard-Jones fluid: NIST's Monte Carlo states.

    500 atoms at T = 0.85, cut at 3 with tail corrections. A row whose error NIST's table lacks takes that of the
    nearest density; the vapour's pressures have none. Monte Carlo feels the step of the energy at the cutoff and
    dynamics does not, which is 0.7% of the vapour's U. The test is on the rows that are reweighted to feel it.
    """
    states, worst = reference("nist/nvt_mc.csv"), []
    base = changed(LIQUID, system={"particles": 500}, potential__cutoff=3.0, run__timestep=0.004)
    for vapour, rows in states.groupby(states["rho"] < 0.1):
        ladder = {"ensemble": "nvt", "temperatures": [0.85], "densities": rows["rho"].tolist()}
        run = {"timestep": 0.01, "steps": 300_000, "sample_every": 50, "damping_time": 10.0}
        dataset = simulate(changed(base, ladder=ladder, **({"run": run} if vapour else {"run__steps": 30_000})))
        table, step = thermo(dataset), dataset["cutoff_energy"].load()
        errors, places = rows[["U_err", "P_err"]].ffill().bfill().fillna(0), [f"density {x}" for x in rows["rho"]]
        for name, key, series in (
            ("potential_energy", "U", dataset["potential_energy"].load() / 500),
            ("pressure", "P", dataset["virial"].load() / dataset["volume"]),
        ):
            theirs = rows[key].values, errors[f"{key}_err"].values, "NIST"
            record.column(table, name, places, *theirs)
            table[name] -= xr.cov(series, step, "sample") / 0.85
            worst += [*record.column(table, name, [f"{place}, reweighted" for place in places], *theirs)]
    assert np.abs(worst).max() < 3.5


@needs_shared
def test_allen_and_tildesley(simulate, record):
    """Lennard-Jones fluid: Allen and Tildesley's example runs.

    Density 0.75, cut and shifted at 2.5. Their constant-energy runs are repeated at their energies. Their errors come
    from ten blocks, and their own runs of one state differ by more: `md_nve_lj` and `md_nve_lj_omp` by 3 errors in
    C_V, `smc_nvt_lj(a)` and `md_nvt_lj_ll` by 6 in P. The test takes their errors twice.
    """
    rows, worst = reference("lj_fluid_allen_tildesley.csv").query("N < 1000").fillna(0), []
    base = changed(LIQUID, system__density=0.75, potential__cutoff=2.5, potential__truncation="shift")
    for row in rows.itertuples():
        nve, count = "nve" in row.source, int(row.N)
        ladder = {"ensemble": "nve", "energies": [row.E_cs]} if nve else {"ensemble": "nvt", "temperatures": [1.0]}
        table = thermo(simulate(changed(base, system__particles=count, ladder=ladder, run__steps=15_000_000 // count)))
        # With its centre of mass at rest, a thermostatted run lacks 3/2 kT of the kinetic energy.
        energy = row.E_cs + 1.5 / count * row.source.startswith("md_nvt")
        first = ("temperature", row.T, row.T_err) if nve else ("energy", energy, row.E_cs_err)
        for name, value, error in (
            first,
            ("pressure", row.P_cs, row.P_cs_err),
            ("heat_capacity", row.Cv_cs, row.Cv_cs_err),
        ):
            record.column(table, name, [f"N = {count}"], value, error, f"`{row.source}`")
            worst += [*deviations(table, name, value, 2 * error)]
    assert np.abs(worst).max() < 3.5

"""Crystals: Pearson, Halicioglu and Tiller's solid, elastic constants, and the differences between ensembles."""

import numpy as np
import pytest
from ase import Atoms
from support import CONFIGS, LIQUID, changed, system_of
from validation.crystals import static_constants

from omegafarm.analysis import elastic, thermo

pytestmark = pytest.mark.validation

GPA = 160.2176634  # in one eV per cubic ångström
NAMES = ("temperature", "pressure", "heat_capacity", "gruneisen", "bulk_modulus_adiabatic")
# T, P v, C_V/Nk, gamma and B_S v, with energies in eV: from 80,000 steps of LAMMPS, their errors, and from the paper.
STATES = {
    "S3": ([989.2, 0.0304, 2.87, 2.90, 21.07], [0.4, 3e-4, 0.04, 0.04, 0.02], [990.5, 0.0230, 2.65, 2.64, 21.19]),
    "S1": ([1058.7, 0.0819, 2.82, 2.87, 21.25], [0.6, 4e-4, 0.05, 0.04, 0.03], [1060.3, 0.0745, 2.63, 2.65, 21.33]),
    "S2": ([1050.6, 0.0200, 3.00, 3.02, 20.72], [0.4, 3e-4, 0.10, 0.08, 0.05], [1051.3, 0.0122, 2.96, 2.93, 20.73]),
}
CRYSTAL = changed(
    LIQUID,
    system={"particles": 256, "density": 1.0, "lattice": "fcc"},
    potential={"kind": "lennard-jones", "cutoff": 2.1, "truncation": "force-shift"},
    run__record=["elastic"],
)


def test_the_solid_config(simulate, record):
    """Pearson, Halicioglu and Tiller's crystal: `configs/lj-solid.toml`.

    States S3 and S1 are the config's, and S2 has a larger volume. Energies are in eV, and v is the volume of an atom.
    The energy walks by about 0.0001 eV an atom, or 0.4 K, so T and P are carried from the energy reached to the
    target. The test is against a rerun in LAMMPS. The paper's values come from 1,000 steps, without errors; its P v
    is 0.007 eV below both programs' in every state, for a reason that we have not found.
    """
    config, worst = CONFIGS / "lj-solid.toml", []
    first = simulate(config)
    second = simulate(config, system__volume_per_particle=17.5658, ladder__energies=[-2.687], run__steps=50_000)
    for (state, values), (run, rung) in zip(STATES.items(), [(first, 0), (first, 1), (second, 0)], strict=True):
        table, constants = (function(run.isel(rung=[rung])).isel(rung=0) for function in (thermo, elastic))
        offset = (table["target_energy"] - table["energy"]).item()
        record.column(table, "energy", [state], table["target_energy"], source="the target")
        table["temperature"] += offset / (run.attrs["boltzmann"] * table["heat_capacity"])
        table["pressure"] += offset * table["gruneisen"] * GPA * table["density"]
        for name, lammps, error, paper in zip(NAMES, *values, strict=True):
            scale = 1 / (GPA * table["density"]) if name in ("pressure", "bulk_modulus_adiabatic") else 1
            ours = (
                f"`{name}`{' times v' * bool(scale != 1)}, {state}",
                scale * table[name],
                scale * table[f"{name}_err"],
            )
            worst.append(record(*ours, lammps, error, "LAMMPS"))
            record(*ours, paper, source="the paper")
        cubic = (constants["c11_adiabatic"] + 2 * constants["c12_adiabatic"] + constants["pressure"]).item() / 3
        modulus = table["bulk_modulus_adiabatic"].item()
        record.text(f"(C11 + 2 C12 + P)/3, {state}", f"{cubic:.6f} GPa", f"{modulus:.6f} GPa", "B_S of `thermo`")
        assert cubic == pytest.approx(modulus, rel=1e-9)
        assert table["warnings"] == constants["warnings"] == ""
    assert np.abs(worst).max() < 3.5


def test_argon(simulate, record):
    """Argon's isothermal elastic constants, in GPa.

    500 atoms at 60 K, as in LAMMPS's example `ELASTIC_T/BORN_MATRIX`. That is one run of 10 ps without errors; its
    errors are taken as the scatter of stretches of ours that are as long.
    """
    config = {
        "units": "metal",
        "system": {"particles": 500, "lattice": "fcc", "side": 26.985, "mass": 39.948},
        "potential": {
            "kind": "lennard-jones",
            "epsilon": 0.0103236,
            "sigma": 3.405,
            "cutoff": 12,
            "truncation": "none",
        },
        "ladder": {"ensemble": "nvt", "temperatures": [60]},
        "run": {"timestep": 0.01, "steps": 40_000, "sample_every": 10, "record": ["elastic"]},
    }
    run = simulate(config)
    table = elastic(run)
    pieces = [elastic(run.drop_vars("committed").isel(sample=slice(k, k + 100))) for k in range(0, 4000, 100)]
    for name, value in {"c11_isothermal": 2.47, "c12_isothermal": 1.30, "c44_isothermal": 1.45}.items():
        scatter = np.std([piece[name].item() for piece in pieces], ddof=1)
        assert abs(record.column(table, name, ["60 K"], value, scatter, "LAMMPS")) < 3.5


@pytest.mark.parametrize(("lattice", "cells"), [("fcc", [3, 3, 3]), ("hcp", [4, 3, 3])])
def test_static_limit(simulate, record, lattice, cells):
    """Elastic constants as the temperature goes to zero.

    A straight line through T = 0.005 and 0.01, against finite strains of the static lattice. In hcp the two
    sublattices shift under strain, and the fluctuation term must supply that relaxation. The test allows 0.02% for
    the line.
    """
    ladder, worst = {"ensemble": "nvt", "temperatures": [0.005, 0.01]}, []
    config = changed(CRYSTAL, system={"density": 1.05, "lattice": lattice, "cells": cells}, ladder=ladder)
    config = changed(config, system__particles=4 * int(np.prod(cells)), run__steps=100_000)
    config = changed(config, potential__cutoff=2.0)  # well between two shells of either lattice
    system, positions = system_of(config)
    table, static = elastic(simulate(config)), static_constants(positions, system.box, 2.0)
    for i, j in [(1, 1), (1, 2), (4, 4), *[(1, 3), (3, 3), (6, 6)] * (lattice == "hcp")]:
        name, expected = f"c{i}{j}_isothermal", static[i - 1, j - 1]
        value, error = table[name].values @ [2, -1], np.linalg.norm(table[f"{name}_err"].values * [2, 1])
        record(f"C{i}{j}, {lattice}", value, error, round(expected, 4), source="static strains")
        worst.append((value - expected) / np.hypot(error, 2e-4 * expected))
    assert np.abs(worst).max() < 3.5


def test_differences_of_the_stress(simulate, record, tmp_path):
    """Elastic constants against differences of the stress.

    An fcc crystal of 200 atoms at density 1 and T = 0.5, stretched by ±1% along [110]. In those axes C11, C12 and C13
    hold all three cubic constants. The Cauchy stress s changes by C11 + s_xx, C12 - s_yy and C13 - s_zz.
    """
    cell = 4 ** (1 / 3) * np.array([0.5**0.5, 0.5**0.5, 1])
    crystal, tables = Atoms("Ar2", scaled_positions=[[0] * 3, [0.5] * 3], cell=cell, pbc=True).repeat((5, 5, 4)), []
    for seed, strain in enumerate((-0.01, 0.0, 0.01)):
        strained, path = crystal.copy(), tmp_path.parent / f"strained{seed}.xyz"
        strained.set_cell(crystal.cell * [1 + strain, 1, 1], scale_atoms=True)
        strained.write(path)
        ladder, system = {"ensemble": "nvt", "temperatures": [0.5]}, {"structure": str(path), "mass": 1.0}
        config = changed(CRYSTAL, seed=seed, system=system, ladder=ladder, run__steps=100_000 if strain else 200_000)
        tables.append(elastic(simulate(config)).isel(rung=0))
    low, middle, high = tables
    for k, (axis, sign) in enumerate((("xx", 1), ("yy", -1), ("zz", -1)), 1):
        stress = f"stress_{axis}"
        slope = (high[stress] - low[stress]) / 0.02 - sign * middle[stress]
        error = np.hypot(high[f"{stress}_err"], low[f"{stress}_err"]) / 0.02
        assert abs(record.column(middle, f"c1{k}_isothermal", ["along [110]"], slope, error, "differences")) < 3.5


def small(count, ladder, steps):
    """A dense fluid that even 32 atoms' box holds."""
    potential = {"kind": "lennard-jones", "cutoff": 1.7, "truncation": "force-shift"}
    run = {"timestep": 0.002, "steps": steps, "sample_every": 25}
    return changed(LIQUID, system__particles=count, potential=potential, ladder=ladder, run=run)


@pytest.mark.parametrize("count", [32, 108])
def test_the_other_ensemble(simulate, record, count):
    """`--as nvt` against a canonical run.

    A fluid at density 0.7, force-shifted at 1.7. The canonical run is at the temperature that the constant-energy run
    reached. The rows marked *as run* show how far apart the ensembles are without the correction.
    """
    run = simulate(small(count, {"ensemble": "nve", "energies": [1.2]}, 96_000_000 // count))
    plain, carried = thermo(run), thermo(run, ensemble="nvt")
    ladder = {"ensemble": "nvt", "temperatures": [round(plain["temperature"].item(), 5)]}
    direct = thermo(simulate(changed(small(count, ladder, 96_000_000 // count), run__damping_time=0.3)))
    before, after = [], []
    for name in ("energy", "potential_energy", "pressure", "heat_capacity"):
        # The bath's temperature is off the true one by the error of the first run's.
        slope = {"pressure": direct["thermal_pressure"], "heat_capacity": 0}.get(name, direct["heat_capacity"])
        slope = slope - 1.5 * (name == "potential_energy")
        error = np.hypot(direct[f"{name}_err"], slope * plain["temperature_err"])
        before += [*record.column(plain, name, [f"N = {count}, as run"], direct[name], error, "Langevin")]
        after += [*record.column(carried, name, [f"N = {count}, `--as nvt`"], direct[name], error, "Langevin")]
    assert np.abs(after).max() < 3.5 and np.abs(before).max() > 7


def test_estimators_against_the_ladder(simulate, record):
    """The estimators against derivatives along the ladder.

    The same fluid at constant energy, in the middle of a grid of three energies and three densities. The large-n
    forms are off the exact ones by order 1/N, so that distance falls from 32 to 108 atoms by more than the 1.8 of
    N^-1/2 and less than the 6.2 of N^-3/2. It is under 1%, which the ladder's derivatives are too noisy to resolve.
    """
    grid, gaps = {"ensemble": "nve", "energies": [1.0, 1.2, 1.4], "densities": [0.68, 0.7, 0.72]}, []
    for count in (32, 108):
        run = simulate(changed(small(count, grid, 16_000_000 // count), system__density=None))
        exact, large, ladder = (thermo(run, name) for name in ("exact", "large-n", "difference"))
        for name in ("heat_capacity", "gruneisen", "bulk_modulus_adiabatic"):
            slope = ladder[name][4], ladder[f"{name}_err"][4], "`difference`"
            assert abs(record.column(exact.isel(rung=4), name, [f"N = {count}, `exact`"], *slope)) < 3.5
            gap = (large[name] / exact[name] - 1).values  # on all nine rungs
            record(
                f"`{name}`, N = {count}, N (`large-n` / `exact` - 1)", count * gap.mean(), count * gap.std(ddof=1) / 3
            )
            gaps.append(gap.mean())
    assert all(1.8 < ratio < 6.2 for ratio in np.divide(gaps[:3], gaps[3:]))

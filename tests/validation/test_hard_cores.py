"""Hard cores against direct integration and published pressures, over many seeds, and over 1e8 events."""

import sys

import faults
import numpy as np
import pytest
from isolation import sandbox, wait_for
from support import COMMAND, CONFIGS, assert_same_bits, deviations, needs_shared, reference, system_of, write_config

from omegafarm.analysis import audit, polynomial, polynomial_thermo, thermo
from omegafarm.analysis.polynomials.fit import METHODS
from omegafarm.core.dynamics import Dynamics
from omegafarm.core.preparation import constrained
from omegafarm.core.replica import trajectory
from omegafarm.core.state import State

pytestmark = pytest.mark.validation

EXAMPLE, WELL = CONFIGS / "square-well.toml", {"kind": "square-well", "width": 1.5}
# By direct integration over 4e7 configurations, to the four digits given; the first also in closed form.
INTEGRATED = {
    2: ({"system.particles": 2}, [0.19310, 0.57931, 0.57931, 1]),
    3: ({"system.particles": 3, "system.boundary": "periodic", "system.side": 3.5}, [2.015, 3.471, 2.347, 1]),
    4: ({}, [166.8, 284.4, 223.4, 106.2, 33.45, 6.886, 1]),
}


@pytest.mark.parametrize("particles", INTEGRATED)
def test_square_well_coefficients(simulate, record, particles):
    """The polynomial of square wells.

    Width 1.5, with the ladder of `configs/square-well.toml`: two and four particles in a cube of side 3, and three in a
    periodic box of side 3.5. The rows are the default method's, and the test holds all three methods to the reference.
    """
    overrides, expected = INTEGRATED[particles]
    store = simulate(EXAMPLE, **overrides).load()
    assert audit(store)["passed"].all()
    fits, rounding = {method: polynomial(store, method) for method in METHODS}, 5e-4 * np.array(expected)
    places = [f"N = {particles}, E^{power}" for power in range(len(expected) - 1)]
    record.column(fits["histogram"].isel(power=slice(-1)), "coefficient", places, expected[:-1], 0, "integration")
    assert fits["histogram"]["ln_coefficient_err"].max() < 0.03
    for method, fit in fits.items():
        assert np.abs(deviations(fit, "coefficient", expected, rounding)).max() < 4, method


@pytest.mark.parametrize(
    ("system", "ladder", "seeds", "duration"),
    [
        ({"particles": 4, "boundary": "box", "side": 3.0}, [0.0, 0.25, 1.0, 4.0], 24, 10_000),
        ({"particles": 32, "boundary": "box", "side": 5.0}, [0.0, 0.5, 1.5, 5.0], 16, 1500),
    ],
    ids=["4", "32"],
)
def test_predictions_off_the_ladder_cover_over_seeds(simulate, record, system, ladder, seeds, duration):
    """The polynomial's error bars over seeds.

    Fits to four rungs predict ⟨K⟩ at four other energies, which are also run. The rows give the scatter over 24 seeds
    (N = 4) or 16 (N = 32) divided by the claimed error. Four values of ⟨K⟩ leave most of a polynomial of degree 48
    open. `caloric` counts that in its errors though no seed changes it, so they exceed the scatter.
    """
    others = [0.1, 0.8, 2.5, 10.0]
    config = {"seed": 1, "system": system, "potential": WELL, "run": {"duration": duration, "sample_interval": 0.5}}
    store = simulate(config | {"ladder": {"ensemble": "nve", "energies": (ladder + others) * seeds}}).load()
    rungs = np.arange(8 * seeds).reshape(seeds, 8)
    means = store["kinetic_energy"].values.mean(axis=1)[rungs[:, 4:]] / system["particles"]
    direct, direct_err = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(seeds)
    for method in ("histogram", "caloric"):
        fits = [polynomial_thermo(store.isel(rung=each[:4]), others, method) for each in rungs]
        z = np.array([deviations(fit, "kinetic_energy", direct, direct_err) for fit in fits])
        logarithms = [polynomial(store.isel(rung=each[:4]), method).isel(power=slice(-1)) for each in rungs]
        scatter = np.var([each["ln_coefficient"] for each in logarithms], axis=0, ddof=1)
        claimed = np.mean([each["ln_coefficient_err"] ** 2 for each in logarithms], axis=0)
        spreads = np.sqrt([np.mean(z**2), np.mean(scatter / claimed)])
        found = f"⟨K⟩ {spreads[0]:.2f}, ln A {spreads[1]:.2f}; {np.mean(np.abs(z) < 2):.0%} of ⟨K⟩ within two errors"
        record.text(f"N = {system['particles']}, `{method}`", found, "1, 1; 95%")
        assert spreads.max() < 1 + 3 / np.sqrt(2 * seeds)
        # With so few rungs, the caloric errors are mostly what the rungs leave open, which no seed changes.
        assert method == "caloric" or spreads.min() > 1 - 3 / np.sqrt(2 * seeds)


@needs_shared
def test_hard_sphere_pressures(simulate, record):
    """The pressure of hard spheres.

    256 spheres at kT = 2K / (3N - 3) = 1, against the molecular dynamics in the examples of Allen and Tildesley (2017).
    The test also holds them to those examples' Monte Carlo.
    """
    table = reference("hard_spheres_allen_tildesley.csv")
    config = {
        "seed": 1,
        "system": {"particles": 256},
        "potential": {"kind": "hard-sphere"},
        "ladder": {"ensemble": "nve", "energies": [1.5 * 255 / 256], "densities": table["rho"].tolist()},
        "run": {"duration": 3000, "sample_interval": 0.5},
    }
    found = thermo(simulate(config))
    places = [f"density {density:g}" for density in table["rho"]]
    record.column(found, "pressure", places, table["P_md"].values, table["P_md_err"].values, "Allen and Tildesley")
    for column in ("P_md", "P_md_py", "P_mc"):
        error = np.hypot(table[f"{column}_err"].values, 0.001 / np.sqrt(12))  # with that of three decimals
        assert np.abs(deviations(found, "pressure", table[column].values, error)).max() < 4, column


@pytest.mark.parametrize(
    "section",
    [
        {"density": 0.7, "momentum": [3.0, 0, 1]},
        {"boundary": "free", "connectivity": 1.7, "momentum": [3.0, 0, 1], "angular_momentum": [0, 5.0, 2]},
    ],
    ids=["periodic", "connected"],
)
def test_invariants_after_1e8_collisions(record, section):
    """Hard cores after 10⁸ collisions.

    A mixture of square wells: 48 in a periodic box, and 8 as a connected cluster that moves and spins. The rows give
    the largest error of each conserved quantity over its thermal size. No cores overlap at the end.
    """
    count = 24 if "density" in section else 4
    species = {"A": {"count": count}, "B": {"count": count, "sigma": 0.8, "mass": 0.37}}
    system, x = system_of({"system": section, "species": species, "potential": WELL})
    dynamics = Dynamics(0.01)
    path = trajectory(system, dynamics, constrained(system, dynamics, State.start(system, x, 1.0, (1,)), 3.0 * count))
    parts = [path.run(1, 0)[0]]
    while path.collisions < 1e8:
        parts.append(path.run(1, 100_000)[0])
    series = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    energy = series["kinetic_energy"] + series["potential_energy"] + series.get("rotational_energy", 0)
    errors = {name: values.max() for name, values in series.items() if name.endswith("_error")}
    errors["energy"] = np.ptp(energy) / series["kinetic_energy"].mean()
    for name, error in errors.items():
        record.text(f"{name.removesuffix('_error').replace('_', ' ')}, {system.boundary}", f"{error:.0e}")
    assert max(errors["energy"], errors["momentum_error"]) < 1e-10
    assert errors.get("angular_momentum_error", 0) < 1e-8
    x, (i, j) = path.phase()[0], np.triu_indices(system.particles, 1)
    r = x[i] - x[j]
    r = r - system.box * np.rint(r / system.box) * (system.boundary == "periodic")
    assert (np.linalg.norm(r, axis=1) > system.interaction.radii[system.species[i], system.species[j], 0]).all()


def test_kill_and_resume_give_the_same_bits():
    config = {
        "system": {"particles": 40, "density": 0.4},
        "potential": WELL,
        "ladder": {"ensemble": "nvt", "temperatures": [1.5, 2.5]},
        "run": {"duration": 5000, "sample_interval": 1.0},
    }
    with sandbox() as box:
        path, killed, calm = write_config(box.folder / "run.toml", config), box.folder / "a", box.folder / "b"
        stop = "SIGKILL", "process", "potential_energy/c/1/"
        assert box.start(sys.executable, faults.__file__, *stop, "run", path, "--out", killed).finish()[0] == -9
        wait_for(lambda: not box.processes(), "Ray to follow its killed owner", 120)
        assert sum(map(len, faults.committed(killed))) < 10_000
        for out in (killed, calm):
            assert box.start(*COMMAND, "run", path, "--out", out).finish()[0] == 0
        assert_same_bits(killed, calm)

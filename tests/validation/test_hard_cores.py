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
from omegafarm.farm import run

pytestmark = pytest.mark.validation

EXAMPLE, WELL = CONFIGS / "square-well.toml", {"kind": "square-well", "width": 1.5}
# By direct integration over 4e7 configurations, to the four digits given; the first also in closed form.
INTEGRATED = {
    2: ({"system.particles": 2}, [0.19310, 0.57931, 0.57931, 1]),
    3: ({"system.particles": 3, "system.boundary": "periodic", "system.side": 3.5}, [2.015, 3.471, 2.347, 1]),
    4: ({}, [166.8, 284.4, 223.4, 106.2, 33.45, 6.886, 1]),
}


@pytest.mark.parametrize("particles", INTEGRATED)
def test_square_well_coefficients(ray, tmp_path, particles):
    overrides, expected = INTEGRATED[particles]
    store = run(EXAMPLE, tmp_path / "out", overrides=overrides).load()
    assert audit(store)["passed"].all()
    for method in METHODS:
        fit = polynomial(store, method)
        print(particles, method, fit["coefficient"].values, fit["coefficient_err"].values, fit.notes)
        assert np.abs(deviations(fit, "coefficient", expected, 5e-4 * np.array(expected))).max() < 4
        assert method != "histogram" or fit["ln_coefficient_err"].max() < 0.03


@pytest.mark.parametrize(
    ("system", "ladder", "seeds", "duration"),
    [
        ({"particles": 4, "boundary": "box", "side": 3.0}, [0.0, 0.25, 1.0, 4.0], 24, 10_000),
        ({"particles": 32, "boundary": "box", "side": 5.0}, [0.0, 0.5, 1.5, 5.0], 16, 1500),
    ],
    ids=["4", "32"],
)
def test_predictions_off_the_ladder_cover_over_seeds(ray, tmp_path, system, ladder, seeds, duration):
    """Every rung has its own seed. Each fit's <K> is compared with that of runs of its own at the other energies."""
    others = [0.1, 0.8, 2.5, 10.0]
    config = {"seed": 1, "system": system, "potential": WELL, "run": {"duration": duration, "sample_interval": 0.5}}
    store = run(
        config | {"ladder": {"ensemble": "nve", "energies": (ladder + others) * seeds}}, tmp_path / "out"
    ).load()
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
        print(method, "scatter over error, of <K> and ln A:", spreads, "within two errors:", np.mean(np.abs(z) < 2))
        print("errors of <K>/N:", fits[0]["kinetic_energy_err"].values, "of", direct)
        assert spreads.max() < 1 + 3 / np.sqrt(2 * seeds)
        # With so few rungs, the caloric errors are mostly what the rungs leave open, which no seed changes.
        assert method == "caloric" or spreads.min() > 1 - 3 / np.sqrt(2 * seeds)


@needs_shared
def test_hard_sphere_pressures(ray, tmp_path):
    """Allen and Tildesley (2017), N = 256, at kT = 2K / (3N - 3) = 1."""
    table = reference("hard_spheres_allen_tildesley.csv")
    config = {
        "seed": 1,
        "system": {"particles": 256},
        "potential": {"kind": "hard-sphere"},
        "ladder": {"ensemble": "nve", "energies": [1.5 * 255 / 256], "densities": table["rho"].tolist()},
        "run": {"duration": 3000, "sample_interval": 0.5},
    }
    found = thermo(run(config, tmp_path / "out"))
    print(found["pressure"].values, found["pressure_err"].values)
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
def test_invariants_after_1e8_collisions(section):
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
    print(errors)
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

"""The 31-atom cluster from a range alone, against exchange Monte Carlo (Mandelshtam and Frantsuzov 2006)."""

import numba
import numpy as np
import pytest
from support import CONFIGS, needs_shared, reference, system_of

from omegafarm.analysis import mean_error, thermo

pytestmark = pytest.mark.validation
CONFIG, SOURCE = CONFIGS / "lj31.toml", "Mandelshtam and Frantsuzov 2006"
MELTING, SOLID = np.linspace(0.29, 0.38, 91), np.linspace(0.02, 0.045, 51)


def peak(temperatures, values, errors):
    top = np.nanargmax(values)
    assert 0 < top < len(values) - 1
    return temperatures[top], values[top], errors[top]


def our_peak(dataset, temperatures):
    curve = thermo(dataset, temperatures=temperatures)
    return peak(temperatures, curve["heat_capacity"].values, curve["heat_capacity_err"].values)


def their_peak(temperatures):
    curve = reference("lj31_heat_capacity.csv")
    return peak(temperatures, np.interp(temperatures, curve["T"], curve["Cv_per_atom"]), 0 * temperatures)


def compare(record, name, ours, theirs):
    record.text(f"{name}: temperature", f"{ours[0]:.4f}", f"{theirs[0]:.4f}", SOURCE)
    record(f"{name}: `heat_capacity`", *ours[1:], theirs[1], source=SOURCE)
    return ours[0] / theirs[0] - 1, ours[1] / theirs[1] - 1


@needs_shared
def test_both_peaks(simulate, record):
    """The 31-atom cluster.

    `configs/lj31.toml`: 28 rungs of 36 million steps, half an hour of one core. The reference's container is
    given, at second hand, as 2.5. There our melting peak is 4% lower; the config's 3.0 was chosen because it is what
    matches the curve above melting, so the height of that peak is not an independent check. The solid forms
    interconvert only a few times in the run. That shows their peak, but its error is too small, as `thermo` warns.
    """
    dataset = simulate(CONFIG)
    assert np.abs(compare(record, "melting", our_peak(dataset, MELTING), their_peak(MELTING))).max() < 0.02
    place, height, error = solid = our_peak(dataset, SOLID)
    compare(record, "solid to solid", solid, their_peak(SOLID))
    assert height - thermo(dataset, temperatures=[0.06])["heat_capacity"].item() > 3 * error
    assert abs(np.log(place / 0.027)) < np.log(dataset["target_temperature"][1] / dataset["target_temperature"][0])


@needs_shared
def test_an_energy_ladder_gives_the_same_melting_peak(simulate, record):
    """The 31-atom cluster at constant energy.

    Carried to the canonical ensemble with free momenta, by integrating the constraints out.
    """
    ladder = {"ensemble": "nve", "energies": {"from": -3.85, "to": -1.9}, "exchange": True}
    dataset = simulate(CONFIG, ladder=ladder, run={"timestep": 0.005, "steps": 4_000_000, "sample_every": 100})
    curve = thermo(dataset, temperatures=MELTING, fixed="R")
    ours = peak(MELTING, curve["heat_capacity"].values, curve["heat_capacity_err"].values)
    assert np.abs(compare(record, "melting", ours, their_peak(MELTING))).max() < 0.02


@numba.njit(fastmath=True)
def _metropolis(x, kT, radius, sweeps, rng):
    """Plain Monte Carlo in a wall about the centre of mass: the energy after each sweep, less the first."""
    energies, energy, count = np.empty(sweeps), 0.0, x.shape[1]
    for sweep in range(sweeps):
        for i in range(count):
            a, b, c = x[0, i], x[1, i], x[2, i]
            p, q, r = a + rng.uniform(-0.13, 0.13), b + rng.uniform(-0.13, 0.13), c + rng.uniform(-0.13, 0.13)
            x[0, i], change = 1e6, 0.0
            for j in range(count):
                old = 1 / ((x[0, j] - a) ** 2 + (x[1, j] - b) ** 2 + (x[2, j] - c) ** 2) ** 3
                new = 1 / ((x[0, j] - p) ** 2 + (x[1, j] - q) ** 2 + (x[2, j] - r) ** 2) ** 3
                change += 4 * (new * new - new - old * old + old)
            x[0, i], x[1, i], x[2, i] = p, q, r
            allowed = rng.random() < np.exp(-change / kT)
            if allowed:
                u, v, w = x[0].mean(), x[1].mean(), x[2].mean()
                for j in range(count):
                    allowed &= (x[0, j] - u) ** 2 + (x[1, j] - v) ** 2 + (x[2, j] - w) ** 2 < radius**2
            if allowed:
                energy += change
            else:
                x[0, i], x[1, i], x[2, i] = a, b, c
        energies[sweep] = energy
    return energies


@pytest.mark.parametrize("radius", [2.5, 3.0])
def test_the_container_against_plain_monte_carlo(radius, simulate, record):
    """The 31-atom cluster's container.

    At T = 0.38 the published curve has 5.61. Plain Metropolis sampling, which shares no code with the dynamics,
    agrees with us that a wall at 2.5 from the centre of mass gives less.
    """
    ladder, run = (
        {"ensemble": "nvt", "temperatures": [0.38]},
        {"timestep": 0.02, "steps": 8_000_000, "sample_every": 50},
    )
    ours = thermo(simulate(CONFIG, ladder=ladder, run=run, system__container=radius))
    start = np.array(system_of(CONFIG)[1].T, order="C")
    energies = _metropolis(start, 0.38, radius, 4_000_000, np.random.default_rng(1))[20_000:]
    theirs = mean_error((energies - energies.mean()) ** 2 / 0.38**2 / 31 + 1.5)
    assert abs(record.column(ours, "heat_capacity", [f"radius {radius}"], *theirs[:2], "Metropolis")) < 3.5

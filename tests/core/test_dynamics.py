"""Integrators, thermostats and walls."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components
from support import CLUSTER, LIQUID, changed, system_of

from omegafarm.analysis import mean_error
from omegafarm.core.dynamics import Dynamics
from omegafarm.core.errors import BlowUp
from omegafarm.core.kernels.lanes import WIDTH, store
from omegafarm.core.kernels.noise import normals, streams, uniforms
from omegafarm.core.preparation import constrained
from omegafarm.core.replica import advance, trajectory
from omegafarm.core.state import State

SMOOTH = changed(LIQUID, potential__truncation="force-shift")
HEAVY = {"A": {"count": 4}, "B": {"count": 3, "mass": 5.0}}


def started(config, dynamics, kT, kinetic=np.nan):
    system, positions = system_of(config)
    return system, constrained(system, dynamics, State.start(system, positions, kT, (1,)), kinetic)


@pytest.mark.parametrize(("integrator", "order"), [("verlet", 2), ("yoshida", 4), ("gear", 6)])
def test_each_integrator_shows_its_order(integrator, order):
    system, state = started(changed(CLUSTER, system__container=None), Dynamics(0.0), 0.1)

    def end(steps, name):
        return advance(system, Dynamics(0.4 / steps, name), state, 1, steps)[0].positions

    exact = end(12800, "yoshida")
    coarse, fine = (np.abs(end(steps, integrator) - exact).max() for steps in (200, 400))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


def kinetic_distribution(thermostat, integrator, wrong_by=0):
    """The p-value of K against the gamma distribution, from samples far enough apart to be independent."""
    dynamics = Dynamics(0.004, integrator, thermostat, 2.0, 0.15)
    config = changed(SMOOTH, system={"density": 0.1}, species=HEAVY, potential__cutoff=2.0)
    system, state = started(config, dynamics, 2.0)
    kinetic = advance(system, dynamics, state, 1600, 250)[1]["kinetic_energy"][100:]
    assert mean_error(kinetic).correlation_time < 1
    return stats.kstest(
        kinetic, stats.gamma((dynamics.ensemble(system).degrees_of_freedom + wrong_by) / 2, scale=2.0).cdf
    ).pvalue


@pytest.mark.parametrize("integrator", ["verlet", "yoshida"])
@pytest.mark.parametrize("thermostat", ["langevin", "nose-hoover", "bulgac-kusnezov"])
def test_each_thermostat_gives_the_canonical_kinetic_energy(thermostat, integrator):
    assert kinetic_distribution(thermostat, integrator) > 1e-3


def test_that_test_rejects_the_wrong_degrees_of_freedom():
    assert kinetic_distribution("nose-hoover", "verlet", wrong_by=3) < 1e-10


@pytest.mark.parametrize("thermostat", ["nose-hoover", "bulgac-kusnezov"])
def test_a_deterministic_thermostat_conserves_its_pseudo_energy(thermostat):
    spreads = []
    for steps in (5, 10):
        dynamics = Dynamics(0.01 / steps, "verlet", thermostat, 1.5, 0.1)
        system, state = started(SMOOTH, dynamics, 1.5)
        samples = advance(system, dynamics, state, 500, steps)[1]
        energy = samples["kinetic_energy"] + samples["potential_energy"]
        spreads.append(np.std(energy + samples["reservoir_energy"]) / np.std(energy))
    assert spreads[1] < spreads[0] / 2 < 1e-3


@numba.njit
def _draw(state, flat, gaussian):
    for at in range(0, len(flat), WIDTH):
        store(flat, at, uniforms(state))
    for at in range(0, gaussian.shape[1], WIDTH):
        first, second = normals(state)
        store(gaussian[0], at, first)
        store(gaussian[1], at, second)


def test_the_lanes_are_numpys_streams_and_give_independent_normal_numbers():
    flat, gaussian = np.empty(10 * WIDTH), np.empty((2, 800_000))
    _draw(streams((5,)), flat, gaussian)
    numpys = np.random.Generator(np.random.SFC64(np.random.SeedSequence((5,)).spawn(WIDTH)[3]))
    np.testing.assert_allclose(flat[3::WIDTH], numpys.random(10), atol=3e-16)
    for values in (*gaussian, gaussian.sum(axis=0) / np.sqrt(2)):
        assert stats.kstest(values, "norm").pvalue > 1e-3
        assert abs(stats.kurtosis(values)) < 4 * np.sqrt(24 / len(values))


HELD = {
    "box": {"boundary": "box", "side": 2.2},
    "sphere": {"boundary": "sphere", "radius": 1.5, "angular_momentum": [0, 1.0, 2.0]},
    "container": {"boundary": "free", "container": 1.6, "momentum": [1.0, 0, 0], "angular_momentum": [2.0, 0, 1.0]},
    "connectivity": {"boundary": "free", "connectivity": 1.4, "angular_momentum": [0, 0, 3.0]},
}


@pytest.mark.parametrize("integrator", ["verlet", "yoshida"])
@pytest.mark.parametrize("name", HELD)
def test_hard_constraints_hold_and_conserve_what_they_should(name, integrator):
    dynamics = Dynamics(0.003, integrator)
    system, state = started(changed(CLUSTER, ladder=None, system=HELD[name], species=HEAVY), dynamics, 2.0, 20.0)
    samples, phases = trajectory(system, dynamics, state).run(3000, 50, np.arange(1, 3001))
    x, v, m = phases[:, 0], phases[:, 1], system.particle_masses[:, None]
    arms = x - (system.box / 2 if system.boundary != "free" else np.sum(m * x, axis=1, keepdims=True) / m.sum())
    if name == "connectivity":
        distances = np.linalg.norm(x[:, :, None] - x[:, None], axis=3)
        assert all(connected_components(each <= 1.4 + 1e-9)[0] == 1 for each in distances[::5])
        assert any(connected_components(each <= 1.39)[0] > 1 for each in distances[::5])
    else:
        reach = (
            np.abs(arms).max() / 1.1
            if name == "box"
            else np.linalg.norm(arms, axis=2).max() / {"sphere": 1.5}.get(name, 1.6)
        )
        assert 0.999 < reach < 1 + 1e-12
    if name != "box":
        np.testing.assert_allclose(np.cross(arms, m * v).sum(axis=1) - HELD[name]["angular_momentum"], 0, atol=1e-8)
    if system.boundary == "free":
        np.testing.assert_allclose((m * v).sum(axis=1) - system.momentum, 0, atol=1e-9)
    whole = np.sum(m * v * v, axis=(1, 2)) / 2 + samples["potential_energy"]
    assert np.ptp(whole) < 0.03 * np.std(samples["potential_energy"])
    fixed = samples.get("rotational_energy", 0) + np.sum(np.square(system.momentum)) / (2 * m.sum())
    np.testing.assert_allclose(samples["kinetic_energy"] + fixed + samples["potential_energy"], whole, atol=1e-8)


CASES = [
    (LIQUID, Dynamics(0.005)),
    (LIQUID, Dynamics(0.005, "gear")),
    (LIQUID, Dynamics(0.005, "yoshida", "nose-hoover", 1.0, 0.1)),
    (LIQUID, Dynamics(0.005, "verlet", "langevin", 1.0)),
    (
        changed(LIQUID, system={"particles": 150, "boundary": "sphere", "density": 0.6}, potential__truncation="shift"),
        Dynamics(0.005),
    ),
    (changed(CLUSTER, system__container=1.3), Dynamics(0.005)),
    (CLUSTER, Dynamics(0.005, "verlet", "bulgac-kusnezov", 0.5, 0.1)),
]


@pytest.mark.parametrize(("config", "dynamics"), CASES)
def test_the_bits_do_not_depend_on_where_a_run_is_cut(config, dynamics):
    system, start = started(config, dynamics, 1.5)
    end, whole = advance(system, dynamics, start, 40, 7)

    @given(st.sets(st.integers(1, 39), min_size=1, max_size=3))
    def cut_at(cuts):
        state, parts = start, []
        for count in np.diff([0, *sorted(cuts), 40]):
            state, samples = advance(system, dynamics, State.from_arrays(state.arrays()), int(count), 7)
            parts.append(samples)
        for name, values in whole.items():
            assert np.concatenate([part[name] for part in parts]).tobytes() == values.tobytes(), name
        assert state.positions.tobytes() == end.positions.tobytes()

    cut_at()


@pytest.mark.parametrize(
    "config", [LIQUID, CLUSTER, changed(CLUSTER, system__container=None)], ids=["periodic", "held", "free"]
)
def test_too_long_a_step_blows_up(config):
    system, state = started(config, Dynamics(0.2), 2.0)
    with pytest.raises(BlowUp):
        advance(system, Dynamics(0.2), state, 100, 10)


@pytest.mark.parametrize(
    "config",
    [changed(CLUSTER, system__particles=4), changed(SMOOTH, system={"particles": 3, "side": 4.5})],
    ids=["free", "periodic"],
)
def test_a_chain_does_not_blow_rounding_up_into_motion(config):
    """The logarithm of the factor on the momenta walks by about sqrt(t / damping time) / f, which is 60 here."""
    dynamics = Dynamics(0.005, "verlet", "nose-hoover", 0.3, 0.1)
    system, state = started(config, dynamics, 0.3)
    series, phases = trajectory(system, dynamics, state).run(30_000, 100, np.arange(100, 30_001, 100))
    assert np.abs(phases[:, 1].sum(axis=1)).max() < 1e-8
    assert np.max(series.get("angular_momentum_error", 0)) < 1e-8

"""The vector pair loops against plain all-pairs code and finite differences."""

from dataclasses import replace

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from support import LIQUID, changed, system_of

from omegafarm.core.dynamics import Dynamics
from omegafarm.core.potentials.builtin import lennard_jones
from omegafarm.core.potentials.expression import R
from omegafarm.core.potentials.interaction import PairPotential, interaction
from omegafarm.core.replica import at_rest, measure, trajectory
from omegafarm.core.state import State
from omegafarm.core.system import System

SODIUM = {"kind": "gupta", "cohesive_energy": -1.113, "coordination": 10.4, "p": 9, "q": 3, "r0": 3.66}


def plain_system(box, count, cutoff, truncation="none", **options):
    potential = PairPotential(lennard_jones(R, 1.0, 1.0), np.full((1, 1), cutoff), truncation)
    return System(
        box, np.zeros(count, int), np.ones(1), interaction(potential, np.array([count]), box.prod()), **options
    )


def shaken(config, size=0.08):
    system, positions = system_of(config)
    return system, positions + np.random.default_rng(0).normal(0, size * system.spacing, positions.shape)


def assert_matches_oracle(system, positions, u, cutoff, truncation="none", path=None, sample=None):
    path = path or at_rest(system, positions)
    sample = sample or path.run(1, 0)[0]
    box = system.box if system.boundary == "periodic" else None
    energy, forces, virial = oracle.energy_forces_virial(positions, box, u, cutoff, truncation)
    np.testing.assert_allclose(sample["potential_energy"][-1], energy, rtol=1e-9, atol=1e-10)
    np.testing.assert_allclose(sample["virial"][-1], virial, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(path.forces, forces, rtol=1e-8, atol=1e-10 * max(10, np.abs(forces).max()))


@given(
    count=st.integers(2, 300),
    sides=st.tuples(*[st.sampled_from([5.0, 5.0 + 1e-9, 5.3, 7.0, 16.0, 60.0])] * 3),
    crowding=st.sampled_from([1.0, 1.0, 0.2]),
    skin=st.sampled_from([None, 0.01, 3.0]),
    seed=st.integers(0, 1000),
)
def test_no_pair_is_missed_or_counted_twice(count, sides, crowding, skin, seed):
    """In boxes down to exactly twice the cutoff, with particles anywhere, spread out or in a lump."""
    box, rng = np.array(sides), np.random.default_rng(seed)
    positions = (crowding * rng.random((count, 3)) + rng.random(3) + rng.integers(-3, 3, (count, 3))) * box
    system = plain_system(box, count, 2.5, skin=skin)
    pairs = np.count_nonzero(np.linalg.norm(oracle.separations(positions, box)[2], axis=1) < 2.5)
    assert measure(system, positions)["cutoff_energy"] / oracle.lennard_jones(2.5) == pytest.approx(pairs, abs=1e-6)
    assert_matches_oracle(system, positions, oracle.lennard_jones, 2.5)


@pytest.mark.parametrize(
    ("boundary", "count", "density"), [("periodic", 60, 0.7), ("periodic", 500, 0.05), ("box", 200, 0.5)]
)
def test_the_list_stays_complete_while_the_particles_move(boundary, count, density):
    config = changed(
        LIQUID, system={"particles": count, "density": density, "boundary": boundary}, potential__truncation="none"
    )
    system, positions = system_of(config)
    path = trajectory(system, Dynamics(0.004), State.start(system, positions, 6.0, (1,)))
    for _ in range(60):
        sample = path.run(1, 3)[0]
        assert_matches_oracle(system, path.phase()[0], oracle.lennard_jones, 2.2, path=path, sample=sample)


def test_the_list_grows_when_a_gas_condenses():
    system, positions = system_of(
        changed(LIQUID, system={"particles": 2000, "density": 0.01}, potential__truncation="none")
    )
    state = replace(State.start(system, positions, 0.0, (1,)), velocities=system.box / 2 - positions)
    path = trajectory(system, Dynamics(0.001), state)
    room = len(path.pairs.entries)
    sample = path.run(1, 770)[0]
    assert len(path.pairs.entries) > room
    assert_matches_oracle(system, path.phase()[0], oracle.lennard_jones, 2.2, path=path, sample=sample)


@pytest.mark.parametrize("truncation", ["none", "shift", "force-shift"])
def test_truncations(truncation):
    system, positions = shaken(changed(LIQUID, potential__truncation=truncation))
    assert_matches_oracle(system, positions, oracle.lennard_jones, 2.2, truncation)


def test_tails_are_the_integrals_over_a_uniform_fluid():
    (with_tail, positions), (without, _) = shaken(LIQUID), shaken(changed(LIQUID, potential__truncation="none"))
    tail, bare = measure(with_tail, positions), measure(without, positions)
    r = np.linalg.norm(oracle.separations(positions, without.box)[2], axis=1)

    def x(r):  # (r^2 u'' - 2 r u') / 9
        return 4 * (20 * r**-12 - 6 * r**-6)

    def beyond(f):
        return 64 * 0.7 / 2 * quad(lambda r: 4 * np.pi * r * r * f(r), 2.2, np.inf)[0]

    assert tail["potential_energy"] - bare["potential_energy"] == pytest.approx(beyond(oracle.lennard_jones))
    assert tail["virial"] - bare["virial"] == pytest.approx(beyond(lambda r: 4 * (4 * r**-12 - 2 * r**-6)))
    assert tail["hypervirial"] == pytest.approx(x(r[r < 2.2]).sum() + beyond(x))


def test_the_jump_of_the_force_completes_the_hypervirial():
    """Averaged over configurations, X is the slope of W, which changes as pairs cross the cutoff."""
    box, count, step, rng = np.full(3, 8.0), 400, 0.01, np.random.default_rng(1)
    soft = PairPotential(2.5 - R, np.full((1, 1), 2.5), "shift")  # all its curvature is the jump

    def sample(fractions, log_volume):
        scaled = box * np.exp(log_volume / 3)
        made = interaction(soft, np.array([count]), scaled.prod())
        return measure(System(scaled, np.zeros(count, int), np.ones(1), made), fractions * scaled)

    misses = []
    for fractions in rng.random((60, count, 3)):
        small, middle, large = (sample(fractions, change) for change in (-step, 0, step))
        misses.append(middle["hypervirial"] - middle["virial"] + (large["virial"] - small["virial"]) / (2 * step))
    error = np.std(misses) / np.sqrt(len(misses))
    jump = 2.5**2 / 9 * count**2 / 2 / 512 * 4 * np.pi * 2.5**2
    assert abs(np.mean(misses)) < 4 * error < 0.06 * jump


POTENTIALS = {
    "mie": (
        {"kind": "mie", "exponents": [9.5, 5], "r_min": 1.1},
        lambda r: (5 * (1.1 / r) ** 9.5 - 9.5 * (1.1 / r) ** 5) / 4.5,
    ),
    "morse": (
        {"kind": "morse", "r_min": 1.2, "alpha": 4.0},
        lambda r: np.exp(-8 * (r - 1.2)) - 2 * np.exp(-4 * (r - 1.2)),
    ),
    "functions": (
        {
            "kind": "custom",
            "expression": "a*cos(3*r)/r**3 + log(r)*tanh(r) - sqrt(1 + r)*2**-r",
            "parameters": {"a": 2},
        },
        lambda r: 2 * np.cos(3 * r) / r**3 + np.log(r) * np.tanh(r) - np.sqrt(1 + r) * 2**-r,
    ),
}


@pytest.mark.parametrize("name", POTENTIALS)
def test_other_potentials(name):
    section, u = POTENTIALS[name]
    system, positions = shaken(changed(LIQUID, potential={**section, "cutoff": 2.2, "truncation": "shift"}))
    assert_matches_oracle(system, positions, u, 2.2, "shift")


def test_a_table_gives_the_potential_it_was_made_from(tmp_path):
    r = np.linspace(0.6, 2.2, 4000)
    np.savetxt(tmp_path / "lj.txt", np.c_[r, oracle.lennard_jones(r)])
    config = changed(LIQUID, potential__truncation="shift")
    tabulated = changed(config, potential__kind="custom", potential__table=str(tmp_path / "lj.txt"))
    ours, exact = (measure(*shaken(each, 0.05)) for each in (tabulated, config))
    for name, tolerance in (("potential_energy", 1e-9), ("virial", 1e-6), ("hypervirial", 1e-4)):
        assert ours[name] == pytest.approx(exact[name], rel=tolerance)


@pytest.mark.parametrize("count", [2, 10])
def test_mixtures_follow_lorentz_berthelot_unless_a_pair_is_given(count):
    sigma, epsilon = np.linspace(0.8, 1.1, count), np.linspace(0.5, 1.5, count)
    species = {f"S{k}": {"count": 10 * 8 // count, "sigma": sigma[k], "epsilon": epsilon[k]} for k in range(count)}
    potential = {
        "kind": "lennard-jones",
        "cutoff": 2.2,
        "truncation": "shift",
        "pairs": {"S1-S0": {"epsilon": 3, "cutoff": 2}},
    }
    system, positions = shaken(changed(LIQUID, system__particles=None, species=species, potential=potential))
    i, j, _ = oracle.separations(positions, system.box)
    a, b = system.species[i], system.species[j]
    given = a + b == 1
    depth = np.where(given, 3, np.sqrt(epsilon[a] * epsilon[b]))

    def u(r):
        return oracle.lennard_jones(r, depth, (sigma[a] + sigma[b]) / 2)

    assert_matches_oracle(system, positions, u, np.where(given, 2, 2.2), "shift")


def test_a_tether_pulls_back_only_far_pairs():
    config = {"system": {"particles": 9, "boundary": "free", "tether": 3.0, "tether_stiffness": 0.7}}
    system, positions = system_of(config | {"potential": {"kind": "lennard-jones"}})

    def u(r):
        return oracle.lennard_jones(r) + 0.35 * (r - 3) ** 2 * (np.real(r) > 3)

    assert_matches_oracle(system, 2 * positions, u, np.inf)


def test_gupta_cluster_energy_forces_and_volume_derivatives():
    config = {"units": "metal", "system": {"particles": 11, "boundary": "free", "mass": 23.0}, "potential": SODIUM}
    system, x = shaken(config)

    def energy(x):
        return oracle.gupta_energy(np.linalg.norm(x[:, None] - x, axis=2))

    path, h = at_rest(system, x), 1e-4
    sample = path.run(1, 0)[0]
    gradient = [(energy(x + d) - energy(x - d)) / (2 * h) for d in h * np.eye(x.size).reshape(-1, *x.shape)]
    less, same, more = (energy(x * (1 + change) ** (1 / 3)) for change in (-1e-3, 0, 1e-3))
    assert sample["potential_energy"][0] == pytest.approx(same, rel=1e-12)
    np.testing.assert_allclose(path.forces.ravel(), -np.array(gradient), atol=1e-8)
    assert sample["virial"][0] == pytest.approx(-(more - less) / 2e-3, rel=1e-4)
    assert sample["hypervirial"][0] == pytest.approx((more - 2 * same + less) / 1e-6, rel=1e-4)


def _pseudopotential(distances, volume):
    v = volume / len(distances)

    def u(r):
        return 4 * (v**0.5 * r**-12 - r**-6 / v)

    r = distances[(distances > 0) & (distances < 1.35)]
    return np.sum(u(r) - u(1.35)) / 2 + len(distances) * (0.3 * v**-2 - 1 / v)


CRYSTALS = {
    "volume-dependent": (
        {
            "system": {"particles": 48, "lattice": "hcp", "density": 1.0},
            "potential": {
                "kind": "custom",
                "expression": "4*(sqrt(v)*r**-12 - r**-6/v)",
                "volume_energy": "0.3/v**2 - 1/v",
            }
            | {"cutoff": 1.35, "truncation": "shift"},
        },
        _pseudopotential,
    ),
    "gupta": (
        {
            "units": "metal",
            "system": {"particles": 54, "lattice": "bcc", "volume_per_particle": 38.0, "mass": 23.0},
            "potential": SODIUM | {"cutoff": 5.1},
        },
        lambda distances, volume: oracle.gupta_energy(distances, cutoff=5.1),
    ),
}


@pytest.mark.parametrize("name", CRYSTALS)
def test_strain_derivatives_are_those_of_finite_strains(name):
    config, energy_of = CRYSTALS[name]
    system, positions = shaken(config, 0.005)
    sample, h = measure(system, positions, elastic=True), 2e-4

    def energy(strain):
        volume = system.volume * np.sqrt(np.linalg.det(np.eye(3) + 2 * strain))
        return energy_of(oracle.strained_distances(positions, system.box, strain), volume)

    e = [oracle.voigt_strain(k, h) for k in range(6)]
    first = [(energy(e[k]) - energy(-e[k])) / (2 * h) for k in range(6)]
    second = [
        (energy(e[k] + e[m]) - energy(e[k] - e[m]) - energy(e[m] - e[k]) + energy(-e[k] - e[m])) / (4 * h * h)
        for k, m in zip(*np.triu_indices(6), strict=True)
    ]
    scale = np.abs(second).max()
    assert sample["potential_energy"] == pytest.approx(energy(0 * e[0]), rel=1e-11)
    np.testing.assert_allclose(sample["strain_gradient"], first, atol=1e-6 * scale)
    np.testing.assert_allclose(sample["born"], second, atol=1e-4 * scale)


@pytest.mark.parametrize("truncation", ["tail", "shift"])
def test_the_strain_derivatives_contract_to_the_volume_derivatives(truncation):
    sample = measure(*shaken(changed(LIQUID, potential__truncation=truncation)), elastic=True)
    born = np.zeros((6, 6))
    born[np.triu_indices(6)] = sample["born"]
    assert -sample["strain_gradient"][:3].sum() / 3 == pytest.approx(sample["virial"])
    normal = (born + np.triu(born, 1).T)[:3, :3].sum()
    assert normal / 9 + sample["virial"] / 3 == pytest.approx(sample["hypervirial"])


@pytest.mark.parametrize("threads", [2, 3])
def test_threads_share_the_list_without_losing_a_pair(threads):
    """Embedded, elastic and condensing, so that every loop runs and every part of the list has to grow."""
    crystal = {"particles": 1024, "lattice": "bcc", "volume_per_particle": 3000.0, "mass": 23.0}
    system, positions = shaken({"units": "metal", "system": crystal, "potential": SODIUM | {"cutoff": 9.0}}, 0.01)
    state = replace(State.start(system, positions, 0.0, (1,)), velocities=system.box / 2 - positions)

    def run(count):
        return trajectory(replace(system, threads=count), Dynamics(0.004), state, elastic=True).run(4, 45)[0]

    alone, together, again = run(1), run(threads), run(threads)
    assert alone["potential_energy"][-1] < -500
    for name, values in alone.items():
        np.testing.assert_allclose(together[name], values, rtol=1e-8, atol=1e-8)
        assert together[name].tobytes() == again[name].tobytes()

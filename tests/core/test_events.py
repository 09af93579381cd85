"""Event-driven dynamics: against a plain all-pairs program, in degenerate cases, and across cuts."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation
from support import system_of

from omegafarm.analysis.series.statistics import mean_error
from omegafarm.core.dynamics import Dynamics
from omegafarm.core.errors import BlowUp
from omegafarm.core.kernels.noise import streams
from omegafarm.core.potentials.hard_cores import HardCores
from omegafarm.core.preparation import constrained, cooled_below
from omegafarm.core.replica import advance, measure, trajectory
from omegafarm.core.state import State
from omegafarm.core.system import System

NVE, NVT = Dynamics(0.01), Dynamics(0.01, thermostat="andersen", kT=1.3, damping_time=0.5)
WELL = {"kind": "square-well", "width": 1.5}
STEPS = {"kind": "stepped", "radii": [1.2, 1.4, 1.7], "depths": [-0.7, 1.1, 0.3]}
BOUNDARIES = {
    "periodic": {"density": 0.5},
    "drifting": {"density": 0.1, "momentum": [30.0, 0, -7]},
    "box": {"boundary": "box", "density": 0.5},
    "sphere": {"boundary": "sphere", "density": 0.5, "angular_momentum": [0, 3.0, 1]},
    "container": {"boundary": "free", "container": 3.3, "momentum": [9.0, 0, 0], "angular_momentum": [2.0, 0, 0]},
    "connected": {"boundary": "free", "connectivity": 1.7, "angular_momentum": [0, 0, 4.0]},
    "open": {"boundary": "free"},
}


def mixture(boundary, dynamics=NVE, count=45, potential=STEPS):
    species = {"A": {"count": count - count // 3}, "B": {"count": count // 3, "sigma": 0.7, "mass": 0.3}}
    system, x = system_of({"system": BOUNDARIES[boundary], "species": species, "potential": potential})
    return system, constrained(system, dynamics, State.start(system, x, 1.3, (1,)))


def distances(system, x):
    r = x[:, None] - x
    r = r - system.box * np.rint(r / system.box) if system.boundary == "periodic" else r
    return np.linalg.norm(r, axis=2) + np.diag(np.full(len(x), np.inf))


def potential_energy(system, x):
    radii, energies = (each[np.ix_(system.species, system.species)] for each in system.interaction)
    r = distances(system, x)[..., None]
    return np.sum(energies * ((radii[..., :-1] <= r) & (r < radii[..., 1:]))) / 2


def assert_legal(system, x):
    r = distances(system, x)
    assert (r > system.interaction.radii[..., 0][np.ix_(system.species, system.species)] * (1 - 1e-9)).all()
    if system.boundary == "box":
        assert (np.abs(x / system.box - 0.5) < 0.5 + 1e-9).all()
    if system.boundary == "sphere" or system.container:
        centre = np.average(x, axis=0, weights=system.particle_masses) if system.container else system.box / 2
        assert np.linalg.norm(x - centre, axis=1).max() < (system.container or system.box[0] / 2) * (1 + 1e-9)
    if system.connectivity:
        assert connected_components(r < system.connectivity * (1 + 1e-9))[0] == 1


def few(x, v, boundary="box", side=20.0, radii=(1.0,), energies=(), **more):
    """Equal particles, placed by hand."""
    cores = HardCores(np.array([[radii]], float), np.array([[energies]], float))
    system = System(np.full(3, side), np.zeros(len(x), int), np.ones(1), cores, boundary, **more)
    return system, State(np.array(x, float), np.array(v, float), streams((0,)))


def run_soundly(system, state, steps=300):
    """The last state, after checking the energy and every constraint."""
    idle = replace(NVT, damping_time=1e30)  # a bath that never acts, so that K is the whole kinetic energy
    before = advance(system, idle, state, 1, 0)[1]
    end, after = advance(system, idle, state, 1, steps)
    energies = [each["kinetic_energy"][0] + each["potential_energy"][0] for each in (before, after)]
    assert energies[1] == pytest.approx(energies[0], abs=1e-9)
    assert_legal(system, end.positions)
    return end


def all_pairs_dynamics(system, x, v, duration):
    """Every pair's and every image's time to every radius, found anew after each event; and the sum of r.impulse."""
    x, v, mass, total = x.copy(), v.copy(), system.particle_masses, 0.0
    i, j = np.triu_indices(len(x), 1)
    radii, energies = (each[system.species[i], system.species[j]] for each in system.interaction)
    images = np.array(list(itertools.product((-1, 0, 1), repeat=3)))[:, None] * system.box
    while duration > 0:
        r, w = x[j] - x[i], v[j] - v[i]
        r = r - system.box * np.rint(r / system.box) + images
        b, speed = np.sum(r * w, axis=2)[..., None], np.sum(w * w, axis=1)[:, None]
        with np.errstate(invalid="ignore"):
            root = np.sqrt(b * b - speed * (np.sum(r * r, axis=2)[..., None] - radii**2))
        times = np.array([-b - root, -b + root]) / speed
        times[~(times > 1e-11)] = np.inf
        outwards, image, pair, k = np.unravel_index(times.argmin(), times.shape)
        time = min(times.min(), duration, 0.02)
        x, duration = x + time * v, duration - time
        if time == times.min():
            arm = r[image, pair] + time * w[pair]
            normal, reduced = arm / np.linalg.norm(arm), 1 / (1 / mass[i[pair]] + 1 / mass[j[pair]])
            levels, radial, sign = [np.inf, *energies[pair], 0], w[pair] @ normal, 1 if outwards else -1
            left = radial**2 - 2 * sign * (levels[k + 1] - levels[k]) / reduced
            impulse = reduced * ((sign * np.sqrt(left) if left > 0 else -radial) - radial) * normal
            v[i[pair]] -= impulse / mass[i[pair]]
            v[j[pair]] += impulse / mass[j[pair]]
            total += impulse @ arm
    return x, v, total


@pytest.mark.parametrize(("count", "side"), [(6, 3.4), (24, 3.9), (24, 7.5)])
def test_it_agrees_with_an_all_pairs_program(count, side):
    """From a box of just twice the range to one of three cells."""
    species = {"A": {"count": count - 3}, "B": {"count": 3, "sigma": 0.7, "mass": 0.3}}
    system, x = system_of({"system": {"side": side}, "species": species, "potential": STEPS})
    state = advance(system, NVE, State.start(system, x, 1.3, (2,)), 1, 200)[0]
    end, samples = advance(system, NVE, state, 1, 60)
    x, v, impulses = all_pairs_dynamics(system, state.positions, state.velocities, 0.6)
    assert np.abs((end.positions - x + side / 2) % side - side / 2).max() < 1e-6
    assert np.abs(end.velocities - v).max() < 1e-5
    assert samples["virial"][0] == pytest.approx(impulses / (3 * 0.6), rel=1e-5)


@pytest.mark.parametrize("count", [9, 45])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_invariants_and_constraints_hold(boundary, count):
    system, state = mixture(boundary, count=count, potential=STEPS if count > 9 else {"kind": "hard-sphere"})
    samples, phases = trajectory(system, NVE, state).run(20, 500, np.arange(1, 21))
    energy = sum(samples.get(name, 0) for name in ("kinetic_energy", "potential_energy"))
    assert np.ptp(energy + samples.get("rotational_energy", 0)) < 1e-9
    for name in {"momentum_error", "angular_momentum_error", "centre_error"} & set(samples):
        assert samples[name].max() < 1e-9, name
    for (x, _), potential in zip(phases, samples["potential_energy"], strict=True):
        assert_legal(system, x)
        assert potential == pytest.approx(potential_energy(system, x), abs=1e-10)


@pytest.mark.parametrize("dynamics", [NVE, NVT], ids=["nve", "nvt"])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_bits_do_not_depend_on_cuts_or_looks(boundary, dynamics):
    system, state = mixture(boundary, dynamics)
    whole, expected = advance(system, dynamics, state, 60, 100)
    parts = []
    for samples in (1, 0, 7, 22, 30):
        path = trajectory(system, dynamics, State.from_arrays(state.arrays()))
        parts.append(path.run(samples, 100, np.arange(samples))[0])
        state = path.state
    for name, values in expected.items():
        assert np.concatenate([part[name] for part in parts]).tobytes() == values.tobytes(), name
    for name, values in whole.arrays().items():
        assert state.arrays()[name].tobytes() == values.tobytes(), name
    assert sum(each.nbytes for each in state.memory.values()) < 100 * system.particles


def test_a_cut_at_the_instant_of_a_crossing_keeps_the_shell():
    tick = Dynamics(1.0)
    system, outwards = few([[5, 5, 5], [6.25, 5, 5]], [[-0.25, 0, 0], [0, 0, 0]], radii=(1, 1.5), energies=(-1,))
    held, _ = advance(system, tick, outwards, 1, 1)
    assert len(held.memory["borderline"]) == 2
    assert advance(system, tick, held, 3, 1)[1]["potential_energy"].tolist() == [-1] * 3


def test_memory_of_another_dynamics_or_phase_point_is_dropped():
    system, state = mixture("periodic")
    later = advance(system, NVT, state, 1, 50)[0]
    for dynamics, given_state in ((NVE, later), (NVT, replace(later, velocities=-later.velocities))):
        fresh = advance(system, dynamics, replace(given_state, memory={}), 1, 50)[0]
        assert np.array_equal(advance(system, dynamics, given_state, 1, 50)[0].velocities, fresh.velocities)


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_reversed_velocities_retrace_the_path(boundary):
    system, state = mixture(boundary, count=45)
    path = trajectory(system, NVE, state)
    path.run(1, 100)
    x, v = path.phase()
    path.run(1, 15)
    path.set_velocities(-path.phase()[1])
    path.run(1, 15)
    assert np.abs(path.phase()[1] + v).max() < 1e-6
    assert np.allclose(distances(system, path.phase()[0]), distances(system, x), atol=1e-7)


turns = st.integers(0, 1000).map(lambda seed: Rotation.random(rng=seed).as_matrix() if seed else np.eye(3))
slight = st.one_of(st.just(0.0), st.builds(lambda s, e: s * 10.0**e, st.sampled_from([-1, 1]), st.floats(-17, -5)))


@given(turns, slight, st.sampled_from([1.0, 1.5]), st.sampled_from([-1.0, 0.0, 1e-12, 1.0]), st.floats(0, 3))
def test_grazing_a_core_or_step(turn, miss, radius, step, common):
    x, v = np.array([[-2, radius + miss, 0], [0, 0, 0]]), np.array([[2.0, 0, common], [0, 0, common]])
    run_soundly(*few(x @ turn + 10, v @ turn, radii=(1, 1.5), energies=(step,)))


@given(turns, slight, st.sampled_from(["well", "sphere", "container", "bond"]))
def test_sliding_along_a_hollow_boundary(turn, slant, kind):
    x, v = np.array([[-0.75, 0, 0], [0.75, 0, 0]]) * (1 - 1e-14) @ turn, np.array([[0, -1, 0], [slant, 1, 0]]) @ turn
    system, state = {
        "well": few(x + 10, v, radii=(1, 1.5), energies=(-5,)),
        "sphere": few(x + 0.75, v, "sphere", 1.5),
        "container": few(x, v, "free", 2.0, container=0.75),
        "bond": few(x, v, "free", 2.0, connectivity=1.5),
    }[kind]
    end = run_soundly(system, state, 30)
    assert np.linalg.norm(end.positions[0] - end.positions[1]) == pytest.approx(1.5, abs=1e-4)


@given(turns, st.integers(2, 9), st.floats(0, 2))
def test_newtons_cradle(turn, count, common):
    x, v = np.zeros((count, 3)), np.zeros((count, 3))
    x[:, 0], v[:, 0] = np.arange(count), common
    x[0, 0], v[0, 0] = -0.5, common + 1
    end = run_soundly(*few(x @ turn + 50, v @ turn, side=100.0), 100)
    assert np.abs(end.velocities - v[::-1] @ turn).max() < 1e-6


@given(st.integers(0, 10**6), st.sampled_from(["periodic", "box"]), st.sampled_from([1.25, 1.5, 2.0]))
def test_simultaneous_events_on_a_lattice(seed, boundary, spacing):
    """Whole-numbered velocities make many events coincide, and cuts fall on them."""
    x = np.indices((4, 4, 4)).reshape(3, -1).T * spacing
    v = np.random.default_rng(seed).integers(-1, 2, x.shape)
    system, state = few(x, v, boundary, spacing * (4 if boundary == "periodic" else 3), (1, 1.5), (-0.75,))
    run_soundly(system, state, 100)
    tick, cut = Dynamics(0.125), state
    for _ in range(6):
        cut = advance(system, tick, cut, 1, 1)[0]
    assert np.array_equal(cut.velocities, advance(system, tick, state, 1, 6)[0].velocities)


@given(st.tuples(*[slight] * 3), st.tuples(*[st.sampled_from([-1, 1])] * 3), st.booleans())
def test_a_corner_sends_a_particle_back(miss, corner, chased):
    way = np.array(corner, float)
    x = 10 + np.array([9 * way + miss, (9 - 3**-0.5 * (1 + 1e-4)) * way if chased else 0 * way])
    end = run_soundly(*few(x, [way, way * chased]), 200)
    assert np.abs(end.velocities[0] + way).max() < (0.1 if chased else 1e-15)


def test_particles_at_rest_stay_so_until_the_bath_moves_them():
    system, state = mixture("box")
    assert measure(system, state.positions)["potential_energy"] == pytest.approx(
        potential_energy(system, state.positions)
    )
    resting = replace(state, velocities=0 * state.velocities)
    assert np.array_equal(advance(system, NVE, resting, 1, 10**5)[0].positions, state.positions)
    assert advance(system, NVT, resting, 1, 500)[1]["kinetic_energy"][0] > 45


def test_andersen_collisions_come_at_their_rate_and_temperature():
    x = np.indices((16, 16, 16)).reshape(3, -1).T * 1e3
    system, state = few(x, 0 * x, "periodic", 16e3)
    v = advance(system, NVT, state, 1, 50)[0].velocities
    hit, chance = v.any(axis=1), 1 - np.exp(-1)
    assert abs(hit.mean() - chance) < 4 * np.sqrt(chance * (1 - chance) / len(x))
    assert abs(np.mean(v[hit] ** 2) / 1.3 - 1) < 4 * np.sqrt(2 / v[hit].size)


def assert_mean(series, expected):
    found = mean_error(series)
    assert abs(found.mean - expected) < 4 * found.error
    assert found.error < 0.02 * abs(expected)


def test_two_square_wells_have_their_exact_energy_and_pressure():
    """Z = V (V + b), with b the integral of exp(-u/kT) - 1."""
    system, state = few([[1, 1, 1], [2.2, 1, 1]], np.zeros((2, 3)), "periodic", 3.2, (1, 1.5), (-1,))
    samples = advance(system, NVT, state, 100_000, 100)[1]
    well, core, volume = 4 / 3 * np.pi * (1.5**3 - 1), 4 / 3 * np.pi, 3.2**3
    b = well * np.expm1(1 / 1.3) - core
    assert_mean(samples["potential_energy"], -well * np.exp(1 / 1.3) / (volume + b))
    assert_mean(samples["kinetic_energy"], 3 * 1.3)
    assert_mean(2 * 1.3 + samples["virial"], 1.3 * (1 + volume / (volume + b)))


@pytest.mark.parametrize("holder", [{"container": 1.4}, {"connectivity": 1.9}, {"connectivity": 1.5}])
@pytest.mark.parametrize("dynamics", [NVE, NVT], ids=["nve", "nvt"])
def test_a_held_cluster_samples_its_ensemble(holder, dynamics):
    """Against direct integration, with Umirzakov's (2002) weight det(I)^(-1/2) where L is fixed."""
    system, x = system_of({"system": {"particles": 4, "boundary": "free", **holder}, "potential": WELL})
    state = constrained(system, dynamics, State.start(system, x, 1.0, (3,)), 8.0)
    samples = advance(system, dynamics, state, 40_000, 100)[1]
    rng, reach = np.random.default_rng(0), system.container or system.connectivity
    points = rng.normal(size=(300_000, 4, 3))
    points *= reach * np.cbrt(rng.random((300_000, 4, 1))) / np.linalg.norm(points, axis=2, keepdims=True)
    if system.container:
        points[:, 3] = -points[:, :3].sum(axis=1)
    else:  # a star or a chain, counted as often as the 4 stars and 12 chains on its labels would find it
        points[:, 0] = 0
        points[75_000:] = points[75_000:].cumsum(axis=1)
    r = np.linalg.norm(points[:, :, None] - points[:, None], axis=3) + 9 * np.eye(4)
    keep = (r > 1).all(axis=(1, 2)) & (np.linalg.norm(points[:, 3], axis=1) < (system.container or np.inf))
    points, r = points[keep] - points[keep].mean(axis=1, keepdims=True), r[keep]
    u, weights = -np.sum(r < 1.5, axis=(1, 2)) / 2, np.ones(len(r))
    if system.connectivity:
        bonds = (r < reach) * 1.0
        weights /= np.linalg.det((bonds.sum(axis=2)[:, None] * np.eye(4) - bonds)[:, 1:, 1:])  # spanning trees
    if dynamics is NVE:
        second = np.einsum("nia,nib->nab", points, points)
        inertia = np.linalg.det(np.einsum("naa->n", second)[:, None, None] * np.eye(3) - second)
        weights *= (samples["kinetic_energy"][0] + samples["potential_energy"][0] - u) ** 2 / np.sqrt(inertia)
    else:
        weights *= np.exp(-u / 1.3)
    expected, found = np.average(u, weights=weights), mean_error(samples["potential_energy"])
    error = np.hypot(found.error, np.linalg.norm(weights * (u - expected)) / weights.sum())
    assert abs(found.mean - expected) < 4 * error < 0.1


@pytest.mark.parametrize(
    ("system", "energy"),
    [
        ({"particles": 4, "boundary": "box", "side": 3.0}, -1.4),
        ({"particles": 32, "density": 0.05}, -3.0),
        ({"particles": 256, "density": 0.2}, -4.0),
    ],
)
def test_cooling_reaches_negative_energies(system, energy):
    """The gas condenses, which also outgrows its first lists."""
    system, x = system_of({"system": system, "potential": WELL})
    time = 0.4 * system.spacing
    bath = Dynamics(time / 90, thermostat="andersen", kT=0.4, damping_time=time)
    x, lowest = cooled_below(system, x, energy * system.particles, bath)
    assert lowest == potential_energy(system, x) < energy * system.particles


def test_faults_are_reported():
    rest = np.zeros((2, 3))
    for (system, state), message in (
        (few([[5, 5, 5], [5.9, 5, 5]], rest), "particles . and . overlap: they are 0.9 apart"),
        (few([[5, 5, 5], [21, 5, 5]], rest), "particle 2 is beyond a wall"),
        (few([[10, 10, 10], [19, 19, 10]], rest, "sphere"), "particle 2 is beyond a wall"),
        (few([[0, 0, 0], [1, 0, 0]], [[1, 0, 0], [0, 0, 0]], side=1.0), "time stalled"),
        (few([[5, 5, 5], [7, 5, 5]], rest + np.nan), "velocity is not finite"),
        (few([[5, 5, 5], [np.inf, 5, 5]], rest), "position is not finite"),
    ):
        with pytest.raises(BlowUp, match=message):
            advance(system, NVE, state, 1, 10)


def test_a_lost_event_is_reported():
    system, state = few([[5, 5, 5], [6.2, 5, 5]], [[-1, 0, 0], [0, 0, 0]], radii=(1, 1.5), energies=(-1,))
    state = trajectory(system, NVE, state).state
    state.memory["times"][:], state.memory["events"][:] = 1.0, -1
    with pytest.raises(BlowUp, match=r"an event was missed: particles 1 and 2 are 2\.2 apart"):
        advance(system, NVE, state, 1, 200)

"""The coordinator's decisions, as plain functions."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support import LIQUID, changed, job_of
from validation import three_particles

from omegafarm.analysis import mean_error
from omegafarm.farm.ladder import precision
from omegafarm.farm.ladder.blocks import thermalize
from omegafarm.farm.ladder.exchange import groups
from omegafarm.farm.ladder.exchange_coordinator import mixing_objection
from omegafarm.farm.ladder.placement import SEPARATION, respace
from omegafarm.farm.ladder.progress import Progress
from omegafarm.farm.ladder.stationarity import Trace, objection
from omegafarm.farm.ladder.thermalization import begin, decide


def noise(rng, *shape, memory=0.5):
    return lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal(shape), axis=0)


def steady_trace(rng):
    kinetic, potential, order, h, maxwell = noise(rng, 150, 5).T
    return Trace(400 + 10 * kinetic, -1200 + 10 * potential, 0 * h, 0.06 + 0.02 * order, 0.01 * h, 0.01 * maxwell)


def test_an_equilibrium_trace_is_nearly_always_accepted():
    assert sum(objection(steady_trace(np.random.default_rng(seed))) is None for seed in range(100)) > 80


RAMP = np.linspace(0, 1, 150)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("order", 0.6 - 0.1 * RAMP, "structure"),
        ("order", 0.6 - 0.15 * (RAMP > 0.93), "structure"),
        ("potential_energy", 40 * RAMP, "potential energy"),
        ("h_function", 0.03, "not Maxwell's"),
    ],
)
def test_each_condition_can_fail_alone(name, change, reason):
    trace = steady_trace(np.random.default_rng(0))
    assert objection(trace) is None
    assert reason in objection(trace._replace(**{name: getattr(trace, name) + change}))


def test_particles_held_at_an_energy_do_not_freeze_out_of_each_others_reach():
    """Apart, they have U = 0 and feel no force, so cooling would never bring them below these energies."""
    job = job_of(three_particles.config("periodic", {"ensemble": "nve", "energies": [-0.1, -0.05, 0.0]}))
    for rung in job.rungs:
        [result] = thermalize(rung, begin(Progress(), "bath"), job.start(rung), 1500)
        assert (result.series["potential_energy"] < rung.energy).all()
        assert result.series["kinetic_energy"][-300:].mean() > 0.3
        [first] = thermalize(rung, begin(Progress(), "bath"), job.start(rung), 700)
        [rest] = thermalize(rung, replace(begin(Progress(), "bath"), records=700), first.state, 800)
        assert np.array_equal(rest.state.positions, result.state.positions)


def test_a_crystal_that_is_still_melting_is_not_called_thermalized():
    """Its velocities are Maxwell's throughout. Every stretch that ends on the way down is rejected."""
    system = {"particles": 864, "density": 0.92, "lattice": "fcc"}
    job = job_of(changed(LIQUID, system=system, ladder={"ensemble": "nvt", "temperatures": [1.2]}))
    [result] = thermalize(job.rungs[0], begin(Progress(), "bath"), job.start(job.rungs[0]), 900)
    trace = Trace(**result.series)
    melting = [end for end in range(40, 900) if 0.15 < trace.order[end - 8 : end].mean() < 0.45]
    assert len(melting) > 10
    assert all(objection(Trace(*(series[end // 4 : end] for series in trace))) for end in melting)
    assert objection(trace.since(melting[-1] + 100)) is None


def isolated(target):
    """A rung at the check of its isolated stage, whose energy has walked by many times the noise in U."""
    job = job_of(changed(LIQUID, ladder={"ensemble": "nve", "energies": [target]}))
    trace = steady_trace(np.random.default_rng(0))
    trace = trace._replace(
        kinetic_energy=1e-2 * (trace.kinetic_energy - 400) + 100 + 0.5 * RAMP,
        potential_energy=-1e-2 * (trace.kinetic_energy - 400) - 292 + 0.5 * RAMP,
    )
    return job.rungs[0], Progress("thermalizing", records=150, stage="isolated"), trace


def test_a_walk_in_energy_is_neither_waited_for_nor_kept():
    rung, progress, trace = isolated(-3.0)
    assert "potential energy" in objection(trace)
    decided = decide(rung, progress, trace)
    assert decided.stage == "settle" and decided.level == pytest.approx(-192)
    assert decided.energy == pytest.approx(-192, abs=0.25)  # the window's mean lags the last instant by 0.38


def test_relaxation_at_constant_energy_is_waited_for():
    rung, progress, trace = isolated(-3.0)
    heat = 5 * RAMP
    trace = trace._replace(kinetic_energy=trace.kinetic_energy + heat, potential_energy=trace.potential_energy - heat)
    assert "potential energy" in decide(rung, progress, trace).note


def test_a_ladder_that_is_still_settling_does_not_pass_as_mixed():
    history = noise(np.random.default_rng(0), 128, 10)
    assert mixing_objection(history) is None
    assert "lower half" in mixing_objection(history - np.outer(np.linspace(0, 2, 128), np.arange(10) < 4))


@given(st.integers(1, 200), st.integers(2, 16))
def test_groups_share_out_the_ladder_and_no_cut_is_for_ever(length, size):
    together = set()
    for epoch in range(2):
        parts = groups(length, size, epoch)
        assert sorted(place for part in parts for place in part) == list(range(length))
        together |= {place for part in parts for place in part if place + 1 in part}
    assert together == set(range(length - 1))


def test_rungs_are_placed_evenly_and_closer_at_a_transition():
    def energy(kT):  # a heat capacity of 30, and a latent heat at 0.3
        return 30 * kT + 12 / (1 + np.exp(-(kT - 0.3) / 0.008))

    def gaps(kT):
        return np.sqrt(-np.diff(1 / kT) * np.diff(energy(kT)))

    targets, verdicts = np.geomspace(0.1, 0.6, 8), []
    for _ in range(4):
        placed, even = respace(targets, gaps(targets), 0.0)
        targets, verdicts = np.array(placed), [*verdicts, even]
    assert (verdicts[0], verdicts[-1], targets[0], targets[-1]) == (False, True, 0.1, 0.6)
    assert 0.75 * SEPARATION < gaps(targets).min() < gaps(targets).max() < 1.1 * SEPARATION
    assert targets[np.diff(np.log(targets)).argmin()] == pytest.approx(0.3, abs=0.02)


def test_stopping_at_a_precision_biases_neither_the_result_nor_its_error():
    """A variance from a skewed series, whose estimate and error go up and down together."""
    values, errors, lengths = [], [], []
    for seed in range(400):
        squares, progress = noise(np.random.default_rng(seed), 40_000, memory=0.7) ** 2, Progress(samples=512)
        while not progress.precise:
            found = mean_error(squares[: progress.samples])
            progress = precision.plan(progress, found.error / found.mean / 0.04)
            progress = progress if progress.precise else replace(progress, samples=progress.next_check)
        assert found.error <= 0.04 * found.mean
        values, errors, lengths = [*values, found.mean], [*errors, found.error], [*lengths, progress.samples]
    assert abs(np.mean(values) - 1) < 3 * np.std(values) / 20
    assert abs(np.mean(np.abs(np.subtract(values, 1)) < 2 * np.array(errors)) - 0.954) < 3 * 0.0105
    assert np.median(lengths) < 2 * (2 * 1.49 / 0.51 / 0.04**2)

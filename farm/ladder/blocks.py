"""The work that an actor does: one block, as a function of its arguments alone."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core import diagnostics
from ...core.dynamics import Dynamics
from ...core.errors import BlowUp, InputError
from ...core.preparation import at_energy, constrained, is_below, rotation_energy
from ...core.replica import trajectory
from ...core.state import State
from ...core.trajectory import Samples, Trajectory
from ..store.format import frame_samples, snapshot_samples
from .exchange import Swaps, attempt_swaps
from .progress import Progress
from .rung import Rung
from .stationarity import Trace

MELT = 1.5  # times the temperature


class Result(NamedTuple):
    state: State
    series: Samples  # by the names of the store's arrays
    order: float


class Failure(NamedTuple):
    reason: str
    rung: int


def _failure(rung: Rung, error: Exception) -> Failure:
    reason = str(error)
    if isinstance(error, BlowUp) and not rung.system.hard:
        reason += (
            f". The likely cause is the time step: lower run.timestep from {rung.dynamics.timestep:g}. "
            "If that does not help, the potential's core is too soft or its table starts too far out"
        )
    return Failure(reason, rung.seed[1])


def _bath_for(rung: Rung, state: State) -> Dynamics:
    """The bath at the temperature of these velocities."""
    return replace(rung.bath, kT=float(np.mean(rung.system.particle_masses[:, None] * state.velocities**2)))


def _enter_stage(rung: Rung, progress: Progress, state: State) -> State:
    if progress.energy is not None:
        return at_energy(rung.system, rung.dynamics, state, progress.energy, _bath_for(rung, state))
    return constrained(rung.system, rung.dynamics, state) if progress.stage == "chain" else state


def _hold(rung: Rung, melting: bool, state: State, count: int) -> tuple[Trajectory, Samples, np.ndarray]:
    """In a bath that follows the target energy: after each record the kinetic energy is set to what that leaves.

    Where it leaves none, the particles go back a record. Cooling would only freeze them if no force leads down: hard
    cores, atoms out of each other's reach, or a higher minimum.
    """
    path, energy = trajectory(rung.system, _bath_for(rung, state), state), rung.energy or 0.0
    rows, phases = np.empty((count, path.columns)), np.empty((count, 2, rung.system.particles, 3))
    steps, masses = path.step + rung.sampling.record_every * np.arange(1, count + 1), rung.system.particle_masses
    for record in range(count):
        for every in (rung.sampling.record_every, 0):
            path.fill(rows[record : record + 1], every)
            phases[record] = positions, velocities = path.phase()
            potential = rows[record, 0] + path.energy_offset + rotation_energy(rung.system, positions)
            if is_below(potential, energy):
                break
            earlier = State(state.positions, state.velocities, path.state.random, path.step)
            path = trajectory(rung.system, path.dynamics, earlier)
        wanted = (energy - potential) * (2 if melting else 1) * 3 * len(masses) / rung.freedom
        path.rescale(kinetic=max(wanted, float(masses @ np.sum(velocities**2, axis=1)) / 8))  # never quite to rest
        state = path.state
        path.set_temperature(_bath_for(rung, state).kT)
    return path, path.samples(rows, steps), phases


def _thermalize(rung: Rung, progress: Progress, state: State, count: int) -> Result:
    system, bathing, melting = rung.system, progress.stage in ("melt", "bath"), progress.stage == "melt"
    if progress.records == progress.stage_start:
        state = _enter_stage(rung, progress, state)
    if bathing and rung.kT is None:
        path, samples, phases = _hold(rung, melting, state, count)
    else:
        bath = replace(rung.bath, kT=rung.bath.kT * (MELT if melting else 1))
        path = trajectory(system, bath if bathing else rung.dynamics, state)
        samples, phases = path.run(count, rung.sampling.record_every, np.arange(1, count + 1))
    rotation = np.array([rotation_energy(system, positions) for positions in phases[:, 0]])
    seeds = [(*rung.seed, 1, record) for record in range(progress.records, progress.records + count)]
    trace = Trace(
        samples["kinetic_energy"],
        samples["potential_energy"] + rotation,
        samples.get("cutoff_energy", np.zeros(count)),
        diagnostics.order(system, phases[:, 0], rung.sampling.peaks),
        *diagnostics.h_functions(system, phases, seeds),
    )
    return Result(path.state, trace._asdict(), float(trace.order[-1]))


def thermalize(rung: Rung, progress: Progress, state: State, count: int) -> list[Result] | Failure:
    """`count` more records of the present stage."""
    try:
        return [_thermalize(rung, progress, state, count)]
    except (BlowUp, InputError) as error:
        return _failure(rung, error)


def _looked_at(rung: Rung, frames: np.ndarray, snapshots: np.ndarray, phases: dict[int, np.ndarray]) -> Samples:
    system, series = rung.system, {}
    if len(frames):
        series["positions"] = np.array([phases[at][0] for at in frames])
    if len(snapshots):
        seen = np.array([phases[at] for at in snapshots])
        seeds = [(*rung.seed, 2, at) for at in snapshots.tolist()]
        series["snapshot_h_function"], series["snapshot_h_maxwell"] = diagnostics.h_functions(system, seen, seeds)
        series["velocity_histogram"] = diagnostics.velocity_distribution(system, seen)
        if system.boundary == "periodic":
            series["pair_histogram"] = np.array([diagnostics.pair_distribution(system, x) for x in seen[:, 0]])
            masses, velocities = system.particle_masses, seen[:, 1]
            thermal = np.sqrt(masses.sum() * np.mean(masses[:, None] * velocities**2, axis=(1, 2)))
            momenta = np.sum(masses[:, None] * velocities, axis=1)
            series["snapshot_momentum_error"] = np.linalg.norm(momenta, axis=1) / (thermal + 1e-300)
    return series


def produce(
    rungs: Sequence[Rung], states: Sequence[State], first: int, end: int, swaps: Swaps | None = None
) -> list[Result] | Failure:
    """Samples `first` to `end` of each rung, while neighbours among them exchange replicas if `swaps` says so."""
    sampling, count = rungs[0].sampling, len(rungs)
    paths = [trajectory(r.system, r.dynamics, state, sampling.elastic) for r, state in zip(rungs, states, strict=True)]
    rows = np.empty((count, end - first, paths[0].columns))
    steps = paths[0].step + sampling.sample_every * np.arange(1, end - first + 1)
    looking = swaps is None or not swaps.mixing
    frames = frame_samples(sampling.frame_every * looking, first, end)
    snapshots = snapshot_samples(first, end if looking else first)
    looks, attempts = {*frames.tolist(), *snapshots.tolist()}, swaps.due(first, end) if swaps else range(0)
    phases: list[dict[int, np.ndarray]] = [{} for _ in rungs]
    who, origin = list(range(count)), np.empty((count, end - first))
    accepted = np.zeros((len(attempts), count))
    for start, stop in itertools.pairwise(sorted({first, end, *looks, *attempts})):
        origin[:, start - first : stop - first] = np.array(who)[:, None]
        for k in range(count):
            try:
                paths[who[k]].fill(rows[k, start - first : stop - first], sampling.sample_every)
            except BlowUp as error:
                return _failure(rungs[k], error)
            if stop in looks:
                phases[k][stop] = paths[who[k]].phase()
        if swaps and stop in attempts:
            accepted[attempts.index(stop)] = attempt_swaps(swaps, stop, rungs, paths, who, rows[:, stop - first - 1])
    results = []
    for k, rung in enumerate(rungs):
        path = paths[who[k]]
        series = path.samples(rows[k], steps) | _looked_at(rung, frames, snapshots, phases[k])
        series |= {"origin": origin[k], "last_origin": np.array(who[k]), "accepted": accepted[:, k]} if swaps else {}
        state = path.state
        results.append(Result(state, series, float(diagnostics.order(rung.system, state.positions, sampling.peaks))))
    return results

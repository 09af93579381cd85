"""The work that an actor does: one block of a rung, as a function of its arguments alone."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.diagnostics import h_function, maxwell_h, translational_order
from ..core.dynamics import Dynamics
from ..core.errors import BlowUp, InputError
from ..core.preparation import at_energy
from ..core.replica import Samples, Trajectory, advance
from ..core.state import State
from .job import Rung
from .progress import Progress
from .stationarity import Trace

MELT = 1.5  # times the temperature


class Block(NamedTuple):
    rung: Rung
    progress: Progress
    state: State
    count: int  # of records or samples


class Result(NamedTuple):
    state: State
    series: Trace | Samples
    order: float


class Failure(NamedTuple):
    reason: str


def _stage_dynamics(rung: Rung, progress: Progress, state: State) -> Dynamics:
    if progress.stage not in ("melt", "bath"):
        return rung.dynamics
    if rung.kT is None:  # the bath follows the temperature that the target energy gives
        return replace(rung.bath, kT=2 * state.kinetic_energy(rung.system) / (3 * rung.system.particles - 3))
    return replace(rung.bath, kT=rung.kT * (MELT if progress.stage == "melt" else 1))


def _enter_stage(rung: Rung, progress: Progress, state: State) -> State:
    kinetic = state.kinetic_energy(rung.system)
    if progress.energy is not None:
        bath = replace(rung.bath, kT=2 * kinetic / (3 * rung.system.particles))
        return at_energy(rung.system, state, progress.energy, bath)
    return state.with_kinetic_energy(rung.system, kinetic) if progress.stage == "chain" else state


def _held(rung: Rung, progress: Progress, state: State, potential: float) -> State:
    """The state pushed back to the target energy, or for melting above it; never quite to rest."""
    kinetic = state.kinetic_energy(rung.system)
    wanted = (rung.energy or 0) - potential
    return state.with_kinetic_energy(rung.system, max(wanted * (2 if progress.stage == "melt" else 1), kinetic / 4))


def _thermalize(rung: Rung, progress: Progress, state: State, count: int) -> Result:
    system, rows = rung.system, []
    if progress.records == progress.stage_start:
        state = _enter_stage(rung, progress, state)
    holding = rung.energy is not None and progress.stage in ("melt", "bath")
    trajectory = None
    for record in range(progress.records, progress.records + count):
        if trajectory is None or holding:
            trajectory = Trajectory(system, _stage_dynamics(rung, progress, state), state)
        sample = trajectory.run(1, rung.record_every)
        state = trajectory.state
        rows.append(
            (
                sample.kinetic_energy[0],
                sample.potential_energy[0],
                sample.cutoff_energy[0],
                translational_order(system, state.positions, rung.peaks),
                h_function(system, state.velocities),
                maxwell_h(system, np.random.default_rng((*rung.seed, record, 1))),
            )
        )
        if holding:
            state = _held(rung, progress, state, sample.potential_energy[0])
    trace = Trace(*np.array(rows).T)
    return Result(state, trace, float(trace.order[-1]))


def run_block(block: Block) -> Result | Failure:
    rung, progress, state, count = block
    try:
        if progress.phase == "thermalizing":
            return _thermalize(*block)
        state, samples = advance(rung.system, rung.dynamics, state, count, rung.sample_every, rung.elastic)
        return Result(state, samples, translational_order(rung.system, state.positions, rung.peaks))
    except BlowUp as error:
        return Failure(
            f"{error}. The likely cause is the time step: lower run.timestep from {rung.dynamics.timestep:g}. "
            "If that does not help, the potential's core is too soft or its table starts too far out"
        )
    except InputError as error:
        return Failure(str(error))

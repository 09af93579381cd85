"""Where a step's time goes, for the races that are closest. Each part is timed alone, so they add up only roughly."""

from dataclasses import replace

import numba
import numpy as np

from omegafarm.core.kernels.forces import build_list, compute_forces
from omegafarm.core.kernels.lanes import WIDTH
from omegafarm.core.replica import trajectory

from .lammps_races import cluster_case, crystal_case, liquid_case
from .timing import EVERY, race, timed


@numba.njit(_nrt=False, nogil=True)
def _repeat_forces(particles, pairs, field, count):
    for _ in range(count):
        compute_forces(particles, pairs, field)


def _builds_per_step(path, steps=400):
    anchors = [path.state.memory["anchors"] for _ in range(steps) if path.run(1, 1)]
    return np.mean(np.diff(anchors, axis=0).any(axis=(1, 2)))


def _shares(work, case):
    path, still, spare = (trajectory(case.system, case.dynamics, case.state) for _ in range(3))
    listed = case.system.boundary == "periodic"
    contenders = [
        lambda steps: path.run(steps // EVERY, EVERY),
        lambda steps: path.run(1, steps),
        lambda count: _repeat_forces(still.particles, still.pairs, still.field, count),
        lambda count: [build_list(spare.particles, spare.pairs, spare._grid, spare.field.team) for _ in range(count)],
    ]
    times = np.array(race(*map(timed, contenders[: 3 + listed]), finer=12))
    whole, unsampled, forces, *build = np.median(times / times[0], axis=1) * np.median(times[0])
    lists = build[0] * _builds_per_step(path) if listed else 0.0
    entries, count = still.pairs.first.max(), case.system.particles
    parts = {"forces": forces, "lists": lists, "sampling": whole - unsampled}
    detail = ", ".join(f"{name} {seconds / whole:.0%}" for name, seconds in parts.items() if seconds)
    detail += f"; {1e9 * forces / entries:.1f} ns for each of {entries:,} vectors"
    detail += "" if listed else f", whose lanes are {count * (count - 1) / 2 / (WIDTH * entries):.0%} filled"
    return {"work": f"profile of {work}: µs a step", "ratio": 1e6 * whole, "detail": detail}


def _threads():
    case, contenders = liquid_case(32_000), []
    for threads in (1, 2):
        path, still = (trajectory(replace(case.system, threads=threads), case.dynamics, case.state) for _ in range(2))
        arrays = still.particles, still.pairs, still.field
        contenders += [
            lambda steps, path=path: path.run(steps // EVERY, EVERY),
            lambda count, still=still, arrays=arrays: still._with_team(_repeat_forces, *arrays, count),
            lambda count, still=still: [still._build() for _ in range(count)],
        ]
    times = np.array(race(*map(timed, contenders), finer=2))
    whole, forces, lists = np.median(times[:3] / times[3:], axis=1)
    detail = (
        f"forces {forces:.2f}, lists {lists:.2f}; forces are {np.median(times[1] / times[0]):.0%} of one thread's step"
    )
    return {"work": "profile of two threads against one", "ratio": whole, "detail": detail}


def measure():
    cases = {"the liquid, N = 256": liquid_case(256), "the Gupta crystal": crystal_case()}
    cases |= {f"LJ{count}": cluster_case(count) for count in (13, 31)}
    return [*(_shares(*each) for each in cases.items()), _threads()]

"""The trajectory of a smooth potential, in time steps."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from .dynamics import Dynamics
from .errors import BlowUp
from .kernels import gear, neighbours, walls
from .kernels.forces import build_list, compute_forces, field
from .kernels.lanes import WIDTH, aligned_zeros
from .kernels.pairs import STRAIN_SUMS
from .kernels.stepping import Body, copy_in, copy_out, integrate
from .kernels.team import helping
from .kernels.thermostats import VARIABLES, Bath
from .potentials.interaction import Interaction, strain_derivatives
from .state import State
from .system import System
from .trajectory import COLUMNS, CUTOFF, HYPERVIRIAL, POTENTIAL, RESERVOIR, VIRIAL, Samples, Trajectory

FEW = 128  # between walls, up to this many particles are quicker without a list


def lists_all_pairs(system: System) -> bool:
    if system.boundary in ("periodic", "free"):
        return system.boundary == "free"
    return system.particles <= FEW or system.interaction.range > system.box.min()


def _skin(system: System) -> float:
    """Wider in a gas, where building the list is most of the work; thinner where embedding makes each pair dear."""
    assert isinstance(system.interaction, Interaction)
    reach = system.interaction.range
    sparseness, dense = 2 * system.spacing / reach, 0.2 if system.interaction.embedded else 0.28
    chosen = system.skin or system.spacing * (0.4 * sparseness**0.5 if sparseness > 1 else dense)
    return float(min(chosen, system.box.min() - reach) if system.boundary == "periodic" else chosen)


def _walls(system: System, state: State, timestep: float) -> walls.Walls:
    kind, size = {"box": (walls.BOX, 0.0), "sphere": (walls.SPHERE, system.box[0] / 2)}.get(system.boundary, (0, 0.0))
    if system.container or system.connectivity:
        kind, size = (walls.CONTAINER if system.container else walls.CONNECTED), system.container or system.connectivity
    queue, ledger = np.zeros(system.particles if kind else 0, np.int64), state.memory.get("ledger", [np.nan, 0, 0])
    return walls.Walls(kind, float(size), system.box / 2, queue, system.spacing / 2 / abs(timestep), np.array(ledger))


@cache
def _only_version() -> Any:
    return next(iter(integrate.overloads.values())).entry_point


class SmoothTrajectory(Trajectory):
    def __init__(self, system: System, dynamics: Dynamics, state: State, elastic: bool = False) -> None:
        super().__init__(system, dynamics, state)
        assert isinstance(system.interaction, Interaction)
        self.columns, self.constants = COLUMNS + STRAIN_SUMS * elastic, system.interaction.constants
        self.energy_offset = self.constants.energy
        rows = [state.positions, state.velocities]
        if dynamics.integrator == "gear":
            known = state.memory.get("derivatives")
            rows += list(_gear_derivatives(system, dynamics.timestep, state) if known is None else known)
        self._lay_out(state, [np.array(row) for row in rows], system.interaction, elastic)
        self._walls, self._cursor = _walls(system, state, dynamics.timestep), np.zeros(3, np.int64)
        self._compiled = integrate
        self._splitting = np.array(dynamics.splitting, float) * [1, dynamics.timestep]
        vectors = np.empty((2 * (self.tracks_motion or dynamics.thermostat == "nose-hoover"), system.particles, 3))
        self._body = Body(vectors, self._masses, self._pivot, self._fixed)
        self._bath = Bath(
            float(dynamics.kT),
            float(dynamics.damping_time),
            self.ensemble.degrees_of_freedom,
            np.array(state.memory.get("thermostat", np.zeros(VARIABLES))),
            np.array(state.random),
        )

    def _lay_out(self, state: State, rows: list[np.ndarray], interaction: Interaction, elastic: bool) -> None:
        system, masses, listed = self.system, np.array(self.system.masses), not lists_all_pairs(self.system)
        if listed:
            # Walls are wrapped in a periodic cell so large that no pair reaches across it.
            reach, skin = float(interaction.range), _skin(system)
            box = system.box + (0 if system.boundary == "periodic" else 1.01 * (reach + skin))
            arrays = neighbours.allocate(box, system.particles, masses, len(rows), reach, skin, system.threads)
            self.particles, self._lists, self._grid = arrays
        else:
            self.particles, pairs, self._grid = neighbours.list_all_pairs(system.species, masses, len(rows))
            self._lists = [pairs]
        self.field = field(interaction, len(self.particles.ids), elastic, len(self._lists))
        if listed:
            order = state.memory.get("order", np.arange(system.particles))
            self.particles.ids[: len(order)], self.particles.species[: len(order)] = order, system.species[order]
            copy_in(self.particles, 0, np.array(state.memory.get("anchors", state.positions)))
            self._build()
        for row in range(listed and "anchors" not in state.memory, len(rows)):  # a fresh start stays as it was wrapped
            copy_in(self.particles, row, rows[row])
        self._make_room_for_slopes()
        self._with_team(compute_forces, self.particles, self.pairs, self.field)

    @property
    def pairs(self) -> neighbours.PairList:
        return self._lists[0]

    def _with_team(self, lead: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel, while a thread serves each other part of the list."""
        if len(self._lists) == 1:
            return lead(*arguments)
        loops, coefficients, _, _, helpers = self.field
        with helping(helpers, [(self.particles, pairs, self._grid, loops, coefficients) for pairs in self._lists[1:]]):
            return lead(*arguments)

    def _build(self) -> None:
        while self._with_team(build_list, self.particles, self.pairs, self._grid, self.field.team) != neighbours.OK:
            self._lists = [neighbours.roomier(pairs) for pairs in self._lists]

    def _make_room_for_slopes(self) -> None:
        if len(self.field.densities):
            self._lists = [each._replace(slopes=aligned_zeros(2 * WIDTH * len(each.entries))) for each in self._lists]

    def _by_particle(self, vectors: np.ndarray) -> np.ndarray:
        out = np.empty((self.system.particles, 3))
        copy_out(self.particles._replace(phase=vectors.reshape(1, -1)), 0, out)
        return out

    @property
    def forces(self) -> np.ndarray:
        return self._by_particle(self.particles.forces)

    def _integrate(self, *arguments: Any) -> int:
        """Numba takes as long to find the arguments' types as a small cluster for fifty steps, so it is asked once."""
        status = self._compiled(*arguments)
        if self._compiled is integrate and len(integrate.overloads) == 1:
            self._compiled = _only_version()
        return int(status)

    def fill(self, rows: np.ndarray, every: int) -> None:
        self._cursor[:] = 0
        while status := self._with_team(
            self._integrate, self.particles, self.pairs, self._grid, self.field, self._walls, self._body,
            self._splitting, self._bath, every, rows, self._cursor,
        ):  # fmt: skip
            if status == neighbours.BLOWN:
                raise BlowUp(f"the trajectory blew up between steps {self.step} and {self.step + len(rows) * every}")
            self._build()
            self._make_room_for_slopes()
        self.step += len(rows) * every

    def phase(self) -> np.ndarray:
        out = np.empty((2, self.system.particles, 3))
        for row in range(2):
            copy_out(self.particles, row, out[row])
        return out

    def set_velocities(self, velocities: np.ndarray) -> None:
        copy_in(self.particles, 1, velocities)
        self._walls.ledger[0] = np.nan
        if self.dynamics.integrator == "gear":
            for row, values in enumerate(_gear_derivatives(self.system, self.dynamics.timestep, self.state), 2):
                copy_in(self.particles, row, values)

    def set_temperature(self, kT: float) -> None:
        super().set_temperature(kT)
        self._bath = self._bath._replace(kT=float(kT))

    @property
    def state(self) -> State:
        particles, memory = (
            self.particles,
            {"thermostat": self._bath.variables.copy(), "ledger": self._walls.ledger.copy()},
        )
        if len(particles.phase) > 2:
            memory["derivatives"] = np.array([self._by_particle(row) for row in particles.phase[2:]])
        if not lists_all_pairs(self.system):
            used = particles.ids[: WIDTH * particles.used[0]]
            memory |= {"anchors": self._by_particle(self._grid.anchors), "order": used[used >= 0]}
        positions, velocities = self.phase()
        return State(positions, velocities, self._bath.random.copy(), self.step, memory)

    def _series(self, rows: np.ndarray) -> Samples:
        constants = self.constants
        series = {
            "potential_energy": rows[:, POTENTIAL] + constants.energy,
            "virial": rows[:, VIRIAL] + constants.virial,
            "hypervirial": rows[:, HYPERVIRIAL] + constants.hypervirial,
            "cutoff_energy": rows[:, CUTOFF],
            "reservoir_energy": rows[:, RESERVOIR],
        }
        if self.columns > COLUMNS:
            series["strain_gradient"], series["born"] = strain_derivatives(rows[:, COLUMNS:], constants)
        return series


def _gear_derivatives(system: System, h: float, state: State) -> np.ndarray:
    accelerations = {}
    for sign in (-1, 1):
        trajectory = SmoothTrajectory(system, Dynamics(sign * h, "yoshida"), replace(state, memory={}))
        for time in range(3):
            trajectory.run(1, min(time, 1))
            accelerations[sign * time] = trajectory.forces / system.particle_masses[:, None]
    return gear.starting_derivatives(np.array([accelerations[time] for time in range(-2, 3)]), h)

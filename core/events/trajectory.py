"""The exact trajectory of hard cores. A step is only a tick of the clock by which samples are taken."""

import numpy as np

from ..dynamics import Dynamics
from ..errors import BlowUp
from ..kernels.lanes import aligned_zeros
from ..potentials.hard_cores import HardCores
from ..state import State
from ..system import System
from ..trajectory import POTENTIAL, VIRIAL, Samples, Trajectory
from . import lists, loop, world
from .lists import IMAGE_MASK, IMAGE_SHIFT, PARTNER_SHIFT, SHELL_MASK
from .prediction import TOLERANCE
from .queue import RECHECK, queue_of
from .shells import INNER, OUTER, Shells, shells_of
from .vectors import WIDTH
from .world import BATH, COLLISIONS, CULPRIT, IMPULSES, NO_ROOM, NOW, ROW, STALLED, STEP, Bath, World

FEW = 32  # without periodic images, up to this many particles are quicker with all pairs listed
_BOUNDARIES = {"periodic": world.PERIODIC, "box": world.BOX, "sphere": world.SPHERE, "free": world.OPEN}


def _skin(system: System, cores: HardCores, reach: float) -> float:
    """About two vectors of partners in a uniform system; fewer in a gas that may condense."""
    periodic = system.boundary == "periodic"
    if not periodic and system.particles <= FEW:
        return np.inf
    roomy = min(1.65 * system.spacing - reach, reach if cores.energies.min(initial=0) < 0 else np.inf)
    chosen = system.skin or max(roomy, 0.6 * float(cores.radii[..., 0].min()))
    return float(min(chosen, 0.99 * system.box.min() - reach) if periodic else chosen)


def _world(system: System, shells: Shells, tick: float) -> World:
    """With no particle placed yet."""
    return World(
        flights=aligned_zeros(system.particles, WIDTH),
        inverse_mass=1 / system.particle_masses,
        species=np.array(system.species, np.int64),
        stamps=np.zeros(system.particles, np.int64),
        tallies=np.zeros(len(shells.energies), np.int64),
        clock=np.zeros(IMPULSES + 1),
        counters=np.zeros(COLLISIONS + 1, np.int64),
        centre=np.array([[*system.box / 2, 0, 0, 0]]),
        boundary=world.CONTAINER if system.container else _BOUNDARIES[system.boundary],
        radius=float(system.container or system.box[0] / 2),
        box=tuple(system.box.astype(float).tolist()),
        range=float(np.sqrt(shells.bounds[:, INNER].max())),
        spacing=system.spacing,
        tick=float(tick),
    )


class EventTrajectory(Trajectory):
    def __init__(self, system: System, dynamics: Dynamics, state: State) -> None:
        super().__init__(system, dynamics, state)
        assert isinstance(system.interaction, HardCores)
        self._shells = shells_of(system.interaction, system.connectivity)
        interval = dynamics.damping_time / system.particles if dynamics.thermostat else np.inf
        self._bath = Bath(float(dynamics.kT), float(interval), np.array(state.random), np.empty(2 * WIDTH))
        frame, phase = tuple(np.nan_to_num(self._fixed[0]).tolist()), np.empty((2, system.particles, 3))
        self._view = loop.View(frame, self._masses, self._pivot, phase, self.tracks_motion)
        self._search = np.zeros((2, system.particles if system.connectivity else 0), np.int64)
        self._setting = np.array([dynamics.timestep, interval, *frame])
        self._world = _world(system, self._shells, dynamics.timestep)
        self._world.counters[STEP] = self.step
        self._skin = _skin(system, system.interaction, self._world.range)
        if not self._resume(state):
            self._start(state)

    def _start(self, state: State) -> None:
        x = state.positions - np.array(self._view.frame) * (self.step * self.dynamics.timestep)
        if not np.isfinite(x).all():
            raise BlowUp(f"a position is not finite at step {self.step}")
        self._world.flights[:] = self._world.clock[:] = 0
        self._world.flights[:, :3] = x % self.system.box if self.system.boundary == "periodic" else x
        self._world.clock[BATH] = np.nan if self.dynamics.thermostat else np.inf  # NaN: still to be drawn
        self._list(self._world.flights[:, :3], np.empty((0, 2), np.int64))
        self._queue = queue_of(np.zeros(len(x)), np.full(len(x), RECHECK))
        self.set_velocities(state.velocities)

    def _resume(self, state: State) -> bool:
        """Whether the state's memory is of this dynamics and this phase point; if so, go on from it."""
        memory = state.memory
        if not np.array_equal(memory.get("setting", ()), self._setting):
            return False
        self._world.flights[:, :6], self._world.clock[:] = memory["flights"], memory["clock"]
        if not np.array_equal(self.phase(), (state.positions, state.velocities)):
            return False
        self._world.centre[:] = memory["centre"]
        self._list(memory["anchors"], memory["borderline"])
        self._queue = queue_of(memory["times"], memory["events"])
        return True

    def _list(self, anchors: np.ndarray, borderline: np.ndarray) -> None:
        """`borderline` has rows (particle, entry) for the pairs that are not in the shell that their distance says."""
        self._lists, self._cells = lists.allocate(self._world, self._shells, self._skin)
        while lists.list_all(self._world, self._shells, self._lists, self._cells, np.array(anchors, order="C")):
            self._lists, self._cells = lists.roomier(self._lists, self._cells)
        entries = self._lists.entries
        lists.classify(self._world, self._shells, self._lists, entries)
        for i, entry in borderline:
            entries[i, (entries[i] >> IMAGE_SHIFT == entry >> IMAGE_SHIFT).argmax()] = entry
        levels = self._shells.level[entries[entries > 0] & SHELL_MASK]
        self._world.tallies[:] = np.bincount(levels, minlength=len(self._world.tallies)) // 2

    @property
    def collisions(self) -> int:
        """How often a pair has met a core or a step since this object was made."""
        return int(self._world.counters[COLLISIONS])

    def fill(self, rows: np.ndarray, every: int) -> None:
        self._world.counters[ROW] = 0
        while status := loop.fill(
            self._world, self._shells, self._lists, self._cells, self._queue, self._bath, self._search,
            self._view, every, rows,
        ):  # fmt: skip
            if status != NO_ROOM:
                raise BlowUp(f"after step {self._world.counters[STEP]}, {self._fault(status)}")
            self._lists, self._cells = lists.roomier(self._lists, self._cells)
        self.step += len(rows) * every

    def _fault(self, status: int) -> str:
        if status == STALLED:
            return "time stalled: events follow each other without end, as when cores are jammed. Give them more room"
        i, x = self._world.counters[CULPRIT], self.phase()[0]
        for entry in self._lists.entries[i, : self._lists.counts[i]]:
            j, shell = entry >> PARTNER_SHIFT, entry & SHELL_MASK
            r = np.linalg.norm(x[j] - x[i] + self._lists.images[entry >> IMAGE_SHIFT & IMAGE_MASK, :3])
            inner, outer = np.sqrt(self._shells.bounds[shell, [INNER, OUTER]])
            if not inner * (1 - TOLERANCE / 2) <= r <= outer * (1 + TOLERANCE / 2):
                pair = f"particles {i + 1} and {j + 1}"
                if r < inner and shell in self._shells.ends[..., 0]:
                    return f"{pair} overlap: they are {r:.10g} apart, and their core is {inner:.10g}"
                return f"an event was missed: {pair} are {r:.10g} apart, outside their step, {inner:g} to {outer:g}"
        return f"an event was missed: particle {i + 1} is beyond a wall or the reach of its list, at {x[i].tolist()}"

    def phase(self) -> np.ndarray:
        loop.look(self._world.flights, self._world.clock[NOW], self.step * self._world.tick, self._view)
        return self._view.phase.copy()

    def set_velocities(self, velocities: np.ndarray) -> None:
        self._view.phase[1] = velocities
        if not np.vdot(velocities, velocities) < np.inf:
            raise BlowUp(f"a velocity is not finite at step {self.step}")
        loop.restart(self._world, self._shells, self._lists, self._queue, self._bath, self._view, True)

    def set_temperature(self, kT: float) -> None:
        super().set_temperature(kT)
        self._bath = self._bath._replace(kT=float(kT))

    @property
    def state(self) -> State:
        entries, queue = self._lists.entries, self._queue
        implied = np.zeros_like(entries)
        lists.classify(self._world, self._shells, self._lists, implied)
        owners, places = np.nonzero(implied != entries)
        partners = queue.events.clip(0) >> PARTNER_SHIFT + 1
        spoiled = (queue.events >= 0) & (queue.stamps != self._world.stamps[partners])
        memory = {
            "setting": self._setting.copy(),
            "clock": self._world.clock.copy(),
            "centre": self._world.centre.copy(),
            "flights": self._world.flights[:, :6].copy(),
            "anchors": self._lists.anchors.copy(),
            "borderline": np.array(sorted(zip(owners, entries[owners, places], strict=True)), np.int64).reshape(-1, 2),
            "times": queue.times[len(queue.times) // 2 :][: len(entries)].copy(),
            "events": np.where(spoiled, RECHECK, queue.events),
        }
        positions, velocities = self.phase()
        return State(positions, velocities, self._bath.random.copy(), self.step, memory)

    def _series(self, rows: np.ndarray) -> Samples:
        return {"potential_energy": rows[:, POTENTIAL], "virial": rows[:, VIRIAL]}

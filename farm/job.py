"""A config made ready to run: its rungs, their dynamics, and the sizes of their blocks."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..core.diagnostics import bragg_peaks
from ..core.dynamics import Dynamics
from ..core.errors import BlowUp, InputError
from ..core.preparation import cooled_below
from ..core.replica import measure
from ..core.state import State
from ..core.system import System
from ..core.units import UNITS
from .config import MOST_RUNGS, Config, LadderSection, RunSection
from .config_file import Inputs
from .model import Model, build_model
from .start_checks import well_depth

BLOCK_WORK = 2**24  # particle-steps: about a second
LONGEST_BLOCK = 2**16  # samples


@dataclass(frozen=True, eq=False)
class Rung:
    """One state point: everything that a block of its work needs, but the replica's state."""

    seed: tuple[int, int]
    system: System
    dynamics: Dynamics  # of production
    bath: Dynamics  # that thermalization starts with
    kT: float | None  # the target, or else
    energy: float | None  # the total energy, as reported
    peaks: np.ndarray  # of the starting structure
    record_every: int  # steps between the records of thermalization
    sample_every: int
    elastic: bool


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    run: RunSection
    rungs: list[Rung]
    digests: dict[str, str]

    @property
    def melts_first(self) -> bool:
        """A start that nobody asked for is heated first, lest it survive as a superheated crystal."""
        return not self.model.config.system.given("lattice", "structure")

    @property
    def most_records(self) -> int:
        return max(1, self.run.max_thermalization_steps // self.rungs[0].record_every)

    def block(self, every: int) -> int:
        """How many samples, `every` steps apart, make a block: a power of two, to fit the store's chunks."""
        fit = BLOCK_WORK // (every * max(32, len(self.model.species)))
        return min(LONGEST_BLOCK, 1 << max(0, fit.bit_length() - 1))

    def start(self, rung: Rung) -> State:
        positions, kT = self.model.fractions * rung.system.box, rung.kT
        if rung.energy is not None:
            positions, potential = self.below(rung, rung.energy)
            kT = 2 * (rung.energy - potential) / (3 * rung.system.particles)
        return State.start(rung.system, positions, kT or 0.0, rung.seed)

    def below(self, rung: Rung, energy: float) -> tuple[np.ndarray, float]:
        """A start with less potential energy than `energy`, and that potential energy."""
        try:
            positions, lowest = cooled_below(rung.system, self.model.fractions * rung.system.box, energy, rung.bath)
        except BlowUp:
            raise InputError("run.timestep: the trajectory blew up while its start was cooled. Lower it.") from None
        if lowest >= energy:
            count = rung.system.particles
            raise InputError(
                f"ladder.energies: {energy / count:g} cannot be reached: the lowest potential energy found, by "
                f"cooling the start, is {lowest / count:.6g} per particle. Raise it, or start from a lower structure."
            )
        return positions, lowest

    def warm_up(self) -> None:
        """Compile the kernels once, for all workers, and make sure that every energy can be reached."""
        for system, group in itertools.groupby(self.rungs, lambda rung: rung.system):
            rungs = list(group)
            measure(system, self.model.fractions * system.box, rungs[0].elastic)
            if energies := [rung.energy for rung in rungs if rung.energy is not None]:
                self.below(rungs[0], min(energies))


def _targets(config: Config, ladder: LadderSection, particles: int) -> list[tuple[float | None, float | None]]:
    boltzmann = UNITS[config.units].boltzmann
    if ladder.temperatures:
        return [(boltzmann * temperature, None) for temperature in ladder.values("temperatures")]
    return [(None, particles * energy) for energy in ladder.values("energies")]


def prepare(config: Config, inputs: Inputs) -> Job:
    ladder, run = config.ladder, config.run
    if ladder is None or run is None:
        raise InputError(f"{'ladder' if ladder is None else 'run'}: missing. A run needs that section.")
    model = build_model(config, inputs)
    count = len(model.species)
    targets = _targets(config, ladder, count)
    if len(targets) * len(model.boxes) > MOST_RUNGS:
        raise InputError(f"ladder: its grid has more than {MOST_RUNGS} rungs. Use fewer.")
    systems = [model.system(box) for box in model.boxes]
    densest = min(systems, key=lambda system: system.volume)
    depth = well_depth(model.potential, densest.volume / count)
    scale = max(depth, min(kT or abs(energy or 0) / count / 8 for kT, energy in targets)) or 1.0
    # About the time between collisions: what friction and the spacing of records are measured in.
    collision_time = 0.4 * densest.spacing * float(np.sqrt(densest.particle_masses.mean() / scale))
    record_every = int(np.clip(round(0.3 * collision_time / run.timestep), 10, 1000))
    thermostat = (run.thermostat or "langevin") if ladder.ensemble == "nvt" else None
    damping_time = run.damping_time or collision_time / (1 if thermostat == "langevin" else 3)
    peaks = bragg_peaks(model.fractions, densest.box)
    rungs = []
    for index, (system, (kT, energy)) in enumerate(itertools.product(systems, targets)):
        dynamics = Dynamics(run.timestep, run.integrator, thermostat, kT or 0.0, damping_time)
        bath = Dynamics(run.timestep, "verlet", "langevin", kT or 0.4 * depth, collision_time)
        if thermostat == "langevin":
            bath = replace(bath, integrator=run.integrator)
        elastic = "elastic" in run.record
        rungs.append(
            Rung(
                (config.seed, index),
                system,
                dynamics,
                bath,
                kT,
                energy,
                peaks,
                record_every,
                run.every,
                elastic,
            )
        )
    return Job(model, run, rungs, inputs.digests)

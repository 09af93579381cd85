"""A config made ready to run: its rungs, their dynamics and starts, and the sizes of their blocks."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.diagnostics import bragg_peaks
from ...core.dynamics import Dynamics
from ...core.errors import BlowUp, InputError
from ...core.potentials.interaction import EVERYWHERE, Interaction
from ...core.preparation import cooled_below, is_below
from ...core.replica import measure
from ...core.state import State
from ...core.system import System
from ...core.units import UNITS
from ..config.keys import MOST_RUNGS, Config, LadderSection, RunSection
from ..config.loading import Inputs
from ..model.building import Model, build_model
from .rung import Rung, Sampling

BLOCK_SECONDS = 1.5
LONGEST_BLOCK = 2**16  # samples
LARGEST_LOOKS = 2**25  # bytes of positions and velocities that one block may hold


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    ladder: LadderSection
    run: RunSection
    digests: dict[str, str]
    systems: list[System]  # one for each volume
    targets: list[float]  # temperatures, or energies per particle

    @property
    def particles(self) -> int:
        return len(self.model.species)

    @cached_property
    def collision_time(self) -> float:
        """Roughly: what friction and the spacing of records are measured in."""
        densest, ends = min(self.systems, key=lambda system: system.spacing), self.ladder.values(self.ladder.target_key)
        thermal = UNITS[self.model.config.units].boltzmann * min(ends) if self.ladder.temperatures else max(ends) / 1.5
        scale = max(self.model.well.depth, thermal, 0) or 1.0
        return 0.4 * densest.spacing * float(np.sqrt(densest.particle_masses.mean() / scale))

    @cached_property
    def timestep(self) -> float:
        """For hard cores, a tick about as long as a smooth potential's step would be."""
        interval = self.run.sample_interval or 0.0
        return self.run.timestep or interval / max(1, round(90 * interval / self.collision_time))

    @cached_property
    def sampling(self) -> Sampling:
        run, system = self.run, self.systems[0]
        # A small system is noisy and cheap, so its records lie farther apart.
        record_every = np.clip(round(0.3 * self.collision_time / self.timestep), 1 if system.hard else 10, 1000)
        periodic = system.boundary == "periodic"
        return Sampling(
            int(record_every) * int(np.clip(128 // self.particles, 1, 10)),
            run.every(self.timestep),
            run.frame_every if {"shape", "positions"} & set(run.record) else 0,
            "elastic" in run.record,
            bragg_peaks(self.model.geometry.fractions, system.box) if periodic else np.empty((0, 3)),
        )

    @cached_property
    def rungs(self) -> list[Rung]:
        """The targets at the first volume, then at the next."""
        run, boltzmann, rungs = self.run, UNITS[self.model.config.units].boltzmann, []
        for index, (system, target) in enumerate(itertools.product(self.systems, self.targets)):
            kT, energy = (boltzmann * target, None) if self.ladder.temperatures else (None, self.particles * target)
            thermostat = (run.thermostat or system.bath) if self.ladder.ensemble == "nvt" else None
            damping_time = run.damping_time or self.collision_time / (1 if thermostat == system.bath else 3)
            dynamics = Dynamics(self.timestep, run.integrator, thermostat, kT or 0.0, damping_time)
            warmth = kT or 0.4 * self.model.well.depth or 1e-3 * abs(target) or 1e-3
            bath = Dynamics(self.timestep, "verlet", system.bath, warmth, self.collision_time)
            bath = replace(bath, integrator=run.integrator) if thermostat == system.bath else bath
            rungs.append(Rung((self.model.config.seed, index), system, dynamics, bath, kT, energy, self.sampling))
        return rungs

    def with_targets(self, targets: list[float]) -> "Job":
        if len(targets) * len(self.systems) > MOST_RUNGS:
            raise InputError(f"ladder: it has more than {MOST_RUNGS} rungs. Use fewer, or a narrower range.")
        job = replace(self, targets=targets)
        job.__dict__.update(sampling=self.sampling, _starts=self._starts)
        return job

    @cached_property
    def melts_first(self) -> bool:
        """A lattice that nobody asked for is heated first, lest it survive as a superheated crystal."""
        chosen = self.model.config.system.given("lattice", "structure")
        return not chosen and any(self.model.cluster_start(system) is None for system in self.systems)

    @property
    def most_records(self) -> int:
        return max(1, self.run.max_thermalization_steps // self.sampling.record_every)

    @cached_property
    def step_seconds(self) -> float:
        """What a step costs, by a rule that is the same on every machine."""
        system, count = min(self.systems, key=lambda system: system.spacing), self.particles
        if not isinstance(system.interaction, Interaction):
            return 6e-8 * count
        reach = min(system.interaction.range, EVERYWHERE) / system.spacing
        partners = count if system.boundary == "free" else min(count, 4.2 * (reach + 1) ** 3) + 10
        return 1e-7 + count * (1e-8 + 5e-10 * partners) * (3 if system.interaction.embedded else 1)

    def block(self, every: int, looks_every: int) -> int:
        """How many samples, `every` steps apart, make a block: a power of two, to fit the store's chunks."""
        fit = min(BLOCK_SECONDS / (every * self.step_seconds), LONGEST_BLOCK)
        if looks_every:
            fit = min(fit, looks_every * LARGEST_LOOKS / (48 * self.particles))
        return 1 << max(0, int(fit).bit_length() - 1)

    @cached_property
    def _starts(self) -> dict[System, np.ndarray]:
        return {}

    def positions(self, system: System) -> np.ndarray:
        if system not in self._starts:
            if len(self._starts) * self.particles > 1e7:
                self._starts.clear()
            self._starts[system] = self.model.start(system)
        return self._starts[system]

    def start(self, rung: Rung) -> State:
        positions, kT = self.positions(rung.system), rung.kT
        if rung.energy is not None:
            positions, potential = self._below(rung, rung.energy)
            kT = 2 * (rung.energy - potential) / (3 * self.particles)
        return State.start(rung.system, positions, kT or 0.0, rung.seed)

    def _below(self, rung: Rung, energy: float) -> tuple[np.ndarray, float]:
        """A start with less potential energy than `energy`, and that potential energy."""
        try:
            positions, lowest = cooled_below(rung.system, self.positions(rung.system), energy, rung.bath)
        except BlowUp:
            raise InputError("run.timestep: the trajectory blew up while its start was cooled. Lower it.") from None
        if not is_below(lowest, energy):
            raise InputError(
                f"ladder.energies: {energy / self.particles:g} cannot be reached: the lowest potential energy found, "
                f"by cooling the start, is {lowest / self.particles:.6g} per particle. Raise the energy above that, "
                "or start from a lower structure."
            )
        return positions, lowest

    def warm_up(self) -> None:
        """Compile the kernels once, for all workers, and make sure that every energy can be reached."""
        for system, group in itertools.groupby(self.rungs, lambda rung: rung.system):
            rungs = list(group)
            try:
                measure(system, self.positions(system), self.sampling.elastic)
            except BlowUp:
                raise InputError("potential: the energy of the start is not finite. Check its parameters.") from None
            if energies := [rung.energy for rung in rungs if rung.energy is not None]:
                self._below(rungs[0], min(energies))


def run_sections(config: Config) -> tuple[LadderSection, RunSection]:
    if config.ladder is None or config.run is None:
        raise InputError(f"{'ladder' if config.ladder is None else 'run'}: missing. A run needs that section.")
    return config.ladder, config.run


def prepare(config: Config, inputs: Inputs) -> Job:
    """A ladder that places itself has, so far, its two ends."""
    ladder, run = run_sections(config)
    model = build_model(config, inputs)
    job = Job(model, ladder, run, inputs.digests, [model.system(box) for box in model.geometry.boxes], [])
    job = job.with_targets(ladder.values(ladder.target_key))
    if job.particles < 3 and job.rungs[0].dynamics.ensemble(job.systems[0]).fixed_angular_momentum:
        raise InputError(
            "system.particles: where angular momentum is conserved, at least 3 are needed. "
            'For two, use boundary = "box" or "periodic", or a stochastic thermostat.'
        )
    return job

"""The arrays and attributes of a job's store, and the rule for which configs may share one."""

import json
import math
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from ...core import diagnostics
from ...core.errors import InputError
from ...core.potentials.hard_cores import HardCores
from ...core.potentials.interaction import EVERYWHERE
from ...core.units import UNITS, unit_attributes
from .. import __version__
from ..ladder.job import Job
from ..ladder.stationarity import Trace
from .format import FORMAT, FORMAT_KEY, THERMALIZATION, VARIABLES, snapshot_samples

_PACKAGES = ("numpy", "numba", "ray", "zarr", "xarray")
# These change none of a run's bits, so they may change; but a run does not get shorter.
_LENGTHS = ("run.steps", "run.duration")
_FREE = (*_LENGTHS, "run.max_thermalization_steps", "run.block_timeout")


@dataclass(frozen=True)
class Layout:
    attributes: dict[str, Any]
    sizes: dict[str, int]  # of the dimensions
    fixed: dict[str, np.ndarray]  # arrays that are known beforehand
    growing: list[str]  # and those that the rungs fill

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dimension] for dimension in VARIABLES[name].dimensions)

    def bytes_per_rung(self, *along: str) -> int:
        return sum(
            8 * math.prod(self.shape(name)[1:]) for name in self.growing if VARIABLES[name].dimensions[1] in along
        )


def _attributes(job: Job) -> dict[str, Any]:
    config, first, sampling = job.model.config, job.rungs[0], job.sampling
    system, ensemble = first.system, first.dynamics.ensemble(first.system)
    attributes = {
        FORMAT_KEY: FORMAT,
        "config": config.model_dump_json(exclude_none=True),
        "input_digests": json.dumps(job.digests),
        "versions": json.dumps({"omegafarm": __version__} | {name: version(name) for name in _PACKAGES}),
        "ensemble": job.ladder.ensemble,
        "thermostat": first.dynamics.thermostat or "",
        "exchange": int(job.ladder.exchange),
        "particles": job.particles,
        "degrees_of_freedom": ensemble.degrees_of_freedom,
        "volume_power": ensemble.volume_power,
        **{name: int(getattr(ensemble, name)) for name in ("fixed_momentum", "fixed_angular_momentum", "fixed_centre")},
        "momentum": list(system.momentum),
        "angular_momentum": list(system.angular_momentum),
        "boundary": system.boundary,
        "hard_core": int(system.hard),
        "total_mass": float(system.particle_masses.sum()),
        "species_names": json.dumps(job.model.names),
        "lattice": config.system.lattice or "",
        "timestep": job.timestep,
        "sample_every": sampling.sample_every,
        "sample_interval": job.run.sample_interval or sampling.sample_every * job.timestep,
        "frame_every": sampling.frame_every,
        "record_every": sampling.record_every,
        **unit_attributes(config.units, UNITS[config.units]),
    }
    if system.boundary in ("box", "sphere"):
        attributes["wall_centre"] = (system.box / 2).tolist()
    if isinstance(system.interaction, HardCores):
        attributes["step_energies"] = np.unique(system.interaction.energies).tolist()
    return attributes


def _series(job: Job) -> list[str]:
    first, potential, section = job.rungs[0], job.model.potential, job.model.config.system
    ensemble, periodic = first.dynamics.ensemble(first.system), section.boundary == "periodic"
    moving, turning = (
        not periodic or any(section.momentum),
        section.boundary in ("free", "sphere") and job.particles > 2,
    )
    smooth = not isinstance(potential, HardCores)
    unshifted = getattr(potential, "truncation", "") in ("tail", "none")
    # Exchange and bounces off walls would both show as jumps in a thermostat's conserved energy.
    conserving = first.dynamics.thermostat in ("nose-hoover", "bulgac-kusnezov")
    wanted = {
        ("kinetic_energy", "potential_energy", "virial"): True,
        ("hypervirial",): smooth,
        ("cutoff_energy",): unshifted and np.min(getattr(potential, "cutoff", 0)) < EVERYWHERE,
        ("reservoir_energy",): conserving and not (job.ladder.exchange or section.has_walls),
        ("translational_energy",): moving,
        ("rotational_energy", "log_inertia"): turning,
        ("momentum_error",): moving and ensemble.fixed_momentum,
        ("snapshot_momentum_error",): not moving and ensemble.fixed_momentum,
        ("angular_momentum_error",): ensemble.fixed_angular_momentum,
        ("centre_error",): ensemble.fixed_centre and ensemble.fixed_momentum,
        ("replica",): job.ladder.exchange,
        ("strain_gradient", "born"): job.sampling.elastic,
        ("positions",): job.sampling.frame_every,
        ("velocity_histogram", "snapshot_h_function", "snapshot_h_maxwell"): True,
        ("pair_histogram",): periodic,
        tuple(f"{THERMALIZATION}/{name}" for name in Trace._fields): True,
    }
    return [name for names, condition in wanted.items() if condition for name in names]


def _centres(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def layout(job: Job, placed: bool = True, with_minimum: bool = True) -> Layout:
    """Until a ladder that places itself is `placed`, its store has no rungs."""
    attributes, rungs, system = _attributes(job), job.rungs if placed else [], job.systems[0]
    edge = diagnostics.VELOCITY_EDGE
    fixed = {
        "volume": np.array([rung.system.volume for rung in rungs]),
        "target_temperature": np.resize(job.targets if job.ladder.temperatures else np.nan, len(rungs)),
        "target_energy": np.resize(np.nan if job.ladder.temperatures else job.targets, len(rungs)),
        "mass": system.particle_masses,
        "species": system.species,
        "scaled_velocity": _centres(np.linspace(-edge, edge, diagnostics.VELOCITY_BINS + 1)),
        "snapshot_sample": snapshot_samples(0, job.run.samples),
    }
    if system.boundary != "free":
        fixed["box"] = np.reshape([rung.system.box for rung in rungs], (-1, 3))
    if system.boundary == "periodic":
        distances = [_centres(diagnostics.distance_edges(rung.system)) for rung in rungs]
        fixed["pair_distance"] = np.reshape(distances, (-1, diagnostics.DISTANCE_BINS))
    minimum = job.model.cluster if with_minimum and system.boundary == "free" else None
    if minimum and minimum.symmetry_order and minimum.frequencies[0] > 1e-3 * minimum.frequencies[-1]:
        fixed["normal_modes"] = minimum.frequencies
        attributes |= {"minimum_energy": minimum.energy, "minimum_log_inertia": minimum.log_inertia}
        attributes["symmetry_order"] = minimum.symmetry_order
    sizes = {"sample": job.run.samples, "record": job.most_records, "voigt": 6, "voigt_pair": 21, "axis": 3}
    sizes["frame"] = job.run.samples // (job.sampling.frame_every or 1)
    for name, values in fixed.items():
        sizes |= zip(VARIABLES[name].dimensions, values.shape, strict=True)
    return Layout(attributes, sizes, fixed, _series(job))


def _settings(attributes: dict[str, Any]) -> dict[str, Any]:
    """The config by dotted keys. A file counts by its contents, not its name."""

    def flatten(section: dict[str, Any], prefix: str) -> dict[str, Any]:
        flat: dict[str, Any] = {}
        for key, value in section.items():
            flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        return flat

    config = json.loads(attributes["config"])
    files = {
        key: f"a file with SHA-256 {digest[:16]}" for key, digest in json.loads(attributes["input_digests"]).items()
    }
    return flatten(config, "") | files | {"the order of species": list(config["species"])}


def require_same_run(name: str, stored: dict[str, Any], stored_samples: int, new: Layout) -> None:
    old, now = _settings(stored), _settings(new.attributes)
    changed = [key for key in {**old, **now} if old.get(key) != now.get(key)]
    shorter = new.sizes["sample"] < stored_samples
    changed = [key for key in changed if key not in _FREE or (shorter and key in _LENGTHS)]
    if changed:
        lines = [f"  {key}: {old.get(key, 'not set')} in the store, {now.get(key, 'not set')} now" for key in changed]
        raise InputError(
            "\n".join([f"{name} holds a run with another config:", *lines])
            + "\nOnly a longer run or another run.max_thermalization_steps may continue it. "
            "Undo the change, or choose another --out."
        )

"""The arrays and attributes of a job's store, and the rule for which configs may share one."""

import json
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.units import UNITS
from .job import Job
from .stationarity import Trace
from .store_format import FORMAT, FORMAT_KEY, VARIABLES

_PACKAGES = ("omegafarm", "numpy", "numba", "ray", "zarr", "xarray")
# How long a run goes on changes none of its bits, so these may grow.
_LENGTHS = ("run.steps", "run.duration", "run.max_thermalization_steps")


@dataclass(frozen=True)
class Layout:
    attributes: dict[str, Any]
    rungs: dict[str, np.ndarray]  # one value for each rung
    series: list[str]
    samples: int
    traces: list[str]
    records: int

    @property
    def rung_count(self) -> int:
        return len(self.rungs["volume"])

    @property
    def bytes_per_sample(self) -> int:
        return 8 * sum(int(np.prod([size for _, size in VARIABLES[name].extra])) for name in self.series)


def layout(job: Job) -> Layout:
    config, first = job.model.config, job.rungs[0]
    units, count = UNITS[config.units], first.system.particles
    ensemble = first.dynamics.ensemble(count)
    attributes = {
        FORMAT_KEY: FORMAT,
        "config": config.model_dump_json(exclude_none=True),
        "input_digests": json.dumps(job.digests),
        "versions": json.dumps({name: version(name) for name in _PACKAGES}),
        "ensemble": "nvt" if ensemble.canonical else "nve",
        "particles": count,
        "degrees_of_freedom": ensemble.degrees_of_freedom,
        "volume_power": ensemble.volume_power,
        "total_mass": float(first.system.particle_masses.sum()),
        "lattice": config.system.lattice or "",
        "timestep": job.run.timestep,
        "sample_every": job.run.every,
        "sample_interval": job.run.every * job.run.timestep,
        "record_every": first.record_every,
        "units": config.units,
        **units._asdict(),
    }
    assert config.ladder is not None
    rungs = {"volume": np.array([rung.system.volume for rung in job.rungs])}
    for name, key in (("target_temperature", "temperatures"), ("target_energy", "energies")):
        rungs[name] = np.resize(config.ladder.values(key) or np.nan, len(job.rungs))
    series = ["kinetic_energy", "potential_energy", "virial", "hypervirial"]
    series += ["cutoff_energy"] if job.model.potential.truncation in ("tail", "none") else []
    series += ["reservoir_energy"] if first.dynamics.thermostat == "nose-hoover" else []
    series += ["strain_gradient", "born"] if first.elastic else []
    return Layout(attributes, rungs, series, job.run.samples, list(Trace._fields), job.most_records)


def _settings(attributes: dict[str, Any]) -> dict[str, Any]:
    """The config by dotted keys. A file counts by its contents, not its name."""

    def flatten(section: dict[str, Any], prefix: str) -> dict[str, Any]:
        flat = {}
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
    shorter = new.samples < stored_samples
    changed = [key for key in changed if key not in _LENGTHS or (shorter and key in _LENGTHS[:2])]
    if changed:
        lines = [f"  {key}: {old.get(key, 'not set')} in the store, {now.get(key, 'not set')} now" for key in changed]
        raise InputError(
            "\n".join([f"{name} holds a run with another config:", *lines])
            + "\nOnly a longer run or another run.max_thermalization_steps may continue it. "
            "Undo the change, or choose another --out."
        )

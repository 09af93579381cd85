"""Running a config, and the energy of its start."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core.errors import BlowUp, InputError
from ..core.replica import measure
from ..core.units import UNITS
from . import resources
from .bars import progress_display
from .config_file import ConfigSource, load_config
from .coordinator import Coordinator
from .job import Job, prepare
from .layout import Layout, layout
from .model import build_model
from .pool import open_pool
from .reader import open_store
from .storage import Storage, StorePath
from .writer import open_writer, stored_samples


def _require_room(job: Job, plan: Layout, storage: Storage, workers: int) -> None:
    first, rungs = job.rungs[0].system, len(job.rungs)
    states = rungs * first.particles * resources.STATE_BYTES
    shorter = "run.steps" if job.run.steps else "run.duration", "Shorten the run, or raise run.sample_every."
    series = rungs * (plan.samples - stored_samples(storage, plan)) * plan.bytes_per_sample
    resources.require_disk(series, storage.path, *shorter)
    resources.require_disk(series + states, storage.path, "system.particles", "Use fewer particles or rungs.")
    resources.require_memory(4 * plan.samples * plan.bytes_per_sample, *shorter)  # to analyse one rung
    neighbours = (first.interaction.range / min(rung.system.spacing for rung in job.rungs)) ** 3
    replica = resources.PROCESS_BYTES + first.particles * (resources.BYTES_PER_PARTICLE + 4 * neighbours)
    remedy = "Use fewer particles, rungs or workers, or a shorter cutoff."
    resources.require_memory((workers + 1) * replica + states, "system.particles", remedy)


def run(
    config: ConfigSource,
    out: StorePath,
    *,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run or resume a ladder into the store `out`, and return that as `open_store` does.

    `config` is the path of a TOML file, or a mapping with its keys; `overrides` changes some, by dotted names
    such as "run.steps". `workers` defaults to one for each CPU. `progress` shows bars on standard error.
    A rung that fails or does not thermalize raises nothing: see its `phase`, and `status` for the reason.
    Raises InputError for a mistake in the config or a store that it does not belong to.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers: at least 1 is needed, got {workers}.")
    job = prepare(*load_config(config, overrides))
    plan, storage = layout(job), Storage(out)
    workers = min(workers or resources.cpus(), len(job.rungs))
    _require_room(job, plan, storage, workers)
    if storage.attributes() is None:
        job.warm_up()  # its refusals come before anything is written
    with open_writer(storage, plan) as writer, progress_display(job, progress) as report:
        coordinator = Coordinator(job, writer, report)
        if coordinator.ready:
            state_bytes = 2 * job.rungs[0].system.particles * resources.STATE_BYTES
            block_bytes = state_bytes + job.block(job.run.every) * plan.bytes_per_sample
            with open_pool(min(workers, len(coordinator.ready)), block_bytes) as pool:
                coordinator.run(pool)
    return open_store(out)


def energy(
    config: ConfigSource, structure: StorePath | None = None, *, overrides: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Totals for the config's start, or for the file `structure` in its place; a row for each volume.

    `potential_energy`, `virial` (W = -V dU/dV, a third of the sum of r.f) and `hypervirial` include the tail,
    which `tail_energy` gives apart. `forces` is on (structure, particle, axis).
    """
    checked, inputs = load_config(config, overrides)
    if structure is not None:
        start = dict.fromkeys(("lattice", "cells", "c_over_a", "particles")) | {
            "structure": str(Path(structure).resolve())
        }
        checked = checked.model_copy(update={"system": checked.system.model_copy(update=start)})
    model, units = build_model(checked, inputs, file_decides=structure is not None), UNITS[checked.units]
    systems = [model.system(box) for box in model.boxes]
    try:
        samples, forces = zip(*(measure(each, model.fractions * each.box) for each in systems), strict=True)
    except BlowUp:
        raise InputError("potential: the energy of this structure is not finite. Check its parameters.") from None
    columns = {
        "particles": ([system.particles for system in systems], "1"),
        "volume": ([system.volume for system in systems], f"{units.length_unit}^3"),
        **{
            name: ([getattr(sample, name)[0] for sample in samples], units.energy_unit)
            for name in ("potential_energy", "virial", "hypervirial")
        },
        "tail_energy": ([system.interaction.constants.tail_energy for system in systems], units.energy_unit),
    }
    table = xr.Dataset({name: ("structure", values, {"units": unit}) for name, (values, unit) in columns.items()})
    force_unit = {"units": f"{units.energy_unit}/{units.length_unit}"}
    return table.assign(forces=(("structure", "particle", "axis"), np.array(forces), force_unit)).assign_coords(
        structure=np.arange(len(systems))
    )

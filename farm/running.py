"""A run from start to end: the checks, the store, the actors and the coordinators."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import cache
from typing import Any

import xarray as xr

from ..core.errors import InputError
from .actors.cluster import any_ray, cluster_address, require_lasting
from .actors.pool import Pool
from .config.keys import MOST_RUNGS
from .config.loading import ConfigSource, load_config
from .costs import resources
from .ladder.bars import explained, progress_display
from .ladder.coordinator import Coordinator
from .ladder.exchange_coordinator import ExchangeCoordinator
from .ladder.job import LARGEST_LOOKS, Job, prepare
from .ladder.placement import place_rungs
from .store.layout import Layout, layout
from .store.reader import open_store
from .store.storage import Storage, StorePath, storage_at
from .store.writer import Writer, open_writer, stored_samples


def memory_needed(job: Job, workers: int) -> float:
    """By the coordinator and so many workers on one machine."""
    reach = min(
        job.systems[0].interaction.range / min(system.spacing for system in job.systems), job.particles ** (1 / 3)
    )
    replica = resources.PROCESS_BYTES + job.particles * (resources.BYTES_PER_PARTICLE + 4 * reach**3)
    return (workers + 1) * replica + len(job.rungs) * job.particles * resources.STATE_BYTES


def require_room(job: Job, plan: Layout, storage: Storage, workers: int) -> None:
    shorter = "run.steps" if job.run.steps else "run.duration", "Shorten the run, or sample less often."
    laid_out = storage.attributes() is not None and storage.metadata().get("volume", {}).get("shape") != [0]
    new = 1 - stored_samples(storage, plan) * laid_out / plan.sizes["sample"]
    series = new * len(job.rungs) * plan.bytes_per_rung("sample", "frame")
    states, free = new * len(job.rungs) * job.particles * resources.STATE_BYTES, storage.free_bytes()
    resources.require_disk(series, free, *shorter)
    resources.require_disk(series + states, free, "system.particles", "Use fewer particles or rungs.")
    resources.require_memory(3 * plan.bytes_per_rung("sample"), *shorter)  # to analyse one rung
    remedy = "Use fewer particles, rungs or workers, or a shorter cutoff."
    resources.require_memory(memory_needed(job, workers), "system.particles", remedy)


def coordinate(job: Job, writer: Writer, pool: Callable[[], Pool], progress: bool) -> Job:
    """Take a store to its end, and return the job with its rungs placed. `pool` is called only if there is work."""
    if job.ladder.places_itself:
        with explained("Placing the rungs.", progress):
            job = place_rungs(job, writer, pool)
        require_room(job, layout(job), writer.storage, 0)
        writer.lay_out(layout(job))
    with progress_display(job, progress) as report:
        alone = Coordinator(job, writer, report)
        if alone.ready:
            alone.run(pool())
        if job.ladder.exchange and (together := ExchangeCoordinator(job, writer, report)).active:
            together.run(pool())
    return job


def object_bytes(job: Job, workers: int) -> int:
    """Of the blocks that are on their way at one time."""
    return 2 * workers * (2 * LARGEST_LOOKS + 4 * job.particles * resources.STATE_BYTES)


def run(
    config: ConfigSource,
    out: StorePath,
    *,
    workers: int | None = None,
    address: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run or resume a ladder into the store `out`, and return that as `open_store` does.

    `config` is the path of a TOML file, or a mapping with its keys; `overrides` changes some, by dotted names
    such as "run.steps". `workers` defaults to one for each CPU. `progress` shows bars on standard error.
    `out` is a folder or an object store's URL. `address` is that of a Ray cluster to join. Without it, the run
    uses the Ray that this program is connected to or is a job of, or else starts a private one.
    A rung that fails or does not thermalize raises nothing: see its `phase`, and `status` for the reason.
    Raises InputError for a mistake in the config or a store that it does not belong to, and RunError if the
    machines or the disk give out.
    """
    if workers is not None and workers < 1:
        raise InputError(f"--workers: at least 1 is needed, got {workers}.")
    require_lasting(out)
    address = cluster_address(address)
    job, storage = prepare(*load_config(config, overrides)), storage_at(out)
    placed = not job.ladder.places_itself
    most = min(workers or MOST_RUNGS, len(job.rungs) if placed else MOST_RUNGS)
    cpus = min(most, workers or max(1, resources.cpus() // job.run.threads))
    require_room(job, layout(job, with_minimum=False), storage, 0 if address else cpus)
    if storage.attributes() is None:
        with explained("Preparing the start, and compiling if this form of potential is new.", progress):
            job.warm_up()  # its refusals come before anything is written
    with open_writer(storage, layout(job, placed)) as writer, ExitStack() as stack:

        @cache
        def pool() -> Pool:
            ray = stack.enter_context(any_ray(address, cpus * job.run.threads, object_bytes(job, cpus)))
            return stack.enter_context(closing(Pool(ray, most, job.run.block_timeout, share=job.run.threads)))

        coordinate(job, writer, pool, progress)
    return open_store(out)

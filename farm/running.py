"""A run from start to end: the checks, the store, the actors and the coordinators."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from typing import Any

import xarray as xr

from ..core.errors import InputError
from ..core.potentials.interaction import Interaction
from .actors.cluster import any_ray, cluster_address, require_lasting
from .actors.pool import Pool
from .config.loading import ConfigSource, load_config
from .costs import resources
from .ladder.bars import explained, progress_display
from .ladder.coordinator import Coordinator
from .ladder.exchange_coordinator import ExchangeCoordinator
from .ladder.job import LARGEST_LOOKS, Job, prepare
from .ladder.placement import FIRST_COUNT, place_rungs
from .store.layout import Layout, layout
from .store.reader import open_store
from .store.storage import Storage, StorePath, storage_at
from .store.writer import Writer, has_rungs, open_writer, stored_samples, stored_targets


def memory_needed(job: Job, workers: int) -> float:
    """By the coordinator and so many workers on one machine."""
    reach = min(
        job.systems[0].interaction.range / min(system.spacing for system in job.systems), job.particles ** (1 / 3)
    )
    interaction = job.systems[0].interaction
    lists = 4 * reach**3
    if isinstance(interaction, Interaction) and interaction.embedded:  # it keeps two slopes for each lane of each entry
        lists += 16 * min(job.particles / 2, 6 * (reach + 0.4) ** 3)
    replica = resources.PROCESS_BYTES + job.particles * (resources.BYTES_PER_PARTICLE + lists)
    return (workers + 1) * replica + len(job.rungs) * job.particles * resources.STATE_BYTES


def require_room(job: Job, plan: Layout, storage: Storage, workers: int) -> None:
    shorter = "run.steps" if job.run.steps else "run.duration", "Shorten the run, or sample less often."
    new = 1 - stored_samples(storage, plan) * has_rungs(storage) / plan.sizes["sample"]
    series = new * len(job.rungs) * plan.bytes_per_rung("sample", "frame")
    states, free = new * len(job.rungs) * job.particles * resources.STATE_BYTES, storage.free_bytes()
    resources.require_disk(series, free, *shorter)
    resources.require_disk(series + states, free, "system.particles", "Use fewer particles or rungs.")
    resources.require_memory(3 * plan.bytes_per_rung("sample"), *shorter)  # to analyse one rung
    remedy = "Use fewer particles, rungs or workers, or a shorter cutoff."
    resources.require_memory(memory_needed(job, workers), "system.particles", remedy)


def _place(job: Job, writer: Writer, pool: Callable[[int], Pool], progress: bool) -> Job:
    try:
        with explained("Placing the rungs.", progress):
            job = place_rungs(job, writer, pool)
        require_room(job, layout(job), writer.storage, 0)
    except InputError as error:
        if has_rungs(writer.storage):
            raise
        advice = f"{writer.storage.name} has no samples yet. For a changed config, remove it or choose another --out."
        raise InputError(f"{error}\n{advice}") from None
    writer.lay_out(layout(job))
    return job


def coordinate(job: Job, writer: Writer, pool: Callable[[int], Pool], progress: bool) -> Job:
    """Take a store to its end, and return the job with its rungs placed.

    `pool` is called, with the number of rungs, only if there is work.
    """
    job = _place(job, writer, pool, progress) if job.ladder.places_itself else job
    with progress_display(job, progress) as report:
        alone = Coordinator(job, writer, report)
        if alone.ready:
            alone.run(pool(len(job.rungs)))
        if job.ladder.exchange and (together := ExchangeCoordinator(job, writer, report)).active:
            together.run(pool(len(job.rungs)))
    return job


def _known_size(job: Job, storage: Storage) -> Job:
    """The job with the rungs that it has placed already, or else with as many as it starts from."""
    if not job.ladder.places_itself:
        return job
    stored_samples(storage, layout(job, with_minimum=False))  # refuses another run's store
    return job.with_targets(stored_targets(storage, len(job.systems)) or job.targets * (FIRST_COUNT // 2))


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
    require_lasting(out)
    address = cluster_address(address)
    job, storage = prepare(*load_config(config, overrides)), storage_at(out)
    placed, known = not job.ladder.places_itself, _known_size(job, storage)
    cpus = resources.local_workers(workers, job.run.threads)
    at_first = min(cpus, len(known.rungs))
    require_room(known, layout(known, with_minimum=False), storage, 0 if address else at_first)
    cpus = at_first if placed or has_rungs(storage) else cpus
    if storage.attributes() is None:
        with explained("Preparing the start, and compiling if this form of potential is new.", progress):
            job.warm_up()  # its refusals come before anything is written
    with open_writer(storage, layout(job, placed)) as writer, ExitStack() as stack:
        started: Pool | None = None

        def pool(rungs: int) -> Pool:
            nonlocal started
            most, threads = min(workers or rungs, rungs), job.run.threads
            if started is None:
                ray = stack.enter_context(any_ray(address, cpus * threads, object_bytes(job, cpus)))
                started = stack.enter_context(closing(Pool(ray, most, job.run.block_timeout, share=threads)))
            started.most = most
            return started

        coordinate(job, writer, pool, progress)
    return open_store(out)

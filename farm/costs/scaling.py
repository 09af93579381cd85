"""A scaling study: the same production, timed with different numbers of workers."""

import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...core.state import State
from ..actors.cluster import any_ray, cluster_address
from ..actors.pool import FIRST_PATIENCE, Pool
from ..config.loading import ConfigSource, load_config
from ..errors import RunError
from ..ladder.blocks import produce
from ..ladder.job import Job, prepare
from ..ladder.progress import Progress
from ..running import coordinate, object_bytes, require_room
from ..store.checkpoints import Arrays
from ..store.layout import layout
from ..store.storage import storage_at
from ..store.writer import open_writer
from . import resources
from .waiting import WaitingPool

Start = tuple[Progress, Arrays]


class Timing(NamedTuple):
    """Of one production."""

    seconds: float
    compute: float  # the shares of the workers' time
    waiting: float
    writing: float
    coordinator_load: float  # the shares of the time in which each of these two threads is at work
    writer_load: float
    blocks_per_second: float
    nodes: int


def _thermalized(job: Job, pool: Pool, folder: Path, progress: bool) -> tuple[Job, list[Start]]:
    """The placed ladder, and what each of its rungs starts production from."""
    brief = replace(job, run=job.run.model_copy(update={"steps": job.sampling.sample_every, "duration": None}))
    with open_writer(storage_at(folder / "start.zarr"), layout(brief, not job.ladder.places_itself)) as writer:
        targets = coordinate(brief, writer, lambda _: pool, progress).targets
        reached, states = writer.progress(), writer.states()
    for rung, each in enumerate(reached):
        if each.phase != "done":
            raise InputError(f"ladder: rung {rung} is {each.phase}: {each.note}. Time a ladder that `run` finishes.")
    fresh = [Progress("production", stage=each.stage, level=each.level) for each in reached]
    fixed = job.ladder.model_copy(update={job.ladder.target_key: targets})
    placed = replace(job, ladder=fixed) if job.ladder.places_itself else job
    return placed.with_targets(targets), list(zip(fresh, states, strict=True))


def _multiplied(job: Job, starts: list[Start], copies: int) -> tuple[Job, list[Start]]:
    return job.with_targets(np.repeat(job.targets, copies).tolist()), [each for each in starts for _ in range(copies)]


def _warm(job: Job, state: Arrays, pool: Pool) -> None:
    """Wait until every worker is there and has loaded its kernels."""
    end = time.monotonic() + FIRST_PATIENCE
    while pool.workers < pool.most:
        list(pool.finished())
        if time.monotonic() > end:
            raise RunError(f"Only {pool.workers} of {pool.most} workers found a free CPU.")
    for _ in range(pool.most):
        pool.submit(None, produce, job.rungs[:1], [State.from_arrays(state)], 0, min(16, job.run.samples))
    while pool.is_busy:
        list(pool.finished())


def _time(job: Job, starts: list[Start], pool: Pool, folder: Path) -> Timing:
    with tempfile.TemporaryDirectory(dir=folder) as place, open_writer(storage_at(place), layout(job)) as writer:
        for rung, start in enumerate(starts):
            writer.commit(rung, *start)
        writer.flush()
        writer.seconds = writer.delay = pool.compute_seconds = pool.blocks = 0
        pool.nodes.clear()
        began, thread = time.perf_counter(), time.thread_time()
        coordinate(job, writer, lambda _: pool, progress=False)
        writer.flush()
        seconds, thread = time.perf_counter() - began, time.thread_time() - thread
        if failed := [each.note for each in writer.progress() if each.phase == "failed"]:
            raise InputError(f"ladder: a rung failed: {failed[0]}. Time a ladder that `run` finishes.")
    compute = pool.compute_seconds / (pool.most * seconds)
    writing = min(writer.delay / seconds, 1 - compute)
    loads = thread / seconds, writer.seconds / seconds
    return Timing(seconds, compute, 1 - compute - writing, writing, *loads, pool.blocks / seconds, len(pool.nodes))


def tabulate(workers: Sequence[int], rungs: Sequence[int], steps: int, timings: list[list[Timing]]) -> xr.Dataset:
    """`timings` holds the repeats for each count of workers. The first count is taken to be fully efficient."""
    counts, values = np.array(workers), np.array(timings)  # (count, repeat, field)
    repeats = {name: values[..., k] for k, name in enumerate(Timing._fields) if name != "nodes"}
    repeats = {"throughput": steps * np.array(rungs)[:, None] / repeats["seconds"]} | repeats
    columns = {"rungs": np.array(rungs), "nodes": values[..., -1].max(axis=1).astype(int)}
    for name, each in repeats.items():
        spread = each.std(axis=1, ddof=1) if each.shape[1] > 1 else np.full(len(counts), np.nan)
        columns |= {name: each.mean(axis=1), f"{name}_err": spread / np.sqrt(each.shape[1])}
        if name == "throughput":
            ratio, relative = columns[name] / columns[name][0], columns[f"{name}_err"] / columns[name]
            error = ratio * np.append(0, np.hypot(relative[1:], relative[0]))
            for derived, factor in (("speedup", counts[0]), ("efficiency", counts[0] / counts)):
                columns |= {derived: factor * ratio, f"{derived}_err": factor * error}
    table = xr.Dataset({name: ("workers", each) for name, each in columns.items()}, {"workers": counts})
    table["throughput"].attrs["units"] = "steps/s"
    return table


def _note(workers: int, rungs: int, cpus: float, row: xr.Dataset) -> str:
    if workers > cpus:
        return f"there are CPUs for only {cpus:g} workers."
    if workers > rungs:
        return f"only {rungs} workers can have a rung. Add rungs, or use --weak."
    return "under a second is too short to time well. Raise run.steps." if row["seconds"] < 1 else ""


def scale(
    config: ConfigSource,
    workers: Sequence[int],
    *,
    weak: bool = False,
    address: str | None = None,
    repeats: int = 3,
    idle: float | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Time a config's production with each count of `workers`, `repeats` times; the table has a row for each count.

    The ladder is thermalized once, untimed. Production runs as in `run`, to its full length, into a store in the
    temporary folder. With `weak`, the ladder has a copy of every rung for each worker. With `idle`, a block waits
    so many seconds in place of computing, and takes no CPU: that finds the limit of the coordinator.
    """
    counts = sorted(set(workers))
    if not counts or counts[0] < 1:
        raise InputError("--workers: give counts of at least 1, such as 1,2,4.")
    if repeats < 1:
        raise InputError(f"--repeats: at least 1 is needed, got {repeats}.")
    if idle is not None and not 0 <= idle < 3600:
        raise InputError(f"--idle: give seconds from 0 to 3600, got {idle}.")
    address, job = cluster_address(address), prepare(*load_config(config, overrides))
    job = replace(job, run=job.run.model_copy(update={"precision": {}}))
    threads = job.run.threads
    busy = counts[-1] if idle is None else min(counts[-1], resources.local_workers(None, threads))
    with tempfile.TemporaryDirectory(prefix="omegafarm-scale-") as temporary:
        folder, largest = Path(temporary), job.with_targets(job.targets * (counts[-1] if weak else 1))
        require_room(largest, layout(largest, with_minimum=False), storage_at(folder), 0 if address else counts[-1])
        job.warm_up()
        with any_ray(address, busy * threads, object_bytes(job, counts[-1])) as ray:
            there = ray.cluster_resources().get("CPU", 0)
            if idle is None and busy * threads > there:
                raise InputError(f"--workers: the cluster has {there:g} CPUs, too few for {busy}. Ask for fewer.")
            make: Callable[[int], Pool] = partial(Pool, ray, timeout=job.run.block_timeout, share=threads)
            with closing(make(min(busy, len(job.rungs)))) as pool:
                job, starts = _thermalized(job, pool, folder, progress)
            if idle is not None:
                make = partial(WaitingPool, ray, seconds=idle, plan=layout(job), share=min(1, there / counts[-1] / 2))
            timings, rungs = [], []
            for count in counts:
                ladder, ready = _multiplied(job, starts, count if weak else 1)
                with closing(make(count)) as pool:
                    _warm(ladder, ready[0][1], pool)
                    timings.append([_time(ladder, ready, pool, folder) for _ in range(repeats)])
                rungs.append(len(ladder.rungs))
                if progress:
                    print(f"{count} workers: {timings[-1][-1].seconds:.3g} s", file=sys.stderr)
    table = tabulate(counts, rungs, job.run.samples * job.sampling.sample_every, timings)
    there = np.inf if address or idle is not None else resources.cpus() / threads
    notes = [_note(count, size, there, table.sel(workers=count)) for count, size in zip(counts, rungs, strict=True)]
    return table.assign(note=("workers", notes)).assign_attrs(scaling="weak" if weak else "strong")

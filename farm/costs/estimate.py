"""What a run will cost, from its layout and from a short trial of its own blocks on this machine."""

import heapq
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.errors import InputError
from ...core.units import UNITS
from ..config.loading import ConfigSource, load_config
from ..ladder import blocks
from ..ladder.exchange import groups
from ..ladder.exchange_coordinator import Schedule
from ..ladder.job import Job, prepare
from ..ladder.placement import respace, separations
from ..ladder.progress import Progress, Stage
from ..ladder.rung import Rung
from ..ladder.thermalization import RECORDS
from ..running import memory_needed, require_room
from ..store.layout import layout
from ..store.storage import UNFINISHED, StorePath, storage_at
from . import resources

TRIAL_SECONDS = 0.2
START_SECONDS = 6.0  # for Ray and its workers, roughly
TRIED_RUNGS, LIKELY_POINTS = 3, 32


def _seconds_each(work: Callable[[int], Any], most: int) -> float:
    """Of one unit of work, from ever longer trials. In CPU time, since one pause would swamp a trial so short."""

    def timed(count: int) -> float:
        started = time.thread_time()
        work(count)
        return time.thread_time() - started

    count = 1
    # Twice each, since a trial may have to load a kernel.
    while (elapsed := min(timed(count), timed(count))) < TRIAL_SECONDS / 8 and count < most:
        count = min(most, 4 * count)
    return elapsed / count


def _trial(job: Job, rung: Rung) -> tuple[float, float]:
    """The seconds of a step of thermalization, and of production with all that it records."""
    sampling, longest = rung.sampling, max(1, int(TRIAL_SECONDS / job.step_seconds))
    every, record_every = min(sampling.sample_every, longest), min(sampling.record_every, longest)
    rung = replace(rung, sampling=replace(sampling, sample_every=every, record_every=record_every))
    state, middle = job.start(rung), job.run.samples // 2  # snapshots are rarer later

    def go_on(outcome: list[blocks.Result] | blocks.Failure) -> None:
        nonlocal state
        if isinstance(outcome, blocks.Failure):
            raise InputError(f"rung {outcome.rung} failed in a trial: {outcome.reason}.")
        state = outcome[0].state

    warming = _seconds_each(lambda count: go_on(blocks.thermalize(rung, Progress(), state, count)), RECORDS["bath"])
    go_on(blocks.thermalize(rung, Progress(stage="chain"), state, 1))  # sets the momenta that production conserves
    most = min(job.block(every, sampling.frame_every), job.run.samples)
    sample = _seconds_each(lambda count: go_on(blocks.produce([rung], [state], middle, middle + count)), most)
    return warming / record_every, sample / every


def _fewest_records(job: Job) -> int:
    """Of a rung that passes each check of its thermalization at once."""
    rung = job.rungs[0]
    stages: list[Stage] = ["melt", "bath"] if job.melts_first else ["bath"]
    if rung.dynamics.thermostat != rung.system.bath:
        stages += ["chain"] if rung.dynamics.thermostat else ["isolated", "settle"]
    asked = math.ceil(job.run.min_thermalization_steps / job.sampling.record_every)
    return min(max(sum(RECORDS[stage] for stage in stages), asked), job.most_records)


def _with_likely_rungs(job: Job) -> Job:
    """The temperatures that a ladder would place for a harmonic solid, whose U is f kT / 2."""
    targets = np.geomspace(min(job.targets), max(job.targets), LIKELY_POINTS)
    potential = job.rungs[0].freedom * UNITS[job.model.config.units].boltzmann * targets / 2
    gaps = separations(job.with_targets(targets.tolist()), potential[None])
    return job.with_targets(respace(targets, gaps, 0.0)[0])


def _longest_share(seconds: np.ndarray, workers: int) -> float:
    """Each rung stays with one worker."""
    loads = [0.0] * workers
    for each in seconds:
        heapq.heapreplace(loads, loads[0] + each)
    return max(loads)


def _in_words(seconds: float) -> str:
    unit, size = next(
        ((unit, size) for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)) if seconds >= 2 * size),
        ("seconds", 1),
    )
    return f"{seconds / size:.0f} {unit}"


def dry_run(
    config: ConfigSource,
    out: StorePath | None = None,
    *,
    workers: int | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """What `run` would cost on this machine from its start: one row with `seconds`, `memory_bytes` and `disk_bytes`.

    It takes a few seconds, starts no Ray and writes no store; `out` only tells which disk must have the room. The
    time allows for the shortest thermalization, and the disk for no compression. See the attribute `notes`.
    """
    job = prepare(*load_config(config, overrides))
    if job.ladder.places_itself and job.ladder.temperatures:
        job = _with_likely_rungs(job)
    plan, rungs = layout(job, with_minimum=False), len(job.rungs)
    workers = min(resources.local_workers(workers, job.run.threads), rungs)
    side_by_side = resources.local_workers(None, job.run.threads)
    if job.ladder.exchange:
        side_by_side = min(side_by_side, len(job.systems) * len(groups(len(job.targets), Schedule(job).group, 0)))
    resources.require_memory(memory_needed(job, 0), "system.particles", "Use fewer particles, or a shorter cutoff.")
    job.warm_up()
    tried = np.unique(np.linspace(0, rungs - 1, TRIED_RUNGS).round().astype(int))
    costs = np.array([_trial(job, job.rungs[index]) for index in tried])
    warming, step = (np.interp(np.arange(rungs), tried, column) for column in costs.T)
    records, steps = _fewest_records(job), job.run.samples * job.sampling.sample_every
    each = warming * records * job.sampling.record_every + step * (steps + (job.ladder.mixing_steps or 0))
    seconds = START_SECONDS + max(_longest_share(each, workers), each.sum() / side_by_side)
    memory = max(memory_needed(job, workers), 3 * plan.bytes_per_rung("sample"))
    traces = plan.bytes_per_rung("record") * records / plan.sizes["record"]
    disk = rungs * (plan.bytes_per_rung("sample", "frame", "snapshot") + traces + job.particles * resources.STATE_BYTES)
    notes = [
        f"About {_in_words(seconds)} on this machine if it is idle, {resources.size(memory)} of memory and "
        f"{resources.size(disk)} of disk. A rung that is slow to thermalize takes longer."
    ]
    if job.ladder.places_itself and job.ladder.temperatures:
        notes.append("The ladder places its own rungs. A solid needs so many; a gas needs fewer, and melting more.")
    elif job.ladder.places_itself:
        notes.append("That is for the ladder's two ends. It will place more rungs, and each costs about as much.")
    if job.ladder.exchange:
        notes.append(
            "Exchange adds its swaps" + ", and the time to mix the ladder" * (not job.ladder.mixing_steps) + "."
        )
    if job.run.precision:
        notes.append("With run.precision the run may end sooner.")
    try:
        require_room(job, plan, storage_at(out or f"new{UNFINISHED}"), workers)
    except InputError as error:
        notes.append(f"The run would be refused. {error}")
    row = {
        "rungs": rungs,
        "particles": job.particles,
        "steps": steps,
        "samples": job.run.samples,
        "workers": workers,
        "step_seconds": float(f"{step.mean():.2g}"),
        "seconds": float(f"{seconds:.2g}"),
        "memory_bytes": int(memory),
        "disk_bytes": int(disk),
    }
    return xr.Dataset({name: ("run", [value]) for name, value in row.items()}, attrs={"notes": "\n".join(notes)})

"""Whole runs on two cores, against two LAMMPS processes and against our own bare kernels."""

import multiprocessing
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from omegafarm.core.replica import trajectory
from omegafarm.core.state import State
from omegafarm.farm import run, status
from omegafarm.farm.actors.local_ray import local_ray
from omegafarm.farm.actors.pool import Pool
from omegafarm.farm.config.loading import load_config
from omegafarm.farm.ladder.job import prepare
from omegafarm.farm.running import coordinate, object_bytes
from omegafarm.farm.store.layout import layout
from omegafarm.farm.store.storage import storage_at
from omegafarm.farm.store.writer import open_writer

from .lammps_races import CONFIGS, LENNARD_JONES, liquid_case, liquid_contender, start_lammps
from .timing import row


def _side_by_side(function, *arguments):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes:
        return [each.result() for each in [processes.submit(function, half, *arguments) for half in range(2)]]


def _lammps_seconds(half, steps, settings):
    """Its steps alone: neither its start nor any analysis is counted."""
    with ExitStack() as stack:
        peer, began = start_lammps(stack, liquid_case(256), LENNARD_JONES, "lj", *settings), time.perf_counter()
        peer.command(f"run {steps} pre no post no")
        return time.perf_counter() - began


def start_to_table():
    """Three rounds, if they start within a minute. LAMMPS makes a tenth of the steps, and its time counts tenfold."""
    with ExitStack() as stack:
        _, settings = liquid_contender(stack)
    ours, theirs = [], []
    while len(ours) < 3 and sum(ours) < 60:
        with tempfile.TemporaryDirectory() as store:
            command = [Path(sys.executable).with_name("omegafarm"), "run", CONFIGS / "lj-fluid.toml", "--out", store]
            began = time.perf_counter()
            subprocess.run([*command, "--workers", "2"], capture_output=True, check=True)
            ours.append(time.perf_counter() - began)
            verdicts = status(store)
        steps = int((verdicts["steps"] + verdicts["thermalization_steps"]).sum())
        theirs.append(10 * max(_side_by_side(_lammps_seconds, steps // 200 * 10, settings)))
    return [row("lj-fluid.toml, start to table, against two LAMMPS processes", ours, theirs, 3)]


def _bare_rate(half, config, overrides, states, seconds):
    """Steps a second, over every other rung, with the same sampling and nothing else."""
    job = prepare(*load_config(config, overrides))
    paths = [
        trajectory(rung.system, rung.dynamics, State.from_arrays(state))
        for rung, state in list(zip(job.rungs, states, strict=True))[half::2]
    ]
    every = job.sampling.sample_every
    samples, made = max(1, int(0.02 / job.step_seconds / every)), 0
    paths[0].run(1, every)
    began = time.perf_counter()
    while time.perf_counter() - began < seconds:
        for path in paths:
            path.run(samples, every)
        made += samples * every * len(paths)
    return made / (time.perf_counter() - began)


def _efficiency(name, overrides, target, rounds=3, aim=12.0):
    """A thermalized store is extended for about `aim` seconds at a time, on workers that are already there."""
    config, ours, bare = CONFIGS / name, [], []
    with tempfile.TemporaryDirectory() as store, ExitStack() as stack:
        job = prepare(*load_config(config, overrides | {"run.steps": 1000}))
        ray = stack.enter_context(local_ray(2, object_bytes(job, 2)))
        run(config, store, overrides=overrides | {"run.steps": 1000})
        pool = stack.enter_context(closing(Pool(ray, 2)))
        with open_writer(storage_at(store), layout(job)) as writer:
            rate = sum(_side_by_side(_bare_rate, config, overrides, writer.states(), 1.0))
        stretch = 1000 * round(aim * rate / len(job.rungs) / 1000)
        for steps in [2000, *(2000 + stretch * turn for turn in range(1, rounds + 1))]:
            job = prepare(*load_config(config, overrides | {"run.steps": steps}))
            with open_writer(storage_at(store), layout(job)) as writer:
                began = time.perf_counter()
                coordinate(job, writer, lambda _: pool, progress=False)
                writer.flush()
                seconds, states = time.perf_counter() - began, writer.states()
            if steps > 2000:
                ours.append(seconds / (stretch * len(job.rungs)))
                bare.append(1 / sum(_side_by_side(_bare_rate, config, overrides, states, 2.0)))
    return row(f"{name}{' with exchange' * bool(overrides)}: two workers over two bare kernels", ours, bare, target)


def efficiency():
    return [
        _efficiency("lj-fluid.toml", {}, 0.85),
        _efficiency("lj13.toml", {"ladder.exchange": True}, 0.7),
    ]

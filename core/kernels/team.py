"""Several threads on one replica. Each has its own part of the pair list, and its own output.

The leader posts a job in each helper's mailbox, does its own part, and adds up the outputs in a fixed order.
Helpers poll, since a job lasts about as long as waking a thread would.
"""

import ctypes
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .jit import helper, invoke, kernel, light
from .lanes import WIDEST, WIDTH, address, aligned_zeros, load, store
from .neighbours import Grid, PairList, Particles, list_pairs

IDLE, STOP, LIST = -1, -2, -3  # any other job is the index of a pair loop
_JOB, _STATUS = 0, 1


class Team(NamedTuple):
    mailboxes: np.ndarray  # (helper, a cache line)
    outputs: np.ndarray  # (helper, :)


def team(helpers: int, output_size: int) -> Team:
    return Team(np.full((helpers, 2 * WIDEST), IDLE), aligned_zeros(helpers, output_size))


@intrinsic
def _read(typer: Any, box: Any) -> Any:
    """The job, and with it everything that was written before it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(address(context, builder, box, args[0], ir.IntType(64)(_JOB)), "acquire", 8)

    return types.int64(box), generate


@intrinsic
def _write(typer: Any, box: Any, job: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[1], address(context, builder, box, args[0], ir.IntType(64)(_JOB)), "release", 8)

    return types.none(box, types.int64), generate


@intrinsic
def _yield(typer: Any) -> Any:
    """Lets another thread have the core, if one is waiting for it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), "sched_yield"), []
        )

    return types.none(), generate


@light
def post(team: Team, job: int) -> None:
    for k in range(len(team.mailboxes)):
        _write(team.mailboxes[k], job)


@helper
def collect(team: Team, out: np.ndarray, size: int) -> int:
    """Wait for the helpers, and add the first `size` values of their outputs to `out`. Gives the worst status."""
    status = 0
    for k in range(len(team.mailboxes)):
        while _read(team.mailboxes[k]) != IDLE:
            _yield()
        status, theirs = max(status, team.mailboxes[k, _STATUS]), team.outputs[k]
        for at in range(0, size & -WIDTH, WIDTH):
            store(out, at, load(out, at) + load(theirs, at))
        for at in range(size & -WIDTH, size):
            out[at] += theirs[at]
    return status


@kernel
def _serve(
    team: Team, k: int, particles: Particles, pairs: PairList, grid: Grid, loops: np.ndarray, coefficients: np.ndarray
) -> None:
    """Be helper k until told to stop."""
    box = team.mailboxes[k]
    while True:
        job = _read(box)
        if job == IDLE:
            _yield()
            continue
        box[_STATUS] = 0
        if job == LIST:
            box[_STATUS] = list_pairs(particles, pairs, grid, k + 1, len(team.mailboxes) + 1)
        elif job != STOP:
            invoke(loops[job], (particles, pairs, coefficients[job], team.outputs[k]))
        _write(box, IDLE)
        if job == STOP:
            return


@contextmanager
def helping(team: Team, arguments: list[tuple[Any, ...]]) -> Iterator[None]:
    """A thread serves each mailbox, with these further arguments of `_serve`."""
    leader = ctypes.CDLL(None).sched_getcpu() if hasattr(os, "sched_setaffinity") else None

    def help_out(k: int) -> None:
        # Linux starts a thread on its parent's core, and is slow to move one that polls. This moves it once.
        with suppress(AttributeError, OSError):
            allowed = os.sched_getaffinity(0)
            others = sorted(allowed - {leader}) or sorted(allowed)
            os.sched_setaffinity(0, {others[k % len(others)]})
            os.sched_setaffinity(0, allowed)
        _serve(team, k, *arguments[k])

    team.mailboxes[:, _JOB] = STOP
    _serve(team, 0, *arguments[0])  # compiled here, where a failure can be seen
    team.mailboxes[:, _JOB] = IDLE
    with ThreadPoolExecutor(len(arguments)) as threads:
        try:
            for k in range(len(arguments)):
                threads.submit(help_out, k)
            yield
        finally:
            team.mailboxes[:, _JOB] = STOP

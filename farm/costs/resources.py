"""Whether a job fits this machine, found out before it starts."""

import os
from contextlib import suppress
from pathlib import Path

import psutil

from ...core.errors import InputError

PROCESS_BYTES = 300e6
BYTES_PER_PARTICLE = 1000  # of a replica at work, with an ordinary cutoff
STATE_BYTES = 80  # per particle


def _limits(*names: str) -> list[float]:
    """The numbers in the first of a container's limit files that sets any."""
    for name in names:
        with suppress(OSError, ValueError):
            return [float(word) for word in Path("/sys/fs/cgroup", name).read_text().split()]
    return []


def cpus() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quota = _limits("cpu.max")
    return max(1, min(count, int(quota[0] / quota[1]))) if quota else count


def check_workers(workers: int | None) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers: at least 1 is needed, got {workers}.")


def local_workers(workers: int | None, threads: int) -> int:
    """As many as were asked for, or else as this machine has CPUs for."""
    check_workers(workers)
    return workers or max(1, cpus() // threads)


def size(count: float) -> str:
    """Of so many bytes."""
    return f"{count / 1e6:.3g} MB" if count < 999e6 else f"{count / 1e9:.3g} GB"


def require_memory(needed: float, key: str, remedy: str) -> None:
    there = min([psutil.virtual_memory().total, *_limits("memory.max", "memory/memory.limit_in_bytes")])
    if needed > there:
        raise InputError(f"{key}: this needs about {size(needed)} of memory, and there are {size(there)}. {remedy}")


def require_disk(needed: float, free: float, key: str, remedy: str) -> None:
    if needed > free:
        raise InputError(f"{key}: this needs about {size(needed)} of disk, and {size(free)} are free. {remedy}")

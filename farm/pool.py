"""Ray actors that run blocks. A block carries its replica's state, so any actor can run it, or run it again."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from .errors import RunError

MOST_TRIES = 5  # of one block
FIRST_PATIENCE = 600.0  # seconds, for a worker that may have to compile its kernels
LEAST_PATIENCE = 60.0
_SURVEY_INTERVAL = 1.0  # seconds between looks at the cluster's size and at overdue blocks


class Worker:
    def ready(self) -> tuple[str, int]:
        import ray

        from . import blocks  # noqa: F401  (the slow import is not the first block's time)

        return ray.get_runtime_context().get_node_id(), os.getpid()

    def run(self, function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
        began = time.perf_counter()
        return function(*arguments), time.perf_counter() - began


@dataclass
class _Task:
    key: Any
    call: tuple[Any, ...]
    tries: int = 0


@dataclass(eq=False)
class _Actor:
    handle: Any
    reference: Any  # of its answer to `ready`, or to its task
    since: float
    node: str | None = None  # None until it is ready
    task: _Task | None = None
    seasoned: bool = False  # it has finished a block


class Pool:
    """An actor for each CPU of the cluster as it grows and shrinks, up to `most`. Lost and hung ones are replaced."""

    def __init__(self, ray: Any, most: int, timeout: float | None = None) -> None:
        self._ray, self.most, self._timeout = ray, most, timeout
        self._make = ray.remote(num_cpus=1, scheduling_strategy="SPREAD")(Worker).remote
        self._actors: list[_Actor] = []
        self._queue: deque[_Task] = deque()
        self._longest, self._surveyed, self._last_answer, self._stillborn = 0.0, 0.0, time.monotonic(), 0
        self.nodes: set[str] = set()  # that have finished a block
        self.compute_seconds = 0.0
        self._survey()

    @property
    def workers(self) -> int:
        """How many are ready or at work."""
        return sum(actor.node is not None for actor in self._actors)

    @property
    def has_room(self) -> bool:
        return len(self._queue) < sum(actor.reference is None for actor in self._actors)

    @property
    def is_busy(self) -> bool:
        return bool(self._queue) or any(actor.task for actor in self._actors)

    def submit(self, key: Any, function: Callable[..., Any], *arguments: Any) -> None:
        self._queue.append(_Task(key, (function, *arguments)))
        self._dispatch()

    def _dispatch(self) -> None:
        for actor in self._actors:
            if self._queue and actor.reference is None:
                actor.task = task = self._queue.popleft()
                actor.reference, actor.since = actor.handle.run.remote(*task.call), time.monotonic()

    def _drop(self, actor: _Actor, reason: str) -> None:
        self._actors.remove(actor)
        self._ray.kill(actor.handle)
        self._surveyed = 0.0
        if actor.task:
            actor.task.tries += 1
            self._queue.appendleft(actor.task)
        self._stillborn += actor.node is None
        if (actor.task and actor.task.tries >= MOST_TRIES) or self._stillborn > MOST_TRIES * (1 + len(self._actors)):
            raise RunError(f"Workers were lost {MOST_TRIES} times over the same work. The last: {reason}")

    def _survey(self) -> None:
        now = self._surveyed = time.monotonic()
        for actor in [each for each in self._actors if each.task]:
            usual = max(LEAST_PATIENCE if actor.seasoned else FIRST_PATIENCE, 20 * self._longest)
            patience = (self._timeout or usual) * 2 ** (actor.task.tries if actor.task else 0)
            if now - actor.since > patience:
                self._drop(
                    actor, f"it gave no answer in {patience:g} s; if blocks take so long, raise run.block_timeout."
                )
        if not self.workers and now - self._last_answer > FIRST_PATIENCE:
            raise RunError(f"The cluster has had no free CPU for {FIRST_PATIENCE:g} s.")
        # Never more than there are CPUs: Ray would leave the others pending for ever.
        while len(self._actors) < max(1, min(self.most, int(self._ray.cluster_resources().get("CPU", 0)))):
            handle = self._make()
            self._actors.append(_Actor(handle, handle.ready.remote(), now))

    def finished(self) -> Iterator[tuple[Any, Any, float]]:
        """Wait a moment for any answer. Gives the key, result and computing time of each block that has ended."""
        if time.monotonic() - self._surveyed > _SURVEY_INTERVAL:
            self._survey()
        self._dispatch()
        expected = {actor.reference: actor for actor in self._actors if actor.reference is not None}
        errors = self._ray.exceptions
        for reference in self._ray.wait(list(expected), timeout=_SURVEY_INTERVAL)[0] if expected else ():
            actor = expected[reference]
            try:
                answer = self._ray.get(reference)
            except errors.RayError as error:
                if isinstance(error, errors.RayTaskError) and not isinstance(error, MemoryError):
                    raise
                self._drop(actor, str(error).strip().splitlines()[-1])
                continue
            task, actor.task, actor.reference, self._last_answer = actor.task, None, None, time.monotonic()
            if task is None:
                actor.node, self._stillborn = answer[0], 0
                continue
            self._longest = max(self._longest, answer[1] * actor.seasoned)
            self.compute_seconds, actor.seasoned = self.compute_seconds + answer[1], True
            self.nodes.add(actor.node or "")
            yield task.key, *answer

    def close(self) -> None:
        for actor in self._actors:
            self._ray.kill(actor.handle)

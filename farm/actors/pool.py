"""Ray actors that run blocks. A block carries its replica's state, so any actor can run it, or run it again."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..errors import RunError

MOST_TRIES = 5  # of one block
FIRST_PATIENCE = 600.0  # seconds, for a worker that has to start or to compile its kernels
LEAST_PATIENCE = 60.0
_SURVEY_INTERVAL = 1.0  # seconds between looks at the cluster's size and at overdue blocks


class Worker:
    def ready(self) -> tuple[str, int]:
        import ray

        from ..ladder import blocks  # noqa: F401  (the slow import is not the first block's time)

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
    since: float = 0.0  # when it was last asked
    node: str | None = None  # None until it is ready
    task: _Task | None = None
    seasoned: bool = False  # it has finished a block


class Pool:
    """An actor for each CPU of the cluster as it grows and shrinks, up to `most`. Lost and hung ones are replaced.

    `timeout` is the seconds after which a block counts as hung; by default they follow the longest block so far.
    `share` is the CPUs that each actor takes: more than one with threads, less if it only waits.
    """

    def __init__(self, ray: Any, most: int, timeout: float | None = None, share: float = 1.0) -> None:
        self._ray, self.most, self._timeout, self._share = ray, most, timeout, share
        self._worker = ray.remote(num_cpus=share, scheduling_strategy="SPREAD")(Worker)
        self._asked: dict[Any, _Actor] = {}  # by the reference of the answer that each owes
        self._idle: deque[_Actor] = deque()
        self._queue: deque[_Task] = deque()
        self._unfinished = self._stillborn = self._largest = 0
        self._longest, self._surveyed, self._last_staffed, self._rest_until = 0.0, 0.0, time.monotonic(), 0.0
        self.nodes: set[str] = set()  # that have finished a block
        self.compute_seconds = 0.0
        self.blocks = self.retries = 0
        self._survey()

    @property
    def workers(self) -> int:
        """How many are ready or at work."""
        return len(self._idle) + sum(actor.node is not None for actor in self._asked.values())

    @property
    def has_room(self) -> bool:
        return len(self._queue) < len(self._idle)

    @property
    def is_busy(self) -> bool:
        return self._unfinished > 0

    def submit(self, key: Any, function: Callable[..., Any], *arguments: Any) -> None:
        self._queue.append(_Task(key, (function, *arguments)))
        self._unfinished += 1
        self._dispatch()

    def _hire(self) -> Any:
        return self._worker.remote()

    def _ask(self, actor: _Actor, task: _Task | None) -> None:
        """For a block, or else for a sign of life."""
        actor.task, actor.since = task, time.monotonic()
        self._asked[actor.handle.run.remote(*task.call) if task else actor.handle.ready.remote()] = actor

    def _dispatch(self) -> None:
        while self._queue and self._idle:
            self._ask(self._idle.popleft(), self._queue.popleft())

    def _drop(self, actor: _Actor, reason: str) -> None:
        self._ray.kill(actor.handle)
        self._surveyed = 0.0
        while self._idle:  # they may have gone with the same node, and would use up a block's tries
            self._ask(self._idle.pop(), None)
        if actor.task:
            actor.task.tries, self.retries = actor.task.tries + 1, self.retries + 1
            self._queue.appendleft(actor.task)
            if actor.task.tries >= MOST_TRIES:
                raise RunError(f"Workers were lost {MOST_TRIES} times over the same block. The last: {reason}")
        self._stillborn += actor.node is None
        if actor.node is None and self._stillborn >= MOST_TRIES * self._largest:
            if not self.workers:
                raise RunError(f"No worker starts. Each node needs OmegaFarm's dependencies. The last said: {reason}")
            self._rest_until = time.monotonic() + LEAST_PATIENCE  # one bad node does not stop the others

    def _patience(self, actor: _Actor) -> float:
        usual = max(LEAST_PATIENCE if actor.seasoned else FIRST_PATIENCE, 20 * self._longest)
        return (self._timeout or usual) * 2**actor.task.tries if actor.task else usual

    def _survey(self) -> None:
        now = self._surveyed = time.monotonic()
        for reference, actor in list(self._asked.items()):
            patience = self._patience(actor)
            # The answer may be there, if it is the coordinator that was held up.
            if now - actor.since > patience and not self._ray.wait([reference], timeout=0, fetch_local=False)[0]:
                del self._asked[reference]
                if actor.node is None:  # it may only have lacked a free CPU
                    self._ray.kill(actor.handle)
                    continue
                self._drop(actor, f"no answer in {patience:g} s. If blocks take so long, raise run.block_timeout.")
        if self.workers:
            self._last_staffed = now
        elif now - self._last_staffed > 2 * FIRST_PATIENCE:
            raise RunError(f"The cluster has had no free CPU for {2 * FIRST_PATIENCE:g} s.")
        # Never more than there are CPUs: Ray would leave the others pending for ever.
        wanted = max(1, min(self.most, math.floor(self._ray.cluster_resources().get("CPU", 0) / self._share)))
        self._largest = max(self._largest, wanted)
        while len(self._asked) + len(self._idle) < wanted and (now > self._rest_until or not self.workers):
            self._ask(_Actor(self._hire()), None)

    def _answered(self) -> list[Any]:
        references = list(self._asked)
        first, rest = self._ray.wait(references, timeout=_SURVEY_INTERVAL) if references else ([], [])
        # All that have come, since each call costs as much as there are actors.
        return first + (self._ray.wait(rest, num_returns=len(rest), timeout=0)[0] if first and len(rest) > 1 else [])

    def finished(self) -> Iterator[tuple[Any, Any, float]]:
        """Wait a moment for any answer. Gives the key, result and computing time of each block that has ended."""
        if time.monotonic() - self._surveyed > _SURVEY_INTERVAL:
            self._survey()
        self._dispatch()
        errors = self._ray.exceptions
        for reference in self._answered():
            actor = self._asked[reference]
            try:
                answer = self._ray.get(reference)
            except errors.RayError as error:
                if actor.task and isinstance(error, errors.RayTaskError) and not isinstance(error, MemoryError):
                    raise
                self._drop(self._asked.pop(reference), str(error).strip().splitlines()[-1].rstrip(".") + ".")
                continue
            task, actor.task = actor.task, None
            self._idle.append(self._asked.pop(reference))
            if task is None:
                if actor.node is None:
                    actor.node, self._stillborn = answer[0], 0
                continue
            # An actor's first block may have compiled. It counts if it was tried before: that may have been too long.
            self._longest = max(self._longest, answer[1] * (actor.seasoned or task.tries > 0))
            self.compute_seconds, actor.seasoned = self.compute_seconds + answer[1], True
            self._unfinished, self.blocks = self._unfinished - 1, self.blocks + 1
            self.nodes.add(actor.node or "")
            yield task.key, *answer

    def close(self) -> None:
        for actor in (*self._idle, *self._asked.values()):
            self._ray.kill(actor.handle)

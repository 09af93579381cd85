"""Ray actors that run blocks. A block carries its replica's state, so any actor can run any block."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .blocks import Block, Failure, Result, run_block
from .errors import RunError
from .local_ray import local_ray

RETRIES = 3


class Worker:
    def run(self, block: Block) -> Result | Failure:
        return run_block(block)


class Pool:
    def __init__(self, ray: Any, workers: int) -> None:
        self._ray = ray
        actor = ray.remote(num_cpus=1, max_restarts=RETRIES, max_task_retries=RETRIES)(Worker)
        self._actors = [actor.remote() for _ in range(workers)]
        self._idle = list(self._actors)
        self._running: dict[Any, tuple[int, Any]] = {}

    @property
    def has_room(self) -> bool:
        return bool(self._idle)

    @property
    def is_busy(self) -> bool:
        return bool(self._running)

    def submit(self, index: int, block: Block) -> None:
        actor = self._idle.pop(0)
        self._running[actor.run.remote(block)] = index, actor

    def next_result(self) -> tuple[int, Result | Failure]:
        [reference], _ = self._ray.wait(list(self._running))
        index, actor = self._running.pop(reference)
        self._idle.append(actor)
        try:
            return index, self._ray.get(reference)
        except (self._ray.exceptions.RayActorError, self._ray.exceptions.OutOfMemoryError) as error:
            raise RunError(f"A worker died {RETRIES + 1} times: {str(error).splitlines()[0]}") from None

    def close(self) -> None:
        for actor in self._actors:
            self._ray.kill(actor)


@contextmanager
def open_pool(workers: int, block_bytes: int) -> Iterator[Pool]:
    """At most `workers` actors, since Ray leaves those without a CPU pending for ever."""
    with local_ray(workers, 4 * workers * block_bytes) as ray:
        pool = Pool(ray, max(1, min(workers, int(ray.cluster_resources().get("CPU", 1)))))
        try:
            yield pool
        finally:
            pool.close()

"""The coordinator: it hands out blocks, takes each rung's next decision, and alone writes to the store."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..core.state import State
from .blocks import Block, Failure, Result
from .job import Job
from .pool import Pool
from .progress import Progress
from .stationarity import EMPTY_TRACE, Trace
from .thermalization import begin, decide
from .writer import Writer


@dataclass
class _Replica:
    progress: Progress
    state: State | None = None  # None until it is first needed
    trace: Trace = EMPTY_TRACE  # of the present stage


def _within_limits(job: Job, progress: Progress) -> Progress:
    """The phase that the lengths in the config give: raising them sets a stopped rung going again."""
    if progress.phase in ("production", "done"):
        return replace(progress, phase="done" if progress.samples >= job.run.samples else "production")
    if progress.phase in ("thermalizing", "unthermalized"):
        return replace(progress, phase="unthermalized" if progress.records >= job.most_records else "thermalizing")
    return progress


def _has_work(progress: Progress) -> bool:
    return progress.phase in ("waiting", "thermalizing", "production")


class Coordinator:
    def __init__(self, job: Job, writer: Writer, report: Callable[[int, Progress], None]) -> None:
        self.job, self.writer, self.report = job, writer, report
        self.replicas = [_Replica(_within_limits(job, progress)) for progress in writer.progress()]
        self.ready = deque(index for index, replica in enumerate(self.replicas) if _has_work(replica.progress))
        for index, replica in enumerate(self.replicas):
            report(index, replica.progress)

    def _wake(self, index: int) -> State:
        replica = self.replicas[index]
        if replica.progress.phase == "waiting":
            replica.progress = begin(replica.progress, "melt" if self.job.melts_first else "bath")
            return self.job.start(self.job.rungs[index])
        if replica.progress.phase == "thermalizing":
            replica.trace = Trace(**self.writer.trace(index, replica.progress.stage_start, replica.progress.records))
        return State.from_arrays(self.writer.state(index))

    def _next_block(self, index: int) -> Block:
        job, rung, replica = self.job, self.job.rungs[index], self.replicas[index]
        replica.state = replica.state or self._wake(index)
        progress = replica.progress
        if progress.phase == "thermalizing":
            left = min(progress.next_check, job.most_records) - progress.records
            return Block(rung, progress, replica.state, min(left, job.block(rung.record_every)))
        size = job.block(rung.sample_every)
        return Block(
            rung,
            progress,
            replica.state,
            min(job.run.samples - progress.samples, size - progress.samples % size),
        )

    def _absorb(self, index: int, result: Result | Failure) -> None:
        replica = self.replicas[index]
        progress = replica.progress
        if isinstance(result, Failure):
            replica.progress = replace(progress, phase="failed", note=result.reason)
            return
        replica.state, count = result.state, len(result.series.kinetic_energy)
        progress = replace(progress, order=result.order)
        if isinstance(result.series, Trace):
            replica.trace = replica.trace.followed_by(result.series)
            progress = replace(progress, records=progress.records + count)
            if progress.records == progress.next_check:
                progress = decide(self.job.rungs[index], progress, replica.trace)
            if progress.phase == "production" or progress.stage_start == progress.records:
                replica.trace = EMPTY_TRACE
        else:
            progress = replace(progress, samples=progress.samples + count)
        replica.progress = _within_limits(self.job, progress)

    def _commit(self, index: int, before: Progress, result: Result | Failure) -> None:
        replica = self.replicas[index]
        if isinstance(result, Result) and isinstance(result.series, Trace):
            self.writer.write_trace(index, before.records, result.series._asdict())
        elif isinstance(result, Result):
            self.writer.write_samples(index, before.samples, result.series._asdict())
        assert replica.state is not None
        self.writer.commit(index, replica.progress, replica.state.arrays())
        self.report(index, replica.progress)
        if not _has_work(replica.progress):
            replica.state = None

    def _hand_out(self, pool: Pool) -> None:
        while self.ready and pool.has_room:
            index = self.ready.popleft()
            pool.submit(index, self._next_block(index))

    def run(self, pool: Pool) -> None:
        """Rungs take turns, so that all end together whatever their number."""
        self._hand_out(pool)
        while pool.is_busy:
            index, result = pool.next_result()
            before = self.replicas[index].progress
            self._absorb(index, result)
            if _has_work(self.replicas[index].progress):
                self.ready.append(index)
            self._hand_out(pool)  # before the write, which then overlaps the next block
            self._commit(index, before, result)

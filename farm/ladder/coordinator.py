"""The coordinator: it hands out blocks, takes each rung's next decision, and alone writes to the store."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ...core.state import State
from ..actors.pool import Pool
from ..store.writer import Writer
from . import precision
from .blocks import Failure, Result, produce, thermalize
from .job import Job
from .progress import Progress
from .stationarity import EMPTY_TRACE, Trace
from .thermalization import begin, decide

Report = Callable[[int, Progress], None]


@dataclass
class _Replica:
    progress: Progress
    state: State | None = None  # None unless it is at work
    trace: Trace = EMPTY_TRACE  # of the present stage
    pace: float = math.inf  # seconds for a step, as last measured


def within_limits(job: Job, progress: Progress) -> Progress:
    """The phase that the lengths in the config give: raising them sets a stopped rung going again."""
    if progress.phase in ("production", "done"):
        finished = progress.precise or progress.samples >= job.run.samples
        return replace(progress, phase="done" if finished else "production")
    if progress.phase in ("thermalizing", "unthermalized") and progress.stage != "mix":
        return replace(progress, phase="unthermalized" if progress.records >= job.most_records else "thermalizing")
    return progress


def production_end(job: Job, progress: Progress) -> int:
    """The count of samples at which production next needs a decision."""
    check = (progress.next_check or precision.FIRST_CHECK) if job.run.precision else math.inf
    return int(min(job.run.samples, check))


def is_check_due(job: Job, progress: Progress) -> bool:
    due = progress.samples == (progress.next_check or precision.FIRST_CHECK)
    return bool(job.run.precision) and due and not progress.precise


def _works_alone(progress: Progress) -> bool:
    return progress.phase in ("waiting", "thermalizing", "production") and progress.stage != "mix"


class Coordinator:
    """Of rungs that run each by itself. With exchange, it takes them as far as the mixing."""

    def __init__(self, job: Job, writer: Writer, report: Report) -> None:
        self.job, self.writer, self.report = job, writer, report
        self.replicas = [_Replica(within_limits(job, progress)) for progress in writer.progress()]
        self.ready: list[tuple[float, int]] = []
        for index, replica in enumerate(self.replicas):
            report(index, replica.progress)
            self._enqueue(index)

    def _enqueue(self, index: int) -> None:
        """The rung with the most time left goes first, so that all end together whatever they cost."""
        replica, sampling = self.replicas[index], self.job.sampling
        if _works_alone(replica.progress):
            steps = (production_end(self.job, replica.progress) - replica.progress.samples) * sampling.sample_every
            thermalizing = replica.progress.phase != "production"
            heapq.heappush(self.ready, (-replica.pace * steps if not thermalizing else -math.inf, index))

    def _wake(self, index: int) -> State:
        replica = self.replicas[index]
        if replica.progress.phase == "waiting":
            replica.progress = begin(replica.progress, "melt" if self.job.melts_first else "bath")
            return self.job.start(self.job.rungs[index])
        if replica.progress.phase == "thermalizing":
            replica.trace = Trace(**self.writer.trace(index, replica.progress.stage_start, replica.progress.records))
        return State.from_arrays(self.writer.state(index))

    def _next_block(self, index: int) -> tuple[Any, ...]:
        job, rung, replica = self.job, self.job.rungs[index], self.replicas[index]
        replica.state = replica.state or self._wake(index)
        progress, sampling = replica.progress, job.sampling
        if progress.phase == "thermalizing":
            left = min(progress.next_check, job.most_records) - progress.records
            return thermalize, rung, progress, replica.state, min(left, job.block(sampling.record_every, 1))
        size = job.block(sampling.sample_every, sampling.frame_every)
        end = min(production_end(job, progress), progress.samples - progress.samples % size + size)
        return produce, [rung], [replica.state], progress.samples, end

    def _absorb(self, index: int, result: Result, seconds: float) -> Progress:
        job, replica = self.job, self.replicas[index]
        replica.state, count = result.state, len(result.series["kinetic_energy"])
        progress = replace(replica.progress, order=result.order)
        if progress.phase == "production":
            self.writer.write_samples(index, progress.samples, result.series)
            replica.pace = seconds / (count * job.sampling.sample_every)
            progress = replace(progress, samples=progress.samples + count)
            if is_check_due(job, progress):
                row = self.writer.thermo(index, progress.samples)
                progress = precision.plan(progress, precision.shortfall(row, job.run.precision))
            return progress
        self.writer.write_trace(index, progress.records, result.series)
        replica.trace = replica.trace.followed_by(Trace(**result.series))
        progress = replace(progress, records=progress.records + count)
        if progress.records == progress.next_check:
            fewest = math.ceil(job.run.min_thermalization_steps / job.sampling.record_every)
            progress = decide(job.rungs[index], progress, replica.trace, fewest, job.ladder.exchange)
        if progress.phase == "production" or progress.stage == "mix" or progress.stage_start == progress.records:
            replica.trace = EMPTY_TRACE
        return progress

    def _finish_block(self, index: int, outcome: list[Result] | Failure, seconds: float) -> None:
        replica = self.replicas[index]
        if isinstance(outcome, Failure):
            replica.progress = replace(replica.progress, phase="failed", note=outcome.reason)
        else:
            replica.progress = within_limits(self.job, self._absorb(index, outcome[0], seconds))
        assert replica.state is not None
        self.writer.commit(index, replica.progress, replica.state.arrays())
        self.report(index, replica.progress)
        self._enqueue(index)
        if not _works_alone(replica.progress):
            replica.state = None

    def run(self, pool: Pool) -> None:
        while self.ready or pool.is_busy:
            while self.ready and pool.has_room:
                index = heapq.heappop(self.ready)[1]
                pool.submit(index, *self._next_block(index))
            for index, outcome, seconds in pool.finished():
                self._finish_block(index, outcome, seconds)

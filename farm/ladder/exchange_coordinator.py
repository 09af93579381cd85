"""The coordinator of a ladder with exchange: all its rungs move, and are committed, together."""

import math
import time
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.preparation import constrained
from ...core.state import State
from ..actors.pool import Pool
from ..store.writer import Writer
from . import precision
from .blocks import Failure, Result, produce
from .coordinator import Report, is_check_due, production_end, within_limits
from .exchange import Swaps, groups
from .job import Job
from .progress import UNCONFIRMED
from .stationarity import unsteady

ATTEMPT_SECONDS = 2.5e-4  # of one replica's work between attempts, which makes their cost small
EPOCH_SECONDS = 0.1  # of one group's, which does the same for Ray's
MIXING_BINS = 128
LARGEST_BACKLOG = 2**26  # bytes of samples that wait for a commit


class Schedule:
    """In samples. It follows from the config alone."""

    def __init__(self, job: Job) -> None:
        every = job.sampling.sample_every
        steps = job.ladder.exchange_every or max(job.collision_time / job.timestep, ATTEMPT_SECONDS / job.step_seconds)
        self.every = max(1, round(steps / every))
        frames = job.sampling.frame_every
        if not job.ladder.exchange_every and 0 < frames < 2 * self.every:  # one stop then serves both
            self.every = frames * round(self.every / frames)
        # Large groups where an attempt is far shorter than a call to Ray; pairs where it is far longer.
        attempt = self.every * every * job.step_seconds
        usual = 8 if attempt < 2 * ATTEMPT_SECONDS else min(8, max(2, math.ceil(len(job.targets) / 2)))
        self.group = job.ladder.exchange_group or (2 if attempt > EPOCH_SECONDS / 10 else usual)
        seconds = attempt * len(groups(len(job.targets), self.group, 0)[0])
        attempts = min(EPOCH_SECONDS / seconds, job.block(every, job.sampling.frame_every) / (self.every * self.group))
        self.epoch = self.every * 2 ** int(np.clip(round(math.log2(attempts)), 1, 7))
        order = np.argsort(job.targets, kind="stable")
        self.ladders = [(order + volume * len(order)).tolist() for volume in range(len(job.systems))]
        self.places = {rung: place for ladder in self.ladders for place, rung in enumerate(ladder)}


class Block(NamedTuple):
    """One group's samples in one epoch."""

    first: int
    end: int
    mixing: bool
    members: tuple[int, ...]


class ExchangeCoordinator:
    def __init__(self, job: Job, writer: Writer, report: Report) -> None:
        self.job, self.writer, self.report, self.schedule = job, writer, report, Schedule(job)
        stored = writer.checkpoint()
        self.progress = [within_limits(job, progress) for progress in stored.progress]
        self.states = [State.from_arrays(state) if state else None for state in stored.states]
        count = len(job.rungs)
        # `replica` says who is on each rung; `heading` whether each replica last touched the bottom (1) or top (-1).
        fresh = {"replica": np.arange(count), "heading": np.zeros(count, int), "mixed": np.array(0)}
        self.shared = stored.shared or fresh | {
            "history": np.zeros((MIXING_BINS, count)),
            "settled": np.array(False),
        }
        self.backlog: dict[int, list[dict[str, np.ndarray]]] = defaultdict(list)
        self.outcomes: dict[Block, list[Result] | Failure | None] = {}  # None while it is under way
        self.committed = [progress.samples for progress in self.progress]
        self._limit_mixing()

    @property
    def active(self) -> list[int]:
        """While any rung has not come as far as the mixing, there are none."""
        if any(each.holds_up_exchange for each in self.progress):
            return []
        return [k for k, each in enumerate(self.progress) if each.phase in ("thermalizing", "production")]

    @property
    def _mixing_check(self) -> int:
        """The count of attempts at which the mixing is next judged, by the later half of them."""
        return max(2 * MIXING_BINS, 1 << (int(self.shared["mixed"]) // self.schedule.every).bit_length())

    def _limit_mixing(self) -> None:
        steps = int(self.shared["mixed"]) * self.job.sampling.sample_every
        over = steps >= self.job.run.max_thermalization_steps
        for k, each in enumerate(self.progress):
            if each.stage == "mix" and each.phase in ("thermalizing", "unthermalized"):
                self.progress[k] = replace(each, phase="unthermalized" if over else "thermalizing", mixing_steps=steps)

    def _blocks(self, first: int, end: int, mixing: bool) -> list[Block]:
        active, schedule = set(self.active), self.schedule
        return [
            Block(first, end, mixing, members)
            for ladder in schedule.ladders
            for places in groups(len(ladder), schedule.group, first // schedule.epoch)
            if (members := tuple(ladder[place] for place in places if ladder[place] in active))
        ]

    def _submit(self, pool: Pool, block: Block) -> None:
        schedule, rungs = self.schedule, [self.job.rungs[k] for k in block.members]
        epoch = block.first // schedule.epoch
        rng = np.random.default_rng((*rungs[0].seed, 3 + block.mixing, epoch))
        thresholds = -rng.standard_exponential((schedule.epoch // schedule.every, len(rungs)))
        canonical = self.job.ladder.ensemble == "nvt"
        levels = [rung.dynamics.kT if canonical else self.progress[rung.seed[1]].level or 0.0 for rung in rungs]
        places = [schedule.places[k] for k in block.members]
        swaps = Swaps(schedule.every, epoch * schedule.epoch, places, levels, thresholds, block.mixing)
        pool.submit(block, produce, rungs, [self.states[k] for k in block.members], block.first, block.end, swaps)
        self.outcomes[block] = None

    def _run_epoch(self, pool: Pool, blocks: list[Block], following: list[Block]) -> dict[int, Result]:
        """A group in which a rung fails runs again without it.

        A worker that would wait for the epoch's end starts on a `following` block whose rungs are ready.
        """
        results: dict[int, Result] = {}
        replicas, unfinished = self.shared["replica"].copy(), set(blocks)
        waiting, answered = [block for block in blocks if block not in self.outcomes], list(blocks)
        while True:
            for block in answered:
                if block not in unfinished or (outcome := self.outcomes.get(block)) is None:
                    continue
                del self.outcomes[block]
                unfinished.remove(block)
                if isinstance(outcome, Failure):
                    failed = outcome.rung
                    self.progress[failed] = replace(self.progress[failed], phase="failed", note=outcome.reason)
                    if members := tuple(k for k in block.members if k != failed):
                        waiting.append(block._replace(members=members))
                        unfinished.add(waiting[-1])
                    continue
                before = replicas[list(block.members)]
                for rung, result in zip(block.members, outcome, strict=True):
                    result.series["replica"] = before[result.series.pop("origin").astype(int)]
                    self.shared["replica"][rung] = before[result.series.pop("last_origin")]
                    results[rung], self.states[rung] = result, result.state
            if not unfinished:
                return results
            while waiting and pool.has_room:
                self._submit(pool, waiting.pop())
            for block in following if pool.has_room else ():
                if pool.has_room and block not in self.outcomes and all(k in results for k in block.members):
                    self._submit(pool, block)
            answered = []
            for block, outcome, _ in pool.finished():
                self.outcomes[block] = outcome
                answered.append(block)

    def _mix(self, pool: Pool) -> None:
        """One epoch whose samples are only judged, not kept."""
        schedule, first = self.schedule, int(self.shared["mixed"])
        if first == 0:  # the replicas start to share one clock
            for k in self.active:
                state, rung = self.states[k], self.job.rungs[k]
                assert state is not None
                self.states[k] = constrained(rung.system, rung.dynamics, replace(state, step=0))
        check, history = self._mixing_check * schedule.every, self.shared["history"]
        results = self._run_epoch(pool, self._blocks(first, first + schedule.epoch, mixing=True), [])
        bins = (np.arange(first, first + schedule.epoch) - check // 2) // (check // 2 // MIXING_BINS)
        for k, result in results.items():
            np.add.at(history[:, k], bins[bins >= 0], result.series["potential_energy"][bins >= 0])
        self.shared["mixed"] = np.array(first + schedule.epoch)
        run, every = self.job.run, self.job.sampling.sample_every
        if first + schedule.epoch == check:
            reason = mixing_objection(history[:, self.active])
            self.shared |= {"history": np.zeros_like(history), "settled": np.array(reason is None)}
            for k in self.active:
                self.progress[k] = replace(self.progress[k], mixing_note=reason or "")
        # A least wait lasts until the next check, unless that lies beyond the cap.
        decisive = first + schedule.epoch == check or check * every > run.max_thermalization_steps
        steps = (first + schedule.epoch) * every
        fixed, settled = self.job.ladder.mixing_steps, bool(self.shared["settled"])
        if steps >= max(fixed or 0, run.min_thermalization_steps) and (fixed or (decisive and settled)):
            for k in self.active:
                note = "" if settled or k != self.active[0] else UNCONFIRMED
                started = replace(self.progress[k], phase="production", next_check=0, mixing_steps=steps)
                self.progress[k] = replace(started, mixing_note=note)
        self._limit_mixing()

    def _count_round_trips(self, results: dict[int, Result]) -> None:
        """From the bottom of a ladder to its top and back, as the samples show it."""
        heading = self.shared["heading"]
        for ladder in self.schedule.ladders:
            alive = [rung for rung in ladder if rung in results]
            if len(alive) < 2:
                continue
            ends = np.stack([results[alive[end]].series["replica"] for end in (0, -1)], axis=1)
            for bottom, top in ends[np.append(True, np.diff(ends, axis=0).any(axis=1))].tolist():
                if heading[bottom] < 0:
                    self.progress[bottom] = replace(
                        self.progress[bottom], round_trips=self.progress[bottom].round_trips + 1
                    )
                heading[bottom], heading[top] = 1, -abs(heading[top])

    def _produce(self, pool: Pool) -> None:
        job, leader, epoch = self.job, self.progress[self.active[0]], self.schedule.epoch
        last = production_end(job, leader)
        end = min(last, leader.samples - leader.samples % epoch + epoch)
        following = self._blocks(end, min(last, end + epoch), mixing=False) if end < last else []
        results = self._run_epoch(pool, self._blocks(leader.samples, end, mixing=False), following)
        self._count_round_trips(results)
        for k, result in results.items():
            tried, before = result.series.pop("accepted"), self.progress[k]
            attempts, accepted = (
                before.attempts + int(np.isfinite(tried).sum()),
                before.accepted + int(np.nansum(tried)),
            )
            self.progress[k] = replace(before, samples=end, order=result.order, attempts=attempts, accepted=accepted)
            self.backlog[k].append(result.series)
        if results and is_check_due(job, self.progress[self.active[0]]):
            self._write_backlog()
            worst = max(precision.shortfall(self.writer.thermo(k, end), job.run.precision) for k in results)
            for k in results:
                self.progress[k] = precision.plan(self.progress[k], worst)
        self.progress = [within_limits(job, progress) for progress in self.progress]

    def _write_backlog(self) -> None:
        for k, parts in self.backlog.items():
            names = dict.fromkeys(name for part in parts for name in part)
            series = {name: np.concatenate([part[name] for part in parts if name in part]) for name in names}
            self.writer.write_samples(k, self.committed[k], series)
            self.committed[k] = self.progress[k].samples
        self.backlog.clear()

    def _commit(self) -> None:
        self._write_backlog()
        states = [state.arrays() if state else {} for state in self.states]
        self.writer.commit_exchange(list(self.progress), states, {name: a.copy() for name, a in self.shared.items()})

    def run(self, pool: Pool) -> None:
        """Commits are spaced so that writing takes a small share of the time; the bits do not depend on them."""
        last, waiting = time.monotonic(), 0
        while active := self.active:
            (self._mix if self.progress[active[0]].phase == "thermalizing" else self._produce)(pool)
            waiting += sum(values.nbytes for parts in self.backlog.values() for values in parts[-1].values())
            overdue = time.monotonic() - last > max(0.5, 0.3 * len(active))
            if overdue or waiting > LARGEST_BACKLOG or not self.active:
                self._commit()
                last, waiting = time.monotonic(), 0
            for k in active:
                self.report(k, self.progress[k])


def mixing_objection(history: np.ndarray) -> str | None:
    """From potential energies on (time, rung): is the ladder as a whole still moving?"""
    spread = history.std(axis=0)
    varying = spread > 1e-12 * np.abs(history).max(axis=0, initial=0)
    scaled = history[:, varying] / spread[varying]
    for name, part in zip(("lower", "upper"), np.array_split(scaled, 2, axis=1), strict=True):
        if part.size and (reason := unsteady(part.mean(axis=1), 0.0)):
            return (
                f"with exchange, the potential energy of the ladder's {name} half, in its standard deviations, {reason}"
            )
    return None

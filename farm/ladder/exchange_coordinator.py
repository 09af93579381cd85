"""The coordinator of a ladder with exchange: all its rungs move, and are committed, together."""

import math
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any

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
        # Large groups where an attempt is far shorter than a call to Ray; pairs where it is far longer.
        attempt = self.every * every * job.step_seconds
        usual = 8 if attempt < 2 * ATTEMPT_SECONDS else min(8, max(2, math.ceil(len(job.targets) / 2)))
        self.group = job.ladder.exchange_group or (2 if attempt > EPOCH_SECONDS / 10 else usual)
        seconds = attempt * min(self.group, len(job.targets))
        attempts = min(EPOCH_SECONDS / seconds, job.block(every, job.sampling.frame_every) / (self.every * self.group))
        self.epoch = self.every * 2 ** int(np.clip(round(math.log2(attempts)), 1, 7))
        order = np.argsort(job.targets, kind="stable")
        self.ladders = [(order + volume * len(order)).tolist() for volume in range(len(job.systems))]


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

    def _task(self, ladder: list[int], places: list[int], first: int, end: int, mixing: bool) -> tuple[Any, ...]:
        schedule, rungs = self.schedule, [self.job.rungs[ladder[place]] for place in places]
        epoch = first // schedule.epoch
        rng = np.random.default_rng((*rungs[0].seed, 3 + mixing, epoch))
        thresholds = -rng.standard_exponential((schedule.epoch // schedule.every, len(places)))
        canonical = self.job.ladder.ensemble == "nvt"
        levels = [rung.dynamics.kT if canonical else self.progress[rung.seed[1]].level or 0.0 for rung in rungs]
        swaps = Swaps(schedule.every, epoch * schedule.epoch, places, levels, thresholds, mixing)
        return produce, rungs, [self.states[ladder[place]] for place in places], first, end, swaps

    def _run_epoch(self, pool: Pool, first: int, end: int, mixing: bool) -> dict[int, Result]:
        """A group in which a rung fails runs again without it."""
        active, results = set(self.active), {}
        waiting = [
            (ladder, [place for place in places if ladder[place] in active])
            for ladder in self.schedule.ladders
            for places in groups(len(ladder), self.schedule.group, first // self.schedule.epoch)
        ]
        replicas = self.shared["replica"].copy()
        while waiting or pool.is_busy:
            while waiting and pool.has_room:
                ladder, places = waiting.pop()
                if places:
                    pool.submit((ladder, places), *self._task(ladder, places, first, end, mixing))
            for (ladder, places), outcome, _ in pool.finished():
                if isinstance(outcome, Failure):
                    self.progress[outcome.rung] = replace(
                        self.progress[outcome.rung], phase="failed", note=outcome.reason
                    )
                    waiting.append((ladder, [place for place in places if ladder[place] != outcome.rung]))
                    continue
                members = [ladder[place] for place in places]
                for rung, result in zip(members, outcome, strict=True):
                    result.series["replica"] = replicas[members][result.series.pop("origin").astype(int)]
                    self.shared["replica"][rung] = replicas[members][result.series.pop("last_origin")]
                    results[rung], self.states[rung] = result, result.state
        return results

    def _mix(self, pool: Pool) -> None:
        """One epoch whose samples are only judged, not kept."""
        schedule, first = self.schedule, int(self.shared["mixed"])
        if first == 0:  # the replicas start to share one clock
            for k in self.active:
                state, rung = self.states[k], self.job.rungs[k]
                assert state is not None
                self.states[k] = constrained(rung.system, rung.dynamics, replace(state, step=0))
        check, history = self._mixing_check * schedule.every, self.shared["history"]
        results = self._run_epoch(pool, first, first + schedule.epoch, mixing=True)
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
        end = min(production_end(job, leader), leader.samples - leader.samples % epoch + epoch)
        results = self._run_epoch(pool, leader.samples, end, mixing=False)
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
            overdue = time.monotonic() - last > max(0.5, 0.15 * len(active))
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

"""Progress on standard error: bars in a terminal, a line for each change of phase elsewhere."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from threading import Timer

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn
from rich.progress import Progress as Bars

from .job import Job
from .progress import Progress

MOST_BARS = 24
LINE_INTERVAL = 30  # seconds between the lines of a log while no phase changes
PATIENCE = 8  # seconds of silence
_ACTIVE, _ENDED = ("thermalizing", "production"), ("failed", "unthermalized", "done")


class _Display:
    def __init__(self, job: Job, bars: Bars) -> None:
        self.job, self.bars = job, bars
        self.rungs: dict[int, Progress] = {}
        self.tasks: dict[int, TaskID] = {}
        self.whole = bars.add_task("all rungs", phase="", left="")
        self.room = max(1, min(MOST_BARS, bars.console.height - 2))
        self.phases = Counter[str]()
        self.made = self.left = 0  # steps
        self.began: tuple[float, int] | None = None  # the time and steps of the first block, after Ray has started
        self.last_line = time.monotonic()

    def _steps(self, progress: Progress) -> tuple[int, int]:
        """Steps made, and at least how many are left."""
        rung = self.job.sampling
        wait = max(0, progress.next_check - progress.records) if progress.phase == "thermalizing" else 0
        made = progress.records * rung.record_every + progress.samples * rung.sample_every
        made += progress.mixing_steps
        if progress.phase in _ENDED:
            return made, 0
        mixing = 0 if progress.samples else max(0, (self.job.ladder.mixing_steps or 0) - progress.mixing_steps)
        return made, wait * rung.record_every + mixing + (self.job.run.samples - progress.samples) * rung.sample_every

    def _time(self, steps: float) -> str:
        if not steps or not self.began or self.made <= self.began[1]:
            return ""
        seconds = steps * (time.monotonic() - self.began[0]) / (self.made - self.began[1])
        return f"{timedelta(seconds=round(min(1e9, seconds)))} left"

    def __call__(self, index: int, progress: Progress) -> None:
        before, self.rungs[index] = self.rungs.get(index), progress
        made, left = self._steps(progress)
        made_before, left_before = self._steps(before) if before else (made, 0)
        self.made += made - made_before
        self.left += left - left_before
        self.phases.update([progress.phase])
        self.phases.subtract([before.phase] if before else [])
        if self.made and not self.began:
            self.began = time.monotonic(), self.made
        if self.bars.disable:
            if before and (before.phase != progress.phase or time.monotonic() > self.last_line + LINE_INTERVAL):
                self.last_line = time.monotonic()
                line = f"rung {index}: {progress.phase}, {progress.samples}/{self.job.run.samples} samples"
                self.bars.console.print("; ".join(filter(None, [line, self._time(self.left)])), highlight=False)
            return
        done, remaining = f"{self.phases['done']}/{len(self.job.rungs)} done", self._time(self.left)
        self.bars.update(self.whole, completed=self.made, total=self.made + self.left, phase=done, left=remaining)
        self._update_bar(index, progress, left)

    def _update_bar(self, index: int, progress: Progress, left: int) -> None:
        """Where the terminal has no room for all rungs, the bars are of those at work."""
        if len(self.job.rungs) > self.room and progress.phase not in _ACTIVE:
            if index in self.tasks:
                self.bars.remove_task(self.tasks.pop(index))
            return
        if index not in self.tasks and len(self.tasks) < self.room:
            self.tasks[index] = self.bars.add_task(f"rung {index}", total=self.job.run.samples, phase="", left="")
        if index in self.tasks:  # the rungs at work share the rate
            share = left * sum(self.phases[phase] for phase in _ACTIVE) * (progress.phase in _ACTIVE)
            shown = self._time(min(self.left, share))
            self.bars.update(self.tasks[index], completed=progress.samples, phase=progress.phase, left=shown)


@contextmanager
def explained(text: str, shown: bool) -> Iterator[None]:
    """For work that comes before there are rungs to show: say what it is, if it lasts."""
    timer = Timer(PATIENCE, Console(stderr=True, quiet=not shown).print, [text], {"soft_wrap": True})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


@contextmanager
def progress_display(job: Job, shown: bool) -> Iterator[Callable[[int, Progress], None]]:
    console = Console(stderr=True, quiet=not shown)
    columns = TextColumn("{task.description}"), TextColumn("{task.fields[phase]:13}"), BarColumn()
    quiet = not (shown and console.is_interactive)
    bars = Bars(*columns, TextColumn("{task.fields[left]}"), console=console, disable=quiet, redirect_stdout=False)
    display = _Display(job, bars)
    if quiet:
        yield display
    else:
        with bars:
            yield display

"""Progress on standard error: bars in a terminal, a line for each change of phase elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, TaskID, TextColumn
from rich.progress import Progress as Bars

from .job import Job
from .progress import Progress

MOST_BARS = 24
LINE_INTERVAL = 30  # seconds between the lines of a log while no phase changes


class _Display:
    def __init__(self, job: Job, bars: Bars) -> None:
        self.job, self.bars = job, bars
        self.rungs: dict[int, Progress] = {}
        self.tasks: dict[int, TaskID] = {}
        self.whole = bars.add_task("all rungs", phase="", left="")
        self.made = self.left = self.unfinished = 0  # steps made since `began`, steps left, rungs with any left
        self.began = self.last_line = time.monotonic()

    def _steps(self, progress: Progress) -> tuple[int, int]:
        """Steps made, and at least how many are left."""
        rung = self.job.sampling
        wait = max(0, progress.next_check - progress.records) if progress.phase == "thermalizing" else 0
        made = progress.records * rung.record_every + progress.samples * rung.sample_every
        made += progress.mixing_steps
        if progress.phase in ("failed", "unthermalized", "done"):
            return made, 0
        return made, wait * rung.record_every + (self.job.run.samples - progress.samples) * rung.sample_every

    def _time(self, steps: float) -> str:
        if not self.made or not steps:
            return ""
        return f"{timedelta(seconds=round(min(1e9, steps * (time.monotonic() - self.began) / self.made)))} left"

    def __call__(self, index: int, progress: Progress) -> None:
        before, self.rungs[index] = self.rungs.get(index), progress
        made, left = self._steps(progress)
        made_before, left_before = self._steps(before) if before else (made, 0)
        self.made += made - made_before
        self.left += left - left_before
        self.unfinished += bool(left) - bool(left_before)
        if self.bars.disable:
            if before and (before.phase != progress.phase or time.monotonic() > self.last_line + LINE_INTERVAL):
                self.last_line = time.monotonic()
                line = f"rung {index}: {progress.phase}, {progress.samples}/{self.job.run.samples} samples"
                self.bars.console.print("; ".join(filter(None, [line, self._time(self.left)])), highlight=False)
            return
        self.bars.update(self.whole, completed=self.made, total=self.made + self.left, left=self._time(self.left))
        if index not in self.tasks and len(self.tasks) < MOST_BARS:
            self.tasks[index] = self.bars.add_task(f"rung {index}", total=self.job.run.samples, phase="", left="")
        if index in self.tasks:  # rungs take turns, so each has its share of the rate
            shown = self._time(min(self.left, left * self.unfinished))
            self.bars.update(self.tasks[index], completed=progress.samples, phase=progress.phase, left=shown)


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

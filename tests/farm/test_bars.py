"""The progress bars, on a clock that the test sets."""

import io
from types import SimpleNamespace

from rich.console import Console
from support import LIQUID, changed, job_of

from omegafarm.farm.ladder import bars
from omegafarm.farm.ladder.progress import Progress


def test_the_time_left_ignores_the_start_of_ray_and_a_long_ladder_shows_the_rungs_at_work(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(bars, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    job = job_of(changed(LIQUID, ladder__temperatures={"from": 1, "to": 2, "count": 30}))
    shown = bars.Bars(console=Console(file=io.StringIO(), width=80, height=10))
    display = bars._Display(job, shown)
    for index in range(30):
        display(index, Progress())
    for clock[0], index, progress in [
        (600, 0, Progress("production", samples=1000)),
        (601, 0, Progress("done", samples=2000)),
        (602, 29, Progress("production", samples=1000)),
    ]:
        display(index, progress)
    assert [(task.description, task.fields["phase"], task.fields["left"]) for task in shown.tasks] == [
        ("all rungs", "1/30 done", "0:00:57 left"),
        ("rung 29", "production", "0:00:01 left"),
    ]

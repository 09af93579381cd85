"""Replicas that only wait. They answer with noise of a real block's size, so the coordinator's work is the same."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...core.state import State
from ..actors.pool import Pool
from ..ladder.blocks import Result
from ..ladder.exchange import Swaps
from ..ladder.rung import Rung
from ..store.format import THERMALIZATION, VARIABLES, frame_samples, snapshot_samples
from ..store.layout import Layout


def wait(
    seconds: float,
    shapes: dict[str, tuple[int, ...]],
    rungs: Sequence[Rung],
    states: Sequence[State],
    first: int,
    end: int,
    swaps: Swaps | None = None,
) -> list[Result]:
    """In place of `blocks.produce`. `shapes` are those of one row of each series."""
    time.sleep(seconds)
    counts = {"sample": end - first, "frame": len(frame_samples(rungs[0].sampling.frame_every, first, end))}
    counts["snapshot"] = len(snapshot_samples(first, end))
    rng, results = np.random.default_rng(first), []
    for k, state in enumerate(states):
        lengths = {name: counts[VARIABLES[name].dimensions[1]] for name in shapes}
        series = {name: rng.random((length, *shapes[name])) for name, length in lengths.items() if length}
        if swaps:
            accepted = np.zeros(len(swaps.due(first, end)))
            series |= {"origin": np.full(end - first, k), "last_origin": np.array(k), "accepted": accepted}
        results.append(Result(state, series, 0.0))
    return results


class WaitingPool(Pool):
    def __init__(self, ray: Any, most: int, seconds: float, plan: Layout, share: float) -> None:
        super().__init__(ray, most, share=share)
        names = [name for name in plan.growing if not name.startswith(THERMALIZATION)]
        self._stand_in = wait, seconds, {name: plan.shape(name)[2:] for name in names}

    def submit(self, key: Any, function: Callable[..., Any], *arguments: Any) -> None:
        super().submit(key, *self._stand_in, *arguments)

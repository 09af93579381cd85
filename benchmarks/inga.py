"""The cost of INGA beside that of the simulation it is meant to save, and how that cost grows."""

import time
from collections.abc import Callable

import numpy as np

from omegafarm.analysis.gaussianization import INGA

FITTED, DRAWN, LAMMPS_STEPS = 20_000, 200_000, 20_000


def _liquid(rng: np.random.Generator, count: int) -> np.ndarray:
    """Two correlated, slightly skewed variables, like a liquid's temperature and pressure."""
    kinetic = rng.gamma(380, size=count)
    return np.column_stack([kinetic, rng.gamma(200, size=count) - kinetic])


def _ring(rng: np.random.Generator, count: int) -> np.ndarray:
    """A hard case: uncorrelated but dependent, so that it takes about ten iterations."""
    angle, radius = rng.uniform(0, 2 * np.pi, count), rng.normal(1, 0.1, count)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _seconds(shape: Callable[[np.random.Generator, int], np.ndarray], scale: int) -> float:
    """To fit and draw: the median over three samples."""
    times = []
    for seed in range(3):
        data = shape(np.random.default_rng(seed), scale * FITTED)
        start = time.perf_counter()
        INGA().fit(data).sample(scale * DRAWN, random_state=seed)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def measure(lammps_step_seconds: float) -> list[dict]:
    """Each piece of `work`, the `ratio` of its time to its yardstick's, and the `target` that must not exceed."""
    rows = []
    for name, shape in (("liquid", _liquid), ("ring", _ring)):
        once = _seconds(shape, 1)
        rows += [
            {
                "work": f"INGA, {name}: fit 20,000 by 2 and draw 200,000, over 20,000 LAMMPS steps",
                "ratio": once / (LAMMPS_STEPS * lammps_step_seconds),
                "target": 1.0,
            },
            {"work": f"INGA, {name}: ten times the data", "ratio": _seconds(shape, 10) / once, "target": 12.0},
        ]
    return rows

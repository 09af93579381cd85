"""The cost of INGA beside that of the simulation it is meant to save, and how that cost grows."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from omegafarm.analysis.resampling.gaussianization import INGA
from omegafarm.analysis.resampling.series import inga
from omegafarm.farm import run, status

FITTED, DRAWN, LAMMPS_STEPS = 20_000, 200_000, 20_000
CONFIG = Path(__file__).parents[1] / "configs" / "lj-fluid.toml"
RECIPES = {  # Chang 2003, section V: short steps, long steps, steps between samples, replicas, variables
    "nvt": (10_000, 175_000, 20, 350, ("potential_energy", "pressure")),
    "nve": (20_000, 200_000, 1, 10, ("temperature", "pressure")),
}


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
    """Each piece of `work`, the `ratio` of its time to its yardstick's, and the `limit` that must not exceed."""
    rows = []
    for name, shape in (("liquid", _liquid), ("ring", _ring)):
        once = _seconds(shape, 1)
        rows += [
            {
                "work": f"INGA, {name}: fit 20,000 by 2 and draw 200,000, over 20,000 LAMMPS steps",
                "ratio": once / (LAMMPS_STEPS * lammps_step_seconds),
                "limit": 1.0,
            },
            {"work": f"INGA, {name}: ten times the data", "ratio": _seconds(shape, 10) / once, "limit": 12.0},
        ]
    return rows


def print_costs(ensemble: str, folder: Path) -> None:
    """Chang's short run, INGA and long run. Two runs that differ only in length give the time of a step."""
    short, long, every, replicas, variables = RECIPES[ensemble]
    settings = {"ladder.ensemble": ensemble, "ladder.temperatures": [1.191], "run.sample_every": every}
    seconds, out = [], folder
    for k, steps in enumerate((short, 2 * long, short)):  # the first compiles
        start, out = time.perf_counter(), folder / f"{ensemble}{k}.zarr"
        store = run(CONFIG, out, workers=1, overrides=settings | {"run.steps": steps})
        seconds.append(time.perf_counter() - start)
    step = (seconds[1] - seconds[2]) / (2 * long - short)
    inga(store, replicas=1, variables=variables)  # simulates the normality test's null, once
    start = time.perf_counter()
    inga(store, replicas=replicas, variables=variables)
    resampling = time.perf_counter() - start
    before = status(out)["thermalization_steps"].item() * step
    print(
        f"{ensemble}: thermalization {before:.2f} s, short run {short * step:.2f} s, INGA {resampling:.2f} s, "
        f"long run {long * step:.2f} s"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for kind in RECIPES:
            print_costs(kind, Path(scratch))

"""The rungs at one volume, in order of energy, summarized so that their errors can be combined."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from ..errors import AnalysisError
from ..series.diagnostics import discrete, examine
from ..series.rungs import Run, Rung, Series, read_run, read_rungs
from ..series.statistics import Array, Estimate, Jackknife, centred, mean_error
from ..series.table import name_rungs

STRETCHES = 128
LEAST_OVERLAP = 0.01  # the area that neighbours' distributions of U' must share
KEPT = 20_000  # samples of each rung, for measuring that


class Stretches:
    """A jackknife over stretches of time that all rungs share, so that it sees the correlation between them.

    Rows are those of a `Jackknife`: all samples first, then all but one stretch.
    """

    def __init__(self, longest: int) -> None:
        self._longest, self.count = longest, min(longest, STRETCHES)
        self._jackknife = Jackknife(self.count)

    def of(self, samples: int) -> NDArray[np.int64]:
        """The stretch of each sample. A rung too short to fill a quarter of them is spread over all."""
        return np.arange(samples) * self.count // (self._longest if 4 * samples >= self._longest else samples)

    @staticmethod
    def rows(sums: np.ndarray) -> Array:
        """From each stretch's sums, along the first axis."""
        total = sums.sum(axis=0, keepdims=True)
        return np.concatenate([total, total - sums])

    def sizes(self, samples: int) -> Array:
        return self.rows(np.bincount(self.of(samples), minlength=self.count))

    def means(self, *series: Array) -> list[Array]:
        stretch, sizes = self.of(len(series[0])), self.sizes(len(series[0]))
        return [x[0] + self.rows(np.bincount(stretch, x - x[0], self.count)) / sizes for x in series]

    def estimate(self, rows: Array) -> Estimate:
        return self._jackknife.estimate(rows)


class Summary(NamedTuple):
    """One rung. Arrays have the rows of `Stretches`; energies are totals."""

    position: int  # in the dataset
    label: int
    samples: int
    independent: float  # samples
    energy: float  # E' = K + U'
    kt: float
    target: float  # the temperature or energy that was asked for, if any
    idle: float  # the part of U that exerts no force
    rotation: float
    kinetic: Array
    kinetic_variance: Array
    inverse_kinetic: Array
    potential: Array  # U'
    kept: Array  # some values of U', sorted


@dataclass(frozen=True)
class Ladder:
    """The usable rungs at one volume, coldest first."""

    dataset: xr.Dataset
    run: Run
    volume: float
    stretches: Stretches
    rungs: list[Summary]
    notes: list[str]

    def runs_of_overlap(self) -> tuple[list[list[Summary]], list[str]]:
        """The ladder cut wherever neighbours do not overlap, and a remark on each cut."""
        groups, gaps = [[self.rungs[0]]], []
        for lower, upper in pairwise(self.rungs):
            shared = overlap(lower, upper)
            if shared < max(LEAST_OVERLAP, 5 / min(lower.samples, upper.samples)):
                groups.append([])
                gaps.append(f"{lower.label} and {upper.label} ({shared:.1%})")
            groups[-1].append(upper)
        remark = f"rungs {', '.join(gaps)} share too little of their potential energies to overlap: add rungs between"
        return groups, [remark] if gaps else []

    def idle_at(self, energies: ArrayLike, reported: bool) -> Array:
        """The part of U that exerts no force, at total energies that include it if `reported`."""
        places = [rung.energy + reported * rung.idle for rung in self.rungs]
        return np.interp(np.asarray(energies, float), places, [rung.idle for rung in self.rungs])


def overlap(lower: Summary, upper: Summary) -> float:
    """The area under both distributions of U'. They cross once, so it is 1 less the largest gap in their integrals."""
    values = np.concatenate([lower.kept, upper.kept])
    below = [np.searchsorted(rung.kept, values, "right") / len(rung.kept) for rung in (lower, upper)]
    return float(1 - np.abs(below[0] - below[1]).max())


def sampled_potential(run: Run, series: Series) -> Array:
    """U'. At constant energy it is taken as E' - K, so that the integrator's noise cannot lift it above E'."""
    if run.ensemble.kind == "nve" and not discrete(run, series.rotation):
        return np.mean(series.kinetic + series.potential) - series.kinetic
    # Levels that differ by rounding are one level.
    quantum = 2.0 ** (np.frexp(np.abs(series.potential).max())[1] - 36)
    return np.round(series.potential / quantum) * quantum if run.hard_core else series.potential


def volumes(dataset: xr.Dataset) -> dict[float, list[int]]:
    """The positions of the rungs at each volume."""
    values = np.asarray(dataset["volume"].values, float)
    groups = defaultdict(list)
    for position, volume in enumerate(values):
        groups[int(np.isclose(values, volume, rtol=1e-9, atol=0, equal_nan=True).argmax())].append(position)
    return {float(values[first]): positions for first, positions in groups.items()}


def read_ladder(dataset: xr.Dataset, density: float | None = None) -> Ladder:
    """The ladder at the run's only density, or at the one named."""
    run = read_run(dataset)
    choices = {run.ensemble.particles / volume: positions for volume, positions in volumes(dataset).items()}
    listed = ", ".join(f"{choice:.6g}" for choice in choices)
    if density is None and len(choices) > 1:
        raise AnalysisError(f"the ladder has several densities ({listed}): choose one as the density")
    if density is not None and np.isnan(list(choices)).all():
        raise AnalysisError("the system has no volume, and so no density to choose: leave the density out")
    chosen = min(choices, key=lambda choice: abs(choice - (density or 0)))
    if density is not None and not abs(chosen - density) <= 1e-3 * chosen:
        raise AnalysisError(f"no rung has the density {density:g}: choose one of {listed}")
    ladder = survey(dataset, run, choices[chosen])
    if not ladder.rungs:
        raise AnalysisError(f"no rung is usable yet ({'; '.join(ladder.notes)}): see the warnings of thermo")
    return ladder


def survey(dataset: xr.Dataset, run: Run, positions: list[int]) -> Ladder:
    """Summarize the rungs at these positions, which share a volume."""
    if run.relative_energy:
        raise AnalysisError("this needs the potential energy, which the imported files lack: have the program write it")
    longest = dataset["committed"].values[positions].max() if "committed" in dataset else dataset.sizes["sample"]
    stretches, labels = Stretches(max(int(longest), 2)), dataset["rung"].values
    summaries, remarks = [], defaultdict(list)
    for position, (rung, series) in zip(positions, read_rungs(dataset, only=positions, virials=False), strict=True):
        usable, warnings = examine(run, rung, series, inverse_power=0)
        if usable and rung.phase != "failed":
            summaries.append(_summarize(run, rung, series, stretches, position, labels[position]))
        else:
            warnings = ["left out, as failed, at rest or with too few samples"]
        for warning in warnings:
            heading = "the kinetic temperature is off the bath's" if "bath" in warning else warning.split(":")[0]
            remarks[heading].append(labels[position])
    summaries.sort(key=lambda rung: rung.energy if run.ensemble.kind == "nve" else rung.kt)
    notes = [f"{name_rungs(named)}: {remark} (thermo says more)" for remark, named in remarks.items()]
    return Ladder(dataset, run, float(dataset["volume"].values[positions[0]]), stretches, summaries, notes)


def _summarize(run: Run, rung: Rung, series: Series, stretches: Stretches, position: int, label: int) -> Summary:
    f, k, u = run.ensemble.freedom, series.kinetic, sampled_potential(run, series)
    constant_energy = run.ensemble.kind == "nve"
    kinetic, square, inverse, potential = stretches.means(
        k, centred(k) ** 2, 1 / k if constant_energy else k * np.nan, u
    )
    kt = 2 * kinetic[0] / f if constant_energy else run.boltzmann * rung.target_temperature
    return Summary(
        position=position,
        label=label,
        samples=len(k),
        independent=mean_error(u).independent_samples,
        energy=f * kt / 2 + potential[0],
        kt=kt,
        target=rung.target_energy if np.isnan(rung.target_temperature) else rung.target_temperature,
        idle=float(series.idle.mean()),
        rotation=float(np.mean(series.rotation)),
        kinetic=kinetic,
        kinetic_variance=square - (kinetic - kinetic[0]) ** 2,
        inverse_kinetic=inverse,
        potential=potential,
        kept=np.sort(u[:: -(-len(u) // KEPT)]),
    )


def read_points(values: ArrayLike, name: str) -> Array:
    """Temperatures or energies that the user asked for."""
    try:
        points = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim > 1 or not points.size or not np.isfinite(points).all():
        raise AnalysisError(f"{name} must be a list of one or more finite numbers")
    if name.startswith("temperature") and points.min() <= 0:
        raise AnalysisError(f"{name} must be positive, not {points.min():g}")
    return points

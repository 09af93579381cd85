"""Reasons to distrust a rung's estimates, each given with its numbers and its remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len, rfft

from .rungs import Run, Rung, Series
from .statistics import Array, Estimate, centred, mean_error

ROUNDING = 1e-9
FEWEST_SAMPLES = 10
FEWEST_STRETCHES = 30
DRIFT_LIMIT = 0.1  # of the spread of K, so 1% of the variance that the response functions measure
SEGMENTS = 5
SEGMENT_RANGE_LIMIT = 9.0  # standard errors
CRYSTAL_ORDER, FEWEST_IN_A_CRYSTAL = 0.5, 32
MEMORY_PARTS, MEMORY_LIMIT, FEWEST_FOR_MEMORY = 8, 2.0, 256

PHASES = {
    "failed": "the rung failed, and samples from before that may be affected: lower run.timestep",
    "unthermalized": "the rung did not thermalize: allow it more steps, or start nearer equilibrium",
}


def examine(run: Run, rung: Rung, series: Series, inverse_power: int = 1) -> tuple[bool, list[str]]:
    """Whether the rung supports estimates at all, and the warnings that go with them.

    `inverse_power` is the highest power of 1/K that a constant-energy estimator will average.
    """
    warnings = [PHASES[rung.phase]] if rung.phase in PHASES else []
    if rung.samples < FEWEST_SAMPLES:
        remedy = "" if warnings else ": let the run go on, raise run.steps or lower run.sample_every"
        return False, [*warnings, f"{rung.samples} samples, and an estimate needs {FEWEST_SAMPLES}{remedy}"]
    if run.ensemble.kind == "nve" and series.kinetic.min() <= 0:
        reason = f"the kinetic energy falls to {series.kinetic.min():g}, so 1/K has no mean: raise the energy"
        return False, [*warnings, reason]
    # A series that is merely slow has a long memory too.
    warnings += [*_too_short(series)] or _ringing(run, series)
    warnings += [*_drift(run, series), *_not_stationary(run, series), *_melted(run, rung)]
    if run.ensemble.kind == "nve":
        warnings += _heavy_tail(run.ensemble.freedom, inverse_power, discrete(run, series.rotation))
    else:
        warnings += _off_the_bath(run, rung, series)
    return True, warnings


def _too_short(series: Series) -> Iterator[str]:
    counts = {
        "potential energy": mean_error(series.potential).independent_samples,
        "virial": mean_error(series.virial).independent_samples if np.isfinite(series.virial[0]) else np.inf,
        "squared energy fluctuation": mean_error(centred(series.potential) ** 2).independent_samples,
    }
    name, count = min(counts.items(), key=lambda item: item[1])
    if count < FEWEST_STRETCHES:
        yield (
            f"the series is too short for its correlation time: {len(series.kinetic)} samples of the {name} "
            f"hold about {int(count)} independent stretches, and reliable errors need {FEWEST_STRETCHES}. "
            f"Raise run.steps at least {np.ceil(2 * FEWEST_STRETCHES / count):.0f} times"
        )


def kinetic_memory(kinetic: Array) -> float | None:
    """The squared autocovariance of K, summed over all lags of the run, over the same sum for its parts.

    That is 1 once the parts outlast every correlation, and `MEMORY_PARTS` for modes that ring throughout. It is None
    for a K that is constant, or has too few samples.
    """

    def summed(values: Array) -> float:  # by Parseval's theorem
        padded = 2 * next_fast_len(len(values), real=True)
        terms = np.abs(rfft(values, padded)) ** 4
        return float(2 * terms.sum() - terms[0] - terms[-1]) / (padded * len(values) ** 2)

    if len(kinetic) < FEWEST_FOR_MEMORY or (relative := centred(kinetic) / kinetic.mean()).std() <= ROUNDING:
        return None
    return summed(relative) / float(np.mean([summed(part) for part in np.array_split(relative, MEMORY_PARTS)]))


def _ringing(run: Run, series: Series) -> Iterator[str]:
    """Each mode of a nearly harmonic solid keeps the energy that it started with, and no one run shows that scatter."""
    memory = kinetic_memory(series.kinetic) if run.ensemble.kind == "nve" else None
    if memory is not None and memory > MEMORY_LIMIT:
        yield (
            f"the kinetic energy does not forget its past within the run (memory {memory:.1f}, against 1), as in a "
            "solid too cold for its modes to share energy, so the errors are too small: use an nvt ladder, or raise "
            "run.steps"
        )


class Drift(NamedTuple):
    """How well the energy, or a thermostat's pseudo-energy, is conserved."""

    change: float  # from the first tenth of the run to the last
    wander: float  # rms
    spread: float  # of K, and at least rounding


def energy_drift(run: Run, series: Series) -> Drift | None:
    """None where a random thermostat leaves nothing conserved."""
    conserved, pieces = series.kinetic + series.potential, 1
    if run.ensemble.kind == "nvt":
        if series.reservoir is None:
            return None
        # A thermostat removes the spurious heat, so only its rate matters, not how long the run is.
        conserved = conserved + series.reservoir
        pieces = max(1, int(mean_error(series.potential).independent_samples / 500))
    wander = np.sqrt(np.mean([piece.var() for piece in np.array_split(conserved, pieces)]))
    tenth = len(conserved) // 10
    change = conserved[-tenth:].mean() - conserved[:tenth].mean()
    return Drift(change, wander, series.kinetic.std() + 1e-8 * max(np.abs(conserved).max(), series.kinetic.max()))


def _drift(run: Run, series: Series) -> Iterator[str]:
    drift = energy_drift(run, series)
    if drift and drift.wander > DRIFT_LIMIT * drift.spread:
        n, (change, wander, spread) = run.ensemble.particles, drift
        yield (
            f"the conserved energy drifts: per particle it changes by {change / n:.2g} over the run and "
            f"varies by {wander / n:.2g} (rms), against {spread / n:.2g} for the kinetic energy. "
            "Lower run.timestep, or use a longer or force-shifted cutoff"
        )


def _not_stationary(run: Run, series: Series) -> Iterator[str]:
    """Compare consecutive segments. Their median error is not inflated by a jump inside one of them."""
    if len(series.potential) < SEGMENTS * 2 * FEWEST_SAMPLES:
        return
    n = run.ensemble.particles
    segments = [mean_error(piece / n) for piece in np.array_split(series.potential, SEGMENTS)]
    span = np.ptp([segment.mean for segment in segments])
    error = np.median([segment.error for segment in segments])
    if span > SEGMENT_RANGE_LIMIT * error + 1e-12 * abs(segments[0].mean):
        yield (
            f"the potential energy is not stationary: its means over {SEGMENTS} parts of production span "
            f"{span:.2g} per particle, with errors of {error:.2g}. The system may be melting, freezing or "
            "relaxing: thermalize for longer, or raise run.steps"
        )


def _melted(run: Run, rung: Rung) -> Iterator[str]:
    """This sees a melting in the last moments too. A fluid's order is about n^-1/2, so few particles tell nothing."""
    one_crystal = run.boundary == "periodic" and not run.exchange and run.ensemble.particles >= FEWEST_IN_A_CRYSTAL
    if one_crystal and rung.first_order > CRYSTAL_ORDER and rung.order < rung.first_order / 2:
        yield (
            f"the crystal melted during production: its order fell from {rung.first_order:.2f} to {rung.order:.2f}, "
            "so the averages mix two phases. Start from a liquid, raise run.min_thermalization_steps, or stay colder"
        )


def discrete(run: Run, rotation: Array | float) -> bool:
    """Whether U' has only some levels, and at constant energy K too. The energy of a fixed rotation has not."""
    return run.hard_core and not np.any(rotation)


def _heavy_tail(freedom: int, power: int, levels: bool) -> Iterator[str]:
    """K has the density K^(f/2 - 1) near zero, so K^-p has a mean for f > 2p and a variance for f > 4p.

    On discrete `levels` it stays clear of zero, though the formulas that need the mean fail all the same.
    """
    if freedom <= (2 if levels else 4) * power:
        name = "1/K" if power == 1 else f"1/K^{power}"
        lacks, result = ("mean", "undefined") if freedom <= 2 * power else ("variance", "unreliable")
        yield (
            f"with {freedom} degrees of freedom {name} has no {lacks}, so what is estimated from it is "
            f"{result}: use more particles, an nvt ladder, or the difference estimator"
        )


def _off_the_bath(run: Run, rung: Rung, series: Series) -> Iterator[str]:
    """A small offset is normal: the momenta of a splitting scheme carry an error of order timestep^2."""
    measured = mean_error(2 * series.kinetic / (run.ensemble.freedom * run.boltzmann))
    bath = rung.target_temperature
    if abs(measured.mean - bath) > max(4 * measured.error, 0.01 * bath):
        yield (
            f"the kinetic temperature {Estimate(measured.mean, measured.error)} is off the bath's {bath:g}: "
            "lower run.timestep"
        )

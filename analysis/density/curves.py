"""The state at any temperature or energy between the rungs, by reweighting."""

from typing import NamedTuple

import numpy as np

from ..response.hard_cores import without_fluctuations
from ..response.state import State
from ..series.rungs import Run
from ..series.statistics import Array
from .constraints import Target
from .reweighting import Measure, Point


class Potentials(NamedTuple):
    """S/k and F, as totals."""

    entropy: Array
    free_energy: Array


def caloric_at(measure: Measure, point: Point) -> tuple[Array, Array, Array]:
    """kT, E' and k/C_V (Ju and Bulgac 1993, equations 13-14; Umirzakov 2002, equations 8 and 25)."""
    f, weights = measure.target.freedom, measure.probabilities(point)
    potential = measure.mean(weights, measure.potential)
    if point.canonical:
        variance = measure.mean(weights, (measure.potential - potential[0]) ** 2) - (potential - potential[0]) ** 2
        kt = np.full_like(potential, point.value)
        return kt, f * kt / 2 + potential, 1 / (f / 2 + variance / kt**2)
    kt = 2 * (point.value - potential) / f
    return kt, np.full_like(kt, point.value), 1 - kt * measure.mean(weights, _over_kinetic(measure, point))


def state_at(measure: Measure, point: Point) -> State:
    """The formulas of `canonical` and `microcanonical.exact`, with averages over cells."""
    run, weights = measure.ladder.run, measure.probabilities(point)
    f, n = measure.target.freedom, run.ensemble.volume_power

    def mean(name: str, factor: Array | float = 1.0) -> Array:
        return measure.mean(weights, factor, name)

    kt, energy, inverse = caloric_at(measure, point)
    potential, idle, w = energy - f * kt / 2, mean("idle"), mean("virial")
    if point.canonical:
        offsets = measure.potential - potential[0]
        gruneisen = (n + (mean("virial", offsets) - w * mean("weight", offsets)) / kt**2) * inverse
        stiffness = n * kt + mean("hypervirial") - (mean("virial_squared") - w**2) / kt + gruneisen**2 * kt / inverse
    else:
        over_k = _over_kinetic(measure, point)
        beta, w_over_k = mean("weight", over_k), mean("virial", over_k)
        gruneisen = n * inverse + w_over_k - w * beta
        fluctuation = mean("virial_squared", over_k) - 2 * w * w_over_k + w**2 * beta
        stiffness = n * kt * (1 + 2 * gruneisen - n * inverse) + mean("hypervirial") - fluctuation
        idle = np.full_like(kt, measure.ladder.idle_at(point.value, reported=False))
    reported = potential + idle - mean("rotation")
    state = State(kt, kt, energy + idle, reported, idle, n * kt + w, inverse, gruneisen, stiffness)
    if run.hard_core:
        athermal = not measure.potential.any()
        state = without_fluctuations(state._replace(pv=(n + w) * kt if athermal else kt * np.nan), athermal)
    if not keeps_pressure(run, measure.target):
        state = state._replace(pv=kt * np.nan, gruneisen=kt * np.nan, stiffness=kt * np.nan)
    return state


def keeps_pressure(run: Run, target: Target) -> bool:
    """Of the three constraints, only the momentum has no bearing on volume derivatives."""
    return target.fixed.strip("P") == run.fixed.strip("P")


def potentials_at(measure: Measure, point: Point, state: State) -> Potentials:
    """S/k = ln Omega at constant energy, and ln Z + E/kT at constant temperature."""
    entropy = measure.ln_integral(point)
    if point.canonical:
        entropy = entropy + (state.energy - state.cutoff_energy) / state.kt
    return Potentials(entropy, state.energy - state.kt * entropy)


def _over_kinetic(measure: Measure, point: Point) -> Array:
    """a/K in each cell, which has no mean at f <= 2."""
    a, kinetic = measure.target.freedom / 2 - 1, point.value - measure.potential
    return (a if a > 0 else np.nan) / np.where(kinetic > 0, kinetic, np.inf)

"""Has a replica thermalized? A plain function of its trace."""

import math
from typing import NamedTuple

import numpy as np

from ...analysis.series.statistics import mean_error

FEWEST_INDEPENDENT = 20
FEWEST_IN_A_CLUSTER = 10  # it goes to and fro between phases, slowly, where a bulk system passes from one to the other
LEAST_ORDER_CHANGE = 0.005  # an isolated crystal's long waves keep their energy for ages, and move its order by less
SIGNIFICANCE = 3.0  # standard errors; a false alarm only makes the wait longer


class Trace(NamedTuple):
    """One value for each record of thermalization."""

    kinetic_energy: np.ndarray
    potential_energy: np.ndarray  # with the energy of the system's angular momentum, if it has any
    cutoff_energy: np.ndarray
    order: np.ndarray
    h_function: np.ndarray
    h_maxwell: np.ndarray

    def since(self, first: int) -> "Trace":
        return Trace(*(series[first:] for series in self))

    def followed_by(self, later: "Trace") -> "Trace":
        return Trace(*map(np.concatenate, zip(self, later, strict=True)))


EMPTY_TRACE = Trace(*np.empty((len(Trace._fields), 0)))


def span(series: np.ndarray) -> float:
    """How far apart the means of a series' eighths lie."""
    return float(np.ptp([part.mean() for part in np.array_split(series, 8)]))


def unsteady(series: np.ndarray, negligible: float, fewest: int = FEWEST_INDEPENDENT) -> str | None:
    """How a series falls short of stationary, by more than is negligible."""
    count = len(series)
    if span(series) <= negligible:
        return None
    independent = mean_error(series).independent_samples
    if independent < fewest:
        return f"is still changing, or too slow to judge ({independent:.0f} independent values of {fewest})"
    # The quieter half sets the noise, so that a change in the other cannot hide behind its own scatter.
    noise = min(mean_error(half).error for half in np.array_split(series, 2)) * math.sqrt(count / 2)
    for split in (count // 2, count - count // 8):
        change = series[split:].mean() - series[:split].mean()
        error = noise * math.sqrt(1 / split + 1 / (count - split))
        if abs(change) > max(negligible, SIGNIFICANCE * error):
            return (
                f"is still {'rising' if change > 0 else 'falling'}, by {abs(change):.3g} against noise of {error:.2g}"
            )
    return None


def objection(trace: Trace, fewest: int = FEWEST_INDEPENDENT, drift: float = 0.0) -> str | None:
    """Why this stretch is not in equilibrium; None if nothing says so.

    Velocities relax long before a lattice melts, so Boltzmann's H (Chang 2003, 17) is only the last of three
    conditions. A change of the potential energy within the `drift` of the total is the integrator's.
    """
    if reason := unsteady(trace.order, LEAST_ORDER_CHANGE, fewest):
        return f"the structure (order {trace.order[-1]:.2f}) {reason}"
    if reason := unsteady(trace.potential_energy, max(1e-3 * trace.kinetic_energy.mean(), drift), fewest):
        return f"the potential energy {reason}"
    # An excess that one snapshot could not show is no sign of a fault.
    excess = mean_error(trace.h_function - trace.h_maxwell)
    if excess.mean > max(trace.h_maxwell.std(), SIGNIFICANCE * excess.error):
        return f"the velocities are not Maxwell's: H is {excess.mean:.2g} above theirs"
    return None

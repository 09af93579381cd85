"""The few numbers from which all thermodynamics to second order follows."""

from typing import NamedTuple, Protocol

from ..series.rungs import Rung
from ..series.statistics import Array, Estimate


class State(NamedTuple):
    """The entropy's first and second derivatives (Pearson, Halicioglu and Tiller 1985, equation 2.1).

    Totals in energy units, each with the rows of a `Jackknife`. Every estimator returns one of these. All
    stay finite where the heat capacity diverges.
    """

    kt: Array
    thermometer: Array  # the kT to report: measured, also where `kt` is a bath's
    energy: Array
    potential: Array
    cutoff_energy: Array  # the part of both energies that exerts no force
    pv: Array
    inverse_capacity: Array  # k/C_V
    gruneisen: Array
    stiffness: Array  # B_S V


class Resampling(Protocol):
    """Turns the rows of a formula's result into a value and an error."""

    def estimate(self, rows: Array) -> Estimate: ...


class Solution(NamedTuple):
    """An estimator's answer for one rung. Without one, `fit` is None and the warnings say why."""

    rung: Rung
    fit: tuple[State, Resampling] | None
    warnings: list[str]
